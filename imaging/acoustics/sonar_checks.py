"""Warnings of a sonar's settings that are valid, but probably not what the user meant."""

from collections.abc import Iterator

from imaging.acoustics.array import widest_pitch_m
from imaging.acoustics.instrument import Instrument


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
