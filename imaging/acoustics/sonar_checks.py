"""Warnings of a sonar's settings that are valid, but probably not what the user meant."""

import math
from collections.abc import Iterator, Mapping

from imaging.acoustics.array import widest_pitch_m
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.resolution import (
    beam_offset_rad,
    range_offset_m,
    straddle_losses_db,
    transmit_near_field_m,
)

# The paper's own steps lose 3 dB between beams and 25 dB between ranges, and serve a volume well.
_MOST_BEAM_LOSS_DB = 12.0
_MOST_RANGE_LOSS_DB = 30.0
_MOST_TARGET_LOSS_DB = 6.0
_ADVISED_LOSS_DB = 3.0
_DEEP_LOSS_DB = 40.0  # beyond it, the loss is that of a null, and any figure would mislead
_MOST_NEAR_SHARE = 0.25  # of the ranges


def _advice(instrument: Instrument) -> tuple[str, str]:
    step_deg = 2 * math.degrees(beam_offset_rad(instrument, _ADVISED_LOSS_DB))
    step_m = 2 * range_offset_m(instrument, _ADVISED_LOSS_DB)
    keeps = f"keeps that loss near {_ADVISED_LOSS_DB:g} dB."
    return f"A step of {step_deg:.2g} {keeps}", f"A step of {step_m:.2g} {keeps}"


def _lost(loss_db: float) -> str:
    return f"{loss_db:.0f} dB" if loss_db < _DEEP_LOSS_DB else f"over {_DEEP_LOSS_DB:g} dB"


def sampling_warnings(
    instrument: Instrument, targets: Mapping[str, tuple[float, float]] | None = None
) -> Iterator[str]:
    """Warn of steps between which a point is lost.

    `targets` gives what some named points lose, between the beams and between the ranges.
    """
    sonar = instrument.sonar
    steps = (
        f"sonar.beam_step_deg = {sonar.beam_step_deg:g}",
        (f"sonar.range_step_m = {sonar.range_step_m:g}"),
    )
    limits_db = _MOST_BEAM_LOSS_DB, _MOST_RANGE_LOSS_DB
    for axis, loss_db in enumerate(straddle_losses_db(instrument)):
        between = ("beams", "ranges")[axis]
        own = [(losses_db[axis], name) for name, losses_db in (targets or {}).items()]
        own_db, name = max(own, default=(0.0, ""))
        if own_db > _MOST_TARGET_LOSS_DB:
            cause = f"{name} can read {_lost(own_db)} low, as it lies between two {between}"
        elif loss_db > limits_db[axis]:
            cause = f"a point between two {between} can read {_lost(loss_db)} low"
        else:
            continue
        yield f"{steps[axis]} is too coarse to catch a point: {cause}. {_advice(instrument)[axis]}"


def _of_the_transmitter(instrument: Instrument) -> Iterator[str]:
    sonar = instrument.sonar
    near_m, far_m = sonar.range_m
    limit_m = 0 if sonar.planar else transmit_near_field_m(instrument)
    if (share := (limit_m - near_m) / (far_m - near_m)) > _MOST_NEAR_SHARE:
        yield (
            f"{min(share, 1):.0%} of the ranges lie in the transmitter's near field, which reaches "
            f"to {limit_m:.3g} m. There a real beam is wider than sonar.along_track_deg = "
            f"{sonar.along_track_deg:g} unless it is focused, and a point reads lower than here. "
            "Widen that beam, or start sonar.range_m farther out."
        )


def sonar_warnings(instrument: Instrument) -> Iterator[str]:
    sonar = instrument.sonar
    widest_m = widest_pitch_m(instrument)
    if instrument.pitch_m > widest_m:
        yield (
            f"sonar.pitch_m = {instrument.pitch_m:g} gives grating lobes, so the outer beams see "
            f"ghosts. At this frequency and swath, keep it below {widest_m:.3g} m."
        )
    if (cycles := sonar.frequency_hz * sonar.pulse_length_s) < 3:
        yield f"sonar.pulse_length_s holds only {cycles:.1f} cycles. Lengthen it to three or more."
    if sonar.bandwidth_hz is not None and sonar.bandwidth_hz * sonar.pulse_length_s < 2:
        yield (
            f"sonar.bandwidth_hz = {sonar.bandwidth_hz:g} is too narrow for its pulse, whose "
            "length "
            "then sets the resolution. Raise it to over "
            f"{2 / sonar.pulse_length_s:.0f}, or lengthen sonar.pulse_length_s."
        )
    if sonar.range_m[0] < instrument.blind_range_m:
        yield (
            f"A real sonar is blind out to {instrument.blind_range_m:.3g} m while it sends this "
            "pulse, though the simulation hears there. Start sonar.range_m beyond that, or "
            "shorten sonar.pulse_length_s."
        )
    yield from _of_the_transmitter(instrument)
