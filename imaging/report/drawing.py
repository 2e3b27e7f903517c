"""What the figures share. They use no pyplot, so they need no screen and leave no state."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from imaging.backend.base import Array
from imaging.beamforming.delay_and_sum import SILENCE_DB
from imaging.beamforming.scan import scan_convert

_FAN_PIXELS = 900


def panels(rows: int, columns: int, size: tuple[float, float], **shared: Any) -> tuple[Figure, Any]:
    """A figure of `size` inches for each panel, and its axes as a 2-D array."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), dpi=110, layout="constrained")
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


def level_limits(level_db: Array) -> tuple[float, float]:
    """Colour limits that show the bulk of an image, or its few echoes if it is mostly silent."""
    heard = level_db[level_db > SILENCE_DB]
    if not heard.size:
        return -100.0, -40.0
    low, typical, high = np.percentile(heard, [8, 50, 99.8])
    if heard.size < 0.3 * np.isfinite(level_db).sum():
        return float(heard.max() - 60), float(heard.max())
    high = max(min(high, typical + 50), low + 20)
    return float(max(low, high - 50)), float(high)


def fan_pixels(angle_deg: Array, range_m: Array) -> tuple[Array, Array]:
    """The x and z of a raster that spans the fan."""
    angle = np.radians(np.r_[angle_deg, np.clip(0, angle_deg[0], angle_deg[-1])])
    x, z = (np.outer(part(angle), range_m[[0, -1]]) for part in (np.sin, np.cos))
    step_m = max(np.ptp(x), np.ptp(z), 1e-3) / _FAN_PIXELS
    x_m, z_m = (np.arange(place.min(), place.max() + step_m, step_m) for place in (x, z))
    return x_m, z_m


def draw_fan(
    axes: Axes, level_db: Array, angle_deg: Array, range_m: Array, label: str, **style: Any
) -> None:
    x_m, z_m = fan_pixels(angle_deg, range_m)
    image = scan_convert(level_db, angle_deg, range_m, x_m, z_m)
    low, high = level_limits(image)
    draw_map(
        axes, image, x_m, z_m, label, **{"cmap": "viridis", "vmin": low, "vmax": high, **style}
    )


def map_size(angle_deg: Array, range_m: Array) -> tuple[float, float]:
    """Inches for a panel that holds this fan."""
    x_m, z_m = fan_pixels(angle_deg, range_m)
    return 7.0, float(np.clip(5.3 * z_m.size / x_m.size + 0.9, 2.6, 6))
