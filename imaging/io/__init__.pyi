from .inputs.measurements import read_channels, read_detections, read_survey_table, read_sv_samples
from .stores.reading import open_store

__all__ = ["open_store", "read_channels", "read_detections", "read_survey_table", "read_sv_samples"]
