"""Beams by true time delays, focused at every range."""

import functools
import math
from dataclasses import astuple, dataclass
from typing import ClassVar

import numpy as np

from imaging.acoustics import array, pulse
from imaging.acoustics.ambient import beam_noise_pa2
from imaging.acoustics.compressed_pulse import compressed_pulse
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array, Backend, built_once
from imaging.backend.terms import Interpolator
from imaging.beamforming.beamformer import time_varied_gain
from imaging.beamforming.point_spread import PointSpread
from imaging.scenario.setup import Noise

_FINE_PHASES = 128
_LOBES_EACH_SIDE = 12  # of the beam, in its point-spread function
_STEPS_NEAR = 768
_LEAST_HELD = 0.99


def least_error_taps(taps: Array, wanted: Array, noise: float = 0.02) -> Array:
    """Give `[wanted, tap]` for signals with the echo's spectrum, and some `noise` besides.

    The taps and what is wanted are places in samples.
    """
    frequency, share = pulse.band(128)
    share = share + noise * share.max() * pulse.receiver_gain(frequency) ** 2 / 4

    def coherence(lag_samples: Array) -> Array:
        turns = np.multiply.outer(lag_samples, frequency / pulse.SAMPLES_PER_PULSE)
        return np.asarray(np.cos(2 * np.pi * turns) @ share)

    return np.linalg.solve(coherence(taps[:, None] - taps), coherence(taps[:, None] - wanted)).T


@functools.cache
def interpolator() -> Interpolator:
    halfway = least_error_taps(np.arange(-3, 5), np.array([0.5]))[0]
    fine = least_error_taps(np.arange(-1, 3) / 2, np.linspace(0, 0.5, _FINE_PHASES + 1))
    halves = np.zeros((5, 10))  # those from -0.5 to 1.5, in terms of the samples from -4 to 5
    halves[1, 4] = halves[3, 5] = 1
    for first in range(3):
        halves[2 * first, first : first + 8] = halfway
    return Interpolator(halfway, fine, np.vstack([fine[:-1] @ halves[:4], fine @ halves[1:]]))


def _passed_power(frequency: Array) -> Array:
    """The interpolator takes a little from the edges of the band, where noise still has power."""
    waves = np.exp(2j * np.pi * np.outer(np.arange(10), frequency / pulse.SAMPLES_PER_PULSE))
    return np.asarray((np.abs(interpolator().whole @ waves) ** 2).mean(axis=0))


def noise_band(instrument: Instrument, count: int) -> tuple[Array, Array]:
    """Give frequencies across the band, which is wider than an echo's, and the noise's shares."""
    frequency = ((np.arange(count) + 0.5) / count - 0.5) * pulse.SAMPLES_PER_PULSE
    power = compressed_pulse(instrument).noise_gain(frequency) ** 2 * _passed_power(frequency)
    return frequency, power / power.sum()


def beam_noise_after_delays_pa2(noise: Noise, instrument: Instrument) -> Array:
    frequency = np.linspace(0, 2.2, 56)
    power = compressed_pulse(instrument).noise_gain(frequency) ** 2
    passed = np.average(_passed_power(frequency), weights=power)
    return np.asarray(beam_noise_pa2(noise, instrument, noise_band(instrument, 32)) * passed)


@dataclass(frozen=True)
class _DeviceTables:
    range_m: Array
    sine: Array
    element_m: Array
    weight: Array
    interpolator: Interpolator
    gain: Array


@built_once(kept=4)
def _device_tables(instrument: Instrument, backend: Backend) -> _DeviceTables:
    carrier = np.exp(2j * instrument.wavenumber_rad_m * instrument.range_m)
    sine = np.sin(np.radians(instrument.angle_deg))
    gain = time_varied_gain(instrument) * carrier
    if instrument.sonar.element_width_m:
        gain = gain / array.axis_gain(instrument, sine)[:, None]
    return _DeviceTables(
        backend.upload(instrument.range_m, np.float64),
        backend.upload(sine, np.float32),
        backend.upload(instrument.element_m, np.float32),
        backend.upload(instrument.aperture.weights, np.float32),
        Interpolator(*(backend.upload(table, np.float32) for table in astuple(interpolator()))),
        backend.upload(gain, np.complex64),
    )


@functools.lru_cache(maxsize=8)
def _point_spread(instrument: Instrument) -> PointSpread:
    """Span the nearest lobes if they hold nearly all of the beam's power, and else the swath."""
    aperture = instrument.aperture
    sine_per_turn = instrument.wavelength_m / instrument.pitch_m
    near = min(_LOBES_EACH_SIDE, aperture.pitches / 2) / aperture.pitches
    if not aperture.even:  # its table grows with the offsets, so it stops at those that exist
        near = min(near, 2 / sine_per_turn)
    turns, step = np.linspace(-near, near, _STEPS_NEAR, retstep=True)
    beam = array.array_factor(aperture, turns)
    held = np.sum(np.abs(beam) ** 2) * step / aperture.white_noise_gain
    if not aperture.even or held < _LEAST_HELD:
        edge = math.sin(instrument.half_swath_rad) / sine_per_turn
        steps = max(math.ceil(edge / step), _STEPS_NEAR // 2)
        turns = (np.arange(-steps, steps) + 0.5) * step
        beam = array.array_factor(aperture, turns)
        beam = beam * array.element_pattern(instrument, turns * sine_per_turn)
    return PointSpread.of(beam, float(step) * sine_per_turn, instrument)


@dataclass(frozen=True)
class DelayAndSum:
    """The `Beamformer` that delays each element's channel, weighs it, and sums."""

    linear: ClassVar[bool] = True

    def beams(self, channels: Array, instrument: Instrument, backend: Backend) -> Array:
        padding = (channels.shape[2] - len(instrument.samples)) // 2
        tables = _device_tables(instrument, backend)
        beams: Array = backend.empty((len(channels), *instrument.beam_shape), np.complex64)
        backend.kernels.delay_and_sum(
            backend.xp.ascontiguousarray(channels),
            tables.range_m,
            tables.sine,
            tables.element_m,
            tables.weight,
            float(instrument.samples.start - padding),
            instrument.samples_per_path_m,
            1 / instrument.wavelength_m,
            tables.interpolator,
            beams,
        )
        beams *= tables.gain
        return beams

    def sampled_volume_m3(self, instrument: Instrument) -> Array:
        along_track_rad = math.radians(instrument.sonar.along_track_deg)
        solid_angle_sr = array.equivalent_beam_angle_rad(instrument) * along_track_rad
        depth_m = instrument.pulse_path_m / 2 * compressed_pulse(instrument).energy
        return np.outer(solid_angle_sr, instrument.range_m**2 * depth_m)

    def noise_sv(self, noise: Noise, instrument: Instrument) -> Array:
        received_pa2 = beam_noise_after_delays_pa2(noise, instrument)
        power = np.outer(received_pa2, time_varied_gain(instrument) ** 2)
        return np.asarray(power / self.sampled_volume_m3(instrument))

    def point_spread(self, instrument: Instrument) -> PointSpread:
        return _point_spread(instrument)

    def beam_width_rad(self, instrument: Instrument, angle_rad: float = 0.0) -> float:
        return array.beam_width_rad(instrument, angle_rad)

    def side_lobe_db(self, instrument: Instrument) -> float:
        return array.side_lobe_db(instrument)


DELAY_AND_SUM = DelayAndSum()
