"""The tables that take a polar grid through the point-spread function of delay-and-sum."""

import math
from dataclasses import dataclass

import numpy as np

from imaging.acoustics import pulse
from imaging.acoustics.array import axis_gain, element_pattern, scaled_array_factors
from imaging.acoustics.chirp import chirp_spectra, matched_filter
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.spreading import SpreadingKernel
from imaging.backend.base import Array, Backend, built_once
from imaging.backend.terms import SAMPLING_TAPS, fast_length, in_eights
from imaging.beamforming.beamformer import time_varied_gain
from imaging.beamforming.delay_and_sum import least_error_taps
from imaging.beamforming.direct_layout import SPARE_POINTS, DirectLayout, pattern_parts
from imaging.scene.sampling.lattice import Lattice

# Its spectrum has died away where the first alias of a grid that is oversampled 1.6 times begins.
_TAPS = SpreadingKernel(8.1)
_TAPS_RIDGE = 1e-5  # the series holds no noise; this only keeps its taps' equations well posed
_RINGING_PULSES = 16  # by which a compressed chirp may outlast twice the chirp, before it is faded
_SHARPENING_RAYS = 8  # on each side; the inverse of the spreading falls to a third with each
# 1 / range² makes nearer echoes so loud that their rounding would show in the first ranges.
_NEAREST_SHARE = 0.25


def neighbours_share() -> float:
    """Give what a point that lies on a ray spreads onto the next, for 1 on its own."""
    before, own, after, _ = _TAPS.polynomial[0]
    return float((before + after) / (2 * own))


def _frequency(instrument: Instrument, layout: DirectLayout) -> Array:
    """Give those of a block, in cycles for each length of the short pulse."""
    return np.fft.fftfreq(layout.block_samples, 2 * layout.sample_step_m / instrument.short_path_m)


def _heard_m(instrument: Instrument) -> tuple[float, float]:
    near_m, far_m = instrument.insonified_range_m
    return max(near_m, _NEAREST_SHARE * instrument.sonar.range_m[0]), far_m


@dataclass(frozen=True)
class BlockTables:
    """The arguments of `block_spectra`, between the grid and the spectra."""

    edges: Array
    length: int
    weights: Array
    response: Array


def _block_tables(
    instrument: Instrument, layout: DirectLayout, weights: Array, gain: Array, backend: Backend
) -> BlockTables:
    finer = weights.size // layout.points
    frequency = _frequency(instrument, layout)
    # Absorption is applied last, at each range, so that the gain cannot lift any rounding by it.
    # Until then it only tilts the pulse.
    response = pulse.spectrum(frequency, instrument.absorption_np_m * instrument.short_path_m)
    turns = np.fft.fftfreq(layout.block_samples) * layout.lead_samples
    response *= gain * frequency[1] * np.exp(-2j * np.pi * turns)
    return BlockTables(
        backend.upload(np.arange(layout.blocks + 1) * finer * layout.hop_points, np.int32),
        finer * layout.block_points,
        backend.upload(np.repeat(weights[None, :, None], 8, 2), np.complex64),
        backend.upload(np.repeat(response[None, None, :, None], 8, 3), np.complex64),
    )


@built_once(kept=4)
def speckle_tables(lattice: Lattice, layout: DirectLayout, backend: Backend) -> BlockTables:
    range_m = lattice.point_range_m(lattice.nodes)
    near_m, far_m = _heard_m(lattice.instrument)
    size = np.sqrt(lattice.point_volume_m3(range_m) / 2) / range_m**2
    weights = np.zeros(layout.points)
    weights[SPARE_POINTS:][: size.size] = size * (range_m >= near_m) * (range_m < far_m)
    return _block_tables(lattice.instrument, layout, weights, np.ones(1), backend)


@dataclass(frozen=True)
class GridTables:
    spreading: tuple[Array, Array, Array]
    """They are the window, the axes and the polynomial that `spread` takes."""
    blocks: BlockTables


@built_once(kept=4)
def grid_tables(instrument: Instrument, layout: DirectLayout, backend: Backend) -> GridTables:
    step_m = layout.point_step_m / layout.refinement
    rad_per_node = 2 * np.pi * np.fft.fftfreq(layout.block_samples) * step_m / layout.sample_step_m
    gain = 1 / (_TAPS.spectrum(rad_per_node) * _TAPS.polynomial[0, 1])
    first_rad = (1 - layout.rays) / 2 * layout.ray_step_rad
    # The slack keeps a target on the swath's very edge inside, whatever the rounding.
    spreading = (
        np.array([*_heard_m(instrument), instrument.half_swath_rad + 3e-7], np.float32),
        np.array([layout.first_m, 1 / step_m, first_rad, 1 / layout.ray_step_rad], np.float32),
        backend.upload(_TAPS.polynomial, np.float32),
    )
    weights = np.ones(layout.grid_shape[1])
    return GridTables(spreading, _block_tables(instrument, layout, weights, gain, backend))


