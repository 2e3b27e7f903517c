"""The figures and page of a sweep."""

import json
from collections.abc import Iterable
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imaging.backend.base import Array
from imaging.evaluation.design.optimum import Optimum, is_optimised
from imaging.evaluation.design.ranking import (
    BETTER,
    best_first,
    describe_design,
    design_means,
    design_of,
    format_design_value,
    pareto_front,
    practical_difference,
    verdicts,
)
from imaging.evaluation.design.thumbnails import unpacked
from imaging.fans.datasets import stored_scenario
from imaging.report.drawing import (
    draw_fan,
    literal,
    map_size,
    panels,
    plain_log_ticks,
)
from imaging.report.images import level_limits
from imaging.report.optimum import add_front, add_standings, front_figure
from imaging.report.page import Page
from imaging.text import counted

if TYPE_CHECKING:
    import xarray as xr

_MOST_LEVELS = 12
_MOST_CURVES = 8
_MOST_KEYS = 4
_MOST_TABLE_ROWS = 30
_TRADES = (
    ("area_km2_h", "margin_db"),
    ("segmentation_iou", "recovery_error"),
    ("beam_width_deg", "snr_db"),
)
_IN_THE_TABLE = {
    "detected": "found in",
    "detection_probability": "predicted",
    "margin_db": "margin (dB)",
    "least_concentration_mg_l": "least (mg/L)",
    "swath_m": "swath (m)",
    "area_km2_h": "area (km²/h)",
    "snr_db": "SNR (dB)",
    "segmentation_iou": "overlap",
    "recovery_error": "covariance error",
    "mass_error": "mass error",
    "flow_error": "flow error",
    "beam_width_deg": "beam (°)",
    "side_lobe_db": "side lobe (dB)",
    "range_resolution_m": "resolution (m)",
}
_SHARES = "detected", "detection_probability", "recovery_error", "mass_error", "flow_error"
_SHORT = {
    "margin_db": "margin of detection (dB)",
    "detection_probability": "chance of detection",
    "area_km2_h": "area searched (km²/h)",
}
_LEAST_SPAN = 5  # practical differences, on an axis


def _label(results: "xr.Dataset", name: str) -> str:
    units, text = (results[name].attrs[part] for part in ("units", "long_name"))
    return _SHORT.get(name) or literal(
        text if units == "1" or name not in BETTER else f"{text} ({units})"
    )


def _metrics(results: "xr.Dataset") -> list[str]:
    found = [name for name in BETTER if np.isfinite(design_means(results, name)).any()]
    return found or ["beam_width_deg"]


def _limits(name: str, low: float, high: float) -> tuple[float, float]:
    """Wide enough that a difference of no practical size looks like none."""
    middle = (low + high) / 2
    half = max(high - middle, _LEAST_SPAN * practical_difference(name, middle) / 2)
    return (-0.05, 1.05) if name == "detection_probability" else (middle - half, middle + half)


def _level_text(value: Any) -> str:
    return literal(format_design_value(value)[:24])


def _levels(results: "xr.Dataset", name: str) -> tuple[list[Any], Array]:
    """A key's distinct values, and each design's index among them."""
    values = results[name].values
    levels, which = np.unique(
        values if values.dtype.kind == "f" else values.tolist(), return_inverse=True
    )
    return levels.tolist(), which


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


def _curves(results: "xr.Dataset", others: list[str]) -> dict[str, list[int]]:
    """Group the designs by the other keys' values. There are no curves if there would be many."""
    levels = [(name.rpartition(".")[2], _levels(results, name)) for name in others]
    curves: dict[str, list[int]] = {}
    for design in range(results.sizes["design"]):
        own = (f"{name} {_level_text(values[at[design]])}" for name, (values, at) in levels)
        curves.setdefault(", ".join(own), []).append(design)
        if len(curves) > _MOST_CURVES:
            return {}
    return curves


