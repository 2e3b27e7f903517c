"""The dask graphs."""

from imaging.pipeline.importing import import_recordings
from imaging.pipeline.lazy import lazy_field
from imaging.pipeline.run import simulate
from imaging.pipeline.study import Study, study_recovery
from imaging.pipeline.surveying import simulate_survey
from imaging.pipeline.sweeping import Forecast, forecast_sweep, sweep

__all__ = [
    "Forecast",
    "Study",
    "forecast_sweep",
    "import_recordings",
    "lazy_field",
    "simulate",
    "simulate_survey",
    "study_recovery",
    "sweep",
]
