"""The echo of the water that a ping's slab holds, as points on a polar lattice.

Where a resolution cell holds many scatterers, their sum is a complex normal whose variance is sv
integrated through the transmit beam. So each ping draws one for each point of a lattice that is
finer than the sonar resolves. Speckle is then new in each ping, and texture stays in its place.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from imaging.acoustics.instrument import Instrument
from imaging.acoustics.multipole import plan_layout
from imaging.acoustics.planar.view import band_top
from imaging.acoustics.points import Points
from imaging.backend.base import Array, Backend, built_once
from imaging.backend.terms import COARSE_NODES, COARSE_RAYS
from imaging.fields.noise import white_noise
from imaging.scenario.setup import Grid
from imaging.scene.insonification import sent_width_rad
from imaging.scene.sampling.spacing import LEAST_CELLS_PER_LENGTH, ray_count
from imaging.scene.sampling.volumes import Volume

_POINTS_PER_PULSE = 6  # of its path; with fewer, the level would ripple along the range
# A node has one level, so one that is longer than the field's cells would blur and alias it.
_MOST_CELLS_IN_A_NODE = 1.25
_MOST_REFINEMENT = 4
_RAYS_PER_LOBE = 1.7  # of a planar array
_NODES_IN_FOUR_SAMPLES = (1.5, 2, 3, 4, 6, 8, 12)  # likewise, which lets an FFT take them


def _in_step_with_the_samples(step_m: float, instrument: Instrument) -> tuple[float, int]:
    """Give the nearest node, and its points, of which a whole number fills four samples."""
    four_m = 2 / instrument.samples_per_path_m
    nodes = min(_NODES_IN_FOUR_SAMPLES, key=lambda count: abs(math.log(four_m / count / step_m)))
    return four_m / nodes, 2 if nodes < 3 else 1


def _steps(span_rad: float, length_m: float, instrument: Instrument) -> int:
    lobe_rad = instrument.wavelength_m / (length_m * band_top(instrument))
    return max(math.ceil(span_rad / min(lobe_rad / _RAYS_PER_LOBE, math.radians(1))), 4)


@dataclass(frozen=True)
class Lattice:
    """Node n spans the ranges from `n * step_m` on. On each ray it has one level.

    A line array's is one fan, as thick as the transmit beam. A planar array's has a fan for each
    row, in even steps of the sine toward the bow.
    """

    instrument: Instrument
    rays: int
    nodes: range
    step_m: float
    points_per_node: int
    rows: int = 1

    @classmethod
    def of(cls, instrument: Instrument, grid: Grid, volumes: Sequence[Volume]) -> "Lattice":
        shortest_m = min((item.shortest_m for item in volumes), default=math.inf)
        cell_m = max(shortest_m / LEAST_CELLS_PER_LENGTH, grid.step_m)
        apart_m = instrument.pulse_path_m / _POINTS_PER_PULSE
        step_m = min(max(_MOST_CELLS_IN_A_NODE * cell_m, apart_m / _MOST_REFINEMENT), 2 * apart_m)
        points = 2 if step_m > apart_m else 1
        if instrument.sonar.planar:
            step_m, points = _in_step_with_the_samples(step_m, instrument)
        near_m, far_m = instrument.insonified_range_m
        # A plume that is too near to be imaged still attenuates what lies behind it.
        attenuated = any(item.attenuates for item in volumes)
        first = 0 if attenuated else int(near_m / step_m / COARSE_NODES)
        runs = first, math.ceil(far_m / step_m / COARSE_NODES)
        nodes = range(*(COARSE_NODES * run for run in runs))
        if not instrument.sonar.planar:
            return cls(instrument, ray_count(instrument), nodes, step_m, points)
        across = _steps(2 * instrument.half_swath_rad, instrument.length_m, instrument)
        rays = COARSE_RAYS * math.ceil(across / COARSE_RAYS)
        rows = _steps(sent_width_rad(instrument.sonar), instrument.length_y_m, instrument)
        return cls(instrument, rays, nodes, step_m, points, rows)

    @property
    def ray_step_rad(self) -> float:
        return 2 * self.instrument.half_swath_rad / self.rays

    @property
    def row_width_rad(self) -> float:
        return sent_width_rad(self.instrument.sonar) / self.rows

    @property
    def row_along(self) -> Array:
        return (np.arange(self.rows) - (self.rows - 1) / 2) * self.row_width_rad

    @property
    def run_range_m(self) -> Array:
        """Give the middle of each run of `COARSE_NODES`."""
        return np.asarray(np.add(self.nodes[::COARSE_NODES], COARSE_NODES / 2) * self.step_m)

    @property
    def point_step_m(self) -> float:
        return self.step_m / self.points_per_node

    def point_range_m(self, nodes: range) -> Array:
        points = np.arange(nodes.start * self.points_per_node, nodes.stop * self.points_per_node)
        return np.asarray((points + 0.5) * self.point_step_m)

    def point_volume_m3(self, range_m: Array) -> Array:
        solid_angle_sr = self.ray_step_rad * self.row_width_rad
        return np.asarray(range_m**2 * solid_angle_sr * self.point_step_m)

    def angle_rad(self, together: int = 1) -> Array:
        count = self.rays // together
        return (2 * np.arange(count) + 1 - count) * (self.instrument.half_swath_rad / count)


class Speckle(NamedTuple):
    """A batch's `sv[fan, ray, node]`, which is 0 within `nearest_m`, and its pings' keys."""

    lattice: Lattice
    sv: Array
    keys: Array
    nearest_m: float

    def normals(self, pings: slice, rays: int, nodes: range, backend: Backend) -> Array:
        """Draw the complex `[ping, ray, point]`, whose parts are unit normals."""
        parts = 2 * self.lattice.points_per_node
        start = 0, parts * nodes.start
        drawn = white_noise(self.keys[pings], start, (rays, parts * len(nodes)), backend)
        return drawn.view(np.complex64)


@built_once(kept=4, small_bytes=100e6)
def _places(lattice: Lattice, nodes: range, together: int, backend: Backend) -> Array:
    """Give the range, the angle and half the volume of each `[ray, point]`."""
    range_m = lattice.point_range_m(nodes)
    parts = range_m, lattice.angle_rad(together)[:, None], lattice.point_volume_m3(range_m) / 2
    return backend.upload(np.array(np.broadcast_arrays(*parts)), np.float32)


def lattice_points(speckle: Speckle, backend: Backend, most_points: int) -> Iterator[Points]:
    """Draw the lattice's points, in bands of range.

    Where the fast sum cannot serve, each two rays share their points.
    """
    xp = backend.xp
    lattice, sv, _, nearest_m = speckle
    first = lattice.nodes.start
    stop = lattice.nodes.stop
    layout = plan_layout(lattice.instrument)
    points = lattice.points_per_node
    split = (
        int(np.clip(math.ceil(layout.nearest_m / lattice.step_m), first, stop)) if layout else stop
    )
    cuts = {*range(first, stop, max(1, most_points // (points * lattice.rays))), split, stop}
    for low, high in pairwise(sorted(cuts)):
        if high * lattice.step_m < max(nearest_m, lattice.instrument.insonified_range_m[0]):
            continue
        band = sv[..., low - first : high - first]
        together = 1 + (low < split)
        if together == 2:
            band = band[:, ::2] + band[:, 1::2]
        range_m, angle_rad, volume_m3 = _places(lattice, range(low, high), together, backend)
        amplitude_m = speckle.normals(slice(None), len(range_m), range(low, high), backend)
        for turn in backend.turns(len(sv)):
            amplitude_m[turn] *= xp.sqrt(xp.repeat(band[turn], points, 2) * volume_m3)
        yield Points(
            range_m.ravel(),
            angle_rad.ravel(),
            amplitude_m.reshape(len(sv), -1),
            low * lattice.step_m,
        )
