"""Capon's beamformer, in beamspace (Capon 1969; Nilsen and Hafizovic 2009).

Each subarray, of half of the staves, gives a beam on the axis and one to either side of it. Their
covariance is a mean over the subarrays, over five times, and forward and backward, which makes it
real. The side beams, which are deaf on the axis, then take all the power that they can from the
middle one.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from typing import ClassVar

import numpy as np

from imaging.acoustics.array import axis_gain
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array, Backend, built_once
from imaging.backend.capon_terms import Staves
from imaging.backend.terms import Interpolator
from imaging.beamforming.beamformer import time_varied_gain
from imaging.beamforming.capon_speckle import kept_share
from imaging.beamforming.delay_and_sum import DELAY_AND_SUM, interpolator
from imaging.beamforming.point_spread import PointSpread
from imaging.beamforming.staves import quiescent_weights, staves_of
from imaging.scenario.setup import Noise

# Each ping's loudest sample is scaled to this, so that single precision holds all squares.
_PEAK = 2.0**40
_FAINTEST_PEAK = 1e-25
_STAGED_SAMPLES = 64  # besides those that the delays span


@functools.lru_cache(maxsize=16)
def quiescent(instrument: Instrument) -> Instrument:
    """Give the sonar whose delay-and-sum is what Capon's beams tend to in noise or even speckle."""
    sonar = instrument.sonar
    weights = tuple(quiescent_weights(staves_of(sonar), sonar.elements).tolist())
    return replace(instrument, sonar=sonar.model_copy(update={"weights": weights}))


def widest_beam_step_deg(instrument: Instrument) -> float:
    """Give the step at which a loud point half way between two beams loses 3 dB.

    Off the axis by e of a subarray's lobes, its amplitude is `1 / (1 + 2 e² / loading)`.
    """
    staves = staves_of(instrument.sonar)
    length_m = np.ptp(instrument.element_m[staves.channel]) + instrument.pitch_m
    subarray_m = length_m * staves.subarray / staves.count
    lobes = math.sqrt((math.sqrt(2) - 1) * staves.loading / 2)
    return math.degrees(2 * lobes * instrument.wavelength_m / subarray_m)


def capon_bytes(instrument: Instrument, pings: int) -> float:
    """Give the most that the CPU's kernel holds of the channels, at twice their sample rate."""
    samples = 2 * instrument.half_aperture_m * instrument.samples_per_path_m + _STAGED_SAMPLES
    return 16 * (pings + 1) * instrument.sonar.elements * samples


def capon_warnings(instrument: Instrument) -> Iterator[str]:
    """They matter where the water may hold points. Another beamformer gets none."""
    sonar = instrument.sonar
    if sonar.beamformer != "capon":
        return
    if sonar.beam_step_deg > (widest_deg := widest_beam_step_deg(instrument)):
        yield (
            f"sonar.beam_step_deg = {sonar.beam_step_deg:g} is too coarse for Capon's "
            "beamformer to catch a point: a loud one between two beams can read tens of dB low. "
            f"A step of {widest_deg:.2g} keeps that loss near 3 dB."
        )


@dataclass(frozen=True)
class _CaponTables:
    range_m: Array
    sine: Array
    element_m: Array
    staves: Staves
    interpolator: Interpolator
    gain: Array


@built_once(kept=4)
def _device_tables(instrument: Instrument, backend: Backend) -> _CaponTables:
    staves = staves_of(instrument.sonar)
    sine = np.sin(np.radians(instrument.angle_deg))
    carrier = np.exp(2j * instrument.wavenumber_rad_m * instrument.range_m)
    gain = time_varied_gain(instrument) * carrier / axis_gain(instrument, sine)[:, None]
    return _CaponTables(
        backend.upload(instrument.range_m, np.float64),
        backend.upload(sine, np.float32),
        backend.upload(instrument.element_m[staves.channel], np.float32),
        replace(
            staves,
            channel=backend.upload(staves.channel, np.int32),
            first_stave=backend.upload(staves.first_stave, np.int32),
            shares=backend.upload(staves.shares, np.float32),
        ),
        Interpolator(*(backend.upload(table, np.float32) for table in astuple(interpolator()))),
        backend.upload(gain, np.complex64),
    )


@dataclass(frozen=True)
class Capon:
    """The `Beamformer` that gives each sample the quietest weights that keep the beam's axis.

    It has no one point-spread function, so it answers for its response with the `quiescent` one.
    """

    linear: ClassVar[bool] = False

    def beams(self, channels: Array, instrument: Instrument, backend: Backend) -> Array:
        xp = backend.xp
        tables = _device_tables(instrument, backend)
        channels = xp.ascontiguousarray(channels)
        parts = channels.view(np.float32).reshape(len(channels), -1)
        peak = xp.maximum(xp.maximum(parts.max(axis=1), -parts.min(axis=1)), _FAINTEST_PEAK)
        beams: Array = backend.empty((len(channels), *instrument.beam_shape), np.complex64)
        backend.kernels.capon_beams(
            channels,
            (channels.shape[2] - len(instrument.samples)) // 2,
            _PEAK / peak,
            tables.range_m,
            tables.sine,
            tables.element_m,
            tables.staves,
            float(instrument.samples.start),
            instrument.samples_per_path_m,
            1 / instrument.wavelength_m,
            tables.interpolator,
            beams,
        )
        beams *= tables.gain
        return beams

    def sampled_volume_m3(self, instrument: Instrument) -> Array:
        volume_m3 = DELAY_AND_SUM.sampled_volume_m3(quiescent(instrument))
        return np.asarray(volume_m3 * kept_share(instrument)[:, None])

    def noise_sv(self, noise: Noise, instrument: Instrument) -> Array:
        sv = DELAY_AND_SUM.noise_sv(noise, quiescent(instrument))
        return np.asarray(sv / kept_share(instrument)[:, None])

    def point_spread(self, instrument: Instrument) -> PointSpread:
        return DELAY_AND_SUM.point_spread(quiescent(instrument))

    def beam_width_rad(self, instrument: Instrument, angle_rad: float = 0.0) -> float:
        return DELAY_AND_SUM.beam_width_rad(quiescent(instrument), angle_rad)

    def side_lobe_db(self, instrument: Instrument) -> float:
        return DELAY_AND_SUM.side_lobe_db(quiescent(instrument))


CAPON = Capon()
