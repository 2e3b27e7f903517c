"""One ping of a planar array in three cuts and in three dimensions, above the truth."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy import ndimage

from imaging.backend.base import Array
from imaging.evaluation.volume_truth import true_sv
from imaging.fans.stacks import FanStack, StackedPing
from imaging.inference.covariance.volume_window import spread_out
from imaging.report.drawing import Picture
from imaging.report.volume_rendering import Cutaway
from imaging.scene.protocol import Scene

_PIXELS = 320
_PINGS_TRIED = 12
_SMOOTHING = 0.3, 0.3, 0.7  # standard deviations, in beams' widths and in pulses
_LABELS = "x, to starboard (m)", "y, ahead (m)", "z, below the array (m)"
_CUT = "#e8352b"
Levels = Callable[[Array, Array, Array], Array]
"""It gives sv at some sines across and ahead, and ranges."""


def _sv(ping: StackedPing) -> Array:
    return np.asarray(np.exp(np.nan_to_num(ping.sv_db, nan=-400) * np.float32(math.log(10) / 10)))


def loudest_ping(stack: FanStack) -> int:
    """Give the first at rest, and on a pass the one of a dozen whose water has the most echo."""
    if not stack.navigation.sailed_m[-1]:
        return 0
    pings = spread_out(np.arange(len(stack.navigation)), _PINGS_TRIED)
    clear = stack.range_m < stack.clear_range_m
    return int(pings[np.argmax([_sv(ping)[..., clear].sum() for ping in stack.pings(pings)])])


class _View:
    """It lies in the array's own frame, along straight rays."""

    def __init__(self, stack: FanStack, ping: int) -> None:
        self.stack = stack
        self._axes = stack.angle_y_deg, stack.angle_deg, stack.range_m
        self._steps = np.array([axis[1] - axis[0] for axis in self._axes])
        widths = (
            math.degrees(stack.blur.ahead.width_rad),
            math.degrees(stack.blur.across.width_rad),
            stack.response.instrument.pulse_path_m / 2,
        )
        sds = np.multiply(_SMOOTHING, widths) / self._steps
        # No thin echo may fall between the picture's pixels.
        sds[2] = max(sds[2], stack.range_m.size / _PIXELS / 2)
        (own,) = stack.pings(np.array([ping]))
        self.sv = ndimage.gaussian_filter(_sv(own), sds, truncate=3)
        self._clear = stack.range_m < min(stack.clear_range_m, 0.98 * own.bottom_m.min())
        self.sines = np.sin(np.radians([stack.angle_deg[[0, -1]], stack.angle_y_deg[[0, -1]]]))
        rims_m = np.concatenate(self.outline_m())
        self.box_m = np.transpose([rims_m.min(axis=0), rims_m.max(axis=0)])
        self.box_m[2, 1] = stack.range_m[-1]

    def outline_m(self) -> list[Array]:
        """Give the near rim, the far rim and the four edges between them, as `[point, 3]`."""
        corners = np.array([self.sines[0, [0, 1, 1, 0, 0]], self.sines[1, [0, 0, 1, 1, 0]]])
        across, ahead = (np.interp(np.arange(33) / 8, np.arange(5), own) for own in corners)
        ways = np.column_stack([across, ahead, np.sqrt(np.maximum(1 - across**2 - ahead**2, 0))])
        ends_m = self.stack.range_m[[0, -1]]
        return [
            *(ways * end_m for end_m in ends_m),
            *(np.outer(ends_m, way) for way in ways[:32:8]),
        ]

    def sees(self, x_m: Array, y_m: Array, z_m: Array) -> Array:
        range_m = np.sqrt(x_m**2 + y_m**2 + z_m**2)
        seen = (range_m >= self.stack.range_m[0]) & (range_m <= self.stack.range_m[-1])
        for place_m, (low, high) in zip((x_m, y_m), self.sines, strict=True):
            seen &= (place_m >= low * range_m) & (place_m <= high * range_m)
        return np.asarray(seen)

    def heard(self, across: Array, ahead: Array, range_m: Array) -> Array:
        places = np.degrees(np.arcsin(ahead)), np.degrees(np.arcsin(across)), range_m
        parts = zip(places, self._axes, self._steps, strict=True)
        indices = [(place - axis[0]) / step for place, axis, step in parts]
        return np.asarray(ndimage.map_coordinates(self.sv, indices, order=1, mode="nearest"))

    def limits_db(self) -> tuple[float, float]:
        sv = self.sv[::2, ::2, self._clear if self._clear.any() else slice(None)]
        low, high = 10 * np.log10(np.maximum(np.percentile(sv, [5, 99.7]), 1e-30))
        # A small body must show too, however little of the view it fills.
        high = max(high, 10 * math.log10(max(sv.max(), 1e-30)) - 12, low + 15)
        return math.floor(max(low, high - 40)), math.ceil(high)

    def centre_m(self) -> Array:
        """Give the middle of the loudest water, or the point on the axis if that is as loud."""
        sv = self.sv * self._clear
        broad = ndimage.uniform_filter(sv, np.maximum(np.array(sv.shape) // (6, 6, 12), 1))
        row, beam, sample = np.unravel_index(broad.argmax(), broad.shape)
        middle = (broad.shape[0] - 1) // 2, (broad.shape[1] - 1) // 2
        if broad[middle].max() > 0.3 * broad.max():
            row, beam = middle
            loud = np.flatnonzero(broad[middle] >= 0.3 * broad[middle].max())
            sample = loud[loud.size // 2]
        ahead, across = np.sin(np.radians([self._axes[0][row], self._axes[1][beam]]))
        way = np.array([across, ahead, math.sqrt(max(1 - across**2 - ahead**2, 0))])
        return np.asarray(way * self._axes[2][sample])


def _level_db(levels: Levels, x_m: Array, y_m: Array, z_m: Array) -> Array:
    range_m = np.sqrt(x_m**2 + y_m**2 + z_m**2)
    return np.asarray(
        10 * np.log10(np.maximum(levels(x_m / range_m, y_m / range_m, range_m), 1e-30))
    )


def _draw_cut(
    axes: Axes, view: _View, levels: Levels, centre_m: Array, fixed: int, scale: Normalize
) -> None:
    right, up = (axis for axis in range(3) if axis != fixed)
    box_m = view.box_m.copy()
    if fixed == 2:
        box_m[:2] *= min(1.1 * centre_m[2] / box_m[2, 1], 1)
    step_m = np.ptp(box_m[[right, up]], axis=1).max() / _PIXELS * (1.6 if fixed == 2 else 1)
    lines_m = [np.arange(low, high, step_m) + step_m / 2 for low, high in box_m]
    lines_m[fixed] = centre_m[fixed : fixed + 1]
    places_m = [part.squeeze(fixed).T for part in np.meshgrid(*lines_m, indexing="ij")]
    seen = view.sees(*places_m)
    image = np.full(seen.shape, np.nan)
    image[seen] = _level_db(levels, *(place_m[seen] for place_m in places_m))
    extent = (*box_m[right], *box_m[up])
    axes.imshow(image, norm=scale, extent=extent, origin="lower", interpolation="antialiased")
    style: dict[str, Any] = {"color": _CUT, "linewidth": 0.6, "linestyle": (0, (4, 4))}
    axes.axvline(centre_m[right], **style)
    axes.axhline(centre_m[up], **style)
    axes.set(xlabel=_LABELS[right], ylabel=_LABELS[up])
    axes.set_title(f"At {'xyz'[fixed]} = {round(centre_m[fixed], 1) + 0:g} m", size="medium")
    if up == 2:
        axes.invert_yaxis()


def volume_figure(stack: FanStack, ping: int, scene: Scene | None) -> Figure:
    """Draw this row of the navigation, and the truth if its scene is given."""
    view = _View(stack, ping)
    number = int(stack.navigation.numbers[ping])
    rows: dict[str, Levels] = {f"The sonar's image: ping {number}, smoothed": view.heard}
    if scene is not None:
        rows["The truth"] = partial(true_sv, scene, number)
    centre_m = view.centre_m()
    scale = Normalize(*view.limits_db())
    cutaway = Cutaway(view.box_m, centre_m)
    shown, *places_m = cutaway.places_m(view.sees)
    wide, long, tall = np.ptp(view.box_m, axis=1)
    ratios = np.clip([1.55 * (wide + long) / 2 / tall, wide / tall, long / tall, 0.8], 0.45, 1.3)
    figure = Picture((14, len(rows) * min(11.2 / ratios.sum() + 1.1, 5.2)))
    parts = figure.subfigures(len(rows), 1, squeeze=False)[:, 0]
    for part, (title, levels) in zip(parts, rows.items(), strict=True):
        first, *others = part.subplots(1, 4, width_ratios=ratios)
        cutaway.draw(first, shown, np.asarray(scale(_level_db(levels, *places_m))))
        for line_m in view.outline_m():
            cutaway.draw_line(first, line_m, color="0.55", linewidth=0.5)
        first.set_title("With a quarter cut away", size="medium")
        for axes, fixed in zip(others, (1, 0, 2), strict=True):
            _draw_cut(axes, view, levels, centre_m, fixed, scale)
        bar = others[-1].inset_axes((1.04, 0, 0.05, 1))
        part.colorbar(ScalarMappable(scale), cax=bar, label=f"Sv ({stack.sv_unit})")
        part.suptitle(title, weight="bold")
    return figure
