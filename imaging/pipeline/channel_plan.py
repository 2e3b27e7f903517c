"""Settle how some channels become beams: the scenario, the elements' gains and the beamformer."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from imaging.acoustics.aperture import NEPERS_PER_DB
from imaging.acoustics.chirp import compress_chirps
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array, Backend
from imaging.backend.devices import run_on
from imaging.beamforming.baseband import to_baseband
from imaging.beamforming.beamformer import Beamformer
from imaging.beamforming.choice import beamformer_of
from imaging.beamforming.combiner import Combiner
from imaging.beamforming.measured import MeasuredBeamformer
from imaging.beamforming.probing import probe
from imaging.beamforming.self_calibration import ElementGains, learn_gains
from imaging.errors import InputError, warn
from imaging.fans.datasets import true_scenario
from imaging.io.channel_record import ChannelRecord
from imaging.pipeline.channel_settings import (
    covered_range_m,
    require_elements,
    stated_keys,
    within_the_record,
)
from imaging.pipeline.own_channels import check_sample_rate, own_numbers, own_scenario, sampling_of
from imaging.pipeline.stored_channels import keeps_the_truth, restated, swath_and_view
from imaging.scenario.base import plain
from imaging.scenario.loading import ScenarioSource
from imaging.scenario.model import Scenario
from imaging.scenario.overrides import assign

_MOST_PINGS_LEARNED_FROM = 8


class _Former(Protocol):
    def beams(self, channels: Array, instrument: Instrument, backend: Backend) -> Array: ...


@dataclass(frozen=True, eq=False)
class ChannelPlan:
    record: ChannelRecord
    scenario: Scenario
    view: Scenario
    """Its beams are those that are kept, which may be only the middle ones of `scenario`."""
    simulated: bool
    """Whether the scenario is the truth."""
    numbers: Array
    factors: Array
    """Each element's channel is multiplied by its own."""
    learned: ElementGains | None = None
    former: _Former | None = None
    """A user's own, in place of the one that the scenario names."""
    response: MeasuredBeamformer | None = None
    """That of `former`, where the scenario's weights cannot state it."""
    name: str | None = None

    @property
    def beamformer(self) -> Beamformer:
        return self.response or beamformer_of(self.scenario.sonar)

    def channels(self, samples: Array, instrument: Instrument, backend: Backend) -> Array:
        """Turn the record's own samples into those that a beamformer takes."""
        channels = to_baseband(samples, sampling_of(self.record), instrument, backend)
        if (self.factors != 1).any():
            channels *= backend.upload(self.factors[:, None], np.complex64)
        compress_chirps(channels, instrument, backend)
        return channels


def plan_of(
    record: ChannelRecord, source: ScenarioSource | None, overrides: Mapping[str, Any]
) -> ChannelPlan:
    keys = stated_keys(source)
    if any(str(key).lower() == "pings" for key in overrides):
        raise InputError("pings: every ping of the channels is beamformed, so this cannot be set.")
    ours = record.attributes.get("software") == "plumesonar"
    if (stored := true_scenario(record.attributes) if ours else None) is None:
        return _plan_without_truth(record, assign(keys, overrides, Scenario))
    require_elements(record, stored)
    check_sample_rate(record, Instrument.of(stored))
    scenario = restated(stored, keys, overrides)
    if not keeps_the_truth(stored, scenario):
        if stored.sonar.pitch_wavelengths:  # the elements stay, whatever speed is now assumed
            scenario = scenario.with_overrides({"sonar.pitch_m": Instrument.of(stored).pitch_m})
        return _plan_without_truth(record, plain(scenario))
    if record.numbers.min() < 0 or record.numbers.max() >= stored.pings:
        raise InputError(
            f"{record.name}: its pings' numbers are not among the simulation's {stored.pings}, so "
            "their truth is lost. Pass the channels alone, with a scenario."
        )
    scenario, view = swath_and_view(stored, within_the_record(scenario, record))
    # A sonar is calibrated on its beams' axes, and so anew when its weights change.
    old, new = (Instrument.of(own).aperture.gains for own in (stored, scenario))
    return ChannelPlan(record, scenario, view, True, record.numbers, _ratio(new, old))


