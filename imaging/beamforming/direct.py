"""Beams drawn straight from a scene, with no channels.

Beyond the near field, a focused beam of delay-and-sum hears a point through

    psf(du, dr) = sum over elements of w exp(i k x du) h((2 dr + x du) / c),

which depends only on the point's offsets du in sine and dr in range. Along the range that is a
convolution, and at each frequency its factor is the pulse's spectrum times the array's pattern
there. So the rays of a polar grid are transformed in blocks of range, and one real matrix for each
frequency takes them to the beams. An array that is not symmetric has two such matrices, and one
with errors of phase has four.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from imaging.acoustics.chirp import filter_in_place
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.points import Points
from imaging.backend.base import Array, Backend
from imaging.backend.terms import CellDraw
from imaging.beamforming.direct_layout import SPARE_POINTS, DirectLayout, pattern_parts, plan_direct
from imaging.beamforming.direct_noise import beam_noise
from imaging.beamforming.direct_tables import (
    BlockTables,
    beam_tables,
    grid_tables,
    neighbours_share,
    speckle_tables,
)
from imaging.scene.echoes import add_echoes
from imaging.scene.protocol import Scene
from imaging.scene.sampling.grid import WaterSource
from imaging.scene.sampling.lattice import Speckle


def layout_of(scene: Scene) -> DirectLayout:
    return plan_direct(scene.instrument, scene.lattice if scene.sampled("lattice") else None)


def direct_beams(
    scene: Scene,
    instruments: Sequence[Instrument],
    water: WaterSource,
    pings: Sequence[int],
    backend: Backend,
    tile_cells: int,
) -> list[Array]:
    """Give a batch's `[ping, angle, range]` for each of the instruments that share its echoes."""
    scenario = scene.scenario
    receiver = BeamSum(scene.instrument, layout_of(scene), len(pings), backend)
    add_echoes(receiver, scene, water, pings, backend, tile_cells)
    turns = backend.turns(len(pings))
    # One instrument takes each ping's spectra while they are in the cache. Several share them all.
    spectra: Iterable[Array] = map(receiver.spectra, turns)
    if len(instruments) > 1:
        spectra = list(spectra)
    results = [backend.zeros((len(pings), *item.beam_shape), np.complex64) for item in instruments]
    for instrument, beams in zip(instruments, results, strict=True):
        for turn, own in zip(turns, spectra, strict=True):
            if (noise := scenario.noise) is not None:
                beams[turn] = beam_noise(noise, instrument, scenario.seed, pings[turn], backend)
            receiver.form(own, instrument, beams[turn])
    return results


class BeamSum:
    """The `Receiver` that holds a batch's echoes on the polar grid, and forms their beams."""

    direct_within_m = 0.0

    def __init__(
        self, instrument: Instrument, layout: DirectLayout, pings: int, backend: Backend
    ) -> None:
        self._instrument = instrument
        self._layout = layout
        self._pings = pings
        self._backend = backend
        self._speckle: Speckle | None = None
        self._grid: Array | None = None
        self._folded: Array | None = None

    def add(self, points: Points, pings: slice = slice(None)) -> None:
        if len(points):
            places = points.range_m, points.angle_rad, points.amplitude_m
            self._backend.kernels.spread(*places, pings.start or 0, *self._onto_grid())

    def add_speckle(self, speckle: Speckle) -> None:
        self._speckle = speckle

    def add_far_cells(self, values: Array, draw: CellDraw) -> None:
        if self._grid is None:  # the pings share their cells' places, and so may lie together
            self._grid = self._backend.kernels.empty_grid(self._pings, self._layout.grid_shape)
        self._backend.kernels.spread_cells(values, draw, *self._onto_grid())

    def add_near(self, points: Points) -> None:
        """Nothing lies within `direct_within_m`."""

    def _onto_grid(self) -> tuple[Array, ...]:
        if self._grid is None:
            shape = self._pings, *self._layout.grid_shape, 1
            self._grid = self._backend.zeros(shape, np.complex64)
        return *grid_tables(self._instrument, self._layout, self._backend).spreading, self._grid

    def spectra(self, turn: slice) -> Array:
        """Give `[ping, parity, frequency, block, part, ray]`. No echo may be added afterwards."""
        layout = self._layout
        backend = self._backend
        shape = turn.stop - turn.start, 2, layout.block_samples, layout.blocks, 2, layout.rays // 2
        grids = [*self._folded_speckle(turn), *self._folded_grid(turn)]
        spectra = (backend.empty if grids else backend.zeros)(shape, np.float32)
        for index, (rays, own) in enumerate(grids):
            backend.kernels.block_spectra(
                rays, own.edges, own.length, own.weights, own.response, spectra, index > 0
            )
        return spectra

    def _folded_speckle(self, turn: slice) -> list[tuple[Array, BlockTables]]:
        if (speckle := self._speckle) is None:
            return []
        backend = self._backend
        lattice = speckle.lattice
        normals = speckle.normals(turn, lattice.rays, lattice.nodes, backend)
        rays = backend.empty((len(normals), self._layout.rays, self._layout.points), np.complex64)
        backend.kernels.fold_speckle(
            normals, speckle.sv[turn], neighbours_share(), SPARE_POINTS, rays
        )
        return [(rays, speckle_tables(lattice, self._layout, backend))]

    def _folded_grid(self, turn: slice) -> list[tuple[Array, BlockTables]]:
        if self._grid is None:
            return []
        backend = self._backend
        if self._folded is None:
            self._folded = backend.kernels.fold_rays(self._grid)
        together = self._folded.shape[2]
        groups = slice(turn.start // together, -(-turn.stop // together))
        rays = backend.xp.ascontiguousarray(self._folded[groups, :, turn.start % together])
        return [(rays, grid_tables(self._instrument, self._layout, backend).blocks)]

    def form(self, spectra: Array, instrument: Instrument, beams: Array) -> None:
        """Add the echoes to `beams`, which hold the noise in pascals, and apply the gain."""
        layout = self._layout
        backend = self._backend
        tables = beam_tables(instrument, layout, backend)
        parts = backend.empty((*spectra.shape[:-1], tables.patterns.shape[-1]), np.float32)
        self._multiply(spectra, tables.patterns[0], parts, odd=False)
        for part, patterns in zip(
            pattern_parts(instrument.aperture)[1:], tables.patterns[1:], strict=True
        ):
            more = backend.empty(parts.shape, np.float32)
            self._multiply(spectra, patterns, more, odd=part.odd)
            if part.imaginary:
                parts[..., 0, :] -= more[..., 1, :]
                parts[..., 1, :] += more[..., 0, :]
            else:
                parts += more
        series = backend.zeros((*beams.shape[:2], layout.samples), np.complex64)
        backend.kernels.overlap_add(parts, *tables.adding, series)
        if tables.chirp_gain is not None:
            filter_in_place(series, tables.chirp_gain, backend)
        backend.kernels.sample_beams(series, *tables.sampling, beams)

    def _multiply(self, spectra: Array, patterns: Array, out: Array, *, odd: bool) -> None:
        """Mirrored beams differ only in the sign of what they take from mirrored rays' differences.

        Under an odd pattern, they differ in what they take from the sums.
        """
        _, frequencies, rays, pairs = patterns.shape
        for own, result in zip(spectra, out, strict=True):
            for parity in (0, 1):
                self._backend.kernels.stacked_products(
                    own[parity].reshape(frequencies, -1, rays),
                    patterns[parity],
                    result[parity if odd else 1 - parity].reshape(frequencies, -1, pairs),
                )
