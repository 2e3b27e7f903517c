"""What the elements of a planar array receive of a scene."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from imaging.acoustics.planar.echoes import PlanarEchoSum, heard_range_m
from imaging.acoustics.planar.noise import add_planar_noise, add_planar_sources
from imaging.acoustics.planar.transform import PolarGrid
from imaging.acoustics.planar.wavefronts import SPECKLE_ERROR
from imaging.acoustics.points import Points
from imaging.backend.base import Array, Backend
from imaging.backend.terms import CellDraw
from imaging.fields.noise import white_noise
from imaging.scene.echoes import add_echoes
from imaging.scene.protocol import Scene
from imaging.scene.sampling.grid import WaterSource
from imaging.scene.sampling.lattice import Lattice, Speckle

FEW_PAIRS = 2**19
"""The direct sum of so many points times elements costs about as much as the way through a grid."""


def planar_channels(
    scene: Scene, water: WaterSource, pings: Sequence[int], backend: Backend, tile_cells: int
) -> Array:
    """Give what `received_channels` does for a line. Each ping is made by itself."""
    scenario = scene.scenario
    flawless = replace(scene.instrument, error_seed=0)  # so that all runs share its tables
    each = []
    for ping in pings:
        echoes = PlanarEchoSum(flawless, backend)
        add_echoes(
            _PlanarElements(scene, echoes, backend), scene, water, [ping], backend, tile_cells
        )
        each.append(channels := echoes.channels())
        if scenario.noise is not None:
            add_planar_noise(scenario.noise, flawless, scenario.seed, ping, channels, backend)
        add_planar_sources(scenario, flawless, ping, channels, backend)
        if scenario.sonar.has_errors or scenario.sonar.dead_elements:
            channels *= backend.upload(scene.instrument.aperture.gains[:, None], np.complex64)
    stacked: Array = each[0][None] if len(each) == 1 else backend.xp.stack(each)
    return stacked


@functools.lru_cache(maxsize=8)
def speckle_grid(lattice: Lattice) -> tuple[PolarGrid, int]:
    """Give those of the lattice's points that are heard, and how many lie before them."""
    instrument = replace(lattice.instrument, error_seed=0)
    range_m = lattice.point_range_m(lattice.nodes)
    first, stop = np.searchsorted(range_m, heard_range_m(instrument))
    rays = np.sin(lattice.angle_rad()), lattice.row_along
    return PolarGrid(instrument, *rays, range_m[first:stop], SPECKLE_ERROR, True), int(first)


class _PlanarElements:
    """The `Receiver` that takes one ping's Born sum. The sea has no cells to give it."""

    direct_within_m = 0.0

    def __init__(self, scene: Scene, echoes: PlanarEchoSum, backend: Backend) -> None:
        self._echoes = echoes
        self._backend = backend
        self._exact = scene.scenario.scattering.method == "exact"
        self._few = FEW_PAIRS // scene.scenario.sonar.all_elements

    def add(self, points: Points, pings: slice = slice(None)) -> None:
        if self._exact or len(points) <= self._few:
            self._echoes.add_directly(points)
        else:
            self._echoes.add_through_grid(points)

    def add_speckle(self, speckle: Speckle) -> None:
        backend = self._backend
        lattice = speckle.lattice
        grid, before = speckle_grid(lattice)
        together = lattice.points_per_node
        sv = speckle.sv.reshape(grid.directions, -1)
        spreading = np.sqrt(lattice.point_volume_m3(grid.range_m) / 2) / grid.range_m**2
        gain = backend.upload(spreading, np.complex64)

        def draw(ranges: slice, out: Array) -> None:
            """Give scattering lengths over the square of their range."""
            start = ranges.start + before
            count = out.shape[1]
            parts = white_noise(speckle.keys[0], (0, 2 * start), (len(sv), 2 * count), backend)
            size = backend.xp.sqrt(sv[:, start // together : -(-(start + count) // together)])
            values = parts.view(np.complex64)
            values *= backend.xp.repeat(size, together, 1)[:, start % together :][:, :count]
            backend.xp.multiply(values, gain[ranges], out=out)

        if self._exact:
            self._add_each_point(draw, grid, speckle.nearest_m)
        else:
            self._echoes.add_grid(draw, grid, speckle.nearest_m)

    def _add_each_point(
        self, draw: Callable[[slice, Array], None], grid: PolarGrid, nearest_m: float
    ) -> None:
        backend = self._backend
        for block in grid.blocks:
            if (block_m := grid.range_m[block.ranges])[-1] < nearest_m:
                continue
            draw(
                block.ranges, values := backend.empty((grid.directions, block_m.size), np.complex64)
            )
            places = np.meshgrid(grid.v, np.arcsin(grid.u), block_m, indexing="ij")
            along, angle_rad, range_m = (backend.upload(own.ravel(), np.float32) for own in places)
            amplitude_m = values.reshape(1, -1) * range_m**2
            self._echoes.add_directly(Points(range_m, angle_rad, amplitude_m, nearest_m, along))

    def add_far_cells(self, values: Array, draw: CellDraw) -> None:
        raise AssertionError("Only the thin plane has cells.")

    def add_near(self, points: Points) -> None:
        """Nothing lies within `direct_within_m`."""
