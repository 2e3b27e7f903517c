"""CPU kernels at the two ends of the way that draws beams without channels."""

from typing import Any

import numpy as np

from imaging.backend.lanes import (
    load,
    load_doubled,
    load_doubled_wide,
    load_wide,
    pairs_of,
    store,
    total,
)
from imaging.backend.simd import f32, kernel, routine, scratch, use_widest_vectors
from imaging.backend.terms import SAMPLING_TAPS, Array


def fold_speckle(normals: Array, sv: Array, beside: float, first: int, out: Array) -> None:
    """Make `out[ping, ray, first + point]` from `normals[ping, ray, point]`, as `fold_rays` would.

    Each normal is scaled by the root of its node's `sv[ping, ray, node]`, and gives the share
    `beside` to each neighbouring ray. `out` has more rays on both sides, and is 0 elsewhere.
    """
    rows = scratch(6 * normals.shape[2], np.complex64).reshape(2, 3, -1)
    roots = scratch(normals.shape[2], np.float32)
    for each in zip(normals, sv, out, strict=True):
        _fold_speckle(*each, f32(beside), first, rows, roots)


@routine
def _scale_ray(normals: Array, sv: Array, ray: int, roots: Array, row: Array) -> None:
    use_widest_vectors()
    rays, points = normals.shape
    if ray < 0 or ray >= rays:
        for i in range(points):
            row[i] = 0
        return
    levels = sv[ray]
    if points == levels.size:
        for i in range(levels.size):
            roots[i] = np.sqrt(levels[i])
    else:
        for i in range(levels.size):
            roots[2 * i] = roots[2 * i + 1] = np.sqrt(levels[i])
    for i in range(0, points, 8):
        store(row, i, load_wide(normals, ray * points + i) * load_doubled_wide(roots, i))


@kernel
def _fold_speckle(
    normals: Array, sv: Array, out: Array, beside: Any, first: int, rows: Array, roots: Array
) -> None:
    use_widest_vectors()
    rays, points = normals.shape
    half = out.shape[0] // 2
    share = pairs_of(load_wide(rows, 0), beside, beside)
    # Outward from the middle, with three rays of each side at hand.
    for step in range(-2, half):
        newest = (step + 4) % 3
        _scale_ray(normals, sv, rays // 2 + step + 1, roots, rows[0, newest])
        _scale_ray(normals, sv, rays // 2 - step - 2, roots, rows[1, newest])
        if step < 0:
            continue
        own = step % 3 * points
        inner = (step + 2) % 3 * points
        outer = newest * points
        sums = out[half + step]
        differences = out[half - 1 - step]
        for i in range(0, points, 8):
            j = 3 * points + i
            right = load_wide(rows, inner + i) + load_wide(rows, outer + i)
            right = load_wide(rows, own + i) + share * right
            left = load_wide(rows, inner + j) + load_wide(rows, outer + j)
            left = load_wide(rows, own + j) + share * left
            store(sums, first + i, right + left)
            store(differences, first + i, right - left)
        for i in range(first):
            sums[i] = differences[i] = 0
        for i in range(first + points, sums.size):
            sums[i] = differences[i] = 0


def sample_beams(series: Array, first: Array, taps: Array, gain: Array, beams: Array) -> None:
    """Add to `beams[ping, angle, range]` the `series[ping, angle, sample]` at each range.

    That is the sum from the sample `first[range]` on, under `taps[range, tap]`. The total is then
    weighed by the complex `gain[range]`.
    """
    _sample_beams(
        series.reshape(-1, series.shape[2]), first, taps, gain, beams.reshape(-1, first.size)
    )


@kernel
def _sample_beams(series: Array, first: Array, taps: Array, gain: Array, beams: Array) -> None:
    for row in range(beams.shape[0]):
        line = beams[row]
        for i in range(line.size):
            at = row * series.shape[1] + first[i]
            tap = SAMPLING_TAPS * i
            value = load(series, at) * load_doubled(taps, tap)
            for offset in range(4, SAMPLING_TAPS, 4):
                value = value + load(series, at + offset) * load_doubled(taps, tap + offset)
            line[i] = (line[i] + total(value)) * gain[i]
