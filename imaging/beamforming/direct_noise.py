"""Noise drawn in the beams, with the correlations that delay-and-sum would give it.

Its covariance is taken as that between the beams times that between the ranges. Each of the two
holds the whole band, so the product is exact along either axis.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imaging.acoustics.ambient import density_pa2_hz, isotropic_pa2_hz
from imaging.acoustics.array import array_factor, element_pattern
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array, Backend, built_once
from imaging.backend.terms import fast_length
from imaging.beamforming.delay_and_sum import beam_noise_after_delays_pa2, noise_band
from imaging.fields.noise import ping_keys, white_noise
from imaging.scenario.setup import Noise

_SUB_BANDS = 16
_CORRELATED_PULSES = 8  # lengths of the short pulse
_RIDGE = 1e-7  # beams that overlap closely have a covariance that is singular


def _between_beams(noise: Noise, instrument: Instrument) -> tuple[Array, Array]:
    """Give the correlation `[angle, angle]`, and how much a beam gathers in each sub-band."""
    sonar = instrument.sonar
    steered = np.sin(np.radians(instrument.angle_deg))[:, None]
    aperture = instrument.aperture
    isotropic = isotropic_pa2_hz(noise, sonar.frequency_hz)
    own = density_pa2_hz(noise.receiver_level_db)
    covariance = np.zeros((steered.size, steered.size), float if aperture.symmetric else complex)
    gathered = np.zeros(_SUB_BANDS)
    for band, (frequency, share) in enumerate(
        zip(*noise_band(instrument, _SUB_BANDS), strict=True)
    ):
        scale = 1 + frequency / instrument.cycles
        turns = instrument.pitch_m / instrument.wavelength_m * scale
        heard = []  # each is `[angle, source]`, for sources of noise that are unrelated
        if isotropic:  # the sea's is even in sine
            waves = 32 + math.ceil(6 * aperture.pitches * abs(turns))
            sine = (np.arange(waves) + 0.5) * 2 / waves - 1
            size = element_pattern(instrument, sine, scale) * math.sqrt(isotropic / waves)
            heard.append(array_factor(aperture, turns * (sine - steered)) * size)
        if own:
            steering = np.exp(-2j * np.pi * turns * steered * aperture.places)
            heard.append(steering * aperture.excitation * math.sqrt(own))
        for pattern in heard:
            product = pattern @ pattern.conj().T
            covariance += share * (product.real if aperture.symmetric else product)
            gathered[band] += np.diag(product).real.mean()
    spread = np.sqrt(np.diag(covariance).real)
    return covariance / np.outer(spread, spread), gathered


def _along_the_range(instrument: Instrument, gathered: Array) -> Array:
    """Give the spectrum of the ranges' noise, on a circle so long that its ends do not meet."""
    step = 2 * instrument.sonar.range_step_m / instrument.short_path_m
    ranges = instrument.beam_shape[1]
    reach = math.ceil(_CORRELATED_PULSES / step)
    size = fast_length(max(ranges, reach) + reach, 8)
    frequency, share = noise_band(instrument, 128)
    share *= np.interp(frequency, noise_band(instrument, _SUB_BANDS)[0], gathered)
    lags = np.linspace(-1, 1, 4097) * _CORRELATED_PULSES
    table = np.exp(2j * np.pi * np.outer(lags, frequency)) @ share
    table *= np.sin(np.pi * np.minimum(1 - np.abs(lags) / _CORRELATED_PULSES, 0.5)) ** 2
    correlation = np.interp(np.fft.fftfreq(size, 1 / size) * step, lags, table)
    spectrum = np.maximum(np.fft.ifft(correlation).real, 0)
    return np.asarray(spectrum / spectrum.sum())


@dataclass(frozen=True)
class _Roots:
    between_beams: Array
    """It has the real part, and then any imaginary one."""
    along_the_range: Array


@built_once(kept=4)
def _roots(noise: Noise, instrument: Instrument, backend: Backend) -> _Roots:
    correlation, gathered = _between_beams(noise, instrument)
    root = np.linalg.cholesky(correlation + _RIDGE * np.eye(len(correlation)))
    root *= np.sqrt(beam_noise_after_delays_pa2(noise, instrument) / 2)[:, None]
    return _Roots(
        backend.upload(np.array([root.real, root.imag][: 1 + np.iscomplexobj(root)]), np.float32),
        backend.upload(np.repeat(np.sqrt(_along_the_range(instrument, gathered)), 2), np.float32),
    )


def beam_noise(
    noise: Noise, instrument: Instrument, seed: int, pings: Sequence[int], backend: Backend
) -> Array:
    """Draw `[ping, angle, range]` in pascals, before the gain with range."""
    roots = _roots(noise, instrument, backend)
    angles, ranges = instrument.beam_shape
    keys = ping_keys(seed, pings, "beam noise")
    spectra = white_noise(keys, (0, 0), (angles, roots.along_the_range.size), backend)
    spectra *= roots.along_the_range
    parts = []
    for root in roots.between_beams:
        mixed = backend.empty(spectra.shape, np.float32)
        for own, result in zip(spectra, mixed, strict=True):
            backend.xp.matmul(root, own, out=result)
        parts.append(mixed.view(np.complex64))
    for imaginary in parts[1:]:
        parts[0] += 1j * imaginary
    circle: Array = backend.fft.fft(parts[0], overwrite_x=True)
    return circle[..., :ranges]
