"""Covariance estimates as curves and as a table."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from imaging.inference.truth import Comparison
from imaging.report.drawing import literal, panels
from imaging.scenario.contents import region_covariance
from imaging.scenario.model import Scenario


def covariance_figure(comparisons: Sequence[Comparison], scenario: Scenario) -> Figure:
    figure, grid = panels(len(comparisons), 2, (6.0, 2.9))
    regions = {region.name: region for region in scenario.regions}
    for comparison, row in zip(comparisons, grid, strict=True):
        true = region_covariance(regions[comparison.name])
        for axes, axis in zip(row, "xz", strict=True):
            lengths = [
                getattr(item, f"length_{axis}_m").value or 0 for item in comparison.estimates
            ]
            lag_m = np.linspace(
                0, 2 * max(getattr(comparison.truth, f"length_{axis}_m"), *lengths), 400
            )
            curve = true(0, lag_m) if axis == "x" else true(lag_m, 0)
            axes.plot(lag_m, curve / (true.variance or 1), "k", label="truth")
            for estimate in comparison.estimates:
                measured = estimate.curves[axis]
                axes.plot(measured.lag_m, measured.measured, "C1.-", label="sample, of the image")
            axes.axhline(0.05, color="0.6", linestyle=":", linewidth=1)
            axes.set(xlim=(0, lag_m[-1]), xlabel=f"lag along {axis} (m)", ylabel="correlation")
            axes.set_title(literal(f"{comparison.name}, along {axis}"))
        row[0].legend()
    return figure
