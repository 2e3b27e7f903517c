"""One ping as the viewer draws it: scan-converted along its bent rays, or as a volume."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from imaging.backend.base import Array
from imaging.beamforming.scan import pixel_lookup
from imaging.fans.lines import Line
from imaging.fans.masks import BEYOND_NEAREST_BOTTOM, SEABED
from imaging.fans.navigation import Ping
from imaging.io.readers import in_bulk
from imaging.report.images import fewer_ranges
from imaging.text import utc_time
from imaging.viewer.subjects import Json, Query, image, require_below, usual_limits

_KNOTS = 17  # each way, at which the rays are traced back
_ROUNDS = 4
_OUTLINE_STEPS = 24


@dataclass(frozen=True)
class PlacedPing:
    """One row of a line, with its array `depth_m` below the surface."""

    line: Line
    row: int
    depth_m: float
    tilt: int | None = None
    """Which of a planar array's rows of beams it is. By default it is the middle one."""

    @cached_property
    def ping(self) -> Ping:
        with in_bulk():
            (ping,) = self.line.navigation.pings([self.row])
        if self.line.stack is None or self.tilt is None:
            return ping
        stack = self.line.stack.along(self.line.navigation)
        require_below("row of beams", self.tilt, stack.angle_y_deg.size)
        return stack.fan(self.row, self.tilt, ping)

    def offsets_m(self, angle_deg: Array, range_m: Array) -> Array:
        """Give `[(starboard, forward, depth), ...]`, for arrays that broadcast."""
        ping = self.ping
        tilt_deg = np.interp(angle_deg, ping.angle_deg, np.nan_to_num(ping.tilt_deg))
        given = angle_deg[None], range_m[None], tilt_deg[None]
        offsets_m = self.line.navigation.offsets_m(np.array([self.row]), *given)[0]
        return np.asarray(np.moveaxis(offsets_m + np.array([0, 0, self.depth_m]), -1, 0))

    def on_the_map_m(self, offsets_m: Array) -> Array:
        """Give `[place, (east, north, depth)]` of some `offsets_m[axis, place]`."""
        places_m = self.line.navigation.on_the_map_m(np.array([self.row]), offsets_m.T[None])[0]
        return np.column_stack([places_m[:, :2], offsets_m[2]])

    def seabed_m(self) -> Array:
        """Give the `offsets_m` of the seabed in each beam, and NaN where it met none."""
        ping = self.ping
        under = (ping.mask & SEABED) > 0
        range_m = np.where(under.any(axis=1), ping.range_m[under.argmax(axis=1)], np.nan)
        range_m = range_m if ping.bottom_m is None else ping.bottom_m
        met = np.isfinite(range_m) & (range_m > 0)
        return np.where(met, self.offsets_m(ping.angle_deg, np.where(met, range_m, 1)), np.nan)

    def water_db(self, most_ranges: int) -> tuple[Array, Array]:
        """Give the Sv that is short of the seabed's echo in any beam, and its ranges."""
        ping = self.ping
        clear = (ping.mask & (SEABED | BEYOND_NEAREST_BOTTOM)) == 0
        return fewer_ranges(np.where(clear, ping.sv_db, np.nan), ping.range_m, most_ranges)

    def _whole_m(self) -> tuple[float, float, float, float]:
        """It ends a little below the seabed, as the samples beyond that say nothing."""
        ping = self.ping
        angle_deg = np.linspace(ping.angle_deg[0], ping.angle_deg[-1], _OUTLINE_STEPS)
        across_m, _, depth_m = self.offsets_m(angle_deg[:, None], ping.range_m[None, [0, -1]])
        bottom_m = depth_m.max()
        if np.isfinite(bed_m := self.seabed_m()[2]).any():
            bottom_m = min(bottom_m, self.depth_m + 1.2 * (np.nanmax(bed_m) - self.depth_m))
        return across_m.min(), across_m.max(), min(depth_m.min(), self.depth_m), bottom_m

    def _polar(self, across_m: Array, depth_m: Array) -> tuple[Array, Array]:
        down_m = depth_m - self.depth_m
        return np.degrees(np.arctan2(across_m, down_m)), np.hypot(across_m, down_m)

    def _traced_back(self, across_m: Array, depth_m: Array) -> tuple[Array, Array]:
        """Give the beam's angle and the range of each `[depth, across]`.

        Roll, tilt and bending change them smoothly, so that is solved for on a few knots.
        """
        knots_m = (np.linspace(own[0], own[-1], _KNOTS) for own in (across_m, depth_m))
        wanted = np.array(self._polar(*np.meshgrid(*knots_m)))
        roll_deg = math.degrees(self.line.navigation.roll_rad[self.row])
        change = np.zeros_like(wanted) + np.array([roll_deg, 0])[:, None, None]
        for _ in range(_ROUNDS):
            # Beyond the fan there are no rays, so the change is that of its nearest sample.
            angle_deg = np.clip(wanted[0] + change[0], *self.ping.angle_deg[[0, -1]])
            range_m = np.clip(wanted[1] + change[1], 1e-3, self.ping.range_m[-1])
            reached = self._polar(*self.offsets_m(angle_deg, range_m)[::2])
            change = np.array([angle_deg, range_m]) - reached
        down, across = (_spreading(own.size) for own in (depth_m, across_m))
        angle_deg, range_m = self._polar(across_m[None], depth_m[:, None])
        return angle_deg + down @ change[0] @ across.T, range_m + down @ change[1] @ across.T

    def picture(self, query: Query) -> Json:
        ping = self.ping
        left_m, right_m, top_m, bottom_m = query.window or self._whole_m()
        step_m = max((right_m - left_m) / query.width, (bottom_m - top_m) / query.height, 1e-4)
        across_m, depth_m = (
            low + step_m * np.arange(max(math.ceil((high - low) / step_m), 2))
            for low, high in ((left_m, right_m), (top_m, bottom_m))
        )
        most = math.ceil(np.ptp(ping.range_m) / step_m) + 1
        level_db, range_m = fewer_ranges(ping.sv_db, ping.range_m, most)
        lookup = pixel_lookup(ping.angle_deg, range_m, *self._traced_back(across_m, depth_m))
        values = np.where(lookup >= 0, level_db.ravel()[lookup], np.nan)
        water = (ping.mask[::2, ::4] & (SEABED | BEYOND_NEAREST_BOTTOM)) == 0
        return image(
            values,
            across_m,
            depth_m,
            title=self.title,
            limits=usual_limits(ping.sv_db[::2, ::4][water]),
            seabed_m=self.seabed_m()[::2],
        )

    @property
    def title(self) -> str:
        navigation = self.line.navigation
        parts = [f"Ping {navigation.numbers[self.row]} of {self.line.sources[self.row]}"]
        if navigation.start_s:
            time = utc_time(navigation.start_s + navigation.times_s[self.row])
            parts.append(f"{time[:10]} {time[11:19]} UTC")
        if self.line.stack is not None:
            parts.append(f"{self.ping.tilt_deg[0]:g}° ahead")
        return ", ".join(parts)

    def volume(self, steps: int, place_m: Array, heading_rad: float) -> Json:
        """Give a planar array's whole ping on a grid of the map, as if its rays were straight."""
        assert self.line.stack is not None
        stack = self.line.stack.along(self.line.navigation)
        (whole,) = stack.pings(np.array([self.row]))
        short = stack.range_m < 0.98 * whole.bottom_m[..., None]
        sv = np.where(short, 10 ** (np.nan_to_num(whole.sv_db, nan=-300) / 10), 0)
        sv = ndimage.uniform_filter(sv, np.maximum(np.array(sv.shape) // steps, 1))
        axes = stack.angle_y_deg, stack.angle_deg, stack.range_m
        reach_m = stack.range_m[-1]
        half_m = reach_m * np.sin(np.radians(np.abs(np.r_[axes[0], axes[1]]).max()))
        level_m = np.linspace(-half_m, half_m, steps)
        down_m = np.linspace(0.7 * stack.range_m[0] + 1e-3, reach_m, steps)[:, None, None]
        turned_m = (level_m + 1j * level_m[:, None]) * np.exp(1j * heading_rad)
        range_m = np.hypot(np.abs(turned_m), down_m)
        angles_deg = (
            np.degrees(np.arcsin(own / range_m)) for own in (turned_m.imag, turned_m.real)
        )
        at = [
            (own - axis[0]) / (axis[1] - axis[0])
            for own, axis in zip((*angles_deg, range_m), axes, strict=True)
        ]
        level_db = 10 * np.log10(np.maximum(ndimage.map_coordinates(sv, at, order=1), 1e-30))
        return {
            "values": level_db,
            "x": level_m + place_m[0],
            "y": level_m + place_m[1],
            "z": down_m.ravel() + self.depth_m,
        }


def _spreading(count: int) -> Array:
    """Give `[pixel, knot]`: the weights of a linear interpolation."""
    places = np.linspace(0, _KNOTS - 1, count)
    return np.asarray(np.maximum(1 - np.abs(places[:, None] - np.arange(_KNOTS)), 0))
