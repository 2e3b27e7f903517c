"""The receiving array's beam pattern across the track."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft

from imaging.acoustics.aperture import Aperture, is_shaded_line
from imaging.acoustics.compressed_pulse import compressed_pulse
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array
from imaging.errors import InputError

_STEPS_IN_A_LOBE = 128
_MOST_UNEVEN_WAVELENGTHS = 2048  # from the centre, as for the most elements at half a wavelength
_LEAST_AXIS_GAIN = 0.05
_LEAST_GRATING_POWER = 0.25  # of the beam's own
_ELEMENT_SUB_BANDS = 8
_NO_POWER = 1e-30


def _steps_in_a_turn(aperture: Aperture) -> int:
    return _STEPS_IN_A_LOBE * aperture.mirrored_pitches


def _summed_factor(aperture: Aperture, reach: int, steps_in_a_turn: int) -> Array:
    """Give it at the steps from `-reach` to `reach`."""
    steps = np.arange(-reach, reach + 1)
    if aperture.even:
        factor = scipy.fft.ifft(aperture.excitation, steps_in_a_turn, norm="forward")
        centring = np.exp(2j * np.pi * aperture.places[0] / steps_in_a_turn * steps)
        return np.asarray(factor.take(steps, mode="wrap") * centring)
    # A step is a coarse one and a fine one, so the sum is a product of two small matrices.
    fine = math.isqrt(steps.size)
    places, which = np.unique(aperture.places, return_inverse=True)  # a plane's rows share theirs
    excitation = np.zeros(places.size, complex)
    np.add.at(excitation, which, aperture.excitation)
    factor = np.zeros((len(steps[::fine]), fine), complex)
    for first in range(0, places.size, 512):
        rad = 2j * np.pi * places[first : first + 512] / steps_in_a_turn
        coarse = np.exp(np.outer(steps[::fine], rad)) * excitation[first : first + 512]
        factor += coarse @ np.exp(np.outer(rad, np.arange(fine)))
    return factor.ravel()[: steps.size]


@functools.lru_cache(maxsize=4)
def _array_factor_table(aperture: Aperture, reach: int) -> tuple[Array, Array]:
    """Give its values and slopes out to so many steps each way. The negative ones come last."""
    factor = _summed_factor(aperture, reach, _steps_in_a_turn(aperture))
    factor = factor.real if aperture.symmetric else factor
    return np.fft.ifftshift(factor[:-1]), np.fft.ifftshift(np.diff(factor))


def _table_for(aperture: Aperture, turns: Array, most_scale: float = 1.0) -> tuple[Array, Array]:
    size = _steps_in_a_turn(aperture)
    if aperture.even:  # its pattern has a period of two turns
        return _array_factor_table(aperture, size)
    most = float(np.max(np.abs(turns), initial=0)) * most_scale * size
    return _array_factor_table(aperture, 2 ** int(most + 1).bit_length())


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


def carrier_power(
    aperture: Aperture, most_turns: float, steps_in_a_lobe: int
) -> tuple[Array, Array]:
    """Give even steps of turns from `-most_turns` to as many, and the factor's power at each.

    A sweep meets many apertures, and this is cheaper than their tables.
    """
    size = steps_in_a_lobe * aperture.pitches
    reach = max(math.ceil(most_turns * size), 1)
    steps = np.arange(-reach, reach + 1)
    if aperture.even:
        period = np.abs(scipy.fft.ifft(aperture.excitation, size, norm="forward")) ** 2
        return steps / size, period.take(steps, mode="wrap")
    return steps / size, np.abs(_summed_factor(aperture, reach, size)) ** 2


def element_pattern(
    instrument: Instrument, sine: Array | float, scale: Array | float = 1.0
) -> Array:
    """Give one element's amplitude from this direction, at `scale` times the carrier."""
    wavelengths = instrument.sonar.element_width_m / instrument.wavelength_m
    return np.asarray(np.sinc(np.multiply(sine, scale) * wavelengths))


def axis_gain(instrument: Instrument, sine: Array) -> Array:
    """Give what the elements' pattern leaves of an echo's peak. A beam is divided by its own."""
    if not instrument.sonar.element_width_m:
        return np.ones(np.shape(sine))
    frequency, share = compressed_pulse(instrument).band(32)
    each = element_pattern(
        instrument, np.asarray(sine)[..., None], 1 + frequency / instrument.cycles
    )
    return np.asarray(np.average(each, -1, np.sqrt(share)))


