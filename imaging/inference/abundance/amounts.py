"""Turn the plumes that a search found into kilograms, mg/L and litres a minute."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from imaging.blas import one_blas_thread
from imaging.fans.bands import bands_of
from imaging.inference.abundance.capacity import within_its_volume
from imaging.inference.abundance.doubts import FLOWS, GAS_FLOWS, MASSES, Doubt, doubted
from imaging.inference.abundance.flows import FlowAt
from imaging.inference.abundance.pooling import SourceAmounts, own_error
from imaging.inference.abundance.substances import Rise, Substance
from imaging.inference.abundance.sums import summed
from imaging.inference.abundance.trapped_sizes import as_trapped
from imaging.inference.abundance.weighing import assumption_warnings
from imaging.inference.detection.findings import Findings, MapSummary
from imaging.inference.detection.plumes import FoundPlume, Sighting
from imaging.inference.results import NOT_IN_JSON, UNKNOWN, Quantity, Result

_MOST_PLUMES = 50
WITHOUT_AMOUNTS = "fish", "surface"


@dataclass(frozen=True)
class MeasuredPlume(FoundPlume):
    """A plume with its amounts. `uncertainty` has the factor that each unknown alone gives."""

    fluid: str | None = None
    mass_kg: Quantity = UNKNOWN
    concentration_mg_l: Quantity = UNKNOWN
    d50_m: Quantity = UNKNOWN
    flow_l_min: Quantity | None = None
    flow_profile: tuple[FlowAt, ...] = ()
    frequencies_hz: tuple[float, ...] = ()
    uncertainty: Mapping[str, float] = field(default_factory=dict)
    flow_bbl_day: Quantity | None = None
    """The flow of an oil, dead and at 1 atm and 15 °C."""
    flow_sm3_day: Quantity | None = None
    """The flow of a gas, at 1 atm and 15 °C."""
    gas_flow_l_min: Quantity | None = None
    """This and the next two are of the gas in a plume that was named oil."""
    gas_flow_sm3_day: Quantity | None = None
    gas_mass_kg: Quantity | None = None
    rise: Rise | None = field(default=None, metadata=NOT_IN_JSON)
    """How it is taken to rise, for the flow's value."""
    rise_chances: Mapping[Rise, float] = field(default_factory=dict, metadata=NOT_IN_JSON)


@dataclass(frozen=True)
class MeasuredSighting(Sighting):
    """A sighting with the amounts that it alone gives."""

    opaque: bool = False
    mass_kg: Quantity = UNKNOWN
    concentration_mg_l: Quantity = UNKNOWN
    flow_l_min: Quantity | None = None
    flow_bbl_day: Quantity | None = None
    flow_sm3_day: Quantity | None = None
    gas_flow_l_min: Quantity | None = None
    gas_flow_sm3_day: Quantity | None = None
    gas_mass_kg: Quantity | None = None


@dataclass(frozen=True)
class SeepTotals(Result):
    """The sums over the seeps that still flow, and for the mass also the layers that they feed.

    Litres of unlike fluids are not added, so then `flow_l_min` has no value.
    """

    seeps: int = 0
    flow_l_min: Quantity = UNKNOWN
    mass_kg: Quantity = UNKNOWN
    flow_bbl_day: Quantity | None = None
    flow_sm3_day: Quantity | None = None


@dataclass(frozen=True)
class MeasuredFindings(Findings):
    totals: SeepTotals = field(default_factory=SeepTotals)


def _general_warnings(
    findings: Findings, named: Substance | None, sources: Sequence[MeasuredPlume]
) -> Iterator[str]:
    if not findings.calibrated and sources:
        yield (
            "Some of the pings are uncalibrated, and no amount that rests on their maps alone "
            "counts as resolved."
            if findings.calibrations
            else "The sonar is uncalibrated, so no amount is known better than its levels are, and "
            "none counts as resolved. Give --calibration or --calibration-db; `plumesonar "
            "calibrate` finds the offsets."
        )
    unstated = [
        line.medium.water
        for chart in findings.charts
        for line in chart.area.lines
        if not line.medium.water_stated
    ]
    if unstated and sources:
        yield (
            f"A recording does not state its water, so {unstated[0].temperature_c:g} °C and "
            f"{unstated[0].salinity_psu:g} psu stand in, for the fluid's density, sound speed and "
            "rise. Give a cast with temperature and salinity, with --ctd."
        )
    if (
        named
        and not (named.d50_m or named.d50_range_m)
        and any(len(source.frequencies_hz) == 1 for source in sources)
    ):
        low_mm, high_mm = (1e3 * size for size in named.size_bounds_m)
        yield (
            f"One frequency does not tell the size, so d50 is taken to lie between {low_mm:g} and "
            f"{high_mm:g} mm. Give --d50-m or --d50-range-m, or add another frequency."
        )
    if len(sources) > _MOST_PLUMES:
        yield f"Only the strongest {_MOST_PLUMES} plumes get amounts."


