"""The CPU kernel of Capon's beamformer.

All pings and all of a range's looks share their delays, so they lie side by side in the vectors:
a channel is staged as `[phase, step, ping]`, where a step is two samples and a phase half of one.
No lane feels another, and so a ping's beams are the same in any batch.
"""

import math
from typing import Any

import numpy as np

from imaging.backend.capon_terms import CAPON_LOOKS, Staves
from imaging.backend.lanes import fused, load_wide, pairs_of, repeat_float_wide, store, swapped
from imaging.backend.simd import (
    f32,
    inline,
    kernel,
    path_excess,
    phasor,
    routine,
    scratch,
    use_widest_vectors,
)
from imaging.backend.terms import Array, Interpolator, in_eights

_BEAMS = 16  # that are formed together, so that their staves stay in the cache
_MOST_SPAN = 32  # of the ranges that are staged together, in samples
_MARGIN = CAPON_LOOKS + 6  # in samples, for the looks and both steps of the interpolation
_SILENT_POWER = 1e-30


def capon_beams(
    channels: Array, padding: int, scales: Array, range_m: Array, sine: Array, element_m: Array,
    staves: Staves, first_sample: float, samples_per_m: float, turns_per_m: float,
    interpolator: Interpolator, beams: Array,
) -> None:  # fmt: skip
    """Do as `delay_and_sum` does, with adapted weights.

    Samples count from the end of the `padding`, which is not read. Each ping is multiplied by its
    entry in `scales` while it is worked on. `element_m` has the staves' elements, in their order.
    """
    reach = int(np.abs(element_m).max() * samples_per_m) + 1 + _MARGIN
    phase_size = in_eights((_MOST_SPAN // 2 + reach + 2) * len(channels)) + 8
    lanes = in_eights(CAPON_LOOKS * len(channels))
    step = 2 * math.pi / staves.subarray
    angles = np.r_[step * (np.arange(staves.subarray) - (staves.subarray - 1) / 2), step]
    # An odd count of cache lines in a row spreads the rows over the cache's sets.
    staged = scratch(staves.channel.size * (4 * phase_size + 8), np.complex64)
    sums = scratch((staves.count + 2) * (_BEAMS * lanes + 8), np.complex64)
    _capon_beams(
        channels, padding, scales, range_m, np.pad(sine, (0, -sine.size % _BEAMS)),
        staves.channel, element_m, staves.first_stave, staves.shares,
        np.column_stack([np.cos(angles), np.sin(angles)]).astype(f32), f32(staves.loading),
        float(first_sample), float(samples_per_m), f32(turns_per_m), reach,
        interpolator.halfway, interpolator.fine, beams, staged.reshape(staves.channel.size, -1),
        sums.reshape(staves.count + 2, -1), scratch(10 * lanes, np.complex64).reshape(10, -1),
        scratch(5 * _BEAMS, np.int32).reshape(5, -1),
        scratch(2 * _BEAMS, np.float32).reshape(2, -1),
    )  # fmt: skip


@kernel
def _capon_beams(
    channels: Array, padding: int, scales: Array, range_m: Array, sine: Array, channel: Array,
    element_m: Array, first_stave: Array, shares: Array, waves: Array, loading: Any,
    first_sample: float, samples_per_m: float, turns_per_m: Any, reach: int, halfway: Array,
    fine: Array, beams: Array, staged: Array, sums: Array, moments: Array, indices: Array,
    phasors: Array,
) -> None:  # fmt: skip
    use_widest_vectors()
    pings = len(channels)
    lanes = moments.shape[1]
    per_term = f32(1 / ((len(waves) - 1) * (len(sums) - len(waves))))
    first = 0
    while first < range_m.size:
        stop = first + 1
        while stop < range_m.size and (
            2 * (range_m[stop] - range_m[first]) * samples_per_m < _MOST_SPAN
        ):
            stop += 1
        origin = int(2 * range_m[first] * samples_per_m - first_sample) - reach
        steps = (
            int(2 * range_m[stop - 1] * samples_per_m - first_sample) + reach - origin
        ) // 2 + 1
        for q in range(channel.size):
            _stage(channels, channel[q], padding, scales, origin, steps, halfway, staged[q])
        for j in range(first, stop):
            # In half-samples: the first tap of the first look.
            start = (
                2 * (2 * range_m[j] * samples_per_m - first_sample - origin) - 2 * CAPON_LOOKS + 1
            )
            for group in range(0, beams.shape[1], _BEAMS):
                count = min(_BEAMS, beams.shape[1] - group)
                for i in range(0, sums.size, 8):
                    store(sums, i, pairs_of(load_wide(sums, 0), f32(0), f32(0)))
                for q in range(channel.size):
                    _delays(
                        f32(range_m[j]), sine[group : group + _BEAMS], element_m[q], start,
                        f32(2 * samples_per_m), turns_per_m, len(fine) - 1, pings,
                        staged.shape[1] // 4 - 2, indices, phasors,
                    )  # fmt: skip
                    lower = sums[first_stave[q]]
                    upper = sums[first_stave[q] + 1]
                    _feed(staged[q], fine, indices, phasors, shares[q], count, lanes, lower, upper)
                for beam in range(count):
                    _slide(sums, beam * lanes, waves, moments)
                    _sum_over_looks(moments, pings)
                    for ping in range(pings):
                        real, imaginary = _quietest(moments, ping, pings, loading)
                        undo = f32(1) / scales[ping]
                        beams[ping, group + beam, j] = complex(
                            real * per_term * undo, imaginary * per_term * undo
                        )
        first = stop


@inline
def _place(half_sample: Any, pings: Any, phase_size: Any) -> Any:
    return (half_sample & 3) * phase_size + (half_sample >> 2) * pings


@routine
def _stage(
    channels: Array, element: int, padding: int, scales: Array, origin: int, steps: int,
    halfway: Array, row: Array,
) -> None:  # fmt: skip
    """Lay out one element's samples from `origin` on, and the values half way between them."""
    use_widest_vectors()
    pings, _, length = channels.shape
    phase_size = row.size // 4 - 2
    for ping in range(pings):
        for i in range(2 * steps):
            sample = padding + min(max(origin + i, 0), length - 2 * padding - 1)
            value = channels[ping, element, sample]
            row[_place(2 * i, pings, phase_size) + ping] = complex(
                value.real * scales[ping], value.imag * scales[ping]
            )
    for phase in (1, 3):
        for at in range(2 * pings, (steps - 2) * pings, 8):
            total = pairs_of(load_wide(row, 0), f32(0), f32(0))
            for tap in range(4):
                before = load_wide(row, at + _place(phase - 2 * tap - 1, pings, phase_size))
                after = load_wide(row, at + _place(phase + 2 * tap + 1, pings, phase_size))
                total = fused(before + after, repeat_float_wide(halfway, 4 + tap), total)
            store(row, at + phase * phase_size, total)


@inline
def _delays(
    distance: Any, sine: Array, x_m: Any, start: float, halves_per_m: Any, turns_per_m: Any,
    phases: int, pings: int, phase_size: int, indices: Array, phasors: Array,
) -> None:  # fmt: skip
    """For one element and some beams: the places of four taps, their entry, and the carrier."""
    whole = int(start)
    late = f32(start - whole)
    for beam in range(sine.size):
        _, excess_m = path_excess(distance, sine[beam], x_m)
        phasors[0, beam], phasors[1, beam] = phasor(excess_m * turns_per_m)
        position = late + excess_m * halves_per_m
        shift = np.floor(position)
        indices[0, beam] = np.int32(np.int32(whole) + np.int32(shift))
        indices[4, beam] = np.int32(np.int32((position - shift) * f32(phases) + f32(0.5)) * 4)
    for tap in range(3, -1, -1):
        for beam in range(sine.size):
            indices[tap, beam] = _place(indices[0, beam] + tap, pings, phase_size)


@inline
def _feed(
    row: Array, fine: Array, indices: Array, phasors: Array, shares: Array, count: int, lanes: int,
    lower: Array, upper: Array,
) -> None:  # fmt: skip
    """Add one element's delayed looks to its two staves, in each of some beams."""
    lower_share = repeat_float_wide(shares, 0)
    upper_share = repeat_float_wide(shares, 1)
    feeds_both = shares[1] != 0
    for beam in range(count):
        entry = np.intp(indices[4, beam])
        t0 = repeat_float_wide(fine, entry)
        t1 = repeat_float_wide(fine, entry + 1)
        t2 = repeat_float_wide(fine, entry + 2)
        t3 = repeat_float_wide(fine, entry + 3)
        plain = repeat_float_wide(phasors, beam)
        crossed = repeat_float_wide(phasors, _BEAMS + beam) * pairs_of(plain, f32(-1), f32(1))
        a, b, c, d = indices[0, beam], indices[1, beam], indices[2, beam], indices[3, beam]
        for i in range(0, lanes, 8):
            value = fused(load_wide(row, b + i), t1, load_wide(row, a + i) * t0)
            value = fused(load_wide(row, d + i), t3, fused(load_wide(row, c + i), t2, value))
            value = fused(swapped(value), crossed, value * plain)
            at = beam * lanes + i
            store(lower, at, fused(value, lower_share, load_wide(lower, at)))
            if feeds_both:
                store(upper, at, fused(value, upper_share, load_wide(upper, at)))


@routine
def _slide(sums: Array, first: int, waves: Array, moments: Array) -> None:
    """Sum each subarray's three beams, and their six products, over the subarrays.

    The side beams are taken as their sum and their difference: the `even` and the `odd` one.
    """
    use_widest_vectors()
    subarray = len(waves) - 1
    stride = sums.shape[1]
    lanes = moments.shape[1]
    for i in range(0, lanes, 8):
        at = stride + first + i
        zero = pairs_of(load_wide(sums, 0), f32(0), f32(0))
        main = even = odd = zero
        for n in range(subarray):
            value = load_wide(sums, at + n * stride)
            main = main + value
            even = fused(value, repeat_float_wide(waves, 2 * n), even)
            odd = fused(value, repeat_float_wide(waves, 2 * n + 1), odd)
        mains = evens = odds = main_main = even_even = odd_odd = zero
        main_even = main_odd = even_odd = zero
        for n in range(len(sums) - 1 - subarray):
            mains = mains + main
            evens = evens + even
            odds = odds + odd
            main_main = fused(main, main, main_main)
            even_even = fused(even, even, even_even)
            odd_odd = fused(odd, odd, odd_odd)
            main_even = fused(main, even, main_even)
            main_odd = fused(main, swapped(odd), main_odd)
            even_odd = fused(even, swapped(odd), even_odd)
            # The stave that enters has the phase of the one that leaves. Then all move on by one.
            change = load_wide(sums, at + (n + subarray) * stride) - load_wide(
                sums, at + n * stride
            )
            main = main + change
            even = fused(change, repeat_float_wide(waves, 0), even)
            odd = fused(change, repeat_float_wide(waves, 1), odd)
            cosine = repeat_float_wide(waves, 2 * subarray)
            sine = repeat_float_wide(waves, 2 * subarray + 1)
            even, odd = fused(even, cosine, odd * sine), fused(odd, cosine, zero - even * sine)
        totals = mains, evens, odds, main_main, even_even, odd_odd, main_even, main_odd, even_odd
        for k in range(9):
            store(moments, k * lanes + i, totals[k])


@inline
def _sum_over_looks(moments: Array, pings: int) -> None:
    """Leave each product's sum in the first look's place. The last row is only room to read on."""
    for start in range(3 * moments.shape[1], 9 * moments.shape[1], moments.shape[1]):
        total = load_wide(moments, start)
        for look in range(1, CAPON_LOOKS):
            total = total + load_wide(moments, start + look * pings)
        store(moments, start, total)


@inline
def _quietest(moments: Array, ping: int, pings: int, loading: Any) -> tuple[Any, Any]:
    """Take from the main beam the real multiples of `even` and `i odd` that leave the least."""
    products = moments[:, ping]
    even_even = products[4].real + products[4].imag
    odd_odd = products[5].real + products[5].imag
    trace = products[3].real + products[3].imag + f32(2) * (even_even + odd_odd)
    per_trace = f32(1) / max(trace, f32(_SILENT_POWER))
    even_even = even_even * per_trace + loading / f32(2)
    odd_odd = odd_odd * per_trace + loading / f32(2)
    main_even = (products[6].real + products[6].imag) * per_trace
    main_odd = (products[7].imag - products[7].real) * per_trace
    even_odd = (products[8].imag - products[8].real) * per_trace
    determinant = even_even * odd_odd - even_odd * even_odd
    of_even = (main_even * odd_odd - main_odd * even_odd) / determinant
    of_odd = (main_odd * even_even - main_even * even_odd) / determinant
    own = CAPON_LOOKS // 2 * pings + ping
    main, even, odd = moments[0, own], moments[1, own], moments[2, own]
    return (
        main.real - of_even * even.real + of_odd * odd.imag,
        main.imag - of_even * even.imag - of_odd * odd.real,
    )
