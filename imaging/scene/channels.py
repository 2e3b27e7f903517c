"""What the elements receive of a scene."""

from collections.abc import Sequence

import numpy as np

from imaging.acoustics.ambient import add_noise
from imaging.acoustics.aperture import Aperture
from imaging.acoustics.born import EchoSum
from imaging.acoustics.points import Points
from imaging.acoustics.sources import add_sources
from imaging.backend.base import Array, Backend, built_once
from imaging.backend.terms import CellDraw
from imaging.scene.echoes import add_echoes
from imaging.scene.protocol import Scene
from imaging.scene.sampling.grid import WaterSource
from imaging.scene.sampling.lattice import Speckle, lattice_points

_FEW_POINTS = 2000  # the direct sum of so many costs less than the fast sum's fixed part


def received_channels(
    scene: Scene, water: WaterSource, pings: Sequence[int], backend: Backend, tile_cells: int
) -> Array:
    """Give one batch's `[ping, element, sample]` in pascals, at `Instrument.padded_samples`."""
    scenario = scene.scenario
    receiver = _Elements(scene, len(pings), backend, tile_cells)
    add_echoes(receiver, scene, water, pings, backend, tile_cells)
    channels = receiver.echoes.channels()
    if scenario.noise is not None:
        add_noise(scenario.noise, scene.instrument, scenario.seed, pings, channels, backend)
    if scenario.sources:
        add_sources(scenario, scene.instrument, pings, channels, backend)
    if scenario.sonar.has_errors or scenario.sonar.dead_elements:
        channels *= _gains(scene.instrument.aperture, backend)
    return channels


@built_once(kept=4)
def _gains(aperture: Aperture, backend: Backend) -> Array:
    return backend.upload(aperture.gains[:, None], np.complex64)


class _Elements:
    """The `Receiver` that takes the Born sum."""

    def __init__(self, scene: Scene, pings: int, backend: Backend, most_points: int) -> None:
        fast = scene.scenario.scattering.method != "exact"
        self.echoes = EchoSum(scene.instrument, backend, pings=pings, fast=fast)
        self.direct_within_m = self.echoes.direct_within_m
        self._backend = backend
        self._most_points = most_points

    def add(self, points: Points, pings: slice = slice(None)) -> None:
        for own, rows in points.by_places(pings):
            (self.echoes.add if len(own) > _FEW_POINTS else self.echoes.add_directly)(own, rows)

    def add_speckle(self, speckle: Speckle) -> None:
        for points in lattice_points(speckle, self._backend, self._most_points):
            self.echoes.add(points)

    def add_far_cells(self, values: Array, draw: CellDraw) -> None:
        self.echoes.add_far_cells(values, draw)

    def add_near(self, points: Points) -> None:
        self.echoes.add_near(points)
