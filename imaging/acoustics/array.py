"""The line array's shading and its beam pattern."""

import functools
import math
from collections.abc import Iterator

import numpy as np
import scipy.fft

from imaging.acoustics.compressed_pulse import compressed_pulse
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array

_STEPS_IN_A_LOBE = 128
_COSINE_TERMS = {
    "uniform": (1.0,),
    "hamming": (0.54, 0.46),
    "hann": (0.5, 0.5),
    "blackman": (0.42, 0.5, 0.08),
}


@functools.lru_cache(maxsize=512)
def shading_weights(shading: str, elements: int) -> Array:
    """Symmetric weights that sum to 1."""
    if shading in _COSINE_TERMS:
        # Windows that fall to zero do so one pitch beyond the ends, wasting no element.
        span = elements - 1 if shading == "hamming" else elements + 1
        turns = (np.arange(elements) - (elements - 1) / 2) / span
        terms = _COSINE_TERMS[shading]
        weights = sum(term * np.cos(2 * np.pi * n * turns) for n, term in enumerate(terms))
    else:
        from scipy.signal import windows  # slow to import

        weights = (
            windows.chebwin(elements, at=50)
            if shading == "chebyshev"
            else windows.taylor(elements, nbar=5, sll=35)
        )
    return np.asarray(weights / np.sum(weights))


@functools.lru_cache(maxsize=8)
def _array_factor_table(shading: str, elements: int, whole: bool = True) -> tuple[Array, Array]:
    """Tabulate it for two turns, or else to just beyond the half turn that has all of its lobes."""
    size = _STEPS_IN_A_LOBE * elements
    turns = np.arange(2 * size + 1 if whole else size // 2 + _STEPS_IN_A_LOBE) / size
    factor = scipy.fft.fft(shading_weights(shading, elements), size)
    centred = np.resize(factor, turns.size) * np.exp(1j * np.pi * (elements - 1) * turns)
    return turns, centred.real


def array_factor(shading: str, elements: int, turns_per_element: Array) -> Array:
    """The response to a plane wave whose phase moves by this much from element to element."""
    return np.asarray(
        np.interp(np.abs(turns_per_element) % 2, *_array_factor_table(shading, elements))
    )


def scaled_array_factors(
    shading: str, elements: int, turns_per_element: Array, scales: Array
) -> Iterator[Array]:
    """Yield `array_factor` in float32 at each multiple of many turns, more quickly."""
    turns, factor = _array_factor_table(shading, elements)
    values = factor[:-1].astype(np.float32)
    slopes = np.diff(factor).astype(np.float32)
    steps = np.abs(turns_per_element) / turns[1]
    for scale in np.abs(scales):
        places = steps * scale
        whole = places.astype(np.intp)
        fraction = (places - whole).astype(np.float32)
        yield values.take(whole, mode="wrap") + fraction * slopes.take(whole, mode="wrap")


def power_pattern(
    instrument: Instrument, sine_offset: Array, band: tuple[Array, Array] | None = None
) -> Array:
    """The share of an echo's energy that a beam takes, this far in sine from its axis.

    For any other sound, `band` gives frequencies and the share of its energy at each.
    """
    sonar = instrument.sonar
    turns = sine_offset * sonar.pitch_m / instrument.wavelength_m
    total = np.zeros(np.shape(sine_offset))
    for frequency, share in zip(*(band or compressed_pulse(instrument).band(32)), strict=True):
        scale = 1 + frequency / instrument.cycles
        total += share * array_factor(sonar.shading, sonar.elements, turns * scale) ** 2
    return total


def equivalent_beam_angle_rad(instrument: Instrument) -> Array:
    """For each beam, the integral of its power pattern over the angles that get sound."""
    lobe = instrument.wavelength_m / (instrument.sonar.elements * instrument.sonar.pitch_m)
    step = min(lobe / 8, instrument.half_swath_rad / 32)
    offset = np.linspace(0, 2, min(round(2 / step), 2**20) + 1)
    pattern = power_pattern(instrument, offset)
    nodes = round(2 * instrument.half_swath_rad / step)
    width_rad = 2 * instrument.half_swath_rad / nodes
    sine = np.sin((np.arange(nodes) + 0.5) * width_rad - instrument.half_swath_rad)
    return np.array(
        [
            np.interp(np.abs(sine - steered), offset, pattern).sum() * width_rad
            for steered in np.sin(np.radians(instrument.angle_deg))
        ]
    )


@functools.lru_cache(maxsize=4096)
def _lobes(shading: str, elements: int) -> tuple[float, float]:
    """The half-power point in turns per element, and the highest side lobe in dB."""
    turns, factor = _array_factor_table(shading, elements, False)
    power = factor[turns <= 0.5] ** 2
    rising = np.flatnonzero(np.diff(power) > 0)
    null = rising[0] if rising.size else power.size - 1
    half_power = np.interp(-0.5, -power[: null + 1], turns[: null + 1])
    return float(half_power), float(10 * np.log10(max(power[null:].max(), 1e-30)))


def beam_width_rad(instrument: Instrument, angle_rad: float = 0.0) -> float:
    """The full width at half power of the beam steered to this angle, at the carrier."""
    sonar = instrument.sonar
    half = _lobes(sonar.shading, sonar.elements)[0] * instrument.wavelength_m / sonar.pitch_m
    sine = np.sin(angle_rad)
    low, high = np.arcsin([max(sine - half, -1), min(sine + half, 1)])
    return float(high - low)


def side_lobe_db(instrument: Instrument) -> float:
    """The highest side lobe of the array's pattern, grating lobes aside."""
    return _lobes(instrument.sonar.shading, instrument.sonar.elements)[1]


@functools.lru_cache(maxsize=4096)
def mean_pattern(shading: str, elements: int) -> tuple[float, Array, Array]:
    """The sum of the squared weights; and turns per element, with the mean power near each."""
    turns, factor = _array_factor_table(shading, elements, False)
    below = np.r_[0, np.cumsum(factor[:-1] ** 2)]
    knots = np.geomspace(0.5 / elements, 0.5, 48)
    low, high = (np.interp(knots + side / elements, turns, below) for side in (-0.5, 0.5))
    power = (high - low) * elements * turns[1]
    return float(np.sum(shading_weights(shading, elements) ** 2)), knots, power


def widest_pitch_m(instrument: Instrument) -> float:
    """Beyond this, the outermost beams have a grating lobe."""
    return instrument.wavelength_m / (1 + math.sin(instrument.half_swath_rad))
