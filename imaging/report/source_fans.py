"""A detection in the ping that has the most of it, zoomed and scaled to it."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from imaging.backend.base import Array
from imaging.fans.lines import Line
from imaging.fans.masks import SEABED
from imaging.fans.navigation import Ping
from imaging.inference.detection.areas import Area
from imaging.inference.detection.findings import Findings
from imaging.inference.detection.plumes import FoundPlume
from imaging.report.charts import MARK, in_decibels
from imaging.report.drawing import draw_mesh
from imaging.report.images import fewer_ranges

# These were chosen by eye, on simulated passes and the public recordings.
_MARGIN = 0.25  # of a detection's size, on each side
_LEAST_VOXELS = 12  # in the view's height
_MOST_FOR_THE_SEABED = 2.4  # times that the view may grow, to take it in
_WIDTH_PER_HEIGHT = 1.4
_SPAN_DB = 10.0, 45.0
_HEADROOM_DB = 2.0
_MOST_RANGES = 220
_LEAST_SAMPLES = 4


def _fan_through(line: Line, row: int, plume: FoundPlume, level_depth_m: float) -> Ping:
    """Give this ping's fan, which for a planar array is the row of beams nearest to the plume."""
    (ping,) = line.navigation.pings([row])
    if line.stack is None:
        return ping
    stack = line.stack.along(line.navigation)
    centre_m = plume.east_m, plume.north_m, (plume.top_m + plume.bottom_m) / 2 - level_depth_m
    range_m = np.array([math.dist(centre_m, line.navigation.place_m[row])])
    places_m = stack.places_m(row, stack.angle_y_deg, stack.angle_deg, range_m)[..., 0]
    nearest = np.linalg.norm(places_m.T - centre_m, axis=2).min(axis=0).argmin()
    return stack.fan(row, int(nearest), ping)


def _core_m(detection: FoundPlume) -> Array:
    body = detection.body
    return body.places_m if body.voxels is None else body.places_m[body.voxels.core]


def _offsets_m(line: Line, row: int, ping: Ping, range_m: Array) -> Array:
    """Give `[beam, sample, (starboard, forward, down)]`, for ranges by sample or by both."""
    angle_deg, tilt_deg = ping.angle_deg[None, :, None], ping.tilt_deg[None, :, None]
    return np.asarray(line.navigation.offsets_m(np.array([row]), angle_deg, range_m, tilt_deg)[0])


def _seabed_m(line: Line, row: int, ping: Ping) -> Array:
    """Give `[beam, (starboard, down)]` of the beams that met it."""
    under = (ping.mask & SEABED) > 0
    range_m = ping.range_m[under.argmax(axis=1)]
    return np.asarray(_offsets_m(line, row, ping, range_m[:, None])[under.any(axis=1), 0, ::2])


def _view_m(box_m: Array, seabed_m: float, least_m: float) -> Array:
    """Widen `box_m[(low, high), (across, depth)]`, down to the seabed if that lies near."""
    margin_m = np.maximum(_MARGIN * np.ptp(box_m, axis=0), (least_m - np.ptp(box_m, axis=0)) / 2)
    view_m = box_m + np.outer([-1, 1], margin_m)
    height_m = max(np.ptp(view_m[:, 1]), np.ptp(view_m[:, 0]) / _WIDTH_PER_HEIGHT)
    if seabed_m - view_m[0, 1] < _MOST_FOR_THE_SEABED * height_m:
        view_m[1, 1] = max(seabed_m + 0.1 * (seabed_m - view_m[0, 1]), box_m[1, 1])
    height_m = max(np.ptp(view_m[:, 1]), np.ptp(view_m[:, 0]) / _WIDTH_PER_HEIGHT)
    sides_m = _WIDTH_PER_HEIGHT * height_m, height_m
    return np.asarray(view_m.mean(axis=0) + np.outer([-0.5, 0.5], sides_m))


def _within(detection: FoundPlume, places_m: Array) -> Array:
    """Say which of `places_m[..., (east, north, depth)]` lie in its core."""
    if detection.body.voxels is None:
        depth_m = places_m[..., 2]
        return np.asarray((depth_m > detection.top_m) & (depth_m < detection.bottom_m))
    own, asked = (
        np.floor(part / detection.body.grid.steps_m).astype(np.int64) @ (1 << 42, 1 << 21, 1)
        for part in (_core_m(detection), places_m)
    )
    return np.asarray(np.isin(asked, own))


def _colour_limits(own_db: Array, around_db: Array, mean_db: float) -> tuple[float, float]:
    """Run from the median of the water around it to the level that has most of its echo."""
    high = mean_db
    if own_db.size:
        power = 10 ** ((own_db.astype(float) - own_db.max()) / 10)
        high = float(np.quantile(own_db, 0.5, weights=power, method="inverted_cdf"))
    high += _HEADROOM_DB
    low = max(float(np.median(around_db)) if around_db.size else -math.inf, high - _SPAN_DB[1])
    low = min(low, high - _HEADROOM_DB - 3)
    return low, max(high, low + _SPAN_DB[0])