def require_workable(instrument: Instrument) -> None:
    """Refuse elements that are deaf within the swath, and places too far apart for the tables."""
    sonar = instrument.sonar
    if sonar.element_width_m:
        edge = math.sin(instrument.half_swath_rad)
        widest_m = (1 - _LEAST_AXIS_GAIN) * instrument.wavelength_m / edge
        if sonar.element_width_m > widest_m:
            raise InputError(
                f"sonar.element_width_m: elements that are {sonar.element_width_m:g} m wide are "
                "deaf in some direction within the swath, so no beam there can be calibrated. "
                f"Keep it below {widest_m:.3g} m, or narrow sonar.swath_deg."
            )
    wavelengths = instrument.half_aperture_m / instrument.wavelength_m
    if sonar.element_x_m is not None and wavelengths > _MOST_UNEVEN_WAVELENGTHS:
        raise InputError(
            f"sonar.element_x_m: an element lies {wavelengths:,.0f} wavelengths from the centre, "
            f"and the limit is {_MOST_UNEVEN_WAVELENGTHS:,}. The places are in metres."
        )


def power_pattern(
    instrument: Instrument, sine_offset: Array, band: tuple[Array, Array] | None = None
) -> Array:
    """The share of an echo's energy that the array factor passes, this far in sine from its axis.

    For any other sound, `band` gives frequencies and the share of its energy at each.
    """
    turns = sine_offset * instrument.pitch_m / instrument.wavelength_m
    total = np.zeros(np.shape(sine_offset))
    for frequency, share in zip(*(band or compressed_pulse(instrument).band(32)), strict=True):
        scale = 1 + frequency / instrument.cycles
        total += share * np.abs(array_factor(instrument.aperture, turns * scale)) ** 2
    return total


def gathered_power(
    instrument: Instrument, sine: Array, step: float, band: tuple[Array, Array]
) -> Array:
    """Give each beam's mean power over sounds from these sines, before `axis_gain` divides it.

    The pattern is read from a table whose offsets in sine lie `step` apart.
    """
    offset = np.linspace(-2, 2, 2 * min(round(2 / step), 2**20) + 1)
    steered = np.sin(np.radians(instrument.angle_deg))
    parts = _ELEMENT_SUB_BANDS if instrument.sonar.element_width_m else 1
    total = np.zeros(steered.size)
    for frequency, share in zip(*(np.array_split(each, parts) for each in band), strict=True):
        pattern = power_pattern(instrument, offset, (frequency, share))
        scale = 1 + np.average(frequency, weights=share + _NO_POWER) / instrument.cycles
        heard = element_pattern(instrument, sine, scale) ** 2
        total += [np.interp(sine - own, offset, pattern) @ heard for own in steered]
    return total / sine.size


@functools.lru_cache(maxsize=16)
def equivalent_beam_angle_rad(instrument: Instrument) -> Array:
    """For each beam, the integral of its power pattern over the angles that get sound."""
    half_rad = instrument.half_swath_rad
    step = min(instrument.wavelength_m / instrument.length_m / 8, half_rad / 32)
    nodes = round(2 * half_rad / step)
    sine = np.sin((2 * np.arange(nodes) + 1 - nodes) * half_rad / nodes)
    power = gathered_power(instrument, sine, step, compressed_pulse(instrument).band(32))
    on_axis = axis_gain(instrument, np.sin(np.radians(instrument.angle_deg)))
    return np.asarray(2 * half_rad * power / on_axis**2)


def _lobe_numbers(power: Array) -> Array:
    """Number the lobes, which meet where the power turns to rise."""
    falling = np.diff(power) < 0
    return np.cumsum(np.r_[False, False, falling[:-1] & ~falling[1:]])


