"""Pictures of a real recording: one fan, and the echogram along the track."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imaging.fans.description import Fans
from imaging.report.drawing import Picture, draw_fan, map_size
from imaging.report.images import level_limits
from imaging.report.scene import sv_label

_DEPTH_BINS = 300


def recording_figure(fans: Fans, position: int) -> Figure:
    width, height = map_size(fans.angle_deg, fans.range_m)
    fan_height = float(np.clip(1.75 * height - 0.8, 3.4, 8))
    figure = Picture((1.75 * width, fan_height + 3))
    top, bottom = figure.subplots(2, 1, height_ratios=(fan_height, 3))
    ping = fans.dataset.isel(ping=position)
    order = np.argsort(ping["angle"].values)[: int(ping["angle"].count())]
    angle_deg = ping["angle"].values[order]
    sv = ping["sv"].values[order]
    samples = max(int(np.flatnonzero(np.isfinite(sv).any(axis=0)).max(initial=0)), 1) + 1
    range_m = ping["range"].values[:samples]
    low, _ = level_limits(np.where(ping["mask"].values[order] == 0, sv, np.nan))  # of the water
    draw_fan(top, sv[:, :samples], angle_deg, range_m, sv_label(fans), vmin=low, vmax=low + 50)
    z_m = np.outer(np.cos(np.radians(angle_deg)), range_m)[np.isfinite(sv[:, :samples])]
    top.set_ylim(z_m.max(initial=range_m[1]), 0)
    bottom_m = ping["bottom_range"].values[order]
    angle = np.radians(angle_deg)
    if np.isfinite(bottom_m).any():
        across = np.sin(angle)
        down = np.cos(angle)
        some = slice(None, None, -(-angle.size // 64))  # so that the seabed's own echo shows
        places_m = (bottom_m * across)[some], (bottom_m * down)[some]
        top.plot(*places_m, "r.", markersize=1.5, label="bottom detections")
        nearest_m = np.nanmin(bottom_m)
        top.plot(
            nearest_m * across, nearest_m * down, "k:", linewidth=0.6, label="their nearest range"
        )
        top.legend(loc="upper left", fontsize="x-small", markerscale=5)
    top.set_title(
        f"Ping {int(ping['ping'])}, {str(ping['time'].values)[:19].replace('T', ' ')} UTC"
    )
    _draw_echogram(bottom, fans)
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
    level_db = np.transpose(columns)
    numbers = fans.dataset["ping"].values[fans.pings]
    low, high = level_limits(level_db)
    extent = numbers[0] - 0.5, numbers[-1] + 0.5, deepest_m, 0
    image = axes.imshow(
        level_db, extent=extent, aspect="auto", vmin=low, vmax=high, interpolation="nearest"
    )
    axes.figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.025, 1)), label=sv_label(fans))
    axes.locator_params("x", integer=True)
    axes.set(
        title="All beams stacked, along the track", xlabel="ping", ylabel="z, below the array (m)"
    )
