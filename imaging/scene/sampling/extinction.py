"""What the plumes take from all the echoes that lie behind them."""

from dataclasses import dataclass, replace

import numpy as np

from imaging.acoustics.points import Points
from imaging.backend.base import Array, Backend
from imaging.backend.point_terms import Runs
from imaging.backend.terms import COARSE_NODES
from imaging.scene.sampling.lattice import Lattice


def runs_of(lattice: Lattice) -> Runs:
    first_m = lattice.nodes.start * lattice.step_m
    return Runs(first_m, lattice.step_m, lattice.ray_step_rad, lattice.row_width_rad)


def run_at(lattice: Lattice, angle_rad: Array, range_m: Array) -> Array:
    """Give the flat index of the nearest `[ray, run]`."""
    runs = lattice.run_range_m.size
    ray = np.clip(angle_rad / lattice.ray_step_rad + lattice.rays / 2, 0, lattice.rays - 1)
    run = np.clip((range_m / lattice.step_m - lattice.nodes.start) / COARSE_NODES, 0, runs - 1)
    return np.asarray(ray.astype(int) * runs + run.astype(int))


@dataclass(frozen=True)
class Extinction:
    """The two-way loss of amplitude, at the start of each `[ping, ray, run]`, and the end.

    The rays of a planar array's rows follow each other, as in one long fan.
    """

    lattice: Lattice
    loss_np: Array
    backend: Backend

    def by_run(self) -> Array:
        """Give the share of an amplitude that is left in the middle of each `[ping, flat run]`."""
        middle_np = (self.loss_np[..., 1:] + self.loss_np[..., :-1]) * np.float32(-0.5)
        left: Array = self.backend.xp.exp(middle_np)
        return left.reshape(len(left), -1)

    def applied_to(self, points: Points, pings: slice) -> Points:
        """Dim the points of these rows of the batch, whose places are `[ping, point]`."""
        parts = points.range_m, self._in_the_long_fan_rad(points), points.amplitude_m
        attenuate = self.backend.kernels.attenuate_points
        left_m = attenuate(self.loss_np[pings], runs_of(self.lattice), *parts)
        return replace(points, amplitude_m=left_m)

    def _in_the_long_fan_rad(self, points: Points) -> Array:
        lattice = self.lattice
        if lattice.rows == 1 or points.along is None:
            return points.angle_rad
        row = self.backend.xp.floor(points.along / lattice.row_width_rad + lattice.rows / 2)
        row = row.clip(0, lattice.rows - 1) - (lattice.rows - 1) / 2
        outermost_rad = (lattice.rays - 1) / 2 * lattice.ray_step_rad
        angle_rad: Array = points.angle_rad.clip(-outermost_rad, outermost_rad)
        angle_rad += row * (lattice.rays * lattice.ray_step_rad)
        return angle_rad
