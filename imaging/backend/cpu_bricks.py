"""CPU kernels that make bricks of texture: their noise, and a sum of separable filters on it."""

from typing import Any

import numpy as np

from imaging.backend.buffers import empty
from imaging.backend.cpu_random import normal_noise
from imaging.backend.lanes import fused, load_wide, repeat_float_wide, store
from imaging.backend.simd import f32, inline, kernel, use_widest_vectors
from imaging.backend.terms import BRICK_CELLS, Array
from imaging.backend.wide_lanes import filled


def box_noise(out: Array, origins: Array) -> None:
    """Fill each `out[box]` as `normal_noise` does, from the key and cell in `origins[box]`."""
    for box, origin in zip(out, origins, strict=True):
        normal_noise(box[None], origin[None, :2], *origin[2:].tolist())


def separable_bricks(
    noise: Array, plane_taps: Array, row_taps: Array, column_taps: Array, out: Array
) -> None:
    """Correlate each `noise[box]` with each term's `[term, tap]`, and round the sum into bytes."""
    _, _, rows, columns = noise.shape
    planes = empty((len(plane_taps) + 1, rows * columns), np.float32)
    sums = empty((BRICK_CELLS**2,), np.float32)
    _separable_bricks(noise, plane_taps, row_taps, column_taps, planes, sums, out)


@inline
def _filtered(values: Array, first: Any, apart: Any, taps: Array, term: Any, sums: Any) -> Any:
    """Add `taps[term, tap] * values[first + tap * apart + i]` to 64 sums, in four vectors."""
    a, b, c, d = sums
    for tap in range(taps.shape[1]):
        weight = repeat_float_wide(taps, term * taps.shape[1] + tap)
        at = first + tap * apart
        a = fused(weight, load_wide(values, at), a)
        b = fused(weight, load_wide(values, at + 16), b)
        c = fused(weight, load_wide(values, at + 32), c)
        d = fused(weight, load_wide(values, at + 48), d)
    return a, b, c, d


@inline
def _store_four(values: Array, at: Any, four: Any) -> None:
    store(values, at, four[0])
    store(values, at + 16, four[1])
    store(values, at + 32, four[2])
    store(values, at + 48, four[3])


@kernel
def _separable_bricks(
    noise: Array, plane_taps: Array, row_taps: Array, column_taps: Array,
    planes: Array, sums: Array, out: Array,
) -> None:  # fmt: skip
    use_widest_vectors()
    _, depth, rows, columns = noise.shape
    area = rows * columns
    terms = plane_taps.shape[0]
    spare = terms * area
    zero = filled(f32(0))
    zeros = zero, zero, zero, zero
    for box in range(out.shape[0]):
        for plane in range(out.shape[1]):
            # All terms take a piece of the noise while it is in the cache.
            for start in range(0, area, 64):
                at = min(start, area - 64)
                first = (box * depth + plane) * area + at
                for term in range(terms):
                    four = _filtered(noise, first, area, plane_taps, term, zeros)
                    _store_four(planes, term * area + at, four)
            for term in range(terms):
                for at in range(0, BRICK_CELLS * columns, 64):
                    four = _filtered(planes, term * area + at, columns, row_taps, term, zeros)
                    _store_four(planes, spare + at, four)
                for row in range(BRICK_CELLS):
                    at = row * BRICK_CELLS
                    four = zeros
                    if term:
                        a = load_wide(sums, at)
                        b = load_wide(sums, at + 16)
                        four = a, b, load_wide(sums, at + 32), load_wide(sums, at + 48)
                    first = spare + row * columns
                    four = _filtered(planes, first, np.intp(1), column_taps, term, four)
                    _store_four(sums, at, four)
            for row in range(BRICK_CELLS):
                for column in range(BRICK_CELLS):
                    value = np.rint(sums[np.uintp(row * BRICK_CELLS + column)])
                    out[box, plane, row, column] = np.int32(min(max(value, f32(-127)), f32(127)))
