from . import acoustics, beamforming, fields, inference, io, pipeline, report, scenario
from .errors import InputError, PlumesonarWarning
from .fields import Covariance, RandomField
from .inference import (
    density,
    estimate,
    forward_operator,
    map_covariance,
    plan_survey,
    survey_total,
    track,
)
from .io import open_store
from .pipeline import (
    beamform,
    budget,
    calibrate,
    export,
    find,
    import_recordings,
    lazy_field,
    listen,
    pattern,
    quantify,
    reconstruct,
    segment,
    simulate,
    study_recovery,
    sweep,
)
from .report import write_report
from .scenario import Scenario, load_scenario
from .version import __version__
from .viewer import view

__all__ = [
    "Covariance",
    "InputError",
    "PlumesonarWarning",
    "RandomField",
    "Scenario",
    "__version__",
    "acoustics",
    "beamform",
    "beamforming",
    "budget",
    "calibrate",
    "density",
    "estimate",
    "export",
    "fields",
    "find",
    "forward_operator",
    "import_recordings",
    "inference",
    "io",
    "lazy_field",
    "listen",
    "load_scenario",
    "map_covariance",
    "open_store",
    "pattern",
    "pipeline",
    "plan_survey",
    "quantify",
    "reconstruct",
    "report",
    "scenario",
    "segment",
    "simulate",
    "study_recovery",
    "survey_total",
    "sweep",
    "track",
    "view",
    "write_report",
]
