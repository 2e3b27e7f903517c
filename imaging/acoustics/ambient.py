"""Noise on the channels: isotropic in the water, and each receiver's own.

Isotropic noise is plane waves from all directions. Along a line array they are uniform in the
sine of the angle, so Gauss-Legendre nodes in that sine give the coherence sinc(2 distance /
wavelength) to rounding, for each of a few sub-bands.
"""

import math

import numpy as np
import scipy.fft

from imaging.acoustics import pulse
from imaging.acoustics.array import power_pattern, shading_weights
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array, Backend, built_once
from imaging.fields.noise import stream_key, white_noise
from imaging.scenario.setup import Noise

_SUB_BANDS = 16


def density_pa2_hz(level_db: float | None) -> float:
    return 0.0 if level_db is None else math.pow(10, level_db / 10 - 12)


def isotropic_pa2_hz(noise: Noise, frequency_hz: float) -> float:
    """Ambient noise, and Mellen's thermal noise, which is as isotropic."""
    thermal_db = -15 + 20 * math.log10(frequency_hz / 1e3) if noise.thermal else None
    return density_pa2_hz(noise.level_db) + density_pa2_hz(thermal_db)


def _directions(instrument: Instrument) -> int:
    top = instrument.wavenumber_rad_m * (1 + pulse.SAMPLES_PER_PULSE / 2 / instrument.cycles)
    return math.ceil(top * instrument.half_aperture_m / 2 * 1.03) + 8


def noise_bytes(instrument: Instrument) -> float:
    waves = 2.0 * _directions(instrument)
    return waves * (8 * _SUB_BANDS * instrument.sonar.elements + 8 * len(instrument.samples))


def padded_samples(instrument: Instrument) -> int:
    return _SUB_BANDS * int(
        scipy.fft.next_fast_len(-(-len(instrument.samples) // _SUB_BANDS), True)
    )


@built_once(kept=2)
def _tables(instrument: Instrument, backend: Backend) -> tuple[Array, Array]:
    """The waves' shapes `[sub-band, element, wave]`, and each frequency's gain."""
    from scipy.special import roots_legendre

    count = _directions(instrument)
    sine, weight = (column[count:] for column in roots_legendre(2 * count))
    frequency = np.fft.fftfreq(padded_samples(instrument), 1 / pulse.SAMPLES_PER_PULSE)
    shapes = np.empty((_SUB_BANDS, instrument.sonar.elements, 2 * count), np.float32)
    for band, centre in enumerate(frequency.reshape(_SUB_BANDS, -1).mean(axis=1)):
        wavenumber = instrument.wavenumber_rad_m * (1 + centre / instrument.cycles)
        phase = wavenumber * np.outer(instrument.element_m, sine)
        shapes[band] = np.hstack([np.cos(phase), np.sin(phase)]) * np.tile(np.sqrt(weight), 2)
    knots = np.linspace(0, pulse.SAMPLES_PER_PULSE / 2, 257)
    gain = np.interp(np.abs(frequency), knots, pulse.receiver_gain(knots))
    gain *= math.sqrt(instrument.sample_rate_hz * frequency.size / 2)
    return backend.upload(shapes, np.float32), backend.upload(gain, np.float32)


def noise_channels(
    noise: Noise, instrument: Instrument, seed: int, ping: int, backend: Backend
) -> Array:
    """`[element, sample]` in pascals, whose spectrum in the passband is the stated level."""
    xp, elements = backend.xp, instrument.sonar.elements
    shapes, gain = _tables(instrument, backend)
    draws = _SUB_BANDS, shapes.shape[2], 2 * gain.size // _SUB_BANDS
    waves = white_noise(stream_key(seed, ping, "ambient"), (0, 0, 0), draws, backend)
    bands = xp.matmul(shapes, waves).view(np.complex64).transpose(1, 0, 2)
    spectra = xp.empty(bands.shape, np.complex64)
    level = math.sqrt(isotropic_pa2_hz(noise, instrument.sonar.frequency_hz))
    xp.multiply(bands, level * gain.reshape(_SUB_BANDS, -1), out=spectra)
    spectra = spectra.reshape(elements, -1)
    if noise.receiver_level_db is not None:
        key = stream_key(seed, ping, "receivers")
        own = white_noise(key, (0, 0), (elements, 2 * gain.size), backend).view(np.complex64)
        spectra += own * (math.sqrt(density_pa2_hz(noise.receiver_level_db)) * gain)
    channels: Array = backend.fft.ifft(spectra, axis=1, overwrite_x=True)
    return channels[:, : len(instrument.samples)]


def beam_noise_pa2(noise: Noise, instrument: Instrument) -> Array:
    """The mean noise power in each beam, before any gain."""
    sonar = instrument.sonar
    frequency = np.linspace(-2.5, 2.5, 201)
    band_hz = np.trapezoid(pulse.receiver_gain(frequency) ** 2, frequency) / sonar.pulse_length_s
    steps = min(2**20, 64 + round(16 * sonar.elements * sonar.pitch_m / instrument.wavelength_m))
    offset = (np.arange(steps) + 0.5) * 2 / steps
    gathered = np.r_[0, np.cumsum(power_pattern(instrument, offset))] / steps
    steered, edges = np.sin(np.radians(instrument.angle_deg)), np.linspace(0, 2, steps + 1)
    share = np.interp(1 - steered, edges, gathered) + np.interp(1 + steered, edges, gathered)
    own_share = (shading_weights(sonar.shading, sonar.elements) ** 2).sum()
    isotropic = isotropic_pa2_hz(noise, sonar.frequency_hz) * share
    return np.asarray(band_hz * (isotropic + density_pa2_hz(noise.receiver_level_db) * own_share))
