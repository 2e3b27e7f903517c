"""Set the estimates from a simulated dataset beside the regions that made it."""

from dataclasses import dataclass

from imaging.acoustics.shapes import region_index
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
        return cls(region.covariance, region.variance, *region.lengths_m)


@dataclass(frozen=True)
class Comparison(Result):
    """One region's truth and estimates; `problem` says why an estimate is missing."""

    name: str
    truth: Truth
    estimates: tuple[Estimate, ...]
    problem: str | None = None


def compare_with_truth(fans: Fans) -> list[Comparison]:
    """For the last few regions, the estimates in a window well inside each."""
    showing = region_index(fans.scenario, *fans.places_m())
    comparisons = []
    for index, region in list(enumerate(fans.scenario.regions))[-_MOST_REGIONS:]:
        estimates, problem = [], None
        try:
            if (box := inner_box(fans, showing == index)) is None:
                raise InputError("Too little of it lies in the fan.")
            estimates.append(sample_estimate(fans, fans.window(*box)))
        except InputError as error:
            problem = str(error)
        comparisons.append(Comparison(region.name, Truth.of(region), tuple(estimates), problem))
    return comparisons