def _draw_curves(
    axes: Axes, results: "xr.Dataset", key: str, metric: str, curves: dict[str, list[int]]
) -> None:
    levels, which = _levels(results, key)
    numeric = results[key].dtype.kind == "f"
    place = results[key].values if numeric else which
    values = results[metric].values
    error = values.std(axis=1) / np.sqrt(max(values.shape[1] - 1, 1))
    if not curves:
        many = place.size > 500
        axes.plot(
            place,
            values.mean(axis=1),
            ".",
            alpha=0.15 if many else 0.6,
            markersize=3 if many else 6,
        )
    ordered = numeric and not key.endswith("seed")
    for number, (curve, designs) in enumerate(curves.items()):
        chosen = np.array(designs)[np.argsort(place[designs])]
        axes.errorbar(
            place[chosen] + (not numeric) * 0.05 * (number - (len(curves) - 1) / 2),
            values[chosen].mean(axis=1),
            error[chosen],
            fmt="o-" if ordered else "o",
            label=curve,
        )
    if numeric and 0 < 4 * np.nanmin(place) <= np.nanmax(place) < np.inf:
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)
    if not numeric:
        axes.set_xlim(-0.5, len(levels) - 0.5)
    if not numeric or len(levels) <= 5:
        axes.set_xticks(np.unique(place), list(map(_level_text, levels)))
    axes.set(xlabel=_label(results, key), ylabel=_label(results, metric))


def plot_sweep(results: "xr.Dataset") -> Figure:
    """Draw each measure against each varied key, with the standard error of the replicates.

    For the results of `[optimise]` it draws the Pareto front instead.

    Parameters
    ----------
    results : xarray.Dataset
        From `sweep`.

    Returns
    -------
    matplotlib.figure.Figure
        It shows in a notebook, and `savefig` writes it to a file.

    Examples
    --------
    >>> import imaging
    >>> designs = {"scenario": "droplet-layer", "vary": {"sonar.source_level_db": [180, 210]}}
    >>> imaging.report.plot_sweep(imaging.sweep(designs, quick=True)).savefig("sweep.png")
    """
    if is_optimised(results):
        return front_figure(Optimum(results))
    keys = _free_keys(results)
    metrics = _metrics(results)
    size = max(3.8, 7 / len(keys)), 2.3
    figure, grid = panels(len(metrics), len(keys), size, sharex="col", sharey="row")
    curves = {key: _curves(results, [name for name in keys if name != key]) for key in keys}
    for metric, row in zip(metrics, grid, strict=True):
        for key, axes in zip(keys, row, strict=True):
            _draw_curves(axes, results, key, metric, curves[key])
            axes.label_outer()
        row[0].set_ylim(_limits(metric, *row[0].get_ylim()))
    for axes in grid[0]:
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small")
    return figure


