"""From images to numbers."""

from imaging.inference import echosounder, reverberation
from imaging.inference.cox import Belief, CoxModel, log_likelihood_ratio
from imaging.inference.densities import Density, density, density_from_samples
from imaging.inference.estimation import estimate
from imaging.inference.fans import scenario_of
from imaging.inference.listening import Heard, listen, listen_to_channels
from imaging.inference.maps import map_covariance
from imaging.inference.results import Estimate, Quantity
from imaging.inference.segmentation import Patch, Segmentation, segment
from imaging.inference.surveys import (
    Lines,
    Transects,
    echo_abundance,
    plan_survey,
    survey_total,
    transect_total,
)
from imaging.inference.tracking import Detections, Track, detect, track

__all__ = [
    "Belief",
    "CoxModel",
    "Density",
    "Detections",
    "Estimate",
    "Heard",
    "Lines",
    "Patch",
    "Quantity",
    "Segmentation",
    "Track",
    "Transects",
    "density",
    "density_from_samples",
    "detect",
    "echo_abundance",
    "echosounder",
    "estimate",
    "listen",
    "listen_to_channels",
    "log_likelihood_ratio",
    "map_covariance",
    "plan_survey",
    "reverberation",
    "scenario_of",
    "segment",
    "survey_total",
    "track",
    "transect_total",
]
