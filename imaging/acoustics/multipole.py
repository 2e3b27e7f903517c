"""The fast Born sum: a non-uniform FFT and the spherical addition theorem.

For an element at x on the array's line and a point at range r and angle a,

    exp(-iK d) / d = exp(-iK r) / r * sum over l of (2l + 1) i^l j_l(K x) H_l(K r) P_l(sin a),

where H_l is the spherical Hankel function over its far-field form. Element, range and angle
separate exactly, wavefront curvature included. So: spread the points onto a grid of angle and
range, take the Legendre transform in angle, weigh by H_l, transform range to frequency, and
apply one real matrix per frequency. The one approximation beyond the grid is that H_l's change
across a block of ranges is taken at the carrier; blocks shorten near the array to bound it.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from imaging.acoustics import pulse
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.mirrored import add_mirrored, mirrored_line
from imaging.acoustics.spreading import SpreadingKernel
from imaging.backend.base import Array, Backend, built_once
from imaging.backend.terms import fast_length, in_eights

_NODES_PER_TWO_SAMPLES = 3
_RAYS_PER_ORDER = 4.0  # round the whole circle; 2 would be critical sampling
_TAPS = SpreadingKernel(9.3)
_PULSE_RMS_BANDWIDTH = 0.53  # in 1/T
_MOST_TABLE_BYTES = 1e9


@dataclass(frozen=True)
class Layout:
    """The sizes of the grid and its blocks. Node n lies at the range `n * node_step_m`."""

    nearest_m: float
    node_step_m: float
    edges: tuple[int, ...]
    lead_samples: int
    block_samples: int
    orders: int
    rays_round: int
    rays_each_side: int
    rows_per_element: float
    """It is 1 for a symmetric array, and up to 2 for one that is summed with its mirror image."""

    @property
    def grid_shape(self) -> tuple[int, int]:
        return 2 * self.rays_each_side + 1, self.edges[-1] - self.edges[0]

    @property
    def block_nodes(self) -> int:
        return self.block_samples // 2 * _NODES_PER_TWO_SAMPLES

    def table_bytes(self, elements: int) -> float:
        blocks = len(self.edges) - 1
        rows = elements * self.rows_per_element
        per_order = self.block_samples * (2 * rows + 20 * blocks) + 4 * self.rays_round
        return float(self.orders) * per_order

    def working_bytes(self, elements: int) -> float:
        """For one ping's way from the grid to the channels."""
        blocks = len(self.edges) - 1
        rows = elements * (4 * self.rows_per_element - 2)
        return 8.0 * self.block_nodes * blocks * (3 * self.orders + rows)


