"""What the figures share. They use no pyplot, so they need no screen and leave no state."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from imaging.backend.base import Array
from imaging.beamforming.beamformer import SILENCE_DB
from imaging.beamforming.scan import nearest
from imaging.report.images import fewer_ranges, level_limits

_FAN_PIXELS = 900
_LONE_POINT_DB = 30.0


class Picture(Figure):
    """A figure that a notebook can show without pyplot."""

    def __init__(self, size: tuple[float, float]) -> None:
        super().__init__(figsize=size, dpi=110, layout="constrained")

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=80)
        return buffer.getvalue()


def panels(rows: int, columns: int, size: tuple[float, float], **shared: Any) -> tuple[Figure, Any]:
    """A figure of `size` inches for each panel, and its axes as a 2-D array."""
    figure = Picture((size[0] * columns, size[1] * rows))
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis 1, 2, 5, 10, not in powers."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def draw_map(axes: Axes, values: Array, x_m: Array, z_m: Array, label: str, **style: Any) -> None:
    """`values[z, x]` on true axes, depth down, with a colour bar."""
    half_x, half_z = (np.ptp(axis) / max(2 * axis.size - 2, 1) or 0.01 for axis in (x_m, z_m))
    extent = x_m[0] - half_x, x_m[-1] + half_x, z_m[-1] + half_z, z_m[0] - half_z
    image = axes.imshow(values, **{"extent": extent, **style})
    axes.set(xlabel="x, to starboard (m)", ylabel="z, below the array (m)")
    axes.figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.025, 1)), label=label)


def fan_pixels(angle_deg: Array, range_m: Array) -> tuple[Array, Array]:
    """The x and z of a raster that spans the fan."""
    angle = np.radians(np.r_[angle_deg, np.clip(0, angle_deg[0], angle_deg[-1])])
    x, z = (np.outer(part(angle), range_m[[0, -1]]) for part in (np.sin, np.cos))
    step_m = max(np.ptp(x), np.ptp(z), 1e-3) / _FAN_PIXELS
    x_m, z_m = (np.arange(place.min(), place.max() + step_m, step_m) for place in (x, z))
    return x_m, z_m


def _neighbours(places: Array, count: int) -> list[tuple[Array, Array]]:
    """Give the index below each place and the one above, each with its share."""
    below = places.astype(int)
    share = places - below
    return [(below, 1 - share), (np.minimum(below + 1, count - 1), share)]


class Raster:
    """Interpolates fans onto the pixels `[z, x]`, between beams and between ranges."""

    def __init__(self, angle_deg: Array, range_m: Array, x_m: Array, z_m: Array) -> None:
        self._range_m = range_m
        x = x_m[None, :]
        z = z_m[:, None]
        fewer_m = fewer_ranges(np.zeros((1, range_m.size)), range_m, _FAN_PIXELS)[1]
        at_deg = np.degrees(np.arctan2(x, z))
        at_m = np.hypot(x, z)
        self._inside = nearest(angle_deg, at_deg)[1] & nearest(range_m, at_m)[1]
        beam, sample = (
            np.interp(at[self._inside], axis, np.arange(axis.size))
            for at, axis in ((at_deg, angle_deg), (at_m, fewer_m))
        )
        samples = _neighbours(sample, fewer_m.size)
        self._corners = [
            (row * fewer_m.size + column, (across * along).astype(np.float32))
            for row, across in _neighbours(beam, angle_deg.size)
            for column, along in samples
        ]
        self._whole_weight = sum(share for _, share in self._corners)

    def __call__(self, level_db: Array) -> Array:
        values = fewer_ranges(level_db, self._range_m, _FAN_PIXELS)[0].astype(np.float32).ravel()
        known = np.isfinite(values)
        weight = self._whole_weight
        if not known.all():
            values = np.nan_to_num(values)
            weight = sum(share * known.take(index) for index, share in self._corners)
        total = sum(share * values.take(index) for index, share in self._corners)
        image = np.full(self._inside.shape, np.nan, np.float32)
        image[self._inside] = total / np.where(weight > 0.5, weight, np.nan)
        return image


def draw_mesh(axes: Axes, x_m: Array, z_m: Array, values: Array, **style: Any) -> Any:
    """`values[beam, sample]` at their own places, interpolated between the beams."""
    places = np.linspace(0, len(values) - 1, max(len(values), min(4 * len(values) - 3, 500)))
    below = np.minimum(places.astype(int), max(len(values) - 2, 0))
    share = places[:, None]
    above = np.minimum(below + 1, len(values) - 1)
    share = share - below[:, None]
    x_m, z_m, values = (
        part[below] * (1 - share) + part[above] * share for part in (x_m, z_m, values)
    )
    x_m, z_m = (_edges(_edges(part).T).T for part in (x_m, z_m))
    return axes.pcolormesh(x_m, z_m, np.ma.masked_invalid(values), **style)


def _edges(centres: Array) -> Array:
    return np.vstack([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def draw_fan(
    axes: Axes, level_db: Array, angle_deg: Array, range_m: Array, label: str, **style: Any
) -> None:
    x_m, z_m = fan_pixels(angle_deg, range_m)
    image = Raster(angle_deg, range_m, x_m, z_m)(level_db)
    # Interpolation narrows the speckle's spread, and silence would smear into it.
    low, high = level_limits(image if (level_db > SILENCE_DB).mean() > 0.5 else level_db)
    if (heard := level_db[level_db > SILENCE_DB]).size:
        most_db, peak_db = np.percentile(heard, [99.8, 100])
        if peak_db - most_db > _LONE_POINT_DB:  # else its side lobes would look as loud as it does
            high = max(high, float(peak_db) - 10)
            low = max(low, high - 70)
    draw_map(
        axes, image, x_m, z_m, label, **{"cmap": "viridis", "vmin": low, "vmax": high, **style}
    )


def map_size(angle_deg: Array, range_m: Array) -> tuple[float, float]:
    """Inches for a panel that holds this fan."""
    x_m, z_m = fan_pixels(angle_deg, range_m)
    return 7.0, float(np.clip(5.3 * z_m.size / x_m.size + 0.9, 2.6, 6))
