"""Gaps in float32 data. Kernels take every number for finite, so a NaN is known by its bits."""

from typing import Any

import numpy as np

from imaging.backend.simd import inline

INFINITY_BITS = 0x7F800000
MAGNITUDE_BITS = 0x7FFFFFFF


@inline
def is_known(value: Any) -> Any:
    """Say whether a float32 is finite. It must come from an array, and not from arithmetic."""
    return np.int32(np.float32(value).view(np.int32) & MAGNITUDE_BITS) < np.int32(INFINITY_BITS)


@inline
def known_or(value: Any, other: Any) -> Any:
    return value if is_known(value) else np.float32(other)