@dataclass(frozen=True)
class _Crop:
    """The part of a ping that a view holds. Each is `[beam, sample]`."""

    flat_m: Array
    """With a last axis of starboard and depth."""
    level_db: Array
    own: Array
    around: Array


def _cropped(area: Area, detection: FoundPlume, ping: Ping, view_m: Array) -> _Crop:
    """Only what is in view is thinned, so that a small plume keeps all of its samples."""
    line, row = area.line_of(detection.body.row)
    array_m = np.array([0, area.places_m[detection.body.row, 2]])
    nearest_m = np.hypot(*np.clip(0, *(view_m - array_m)))
    farthest_m = np.hypot(*np.abs(view_m - array_m).max(axis=0))
    first, last = np.searchsorted(ping.range_m, (0.95 * nearest_m, 1.05 * farthest_m))
    samples = slice(max(min(first, ping.range_m.size - 2) - 1, 0), last + 2)
    level_db, range_m = fewer_ranges(ping.sv_db[:, samples], ping.range_m[samples], _MOST_RANGES)
    offsets_m = _offsets_m(line, row, ping, range_m)
    flat_m = offsets_m[..., ::2] + array_m
    in_view = ((flat_m >= view_m[0]) & (flat_m <= view_m[1])).all(axis=2)
    at = np.searchsorted(ping.range_m, range_m).clip(0, ping.range_m.size - 1)
    water = in_view & np.isfinite(level_db) & ((ping.mask[:, at] & SEABED) == 0)
    places_m = line.navigation.on_the_map_m(np.array([row]), offsets_m[None])[0]
    own = _within(detection, places_m + np.array([0, 0, area.search.level_depth_m]))
    seen = np.flatnonzero(in_view.any(axis=1))
    beams = slice(max(seen[0] - 2, 0), seen[-1] + 3) if seen.size else slice(None)
    return _Crop(*(part[beams] for part in (flat_m, level_db, water & own, water & ~own)))


def _box_m(area: Area, detection: FoundPlume, ping: Ping) -> Array:
    """Give `[(low, high), (starboard, depth)]` of as much of it as lies in this ping."""
    body = detection.body
    line, row = area.line_of(body.row)
    core_m = _core_m(detection)
    turn = np.exp(1j * line.navigation.heading_rad[row])
    across_m = ((core_m[:, :2] - area.places_m[body.row, :2]) @ (1, 1j) * turn).real
    flat_m = np.column_stack([across_m, core_m[:, 2]])
    box_m = np.percentile(flat_m, [0, 100], axis=0) + np.outer([-0.5, 0.5], body.grid.steps_m[1:])
    if detection.kind == "layer":
        box_m[:, 0] = -ping.range_m[-1], ping.range_m[-1]
    crop = _cropped(area, detection, ping, box_m)
    if crop.own.sum() < _LEAST_SAMPLES:
        return np.asarray(box_m)
    return np.asarray(np.percentile(crop.flat_m[crop.own], [0, 100], axis=0))


def draw_detection(axes: Axes, findings: Findings, detection: FoundPlume) -> None:
    """Read one ping, which is that of the detection's `row`."""
    body = detection.body
    area = findings.charts[body.map_number].area
    line, row = area.line_of(body.row)
    ping = _fan_through(line, row, detection, area.search.level_depth_m)
    box_m = _box_m(area, detection, ping)
    bed_m = _seabed_m(line, row, ping) + np.array([0, area.places_m[body.row, 2]])
    below_m = math.inf
    if bed_m.size:
        below_m = bed_m[np.abs(bed_m[:, 0] - box_m[:, 0].mean()).argmin(), 1]
    view_m = _view_m(box_m, below_m, _LEAST_VOXELS * max(body.grid.height_m, body.grid.side_m / 2))
    crop = _cropped(area, detection, ping, view_m)
    level_db = crop.level_db
    low, high = _colour_limits(level_db[crop.own], level_db[crop.around], detection.mean_sv_db)
    across_m, depth_m = np.moveaxis(crop.flat_m, 2, 0)
    mesh = draw_mesh(axes, across_m, depth_m, level_db, vmin=low, vmax=high)
    bar = axes.inset_axes((1.02, 0, 0.03, 1))
    axes.figure.colorbar(mesh, cax=bar, label=in_decibels(findings, "Sv"))
    axes.plot(*bed_m.T, color="#ff8a1e", linewidth=1.2)
    axes.add_artist(
        Rectangle(tuple(box_m[0]), *np.ptp(box_m, axis=0), fill=False, ec=MARK, ls="--")
    )
    title = f"Ping {line.navigation.numbers[row]}, at {detection.frequency_hz / 1e3:.4g} kHz"
    title += f", {ping.tilt_deg[0]:g}° ahead" * (line.stack is not None)
    if view_m[1, 1] < below_m < math.inf:
        title += f"; the seabed is at {below_m:.0f} m"
    elif np.ptp(box_m[:, 1]) < 0.6 * (detection.bottom_m - detection.top_m):
        title += "; the rest lies in other pings"
    axes.set(xlim=view_m[:, 0], ylim=view_m[::-1, 1], aspect="equal", facecolor="0.92")
    axes.set(xlabel="to starboard (m)", ylabel="depth (m)")
    axes.set_title(title, y=1, fontsize="medium")
