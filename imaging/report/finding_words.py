"""What a search found, in sentences and in rows of text.

A line break in a cell says where it had best be broken, if a table is too wide.
"""

from collections.abc import Iterator

from imaging.evaluation.amounts import true_concentration_is_by_mass
from imaging.inference.abundance.amounts import MeasuredPlume, MeasuredSighting
from imaging.inference.abundance.flows import scaled
from imaging.inference.detection.findings import Findings
from imaging.inference.detection.plumes import FoundPlume, PlumeTruth
from imaging.report.situation import area_words, headline, least_words, situation
from imaging.report.source_words import (
    STANDARD_UNITS,
    amount_words,
    depth_words,
    foot_of,
    is_dated,
    last_found,
    main_amount_words,
    marks_of,
    place_words,
    span_words,
    state_words,
    when_words,
)
from imaging.text import named, rounded

_MOST_IN_FULL = 3
_MONTHS = "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"
_AMOUNTS = (
    ("flow_l_min", "flow (L/min)", 1),
    *((name, f"flow ({unit})", 1) for name, unit in STANDARD_UNITS.items()),
    ("mass_kg", "mass (kg)", 1),
    ("concentration_mg_l", "concentration (mg/L)", 1),
    ("gas_flow_l_min", "its gas (L/min)", 1),
    ("gas_flow_sm3_day", "its gas (Sm³/day)", 1),
    ("gas_mass_kg", "its gas (kg)", 1),
    ("d50_m", "d50 (mm)", 1e3),
)
Rows = list[list[str]]


def findings_sentences(findings: Findings) -> list[str]:
    return [headline(findings), *situation(findings).values()]


def measured_plumes(findings: Findings) -> list[tuple[int, MeasuredPlume]]:
    """Those that have amounts, with their numbers."""
    return [
        (n, p) for n, p in enumerate(findings.plumes, 1) if isinstance(p, MeasuredPlume) and p.fluid
    ]


def _without_empty_columns(rows: Rows) -> Rows:
    kept = [any(column[1:]) or not rows[1:] for column in zip(*rows, strict=True)]
    return [[cell for cell, keep in zip(row, kept, strict=True) if keep] for row in rows]


def _amounts(findings: Findings, plume: MeasuredPlume) -> Iterator[list[str]]:
    for name, title, scale in _AMOUNTS:
        if (own := getattr(plume, name)) is None:
            continue
        true = getattr(plume.truth, name, None)
        stated = own.value and own.low == own.high == own.value
        found = (
            f"{rounded(scale * own.value)}, as stated"
            if stated
            else amount_words(scaled(own, scale))
        )
        if name == "concentration_mg_l" and true_concentration_is_by_mass(findings, plume):
            # The beams cannot see a narrow source, where the truth is mostly made.
            yield ["mg/L, as the beams blur it", found, ""]
            yield ["mg/L, unblurred, by mass", "", rounded(true or 0)]
        else:
            yield [title, found, "" if true is None else rounded(scale * true)]


def amount_rows(findings: Findings, only: int | None = None) -> Rows:
    """Give those of every plume, or of the one with the number `only`. Of many, give one each."""
    rows = [["", "amount", "found (95% interval)", "truth"]]
    measured = [item for item in measured_plumes(findings) if only in (None, item[0])]
    for number, plume in measured:
        first, *others = _amounts(findings, plume)
        rows.append([f"{number} {plume.fluid}", *first])
        rows += [["", *row] for row in others if len(measured) <= _MOST_IN_FULL]
    return _without_empty_columns(rows)


def _truth_row(source: FoundPlume, truth: PlumeTruth, findings: Findings) -> list[str]:
    place = place_words(truth, findings)
    if foot_of(source):  # the true centre is not to be compared with a foot
        place = "" if truth.offset_m is None else f"centre {truth.offset_m:.1f} m off"
    size = "-" if truth.cross_section_m2 is None else rounded(truth.cross_section_m2, 2)
    return [
        "",
        f"true\n{truth.name}",
        place,
        depth_words(truth).replace("to ", "to\n"),
        size,
        *[""] * 4,
    ]