def _patterns(instrument: Instrument, layout: DirectLayout) -> Array:
    """Give `[part, parity, frequency, ray, beam]`, for rays as `fold_rays` leaves them.

    The parts are `pattern_parts`, and the beams go from the middle outward. The pattern is
    sharpened to undo the spreading in angle.
    """
    rays = layout.rays + 2 * _SHARPENING_RAYS
    sine = np.sin((np.arange(rays) - (rays - 1) / 2) * layout.ray_step_rad)
    steered = np.sin(np.radians(instrument.angle_deg[instrument.beam_shape[0] // 2 :]))
    turns = (sine[:, None] - steered) * (instrument.pitch_m / instrument.wavelength_m)
    spreading = np.eye(rays) + neighbours_share() * (np.eye(rays, k=1) + np.eye(rays, k=-1))
    sharpening = np.linalg.inv(spreading)[_SHARPENING_RAYS:-_SHARPENING_RAYS]
    half = layout.rays // 2
    mirrored = sharpening[::-1]
    folding = np.array([(mirrored - sharpening)[:half], (sharpening + mirrored)[half:]]) / 2
    folding = np.where(np.abs(folding) > 1e-9, folding, 0).astype(np.float32)  # denormals are slow
    parts = pattern_parts(instrument.aperture)
    shape = len(parts), 2, layout.block_samples, half, in_eights(steered.size)
    patterns = np.zeros(shape, np.float32)
    scales = 1 + _frequency(instrument, layout) / instrument.cycles
    signed = np.array([turns, -turns] if len(parts) > 2 else [turns])
    on_axis = axis_gain(instrument, steered)
    for index, pattern in enumerate(scaled_array_factors(instrument.aperture, signed, scales)):
        if instrument.sonar.element_width_m:
            pattern *= element_pattern(instrument, sine[:, None], scales[index]) / on_axis
        for part, table in zip(parts, patterns, strict=True):
            own = pattern.imag if part.imaginary else pattern.real
            # Real weights have an even real part and an odd imaginary one, with nothing to remove.
            own = own[0] if len(own) == 1 else (own[0] + (-1) ** part.odd * own[1]) / 2
            table[:, index, :, : steered.size] = folding @ np.ascontiguousarray(own)
    patterns[..., 0] /= 2  # the middle beam is its own mirror image
    return patterns


def _chirp_gain(instrument: Instrument, layout: DirectLayout) -> Array:
    """Give the filter that stretches the short pulse into the chirp, and compresses it again."""
    sonar = instrument.sonar
    rate = instrument.short_path_m / (2 * layout.sample_step_m)
    length = sonar.pulse_length_s / instrument.short_pulse_s
    reach = math.ceil((length + 2 * _RINGING_PULSES) * rate)
    size = fast_length(max(layout.samples, reach) + reach, 16)
    bandwidth = (sonar.bandwidth_hz or 0) * instrument.short_pulse_s
    stretch, chirp = chirp_spectra(length, bandwidth, size, rate)
    time = np.fft.fftfreq(size, rate / size)
    inside = np.sin(np.pi / 2 * np.clip(2 - (np.abs(time) - length) / _RINGING_PULSES, 0, 1)) ** 2
    tilt = np.exp(instrument.absorption_np_m * instrument.short_path_m * time * (inside > 0))
    return np.fft.fft(np.fft.ifft(stretch * matched_filter(chirp, rate)) * inside * tilt)


@dataclass(frozen=True)
class BeamTables:
    patterns: Array
    adding: tuple[Array, Array, Array]
    """They are the starts, the window and the gain that `overlap_add` takes."""
    chirp_gain: Array | None
    sampling: tuple[Array, Array, Array]
    """They are the first samples, the taps and the gain that `sample_beams` takes."""


@built_once(kept=2)
def beam_tables(instrument: Instrument, layout: DirectLayout, backend: Backend) -> BeamTables:
    whole, fraction = np.divmod(
        (instrument.range_m - layout.sample_range_m[0]) / layout.sample_step_m, 1
    )
    offsets = np.arange(SAMPLING_TAPS) + 1 - SAMPLING_TAPS // 2
    # The series is sampled at least as often as the channels, in whose samples taps are designed.
    step = 2 * layout.sample_step_m * instrument.samples_per_path_m
    phases = np.linspace(0, 1, 257)
    table = least_error_taps(offsets * step, phases * step, _TAPS_RIDGE)
    taps = np.column_stack([np.interp(fraction, phases, tap) for tap in table.T])
    taps *= np.exp(-2 * instrument.absorption_np_m * instrument.range_m)[:, None]
    carrier = np.exp(2j * instrument.wavenumber_rad_m * instrument.range_m)
    chirp = instrument.sonar.bandwidth_hz is not None
    return BeamTables(
        backend.upload(_patterns(instrument, layout), np.float32),
        (
            backend.upload(np.arange(layout.blocks) * layout.hop_samples, np.int32),
            backend.upload(np.ones(layout.block_samples), np.float32),
            backend.upload(np.full(layout.samples, instrument.source_pa_m), np.float32),
        ),
        backend.upload(_chirp_gain(instrument, layout), np.complex64) if chirp else None,
        (
            backend.upload(whole + offsets[0], np.int32),
            backend.upload(taps, np.float32),
            backend.upload(time_varied_gain(instrument) * carrier, np.complex64),
        ),
    )
