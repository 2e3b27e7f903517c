"""Set the estimates from a dataset beside the regions that made it, where those are known."""

from dataclasses import dataclass

import numpy as np

from imaging.backend.base import Array
from imaging.errors import InputError
from imaging.fans.boxes import inner_box
from imaging.fans.description import Fans
from imaging.fans.windows import Bounds
from imaging.inference.covariance.estimation import METHODS, Estimator
from imaging.inference.results import Estimate, Result
from imaging.scenario.contents import Region

_MOST_REGIONS = 4


@dataclass(frozen=True)
class Truth(Result):
    covariance: str
    variance: float
    length_x_m: float
    length_z_m: float

    @classmethod
    def of(cls, region: Region) -> "Truth":
        variance = region.variance * (1 - region.density_ratio) ** 2
        return cls(region.covariance, variance, *region.lengths_m)


@dataclass(frozen=True)
class Comparison(Result):
    """One region's truth and estimates; `problem` says why an estimate is missing."""

    name: str
    truth: Truth | None
    estimates: tuple[Estimate, ...]
    problem: str | None = None


def regions_alone(fans: Fans) -> Array:
    """`[beam, sample]`: the index of the region that alone scatters there, or -1."""
    scenario, (_, z_m), (showing, clouds) = fans.scenario, fans.places_m(), fans.showing(0.99)
    for cloud in (*clouds, *fans.plume_masks().values()):
        showing[cloud] = -1
    for interface in scenario.interfaces:
        showing[
            np.abs(z_m - interface.z_m) < 4 * interface.rms_height_m + fans.range_m[-1] / 100
        ] = -1
    return np.where(fans.usable, showing, -1)


def region_box(fans: Fans, index: int) -> tuple[Bounds, Bounds]:
    if (box := inner_box(fans, regions_alone(fans) == index)) is None:
        raise InputError(f"Too little of '{fans.scenario.regions[index].name}' lies in the fan.")
    return box


def compare_with_truth(fans: Fans) -> list[Comparison]:
    """For the last few regions, both estimates in a window well inside each.

    A recording has no regions, so its patches stand in for them.
    """
    if fans.truth is None:
        try:
            found = Estimator().in_patches(fans)
        except InputError as error:
            return [Comparison("the fan", None, (), str(error))]
        return [
            Comparison(f"window {n}", None, (item,))
            for n, item in enumerate(found[:_MOST_REGIONS], 1)
        ]
    methods = METHODS[:1] if fans.scenario.scattering.model == "bragg" else METHODS
    comparisons = []
    for index, region in list(enumerate(fans.scenario.regions))[-_MOST_REGIONS:]:
        estimates, problem = [], None
        for method in methods:
            try:
                estimates.append(Estimator(method)(fans, fans.window(*region_box(fans, index))))
            except InputError as error:
                problem = str(error)
        truth = None if region.file else Truth.of(region)
        comparisons.append(Comparison(region.name, truth, tuple(estimates), problem))
    return comparisons
