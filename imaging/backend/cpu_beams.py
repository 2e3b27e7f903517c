"""The CPU kernel of delay-and-sum.

A vector holds one sample of four pings, on an element and on its mirror image. The mirror's delay
for the mirrored beam is the same, so one set of weights serves all eight, and the whole batch.
An element that has no mirror image leaves half of the vector silent.
"""

import functools
from collections import defaultdict
from itertools import zip_longest
from typing import Any

import numpy as np

from imaging.backend.lanes import (
    fused,
    gather,
    load,
    load_wide,
    pairs_of,
    prefetch,
    repeat_float,
    repeat_float_wide,
    store,
    swapped,
)
from imaging.backend.simd import (
    f32,
    inline,
    kernel,
    path_excess,
    phasor,
    scratch,
    use_widest_vectors,
)
from imaging.backend.terms import BATCH_PINGS, Array, Interpolator

_ELEMENTS = 8  # whose samples are staged together
_MOST_RANGES, _MOST_SPAN = 16, 80  # in ranges and in samples; so that all stays in the cache
_MARGIN = 6
_NODE = 2 * BATCH_PINGS  # the values at one half-sample


@functools.lru_cache(maxsize=16)
def _mirrored_pairs(places: bytes, weights: bytes) -> tuple[Array, Array, Array, Array]:
    """Give each pair's place to port and its weight, and its two channels and their shares of that.

    The outermost pair comes first.
    """
    element_m = np.frombuffer(places, np.float32)
    weight = np.append(np.frombuffer(weights, np.float32), f32(0))
    sides = defaultdict[float, tuple[list[int], list[int]]](lambda: ([], []))
    for index, x_m in enumerate(element_m.tolist()):
        sides[-abs(x_m)][x_m > 0].append(index)
    pairs = [
        (x_m, pair) for x_m in sorted(sides) for pair in zip_longest(*sides[x_m], fillvalue=-1)
    ]
    rows = np.array([pair for _, pair in pairs], np.int64)
    larger = np.abs(weight[rows]).max(axis=1)
    shares = weight[rows] / np.where(larger > 0, larger, f32(1))[:, None]
    rows = np.where(rows < 0, rows[:, ::-1], rows)
    return (
        np.array([x_m for x_m, _ in pairs], np.float32),
        larger,
        rows,
        np.tile(shares, 2).repeat(2, 1),
    )


