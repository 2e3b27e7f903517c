"""Medians of a stretch's cells, over its pings or across its beams."""

import numpy as np

from imaging.backend.base import Array
from imaging.backend.buffers import empty
from imaging.backend.gaps import INFINITY_BITS, MAGNITUDE_BITS
from imaging.backend.simd import kernel, use_widest_vectors

_COLUMNS = 64  # at a time, so that they stay in the nearest cache
_ROWS = 16  # at a time, so that their count stays in a register
i32 = np.int32


@kernel
def _middle_pairs(bits: Array, rows: Array, keys: Array, trials: Array, found: Array) -> None:
    """Fill `found[(lower middle, upper middle, count), column]` from `bits[:, rows, :]`.

    Floats that are not negative sort as their bits do. So a median is settled a bit at a time, by
    counting what lies below a trial. That has no branches, and many columns go side by side.
    """
    use_widest_vectors()
    inner = bits.shape[2]
    columns = bits.shape[0] * inner
    trial = trials[0]
    below = trials[1]
    up_to = trials[2]
    for first in range(0, columns, _COLUMNS):
        column = first
        while column < min(first + _COLUMNS, columns):
            outer = column // inner
            start = column - outer * inner
            run = min(inner - start, first + _COLUMNS - column)
            for row in range(rows.size):
                source = bits[outer, rows[row], start:]
                target = keys[row * _COLUMNS + column - first :]
                for n in range(run):
                    target[n] = source[n] & MAGNITUDE_BITS
            column += run
        lower = found[0, first:]
        upper = found[1, first:]
        count = found[2, first:]
        for n in range(_COLUMNS):
            trial[n] = INFINITY_BITS
        for bit in range(31, -1, -1):
            for n in range(_COLUMNS):
                below[n] = 0
            for start in range(0, keys.size, _ROWS * _COLUMNS):
                block = keys[start:]
                for n in range(_COLUMNS):
                    total = below[n]
                    for row in range(_ROWS):
                        # The difference's sign counts sooner than a comparison does.
                        total = i32(total - (i32(block[row * _COLUMNS + n] - trial[n]) >> 31))
                    below[n] = total
            next_bit = i32((1 << bit) >> 1)
            for n in range(_COLUMNS):
                # The first trial, which always fails, counts the numbers.
                known = below[n] if bit == 31 else count[n]
                fits = i32(2 * below[n]) < known
                settled = trial[n] if fits else lower[n]
                count[n] = known
                lower[n] = settled
                up_to[n] = up_to[n] if fits else below[n]
                trial[n] = settled | next_bit
        for start in range(0, keys.size, _COLUMNS):
            block = keys[start:]
            for n in range(_COLUMNS):
                upper[n] = min(upper[n], block[n] if block[n] > lower[n] else i32(INFINITY_BITS))
        for n in range(_COLUMNS):
            upper[n] = lower[n] if 2 * up_to[n] > count[n] else upper[n]


def median_across(values: Array, beams: Array) -> tuple[Array, Array]:
    """Give `[ping, range]` across these beams of `values[ping, beam, range]`, and their counts.

    No value may be negative. What is not finite does not count, and the median of nothing is NaN.
    """
    rows = np.arange(values.shape[1])[beams]
    shape = values.shape[0], values.shape[2]
    columns = shape[0] * shape[1]
    keys = empty((-(-rows.size // _ROWS) * _ROWS * _COLUMNS,), i32)
    keys[:] = INFINITY_BITS
    trials = empty((3, _COLUMNS), i32)
    found = np.zeros((3, columns + _COLUMNS), i32)
    found[1] = INFINITY_BITS
    _middle_pairs(np.ascontiguousarray(values, np.float32).view(i32), rows, keys, trials, found)
    lower, upper = found[:2, :columns].view(np.float32).reshape(2, *shape)
    count = found[2, :columns].reshape(shape)
    return np.where(count > 0, lower + (upper - lower) / 2, np.nan), count


def median_over_pings(values: Array) -> tuple[Array, Array]:
    """Give `[beam, range]` and its counts, as `median_across` does."""
    median, count = median_across(values.reshape(1, len(values), -1), np.arange(len(values)))
    return median.reshape(values.shape[1:]), count.reshape(values.shape[1:])
