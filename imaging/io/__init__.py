"""The Zarr store, Kongsberg files and tables."""

from imaging.io.measurements import (
    read_channels,
    read_detections,
    read_survey_table,
    read_sv_samples,
)
from imaging.io.store import open_store

__all__ = ["open_store", "read_channels", "read_detections", "read_survey_table", "read_sv_samples"]
