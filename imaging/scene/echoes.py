"""Hand the echoes of all of a scene's scatterers to a receiver."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from imaging.acoustics.points import Points, points_at, polar_points
from imaging.backend.base import Backend
from imaging.backend.terms import COARSE_NODES
from imaging.fields.noise import ping_keys
from imaging.scene.protocol import Sampling, Scene
from imaging.scene.receiver import Receiver
from imaging.scene.sampling.continuum import Extinction, add_continua
from imaging.scene.sampling.discrete import PointEchoes
from imaging.scene.sampling.grid import WaterSource, add_cells
from imaging.scene.sampling.lattice import Speckle
from imaging.scene.sampling.slab import integrate
from imaging.scene.sampling.volumes import distance_m


def add_echoes(
    receiver: Receiver,
    scene: Scene,
    water: WaterSource,
    pings: Sequence[int],
    backend: Backend,
    tile_cells: int,
) -> None:
    batch = _Batch(receiver, scene, pings, backend)
    if scene.sampled("lattice"):
        batch.add_lattice()
    if scene.sampled("grid"):
        add_cells(receiver, scene.scenario, water, pings, batch.extinctions, backend, tile_cells)
    batch.add_discrete()


class _Batch:
    """The echoes of some pings. The lattice comes first, as it gives the rest its extinction."""

    def __init__(
        self, receiver: Receiver, scene: Scene, pings: Sequence[int], backend: Backend
    ) -> None:
        self.receiver = receiver
        self.scene = scene
        self.backend = backend
        self.pings = [scene.ping_geometry(ping) for ping in pings]
        self.randoms = [scene.random(ping) for ping in pings]
        self.extinctions: list[Extinction | None] = [None] * len(pings)

    def add_lattice(self) -> None:
        scene = self.scene
        lattice = scene.lattice
        sv = self.backend.empty((len(self.pings), lattice.rays, len(lattice.nodes)), np.float32)
        passed = list(map(scene.volumes, self.pings, self.randoms))
        fields = [[item for item in volumes if item.suspension is None] for volumes in passed]
        integrate(lattice, scene.scenario, self.pings, fields, sv, self.backend)
        nearest_m = math.inf
        for row, (ping, volumes) in enumerate(zip(self.pings, passed, strict=True)):
            if suspended := [item for item in volumes if item.suspension]:
                loud, self.extinctions[row] = add_continua(
                    suspended, scene.scenario, lattice, ping, sv[row], self.backend
                )
                self._add_to_ping(row, loud)
            if volumes:
                apart_m = min(distance_m(item, ping) for item in volumes)
                slack_m = float(ping.leeway_m(apart_m))
                nearest_m = min(nearest_m, apart_m - slack_m - COARSE_NODES * lattice.step_m)
        numbers = [ping.number for ping in self.pings]
        keys = ping_keys(scene.scenario.seed, numbers, "speckle")
        self.receiver.add_speckle(Speckle(lattice, sv, keys, nearest_m))

    def add_discrete(self) -> None:
        scene = self.scene
        ways: tuple[Sampling, ...] = ("fixed", "discrete")
        if not any(item.attenuates for item in scene.scatterers):
            ways = ("discrete",)
            key = "fixed points", len(self.pings), self.backend
            for points in scene.once_for_any_seed(key, self._fixed_points):
                self.receiver.add(points)
        for row, ping in enumerate(self.pings):
            self._add_to_ping(row, scene.points(ping, self.randoms[row], *ways))

    def _fixed_points(self) -> list[Points]:
        scene = self.scene
        copies = len(self.pings), 1
        parts = scene.points(scene.ping_geometry(0), scene.random(0), "fixed")
        return [
            polar_points(
                angle_rad, range_m, np.tile(length_m, copies), scene.instrument, self.backend
            )
            for angle_rad, range_m, length_m in parts
        ]

    def _add_to_ping(self, row: int, parts: Iterable[PointEchoes]) -> None:
        for part in parts:
            length_m = part.length_m
            if (extinction := self.extinctions[row]) is not None:
                length_m = length_m * extinction.at(part.angle_rad, part.range_m)
            points = points_at(part.x_m, part.z_m, length_m, self.scene.instrument, self.backend)
            self.receiver.add(points, slice(row, row + 1))
