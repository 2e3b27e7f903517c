"""Distant sources of sound: plane waves, each a first-order process about the carrier."""

import math
from collections.abc import Sequence

import numpy as np

from imaging.acoustics import pulse
from imaging.acoustics.array import element_pattern
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.mirrored import add_mirrored, mirrored_line
from imaging.backend.base import Array, Backend, built_once
from imaging.backend.terms import fast_length
from imaging.fields.noise import stream_generator
from imaging.scenario.model import Scenario


def _spectrum(scenario: Scenario, instrument: Instrument, index: int, ping: int) -> Array:
    source = scenario.sources[index]
    size = fast_length(len(instrument.samples), 16)
    pole = math.exp(-math.pi * source.bandwidth_hz / instrument.sample_rate_hz)
    turns = np.fft.fftfreq(size)
    shape = pulse.receiver_gain(turns * pulse.SAMPLES_PER_PULSE) / (
        1 - pole * np.exp(-2j * np.pi * turns)
    )
    shape *= 10 ** (source.level_db / 20 - 6) * size / math.sqrt(2 * np.sum(np.abs(shape) ** 2))
    draws = stream_generator(scenario.seed, ping, "source", index).normal(size=2 * size)
    return np.asarray(shape * draws.view(complex))


def source_signal(scenario: Scenario, index: int, ping: int) -> Array:
    """What a point element at the array's centre would receive from one source."""
    instrument = Instrument.of(scenario)
    return np.fft.ifft(_spectrum(scenario, instrument, index, ping))[: len(instrument.samples)]


@built_once(kept=8)
def _arrival(instrument: Instrument, bearing_deg: float, backend: Backend) -> Array:
    """`[parity, frequency, element]`, from the array's middle outward, as `overlap_add` has it."""
    frequency = np.fft.fftfreq(
        fast_length(len(instrument.samples), 16), 1 / pulse.SAMPLES_PER_PULSE
    )
    scale = (1 + frequency / instrument.cycles)[:, None]
    sine = math.sin(math.radians(bearing_deg))
    line = mirrored_line(instrument.aperture)
    phase = instrument.wavenumber_rad_m * scale * (line.outward * instrument.pitch_m * sine)
    size = element_pattern(instrument, sine, scale) * line.shares / frequency.size
    shapes = np.array([np.cos(phase), 1j * np.sin(phase)]) * size
    return backend.upload(np.pad(shapes, ((0, 0), (0, 0), (0, -phase.shape[1] % 8))), np.complex64)


@built_once(kept=4)
def _as_one_block(instrument: Instrument, backend: Backend) -> tuple[Array, Array, Array]:
    """The start, window and gain with which `overlap_add` takes a whole recording."""
    return (
        backend.upload(
            np.array([instrument.samples.start - instrument.padded_samples.start]), np.int32
        ),
        backend.upload(np.ones(fast_length(len(instrument.samples), 16)), np.float32),
        backend.upload(np.ones(len(instrument.padded_samples)), np.float32),
    )


def add_sources(
    scenario: Scenario,
    instrument: Instrument,
    pings: Sequence[int],
    channels: Array,
    backend: Backend,
) -> None:
    def arriving(index: int, some: Sequence[int]) -> Array:
        spectra = np.array([_spectrum(scenario, instrument, index, ping) for ping in some])
        arrival = _arrival(instrument, scenario.sources[index].bearing_deg, backend)
        parts: Array = arrival * backend.upload(spectra[:, None, :, None], np.complex64)
        return parts

    for turn in backend.turns(len(pings)):
        total = arriving(0, pings[turn])
        for index in range(1, len(scenario.sources)):
            total += arriving(index, pings[turn])
        parts = total.view(np.float32).reshape(*total.shape[:3], 1, -1, 2).swapaxes(4, 5)
        placing = _as_one_block(instrument, backend)
        add_mirrored(
            backend.xp.ascontiguousarray(parts), placing, channels[turn], instrument, backend
        )
