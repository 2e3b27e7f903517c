from . import echosounder, reverberation
from .cox import Belief, CoxModel, log_likelihood_ratio
from .densities import density, density_from_samples
from .estimation import estimate
from .fans import scenario_of
from .listening import listen, listen_to_channels
from .maps import map_covariance
from .results import Estimate, Quantity
from .segmentation import segment
from .surveys import Lines, Transects, echo_abundance, plan_survey, survey_total, transect_total
from .tracking import Detections, detect, track

__all__ = [
    "Belief",
    "CoxModel",
    "Detections",
    "Estimate",
    "Lines",
    "Quantity",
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
