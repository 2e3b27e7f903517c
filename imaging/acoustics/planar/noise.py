"""Noise and distant sources on a planar array's channels.

Isotropic noise has the coherence sinc(2 distance / wavelength) between two points. It is drawn as
spectra, which the Cholesky factor of each sub-band's covariance mixes between the elements.
"""

import math

import numpy as np

from imaging.acoustics import pulse
from imaging.acoustics.ambient import density_pa2_hz, isotropic_pa2_hz
from imaging.acoustics.born import recorded
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.planar.view import face_pattern
from imaging.acoustics.sources import source_signal
from imaging.backend.base import Array, Backend, built_once
from imaging.backend.terms import fast_length
from imaging.fields.noise import ping_keys, white_noise
from imaging.scenario.model import Scenario
from imaging.scenario.setup import Noise

_MOST_SUB_BANDS = 8
_MOST_ROOT_BYTES = 300e6
_RIDGE = 1e-6  # elements that lie close together have a covariance that is singular


def sub_bands(instrument: Instrument) -> int:
    """Give a power of two. A very large array gets fewer, since each has its own factor."""
    room = _MOST_ROOT_BYTES / (4 * instrument.sonar.all_elements**2)
    return int(min(2 ** max(math.floor(math.log2(room)), 0), _MOST_SUB_BANDS))


def _face_lags(instrument: Instrument) -> list[tuple[float, float]]:
    """Give the phases between two places on a face, along one axis, and how often each occurs."""
    width_rad = instrument.wavenumber_rad_m * instrument.sonar.element_width_m
    count = 2 + math.ceil(width_rad / 4) if width_rad else 1
    places, weights = np.polynomial.legendre.leggauss(count)
    lags, which = np.unique(np.round(np.subtract.outer(places, places), 9), return_inverse=True)
    shares = np.bincount(which.ravel(), np.outer(weights, weights).ravel() / 4)
    return list(zip(lags * width_rad / 2, shares, strict=True))


def _frequency(instrument: Instrument) -> Array:
    return np.fft.fftfreq(fast_length(len(instrument.samples), 16), 1 / pulse.SAMPLES_PER_PULSE)


@built_once(kept=2)
def _roots(noise: Noise, instrument: Instrument, backend: Backend) -> Array:
    """Give the transposed factor of each sub-band."""
    isotropic = isotropic_pa2_hz(noise, instrument.sonar.frequency_hz)
    own = density_pa2_hz(noise.receiver_level_db)
    # Pairs that lie alike share their coherence, and on a grid there are few such lags.
    lags_m = []
    pairs = np.zeros((), np.int64)
    for places_m in instrument.element_m, instrument.element_y_m:
        distinct_m, element = np.unique(places_m, return_inverse=True)
        apart_m = np.round(np.abs(np.subtract.outer(distinct_m, distinct_m)), 12)
        own_m, which = np.unique(apart_m, return_inverse=True)
        pairs = pairs * own_m.size + which.reshape(apart_m.shape)[np.ix_(element, element)]
        lags_m.append(own_m)
    x_m, y_m = lags_m
    occurring = np.arange(x_m.size * y_m.size)
    if occurring.size > pairs.size:
        occurring, inverse = np.unique(pairs, return_inverse=True)
        pairs = inverse.reshape(pairs.shape)
    x_m = x_m[occurring // y_m.size]
    y_m = y_m[occurring % y_m.size]
    face = _face_lags(instrument)
    bands = _frequency(instrument).reshape(sub_bands(instrument), -1).mean(axis=1)
    roots = np.empty((bands.size, *pairs.shape), np.float32)
    for root, frequency in zip(roots, bands, strict=True):
        wavenumber = instrument.wavenumber_rad_m * (1 + frequency / instrument.cycles)
        coherence = np.zeros(occurring.size)
        for across_rad, across in face:
            for along_rad, along in face:
                rad = np.hypot(wavenumber * x_m + across_rad, wavenumber * y_m + along_rad)
                coherence += across * along * np.sinc(rad / np.pi)
        covariance = (isotropic * coherence)[pairs]
        covariance[np.diag_indices_from(covariance)] += own + _RIDGE * isotropic
        root[...] = np.linalg.cholesky(covariance).T
    return backend.upload(roots, np.float32)


@built_once(kept=4)
def _spectrum_gain(instrument: Instrument, backend: Backend) -> Array:
    """Give what turns unit normals into the spectrum of 1 Pa²/Hz."""
    frequency = _frequency(instrument)
    gain = pulse.receiver_gain(frequency) * math.sqrt(
        instrument.sample_rate_hz * frequency.size / 2
    )
    return backend.upload(gain, np.complex64)


def _add_spectra(spectra: Array, channels: Array, instrument: Instrument, backend: Backend) -> None:
    held = recorded(channels, instrument)
    held += backend.fft.ifft(spectra, overwrite_x=True)[:, : held.shape[1]]


def add_planar_noise(
    noise: Noise, instrument: Instrument, seed: int, ping: int, channels: Array, backend: Backend
) -> None:
    """Add to the padded `channels[element, sample]` noise of the stated level in the passband."""
    gain = _spectrum_gain(instrument, backend)
    elements = len(channels)
    keys = ping_keys(seed, [ping], "planar noise")
    mixed = white_noise(keys, (0, 0), (2 * gain.size, elements), backend)[0]
    if isotropic_pa2_hz(noise, instrument.sonar.frequency_hz):
        roots = _roots(noise, instrument, backend)
        mixed = mixed.reshape(len(roots), -1, elements) @ roots
    else:
        mixed *= math.sqrt(density_pa2_hz(noise.receiver_level_db))
    spectra = backend.xp.ascontiguousarray(mixed.reshape(-1, elements).T).view(np.complex64)
    spectra *= gain
    _add_spectra(spectra, channels, instrument, backend)


@built_once(kept=4, small_bytes=100e6)
def _arrival(instrument: Instrument, bearing_deg: float, backend: Backend) -> Array:
    sine = np.sin(np.radians(bearing_deg))
    wavenumber = instrument.wavenumber_rad_m * (1 + _frequency(instrument) / instrument.cycles)
    waves = np.exp(1j * np.outer(instrument.element_m * sine, wavenumber))
    return backend.upload(waves * face_pattern(instrument, sine), np.complex64)


def add_planar_sources(
    scenario: Scenario, instrument: Instrument, ping: int, channels: Array, backend: Backend
) -> None:
    """Each is a plane wave, whose bearing lies across the track."""
    for index, source in enumerate(scenario.sources):
        arrival = _arrival(instrument, source.bearing_deg, backend)
        spectrum = np.fft.fft(source_signal(scenario, index, ping), arrival.shape[1])
        spectra = arrival * backend.upload(spectrum, np.complex64)
        _add_spectra(spectra, channels, instrument, backend)
