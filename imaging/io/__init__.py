"""The Zarr store."""

from imaging.io.store import open_store

__all__ = ["open_store"]
