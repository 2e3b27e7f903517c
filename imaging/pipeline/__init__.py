"""The dask graphs."""

from imaging.pipeline.run import simulate

__all__ = ["simulate"]