def _own_fields(of: object, kind: type) -> dict[str, Any]:
    return {item.name: getattr(of, item.name) for item in fields(kind)}


def _as_labelled(
    amounts: Mapping[str, Any], source: FoundPlume, stated: bool, lone: bool
) -> dict[str, Any]:
    """Only a seep has a flow. What no seep feeds may be something else, unless it is `stated`."""
    amounts = within_its_volume(amounts, source)
    if source.label == "seep":
        return dict(amounts)
    flows = *FLOWS, *GAS_FLOWS, "flow_profile"
    kept = {name: own for name, own in amounts.items() if name not in flows}
    if stated or source.fed_by_a_seep:
        heard_in_part = Doubt("", MASSES, low_holds=True, high_holds=True)
        return doubted(kept, [heard_in_part] * (source.kind == "layer"))
    may_be_no_fluid = source.label == "layer" or bool(source.like_life)
    if lone and not may_be_no_fluid:
        return kept
    # Beside a seep it may be a piece of that, whose sizes a current has sorted.
    return doubted(kept, [Doubt("", low_holds=not may_be_no_fluid, high_holds=True)])


def _doubt_of_its_label(source: FoundPlume, fluid: str) -> Iterator[str]:
    if source.label == "seep" or source.fed_by_a_seep:
        return
    if source.label == "layer":
        yield (
            f"is a layer that no seep feeds, so it may be plankton and hold no {fluid} at all. It "
            "stays out of the totals. A sample would tell."
        )
    elif source.like_life:
        yield (
            f"may be fish and hold no {fluid} at all, as {source.like_life}. It gets no flow, and "
            "stays out of the totals."
        )
    else:
        yield (
            f"is not known to come from a seep, so its mass rests on your word that it is {fluid}. "
            "It gets no flow, and stays out of the totals."
        )


def _measured(
    source: FoundPlume, amounts: SourceAmounts | None, stated: bool, lone: bool
) -> tuple[MeasuredPlume, list[str]]:
    each = amounts.of_sightings if amounts else [{}] * len(source.sightings)
    names = {item.name for item in fields(MeasuredSighting)}
    sightings = tuple(
        MeasuredSighting(
            **_own_fields(sighting, Sighting)
            | dict[str, Any](opaque=any(detection.opaque for detection in sighting.detections))
            | {k: v for k, v in _as_labelled(own, source, stated, lone).items() if k in names}
        )
        for sighting, own in zip(source.sightings, each, strict=True)
    )
    found = [own for own in sightings if own.found]
    found = [own for own in found if own.current] or found[-1:]
    heard_hz = np.unique([own.frequency_hz for one in found for own in one.detections])
    plume = MeasuredPlume(
        **_own_fields(source, FoundPlume)
        | _as_labelled(amounts.of_source if amounts else {}, source, stated, lone)
        | dict[str, Any](sightings=sightings),
        frequencies_hz=tuple(sorted(float(heard_hz[band[0]]) for band in bands_of(heard_hz))),
    )
    if not (amounts and plume.fluid):
        return plume, []
    doubts = () if stated else _doubt_of_its_label(source, plume.fluid)
    in_part = "runs out of the swath, so its mass is only that of the part that was heard."
    return plume, [*doubts, *[in_part] * (source.kind == "layer"), *amounts.warnings()]


def _missed(
    plumes: Sequence[MeasuredPlume], maps: Sequence[MapSummary]
) -> tuple[Quantity, Quantity]:
    """Give the flow and the mass where no seep flows: none, but for what could have been missed."""

    def most(amount: Quantity | None) -> float:
        return math.inf if amount is None or amount.high is None else amount.high

    stopped = [own for own in plumes if own.label == "seep"]
    flow = max((own.worst_least_flow_l_min or math.inf for own in maps), default=math.inf)
    # Only a known seep tells how much a flow keeps in the water.
    per_flow = [most(own.mass_kg) / (most(own.flow_l_min) or math.nan) for own in stopped]
    mass = flow * max(per_flow, default=math.inf) + sum(most(own.mass_kg) for own in stopped)
    flow += sum(most(own.flow_l_min) for own in stopped)
    # What is unexplained, and may still be there, may be a seep of any flow.
    if any(own.label == "unknown" and not own.fed_by_a_seep and _is_there(own) for own in plumes):
        flow = mass = math.inf
    highs = [own if math.isfinite(own) else None for own in (flow, mass)]
    return Quantity(0.0, 0.0, highs[0], False), Quantity(0.0, 0.0, highs[1], False)


