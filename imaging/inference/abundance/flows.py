"""A column's flow at its source: its interval, its units, its profile, and its doubts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imaging.acoustics.flow_units import (
    standard_density_kg_m3,
    standard_flow_key,
    standard_flow_per_kg_s,
)
from imaging.acoustics.fluid_spheres import L_MIN_PER_M3_S
from imaging.acoustics.fluids import water_at
from imaging.backend.base import Array
from imaging.inference.abundance.posterior import GridPosterior
from imaging.inference.abundance.profiles import scatter_of
from imaging.inference.abundance.readings import Flow, Part
from imaging.inference.abundance.substances import Rise
from imaging.inference.results import Quantity, Result

_MOST_FLOW_CHANGE = 0.4  # in its logarithm, from the foot to the top; a judgement
_MOST_BULGE = 4.0  # likewise
_MOST_MISFIT = 0.25  # of the fading that the model of dissolving expects; likewise


@dataclass(frozen=True)
class FlowAt(Result):
    """The flow through one level, as a volume at the pressure of the plume's foot."""

    height_m: float
    depth_m: float
    flow_l_min: float


def scaled(amount: Quantity, factor: float) -> Quantity:
    bounds = amount.value, amount.low, amount.high
    value, low, high = (None if bound is None else bound * factor for bound in bounds)
    return Quantity(value, low, high, amount.resolved)


@dataclass(frozen=True)
class SourceFlow:
    """The flow that a posterior gives. `part` is what its first frequency heard."""

    found: GridPosterior
    part: Part

    @property
    def _flow(self) -> Flow:
        assert self.found.lead.flow is not None
        return self.found.lead.flow

    def _whole(self, values: Array) -> Array:
        return np.asarray(values[self.found.best][self._flow.whole])

    @cached_property
    def _levels_l_min(self) -> Array:
        """What each whole level says of the source."""
        found = self.found
        shift = (found.amount - found.lead.amount)[found.best]
        return np.asarray(self._whole(self._flow.at_source_l_min) * math.exp(shift))

    @cached_property
    def change(self) -> tuple[float, float] | None:
        """Give the logarithms of its lowest third over its highest, and of its foot over its mean.

        There are none if the levels agree.
        """
        flows = self._levels_l_min
        upper, _, lower = np.array_split(flows, 3) if flows.size >= 9 else [flows] * 3
        change = math.log(max(lower.mean(), 1e-300) / max(upper.mean(), 1e-300))
        scatter = math.hypot(scatter_of(upper), scatter_of(lower))
        weights = self._whole(self._flow.weights)
        # A gas that fades far does not do so exactly as its model says.
        modelled = _MOST_MISFIT * float(np.ptp(np.log(weights)))
        if abs(change) < math.hypot(
            max(_MOST_FLOW_CHANGE, 2 * scatter),
            modelled,
            2 * self._flow.by_a_current * (change > 0),
        ):
            return None
        mean = np.average(flows, weights=weights)
        return change, math.log(max(lower.mean() / mean, 0.1)) * 1.5

    @cached_property
    def _bulge(self) -> float:
        """Give the logarithm of its loudest fifth over its lowest, if that is far too much."""
        flows = self._levels_l_min
        if flows.size < 10 or self.part.plume.body.beads or self.rise.dissolves:
            return 0.0
        means = [max(float(own.mean()), 1e-30) for own in np.array_split(flows, 5)]
        ratio = min(max(means) / means[-1], 1e3)
        return math.log(ratio) if ratio > _MOST_BULGE else 0.0

    @property
    def rise(self) -> Rise:
        """The one that gives its value."""
        return self.found.lead.hypotheses.rises[self.found.best[3]]

    @property
    def _rise_chances(self) -> dict[Rise, float]:
        hypotheses = self.found.lead.hypotheses
        chances = hypotheses.chances[self.found.best[:3]]
        if not chances.any():  # the usual size stands outside the prior
            chances = hypotheses.chances.sum(axis=(0, 1, 2))
        return dict(zip(hypotheses.rises, (chances / chances.sum()).tolist(), strict=True))

    @cached_property
    def errors(self) -> dict[str, float]:
        """Give the standard errors of its logarithm that the rise adds, by their cause."""
        found = self.found
        return {
            name: max(float(own[found.best]), math.sqrt((found.chances * own**2).sum()))
            for name, own in self._flow.errors.items()
        }

    def amounts(self, below: float, above: float, resolved: bool) -> dict[str, object]:
        """Give the plume's fields, with these further 95% errors of its logarithm."""
        found = self.found
        _, profile, line = self.part
        gain = float(np.broadcast_to(self._flow.gain, found.amount.shape)[found.best])
        amplified = math.hypot(found.speckle, found.calibration) * math.sqrt(max(gain**2 - 1, 0))
        of_the_rise = 1.96 * math.hypot(amplified, *self.errors.values())
        at_foot = self.change[1] if self.change else 0.0
        in_place = found.quantity(
            found.lead.amount,
            below=math.hypot(below + max(-at_foot, self._bulge), of_the_rise),
            above=math.hypot(above + max(at_foot, 0), of_the_rise),
            resolved=resolved,
        )
        model = found.substance.model_of(found.best[2])
        water = water_at(line.medium.water, np.array([self.part.depth_at_m(profile.foot_m)]))
        own_kg_m3 = model.at(water).own_kg_m3.item()
        # Live oil is counted dead, as a scenario states it.
        dead = own_kg_m3 / standard_density_kg_m3(model) if model.gas_oil_ratio else 1.0
        standard = own_kg_m3 / L_MIN_PER_M3_S * standard_flow_per_kg_s(model)
        through = self._levels_l_min * self._whole(self._flow.share_left) * dead
        levels = zip(profile.depth_m[self._flow.whole].tolist(), through.tolist(), strict=True)
        return {
            "flow_l_min": scaled(in_place, dead),
            "rise": self.rise,
            "rise_chances": self._rise_chances,
            standard_flow_key(model.name): scaled(in_place, standard),
            "flow_profile": tuple(
                FlowAt(round(profile.foot_m - z, 3), z, flow) for z, flow in levels
            )[::-1],
        }

    def warnings(self, flow: Quantity) -> Iterator[str]:
        """Each is a sentence without its subject, and doubts the flow."""
        if self._bulge and flow.value:
            yield (
                f"carries {math.exp(self._bulge):.2g} times as much higher up as at its foot. A "
                "school or another plume may fill much of it, so see its profile."
            )
        elif self.change and flow.value:
            ratio = math.exp(min(self.change[0], 50))
            times = f"{ratio:.2g} times as much"
            if not 1e-3 < ratio < 1e3:  # one third holds no echo, so the ratio means nothing
                times = f"{'under 0.001' if ratio < 1 else 'over 1,000'} times as much"
            yield (
                f"does not fade as the model of dissolving says: its lowest third asks for {times} "
                "flow as its highest. Check the fluid, the sizes and --surface."
                if self.rise.dissolves
                else f"carries {times} in its lowest third as in its highest. Gas may dissolve, "
                "or a part may be unheard, so see its profile."
            )
