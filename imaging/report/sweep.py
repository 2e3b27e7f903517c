"""The figures and page of a sweep."""

from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imaging.backend.base import Array
from imaging.fans.datasets import stored_scenario
from imaging.inference.design.ranking import (
    BETTER,
    describe_design,
    design_means,
    design_of,
    format_design_value,
    pareto_front,
    verdicts,
)
from imaging.report.drawing import literal, panels, plain_log_ticks
from imaging.report.page import Page

if TYPE_CHECKING:
    import xarray as xr

_MOST_LEVELS = 12
_MOST_CURVES = 8
_MOST_KEYS = 4
_MOST_TABLE_ROWS = 60
_TRADES = ("segmentation_iou", "recovery_error"), ("beam_width_deg", "snr_db")


def _label(results: "xr.Dataset", name: str) -> str:
    units, text = (results[name].attrs[part] for part in ("units", "long_name"))
    return literal(text if units == "1" or name not in BETTER else f"{text} ({units})")


def _metrics(results: "xr.Dataset") -> list[str]:
    found = [name for name in BETTER if np.isfinite(design_means(results, name)).any()]
    return found or ["beam_width_deg"]


def _levels(results: "xr.Dataset", name: str) -> tuple[list[str], Array]:
    """A key's distinct values as text, and each design's index among them."""
    values = results[name].values
    levels, which = np.unique(
        values if values.dtype.kind == "f" else values.tolist(), return_inverse=True
    )
    return [literal(format_design_value(value)[:24]) for value in levels.tolist()], which


def _free_keys(results: "xr.Dataset") -> list[str]:
    """The varied keys, less those that only move together with an earlier one."""
    free: dict[str, Array] = {}
    for name in results.attrs["varied_variables"]:
        levels, which = _levels(results, name)
        follows = len(levels) <= _MOST_LEVELS and any(
            len(set(zip(other, which, strict=True))) == other.max() + 1 for other in free.values()
        )
        if not follows and len(levels) > 1:
            free[name] = which
    return list(free)[:_MOST_KEYS] or results.attrs["varied_variables"][:1]


def _draw_curves(axes: Axes, results: "xr.Dataset", key: str, metric: str) -> None:
    levels, which = _levels(results, key)
    numeric = results[key].dtype.kind == "f"
    place, values = results[key].values if numeric else which, results[metric].values
    others = {name: _levels(results, name) for name in _free_keys(results) if name != key}
    names = np.array(
        [
            ", ".join(
                f"{name.rpartition('.')[2]} {texts[at[design]]}"
                for name, (texts, at) in others.items()
            )
            for design in range(place.size)
        ]
    )
    error = values.std(axis=1) / np.sqrt(max(values.shape[1] - 1, 1))
    if len(curves := list(dict.fromkeys(names))) > _MOST_CURVES:
        axes.plot(place, values.mean(axis=1), ".", alpha=0.6)
        curves = []
    for curve in curves:
        chosen = np.flatnonzero(names == curve)
        chosen = chosen[np.argsort(place[chosen])]
        axes.errorbar(
            place[chosen], values[chosen].mean(axis=1), error[chosen], marker="o", label=curve
        )
    if numeric and 0 < 4 * np.nanmin(place) <= np.nanmax(place) < np.inf:
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)
    if not numeric or len(levels) <= 5:
        axes.set_xticks(np.unique(place), levels)
    axes.set(xlabel=_label(results, key), ylabel=_label(results, metric))


def plot_sweep(results: "xr.Dataset") -> Figure:
    """Each measure against each varied key, with the standard error of the replicates."""
    keys, metrics = _free_keys(results), _metrics(results)
    size = max(3.8, 7 / len(keys)), 2.3
    figure, grid = panels(len(metrics), len(keys), size, sharex="col", sharey="row")
    for metric, row in zip(metrics, grid, strict=True):
        for key, axes in zip(keys, row, strict=True):
            _draw_curves(axes, results, key, metric)
            axes.label_outer()
    for axes in grid[0]:
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small")
    return figure


