"""The way between a planar array's nodes and a polar grid of directions and ranges.

It goes in blocks of range. At each frequency of a block, true delays are one matrix product across
the track and one along it. They form the beams, and their transposes make the echoes. A third
product sums the frequencies at the beams' ranges, which may lie anywhere. Complex factors are held
as real 2 x 2 matrices.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from imaging.acoustics import pulse
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.planar.nodes import nodes_of
from imaging.acoustics.planar.view import face_pattern, view_sines
from imaging.acoustics.planar.wavefronts import excess_m, sampled_excess_m, zones_of
from imaging.acoustics.spreading import SpreadingKernel
from imaging.backend.base import Array, Backend, built_once
from imaging.backend.terms import fast_length

_LEAST_BLOCK_SAMPLES = 128
_FADE_SAMPLES = 12
_ZONE_REACH = 0.7  # in steps of q; zones overlap, so that few blocks are cut short
_DIRECTIONS_AT_ONCE = 128
_INTERPOLATING_SAMPLES = 6
_FLAT_BAND = 1.7  # in 1 / the short pulse's length; an echo has 0.001% of its energy beyond
KEPT_TABLE_BYTES = 400e6


def passed_amplitude(frequency: Array) -> Array:
    """Give the beamformer's gain, which fades at the band's edge so that delays do not ring."""
    edge = pulse.SAMPLES_PER_PULSE / 2
    inward = np.clip((edge - np.abs(frequency)) / (edge - _FLAT_BAND), 0, 1)
    return np.asarray(np.sin(np.pi / 2 * inward) ** 2)


class Block(NamedTuple):
    ranges: slice
    first_sample: int
    per_m: float


@dataclass(frozen=True, eq=False)
class PolarGrid:
    """Its values lie on `[v, u, range]`. It is known by its identity."""

    instrument: Instrument
    u: Array
    v: Array
    range_m: Array
    error: float
    scatters: bool
    """If so, its values make echoes, and a whole number of its ranges fills 16 samples."""
    spreading: SpreadingKernel | None = None
    """Points were spread onto it with this kernel, on even steps, and the transform undoes that."""

    @property
    def directions(self) -> int:
        return int(self.u.size * self.v.size)

    @property
    def range_step_m(self) -> float:
        return float(self.range_m[1] - self.range_m[0])

    @cached_property
    def margin_samples(self) -> int:
        """A block needs so many at either end, beyond those of its ranges."""
        instrument = self.instrument
        nodes = nodes_of(instrument)
        across, along = view_sines(instrument.sonar)
        delay_m = np.abs(nodes.x_m).max() * across + np.abs(nodes.y_m).max() * along
        delay_m += instrument.radius_m**2 / (2 * max(self.range_m[0], instrument.radius_m))
        more = pulse.PULSE_TAPS // 2 if self.scatters else _INTERPOLATING_SAMPLES + _FADE_SAMPLES
        return math.ceil(float(delay_m) * instrument.samples_per_path_m) + more

    @cached_property
    def block_samples(self) -> int:
        return fast_length(max(_LEAST_BLOCK_SAMPLES, 4 * self.margin_samples), 16)

    @cached_property
    def frequency(self) -> Array:
        """Give those of a block, in 1 / the short pulse's length."""
        return np.fft.fftfreq(self.block_samples, 1 / pulse.SAMPLES_PER_PULSE)

    @cached_property
    def baseband_rad_m(self) -> Array:
        return np.asarray(2 * np.pi * self.frequency / self.instrument.short_path_m)

    @cached_property
    def blocks(self) -> list[Block]:
        sample = 2 * self.range_m * self.instrument.samples_per_path_m
        zones = zones_of(self.instrument, self.error)
        steps = 1 / np.maximum(self.range_m, zones.nearest_m) / zones.step_per_m
        blocks = []
        start = 0
        while start < sample.size:
            first = math.floor(sample[start]) - self.margin_samples
            last = first + self.block_samples - 1 - self.margin_samples
            stop = int(np.searchsorted(sample, last, "right"))
            zone = round(max((steps[start] + steps[stop - 1]) / 2, steps[start] - 0.5))
            zone += steps[start] - zone > _ZONE_REACH
            stop = min(stop, int(np.searchsorted(-steps, _ZONE_REACH - zone, "right")))
            blocks.append(Block(slice(start, stop), first, float(zone * zones.step_per_m)))
            start = stop
        return blocks

    def terms(self, per_m: float) -> int:
        return zones_of(self.instrument, self.error).terms(per_m)

    def zone_bytes(self, per_m: float) -> float:
        nodes = nodes_of(self.instrument)
        pairs = nodes.x_m.size * self.u.size + nodes.y_m.size * self.v.size
        return 16.0 * self.block_samples * self.terms(per_m) * pairs

    @property
    def products(self) -> float:
        """Count the complex multiplications of one ping."""
        nodes = nodes_of(self.instrument)
        each = nodes.y_m.size * self.u.size * (nodes.x_m.size + self.v.size)
        terms = sum(self.terms(block.per_m) for block in self.blocks)
        sampled = 0 if self.scatters else self.directions * self.range_m.size
        return float(self.block_samples * (each * terms + sampled))


