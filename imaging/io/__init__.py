"""The Zarr store, Kongsberg files and tables."""

from imaging.io.store import open_store

__all__ = ["open_store"]
