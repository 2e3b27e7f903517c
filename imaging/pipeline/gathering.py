"""Gather what a search's passes found into its sources."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from imaging.backend.base import Array
from imaging.errors import InputError, warn
from imaging.evaluation.plume_truth import TrueThing, beside_things, things_in
from imaging.fans.datasets import true_scenario
from imaging.inference.abundance.cast_shadows import CastShadows, warn_of_shadows
from imaging.inference.abundance.opacity import lost_by_gas_m2, with_opacity
from imaging.inference.abundance.profiles import profile_of
from imaging.inference.detection.areas import Area
from imaging.inference.detection.detections import detections_of
from imaging.inference.detection.findings import Chart, Findings, summary_of
from imaging.inference.detection.painting import erase_layers, paint
from imaging.inference.detection.plumes import FoundPlume, PlumeTruth, every_detection
from imaging.inference.detection.short_lines import opened_if_lasting
from imaging.inference.detection.stack_search import side_lobe_warnings
from imaging.inference.detection.vents import warn_of_merged
from imaging.inference.review.applying import (
    ReviewedGroup,
    reviewed,
    warn_of_double_counts,
    with_successors,
)
from imaging.inference.review.reshaping import Reshaper
from imaging.inference.review.verdicts import Verdict
from imaging.inference.sources.absences import with_echoes_in_place
from imaging.inference.sources.changes import with_changes
from imaging.inference.sources.comparing import alike_in_level
from imaging.inference.sources.labels import labelled
from imaging.inference.sources.linking import grouped, linked, sources_of
from imaging.inference.sources.pooling import best_of
from imaging.inference.sources.tracks import in_one_band, key_of
from imaging.io.inputs.fields import supplied_fields
from imaging.text import counted

_LEAST_SHADOW = 0.05  # of the sound along a ray, from which it is worth tracing


def _warn_of_relief(chart: Chart, places_m: Sequence[Array]) -> None:
    if not places_m:
        return
    latitude, longitude = chart.area.on_the_earth_deg(places_m[0])
    place = "" if latitude is None else f" at {latitude:.5f}°, {longitude:.5f}°,"
    warn(
        "Steep relief ahead of the fan or astern, such as a wreck's end, may explain "
        f"{counted(len(places_m), 'echo', 'echoes')} beside it, which the search leaves out. The "
        f"first is{place} {places_m[0][2]:.0f} m deep. A faint plume there would be missed or cut "
        "short; a line on another heading would tell."
    )


def _warn_of_short_lines(plumes: Sequence[FoundPlume]) -> None:
    numbers = [
        number
        for number, plume in enumerate(plumes, 1)
        if plume.cross_section_m2.high is None
        and not plume.opaque
        and not any(own.found and own.shadow_db for own in plume.sightings)
    ]
    if numbers:
        others = f", like {counted(len(numbers) - 1, 'other')}," * (len(numbers) > 1)
        warn(
            f"Plume {numbers[0]}{others} is in most of the pings from which its background is "
            "learned, so that may hold part of it. Its size has only a lower bound. A longer line, "
            "or one across it, would tell."
        )


def _warn_of_unlike_levels(plumes: Sequence[FoundPlume], charts: Sequence[Chart]) -> None:
    numbers = [
        number
        for number, plume in enumerate(plumes, 1)
        if any(
            in_one_band(own.frequency_hz, plume.frequency_hz)
            and not alike_in_level(own, plume, charts)
            for sighting in plume.sightings
            for own in sighting.detections
        )
    ]
    if numbers:
        others = f", like {counted(len(numbers) - 1, 'other')}," * (len(numbers) > 1)
        warn(
            f"The passes over plume {numbers[0]}{others} are of unlike calibration, so their "
            "levels are neither averaged nor compared, and only a start or a stop can be told. "
            "Calibrate them all in the same way."
        )


def _with_truths(
    area: Area, rows: Array, plumes: list[FoundPlume], known: dict[int, list[TrueThing]]
) -> tuple[list[FoundPlume], list[PlumeTruth]]:
    """Set a simulation's truth beside one pass's detections, and give what it missed.

    `known` keeps what each line's simulation had in the water.
    """
    line = area.line_of(int(rows[0]))[0]
    scenario = true_scenario(line.provenance)
    if scenario and scenario.platform and scenario.platform.origin_deg == area.origin_deg:
        try:
            if line.order not in known:
                known[line.order] = things_in(scenario, supplied_fields(scenario))
            return beside_things(plumes, scenario, known[line.order])
        except InputError as error:  # the store may have moved to another machine
            warn(f"{error} The truth is left out.")
    return plumes, []


def _shadow_db(plume: FoundPlume, chart: Chart) -> Array | float:
    """Take it for gas, as oil is seldom loud enough to matter. What is opaque stays a bound."""
    lost_m2 = lost_by_gas_m2(plume.frequency_hz)
    most = 2 * lost_m2 * plume.body.excess_sv.max() * (plume.bottom_m - plume.top_m)
    if plume.opaque or plume.kind == "layer" or most < _LEAST_SHADOW:
        return 0.0
    return np.asarray(10 * np.log10(profile_of(plume, chart).extinction_factors(np.array(lost_m2))))


def _paint_sources(
    charts: Sequence[Chart], sources: Sequence[FoundPlume], rejected: Sequence[FoundPlume]
) -> None:
    """Each map shows a source as it last was, so one that has stopped is on none."""
    layers = [own for source in rejected for own in every_detection(source) if own.kind == "layer"]
    for number in {own.body.map_number for own in layers}:
        erase_layers(charts[number], [own for own in layers if own.body.map_number == number])
    for source in sources:
        by_map: dict[int, list[FoundPlume]] = {}
        for sighting in source.sightings:
            if sighting.current or not source.changed:
                for own in sighting.detections:
                    by_map.setdefault(own.body.map_number, []).append(own)
        for number, found in by_map.items():
            paint(charts[number], best_of(found, charts))


@dataclass(eq=False)
class _Gatherer:
    charts: Sequence[Chart]
    known: dict[int, list[TrueThing]] = field(default_factory=dict)

    def completed(
        self, detections: list[FoundPlume], number: int, pass_number: int
    ) -> tuple[list[FoundPlume], list[PlumeTruth]]:
        """Give one pass's detections their bounds and their truths, and say what it missed."""
        chart = self.charts[number]
        opened = opened_if_lasting(chart.area, detections)
        own, lacking = _with_truths(chart.area, chart.passes[pass_number].rows, opened, self.known)
        return with_opacity(own, chart), lacking

    def _described(
        self, sources: Sequence[FoundPlume], detections: Sequence[FoundPlume]
    ) -> list[FoundPlume]:
        """A rejected echo still hides and shades others, so `detections` has them all."""
        shadows = CastShadows(detections, self.charts)
        sources = with_echoes_in_place(sources, detections, self.charts)
        sources = shadows.over_detections(labelled(shadows.over_absences(sources), self.charts))
        sources = [with_changes(own, self.charts, _shadow_db) for own in with_successors(sources)]
        return sorted(sources, key=lambda plume: -(plume.cross_section_m2.value or 0))

    def sources(
        self, detections: Sequence[FoundPlume], verdicts: Sequence[Verdict]
    ) -> tuple[list[FoundPlume], list[FoundPlume]]:
        """Give those that stand, and those that the review has rejected."""
        if not verdicts:
            return self._described(linked(detections, self.charts), detections), []
        reshaper = Reshaper(self.charts, lambda own: self.completed([own], *key_of(own))[0][0])
        groups = grouped(detections, self.charts)
        kept, struck = reviewed(groups, verdicts, reshaper)
        every = [own for group in kept + struck for own in group.detections]

        def described(groups: Sequence[ReviewedGroup]) -> list[FoundPlume]:
            found = sources_of([own.detections for own in groups], self.charts)
            pairs = zip(found, groups, strict=True)
            marked = [replace(source, review=group.review) for source, group in pairs]
            return self._described(marked, every) if marked else []

        return described(kept), described(struck)