def _binned(results: "xr.Dataset", key: str) -> tuple[list[str], Array]:
    levels, which = _levels(results, key)
    if len(levels) <= _MOST_LEVELS:
        return levels, which
    firsts = [levels[-(-part * len(levels) // 5)] for part in range(5)]
    return [f"from {first}" for first in firsts], which * 5 // len(levels)


def _heat_figure(results: "xr.Dataset", pair: tuple[str, str]) -> Figure:
    (x_levels, x), (y_levels, y) = (_binned(results, key) for key in pair)
    metrics = _metrics(results)[-3:]
    figure, (row,) = panels(1, len(metrics), (4.3, 3.2))
    for axes, metric in zip(row, metrics, strict=True):
        means = design_means(results, metric)
        total, count = np.zeros((2, len(y_levels), len(x_levels)))
        np.add.at(total, (y, x), np.nan_to_num(means))
        np.add.at(count, (y, x), np.isfinite(means))
        colours = "viridis" if BETTER[metric] > 0 else "viridis_r"
        image = axes.imshow(
            total / np.where(count, count, np.nan), colours, origin="lower", aspect="auto"
        )
        figure.colorbar(image, label=_label(results, metric))
        axes.set_xticks(range(len(x_levels)), x_levels, rotation=30, ha="right")
        axes.set_yticks(range(len(y_levels)), y_levels)
        axes.set(xlabel=_label(results, pair[0]), ylabel=_label(results, pair[1]))
    return figure


def _pareto_figure(results: "xr.Dataset", trades: list[tuple[str, str]]) -> Figure:
    figure, (row,) = panels(1, len(trades), (5.8, 3.8))
    for axes, trade in zip(row, trades, strict=True):
        x, y = (design_means(results, name) for name in trade)
        front = np.flatnonzero(pareto_front(results, trade))
        front = front[np.argsort(x[front])]
        axes.plot(x, y, ".", color="0.6", label="designs")
        axes.plot(x[front], y[front], "C3o-", label="Pareto front")
        for design in range(x.size) if x.size <= 20 else front[:20]:
            axes.annotate(str(design), (x[design], y[design]), (4, 4), textcoords="offset points")
        axes.set(xlabel=_label(results, trade[0]), ylabel=_label(results, trade[1]))
    row[0].legend()
    return figure


def _design_rows(results: "xr.Dataset") -> list[list[str]]:
    names = ["beam_width_deg", "side_lobe_db", "range_resolution_m", *list(BETTER)[1:]]
    means = {name: design_means(results, name) for name in names}
    order = np.lexsort((-means["segmentation_iou"], means["recovery_error"]))[:_MOST_TABLE_ROWS]
    rows = [
        [
            str(design),
            *map(format_design_value, design_of(results, design).values()),
            *(f"{mean[design]:.3g}".replace("nan", "-") for mean in means.values()),
        ]
        for design in order
    ]
    return [["design", *results.attrs["varied_keys"], *names], *rows]


def _notes(results: "xr.Dataset", name: str) -> list[str]:
    """Each design's first reason, or first warning."""
    firsts = (next(filter(None, row), None) for row in results[name].values.tolist())
    notes = [
        f"Design {design} ({describe_design(design_of(results, design))}): {text}"
        for design, text in enumerate(firsts)
        if text
    ]
    return notes[:10] + [f"... and {len(notes) - 10} more in results.csv."] * (len(notes) > 10)


def sweep_page(results: "xr.Dataset") -> bytes:
    page = Page("Design sweep")
    page.paragraph(
        f"{results.sizes['design']} designs, each on the same {results.sizes['replicate']} draws "
        "of the water. The error of the covariance is the RMS of ln(estimate / truth) over the "
        "variance and both lengths."
    )
    for verdict in verdicts(results):
        page.paragraph(verdict)
    page.warnings(_notes(results, "reason"))
    page.heading("Trade-offs")
    page.figure(plot_sweep(results), "Means over the replicates, with their standard errors.")
    for pair in list(combinations(_free_keys(results), 2))[:3]:
        page.figure(_heat_figure(results, pair), "Means over all other keys. Yellow is better.")
    if trades := [trade for trade in _TRADES if set(trade) <= set(_metrics(results))]:
        page.heading("Pareto front")
        page.figure(_pareto_figure(results, trades), "No design beats one on the front in both.")
    page.heading(f"Designs, the best first (up to {_MOST_TABLE_ROWS})")
    page.table(_design_rows(results))
    page.warnings(_notes(results, "warnings"))
    page.heading("The scenario that the designs change")
    page.code(stored_scenario(results).to_toml())
    return page.to_bytes()
