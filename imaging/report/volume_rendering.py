"""Draw levels in three dimensions, by compositing their level slices from the top down."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from imaging.backend.base import Array

_TURN_RAD = math.radians(35)
_DIP_RAD = math.radians(24)
_PIXELS = 230  # along the longer side
_OPAQUE_WITHIN = 0.012  # of the height, for the loudest water
_SUNLIT = 0.45
_CLEAR_BELOW = 0.45  # of the colour scale


def _on_screen(x_m: Array | float, y_m: Array | float, z_m: Array | float) -> tuple[Array, Array]:
    """Give right and down, as seen from above the starboard quarter."""
    away_m = np.multiply(y_m, math.cos(_TURN_RAD)) - np.multiply(x_m, math.sin(_TURN_RAD))
    right_m = np.multiply(x_m, math.cos(_TURN_RAD)) + np.multiply(y_m, math.sin(_TURN_RAD))
    return right_m, np.multiply(z_m, math.cos(_DIP_RAD)) - away_m * math.sin(_DIP_RAD)


class Cutaway:
    """It views a box `[(x, y, z), (low, high)]`, less the quarter that lies nearest to the eye."""

    def __init__(self, box_m: Array, corner_m: Array, names: Sequence[str] = "xyz") -> None:
        self._names = names
        self._box_m = box_m
        right_m, down_m = _on_screen(*np.meshgrid(*box_m))
        self._step_m = step_m = max(np.ptp(right_m), np.ptp(down_m)) / _PIXELS
        right_m = np.arange(right_m.min(), right_m.max() + step_m, step_m)
        level_m = _on_screen(box_m[0], box_m[1, :, None], 0)[1]
        rise_m = np.arange(level_m.min(), level_m.max() + step_m, step_m)[:, None]
        away_m = -rise_m / math.sin(_DIP_RAD)
        self.x_m = right_m * math.cos(_TURN_RAD) - away_m * math.sin(_TURN_RAD)
        self.y_m = right_m * math.sin(_TURN_RAD) + away_m * math.cos(_TURN_RAD)
        # Each slice then lies one row of pixels below the last.
        self.z_m = np.arange(box_m[2, 0], box_m[2, 1], step_m / math.cos(_DIP_RAD))
        self._kept = (self.x_m < corner_m[0]) | (self.y_m > corner_m[1])
        # The two faces of the cut are lit differently, so that they stand apart.
        self._light = np.where(self.x_m - corner_m[0] > corner_m[1] - self.y_m, 0.95, 0.7).astype(
            np.float32
        )
        top_m = rise_m[0, 0] + self.z_m[0] * math.cos(_DIP_RAD)
        bottom_m = top_m + (len(rise_m) + self.z_m.size - 2) * step_m
        self._extent = right_m[0], right_m[-1], bottom_m, top_m

    def places_m(self, seen: Callable[[Array, Array, Array], Array]) -> tuple[Array, ...]:
        """Give the mask `[slice, row, column]` of what it shows, and those places' x, y and z."""
        places_m = np.broadcast_arrays(self.x_m, self.y_m, self.z_m[:, None, None])
        shown = self._kept & seen(self.x_m, self.y_m, self.z_m[:, None, None])
        return shown, *(place_m[shown] for place_m in places_m)

    def draw(self, axes: Axes, shown: Array, shares: Array) -> None:
        """Take each shown place's share of the colour scale. Quiet water is transparent."""
        table = colormaps["viridis"](np.linspace(0, 1, 256)).astype(np.float32)
        density = np.clip((np.linspace(0, 1, 256) - _CLEAR_BELOW) / (1 - _CLEAR_BELOW), 0, 1)
        depth = self._step_m / math.sin(_DIP_RAD) / np.ptp(self._box_m[2])
        table[:, 3] = -np.expm1(-depth * (0.3 + 4 * density / _OPAQUE_WITHIN))
        table[:, :3] *= table[:, 3:]
        table = np.vstack([table, np.zeros(4, np.float32)])
        indices = np.full(shown.shape, 256, np.int16)
        indices[shown] = np.clip(np.nan_to_num(shares) * 255, 0, 255)
        sun = np.ones(shown.shape[1:], np.float32)
        rows = shown.shape[1]
        image = np.zeros((len(shown) + rows - 1, shown.shape[2], 4), np.float32)
        for first, own in enumerate(indices):
            part = image[first : first + rows]
            colours = table[own]
            # What has clear water above it is paler, so that a body shows its top.
            colours[..., :3] *= (self._light * (1 - _SUNLIT * sun))[..., None]
            colours[..., :3] += (_SUNLIT * sun * colours[..., 3])[..., None]
            sun *= 1 - ndimage.maximum_filter(
                colours[..., 3], 5
            )  # or a steep face would be striped
            part += (1 - part[..., 3:]) * colours
        over_white = np.clip(image[..., :3] + 1 - image[..., 3:], 0, 1)
        axes.imshow(over_white, extent=self._extent, interpolation="bilinear")
        self._draw_rulers(axes)

    def draw_line(self, axes: Axes, places_m: Array, **style: Any) -> None:
        axes.plot(*_on_screen(*places_m.T), **style)

    def _draw_rulers(self, axes: Axes) -> None:
        box_m = self._box_m
        (left, right), (near, _), (_, bottom) = box_m
        starts_m = (left, near, bottom), (right, near, bottom), (left, near, bottom)
        sides = (-0.45, 1), (0.8, 0.8), (-1, 0)
        for axis, (start_m, side) in enumerate(zip(starts_m, sides, strict=True)):
            ticks_m = MaxNLocator(4).tick_values(*box_m[axis])
            ticks_m = ticks_m[(ticks_m >= box_m[axis, 0]) & (ticks_m <= box_m[axis, 1])]
            places_m = np.tile(start_m, (ticks_m.size + 3, 1))
            places_m[:, axis] = np.r_[box_m[axis], box_m[axis].mean(), ticks_m]
            self.draw_line(axes, places_m[:2], color="k", linewidth=0.8)
            self.draw_line(axes, places_m[3:], color="k", marker=".", linestyle="", markersize=3)
            texts = f"{self._names[axis]} (m)", *(f"{tick:g}".replace("-", "−") for tick in ticks_m)
            for number, (text, place_m) in enumerate(zip(texts, places_m[2:], strict=True)):
                right_m, down_m = _on_screen(*place_m)
                apart = 10 if number else 26
                axes.annotate(
                    text,
                    (float(right_m), float(down_m)),
                    (apart * side[0], -apart * side[1]),
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    size="small" if number else "medium",
                    rotation=90 * (axis == 2 and not number),
                    annotation_clip=False,
                )
        axes.set_axis_off()
