"""Pictures of a real recording: one fan, and the echogram along the track."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imaging.fans.description import Fans
from imaging.report.drawing import draw_fan, level_limits, map_size, panels
from imaging.report.scene import sv_label

_DEPTH_BINS = 300


def recording_figure(fans: Fans, position: int) -> Figure:
    width, height = map_size(fans.angle_deg, fans.range_m)
    figure, ((left, right),) = panels(1, 2, (width, max(height, 3.4)))
    ping = fans.dataset.isel(ping=position)
    order = np.argsort(ping["angle"].values)[: int(ping["angle"].count())]
    angle_deg, sv = ping["angle"].values[order], ping["sv"].values[order]
    samples = max(int(np.flatnonzero(np.isfinite(sv).any(axis=0)).max(initial=0)), 1) + 1
    range_m = ping["range"].values[:samples]
    low, _ = level_limits(np.where(ping["mask"].values[order] == 0, sv, np.nan))  # of the water
    draw_fan(left, sv[:, :samples], angle_deg, range_m, sv_label(fans), vmin=low, vmax=low + 50)
    z_m = np.outer(np.cos(np.radians(angle_deg)), range_m)[np.isfinite(sv[:, :samples])]
    left.set_ylim(z_m.max(initial=range_m[1]), 0)
    bottom_m, angle = ping["bottom_range"].values[order], np.radians(angle_deg)
    if np.isfinite(bottom_m).any():
        across, down = np.sin(angle), np.cos(angle)
        left.plot(bottom_m * across, bottom_m * down, "r.", markersize=1, label="bottom detections")
        nearest_m = np.nanmin(bottom_m)
        left.plot(
            nearest_m * across, nearest_m * down, "k:", linewidth=0.6, label="their nearest range"
        )
        left.legend(loc="upper left", fontsize="x-small", markerscale=5)
    left.set_title(
        f"Ping {int(ping['ping'])}, {str(ping['time'].values)[:19].replace('T', ' ')} UTC"
    )
    _draw_echogram(right, fans)
    return figure


def _draw_echogram(axes: Axes, fans: Fans) -> None:
    """Each ping's mean Sv by depth, over all its beams short of the nearest bottom range."""
    _, z_m = fans.places_m()
    deepest_m = 1.1 * z_m[fans.usable].max(initial=fans.range_m[1])
    count = min(_DEPTH_BINS, max(2, int(deepest_m / fans.range_m[0])))
    bins = (z_m / deepest_m * count).astype(int)
    columns = []
    for level_db in fans.levels_db():
        good = np.isfinite(level_db) & (bins >= 0) & (bins < count)
        total = np.bincount(bins[good], 10 ** (level_db[good].astype(float) / 10), count)
        number = np.bincount(bins[good], minlength=count)
        columns.append(10 * np.log10(np.maximum(total, 1e-40) / np.where(number, number, np.nan)))
    level_db, numbers = np.transpose(columns), fans.dataset["ping"].values[fans.pings]
    low, high = level_limits(level_db)
    extent = numbers[0] - 0.5, numbers[-1] + 0.5, deepest_m, 0
    image = axes.imshow(
        level_db, extent=extent, aspect="auto", vmin=low, vmax=high, interpolation="nearest"
    )
    axes.figure.colorbar(image, ax=axes, label=sv_label(fans))
    axes.locator_params("x", integer=True)
    axes.set(
        title="All beams stacked, along the track", xlabel="ping", ylabel="z, below the array (m)"
    )
