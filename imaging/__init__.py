"""Simulate and analyse multibeam sonar images of submerged oil.

Names load on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from imaging.errors import InputError, PlumesonarWarning
from imaging.version import __version__

if TYPE_CHECKING:
    from imaging.fields import Covariance, RandomField
    from imaging.inference import (
        density,
        estimate,
        listen,
        map_covariance,
        plan_survey,
        segment,
        survey_total,
        track,
    )
    from imaging.io import open_store
    from imaging.pipeline import import_recordings, lazy_field, simulate, study_recovery, sweep
    from imaging.report import write_report
    from imaging.scenario import Scenario, load_scenario

_FOLDERS = {
    "Covariance": "fields",
    "RandomField": "fields",
    "Scenario": "scenario",
    "density": "inference",
    "estimate": "inference",
    "import_recordings": "pipeline",
    "lazy_field": "pipeline",
    "listen": "inference",
    "load_scenario": "scenario",
    "map_covariance": "inference",
    "open_store": "io",
    "plan_survey": "inference",
    "segment": "inference",
    "simulate": "pipeline",
    "study_recovery": "pipeline",
    "survey_total": "inference",
    "sweep": "pipeline",
    "track": "inference",
    "write_report": "report",
}

__all__ = [
    "Covariance",
    "InputError",
    "PlumesonarWarning",
    "RandomField",
    "Scenario",
    "__version__",
    "density",
    "estimate",
    "import_recordings",
    "lazy_field",
    "listen",
    "load_scenario",
    "map_covariance",
    "open_store",
    "plan_survey",
    "segment",
    "simulate",
    "study_recovery",
    "survey_total",
    "sweep",
    "track",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _FOLDERS:
        raise AttributeError(f"module 'imaging' has no attribute '{name}'")
    return getattr(importlib.import_module(f"imaging.{_FOLDERS[name]}"), name)


def __dir__() -> list[str]:
    return __all__