@functools.lru_cache(maxsize=16)
def plan_layout(instrument: Instrument) -> Layout | None:
    """None where the direct sum must do it all: a very wide band, or only near field."""
    half_band = pulse.SAMPLES_PER_PULSE / 2 / instrument.cycles
    if half_band > 0.9:
        return None
    wavenumber = instrument.wavenumber_rad_m
    half_m = instrument.half_aperture_m
    # j_l(z) dies within a few z^(1/3) of l = z. The band's last quarter holds little energy.
    largest = wavenumber * (1 + 0.85 * half_band) * half_m
    orders = 2 * math.ceil((largest + 2.5 * largest ** (1 / 3) + 4) / 2)
    node_step_m = 1 / (instrument.samples_per_path_m * _NODES_PER_TWO_SAMPLES)
    lead = instrument.echo_reach_samples + 1
    block_samples = fast_length(32 * max(4, math.ceil(lead / 5)), 32)
    most_pairs = (block_samples - 2 * lead) // 2
    pair_m = _NODES_PER_TWO_SAMPLES * node_step_m

    # The error of a point at a block's edge, RMS over elements and band, is this * length / r².
    smear = 0.11 * _PULSE_RMS_BANDWIDTH / instrument.cycles * wavenumber * half_m**2

    def pairs_allowed(range_m: float) -> int:
        tolerance = min(max(0.02 / range_m, 1e-3), 4e-3)
        return min(most_pairs, int(tolerance * range_m**2 / smear / pair_m))

    near_m, far_m = instrument.insonified_range_m
    nearest_m = max(near_m, 1.5 * orders / (wavenumber * (1 - half_band)), 24 * node_step_m)
    while nearest_m < far_m and pairs_allowed(nearest_m) < max(1, most_pairs // 12):
        nearest_m *= 1.05
    if nearest_m >= far_m:
        return None
    pairs = [math.floor(nearest_m / pair_m) - 1]
    last = math.ceil(far_m / pair_m) + 2
    while pairs[-1] < last:
        pairs.append(min(last, pairs[-1] + max(1, pairs_allowed(pairs[-1] * pair_m))))
    rays_round = 4 * math.ceil(_RAYS_PER_ORDER * orders / 4)
    layout = Layout(
        nearest_m,
        node_step_m,
        tuple(_NODES_PER_TWO_SAMPLES * pair for pair in pairs),
        lead,
        block_samples,
        orders,
        rays_round,
        math.ceil(instrument.half_swath_rad * rays_round / (2 * math.pi)) + 3,
        mirrored_line(instrument.aperture).count / instrument.sonar.elements,
    )
    return layout if layout.table_bytes(instrument.sonar.elements) <= _MOST_TABLE_BYTES else None


def _legendre(orders: int, sine: Array) -> Array:
    return np.asarray(np.polynomial.legendre.legvander(sine, orders - 1).T)


def _hankel_ratio(orders: int, argument: Array) -> Array:
    """H_l for each l on a new first axis; upward recurrence is stable for it."""
    ratio = np.empty((orders, *argument.shape), np.complex64)
    step = -1j / argument
    previous = current = np.ones(argument.shape, complex)
    for order in range(orders):
        ratio[order] = current
        previous, current = current, previous + (2 * order + 1) * step * current
    return ratio


def _angle_matrix(layout: Layout) -> Array:
    """[order, ray]: Legendre polynomials, sharpened to undo the spreading in angle."""
    count = layout.rays_round
    harmonics = scipy.fft.rfft(
        _legendre(layout.orders, np.sin(2 * np.pi * np.arange(count) / count))
    )
    harmonics /= _TAPS.spectrum(2 * np.pi * np.arange(count // 2 + 1) / count)
    rays = np.arange(-layout.rays_each_side, layout.rays_each_side + 1)
    return np.asarray(scipy.fft.irfft(harmonics, count)[:, rays % count])


def _element_matrices(orders: int, wavenumber: Array, element_m: Array, width_m: float) -> Array:
    """[parity, frequency, order // 2, element]: (2l + 1) i^l j_l(K x), less the i of odd l.

    These are the Legendre coefficients of a plane wave, so quadrature gives them all at once.
    Its mean over an element's width is that element's pattern times the wave at its middle.
    """
    from scipy.special import roots_legendre

    largest = float(wavenumber.max() * (element_m.max() + width_m / 2))
    half = math.ceil((max(orders, largest) + 16) / 2)
    sine, weight = (column[half:] for column in roots_legendre(2 * half))
    projection = (_legendre(orders, sine) * weight).T * (2 * np.arange(orders) + 1)
    even, odd = (projection[:, parity::2].astype(np.float32) for parity in (0, 1))
    matrices = np.empty((2, wavenumber.size, orders // 2, element_m.size), np.float32)
    path_m = np.outer(element_m, sine)
    for index, value in enumerate(wavenumber):
        turns = path_m * (value / (2 * np.pi))
        phase = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        pattern = np.sinc(sine * width_m * value / (2 * np.pi)).astype(np.float32)
        matrices[:, index] = (
            (even.T * pattern) @ np.cos(phase.T),
            (odd.T * pattern) @ np.sin(phase.T),
        )
    return matrices


@dataclass(frozen=True)
class Tables:
    """A design's constants, on the device. Even orders come first, then odd ones."""

    layout: Layout
    axes: Array
    polynomial: Array
    even_matrix: Array
    odd_matrix: Array
    edges: Array
    starts: Array
    curvature: Array
    response: Array
    element_matrices: Array
    window: Array


@built_once(kept=2)
def build_tables(instrument: Instrument, layout: Layout, backend: Backend) -> Tables:
    wavenumber = instrument.wavenumber_rad_m
    step_m = layout.node_step_m
    # Each parity is padded with silent orders, to fill the kernels' vectors.
    half = in_eights(layout.orders // 2)
    order = np.concatenate(
        [np.resize(np.arange(first, layout.orders, 2), half) for first in (0, 1)]
    )
    edges = np.array(layout.edges)
    centre_m = (edges[:-1] + edges[1:] - 1) / 2 * step_m

    curvature = _hankel_ratio(layout.orders, wavenumber * step_m * np.arange(edges[0], edges[-1]))
    at_centres = _hankel_ratio(layout.orders, wavenumber * centre_m)
    curvature *= np.repeat(1 / at_centres, np.diff(edges), axis=1)

    frequency = np.fft.fftfreq(layout.block_samples, 1 / pulse.SAMPLES_PER_PULSE)
    band_wavenumber = wavenumber * (1 + frequency / instrument.cycles)
    rad_per_sample = 2 * np.pi * frequency / pulse.SAMPLES_PER_PULSE
    shape = pulse.spectrum(frequency, instrument.absorption_np_m * instrument.short_path_m)
    shape *= pulse.SAMPLES_PER_PULSE * np.exp(-1j * rad_per_sample * layout.lead_samples)
    # The curvature's own phase slope shifts the frequency at which the taps were felt.
    slope = (order * (order + 1))[:, None, None] * step_m / (2 * wavenumber * centre_m**2)
    felt = rad_per_sample[:, None] * 2 / _NODES_PER_TWO_SAMPLES - slope
    response = _hankel_ratio(layout.orders, np.outer(band_wavenumber, centre_m))[order]
    response *= shape[:, None] / _TAPS.spectrum(felt)
    response[half:] *= 1j

    per_rad = layout.rays_round / (2 * np.pi)
    angles = _angle_matrix(layout)[order]
    middle = layout.rays_each_side
    line = mirrored_line(instrument.aperture)
    faces_m = line.outward * instrument.pitch_m, instrument.sonar.element_width_m
    elements = _element_matrices(layout.orders, band_wavenumber, *faces_m)
    elements *= line.shares / layout.block_samples
    spare = (0, half - elements.shape[2]), (0, -elements.shape[3] % 8)
    starts = edges[:-1] // _NODES_PER_TWO_SAMPLES * 2 - layout.lead_samples
    return Tables(
        layout,
        np.array([edges[0] * step_m, 1 / step_m, -middle / per_rad, per_rad], np.float32),
        backend.upload(_TAPS.polynomial, np.float32),
        backend.upload(angles[None, :half, middle:], np.float32),
        backend.upload(-angles[None, half:, :middle], np.float32),
        backend.upload(edges - edges[0], np.int32),
        backend.upload(starts - instrument.padded_samples.start, np.int32),
        backend.upload(
            curvature[order].reshape(-1, 8, curvature.shape[1]).swapaxes(1, 2), np.complex64
        ),
        backend.upload(
            response.reshape(-1, 8, *response.shape[1:]).transpose(3, 0, 2, 1), np.complex64
        ),
        backend.upload(np.pad(elements, ((0, 0), (0, 0), *spare)), np.float32),
        backend.upload(np.ones(layout.block_samples), np.float32),
    )


def add_grid_echoes(
    grid: Array,
    tables: Tables,
    gain: Array,
    channels: Array,
    instrument: Instrument,
    backend: Backend,
) -> None:
    """Add to `channels[ping, element, sample]` the echoes of the points spread on `grid`."""
    kernels = backend.kernels
    layout = tables.layout
    turns = backend.turns(len(channels))
    _, frequencies, half, pairs = tables.element_matrices.shape
    middle = layout.rays_each_side
    rows = turns[0].stop, 2, frequencies, len(layout.edges) - 1, 2
    modes = backend.empty((rows[0], 2, half, 2 * layout.grid_shape[1]), np.float32)
    spectra = backend.empty((*rows, half), np.float32)
    parts = backend.empty((*rows, pairs), np.float32)

    # Even orders see only the sum of mirrored rays, and odd ones their difference. Real matrices
    # act on real and imaginary parts alike, at half the cost of complex ones.
    folded = kernels.fold_rays(grid).view(np.float32)
    for turn in turns:
        for row, ping in enumerate(range(turn.start, turn.stop)):
            rays = folded[None, ping // folded.shape[2], :, ping % folded.shape[2]]
            kernels.stacked_products(tables.even_matrix, rays[:, middle:], modes[row, :1])
            kernels.stacked_products(tables.odd_matrix, rays[:, :middle], modes[row, 1:])
        by_order = modes.view(np.complex64).reshape(rows[0], 2 * half, -1)
        weights = tables.curvature, tables.response
        kernels.block_spectra(by_order, tables.edges, layout.block_nodes, *weights, spectra, False)
        for own, result in zip(spectra, parts, strict=True):
            kernels.stacked_products(
                own.reshape(2 * frequencies, -1, half),
                tables.element_matrices.reshape(-1, half, pairs),
                result.reshape(2 * frequencies, -1, pairs),
            )
        placing = tables.starts, tables.window, gain
        add_mirrored(parts, placing, channels[turn], instrument, backend)
