"""The summary of a search, for someone who has one minute."""

import math
from collections.abc import Callable, Iterator, Sequence

from imaging.fans.calibration import SDS_IN_AN_INTERVAL
from imaging.inference.abundance.amounts import MeasuredFindings, MeasuredPlume
from imaging.inference.detection.findings import Findings, MapSummary
from imaging.inference.detection.plumes import FoundPlume
from imaging.report.doubt_words import doubt_of
from imaging.report.source_words import (
    LABELS,
    amount_words,
    bound_words,
    change_sentence,
    depth_words,
    flow_words,
    gas_words,
    has_a_bound,
    is_dated,
    last_weighed,
    may_flow_again,
    place_words,
    span_words,
    still_flows,
    when_words,
)
from imaging.text import counted, listed, named, rounded

SILENT_M2_PER_M = 1e-15
"""A least plume below this is that of simulated water with no noise."""
_MOST_CHANGES = 4
_MOST_MAPS = 2
_MOST_NUMBERS = 6
Numbered = Sequence[tuple[int, FoundPlume]]


def _those(findings: Findings, holds: Callable[[FoundPlume], bool]) -> Numbered:
    return [(number, own) for number, own in enumerate(findings.plumes, 1) if holds(own)]


def _plumes(sources: Numbered) -> str:
    numbers = named((str(number) for number, _ in sources), _MOST_NUMBERS)
    return f"plume{'s' * (len(sources) > 1)} {numbers}"


def _said_of(sources: Numbered, one: str, several: str) -> list[str]:
    if not sources:
        return []
    return [f"{_plumes(sources).capitalize()} {several if sources[1:] else one}."]


def _total_words(findings: MeasuredFindings, seeps: int) -> str:
    flow = findings.totals.flow_l_min
    fluids = {
        own.fluid for own in findings.plumes if isinstance(own, MeasuredPlume) and own.flow_l_min
    }
    words = amount_words(flow, "L/min") if has_a_bound(flow) else flow_words(findings.totals)
    if not words:
        return ", at a rate that is not known"
    fluid = f" of {fluids.pop()}" if has_a_bound(flow) and len(fluids) == 1 else ""
    return f": {words}{fluid}" + " in all" * (seeps > 1)


def _older_figures(findings: Findings) -> list[tuple[int, str]]:
    """Give the seeps whose figures are not of their last pass, and when they are of."""
    return [
        (number, when_words(source, sighting))
        for number, source in _those(findings, still_flows)
        if (sighting := last_weighed(source))
    ]


def headline(findings: Findings) -> str:
    if findings.rejected and not findings.plumes:
        return f"No plume is left in {counted(findings.pings, 'ping')}, after the review."
    if not findings.plumes:
        return f"No plume stands out in {counted(findings.pings, 'ping')}."
    flowing = len(_those(findings, still_flows))
    again = len(_those(findings, lambda own: own.label == "seep" and may_flow_again(own)))
    stopped = len(_those(findings, lambda own: own.label == "seep")) - flowing - again
    if flowing:
        text = f"{counted(flowing, 'seep')} {'is' if flowing == 1 else 'are'} flowing"
        if isinstance(findings, MeasuredFindings):
            text += _total_words(findings, flowing)
            for _, when in _older_figures(findings)[:1]:
                text += f", {'in part ' * (flowing > 1)}as of {when}"
        text += "."
        if any(gas_words(own) for _, own in _those(findings, still_flows)):
            text += " Gas rises with the oil."
    elif again:
        text = "No seep is known to be flowing."
    else:
        text = "No seep is still flowing." if stopped else "No seep was found."
    if again:
        text += f" {counted(again, 'seep')} had stopped, but may be flowing again."
    if stopped:
        text += f" {counted(stopped, 'seep')} {'has' if stopped == 1 else 'have'} stopped."
    unfed = _those(findings, lambda own: not own.fed_by_a_seep)
    if unknown := sum(own.label == "unknown" for _, own in unfed):
        text += f" {counted(unknown, 'plume')} {'is' if unknown == 1 else 'are'} unexplained."
    if not flowing and (layers := len(_those(findings, lambda own: own.label == "layer"))):
        text += f" {counted(layers, 'layer')} {'stands' if layers == 1 else 'stand'} out."
    return text


def _dates(findings: Findings) -> Iterator[str]:
    times = sorted(time for own in findings.maps for time in (own.start_time, own.end_time))
    dated = list(filter(is_dated, times))
    if not dated:
        yield "The pings have no date, as a simulation has none without a start_time."
        return
    yield f"{span_words(dated[0], dated[-1])}."
    if len(dated) < len(times):
        yield "Some have no date, and count as the earliest."


