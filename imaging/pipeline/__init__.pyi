from .budgeting import budget
from .importing import import_recordings
from .lazy_fields import lazy_field
from .run import simulate
from .study import study_recovery
from .surveying import simulate_survey
from .sweeping import forecast_sweep, sweep

__all__ = [
    "budget",
    "forecast_sweep",
    "import_recordings",
    "lazy_field",
    "simulate",
    "simulate_survey",
    "study_recovery",
    "sweep",
]