def _in_grating_lobes(turns: Array, power: Array) -> Array:
    """Mark the lobes that are nearly as loud as the main one, and lie over half a turn from it."""
    lobe = _lobe_numbers(power)
    loud = (power >= _LEAST_GRATING_POWER) & (np.abs(turns) > 0.5)
    return np.asarray(np.isin(lobe, lobe[loud]) & (lobe != lobe[lobe.size // 2]))


class _Lobes(NamedTuple):
    port_turns: float
    starboard_turns: float
    """The main lobe falls to half of its power so far from the axis, on each side."""
    side_lobe_db: float


@functools.lru_cache(maxsize=4096)
def _lobes(aperture: Aperture, most_turns: float) -> _Lobes:
    # The lobes at the ends are seen whole, to tell whether they are grating lobes.
    spare = 0 if aperture.even else 4 / aperture.pitches
    steps = _STEPS_IN_A_LOBE if aperture.even else _STEPS_IN_A_LOBE // 4
    turns, power = carrier_power(aperture, most_turns + spare, steps)
    middle = turns.size // 2
    aside = (np.abs(turns) > most_turns + 1e-9) | (
        not aperture.even and _in_grating_lobes(turns, power)
    )
    sides = [(power[middle::way], aside[middle::way]) for way in (-1, 1)]
    peak = max(own[: _first(own < 0.5) + 1].max() for own, _ in sides)
    half_turns = []
    highest = _NO_POWER
    for own, left_out in sides:
        top = int(own[: _first(own < 0.5) + 1].argmax())
        below = max(top + _first(own[top:] < peak / 2), 1)
        near = slice(below - 1, below + 1)
        half_turns.append(float(np.interp(-peak / 2, -own[near], turns[middle:][near])))
        null = below + _first(np.r_[np.diff(own[below:]) > 0, True])
        highest = own[null:].max(where=~left_out[null:], initial=highest)
    return _Lobes(half_turns[0], half_turns[1], 10 * math.log10(highest / peak))


def _first(marks: Array) -> int:
    """Give the index of the first that is true, or else of the last."""
    return int(marks.argmax()) if marks.any() else marks.size - 1


def _lobes_of(instrument: Instrument) -> _Lobes:
    """A shading's lobes are those of a whole period, and any other's those that can be heard."""
    aperture = instrument.aperture
    if is_shaded_line(instrument.sonar):
        return _lobes(aperture, 0.5)
    heard = instrument.pitch_m / widest_pitch_m(instrument)
    return _lobes(aperture, min(heard, 0.5) if aperture.even else heard)


def beam_width_rad(instrument: Instrument, angle_rad: float = 0.0) -> float:
    """The full width at half power of the beam steered to this angle, at the carrier."""
    port, starboard = np.multiply(
        _lobes_of(instrument)[:2], instrument.wavelength_m / instrument.pitch_m
    )
    sine = np.sin(angle_rad)
    low, high = np.arcsin([max(sine - port, -1), min(sine + starboard, 1)])
    return float(high - low)


def side_lobe_db(instrument: Instrument) -> float:
    """The highest side lobe of the array's pattern, on either side and grating lobes aside."""
    return _lobes_of(instrument).side_lobe_db


def _band_edges(instrument: Instrument) -> Array:
    """Give them as multiples of the carrier. A plain pulse's are those at half power."""
    sonar = instrument.sonar
    band_hz = max(sonar.bandwidth_hz or 0, 1.3 / sonar.pulse_length_s)
    half = band_hz / sonar.frequency_hz / 2
    return np.array([1 - half, 1 + half])


def grating_lobe_db(instrument: Instrument, *, all_round: bool = False) -> float | None:
    """Give the loudest grating lobe that gets sound, for any beam and anywhere in the band.

    It is relative to that beam's axis, with the elements' own pattern, and None if there is none.
    With `all_round`, sound also comes from beyond the swath, as noise does. A plane is judged along
    its two axes.
    """
    sonar = instrument.sonar
    axes = [(instrument.aperture, instrument.pitch_m, sonar.swath_deg, True)]
    if sonar.planar:
        swath_deg = sonar.swath_y_deg or sonar.swath_deg
        axes.append((instrument.aperture_y, instrument.row_pitch_m, swath_deg, False))
    lowest, highest = _band_edges(instrument)
    loudest = 0.0
    for aperture, pitch_m, swath_deg, across in axes:
        edge = math.sin(math.radians(swath_deg) / 2)
        heard = 1.0 if all_round else edge
        turns_per_sine = pitch_m / instrument.wavelength_m
        if (most_turns := (edge + heard) * turns_per_sine * highest) <= 0.5:
            continue
        turns, power = carrier_power(aperture, most_turns, 16)
        ghost = _in_grating_lobes(turns, power) & (power >= _LEAST_GRATING_POWER)
        if not (across and sonar.element_width_m):
            loudest = power.max(where=ghost, initial=loudest)
            continue
        steered = np.linspace(-edge, edge, 33)[:, None]
        for scale in np.linspace(lowest, highest, 9):
            sine = steered + turns[ghost] / (turns_per_sine * scale)
            gain = element_pattern(instrument, sine, scale) / axis_gain(instrument, steered)
            loudest = (power[ghost] * gain**2).max(where=np.abs(sine) <= heard, initial=loudest)
    return 10 * math.log10(loudest) if loudest else None


def widest_pitch_m(instrument: Instrument) -> float:
    """Beyond this, an even array's outermost beams have a grating lobe at the carrier."""
    return instrument.wavelength_m / (1 + math.sin(instrument.half_swath_rad))