def _plan_without_truth(record: ChannelRecord, keys: dict[str, Any]) -> ChannelPlan:
    scenario = within_the_record(own_scenario(record, keys), record)
    alive = Instrument.of(scenario).aperture.gains
    return ChannelPlan(record, scenario, scenario, False, own_numbers(record), alive)


def _ratio(above: Array, below: Array) -> Array:
    return np.asarray(above / np.where(below == 0, np.inf, below))


def self_calibrated(plan: ChannelPlan, device: str) -> ChannelPlan:
    """Learn from pings all over the record, and from all of its ranges."""
    record = plan.record
    first_m, last_m = covered_range_m(record, instrument := Instrument.of(plan.scenario))
    near_m, far_m = plan.scenario.sonar.range_m
    range_m = [min(near_m, max(first_m, instrument.blind_range_m)), max(far_m, last_m)]
    whole = Instrument.of(plan.scenario.with_overrides({"sonar.range_m": range_m}))

    def batches(backend: Backend) -> Iterator[Array]:
        for ping in _spread_first(record.rows.size):
            yield plan.channels(record.read([ping]), whole, backend)

    learned = run_on(device, lambda backend, _: learn_gains(batches(backend), whole, backend))
    # What is left of the errors is as much in the level as in the phase.
    left = learned.standard_error / math.sqrt(2) * plan.simulated
    mended = {
        "sonar.dead_elements": learned.dead_elements,
        "sonar.gain_error_db": min(round(left / NEPERS_PER_DB, 3), 10),
        "sonar.phase_error_deg": min(round(math.degrees(left), 2), 60),
    }
    return replace(
        plan,
        scenario=plan.scenario.with_overrides(mended),
        factors=_ratio(plan.factors, learned.gains),
        learned=learned,
    )


def _spread_first(pings: int) -> Sequence[int]:
    """Give some pings in an order whose every beginning is spread over the record."""
    shares = (0.5 + np.arange(_MOST_PINGS_LEARNED_FROM) * (math.sqrt(5) - 1) / 2) % 1
    return list(dict.fromkeys((shares * pings).astype(int).tolist()))


def checked_beamformer(beamformer: object) -> Combiner | Beamformer:
    if isinstance(beamformer, type):
        name = beamformer.__name__
        raise InputError(f"beamformer: pass an object, as in {name}(), and not its class.")
    if isinstance(beamformer, Combiner):
        return beamformer
    if all(hasattr(beamformer, name) for name in ("beams", "sampled_volume_m3", "point_spread")):
        return beamformer  # type: ignore[return-value]
    raise InputError(
        'beamformer: must be "das", "capon", or an object with the method combine(delayed, '
        f"weights), and a {type(beamformer).__name__} has none."
    )


def with_own_beamformer(plan: ChannelPlan, own: Combiner | Beamformer) -> ChannelPlan:
    if plan.scenario.sonar.planar:
        raise InputError("beamformer: your own serves line arrays alone, and not planar ones.")
    instrument = Instrument.of(plan.scenario)
    plan = replace(plan, name=type(own).__name__)
    if not isinstance(own, Combiner):
        return replace(plan, former=own, response=MeasuredBeamformer.stated_by(own, instrument))
    probed = probe(own, instrument)
    if not probed.response.linear:
        warn(
            f"{plan.name} is not linear, so its Sv is calibrated for uniform water alone. Patchy "
            "water and points may read many decibels too high or too low."
        )
    if probed.weights is None:
        return replace(plan, former=probed.former, response=probed.response)
    weighted = plan.scenario.with_overrides(
        {
            "sonar.weights": probed.weights,
            "sonar.transmit_shading": instrument.sonar.transmit_shading or instrument.sonar.shading,
        }
    )
    return replace(plan, former=probed.former, scenario=weighted)
