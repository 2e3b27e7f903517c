"""The dask graphs."""

from imaging.pipeline.lazy import lazy_field
from imaging.pipeline.run import simulate

__all__ = ["lazy_field", "simulate"]