def _binned(results: "xr.Dataset", key: str) -> tuple[list[str], Array]:
    levels, which = _levels(results, key)
    if len(levels) <= _MOST_LEVELS:
        return list(map(_level_text, levels)), which
    firsts = [levels[-(-part * len(levels) // 5)] for part in range(5)]
    return [f"from {_level_text(first)}" for first in firsts], which * 5 // len(levels)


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
        cells = total / np.where(count, count, np.nan)
        low, high = _limits(metric, np.nanmin(cells), np.nanmax(cells))
        image = axes.imshow(cells, colours, origin="lower", aspect="auto", vmin=low, vmax=high)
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
        for design in range(x.size) if x.size <= 20 else front[:: -(-front.size // 8) or 1]:
            axes.annotate(str(design), (x[design], y[design]), (4, 4), textcoords="offset points")
        axes.set(xlabel=_label(results, trade[0]), ylabel=_label(results, trade[1]))
        axes.set(xlim=_limits(trade[0], *axes.get_xlim()), ylim=_limits(trade[1], *axes.get_ylim()))
    row[0].legend()
    return figure


def _images_figure(results: "xr.Dataset") -> Figure:
    """On one scale of colour."""
    fans = {design: unpacked(item) for design, item in json.loads(results.attrs["images"]).items()}
    low, high = level_limits(np.concatenate([fan[0].ravel() for fan in fans.values()]))
    width, height = map_size(*next(iter(fans.values()))[1:])
    figure, (row,) = panels(1, len(fans), (0.85 * width, 0.85 * height))
    for axes, (design, fan), rank in zip(row, fans.items(), ("First", "Last"), strict=False):
        draw_fan(axes, *fan, "Sv (dB re 1/m)", vmin=low, vmax=high)
        axes.set_title(f"{rank} in the table: design {design}")
    return figure


def _design_rows(results: "xr.Dataset", designs: Iterable[int]) -> list[list[str]]:
    means = {name: design_means(results, name) for name in _IN_THE_TABLE}
    means = {name: mean for name, mean in means.items() if np.isfinite(mean).any()}

    def cell(name: str, value: float) -> str:
        form = ".0%" if name in _SHARES else ".1f" if name.endswith("_db") else ".3g"
        return format(value, form) if np.isfinite(value) else "-"

    rows = [
        [
            str(design),
            *map(format_design_value, design_of(results, design).values()),
            *(cell(name, mean[design]) for name, mean in means.items()),
        ]
        for design in designs
    ]
    return [
        ["design", *results.attrs["varied_keys"], *(_IN_THE_TABLE[name] for name in means)],
        *rows,
    ]


def _notes(results: "xr.Dataset", name: str) -> list[str]:
    """Each different reason, or warning, with the first design that has it."""
    designs: dict[str, list[int]] = {}
    for design, row in enumerate(results[name].values.tolist()):
        if text := next(filter(None, row), None):
            designs.setdefault(text, []).append(design)
    notes = [
        f"Design {first} ({describe_design(design_of(results, first))})"
        + f" and {len(others):,} more" * bool(others)
        + f": {text}"
        for text, (first, *others) in list(designs.items())[:5]
    ]
    return notes + [f"There are {len(designs) - 5:,} more in results.csv."] * (len(designs) > 5)


def _unfair(results: "xr.Dataset") -> list[str]:
    return [results.attrs["warnings"]] if "warnings" in results.attrs else []


def _add_images(page: Page, results: "xr.Dataset") -> None:
    if "images" in results.attrs:
        page.figure(
            _images_figure(results),
            "The image of the best and of the worst design that was simulated.",
        )


def _optimum_page(optimum: Optimum) -> bytes:
    results = optimum.results
    page = Page("The best designs")
    add_front(page, optimum)
    page.warnings([*_unfair(results), *optimum.doubts()])
    add_standings(page, optimum)
    if optimum.simulated:
        page.heading("The check by simulation")
        page.table(_design_rows(results, optimum.simulated))
        _add_images(page, results)
    if optimum.refused.any():
        with page.folded("The designs that the budget refused"):
            page.warnings(_notes(results, "reason"))
    with page.folded("The scenario that the designs change"):
        page.code(stored_scenario(results).to_toml())
    return page.to_bytes()


def sweep_page(results: "xr.Dataset") -> bytes:
    if is_optimised(results):
        return _optimum_page(Optimum(results))
    page = Page("Design sweep")
    for verdict in verdicts(results):
        page.findings([verdict])
    page.warnings([*_unfair(results), *_notes(results, "reason"), *_notes(results, "warnings")])
    _add_images(page, results)
    page.heading("Designs, the best first")
    page.table(_design_rows(results, best_first(results)[:_MOST_TABLE_ROWS]))
    if results.sizes["design"] > _MOST_TABLE_ROWS:
        page.paragraph(f"These are the first {_MOST_TABLE_ROWS}. All are in results.csv.")
    page.heading("Trade-offs")
    page.figure(plot_sweep(results), "Means over the replicates, with their standard errors.")
    if trades := [trade for trade in _TRADES if set(trade) <= set(_metrics(results))]:
        page.figure(
            _pareto_figure(results, trades), "The Pareto front. No design beats one on it in both."
        )
    if pairs := list(combinations(_free_keys(results), 2))[:3]:
        with page.folded("Two keys at a time"):
            for pair in pairs:
                page.figure(
                    _heat_figure(results, pair), "Means over all other keys. Yellow is better."
                )
    with page.folded("The scenario that the designs change"):
        page.paragraph(
            f"There are {counted(results.sizes['design'], 'design')}. Those that were simulated "
            "met "
            f"the same {counted(results.sizes['replicate'], 'draw')} of the water. The error of "
            "the "
            "covariance is the RMS of ln(estimate / truth) over the variance and the lengths."
        )
        page.code(stored_scenario(results).to_toml())
    return page.to_bytes()