def _is_there(source: FoundPlume) -> bool:
    return next(own.found for own in reversed(source.sightings) if own.found or own.conclusive)


def totals_of(plumes: Sequence[MeasuredPlume], maps: Sequence[MapSummary] = ()) -> SeepTotals:
    """A seep that could not be weighed leaves them without an upper bound."""
    present = [own for own in plumes if any(one.found and one.current for one in own.sightings)]
    seeps = [own for own in present if own.label == "seep"]
    fed = [own for own in present if own.fed_by_a_seep and own.label in ("layer", "unknown")]

    def total(name: str, parts: Sequence[MeasuredPlume]) -> Quantity:
        amounts = [getattr(own, name) or UNKNOWN for own in parts]
        return summed(amounts, [own_error(own.uncertainty, own.fluid) for own in parts])

    def standard(name: str) -> Quantity | None:
        parts = [own for own in seeps if getattr(own, name)]
        return total(name, parts + [own for own in seeps if not own.flow_l_min]) if parts else None

    if not seeps:
        flow, mass = _missed(plumes, maps)
        return SeepTotals(0, flow, total("mass_kg", fed) if fed else mass)
    # Branches that a current has parted from one vent are one seep.
    vents = {
        n if body.fork is None else (body.map_number, body.pass_number, body.fork)
        for n, body in enumerate(own.body for own in seeps)
    }
    mass_kg = total("mass_kg", seeps + fed)
    if any(own.cut_off or own.cross_section_m2.high is None for own in fed):
        mass_kg = replace(mass_kg, high=None, resolved=False)  # a layer's is of the heard part
    one_fluid = len({own.fluid for own in seeps if own.fluid}) < 2
    return SeepTotals(
        len(vents),
        total("flow_l_min", seeps) if one_fluid else UNKNOWN,
        mass_kg,
        standard("flow_bbl_day"),
        standard("flow_sm3_day"),
    )


def named_for(source: FoundPlume, named: Substance | None) -> Substance | None:
    """A review's fluid goes first. Of what is stated for another, only the lift holds for it."""
    if source.review is None or (fluid := source.review.fluid) is None:
        return named
    if named is None or named.fluid != fluid:
        named = Substance(fluid, upwelling=named.upwelling if named else None)
    if sizes_m := source.review.d50_range_m:
        return replace(named, d50_m=None, d50_range_m=sizes_m)
    return named


@one_blas_thread
def with_amounts(
    findings: Findings,
    named: Substance | None,
    calibration_sd_db: float | None,
    substance_of: Callable[[FoundPlume], Substance | None] = lambda _: None,
) -> MeasuredFindings:
    """A plume is what `substance_of` states, or else what is `named`, or it gets no amounts."""
    plumes = []
    wanted = list[MeasuredPlume]()
    texts = []
    assumed = dict[str, None]()
    lone = not any(own.label == "seep" for own in findings.plumes)
    for number, source in enumerate(findings.plumes, 1):
        is_wanted = source.label not in WITHOUT_AMOUNTS
        stated = substance_of(source)
        amounts = None
        own_named = named_for(source, named)
        if is_wanted and len(wanted) < _MOST_PLUMES and (substance := stated or own_named):
            is_named = named is not None or stated is None
            own = as_trapped(substance, source, findings) if is_named else substance
            if own_named is not named and not (substance.d50_m or substance.d50_range_m):
                texts.append(
                    f"Plume {number} is {substance.fluid} by the review, which does not state its "
                    "sizes, so they may be any. Give it a range of d50 there."
                )
            amounts = SourceAmounts(source, findings, own, calibration_sd_db)
            assumed |= dict.fromkeys(() if stated else assumption_warnings(substance))
        plume, said = _measured(source, amounts, stated is not None, lone)
        plumes.append(plume)
        wanted += [plume] * is_wanted
        texts += [f"Plume {number} {text}" for text in said]
    warnings = *findings.warnings, *_general_warnings(findings, named, wanted), *assumed, *texts
    measured = MeasuredFindings(
        **_own_fields(findings, Findings), totals=totals_of(plumes, findings.maps)
    )
    return replace(measured, plumes=tuple(plumes), warnings=warnings)
