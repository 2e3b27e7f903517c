"""Weigh a simulation's plumes as what they are, or say where they were taken for something else."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

from imaging.evaluation.known_doubts import with_known_doubts
from imaging.evaluation.plume_parts import PlumePart
from imaging.fans.datasets import true_scenario
from imaging.fans.lines import Line
from imaging.inference.abundance.amounts import (
    WITHOUT_AMOUNTS,
    MeasuredPlume,
    named_for,
    totals_of,
    with_amounts,
)
from imaging.inference.abundance.pooling import AMOUNTS
from imaging.inference.abundance.substances import Substance
from imaging.inference.detection.findings import Findings
from imaging.inference.detection.plumes import FoundPlume
from imaging.scenario.model import Scenario
from imaging.scenario.plumes import SMALLEST_M, Plume

_SORTING = 2.0  # by which the sizes in a stretch of a trail may differ from those of the whole


def state_their_plumes(lines: Sequence[Line]) -> bool:
    """Whether all are simulated passes. Some may have no plume, as after a leak is capped."""
    scenarios = [true_scenario(line.provenance) for line in lines]
    passes = all(own and own.platform for own in scenarios)
    return passes and any(own and own.plumes for own in scenarios)


def _rise_of(table: Plume, fluid: str) -> dict[str, object]:
    """Give what a table says of how that fluid of its rises. Unsaid, a surface stays unknown."""
    if fluid == "oil":
        return {
            "upwelling": table.lifts_water,
            "gas_oil_ratio": table.gas_oil_ratio or 0.0,
            "gas_d50_m": table.gas_d50_m if table.gas_oil_ratio else None,
        }
    return {
        "dissolves": bool(table.dissolves),
        "surface": table.surface or ("dirty" if table.dissolves else None),
        "upwelling": table.lifts_water,
    }


def _unstated(named: Substance, rise: dict[str, object]) -> dict[str, object]:
    if named.gas_oil_ratio == 0:
        rise = rise | {"gas_d50_m": None}
    if named.gas_d50_m and not rise.get("gas_oil_ratio"):  # the user's word goes first
        rise = rise | {"gas_oil_ratio": None}
    return {name: value for name, value in rise.items() if getattr(named, name) is None}


def passed_on(lines: Sequence[Line], named: Substance) -> list[str]:
    """Name the keys of any simulation that stand in for what was not stated of its fluid."""
    scenarios = filter(None, (true_scenario(line.provenance) for line in lines))
    names = (
        name
        for scenario in scenarios
        for table in scenario.plumes
        if named.fluid == table.fluid or (named.fluid == "methane" and table.gas_oil_ratio)
        for name, value in _unstated(named, _rise_of(table, named.fluid)).items()
        if value
    )
    return list(dict.fromkeys(names))


def _scenario_of(findings: Findings, plume: FoundPlume) -> Scenario | None:
    area = findings.charts[plume.body.map_number].area
    return true_scenario(area.line_of(plume.body.row)[0].provenance)


def _part_of(findings: Findings, plume: FoundPlume) -> PlumePart | None:
    scenario = _scenario_of(findings, plume)
    return PlumePart.of(scenario, plume.truth.key) if scenario and plume.truth else None


def true_concentration_is_by_mass(findings: Findings, plume: FoundPlume) -> bool:
    """Whether it is a mean over the mass at every scale, and not one that the scenario states."""
    if not (plume.truth and plume.truth.concentration_mg_l):
        return False
    part = _part_of(findings, plume)
    return part is not None and part.table.concentration_mg_l is None


def _named_beside(
    part: PlumePart | None, plume: FoundPlume, named: Substance | None
) -> Substance | None:
    """A review that only confirms a simulation's fluid leaves it the rest that it states."""
    own = named_for(plume, named)
    confirms = own and part and own.fluid == part.keys.fluid and not own.d50_range_m
    return None if named is None and confirms else own


def _as_simulated(
    findings: Findings, named: Substance | None, plume: FoundPlume
) -> Substance | None:
    if (part := _part_of(findings, plume)) is None or plume.truth is None:
        return None
    keys = part.keys
    named = _named_beside(part, plume, named)
    rise = _rise_of(part.table, keys.fluid) | ({"upwelling": False} if part.is_trail else {})
    if named:
        same = named.fluid == keys.fluid
        return replace(named, **_unstated(named, rise)) if same else None  # type: ignore[arg-type]
    d50_m = plume.truth.d50_m
    lognormal = keys.sizes == "lognormal" and keys.d50_m is not None and not part.is_trail
    bounds_m = None
    if part.is_trail and d50_m and SMALLEST_M * _SORTING < d50_m < 0.02 / _SORTING:
        bounds_m = d50_m / _SORTING, d50_m * _SORTING
    return Substance(
        keys.fluid,
        keys.api_gravity,
        d50_m,
        (keys.size_log_sd or 0) if lognormal else None,
        bounds_m,
        keys.fluid_density_kg_m3,
        keys.fluid_sound_speed_m_s,
        **rise,  # type: ignore[arg-type]
    )


def _mistaken(part: PlumePart | None, named: Substance | None) -> Iterator[str]:
    if not (part or named):
        yield "is not known to be one of the simulation's [[plumes]], so its amounts need --fluid."
    elif part and named and part.keys.fluid != named.fluid:
        yield (
            f"is the simulation's '{part.name}', of {part.keys.fluid}, but was taken for "
            f"{named.fluid}. Without --fluid, each plume is taken for what it is."
        )


def _doubted(
    plume: MeasuredPlume, scenario: Scenario | None, named: Substance | None
) -> tuple[MeasuredPlume, list[str]]:
    """What the simulation knows to be wrong is so for each sighting too."""
    sightings = []
    for sighting in plume.sightings:
        amounts = {name: getattr(sighting, name) for name in AMOUNTS}
        if sighting.found:
            alone = replace(plume, **amounts, truth=sighting.detections[0].truth or plume.truth)
            alone = cast(MeasuredPlume, with_known_doubts(alone, scenario, named)[0])
            amounts = {name: getattr(alone, name) for name in AMOUNTS}
        sightings.append(replace(sighting, **amounts))
    doubted, doubts = with_known_doubts(plume, scenario, named)
    return replace(cast(MeasuredPlume, doubted), sightings=tuple(sightings)), doubts


def with_stated_amounts(
    findings: Findings, named: Substance | None = None, calibration_sd_db: float | None = None
) -> Findings:
    """What a scenario says, and `named` does not, is passed on as if the user had stated it."""
    substance_of = partial(_as_simulated, findings, named)
    weighed = with_amounts(findings, named, calibration_sd_db, substance_of)
    plumes = []
    said = list(weighed.warnings)
    for number, plume in enumerate(weighed.plumes, 1):
        part = _part_of(findings, plume)
        own = _named_beside(part, plume, named)
        doubted, doubts = _doubted(cast(MeasuredPlume, plume), _scenario_of(findings, plume), own)
        plumes.append(doubted)
        mistaken = _mistaken(part, own)
        texts = *(() if plume.label in WITHOUT_AMOUNTS else mistaken), *doubts
        said += [f"Plume {number} {text}" for text in texts]
    return replace(
        weighed, plumes=tuple(plumes), warnings=tuple(said), totals=totals_of(plumes, findings.maps)
    )