def _holding(number: int, source: FoundPlume) -> Iterator[str]:
    if not isinstance(source, MeasuredPlume) or not source.fluid:
        return
    if not has_a_bound(source.mass_kg):
        yield f"How much {source.fluid} plume {number} holds is not known. See its warning."
    else:
        subject, what = "It" if source.label == "seep" else f"Plume {number}", f" of {source.fluid}"
        if source.label != "seep" and not source.fed_by_a_seep:
            subject, what = f"If it is {source.fluid}, it", ""
        text = f"{subject} holds {amount_words(source.mass_kg, 'kg')}{what}"
        if source.kind == "layer" and has_a_bound(source.concentration_mg_l):
            text += f", with {amount_words(source.concentration_mg_l, 'mg/L')}"
        yield text + f", and carries {flow_words(source)}" * bool(flow_words(source)) + "."
    if gas := gas_words(source):
        yield f"Its gas comes to {gas}."


def _largest_doubt(source: FoundPlume) -> Iterator[str]:
    """Name it, unless something worse has taken a bound."""
    if isinstance(source, MeasuredPlume) and source.mass_kg.low and source.mass_kg.high:
        for name, factor in list(source.uncertainty.items())[:1]:
            if math.isfinite(factor):
                what, advice = doubt_of(name)
                yield f"Its largest doubt is {what}, {_factor_words(factor)} either way. {advice}"


def _factor_words(factor: float) -> str:
    return f"a factor of {rounded(factor, 3 if factor < 2 else 2)}"


def _seeps(findings: Findings) -> Iterator[str]:
    flowing = _those(findings, still_flows)
    fed = _those(findings, lambda own: own.fed_by_a_seep and own.label != "seep")
    total_mass = ""
    if isinstance(findings, MeasuredFindings):
        totals = findings.totals
        if flowing[1:] and flow_words(totals):
            yield f"Together they carry {flow_words(totals)}."
        if len(flowing) + len(fed) > 1 and has_a_bound(totals.mass_kg):
            total_mass = f"In all, the water holds {amount_words(totals.mass_kg, 'kg')} from seeps."
    for number, source in flowing[:1]:
        subject = f"The strongest, plume {number}," if flowing[1:] else f"Plume {number}"
        yield f"{subject} is at {place_words(source, findings)}, {depth_words(source)} m deep."
        if not flowing[1:]:
            yield from _holding(number, source)
        elif gas := gas_words(source):
            yield f"Its gas comes to {gas}."
        yield from _largest_doubt(source)
    yield from _said_of(
        [(number, own) for number, own in flowing if own.opaque],
        "is opaque, so it may hold far more than is heard",
        "are opaque, so they may hold far more than is heard",
    )
    yield from _said_of(
        [(number, own) for number, own in flowing if own.merged],
        "is merged: it may be several vents",
        "are merged: each may be several vents",
    )
    yield from _said_of(
        [(number, own) for number, own in flowing if not own.sightings[-1].found],
        "was not heard on the last pass, which cannot tell whether it has stopped",
        "were not heard on the last pass, which cannot tell whether they have stopped",
    )
    for number, when in _older_figures(findings)[:_MOST_CHANGES]:
        yield f"The figures of plume {number} are of {when}, as no later pass could be compared."
    yield from _said_of(
        [(number, own) for number, own in flowing if own.sightings[-1].shadow_db],
        "may have lain in a shadow on the last pass",
        "may have lain in shadows on the last pass",
    )
    yield from _said_of(fed, "is fed by a seep", "are fed by seeps")
    for number, source in fed[:1]:
        yield from _holding(number, source)
    if total_mass:
        yield total_mass


def _changes(findings: Findings) -> Iterator[str]:
    changed = _those(findings, lambda own: own.changed and own.label not in ("fish", "surface"))
    changed = sorted(changed, key=lambda item: item[1].label != "seep")
    for number, source in changed[:_MOST_CHANGES]:
        yield change_sentence(number, source, findings)
    yield from _said_of(changed[_MOST_CHANGES:], "changed too", "changed too")
    yield from _said_of(
        [item for item in changed if may_flow_again(item[1])],
        "may be flowing again: a later pass had an echo over its place",
        "may be flowing again: a later pass had echoes over their places",
    )
    seeps = _those(findings, lambda own: own.label == "seep" and not own.changed)
    compared = [item for item in seeps if sum(own.conclusive for own in item[1].sightings) > 1]
    alone = [item for item in seeps if sum(own.conclusive for own in item[1].sightings) < 2]
    yield from _said_of(compared, "showed no change", "showed no change")
    if alone and not (compared or changed):
        yield "No seep was heard well on two passes, so a change could not be told."
    else:
        cannot = "not heard well on two passes, so a change could not be told"
        yield from _said_of(alone, f"was {cannot}", f"were {cannot}")


