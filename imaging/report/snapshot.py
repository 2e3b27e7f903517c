"""A search's results as the viewer shows them: words, and arrays that are thinned to be drawn."""

import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from imaging.backend.base import Array
from imaging.inference.detection.areas import Area
from imaging.inference.detection.findings import Chart, Findings
from imaging.inference.detection.plumes import FoundPlume, every_detection
from imaging.inference.results import jsonable
from imaging.inference.review.verdicts import Anchor, Verdict, reshaped
from imaging.report.images import decibels, gridded_depths, tile_raster
from imaging.report.situation import headline, situation
from imaging.report.source_words import (
    amount_words,
    depth_words,
    flow_words,
    foot_of,
    main_amount_words,
    marks_of,
    place_words,
    state_words,
    when_words,
)
from imaging.text import counted

_MOST_POINTS = 60_000
_MOST_POINTS_OF_ONE = 5000
_MOST_SOUNDED_PINGS = 600
_OF_A_PING = "heading_rad", "numbers", "frequency_hz", "facing_deg"
_Json = dict[str, Any]


def ping_table(area: Area) -> tuple[_Json, dict[str, Array]]:
    """Give what tells a map's pings apart and places them, in words and in arrays."""
    sources = np.concatenate([own.sources for own in area.lines])
    names, source = np.unique(sources.astype(str), return_inverse=True)
    stacks = [own.stack for own in area.lines if own.stack is not None]
    words = {
        "title": f"{area.frequency_hz / 1e3:.4g} kHz, {counted(len(area.places_m), 'ping')}",
        "origin_deg": area.origin_deg,
        "top_m": area.search.top_m,
        "reach_m": area.search.farthest_m,
        "side_m": area.search.grid.side_m,
        "names": names.tolist(),
        "tilts_deg": stacks[0].angle_y_deg.tolist() if stacks else [],
        "calibrated": all(own.response.calibrated for own in area.lines),
    }
    arrays = {name: area.of_rows(name) for name in _OF_A_PING} | {
        "places_m": area.places_m,
        "times_s": area.times_s,
        "source": source,
        "order": np.repeat([own.order for own in area.lines], np.diff(area.starts)),
        "pass": area.pass_of_row,
    }
    return words, arrays


def _seabed_m(chart: Chart) -> Array:
    stretches = [own for each in chart.passes for own in each.soundings]
    every = len(chart.bottom_m) // _MOST_SOUNDED_PINGS + 1
    parts = [own.sounded_m()[::every].reshape(-1, 3) for own in stretches]
    below_m = np.column_stack([chart.area.places_m[:, :2], chart.bottom_m])
    return np.concatenate(parts or [below_m])


def _arrays_of(chart: Chart) -> dict[str, Array]:
    arrays = {
        "echogram_db": decibels(chart.by_depth).astype(np.float16),
        "bottom_m": chart.bottom_m,
    } | gridded_depths(_seabed_m(chart))
    if chart.integrated:
        image, extent = tile_raster(chart, chart.integrated)
        arrays |= {"plan_db": decibels(image).astype(np.float16), "plan_m": np.array(extent)}
    return arrays


def _points(detection: FoundPlume, most: int) -> Array:
    """Give `[point, (east, north, depth, Sv)]` of some of the voxels that stand out."""
    body = detection.body
    if body.voxels is None:
        return np.zeros((0, 4))
    core = np.flatnonzero(body.voxels.core & (body.excess_sv > 0))
    some = np.random.default_rng(0).choice(core, min(most, core.size), replace=False)
    return np.column_stack([body.places_m[some], decibels(body.excess_sv[some])])


def _rows_of(detection: FoundPlume, chart: Chart) -> tuple[int, int]:
    rows = chart.passes[detection.body.pass_number].rows
    numbers = chart.area.of_rows("numbers")[rows]
    heard = rows[(numbers >= detection.first_ping) & (numbers <= detection.last_ping)]
    return int(heard.min(initial=detection.body.row)), int(heard.max(initial=detection.body.row))


