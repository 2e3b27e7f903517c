"""The sonar equation for a scenario: what each plume reads, and whether it would be detected."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array
from imaging.inference.design.hearing import Hearing
from imaging.inference.design.margins import margins, seen_share
from imaging.inference.design.sketches import LEVELS, Sketch, sketches_of
from imaging.inference.results import NOT_IN_JSON, Result
from imaging.scenario.model import Scenario
from imaging.scene.puffs import Elements

MOST_RANGE_M = 12_000.0
_RANGES_M = np.geomspace(1, MOST_RANGE_M, 40)
_OFFSETS = (np.arange(40) + 0.5) / 20 - 1
_LEAST_MARGIN = 1e-15


@dataclass(frozen=True)
class Curves:
    """Margins, as ratios: for the body at other ranges, and at other distances from the track."""

    range_m: Array
    by_range: Array
    across_m: Array
    by_offset: Array
    terms_db: dict[str, Array]
    """The plume's Sv, and each part of its background, at each of `range_m`."""


@dataclass(frozen=True)
class PlumeBudget(Result):
    """What a sonar makes of one plume, cloud or region. Levels are Sv in dB re 1/m.

    `sv_db` is what the body adds to the image, after its own extinction and the beam's blur.
    `margin_db` is how far it lies above the level at which it is detected in half of all runs.
    """

    name: str
    sv_db: float | None
    snr_db: float | None
    detection_probability: float
    detection_range_m: float
    least_concentration_mg_l: float | None
    least_flow_l_min: float | None
    concentration_mg_l: float | None
    flow_l_min: float | None
    margin_db: float | None
    range_m: float
    noise_db: float | None
    water_db: float | None
    side_lobes_db: float | None
    limited_by: str
    swath_m: float
    area_km2_h: float | None
    curves: Callable[[], Curves] = field(metadata=NOT_IN_JSON, repr=False, compare=False)


@dataclass(frozen=True)
class Budget(Result):
    """The sonar equation of a scenario. `detector` names the command that it predicts."""

    plumes: tuple[PlumeBudget, ...]
    detector: str
    false_alarm: float
    warnings: tuple[str, ...] = ()


def _db(value: float) -> float | None:
    return 10 * math.log10(value) if value > 1e-35 else None


def _last_crossing(places: Array, margin: Array) -> float:
    """The last place at which the margin is 1 or more, between the knots."""
    if not (found := np.flatnonzero(margin >= 1)).size:
        return -math.inf
    if (last := found[-1]) == places.size - 1:
        return float(places[-1])
    high, low = np.log(np.maximum(margin[last : last + 2], _LEAST_MARGIN))
    return float(places[last] + (places[last + 1] - places[last]) * high / (high - low))


