"""What the CPU kernels that draw points share: their draws, and the look-up of bent rays."""

from typing import Any

import numpy as np

from imaging.backend.point_terms import Sight
from imaging.backend.simd import arctan, f32, inline, primitive
from imaging.backend.terms import Array

u64 = np.uint64
GOLDEN_64 = u64(0x9E3779B97F4A7C15)


def seen_by(sight: Sight, ping: int) -> tuple[Any, ...]:
    """Give one ping's part of a `Sight`, as a kernel takes it."""
    numbers = sight.bends_per_rad, sight.bends_per_m, sight.seabed_slope, sight.top_m, sight.far_m
    return sight.poses[ping], sight.keys[ping].view(u64)[0], sight.bends, *map(f32, numbers)


@inline
def mixed_word(word: Any, more: int) -> Any:
    """Give SplitMix64's output so many steps on, as `fields.noise.mixed_words` does."""
    word = word + u64(more) * GOLDEN_64
    word = (word ^ (word >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> u64(27))) * u64(0x94D049BB133111EB)
    return word ^ (word >> u64(31))


@inline
def two_uniforms(word: Any) -> tuple[Any, Any]:
    upper = f32(np.int32(word >> u64(41)))
    lower = f32(np.int32(word & u64(0x7FFFFF)))
    return (upper + f32(0.5)) * f32(2.0**-23), (lower + f32(0.5)) * f32(2.0**-23)


@inline
def fine_uniform(word: Any) -> Any:
    return (np.int64(word >> u64(12)) + 0.5) * 2.0**-52


@primitive
def _either(_: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    """Choose with no branch, which LLVM would otherwise make, and the processor mispredict."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return then(condition, then, otherwise), emit


@inline
def count_below(values: Array, bound: Any) -> int:
    """Count the sorted values that are less than a bound."""
    low = 0
    size = values.size
    while size > 1:
        half = size >> 1
        low = _either(values[u64(low + half - 1)] < bound, low + half, low)
        size -= half
    return low + (size > 0 and values[u64(low)] < bound)


@inline
def class_of(thresholds: Array, word: Any) -> int:
    return count_below(thresholds, np.uint32((word >> u64(32)) | u64(1)))


@inline
def from_vertical_rad(level: Any, down: Any, length: Any) -> Any:
    return f32(np.pi / 2) - f32(2) * arctan(down / (length + level))


@inline
def cell_of(place: Any, nodes: int) -> tuple[Any, Any]:
    """Give the node before a place in a table, and the weight of the one after it."""
    node: Any = max(min(np.int32(place), nodes - 2), 0)
    return node, max(min(place - f32(node), f32(1)), f32(0))


@inline
def between(table: Array, row: Any, column: Any, part: int) -> Any:
    """Interpolate `table[row, column, part]` between the nodes that `cell_of` gave."""
    i, down = row
    j, across = column
    i0 = u64(i)
    i1 = u64(i + 1)
    j0 = u64(j)
    j1 = u64(j + 1)
    upper = table[i0, j0, part] + across * (table[i0, j1, part] - table[i0, j0, part])
    lower = table[i1, j0, part] + across * (table[i1, j1, part] - table[i1, j0, part])
    return upper + down * (lower - upper)
