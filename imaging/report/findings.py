"""The page of a search, which opens as a situation report."""

import re

from imaging.inference.abundance.amounts import MeasuredPlume
from imaging.inference.detection.findings import Findings
from imaging.inference.detection.plumes import FoundPlume
from imaging.report import charts, source_figures
from imaging.report.doubt_words import uncertainty_rows
from imaging.report.finding_words import (
    amount_rows,
    evidence_rows,
    plume_rows,
    rejected_rows,
    search_rows,
    sighting_rows,
)
from imaging.report.page import Page
from imaging.report.rendering import png_bytes
from imaging.report.search_echograms import echogram_figure
from imaging.report.situation import headline, situation
from imaging.report.source_words import (
    LABELS,
    best_heard,
    change_words,
    depth_words,
    foot_of,
    last_found,
    marks_of,
    place_words,
    when_words,
)
from imaging.text import counted, named

_MOST_MAPS = 6
_MOST_PICTURED = 12
_MOST_FLOW_PROFILES = 3
_MOST_DESCRIBED = 50
_MOST_LISTED = 200
_MAP = (
    "The colour is the echo that stood out, summed over the depth, as it last stood. "
    "A dot marks the start of each pass."
)
_LEAST = (
    "The faintest plume that would have been found in each place, if it rose through the lower "
    "half of the water. It is that of the best pass there. Darker water was heard less well, and "
    "a gap or white water may hide anything."
)
_MARKS = {
    "opaque": "It is opaque, so it may hold far more than is heard.",
    "merged": "It is merged: it may rise from several vents, which the beams cannot part.",
    "cut off": "It reaches the edge of the searched water, so there may be more of it.",
    "fed by a seep": "It is fed by a seep.",
}


def map_picture(findings: Findings) -> bytes:
    return png_bytes(charts.map_figure(findings))


def _describe(page: Page, findings: Findings, number: int, source: FoundPlume) -> None:
    fed = source.fed_by_a_seep and source.label == "unknown"
    page.heading(f"Plume {number}: {'fed by a seep' if fed else LABELS[source.label][0]}")
    latest = last_found(source).detections[0]
    sentences = [
        f"Its {'foot' if foot_of(source) else 'centre'} is at {place_words(source, findings)}, and "
        f"it was heard {depth_words(source)} m deep.",
        f"It was last heard in pings {latest.first_ping} to {latest.last_ping}"
        + (f" of {named(latest.sources, 6)}." if latest.sources else "."),
        *(_MARKS[mark] for mark in marks_of(source)),
    ]
    if source.changed and source.label not in ("fish", "surface"):
        sentences.append(f"It {change_words(source)}")
    if review := source.review:
        sentences += [f"It is {review.verdict}."] * bool(review.verdict)
        sentences += [f"The review says that it is {review.fluid}."] * bool(review.fluid)
        sentences += [f"The review's note: {review.note}"] * bool(review.note)
    page.paragraph(" ".join(sentences))
    page.warnings(text for text in findings.warnings if re.match(rf"Plume {number}\b", text))
    if source.evidence:
        page.table(evidence_rows(source), prose=True)


def _add_source(page: Page, findings: Findings, rank: int, number: int, source: FoundPlume) -> None:
    _describe(page, findings, number, source)
    if rank < _MOST_PICTURED:
        page.figure(
            source_figures.plume_figure(findings, source),
            f"As it was best heard ({when_words(source, best_heard(source)[0])}). Left: the ping "
            "with the most of it. The box marks it there, the orange line is the seabed, and the "
            "colours run from the water around it to its own level. Right: all of its voxels.",
        )
    page.table(sighting_rows(source))
    if rank < _MOST_PICTURED and source.sightings[1:] and source.label not in ("fish", "surface"):
        page.figure(
            source_figures.history_figure(source),
            "Each pass, with its 95% interval. A pass that found nothing gives an upper limit.",
        )
    if isinstance(source, MeasuredPlume) and source.fluid:
        with page.side_by_side():
            page.table(amount_rows(findings, number))
            if source.uncertainty:
                page.table(uncertainty_rows(source), prose=True)
        if source.flow_profile and rank < _MOST_FLOW_PROFILES:
            page.figure(
                source_figures.flow_figure(source),
                "The flow through each level that was heard whole, as a volume at the foot's "
                "pressure. That of a gas which dissolves falls from the flow at its source.",
            )


def _add_list(page: Page, findings: Findings) -> None:
    page.heading("Sources")
    rows = plume_rows(findings, in_full=True)
    page.table(rows[: _MOST_LISTED + 1])
    if len(rows) > _MOST_LISTED + 1:
        page.paragraph("The list goes on in plumes.csv.")
    if len(findings.plumes) > _MOST_PICTURED:
        page.paragraph(
            f"Below, the seeps come first. At most {_MOST_DESCRIBED} sources are described, and "
            f"{_MOST_PICTURED} are pictured."
        )


def findings_page(findings: Findings, picture: bytes) -> bytes:
    """`picture` is that of its main map."""
    page = Page("Situation report")
    page.headline(headline(findings))
    topics = situation(findings)
    if count := len(set(findings.warnings)):
        topics["Warnings"] = f"Read the {counted(count, 'warning').removeprefix('1 ')} below."
    with page.side_by_side():
        page.summary(topics)
        page.figure(picture, _MAP)
    if findings.plumes:
        _add_list(page, findings)
    if findings.rejected:
        page.heading("Rejected in the review")
        page.table(rejected_rows(findings), prose=True)
    page.warnings(findings.warnings)
    main = charts.main_map(findings)
    page.heading("What would have been found")
    page.figure(charts.map_figure(findings, main, least=True), _LEAST)
    others = [n for n in range(len(findings.charts)) if n != main][: _MOST_MAPS - 1]
    if others:
        with page.folded("The other maps"):
            for number in others:
                page.figure(charts.map_figure(findings, number), _MAP)
            if unshown := len(findings.charts) - 1 - len(others):
                page.paragraph(f"Only the GeoTIFFs show the other {counted(unshown, 'map')}.")
    for rank, (number, source) in enumerate(charts.by_importance(findings)[:_MOST_DESCRIBED]):
        _add_source(page, findings, rank, number, source)
    page.heading("How it was searched")
    page.table(search_rows(findings), prose=True)
    for number in sorted([main, *others]):
        page.figure(
            echogram_figure(findings, number),
            "The mean of all beams by range and by depth, short of the seabed and without other "
            "sounders' pings.",
        )
    return page.to_bytes()
