"""The echograms of a search's map."""

import math

import numpy as np
from matplotlib.figure import Figure

from imaging.inference.detection.findings import Findings
from imaging.report.charts import in_decibels
from imaging.report.drawing import panels
from imaging.report.images import decibels, level_limits

_MOST_COLUMNS = 1500


def echogram_figure(findings: Findings, number: int) -> Figure:
    chart = findings.charts[number]
    search = findings.charts[number].area.search
    figure, grid = panels(2, 1, (11.0, 2.8), sharex=True)
    count = len(chart.by_range)
    starts = np.arange(0, count, math.ceil(count / _MOST_COLUMNS))
    for (axes,), values, top_m, label in zip(
        grid,
        (chart.by_range, chart.by_depth),
        (0, search.top_m),
        ("range (m)", "depth (m)"),
        strict=True,
    ):
        level_db = decibels(np.fmax.reduceat(values, starts).T)
        low, high = level_limits(level_db)
        extent = -0.5, count - 0.5, top_m + search.farthest_m, top_m
        shown = axes.imshow(
            level_db, extent=extent, aspect="auto", vmin=low, vmax=high, interpolation="nearest"
        )
        figure.colorbar(
            shown, cax=axes.inset_axes((1.01, 0, 0.015, 1)), label=in_decibels(findings, "Sv")
        )
        deepest = np.flatnonzero(np.isfinite(level_db).any(axis=1)).max(initial=0) + 3
        axes.set(
            ylabel=label, ylim=(top_m + search.farthest_m * min(deepest / len(level_db), 1), top_m)
        )
    grid[0, 0].set(title=f"Map {number + 1}: {chart.area.frequency_hz / 1e3:.4g} kHz")
    grid[1, 0].set(xlabel="pings, in the order of the search")
    grid[1, 0].locator_params("x", integer=True)
    return figure
