"""The Hamming pulse as the receiver passes it. Times are in pulse lengths, T; frequencies in 1/T.

Sampling the bare window would alias by 4%. The receiver's filter is flat to 0.5% out to 1.4/T
and stops from 2.2/T, so four samples per pulse length hold the echo.
"""

import functools

import numpy as np
from scipy.special import i0

from imaging.backend.base import Array

SAMPLES_PER_PULSE = 4
HALF_SUPPORT = 2.5
PULSE_TAPS = round(2 * HALF_SUPPORT * SAMPLES_PER_PULSE)

_CUTOFF = 1.8
_KAISER_BETA = 4.9
_TABLE_STEP = 1 / 1024


def _midpoints(half_width: float) -> Array:
    return np.arange(-half_width + _TABLE_STEP / 2, half_width, _TABLE_STEP)


@functools.cache
def _filter_table() -> tuple[Array, Array]:
    half_width = HALF_SUPPORT - 0.5
    time = _midpoints(half_width)
    taps = np.sinc(2 * _CUTOFF * time) * i0(_KAISER_BETA * np.sqrt(1 - (time / half_width) ** 2))
    return time, taps / taps.sum()


@functools.cache
def _envelope_table() -> tuple[Array, Array]:
    hamming = 0.54 + 0.46 * np.cos(2 * np.pi * _midpoints(0.5))
    values = np.pad(np.convolve(hamming, _filter_table()[1]), 1)
    return np.linspace(-HALF_SUPPORT, HALF_SUPPORT, values.size), values


def envelope(time: Array) -> Array:
    return np.asarray(np.interp(time, *_envelope_table()))


def spectrum(frequency: Array, growth: float = 0.0) -> Array:
    """The Fourier transform of `envelope(t) * exp(growth * t)`."""
    time, values = (column[::16] for column in _envelope_table())
    turns = np.multiply.outer(frequency, time)
    return np.asarray(np.exp(growth * time - 2j * np.pi * turns) @ values * (time[1] - time[0]))


def receiver_impulse(time: Array) -> Array:
    return np.asarray(np.interp(time, *_filter_table(), left=0, right=0))


def receiver_gain(frequency: Array) -> Array:
    time, taps = (column.reshape(-1, 16) for column in _filter_table())
    turns = np.multiply.outer(frequency, time.mean(axis=1))
    return np.asarray(np.cos(2 * np.pi * turns) @ taps.sum(axis=1))


def energy() -> float:
    """The integral of the envelope squared."""
    return float((_envelope_table()[1] ** 2).sum() * _TABLE_STEP)


@functools.cache
def band(nodes: int) -> tuple[Array, Array]:
    """Frequencies across the band, and the share of the echo's energy at each."""
    frequency = (np.arange(nodes) + 0.5) * SAMPLES_PER_PULSE / nodes - SAMPLES_PER_PULSE / 2
    power = np.abs(spectrum(frequency)) ** 2
    return frequency, power / power.sum()
