"""The CPU kernel for stacks of small matrix products.

BLAS packs its operands anew for each product, which for matrices this small costs as much as the
product does. Here they are read where they lie, while the next one is fetched.
"""

from typing import Any

import numpy as np

from imaging.backend import lanes
from imaging.backend.lanes import fused, pairs_of, prefetch, store
from imaging.backend.simd import f32, inline, kernel, use_widest_vectors
from imaging.backend.terms import Array

# Six rows by two vectors of sums leave registers enough for the operands.
_ROWS = 6
_LANES = 16 if lanes.WIDE_REGISTERS else 8
_load = lanes.load_wide if lanes.WIDE_REGISTERS else lanes.load
_repeat = lanes.repeat_float_wide if lanes.WIDE_REGISTERS else lanes.repeat_float


def stacked_products(left: Array, right: Array, out: Array) -> None:
    """`out[n] = left[n] @ right[n]`, in float32. The rows of `right` may lie apart."""
    count, _, columns = right.shape
    # For one large product, packing pays off unless the kernel's vectors are the wider.
    if columns < _LANES or (count == 1 and not lanes.WIDE_REGISTERS):
        np.matmul(left, right, out=out)
        return
    matrix_step, row_step, _ = (stride // right.itemsize for stride in right.strides)
    ahead = matrix_step if count > 1 else 2 * _LANES
    _stacked_products(left, right[0, 0], matrix_step, row_step, ahead, out)


@inline
def _step(left: Array, at: int, first: Any, second: Any, sums: Any) -> Any:
    factor = _repeat(left, at)
    return fused(factor, first, sums[0]), fused(factor, second, sums[1])


@inline
def _keep(out: Array, at: int, apart: int, sums: Any) -> None:
    store(out, at, sums[0])
    store(out, at + apart, sums[1])


@kernel
def _stacked_products(
    left: Array, right: Array, matrix_step: int, row_step: int, ahead: int, out: Array
) -> None:
    """Of `right` it is given the first row, from which the steps lead to the others."""
    use_widest_vectors()
    count, rows, inner = left.shape
    columns = right.size
    zero = pairs_of(_load(right, 0), f32(0), f32(0))
    for index in range(count):
        fetched = (index + 1) * rows * inner
        for start in range(0, columns, 2 * _LANES):
            # The last columns and rows are taken twice, where they do not fill a tile.
            column = min(start, columns - _LANES)
            apart = min(start + _LANES, columns - _LANES) - column
            for top in range(0, rows, _ROWS):
                r0 = index * rows + top
                last = index * rows + rows - 1
                r1 = min(r0 + 1, last)
                r2 = min(r0 + 2, last)
                r3 = min(r0 + 3, last)
                r4 = min(r0 + 4, last)
                r5 = min(r0 + 5, last)
                s0 = s1 = s2 = s3 = s4 = s5 = zero, zero
                at = np.intp(index * matrix_step + column)
                wanted = ahead + _LANES * (top // _ROWS & 1)
                for k in range(inner):
                    prefetch(left, fetched)
                    prefetch(right, at + wanted)
                    fetched += 4
                    first = _load(right, at)
                    second = _load(right, at + apart)
                    at += row_step
                    s0 = _step(left, r0 * inner + k, first, second, s0)
                    s1 = _step(left, r1 * inner + k, first, second, s1)
                    s2 = _step(left, r2 * inner + k, first, second, s2)
                    s3 = _step(left, r3 * inner + k, first, second, s3)
                    s4 = _step(left, r4 * inner + k, first, second, s4)
                    s5 = _step(left, r5 * inner + k, first, second, s5)
                _keep(out, r0 * columns + column, apart, s0)
                _keep(out, r1 * columns + column, apart, s1)
                _keep(out, r2 * columns + column, apart, s2)
                _keep(out, r3 * columns + column, apart, s3)
                _keep(out, r4 * columns + column, apart, s4)
                _keep(out, r5 * columns + column, apart, s5)