def _as_real(factors: Array, order: tuple[int, ...]) -> Array:
    """Add two axes, for the part that is taken and the part that is given, and reorder all."""
    real = np.empty(np.take((*factors.shape, 2, 2), order), np.float32)
    parts = real.transpose(np.argsort(order))
    parts[..., 0, 0] = parts[..., 1, 1] = factors.real
    parts[..., 0, 1] = factors.imag
    parts[..., 1, 0] = -factors.imag
    return real


def _steering(grid: PolarGrid, places_m: Array, sines: Array, per_m: float) -> Array:
    """Give `[frequency, node, term, direction]` along one axis, with the powers of xu or yv."""
    instrument = grid.instrument
    carrier = instrument.wavenumber_rad_m
    offset_m = np.outer(places_m, sines)
    square_m2 = places_m[:, None] ** 2
    path_m = excess_m(offset_m, square_m2, per_m)
    carrier_rad = carrier * (path_m - sampled_excess_m(path_m, square_m2, per_m))
    rad = np.multiply.outer(grid.baseband_rad_m, path_m) + carrier_rad % (2 * np.pi)
    rad = rad.astype(np.float32)
    steering = np.cos(rad) + 1j * np.sin(rad)
    face = face_pattern(instrument, sines)
    # An echo spreads over its own way to each element, for which a beam makes no amends.
    size = face / np.maximum(1 + per_m * path_m[:, None], 0.5) if grid.scatters else 1 / face
    size = size * offset_m[:, None] ** np.c_[: grid.terms(per_m)]
    if grid.spreading:
        rad_per_node = np.outer(carrier + grid.baseband_rad_m, places_m) * (sines[1] - sines[0])
        steering /= grid.spreading.spectrum(rad_per_node)[..., None].astype(np.float32)
    return np.asarray(steering[:, :, None] * size.astype(np.float32))


@dataclass(frozen=True)
class _ZoneTables:
    """For beams they are as described, and for echoes they are transposed."""

    across: Array
    """`[frequency, (column, part), (term, part, u)]`"""
    along: Array
    """`[frequency, (part, v), (row, term, part)]`"""

    @property
    def nbytes(self) -> int:
        return self.across.nbytes + self.along.nbytes


@built_once(kept=1, small_bytes=KEPT_TABLE_BYTES)
def _zone_tables(grid: PolarGrid, per_m: float, backend: Backend) -> _ZoneTables:
    nodes = nodes_of(grid.instrument)
    count = grid.block_samples
    across = _steering(grid, nodes.x_m, grid.u, per_m)
    along = _steering(grid, nodes.y_m, grid.v, per_m)
    rate = -1j * per_m * (grid.instrument.wavenumber_rad_m + grid.baseband_rad_m)
    for term in range(1, along.shape[2]):
        along[:, :, term] *= (rate**term / math.factorial(term))[:, None, None]
    if grid.scatters:
        across = _as_real(across, (0, 2, 5, 3, 1, 4)).reshape(count, -1, 2 * nodes.x_m.size)
        along = _as_real(along, (0, 1, 2, 4, 5, 3)).reshape(count, -1, 2 * grid.v.size)
    else:
        across = _as_real(across, (0, 1, 4, 2, 5, 3)).reshape(count, 2 * nodes.x_m.size, -1)
        along = _as_real(along, (0, 5, 3, 1, 2, 4)).reshape(count, 2 * grid.v.size, -1)
    return _ZoneTables(backend.upload(across, np.float32), backend.upload(along, np.float32))


def _phases(grid: PolarGrid, block: Block) -> Array:
    """Give the `[frequency, range]` that delay a block's first sample to each of its ranges."""
    path_m = (
        2 * grid.range_m[block.ranges] - block.first_sample / grid.instrument.samples_per_path_m
    )
    return np.asarray(np.exp(1j * np.outer(grid.baseband_rad_m, path_m)))


@built_once(kept=4)
def _sampling(grid: PolarGrid, backend: Backend) -> list[Array]:
    """Give each block's `[(frequency, part), (range, part)]`."""
    response = passed_amplitude(grid.frequency)[:, None] / grid.block_samples
    tables = (_as_real(_phases(grid, block) * response, (0, 2, 1, 3)) for block in grid.blocks)
    return [backend.upload(own.reshape(2 * grid.block_samples, -1), np.float32) for own in tables]