@dataclass(frozen=True, eq=False)
class _Body:
    scenario: Scenario
    instrument: Instrument
    sketch: Sketch
    false_alarm: float

    def hearing(self, across_m: Array, z_m: Array, *, seabed: bool = True) -> Hearing:
        scenario, bed = self.scenario, self.scenario.seabed
        if bed is None or not seabed:
            scenario = scenario.model_copy(update={"seabed": None}) if bed else scenario
            return Hearing(scenario, self.instrument, across_m, z_m)
        slope_rad = math.atan(math.tan(math.radians(bed.slope_deg)) * self.sketch.heading.imag)
        return Hearing(scenario, self.instrument, across_m, z_m, slope_rad)

    @cached_property
    def centre_m(self) -> tuple[float, float]:
        sketch = self.sketch
        across_m, z_m = (
            float((sketch.weight * part).sum() / sketch.weight.sum())
            for part in (sketch.across_m, sketch.z_m)
        )
        return across_m, z_m

    def at_ranges(self, range_m: Array) -> tuple[Hearing, Array]:
        """With its middle so far off in the same direction, the record that long, and no seabed."""
        (across_m, z_m), edge_rad = self.centre_m, 0.95 * self.instrument.half_swath_rad
        angle = min(abs(math.atan2(across_m, z_m)), edge_rad)
        range_m = range_m[:, None, None]
        down_m = range_m * math.cos(angle) + (self.sketch.z_m - z_m)
        hearing = self.hearing(range_m * math.sin(angle) + 0 * down_m, down_m, seabed=False)
        scale = np.maximum(1.1 * range_m / self.scenario.sonar.range_m[1], 1)
        margin = margins(
            hearing, replace(self.sketch, beside_m=np.zeros(1)), self.false_alarm, scale
        )[0]
        return hearing, (margin * hearing.in_swath).max(axis=(1, 2))

    def at_offsets(self, shares: Array) -> tuple[Array, Array]:
        """With its middle so far from the track, as shares of the farthest that the fan reaches."""
        far_m, z_m = self.scenario.sonar.range_m[1], self.sketch.z_m
        widest_m = z_m * math.tan(min(self.instrument.half_swath_rad, 1.57))
        across_m = shares * np.minimum(widest_m, np.sqrt(np.maximum(far_m**2 - z_m**2, 0))).max()
        hearing = self.hearing(*np.broadcast_arrays(across_m[:, None, None], z_m))
        margin = margins(hearing, replace(self.sketch, beside_m=np.zeros(1)), self.false_alarm)[0]
        searched = hearing.in_swath & hearing.in_range & hearing.short_of_the_seabed
        return across_m, (margin * searched).max(axis=(1, 2))

    def curves(self, reach_m: float) -> Curves:
        own_m = max(self.scenario.sonar.range_m[1], math.hypot(*self.centre_m))
        range_m = np.geomspace(max(own_m / 20, 0.7 * self.sketch.size_m[2]), np.clip(1.6 * reach_m, 1.5 * own_m, 30 * own_m), 120)
        hearing, by_range = self.at_ranges(range_m)
        sv = self.sketch.sv * hearing.filling(self.sketch.size_m, soft=self.sketch.soft)
        terms = {
            "plume": sv / hearing.ghosts,
            "noise": hearing.noise_sv,
            "water": self.sketch.water_sv + 0 * sv,
        }
        terms_db = {
            name: 10 * np.log10(part[:, LEVELS // 2, 0] + 1e-40)
            for name, part in terms.items()
            if part.any()
        }
        return Curves(range_m, by_range, *self.at_offsets(np.linspace(-1, 1, 201)), terms_db)

    def budget(self) -> PlumeBudget:
        sketch, platform = self.sketch, self.scenario.platform
        hearing = self.hearing(*np.broadcast_arrays(sketch.across_m, sketch.z_m))
        in_fan = hearing.in_swath & hearing.in_range
        searched = (
            in_fan & hearing.short_of_the_seabed & (sketch.weight > 1e-6 * sketch.weight.max())
        )
        clear = searched & (hearing.range_m < hearing.nearest_seabed_m)
        weight = sketch.weight * next((part for part in (clear, searched, in_fan) if part.any()), 1)

        def mean(values: Array | float) -> float:
            return float((values * weight).sum() / weight.sum())

        filling, share = (
            hearing.filling(sketch.size_m, soft=sketch.soft),
            seen_share(hearing, sketch),
        )
        sv = sketch.sv * filling + sketch.hides_water * sketch.water_sv * (1 - filling)
        sv = sv * np.exp(-np.asarray(sketch.shade)) * share / hearing.ghosts
        margin, spread_db = margins(hearing, sketch, self.false_alarm)
        best = np.unravel_index((margin * searched).argmax(), margin.shape)
        most, parts = (
            float(margin[best] * searched[best]),
            {
                "noise": float(hearing.noise_sv[best]),
                "the water's own echo": sketch.water_sv,
                "the seabed's side lobes": float(hearing.side_lobe_sv[best]),
                "too few echoes": 1e-35,
            },
        )
        limit = max(parts, key=lambda name: parts[name])
        if (out := not searched.any() or not (share > 1e-3).any()) or not most:
            limit = "lying outside the searched water" if out else "being too small or too faint"
        across_m, by_offset = self.at_offsets(_OFFSETS)
        swath_m = float(np.ptp(across_m) / (_OFFSETS.size - 1) * (by_offset >= 1).sum())
        reach_m = math.exp(_last_crossing(np.log(_RANGES_M), self.at_ranges(_RANGES_M)[1]))
        least = [
            amount / most if amount and most > _LEAST_MARGIN else None
            for amount in (sketch.concentration_mg_l, sketch.flow_l_min)
        ]
        noise_sv = mean(hearing.noise_sv)
        return PlumeBudget(
            sketch.name,
            _db(mean(sv)),
            _db(mean(sv) / noise_sv) if noise_sv else None,
            float(ndtr(10 * math.log10(most + _LEAST_MARGIN) / spread_db[best])),
            reach_m,
            least[0],
            least[1],
            sketch.concentration_mg_l,
            sketch.flow_l_min,
            _db(min(most, 1 / _LEAST_MARGIN)),
            mean(hearing.range_m),
            _db(noise_sv),
            _db(sketch.water_sv),
            _db(float(np.average(hearing.side_lobe_sv, weights=sketch.weight * searched + 1e-200))),
            limit,
            swath_m,
            None if platform is None else swath_m * platform.speed_m_s * 3600 / 1e6,
            lambda: self.curves(reach_m),
        )


def budget_of(scenario: Scenario, models: dict[str, Elements], false_alarm: float) -> Budget:
    """For a scenario whose files are resolved."""
    instrument = Instrument.of(scenario)
    bodies = (
        _Body(scenario, instrument, sketch, false_alarm)
        for sketch in sketches_of(scenario, instrument, models)
    )
    detector = "segment" if scenario.platform is None else "find"
    return Budget(tuple(body.budget() for body in bodies), detector, false_alarm)