def delay_and_sum(
    channels: Array, range_m: Array, sine: Array, element_m: Array, weight: Array,
    first_sample: float, samples_per_m: float, turns_per_m: float, interpolator: Interpolator,
    beams: Array,
) -> None:  # fmt: skip
    """Focus `channels[ping, element, sample]` on every (sine, range) of `beams[ping]`.

    A path of `p` metres lies at sample `p * samples_per_m - first_sample`. The carrier phase of
    the two-way range is left out. The beams must be symmetric about the middle.
    """
    pairs = _mirrored_pairs(
        *(np.asarray(part, np.float32).tobytes() for part in (element_m, weight))
    )
    reach = int(np.abs(element_m).max() * samples_per_m) + 2
    padded = -(-sine.size // 16) * 16
    staged = 2 * (_MOST_SPAN + 2 * reach + 2 * _MARGIN) * _NODE
    _delay_and_sum(
        channels, range_m, np.pad(sine, (0, padded - sine.size)), *pairs,
        float(first_sample), float(samples_per_m), f32(turns_per_m),
        interpolator.halfway, interpolator.fine, beams,
        scratch(_ELEMENTS * staged, np.complex64).reshape(_ELEMENTS, -1),
        scratch(_MOST_RANGES * sine.size * _NODE, np.complex64),
        scratch(2 * padded, np.int32).reshape(2, -1),
        scratch(2 * padded, np.float32).reshape(2, -1),
    )  # fmt: skip


@kernel
def _delay_and_sum(
    channels: Array, range_m: Array, sine: Array, element_m: Array, weight: Array, rows: Array,
    shares: Array, first_sample: float, samples_per_m: float, turns_per_m: Any, halfway: Array,
    fine: Array, beams: Array, staged: Array, sums: Array, indices: Array, phasors: Array,
) -> None:  # fmt: skip
    use_widest_vectors()
    pings, elements, length = channels.shape
    count = beams.shape[1]
    phases = fine.shape[0] - 1
    pairs = (pings + 1) // 2
    halves_per_m = f32(2 * samples_per_m)
    shifts = indices[0]
    entries = indices[1]
    cosines = phasors[0]
    sines = phasors[1]
    first = 0
    while first < range_m.size:
        stop = first + 1
        while stop < min(first + _MOST_RANGES, range_m.size) and (
            2 * (range_m[stop] - range_m[first]) * samples_per_m < _MOST_SPAN
        ):
            stop += 1
        nearest = int(2 * range_m[first] * samples_per_m - first_sample)
        farthest = int(2 * range_m[stop - 1] * samples_per_m - first_sample)
        for i in range(0, sums.size, 4):
            store(sums, i, pairs_of(load(sums, 0), f32(0), f32(0)))
        widest = int(-element_m[0] * samples_per_m) + 1 + _MARGIN
        heard = _any_sound(channels, max(nearest - widest, 0), min(farthest + widest + 1, length))
        for group in range(0, weight.size * heard, _ELEMENTS):
            reach = int(-element_m[group] * samples_per_m) + 1
            origin = nearest - reach - _MARGIN + 1
            span = farthest - nearest + 2 * (reach + _MARGIN)
            for q in range(group, min(group + _ELEMENTS, weight.size)):
                # The samples, and between them the values half way.
                row = staged[q - group]
                mirror = (rows[q, 1] - rows[q, 0]) * length
                share = load(shares, 8 * q)
                for pair in range(pairs):
                    other = (min(2 * pair + 1, pings - 1) - 2 * pair) * elements * length
                    places = 0, mirror, other, other + mirror
                    start = (2 * pair * elements + rows[q, 0]) * length
                    for i in range(span):
                        sample = min(max(origin + i, 0), length - 1)
                        value = gather(channels, start + sample, places) * share
                        store(row, 2 * i * _NODE + 4 * pair, value)
                for i in range(3, span - 4):
                    for at in range((2 * i + 1) * _NODE, (2 * i + 1) * _NODE + 4 * pairs, 4):
                        value = (load(row, at - _NODE) + load(row, at + _NODE)) * repeat_float(
                            halfway, 4
                        )
                        for tap in range(1, 4):
                            apart = (2 * tap + 1) * _NODE
                            value = value + (
                                load(row, at - apart) + load(row, at + apart)
                            ) * repeat_float(halfway, 4 + tap)
                        store(row, at, value)
            for j in range(first, stop):
                centre = 2 * (2 * range_m[j] * samples_per_m - first_sample - origin) - 1
                late = f32(centre - int(centre))
                distance = f32(range_m[j])
                whole = int(centre)
                for q in range(group, min(group + _ELEMENTS, weight.size)):
                    x_m = element_m[q]
                    shade = weight[q]
                    row = staged[q - group]
                    for beam in range(sine.size):
                        _, excess_m = path_excess(distance, sine[beam], x_m)
                        cosine, sine_q = phasor(excess_m * turns_per_m)
                        cosines[beam] = shade * cosine
                        sines[beam] = shade * sine_q
                        position = late + excess_m * halves_per_m
                        shift = np.floor(position)
                        shifts[beam] = np.int32(np.int32(whole + np.int32(shift)) * np.int32(_NODE))
                        entries[beam] = np.int32(
                            np.int32((position - shift) * f32(phases) + f32(0.5)) * 4
                        )
                    # The next group's samples come from far memory, a share with each range.
                    following = min(q + _ELEMENTS, weight.size - 1)
                    ahead = rows[following, 0] * length + origin
                    mirrored = (rows[following, 1] - rows[following, 0]) * length
                    for i in range(8 * (j - first), span + 8, 8 * (stop - first)):
                        for ping in range(pings):
                            prefetch(channels, ping * elements * length + ahead + i)
                            prefetch(channels, ping * elements * length + ahead + mirrored + i)
                    own = sums[(j - first) * count * _NODE :]
                    for beam in range(count):
                        weights = _weights(fine, entries, cosines, sines, beam)
                        _add(row, np.intp(shifts[beam]), weights, own, beam * _NODE)
                        if pairs > 2:
                            _add(row, np.intp(shifts[beam]) + 8, weights, own, beam * _NODE + 8)
        for ping in range(pings):
            for beam in range(count):
                for j in range(first, stop):
                    at = (j - first) * count * _NODE + 2 * ping
                    beams[ping, beam, j] = (
                        sums[at + beam * _NODE] + sums[at + (count - 1 - beam) * _NODE + 1]
                    )
        first = stop


@inline
def _any_sound(channels: Array, first: int, stop: int) -> bool:
    """Empty water leaves exact zeros, whose beams need no sum. Any sound ends the search."""
    found = first >= stop
    for ping in range(channels.shape[0]):
        for element in range(channels.shape[1]):
            if found:
                break
            for sample in range(first, stop):
                found |= channels[ping, element, sample] != 0
    return found


@inline
def _weights(fine: Array, entries: Array, cosines: Array, sines: Array, beam: int) -> Any:
    entry = np.intp(entries[beam])
    plain = repeat_float_wide(cosines, beam)
    return (
        repeat_float_wide(fine, entry), repeat_float_wide(fine, entry + 1),
        repeat_float_wide(fine, entry + 2), repeat_float_wide(fine, entry + 3), plain,
        repeat_float_wide(sines, beam) * pairs_of(plain, f32(-1), f32(1)),
    )  # fmt: skip


@inline
def _add(row: Array, at: Any, weights: Any, sums: Array, total: int) -> None:
    t0, t1, t2, t3, plain, crossed = weights
    value = fused(load_wide(row, at + _NODE), t1, load_wide(row, at) * t0)
    value = fused(
        load_wide(row, at + 3 * _NODE), t3, fused(load_wide(row, at + 2 * _NODE), t2, value)
    )
    store(sums, total, fused(swapped(value), crossed, fused(value, plain, load_wide(sums, total))))
