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
    """Make a random field into a dask array, of which each chunk is made alone, without seams.

    Parameters
    ----------
    field : RandomField
        The field.
    shape : tuple of int
        The number of cells along each axis, from the origin on.
    chunks : str, int or tuple
        As dask takes them.

    Returns
    -------
    dask.array.Array
        The field's float32 values.

    Examples
    --------
    >>> from imaging import Covariance, RandomField
    >>> field = RandomField(Covariance("gaussian", 1.0, (0.5, 2.0)), step_m=0.1, seed=1)
    >>> from imaging import lazy_field
    >>> lazy_field(field, (100_000, 100_000), chunks=500)[:3, -4:].compute().shape
    (3, 4)
    """
    import dask.array

    if len(shape) != field.covariance.ndim:
        raise InputError(f"shape: needs {field.covariance.ndim} sizes, not {tuple(shape)}.")
    return dask.array.map_blocks(
        partial(_block, field),
        chunks=dask.array.core.normalize_chunks(chunks, tuple(shape), dtype=np.float32),
        meta=np.empty((0,) * len(shape), np.float32),
        name=f"random-field-{uuid.uuid4().hex}",
    )
