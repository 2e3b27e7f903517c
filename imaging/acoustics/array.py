"""The receiving array's beam pattern across the track."""

import functools
import math
from collections.abc import Iterator

import numpy as np
import scipy.fft

from imaging.acoustics.aperture import Aperture
from imaging.acoustics.compressed_pulse import compressed_pulse
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array

_STEPS_IN_A_LOBE = 128


def _steps_in_a_turn(aperture: Aperture) -> int:
    return _STEPS_IN_A_LOBE * aperture.pitches


@functools.lru_cache(maxsize=8)
def _array_factor_table(aperture: Aperture, turns: int) -> tuple[Array, Array]:
    """Give its values and slopes out to so many turns each way. The negative ones come last."""
    size = _steps_in_a_turn(aperture)
    steps = np.arange(-turns * size, turns * size + 1)
    if aperture.even:
        factor = scipy.fft.ifft(aperture.excitation, size, norm="forward").take(steps, mode="wrap")
        factor *= np.exp(2j * np.pi * aperture.places[0] / size * steps)
    else:  # a step is a coarse one and a fine one, so the sum is a product of two small matrices
        fine = math.isqrt(steps.size)
        rad = 2j * np.pi * aperture.places / size
        coarse = np.exp(np.outer(steps[::fine], rad)) * aperture.excitation
        factor = (coarse @ np.exp(np.outer(rad, np.arange(fine)))).ravel()[: steps.size]
    factor = factor.real if aperture.symmetric else factor
    return np.fft.ifftshift(factor[:-1]), np.fft.ifftshift(np.diff(factor))


def _table_for(aperture: Aperture, turns: Array, most_scale: float = 1.0) -> tuple[Array, Array]:
    if aperture.even:  # its pattern has a period of two turns
        return _array_factor_table(aperture, 1)
    most = float(np.max(np.abs(turns), initial=0)) * most_scale
    return _array_factor_table(aperture, 2 ** int(most).bit_length())


def _read(values: Array, slopes: Array, steps: Array) -> Array:
    whole = np.floor(steps)
    fraction = (steps - whole).astype(values.real.dtype, copy=False)
    index = whole.astype(np.intp)
    return np.asarray(values.take(index, mode="wrap") + fraction * slopes.take(index, mode="wrap"))


def array_factor(aperture: Aperture, turns_per_pitch: Array) -> Array:
    """Give the response to a plane wave whose phase gains this much over a pitch toward starboard.

    It is real if the aperture is symmetric, and else complex.
    """
    steps = np.multiply(turns_per_pitch, _steps_in_a_turn(aperture))
    return _read(*_table_for(aperture, turns_per_pitch), steps)


def scaled_array_factors(
    aperture: Aperture, turns_per_pitch: Array, scales: Array
) -> Iterator[Array]:
    """Yield `array_factor` in single precision at each multiple of many turns, more quickly."""
    single = np.float32 if aperture.symmetric else np.complex64
    table = _table_for(aperture, turns_per_pitch, np.abs(scales).max())
    values, slopes = (part.astype(single) for part in table)
    steps = turns_per_pitch * _steps_in_a_turn(aperture)
    for scale in scales:
        yield _read(values, slopes, steps * scale)


def _first_half_turn(aperture: Aperture) -> tuple[Array, Array]:
    """Give turns to just beyond the half that has all of its lobes, and both sides' mean power."""
    size = _steps_in_a_turn(aperture)
    turns = np.arange(size // 2 + _STEPS_IN_A_LOBE) / size
    if aperture.even:  # a sweep meets many apertures, and this is cheaper than their tables
        power = np.abs(scipy.fft.fft(aperture.excitation, size)) ** 2
        steps = np.arange(turns.size)
        return turns, (power.take(steps, mode="wrap") + power.take(-steps, mode="wrap")) / 2
    return turns, np.mean(np.abs(array_factor(aperture, np.array([turns, -turns]))) ** 2, axis=0)


def power_pattern(
    instrument: Instrument, sine_offset: Array, band: tuple[Array, Array] | None = None
) -> Array:
    """The share of an echo's energy that a beam takes, this far in sine from its axis.

    For any other sound, `band` gives frequencies and the share of its energy at each.
    """
    turns = sine_offset * instrument.pitch_m / instrument.wavelength_m
    total = np.zeros(np.shape(sine_offset))
    for frequency, share in zip(*(band or compressed_pulse(instrument).band(32)), strict=True):
        scale = 1 + frequency / instrument.cycles
        total += share * np.abs(array_factor(instrument.aperture, turns * scale)) ** 2
    return total


def equivalent_beam_angle_rad(instrument: Instrument) -> Array:
    """For each beam, the integral of its power pattern over the angles that get sound."""
    lobe = instrument.wavelength_m / instrument.length_m
    step = min(lobe / 8, instrument.half_swath_rad / 32)
    offset = np.linspace(-2, 2, 2 * min(round(2 / step), 2**20) + 1)
    pattern = power_pattern(instrument, offset)
    nodes = round(2 * instrument.half_swath_rad / step)
    width_rad = 2 * instrument.half_swath_rad / nodes
    sine = np.sin((np.arange(nodes) + 0.5) * width_rad - instrument.half_swath_rad)
    return np.array(
        [
            np.interp(sine - steered, offset, pattern).sum() * width_rad
            for steered in np.sin(np.radians(instrument.angle_deg))
        ]
    )


@functools.lru_cache(maxsize=4096)
def _lobes(aperture: Aperture) -> tuple[float, float]:
    """The half-power point in turns per element, and the highest side lobe in dB."""
    turns, power = _first_half_turn(aperture)
    power = power[turns <= 0.5]
    rising = np.flatnonzero(np.diff(power) > 0)
    null = rising[0] if rising.size else power.size - 1
    half_power = np.interp(-0.5, -power[: null + 1], turns[: null + 1])
    return float(half_power), float(10 * np.log10(max(power[null:].max(), 1e-30)))


def beam_width_rad(instrument: Instrument, angle_rad: float = 0.0) -> float:
    """The full width at half power of the beam steered to this angle, at the carrier."""
    half = _lobes(instrument.aperture)[0] * instrument.wavelength_m / instrument.pitch_m
    sine = np.sin(angle_rad)
    low, high = np.arcsin([max(sine - half, -1), min(sine + half, 1)])
    return float(high - low)


def side_lobe_db(instrument: Instrument) -> float:
    """The highest side lobe of the array's pattern, grating lobes aside."""
    return _lobes(instrument.aperture)[1]


@functools.lru_cache(maxsize=4096)
def mean_pattern(aperture: Aperture) -> tuple[float, Array, Array]:
    """The sum of the squared weights; and turns per element, with the mean power near each."""
    elements = aperture.pitches
    turns, power = _first_half_turn(aperture)
    below = np.r_[0, np.cumsum(power[:-1])]
    knots = np.geomspace(0.5 / elements, 0.5, 48)
    low, high = (np.interp(knots + side / elements, turns, below) for side in (-0.5, 0.5))
    power = (high - low) * elements * turns[1]
    return aperture.white_noise_gain, knots, power


def widest_pitch_m(instrument: Instrument) -> float:
    """Beyond this, the outermost beams have a grating lobe."""
    return instrument.wavelength_m / (1 + math.sin(instrument.half_swath_rad))