def _last_seen(source: FoundPlume, findings: Findings, *, in_full: bool) -> str:
    """In short, it leaves out the day or the year if that is the whole search's."""
    sighting = last_found(source)
    time = sighting.start_time
    if in_full or not is_dated(time):
        return when_words(source, sighting)
    if findings.start_time[:10] == findings.end_time[:10]:
        return time[11:16]
    if findings.start_time[:4] == findings.end_time[:4]:
        return f"{int(time[8:10])} {_MONTHS[int(time[5:7]) - 1]}\n{time[11:16]}"
    return f"{time[:10]}\n{time[11:16]}"


def plume_rows(findings: Findings, *, in_full: bool = False) -> Rows:
    """`in_full` adds the amounts and whole dates, for which a terminal has no room."""
    titles = "", "label", "foot or centre", "depth\n(m)", "cross-section\n(m²)", "amount"
    rows = [[*titles, "last\nseen", "state", "verdict"]]
    for number, source in enumerate(findings.plumes, 1):
        rows.append(
            [
                str(number),
                source.label,
                place_words(source, findings, "\n"),
                depth_words(source).replace("to ", "to\n"),
                "was " * (source.change == "stopped")
                + amount_words(source.cross_section_m2, gap="\n"),
                main_amount_words(source) * in_full,
                _last_seen(source, findings, in_full=in_full),
                ",\n".join([state_words(source), *marks_of(source)]),
                (source.review.verdict or "") * in_full if source.review else "",
            ]
        )
        if source.truth:
            rows.append(_truth_row(source, source.truth, findings))
    return _without_empty_columns(rows)


def rejected_rows(findings: Findings) -> Rows:
    rows = [["label", "foot or centre", "depth (m)", "cross-section (m²)", "last seen", "note"]]
    rows += [
        [
            own.label,
            place_words(own, findings),
            depth_words(own),
            amount_words(own.cross_section_m2),
            when_words(own, last_found(own)),
            (own.review.note if own.review else None) or "",
        ]
        for own in findings.rejected
    ]
    return _without_empty_columns(rows)


def evidence_rows(source: FoundPlume) -> Rows:
    cues = ([cue.replace("_", " "), sentence] for cue, sentence in source.evidence.items())
    return [["cue", "evidence"], *cues]


def sighting_rows(source: FoundPlume) -> Rows:
    titles = "pass (UTC)", "result", "cross-section (m²)", "flow (L/min)", "mass (kg)"
    rows = [[*titles, "kHz", "from"]]
    weighed = isinstance(source, MeasuredPlume) and bool(source.fluid)
    for own in source.sightings:
        result = "found" if own.found else "nothing found"
        result += ", in a shadow" * bool(own.shadow_db) + ", under another echo" * own.covered
        amounts = ["", ""]
        if weighed and isinstance(own, MeasuredSighting):
            result += ", opaque" * own.opaque
            flow = amount_words(own.flow_l_min) * (own.flow_l_min is not None)
            amounts = [flow, amount_words(own.mass_kg)]
        rows.append(
            [
                when_words(source, own),
                result + ", but it cannot tell a change" * (not own.conclusive),
                amount_words(own.cross_section_m2),
                *amounts,
                ", ".join(f"{hertz / 1e3:.4g}" for hertz in own.frequencies_hz),
                named(own.sources) if own.sources else "",
            ]
        )
    return _without_empty_columns(rows)


def search_rows(findings: Findings) -> Rows:
    titles = "map", "kHz", "time", "passes", "pings", "with interference", "voxel (m)"
    rows = [[*titles, "searched", "gaps", "least plume in half of it", "in 95% of it"]]
    for number, item in enumerate(findings.maps, 1):
        side_m, height_m = item.voxel_m
        rows.append(
            [
                str(number),
                f"{item.frequency_hz / 1e3:.4g}",
                span_words(item.start_time, item.end_time)
                if is_dated(item.end_time)
                else "no date",
                str(item.passes),
                str(item.pings),
                str(item.pings_with_interference),
                f"{side_m:g} × {side_m:g} × {height_m:g}",
                area_words(item.searched_m2),
                area_words(item.gaps_m2),
                *(least_words(item) or ("none", "none")),
            ]
        )
    return rows
