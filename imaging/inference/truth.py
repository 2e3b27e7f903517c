"""Set the estimates from a simulated dataset beside the regions that made it."""

from dataclasses import dataclass

import numpy as np

from imaging.acoustics.clouds import cloud_bounds_m
from imaging.acoustics.shapes import region_index, within
from imaging.errors import InputError
from imaging.inference.boxes import inner_box
from imaging.inference.fans import Fans
from imaging.inference.results import Estimate, Result
from imaging.inference.sample import sample_estimate
from imaging.scenario.contents import Region

_MOST_REGIONS = 6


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
    truth: Truth
    estimates: tuple[Estimate, ...]
    problem: str | None = None


def compare_with_truth(fans: Fans) -> list[Comparison]:
    """For the last few regions, the estimates in a window well inside each."""
    showing = region_index(fans.scenario, *fans.places_m(), least_cover=0.99)
    x_m, z_m = fans.places_m()
    for cloud in fans.scenario.bubbles:
        showing[within(*cloud_bounds_m(cloud, fans.scenario), x_m, z_m)] = -1
    for interface in fans.scenario.interfaces:
        showing[
            np.abs(z_m - interface.z_m) < 4 * interface.rms_height_m + fans.range_m[-1] / 100
        ] = -1
    comparisons = []
    drawn = [item for item in enumerate(fans.scenario.regions) if item[1].file is None]
    for index, region in drawn[-_MOST_REGIONS:]:
        estimates, problem = [], None
        try:
            if (box := inner_box(fans, fans.usable & (showing == index))) is None:
                raise InputError("Too little of it lies in the fan.")
            estimates.append(sample_estimate(fans, fans.window(*box)))
        except InputError as error:
            problem = str(error)
        comparisons.append(Comparison(region.name, Truth.of(region), tuple(estimates), problem))
    return comparisons
