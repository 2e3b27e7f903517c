"""Distant sources of sound: plane waves, each a first-order process about the carrier."""

import math

import numpy as np

from imaging.acoustics import pulse
from imaging.acoustics.ambient import padded_samples
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array, Backend, built_once
from imaging.fields.noise import stream_generator
from imaging.scenario.model import Scenario


def _spectrum(scenario: Scenario, instrument: Instrument, index: int, ping: int) -> Array:
    source, size = scenario.sources[index], padded_samples(instrument)
    pole = math.exp(-math.pi * source.bandwidth_hz / instrument.sample_rate_hz)
    turns = np.fft.fftfreq(size)
    shape = pulse.receiver_gain(turns * pulse.SAMPLES_PER_PULSE) / (
        1 - pole * np.exp(-2j * np.pi * turns)
    )
    shape *= 10 ** (source.level_db / 20 - 6) * size / math.sqrt(2 * np.sum(np.abs(shape) ** 2))
    draws = stream_generator(scenario.seed, ping, "source", index).normal(size=2 * size)
    return np.asarray(shape * draws.view(complex))


def source_signal(scenario: Scenario, index: int, ping: int) -> Array:
    """What an element at the array's centre would receive from one source."""
    instrument = Instrument.of(scenario)
    return np.fft.ifft(_spectrum(scenario, instrument, index, ping))[: len(instrument.samples)]


@built_once(kept=8)
def _arrival(instrument: Instrument, bearing_deg: float, backend: Backend) -> Array:
    frequency = np.fft.fftfreq(padded_samples(instrument), 1 / pulse.SAMPLES_PER_PULSE)
    wavenumber = instrument.wavenumber_rad_m * (1 + frequency / instrument.cycles)
    lead_m = instrument.element_m * math.sin(math.radians(bearing_deg))
    return backend.upload(np.exp(1j * np.outer(lead_m, wavenumber)), np.complex64)


def source_channels(
    scenario: Scenario, instrument: Instrument, ping: int, backend: Backend
) -> Array:
    spectra = sum(
        _arrival(instrument, source.bearing_deg, backend)
        * backend.upload(_spectrum(scenario, instrument, index, ping), np.complex64)
        for index, source in enumerate(scenario.sources)
    )
    channels: Array = backend.fft.ifft(spectra, axis=1)
    return channels[:, : len(instrument.samples)]
