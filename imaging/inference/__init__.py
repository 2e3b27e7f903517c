"""From images to numbers."""

from imaging.inference.estimation import estimate
from imaging.inference.fans import scenario_of
from imaging.inference.maps import map_covariance
from imaging.inference.results import Estimate, Quantity
from imaging.inference.segmentation import Patch, Segmentation, segment

__all__ = [
    "Estimate",
    "Patch",
    "Quantity",
    "Segmentation",
    "estimate",
    "map_covariance",
    "scenario_of",
    "segment",
]
