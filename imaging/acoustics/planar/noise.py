"""Noise and distant sources on a planar array's channels.

Isotropic noise has the coherence sinc(2 distance / wavelength) between two points. It is drawn as
spectra, which the Cholesky factor of each sub-band's covariance mixes between the elements. On a
symmetric array, the parts that are even or odd in x and in y are unrelated, and are mixed apart.
"""

import functools
import math

import numpy as np
from scipy.linalg import hadamard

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


@functools.lru_cache(maxsize=8)
def mirror_images(instrument: Instrument) -> Array:
    """Give `[image, element]`: one quadrant and its three images, or else all in one row."""
    x_m = np.round(instrument.element_m, 9).tolist()
    y_m = np.round(instrument.element_y_m, 9).tolist()
    index = {place: element for element, place in enumerate(zip(x_m, y_m, strict=True))}
    quadrant = [place for place in index if min(place) >= 0]
    signs = (1, 1), (-1, 1), (1, -1), (-1, -1)
    images = np.array([[index.get((a * x, b * y), -1) for x, y in quadrant] for a, b in signs])
    everyone = np.arange(len(x_m))
    return images if np.array_equal(np.unique(images), everyone) else everyone[None]


def root_values(instrument: Instrument) -> int:
    """Count those of one sub-band's factors."""
    images = mirror_images(instrument)
    return int(images.size * images.shape[1])


def sub_bands(instrument: Instrument) -> int:
    """Give a power of two. A very large array gets fewer, since each has its own factors."""
    room = _MOST_ROOT_BYTES / (4 * root_values(instrument))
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


def _lags_m(instrument: Instrument) -> tuple[Array, Array, Array]:
    """Give the lags in x and y that occur, and which one each `[image, element, element]` has."""
    images = mirror_images(instrument)
    lags_m = []
    pairs = np.zeros((), np.int64)
    for places_m in instrument.element_m, instrument.element_y_m:
        distinct_m, element = np.unique(places_m, return_inverse=True)
        apart_m = np.round(np.abs(np.subtract.outer(distinct_m, distinct_m)), 12)
        own_m, which = np.unique(apart_m, return_inverse=True)
        which = which.reshape(apart_m.shape)[element[images[..., None]], element[images[0]]]
        pairs = pairs * own_m.size + which
        lags_m.append(own_m)
    x_m, y_m = lags_m
    if x_m.size * y_m.size <= pairs.size:
        occurring = np.arange(x_m.size * y_m.size)
    else:  # as it is for elements that lie on no grid
        occurring, inverse = np.unique(pairs, return_inverse=True)
        pairs = inverse.reshape(pairs.shape)
    return x_m[occurring // y_m.size], y_m[occurring % y_m.size], pairs


@built_once(kept=2)
def _mixing(noise: Noise, instrument: Instrument, backend: Backend) -> tuple[Array, Array, Array]:
    """Give each `[parity, sub-band]`'s factor, the parities' signs, and the elements' order."""
    isotropic = isotropic_pa2_hz(noise, instrument.sonar.frequency_hz)
    own = density_pa2_hz(noise.receiver_level_db)
    x_m, y_m, pairs = _lags_m(instrument)
    images, count, _ = pairs.shape
    signs = hadamard(images, float)
    face = _face_lags(instrument)
    bands = _frequency(instrument).reshape(sub_bands(instrument), -1).mean(axis=1)
    roots = np.empty((images, bands.size, count, count), np.float32)
    for band, frequency in enumerate(bands):
        wavenumber = instrument.wavenumber_rad_m * (1 + frequency / instrument.cycles)
        by_lag = own * (np.hypot(x_m, y_m) == 0)
        for across_rad, across in face:
            for along_rad, along in face:
                rad = np.hypot(wavenumber * x_m + across_rad, wavenumber * y_m + along_rad)
                by_lag += isotropic * across * along * np.sinc(rad / np.pi)
        covariance = np.tensordot(signs / images, by_lag[pairs], 1)
        covariance[:, range(count), range(count)] += _RIDGE * by_lag.max()
        roots[:, band] = np.linalg.cholesky(covariance)
    order = np.unique(mirror_images(instrument), return_index=True)[1]
    return (
        backend.upload(roots, np.float32),
        backend.upload(signs, np.float32),
        backend.upload(order, np.int64),
    )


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
    keys = ping_keys(seed, [ping], "planar noise")
    drawn = white_noise(keys, (0, 0), (mirror_images(instrument).size, 2 * gain.size), backend)[0]
    if isotropic_pa2_hz(noise, instrument.sonar.frequency_hz):
        roots, signs, order = _mixing(noise, instrument, backend)
        images, bands, count, _ = roots.shape
        by_parity = backend.empty((images, bands, count, drawn.shape[1] // bands), np.float32)
        backend.xp.matmul(roots, drawn.reshape(by_parity.shape), out=by_parity)
        backend.xp.matmul(signs, by_parity.reshape(images, -1), out=drawn.reshape(images, -1))
        by_image = drawn.reshape(by_parity.shape)
        mixed = by_image[order // count, :, order % count].reshape(len(channels), -1)
    else:
        mixed = drawn[: len(channels)] * math.sqrt(density_pa2_hz(noise.receiver_level_db))
    spectra = mixed.view(np.complex64)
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
