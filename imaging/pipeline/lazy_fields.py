"""Random fields larger than memory."""

import uuid
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from imaging.backend.base import Array
from imaging.errors import InputError
from imaging.fields.random_field import RandomField


def _block(field: RandomField, block_info: Any) -> Array:
    first, last = np.transpose(block_info[None]["array-location"])
    return field.sample((last - first).tolist(), first.tolist())


def lazy_field(field: RandomField, shape: Sequence[int], chunks: Any = "auto") -> Any:
    """A dask array of the cells from the origin on. Each chunk is made alone, without seams."""
    import dask.array

    if len(shape) != field.covariance.ndim:
        raise InputError(f"shape: needs {field.covariance.ndim} sizes, not {tuple(shape)}.")
    return dask.array.map_blocks(
        partial(_block, field),
        chunks=dask.array.core.normalize_chunks(chunks, tuple(shape), dtype=np.float32),
        meta=np.empty((0,) * len(shape), np.float32),
        name=f"random-field-{uuid.uuid4().hex}",
    )
