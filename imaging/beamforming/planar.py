"""Delay-and-sum for a planar array, by true delays that focus at every range."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from imaging.acoustics import array, pulse
from imaging.acoustics.ambient import density_pa2_hz, isotropic_pa2_hz
from imaging.acoustics.born import recorded
from imaging.acoustics.compressed_pulse import compressed_pulse
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.planar.nodes import onto_nodes
from imaging.acoustics.planar.pattern import gathered_sr, plane_side_lobe_db
from imaging.acoustics.planar.transform import PolarGrid, focus, passed_amplitude
from imaging.acoustics.planar.view import (
    Turned,
    beam_sines,
    face_pattern,
    require_real_view,
    view_sines,
)
from imaging.acoustics.planar.wavefronts import POINT_ERROR, curvature_phases
from imaging.backend.base import Array, Backend, built_once
from imaging.beamforming.beamformer import time_varied_gain
from imaging.beamforming.delay_and_sum import DELAY_AND_SUM, DelayAndSum
from imaging.beamforming.point_spread import PointSpread
from imaging.scenario.setup import Noise

_SUB_BANDS = 16


@functools.lru_cache(maxsize=8)
def beam_grid(instrument: Instrument) -> PolarGrid:
    require_real_view(instrument)
    return PolarGrid(instrument, *beam_sines(instrument), instrument.range_m, POINT_ERROR, False)


@built_once(kept=4)
def _gain(instrument: Instrument, backend: Backend) -> Array:
    carrier = np.exp(2j * instrument.wavenumber_rad_m * instrument.range_m)
    return backend.upload(time_varied_gain(instrument) * carrier, np.complex64)


@built_once(kept=2)
def _weights(instrument: Instrument, backend: Backend) -> Array:
    """Give those of each `[element, sample]`, which take out the wavefront's curvature too."""
    phases = recorded(curvature_phases(instrument, backend), instrument)
    return np.multiply(phases, backend.upload(instrument.aperture.weights[:, None], np.float32))


@functools.lru_cache(maxsize=8)
def equivalent_beam_sr(instrument: Instrument) -> Array:
    """For each `[angle_y, angle]`, give the integral of its power pattern over the view."""
    require_real_view(instrument)
    band = compressed_pulse(instrument).band(_SUB_BANDS)
    return gathered_sr(instrument, view_sines(instrument.sonar), band)


@functools.lru_cache(maxsize=8)
def _beam_noise_pa2(noise: Noise, instrument: Instrument) -> Array:
    frequency = (
        (np.arange(16 * _SUB_BANDS) + 0.5) / (16 * _SUB_BANDS) - 0.5
    ) * pulse.SAMPLES_PER_PULSE
    power = (compressed_pulse(instrument).noise_gain(frequency) * passed_amplitude(frequency)) ** 2
    power *= instrument.sample_rate_hz / power.size
    frequency = frequency.reshape(_SUB_BANDS, -1).mean(axis=1)
    band_hz = power.reshape(_SUB_BANDS, -1).sum(axis=1)
    across, along = (face_pattern(instrument, sines) for sines in beam_sines(instrument))
    own = density_pa2_hz(noise.receiver_level_db) * instrument.aperture.white_noise_gain
    noise_pa2 = own * band_hz.sum() / np.outer(along, across) ** 2
    if isotropic := isotropic_pa2_hz(noise, instrument.sonar.frequency_hz):
        # The array hears above it as it does below.
        noise_pa2 += (
            isotropic * gathered_sr(instrument, (1, 1), (frequency, band_hz)) / (2 * math.pi)
        )
    return np.asarray(noise_pa2)


@dataclass(frozen=True)
class PlanarDelayAndSum(DelayAndSum):
    """Its beams, volumes and noise lie on `[angle_y, angle, range]`.

    `point_spread` and `beam_width_rad` are those across the track, and each has a twin along it.
    """

    def beams(self, channels: Array, instrument: Instrument, backend: Backend) -> Array:
        grid = beam_grid(instrument)
        beams: Array = backend.empty((len(channels), *instrument.view_shape), np.complex64)
        weights = _weights(instrument, backend)
        weighed = backend.empty(weights.shape, np.complex64)
        for own, formed in zip(recorded(channels, instrument), beams, strict=True):
            backend.xp.multiply(own, weights, out=weighed)
            series = onto_nodes(weighed, instrument, backend)
            focus(series, instrument.samples, grid, formed.reshape(grid.directions, -1), backend)
        beams *= _gain(instrument, backend)
        return beams

    def sampled_volume_m3(self, instrument: Instrument) -> Array:
        depth_m = instrument.pulse_path_m / 2 * compressed_pulse(instrument).energy
        solid_angle_sr = equivalent_beam_sr(instrument)[..., None]
        return np.asarray(solid_angle_sr * (instrument.range_m**2 * depth_m))

    def noise_sv(self, noise: Noise, instrument: Instrument) -> Array:
        power = _beam_noise_pa2(noise, instrument)[..., None] * time_varied_gain(instrument) ** 2
        return np.asarray(power / self.sampled_volume_m3(instrument))

    def point_spread_y(self, instrument: Instrument) -> PointSpread:
        return DELAY_AND_SUM.point_spread(Turned.from_across(instrument))

    def beam_width_y_rad(self, instrument: Instrument, angle_rad: float = 0.0) -> float:
        return array.beam_width_rad(Turned.from_across(instrument), angle_rad)

    def side_lobe_db(self, instrument: Instrument) -> float:
        return _side_lobe_db(instrument)


_side_lobe_db = functools.lru_cache(maxsize=64)(plane_side_lobe_db)
PLANAR_DELAY_AND_SUM = PlanarDelayAndSum()
