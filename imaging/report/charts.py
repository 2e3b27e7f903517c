"""The maps of a search: what it found, and the least plume that it would have found."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import LogLocator

from imaging.backend.base import Array
from imaging.geodesy import on_the_plane_m
from imaging.inference.detection.findings import Chart, Findings
from imaging.inference.detection.least_plumes import LeastPlumes
from imaging.inference.detection.plumes import FoundPlume
from imaging.report.drawing import Picture
from imaging.report.images import Extent, decibels, tile_raster
from imaging.report.map_frame import draw_graticule, draw_labels, draw_scale_bar
from imaging.report.situation import SILENT_M2_PER_M
from imaging.report.source_words import (
    LABELS,
    NOT_KNOWN,
    foot_of,
    in_metres,
    is_dated,
    main_amount_words,
    span_words,
    time_words,
)
from imaging.text import utc_time

MARK = "#e8352b"
_CLEAR = "#cfdde8"
_GAP = "#fdf3d7"
_LAYER = "#c3dfc6"
_LEAST_COLOURS = LinearSegmentedColormap.from_list("least", ["#dff1e6", "#5bb7c4", "#1b2a78"])
_MOST_LABELS = 40
_MOST_AMOUNTS = 3
_SIZE = 7.8, 6.4
_MAP_BOX = 0.125, 0.17, 0.735, 0.775
_TRACKS = "#11181f", "#1b6fb5", "#7a4fb0", "#2c8a57"
_MARKERS = {
    "seep": ("o", MARK, "seep, at its foot"),
    "stopped": ("X", "#ffffff", "stopped seep"),
    "unknown": ("D", "#ffb000", "unknown"),
    "layer": ("s", "#8fd18b", "layer, at its middle"),
    "fish": (">", "#35b6e8", "fish"),
    "surface": ("v", "#b9bec4", "wake or surface"),
}


def in_decibels(findings: Findings, name: str) -> str:
    return f"{name} (dB{'' if findings.calibrated else ', uncalibrated'})"


def by_importance(findings: Findings) -> list[tuple[int, FoundPlume]]:
    """Give the sources with their numbers: the seeps first, and the fish and wakes last."""
    return sorted(enumerate(findings.plumes, 1), key=lambda own: list(LABELS).index(own[1].label))


def main_map(findings: Findings) -> int:
    """Give the number of the map that has the source that matters most."""
    return next((source.body.map_number for _, source in by_importance(findings)), 0)


def _searched(chart: Chart, least: LeastPlumes) -> tuple[Array, Extent]:
    """Give the summed echo. Water that was heard too little to rule out a plume is not clear."""
    heard = least.least_m2_per_m
    tiles = {
        tile: np.where((values > 0) | np.isfinite(heard.get(tile, np.nan)), values, np.nan)
        for tile, values in chart.integrated.items()
    }
    return tile_raster(chart, tiles)


def _show(axes: Axes, image: Array, extent: Extent, **style: Any) -> Any:
    return axes.imshow(image, extent=extent, origin="lower", interpolation="nearest", **style)


def _shade(axes: Axes, where: Array, extent: Extent, colour: str, label: str) -> None:
    if where.any():
        _show(axes, np.where(where, 0, np.nan), extent, cmap=ListedColormap([colour]))
        axes.fill([], [], color=colour, label=label)


def _colour_bar(axes: Axes, shown: Any, label: str, **style: Any) -> Any:
    bar = axes.inset_axes((1.015, 0, 0.025, 1))
    return axes.figure.colorbar(shown, cax=bar, label=label, **style)


def _layers_alone(findings: Findings, number: int, image: Array, extent: Extent) -> Array:
    """Say which pixels hold only layers that no seep feeds, where they would hide the seeps."""
    layers = [own for own in findings.plumes if own.kind == "layer"]
    alone = np.zeros(image.shape, bool)
    seeps = any(own.label == "seep" for own in findings.plumes)
    if layers and seeps and not any(own.fed_by_a_seep for own in layers):
        alone = image > 0
        pixel_m = (extent[1] - extent[0]) / image.shape[1]
        sightings = (own for source in findings.plumes for own in source.sightings)
        for body in (own.body for sighting in sightings for own in sighting.detections):
            if body.map_number == number and body.voxels is not None:
                i, j = ((body.places_m[body.voxels.core, :2] - extent[::2]) // pixel_m).T.astype(
                    int
                )
                alone[j, i] = False
    return alone


def _draw_levels(axes: Axes, findings: Findings, number: int, image: Array, extent: Extent) -> None:
    """Water that was searched and holds nothing is pale, and has no place on the scale."""
    _shade(axes, image == 0, extent, _CLEAR, "clear water")
    alone = _layers_alone(findings, number, image, extent)
    _shade(axes, alone, extent, _LAYER, "only a layer")
    if (loud := (image > 0) & ~alone).any():
        level_db = np.where(loud, decibels(image), np.nan)
        high = np.nanmax(level_db)
        low = np.clip(np.nanpercentile(level_db, 5), high - 40, high - 10)
        shown = _show(axes, level_db, extent, cmap="magma_r", vmin=low, vmax=high)
        _colour_bar(axes, shown, in_decibels(findings, "Sv of the plumes, summed over depth"))


def _draw_least(axes: Axes, findings: Findings, chart: Chart, least: LeastPlumes) -> None:
    image, extent = tile_raster(chart, least.least_m2_per_m)
    if not (image > SILENT_M2_PER_M).any():
        _shade(axes, np.isfinite(image), extent, _CLEAR, "any plume would be found")
        return
    heard = image > SILENT_M2_PER_M
    label = f"least plume (m² per m of height{'' if findings.calibrated else ', uncalibrated'})"
    if flows := getattr(chart, "least_flow_l_min", None):
        image, extent = tile_raster(chart, flows)
        label = "least flow (L/min)"
    low, high = np.nanpercentile(image[heard], [1, 99])
    norm = LogNorm(low, max(high, 10 * low))
    shown = _show(axes, np.maximum(image, low), extent, cmap=_LEAST_COLOURS, norm=norm)
    ticks = LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,))
    bar = _colour_bar(axes, shown, label, ticks=ticks, format="{x:.3g}")
    bar.minorticks_off()


def _draw_gaps(axes: Axes, least: LeastPlumes) -> None:
    """The searched water is drawn over this, so it shows only where there is none."""
    style: dict[str, Any] = {
        "facecolor": _GAP,
        "edgecolor": "#d9a521",
        "hatch": "////",
        "linewidth": 0,
    }
    axes.fill(*least.outline_m().T, label="gap", zorder=-1, **style)


def _draw_tracks(axes: Axes, chart: Chart) -> None:
    """Draw a few passes each in its own colour, or else set the latest apart from the rest."""
    area = chart.area
    count = len(area.passes)
    for number, rows in enumerate(area.passes):
        place_m = area.places_m[rows, :2]
        jumps = np.hypot(*np.diff(place_m, axis=0).T) > area.search.farthest_m
        place_m = np.insert(place_m, np.flatnonzero(jumps) + 1, np.nan, axis=0)
        start = utc_time(area.times_s[rows[0]])
        label = f"pass {number + 1}" if count > 1 else "the track"
        label += f", {time_words(start)}" * (count > 1 and is_dated(start))
        age = count - 1 - number
        colour = _TRACKS[age if count <= len(_TRACKS) else min(age, 1)]
        if count > len(_TRACKS) and age:
            label = "earlier passes" * (age == 1)
        # An earlier pass is wider, so that it shows beneath a later one on the same line.
        width = 1.0 + 1.6 * min(age, 2) * (count <= len(_TRACKS))
        axes.plot(*place_m.T, color="w", linewidth=width + 1, zorder=1.9)
        axes.plot(*place_m.T, color=colour, linewidth=width, label=label)
        axes.plot(*place_m[0], "o", color=colour, markersize=3.5 + width, markeredgewidth=0)


def _sources_on(findings: Findings, number: int) -> Iterator[tuple[int, FoundPlume, Array]]:
    """Yield each with its place on this map, if it lies by its tracks, whichever map found it."""
    area = findings.charts[number].area
    for n, source in by_importance(findings):
        shown = foot_of(source) or source
        own = number in (source.body.map_number, *source.body.also_on)
        if area.origin_deg and shown.latitude_deg is not None and shown.longitude_deg is not None:
            there = on_the_plane_m(area.origin_deg, shown.latitude_deg, shown.longitude_deg)
            place_m = np.array(there[:2])
            apart_m = np.hypot(*(area.places_m[:, :2] - place_m).T).min()
            if own or apart_m < area.search.farthest_m:
                yield n, source, place_m
        elif own:
            yield n, source, np.array([shown.east_m, shown.north_m])


def _marker_of(source: FoundPlume) -> str:
    return "stopped" if (source.label, source.change) == ("seep", "stopped") else source.label


def _label(number: int, source: FoundPlume, *, in_full: bool) -> str:
    words = "stopped" if _marker_of(source) == "stopped" else main_amount_words(source)
    worded = in_full and source.label == "seep" and words not in ("", NOT_KNOWN)
    return f"{number}: {words}" if worded else str(number)


def _draw_sources(axes: Axes, sources: Sequence[tuple[int, FoundPlume, Array]]) -> None:
    for name, (marker, colour, label) in _MARKERS.items():
        if places_m := [place_m for _, own, place_m in sources if _marker_of(own) == name]:
            style: dict[str, Any] = {"ms": 9 if name == "stopped" else 6.5, "mec": "k", "mew": 0.8}
            axes.plot(*np.transpose(places_m), marker, color=colour, label=label, zorder=5, **style)
    feet = [(foot, place_m) for _, own, place_m in sources if (foot := foot_of(own))]
    for foot, place_m in feet:
        axes.add_artist(Circle(tuple(place_m), foot.error_m, fill=False, color=MARK, zorder=4))
    if feet:
        axes.plot([], [], "o", color=MARK, fillstyle="none", ms=11, label="its 95% error")
    few = sum(own.label == "seep" for _, own, _ in sources) <= _MOST_AMOUNTS
    texts = [_label(n, own, in_full=few) for n, own, _ in sources[:_MOST_LABELS]]
    # A label keeps clear of the way from a foot to its plume's centre too.
    leaning_m = [
        place_m + share * np.array([own.east_m - foot.east_m, own.north_m - foot.north_m])
        for _, own, place_m in sources
        for share in (0.5, 1)
        if few and (foot := foot_of(own))
    ]
    if sources:
        draw_labels(axes, np.array([*(place_m for *_, place_m in sources), *leaning_m]), texts)


def _corners_m(image: Array, extent: Extent) -> Array:
    """Give two corners of the box that holds the searched water, or none."""
    searched = np.isfinite(image)
    spans = [np.flatnonzero(searched.any(axis=axis)) for axis in (0, 1)]
    if not spans[0].size:
        return np.empty((0, 2))
    pixel_m = (extent[1] - extent[0]) / image.shape[1]
    ends = np.array([[span[0], span[-1] + 1] for span in spans]).T
    return np.asarray(ends * pixel_m + extent[::2])


def _set_view(axes: Axes, seen_m: Array) -> None:
    """Show all of these places, at one scale, and fill the axes."""
    box = axes.get_window_extent()
    sides = np.array([box.width, box.height])
    sides_m = sides * max(1.1 * (np.ptp(seen_m, axis=0) / sides).max(), 1 / sides.min())
    middle_m = (seen_m.min(axis=0) + seen_m.max(axis=0)) / 2
    x_m, y_m = np.transpose(middle_m + np.outer([-0.5, 0.5], sides_m))
    axes.set(xlim=x_m, ylim=y_m, aspect="equal")


def _title(findings: Findings, number: int) -> str:
    summary = findings.maps[number]
    title = f"Map {number + 1} of {len(findings.maps)}: " * (len(findings.maps) > 1)
    title += f"{summary.frequency_hz / 1e3:.4g} kHz"
    if is_dated(summary.start_time):
        title += f", {span_words(summary.start_time, summary.end_time)}"
    return title


def draw_chart(axes: Axes, findings: Findings, number: int, *, least: bool = False) -> None:
    chart = findings.charts[number]
    sources = list(_sources_on(findings, number))
    seen_m = [chart.area.places_m[:, :2]]
    for _, source, place_m in sources:
        error_m = foot.error_m if (foot := foot_of(source)) else 0
        seen_m.append(place_m + np.array([[-error_m], [error_m]]))
    found = chart.least_plumes()
    if chart.integrated:
        image, extent = _searched(chart, found)
        seen_m.append(_corners_m(image, extent))
        if not least:
            _draw_levels(axes, findings, number, image, extent)
    if found.tiles:
        if findings.maps[number].gaps_m2:
            _draw_gaps(axes, found)
        if least:
            _draw_least(axes, findings, chart, found)
    axes.fill([], [], facecolor="w", edgecolor="0.6", label="not searched")
    _set_view(axes, np.vstack(seen_m))
    _draw_tracks(axes, chart)
    _draw_sources(axes, sources)
    if chart.area.origin_deg is None:
        axes.set(xlabel="across the line (m)", ylabel="along the line (m)")
    elif in_metres(findings):
        axes.set(xlabel="east (m)", ylabel="north (m)")
    else:
        draw_graticule(axes, chart.area.origin_deg)
    axes.set_title(_title(findings, number), y=1)
    draw_scale_bar(axes)
    axes.figure.legend(
        loc="outside lower center", ncols=4, columnspacing=1.2, fontsize="small", frameon=False
    )


def map_figure(findings: Findings, number: int | None = None, *, least: bool = False) -> Figure:
    """Its layout is fixed, which is quick, and keeps the labels where they were found room."""
    figure = Picture(_SIZE)
    figure.set_layout_engine("none")
    number = main_map(findings) if number is None else number
    draw_chart(figure.add_axes(_MAP_BOX), findings, number, least=least)
    return figure