def findings_of(
    charts: Sequence[Chart], false_alarm: float, left_out: int, verdicts: Sequence[Verdict] = ()
) -> Findings:
    detections = list[FoundPlume]()
    missed = list[PlumeTruth]()
    gatherer = _Gatherer(charts)
    singles = 0
    for number, chart in enumerate(charts):
        relief_m = list[Array]()
        before = len(detections)
        for pass_number, own_pass in enumerate(chart.passes):
            own_pass.allow_for_glare(chart.area)
            own, count, places_m = detections_of(chart, number, pass_number)
            own, lacking = gatherer.completed(own, number, pass_number)
            detections += own
            missed += lacking
            singles += count
            relief_m += places_m
        _warn_of_relief(chart, relief_m)
        lines = (line for line in chart.area.lines if detections[before:] and line.stack is None)
        of_lines = [text for line in lines for text in line.response.side_lobe_warnings]
        for text in dict.fromkeys([*of_lines, *side_lobe_warnings(chart.area.lines)]):
            warn(text)
    sources, rejected = gatherer.sources(detections, verdicts)
    _paint_sources(charts, sources, rejected)
    _warn_of_short_lines(sources)
    warn_of_shadows(sources)
    warn_of_merged(sources)
    warn_of_double_counts(sources)
    _warn_of_unlike_levels(sources, charts)
    # What one pass or frequency missed and another found is not missed.
    names = {plume.truth.name for plume in detections if plume.truth}
    summaries = tuple(map(summary_of, charts))
    return Findings(
        tuple(sources),
        tuple({truth.name: truth for truth in missed if truth.name not in names}.values()),
        summaries,
        sum(len(chart.area.places_m) for chart in charts),
        left_out,
        singles,
        false_alarm,
        all(line.response.calibrated for chart in charts for line in chart.area.lines),
        (),
        {},
        tuple(charts),
        start_time=min(own.start_time for own in summaries),
        end_time=max(own.end_time for own in summaries),
        rejected=tuple(rejected),
    )