def _set_aside(findings: Findings) -> Iterator[str]:
    aside = _those(findings, lambda own: own.label != "seep" and not own.fed_by_a_seep)
    kinds = [
        f"{counted(len(alike), *words[1:])} ({_plumes(alike)})"
        for label, words in LABELS.items()
        if (alike := [item for item in aside if item[1].label == label])
    ]
    if findings.single_echoes:
        kinds.append(counted(findings.single_echoes, "single echo", "single echoes"))
    if kinds:
        yield f"{listed(kinds)}."
    doubtful = [item for item in aside if item[1].label == "unknown"]
    for number, source in doubtful[:1]:
        yield f"Plume {number} is at {place_words(source, findings)}, {depth_words(source)} m deep."
        yield from _holding(number, source)
        yield from ["It is opaque, so it may hold far more than is heard."] * source.opaque
    layers = [item for item in aside if item[1].label == "layer"]
    for number, source in layers[:1]:
        yield f"Plume {number} lies {depth_words(source)} m deep."
        yield from _holding(number, source)


def area_words(area_m2: float) -> str:
    return f"{rounded(area_m2 / 1e6)} km²" if area_m2 >= 1e6 else f"{rounded(area_m2)} m²"


def least_words(summary: MapSummary) -> tuple[str, str] | None:
    """Give the least plume that would be found in half of the searched area, and in 95% of it."""
    usual, worst = summary.least_plume_m2_per_m, summary.worst_least_plume_m2_per_m
    if usual is None or worst is None:
        return None
    flows = summary.least_flow_l_min, summary.worst_least_flow_l_min
    usual_words, worst_words = (
        "any size"
        if least < SILENT_M2_PER_M
        else (f"{bound_words(flow)} L/min" if flow else f"{bound_words(least)} m² per m of height")
        for least, flow in zip((usual, worst), flows, strict=True)
    )
    return usual_words, worst_words


def _covered(summary: MapSummary) -> Iterator[str]:
    passes = f"{counted(summary.passes, 'pass', 'passes')} at {summary.frequency_hz / 1e3:.4g} kHz"
    if (least := least_words(summary)) is None:
        yield f"{passes} heard too little water to rule out a plume anywhere."
        return
    gaps = f"{area_words(summary.gaps_m2)} of gaps" if summary.gaps_m2 else "no gaps"
    yield f"{passes} searched {area_words(summary.searched_m2)}, with {gaps}."
    if least[0] == least[1]:
        yield f"A plume of {least[0]} would have been found in 95% of that."
    else:
        yield (
            f"A plume of {least[0]} would have been found in half of that, and one of {least[1]} "
            "in 95%."
        )


def _coverage(findings: Findings) -> Iterator[str]:
    widest = sorted(findings.maps, key=lambda own: -own.searched_m2)
    told = widest if len(widest) <= _MOST_MAPS else widest[:1]
    for summary in told:
        yield from [f"Map {findings.maps.index(summary) + 1}:"] * (len(widest) > 1)
        yield from _covered(summary)
    if others := len(widest) - len(told):
        yield f"The page lists {counted(others, 'other map')}, of other frequencies or places."


def _calibration(findings: Findings) -> Iterator[str]:
    yield from (f"Sv is calibrated {own.words}." for own in findings.calibrations)
    if findings.calibration_sd_db:
        factor = 10 ** (SDS_IN_AN_INTERVAL * findings.calibration_sd_db / 10)
        yield (
            "A cross-section's interval is of the echo alone. The calibration's error adds "
            f"{_factor_words(factor)} either way"
            + " to the strongest's" * (len(findings.plumes) > 1)
            + ", which the amounts' intervals include" * isinstance(findings, MeasuredFindings)
            + "."
        )
    if not findings.calibrated:
        yield (
            "Some of the pings are uncalibrated, so their levels and amounts are only relative."
            if findings.calibrations
            else "The sonar is uncalibrated, so levels and amounts are only relative."
        )


def _review(findings: Findings) -> Iterator[str]:
    if not (findings.rejected or any(own.review for own in findings.plumes)):
        return
    accepted = _those(findings, lambda own: bool(own.review and own.review.verdict == "accepted"))
    yield from _said_of(accepted, "is accepted", "are accepted")
    if count := len(findings.rejected):
        yield f"{counted(count, 'source is', 'sources are')} rejected, and left out."
    unjudged = [item for item in enumerate(findings.plumes, 1) if item[0] not in dict(accepted)]
    yield from _said_of(unjudged, "has no verdict", "have no verdict")


def _truth(findings: Findings) -> Iterator[str]:
    if findings.missed:
        names = ", ".join(own.name for own in findings.missed)
        yield f"Of the simulation's, it did not find {names}."


def situation(findings: Findings) -> dict[str, str]:
    """Give a paragraph on each topic of which there is something to say."""
    topics = {
        "When": _dates,
        "Seeps": _seeps,
        "Changes": _changes,
        "Set aside": _set_aside,
        "Coverage": _coverage,
        "Levels": _calibration,
        "Review": _review,
        "Truth": _truth,
    }
    said = {topic: " ".join(sentences(findings)) for topic, sentences in topics.items()}
    return {topic: text for topic, text in said.items() if text}
