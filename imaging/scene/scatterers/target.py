"""Point targets of known strength, which stay in their places."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np

from imaging.backend.base import Array
from imaging.scene.geometry import PingGeometry
from imaging.scene.protocol import Box, Sampling, Scatterer, Scene
from imaging.scene.sampling.discrete import PointEchoes
from imaging.scene.truth import Totals, Truth


class Targets(Scatterer):
    """All of a scenario's targets are one scatterer, so that they are summed together."""

    key = "targets"

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.tables = scene.scenario.targets

    @classmethod
    def all_in(cls, scene: Scene) -> list[Self]:
        return [cls(scene)] if scene.scenario.targets else []

    @cached_property
    def places_m(self) -> Array:
        return np.array([(target.x_m, target.y_m or 0, target.z_m) for target in self.tables])

    @cached_property
    def lengths_m(self) -> Array:
        return np.asarray(10 ** (np.array([target.ts_db for target in self.tables]) / 20))

    def bounds_m(self, time_s: float) -> Box:
        return np.array([self.places_m.min(axis=0), self.places_m.max(axis=0)])

    def boxes_m(self, time_s: float) -> dict[str, Box]:
        return {f"targets.{n}": np.array([place_m] * 2) for n, place_m in enumerate(self.places_m)}

    def truth(self) -> Truth:
        return Truth(self.key, "points", self._totals, np.zeros(3), count=len(self.tables))

    def _totals(self) -> Totals:
        each_m2 = self.lengths_m**2
        centre_m = np.average(self.places_m, axis=0, weights=each_m2)
        return Totals(self.bounds_m(0), centre_m, float(each_m2.sum()))


class PlaneTargets(Targets):
    sampling: Sampling = "fixed"

    def echoes(self, ping: PingGeometry, random: np.random.Generator) -> Iterator[PointEchoes]:
        x_m, _, z_m = self.places_m.T
        yield PointEchoes.in_plane(x_m, z_m, self.lengths_m)

    def warnings(self) -> Iterator[str]:
        sonar = self.scene.scenario.sonar
        for index, target in enumerate(self.tables):
            off_axis_deg = abs(math.degrees(math.atan2(target.x_m, target.z_m)))
            range_m = round(math.hypot(target.x_m, target.z_m), 6)
            in_range = sonar.range_m[0] <= range_m <= sonar.range_m[1]
            if off_axis_deg > sonar.swath_deg / 2 + 1e-5 or not in_range:
                yield (
                    f"targets.{index} lies outside the fan. "
                    "Move it, or widen sonar.range_m or sonar.swath_deg."
                )


class SeaTargets(Targets):
    def echoes(self, ping: PingGeometry, random: np.random.Generator) -> Iterator[PointEchoes]:
        which, angle_rad, range_m, gain, along = ping.arrivals(self.places_m - ping.place_m)
        yield PointEchoes(angle_rad, range_m, gain * self.lengths_m[which], along)