def _facts(source: FoundPlume, findings: Findings) -> Iterator[tuple[str, str]]:
    yield "Foot" if foot_of(source) else "Centre", place_words(source, findings)
    yield "Depth", f"{depth_words(source)} m"
    yield "Cross-section", amount_words(source.cross_section_m2, "m²")
    if fluid := getattr(source, "fluid", None):
        yield "Weighed as", fluid
        yield from [("Flow", flow_words(source))] * bool(flow_words(source))
        yield "Mass", amount_words(getattr(source, "mass_kg", None), "kg")
    yield "State", ", ".join([state_words(source), *marks_of(source)])
    if truth := source.truth:
        flow = f", {truth.flow_l_min:.3g} L/min" if truth.flow_l_min else ""
        yield "Truth", f"{truth.name}, {depth_words(truth)} m deep{flow}"


def _source_words(
    source: FoundPlume, number: int | None, findings: Findings, rows: Mapping[int, Verdict]
) -> _Json:
    anchor = Anchor.of(source)
    # One that is rejected has no number to be known by.
    size = f", {source.cross_section_m2.value or 0:.2g} m²" * (number is None)
    found = [own for own in source.sightings if own.found]
    passes = (
        replace(Anchor.of(own.detections[0]), start_time=own.start_time, end_time=own.end_time)
        for own in found
    )
    return {
        "id": hashlib.sha256(repr(anchor.key).encode()).hexdigest()[:12],
        "number": number,
        "label": source.label,
        "amount": main_amount_words(source) or f"{depth_words(source)} m deep" + size,
        "facts": list(_facts(source, findings)),
        "evidence": list(source.evidence.values()),
        "warnings": [text for text in findings.warnings if re.match(rf"Plume {number}\b", text)],
        "when": [when_words(source, own) for own in found],
        "anchor": asdict(anchor),
        "passes": list(map(asdict, passes)),
        "rows": [asdict(rows[row].anchor) for row in (source.review.rows if source.review else ())],
    }


def _detection_words(
    detection: FoundPlume, place: int, source: FoundPlume, findings: Findings
) -> _Json:
    body = detection.body
    shown = (detection.foot if source.label == "seep" else None) or detection
    return {
        "source": place,
        "map": body.map_number,
        "best": (body.map_number, body.row) == (source.body.map_number, source.body.row),
        "row": body.row,
        "rows": _rows_of(detection, findings.charts[body.map_number]),
        "marker_m": (shown.east_m, shown.north_m),
        "centre_m": (detection.east_m, detection.north_m),
        "depths_m": (detection.top_m, detection.bottom_m),
    }


def snapshot_of(
    findings: Findings, verdicts: Sequence[Verdict]
) -> tuple[_Json, list[dict[str, Array]]]:
    """Give the words, and each map's arrays."""
    numbered = [*enumerate(findings.plumes, 1), *((None, own) for own in findings.rejected)]
    rows = {own.row: own for own in verdicts}
    heard = [
        (own, place, source)
        for place, (_, source) in enumerate(numbered)
        for own in every_detection(source)
    ]
    tables = [ping_table(chart.area) for chart in findings.charts]
    clouds = [[np.zeros((0, 5))] for _ in findings.charts]
    most = min(_MOST_POINTS // max(len(heard), 1) + 1, _MOST_POINTS_OF_ONE)
    for number, (own, _, _) in enumerate(heard):
        clouds[own.body.map_number].append(np.insert(_points(own, most), 4, number, axis=1))
    words = {
        "headline": headline(findings),
        "topics": list(situation(findings).items()),
        "warnings": list(dict.fromkeys(findings.warnings)),
        "reshaped": sorted(([asdict(own), *tags] for own, *tags in reshaped(verdicts)), key=str),
        "maps": [own for own, _ in tables],
        "sources": [_source_words(own, number, findings, rows) for number, own in numbered],
        "detections": [_detection_words(*own, findings) for own in heard],
    }
    maps = [
        arrays | _arrays_of(chart) | {"cloud": np.concatenate(cloud).astype(np.float32)}
        for (_, arrays), chart, cloud in zip(tables, findings.charts, clouds, strict=True)
    ]
    return jsonable(words), maps