@built_once(kept=4)
def _echo_spectra(grid: PolarGrid, backend: Backend) -> Array:
    """Give `[block, frequency]`, for a point at each block's first range."""
    instrument = grid.instrument
    # The pulse is tilted, so that absorption can be applied to the channels by their time.
    growth = instrument.absorption_np_m * instrument.short_path_m
    response = pulse.SAMPLES_PER_PULSE * pulse.spectrum(grid.frequency, growth)
    if grid.spreading:
        response /= grid.spreading.spectrum(2 * grid.range_step_m * grid.baseband_rad_m)
    delays = np.array([_phases(grid, block)[:, 0].conj() for block in grid.blocks])
    return backend.upload(delays * response, np.complex64)


@built_once(kept=4)
def _window(samples: int, backend: Backend) -> Array:
    inward = np.minimum(np.arange(samples), np.arange(samples)[::-1]) + 0.5
    window = np.sin(np.pi / 2 * np.minimum(inward / _FADE_SAMPLES, 1)) ** 2
    return backend.upload(window, np.complex64)


def _products(left: Array, right: Array, backend: Backend) -> Array:
    out = backend.empty((*left.shape[:2], right.shape[2]), np.float32)
    backend.kernels.stacked_products(left, right, out)
    return out


def _overlap(block: Block, samples: int, held: range) -> tuple[slice, slice]:
    """Give the samples that a block and a series share, as each of them counts."""
    start = max(block.first_sample, held.start)
    stop = max(min(block.first_sample + samples, held.stop), start)
    own = slice(start - block.first_sample, stop - block.first_sample)
    return own, slice(start - held.start, stop - held.start)


def focus(series: Array, held: range, grid: PolarGrid, beams: Array, backend: Backend) -> None:
    """Fill `beams[direction, range]` from the `series[node, sample]`, of the samples `held`."""
    count = grid.block_samples
    rows = nodes_of(grid.instrument).y_m.size
    window = _window(count, backend)
    for block, sampling in zip(grid.blocks, _sampling(grid, backend), strict=True):
        tables = _zone_tables(grid, block.per_m, backend)
        own, shared = _overlap(block, count, held)
        cut = backend.zeros((len(series), count), np.complex64)
        backend.xp.multiply(series[:, shared], window[own], out=cut[:, own])
        spectra = backend.empty((count, len(series)), np.complex64)
        spectra[...] = backend.fft.fft(cut, overwrite_x=True).T
        by_row = _products(
            spectra.view(np.float32).reshape(count, rows, -1), tables.across, backend
        )
        formed = _products(tables.along, by_row.reshape(count, -1, grid.u.size), backend)
        beams[:, block.ranges] = (formed.reshape(2 * count, -1).T @ sampling).view(np.complex64)


def radiate(
    fill: Callable[[slice, Array], None],
    grid: PolarGrid,
    nearest_m: float,
    series: Array,
    backend: Backend,
) -> None:
    """Add to `series[node, padded sample]` the echoes of a grid that is empty within `nearest_m`.

    `fill(ranges, out)` writes the `[direction, range]` of some of its ranges.
    """
    count = grid.block_samples
    rows = nodes_of(grid.instrument).y_m.size
    points = round(count / (2 * grid.range_step_m * grid.instrument.samples_per_path_m))
    for block, spectrum in zip(grid.blocks, _echo_spectra(grid, backend), strict=True):
        if grid.range_m[block.ranges.stop - 1] < nearest_m:
            continue
        tables = _zone_tables(grid, block.per_m, backend)
        cut = backend.zeros((grid.directions, points), np.complex64)
        fill(block.ranges, cut[:, : block.ranges.stop - block.ranges.start])
        parts = backend.fft.fft(cut, overwrite_x=True).view(np.float32)
        spectra = backend.empty((2 * count, grid.directions), np.float32)
        # A few directions at a time keep the transposing in a CPU's cache.
        together = grid.directions if backend.takes_all else _DIRECTIONS_AT_ONCE
        for some in (slice(at, at + together) for at in range(0, grid.directions, together)):
            spectra[:count, some] = parts[some, :count].T
            spectra[count:, some] = parts[some, -count:].T
        by_row = _products(tables.along, spectra.reshape(count, -1, grid.u.size), backend)
        heard = _products(by_row.reshape(count, rows, -1), tables.across, backend)
        lines = backend.empty((len(series), count), np.complex64)
        lines[...] = heard.view(np.complex64).reshape(count, -1).T
        lines *= spectrum
        own, shared = _overlap(block, count, grid.instrument.padded_samples)
        series[:, shared] += backend.fft.ifft(lines, overwrite_x=True)[:, own]
