"""CPU kernels for point scatterers: cells as points, spreading, and the direct sum.

The pings of a batch share their points' places, and differ in `amplitude[ping, point]`. So each
weight is worked out once for all of them. A `window` is (nearest m, farthest m, half swath rad).
"""

import math
from typing import Any

import numpy as np

from imaging.backend.cpu_random import u32
from imaging.backend.lanes import (
    gather,
    load,
    load_doubled,
    load_wide,
    one_pair_each,
    pairs_of,
    prefetch,
    repeat_complex,
    repeat_float,
    store,
    swapped,
)
from imaging.backend.simd import (
    arctan,
    f32,
    inline,
    kernel,
    log,
    path_excess,
    phasor,
    scratch,
    section,
    use_widest_vectors,
)
from imaging.backend.terms import BATCH_PINGS, CENTRED, RAYLEIGH, Array, CellDraw

_SIDE = 16  # of a square of cells, whose nodes of all pings stay in the nearest cache
_BLOCK = _SIDE * _SIDE
_GOLDEN = u32(0x9E3779B9)


@inline
def _uniform_16(bits: Any) -> Any:
    return (f32(np.int32(bits & u32(0xFFFF))) + f32(0.5)) * f32(2.0**-16)


@inline
def _mixed(word: Any) -> Any:
    """MurmurHash3's last step: each bit of the result depends on all of the word's."""
    word = u32(word)
    word = u32((word ^ (word >> u32(16))) * u32(0x85EBCA6B))
    word = u32((word ^ (word >> u32(13))) * u32(0xC2B2AE35))
    return u32(word ^ (word >> u32(16)))


@section
def _square_points(
    values: Array, top: int, left: int, draw: Any, work: Array, words: Array, amplitude: Array
) -> None:
    """The square of cells from `values[:, top, left]` on, whose places go to `work[:2]`.

    Cells beyond the values are silent. A cell's random phase is shared by a batch, and each ping
    turns it by a random number of quarter turns, which leaves the pings uncorrelated.
    """
    row, column, step_m, scale, kind, keys = draw
    range_m = work[0]
    angle_rad = work[1]
    cosines = work[2]
    sines = work[3]
    sizes = work[4]
    key0 = keys[0]
    key1 = keys[1]
    jitter = f32(kind != CENTRED)
    for i in range(words.size):
        across = np.int32(column + left + (i & (_SIDE - 1)))
        down = np.int32(row + top + (i >> 4))
        place = _mixed(u32(_mixed(u32(u32(across) ^ key0)) + u32(u32(down) * _GOLDEN)) ^ key1)
        x = (f32(across) + f32(0.5) + jitter * (_uniform_16(place) - f32(0.5))) * step_m
        z = (f32(down) + f32(0.5) + jitter * (_uniform_16(place >> u32(16)) - f32(0.5))) * step_m
        range_m[i] = distance = np.sqrt(x * x + z * z)
        angle_rad[i] = f32(2) * arctan(x / (distance + z))
        words[i] = word = _mixed(u32(place + key0))
        cosine, sine = phasor(_uniform_16(word >> u32(16)))
        strength = scale * np.sqrt(distance)
        cosines[i] = strength * cosine if kind else scale
        sines[i] = strength * sine * jitter
    rows = min(_SIDE, values.shape[1] - top)
    columns = min(_SIDE, values.shape[2] - left)
    for ping in range(amplitude.shape[0]):
        parts = amplitude[ping]
        slot = keys[2 + ping]
        source = values[min(ping, values.shape[0] - 1)]
        for j in range(_SIDE):
            at = (top + j) * source.shape[1] + left
            prefetch(source, at + 2 * _SIDE)
            if j < rows and columns == _SIDE:
                store(sizes, _SIDE * j, load_wide(source, at))
                continue
            store(sizes, _SIDE * j, pairs_of(load_wide(sizes, 0), f32(0), f32(0)))
            i = 0
            while j < rows and i < columns:
                sizes[_SIDE * j + i] = source[top + j, left + i]
                i += 1
        if kind == RAYLEIGH:
            for i in range(sizes.size):
                sizes[i] *= np.sqrt(-log(_uniform_16(_mixed(u32(words[i] + u32(slot * _GOLDEN))))))
        quarter = u32(kind != CENTRED) << (2 * slot)
        half = u32(2 * (kind != CENTRED)) << (2 * slot)
        for i in range(sizes.size):
            size = -sizes[i] if u32(words[i] & half) else sizes[i]
            turned = u32(words[i] & quarter)
            cosine = cosines[i]
            sine = sines[i]
            parts[2 * i] = size * (-sine if turned else cosine)
            parts[2 * i + 1] = size * (cosine if turned else sine)


@section
def _spread_square(
    amplitude: Array,
    window: Array,
    axes: Array,
    polynomial: Array,
    grid: Array,
    work: Array,
    node: Array,
) -> None:
    """Of the `_BLOCK` points whose places are in `work[:2]`; `amplitude[ping]` has their parts."""
    groups, rays, samples, pings = grid.shape
    range_m = work[0]
    angle_rad = work[1]
    along = work[2]
    across = work[3]
    gain = work[4]
    nearest_m = window[0]
    farthest_m = window[1]
    half_swath_rad = window[2]
    first_m = axes[0]
    per_m = axes[1]
    first_rad = axes[2]
    per_rad = axes[3]
    before = node[_BLOCK:]
    for i in range(along.size):
        before[i] = node[i]
        distance = range_m[i]
        angle = angle_rad[i]
        inside = (distance >= nearest_m) & (distance < farthest_m) & (abs(angle) <= half_swath_rad)
        sample = (distance - first_m) * per_m
        ray = (angle - first_rad) * per_rad
        whole_sample = np.floor(sample)
        whole_ray = np.floor(ray)
        along[i] = sample - whole_sample
        across[i] = ray - whole_ray
        gain[i] = f32(1) / (distance * distance)
        first = np.int32((np.int32(whole_ray) - 1) * samples + np.int32(whole_sample) - 1)
        node[i] = first if inside else np.int32(-1)
    for i in range(0, _BLOCK, 8):
        for tap in range(4):
            store(work, (5 + tap) * _BLOCK + i, _tap(polynomial, tap, load(along, i)))
            store(
                work, (9 + tap) * _BLOCK + i, _tap(polynomial, tap, load(across, i)) * load(gain, i)
            )
    apart = samples * pings
    for group in range(groups):
        origin = group * rays * apart
        for turn in range(_BLOCK):
            # Neighbouring cells overlap on the grid, and a load that straddles a pending store
            # stalls. Leaping between cells gives each store time to land.
            i = (turn * 101) & (_BLOCK - 1)
            if node[i] < 0:
                continue
            at = origin + np.intp(node[i]) * pings
            t0 = repeat_float(work, 5 * _BLOCK + i)
            t1 = repeat_float(work, 6 * _BLOCK + i)
            t2 = repeat_float(work, 7 * _BLOCK + i)
            t3 = repeat_float(work, 8 * _BLOCK + i)
            if pings == 1:  # the lanes hold four nodes
                value = repeat_complex(amplitude, 2 * (group * _BLOCK + i))
                taps = one_pair_each(t0, t1, t2, t3)
                for ray in range(4):
                    weighed = value * repeat_float(work, (9 + ray) * _BLOCK + i)
                    store(grid, at, load(grid, at) + taps * weighed)
                    at += apart
                continue
            # They hold four pings. The next square lies about as far on as the last lay behind.
            prefetch(grid, at + 4 * (np.intp(node[i]) - before[i]) + (turn & 3) * apart)
            places = 0, 2 * _BLOCK, 4 * _BLOCK, 6 * _BLOCK
            value = gather(amplitude, 2 * (4 * group * _BLOCK + i), places)
            for ray in range(4):
                weighed = value * repeat_float(work, (9 + ray) * _BLOCK + i)
                store(grid, at, load(grid, at) + t0 * weighed)
                store(grid, at + 4, load(grid, at + 4) + t1 * weighed)
                store(grid, at + 8, load(grid, at + 8) + t2 * weighed)
                store(grid, at + 12, load(grid, at + 12) + t3 * weighed)
                at += apart


@inline
def _tap(polynomial: Array, tap: int, fraction: Any) -> Any:
    weight = repeat_float(polynomial, 16 + tap)
    for power in range(3, -1, -1):
        weight = weight * fraction + repeat_float(polynomial, 4 * power + tap)
    return weight


@kernel
def _each_square(
    values: Array, draw: Any, kept: Any, window: Array, axes: Array, polynomial: Array, grid: Array,
    work: Array, words: Array, node: Array, amplitude: Array,
) -> None:  # fmt: skip
    """Spread the cells' points or, if there is no grid, keep them."""
    use_widest_vectors()
    range_m, angle_rad, parts = kept
    for top in range(0, values.shape[1], _SIDE):
        for left in range(0, values.shape[2], _SIDE):
            _square_points(values, top, left, draw, work, words, amplitude)
            if grid.size:
                _spread_square(amplitude, window, axes, polynomial, grid, work, node)
                continue
            for j in range(_SIDE):
                at = (top + j) * range_m.shape[1] + left
                store(range_m, at, load_wide(work, _SIDE * j))
                store(angle_rad, at, load_wide(work, _BLOCK + _SIDE * j))
                for ping in range(parts.shape[0]):
                    source = 2 * (ping * _BLOCK + _SIDE * j)
                    target = ping * range_m.size + at
                    store(parts, target, load_wide(amplitude, source))
                    store(parts, target + 8, load_wide(amplitude, source + 16))


def _scratch(pings: int) -> tuple[Array, ...]:
    """The last arguments of `_each_square`."""
    sizes = {np.float32: 13 * _BLOCK, np.uint32: _BLOCK, np.int32: 2 * _BLOCK}
    work, words, node = (scratch(size, kind) for kind, size in sizes.items())
    amplitude = scratch(2 * _BLOCK * BATCH_PINGS, np.float32).reshape(BATCH_PINGS, -1)
    return work.reshape(-1, _BLOCK), words, node, amplitude[:pings]


def _drawing(draw: CellDraw) -> tuple[Any, ...]:
    return draw.row, draw.column, f32(draw.step_m), f32(draw.scale), draw.kind, draw.keys


def _room_for_points(pings: int, shape: tuple[int, ...]) -> tuple[Array, ...]:
    squares = [-(-size // _SIDE) * _SIDE for size in shape]
    return *np.empty((2, *squares), np.float32), np.empty((pings, *squares), np.complex64)


def cell_points(
    values: Array, draw: CellDraw, range_m: Array, angle_rad: Array, amplitude: Array
) -> None:
    """A point for each cell of `values[ping, z, x]`, which may hold one ping for all."""
    kept = _room_for_points(draw.pings, range_m.shape)
    unused = np.zeros(0, np.float32)
    no_grid = unused, unused, unused[None], np.zeros((0,) * 4, np.complex64)
    _each_square(values, _drawing(draw), kept, *no_grid, *_scratch(draw.pings))
    for target, source in zip((range_m, angle_rad, amplitude), kept, strict=True):
        target[...] = source[..., : range_m.shape[0], : range_m.shape[1]]


def empty_grid(pings: int, shape: tuple[int, int]) -> Array:
    """`[group, ray, node, ping]`. Four pings fill a vector, and so are never out of line."""
    together = 4 if pings > 2 else 1
    groups = -(-pings // together)
    return np.reshape(
        scratch(groups * math.prod(shape) * together, np.complex64), (groups, *shape, together)
    )


def spread_cells(
    values: Array, draw: CellDraw, window: Array, axes: Array, polynomial: Array, grid: Array
) -> None:
    """`spread` the `cell_points`, a square at a time, so that they never leave the cache."""
    rest = window, axes, polynomial, grid, *_scratch(draw.pings)
    _each_square(values, _drawing(draw), _room_for_points(0, (0, 0)), *rest)


def spread(
    range_m: Array, angle_rad: Array, amplitude: Array, first_ping: int, window: Array, axes: Array,
    polynomial: Array, grid: Array,
) -> None:  # fmt: skip
    """Add `amplitude / range²` of the points in `window` to 4 x 4 nodes of an `empty_grid`.

    `axes` is (first m, nodes per m, first rad, rays per rad), and `polynomial[power, tap]` gives
    the four taps' weights. The places are `[point]`, or `[ping, point]`.
    """
    if range_m.ndim == 2:
        for row, own in enumerate(zip(range_m, angle_rad, amplitude[:, None], strict=True)):
            spread(*own, first_ping + row, window, axes, polynomial, grid)
        return
    together = grid.shape[3]
    work, _, node, parts = _scratch(BATCH_PINGS)
    groups = grid[first_ping // together : -(-(first_ping + len(amplitude)) // together)]
    given = range_m, angle_rad, amplitude.view(np.float32), first_ping % together
    _spread_points(given, parts, window, axes, polynomial, groups, work, node)


@kernel
def _spread_points(
    given: Any,
    amplitude: Array,
    window: Array,
    axes: Array,
    polynomial: Array,
    grid: Array,
    work: Array,
    node: Array,
) -> None:
    use_widest_vectors()
    range_m, angle_rad, parts, first_lane = given
    for first in range(0, range_m.size, _BLOCK):
        count = min(_BLOCK, range_m.size - first)
        for i in range(_BLOCK):
            at = first + min(i, count - 1)
            work[0, i] = range_m[at] if i < count else window[1]
            work[1, i] = angle_rad[at]
        for ping in range(parts.shape[0]):
            source = parts[ping, 2 * first :]
            target = amplitude[first_lane + ping]
            for i in range(2 * count):
                target[i] = source[i]
        _spread_square(amplitude, window, axes, polynomial, grid, work, node)


def direct_sum(
    range_m: Array, angle_rad: Array, amplitude: Array, window: Array, element_m: Array,
    first_sample: float, samples_per_m: float, turns_per_m: float, pulse: Array, gain: Array,
    channels: Array,
) -> None:  # fmt: skip
    """Add each point's echo, `amplitude / (r d)` delayed and turned, to `channels[ping, element]`.

    An echo over a path of `p` metres starts at sample `p * samples_per_m - first_sample`, and is
    weighed by `gain[sample]`. `pulse[phase, tap]` is the pulse, of 20 taps, for starts a fraction
    `phase / (phases - 1)` late.
    """
    insonified = (range_m >= window[0]) & (range_m < window[1]) & (np.abs(angle_rad) <= window[2])
    centre = 2.0 * samples_per_m * range_m[insonified].astype(float) - first_sample
    places = (
        range_m[insonified],
        np.sin(angle_rad[insonified]),
        (centre % 1).astype(np.float32),
        centre.astype(np.int64),
    )
    rest = element_m, f32(samples_per_m), f32(turns_per_m), pulse, gain, channels
    echoes = amplitude[:, insonified].T
    work = scratch(3 * _BLOCK, np.float32).reshape(3, -1)
    for part in (slice(first, first + _BLOCK) for first in range(0, centre.size, _BLOCK)):
        distance, sine, fraction, whole = (each[part] for each in places)
        _direct_sum(distance, sine, fraction, whole, echoes[part].copy(), *rest, work)


@kernel
def _direct_sum(
    range_m: Array, sine: Array, fraction: Array, whole: Array, amplitude: Array, element_m: Array,
    samples_per_m: Any, turns_per_m: Any, pulse: Array, gain: Array, channels: Array, work: Array,
) -> None:  # fmt: skip
    use_widest_vectors()
    pings, elements, length = channels.shape
    phases = pulse.shape[0] - 1
    cosines = work[0]
    sines = work[1]
    late = work[2]
    for q in range(elements):
        x_m = element_m[q]
        for i in range(range_m.size):
            slant, excess_m = path_excess(range_m[i], sine[i], x_m)
            cosine, sine_q = phasor(-excess_m * turns_per_m)
            loss = f32(1) / (slant * range_m[i])
            cosines[i] = loss * cosine
            sines[i] = loss * sine_q
            late[i] = fraction[i] + excess_m * samples_per_m
        for i in range(range_m.size):
            shift = np.floor(late[i])
            position = (late[i] - shift) * f32(phases)
            phase = min(int(position), phases - 1)
            start = whole[i] + int(shift)
            cosine = repeat_float(cosines, i)
            upper = position - f32(phase)
            crossed = pairs_of(cosine, -sines[i], sines[i])
            share = pairs_of(cosine, upper, upper)
            s0 = _shape(pulse, 20 * phase, share, gain, start)
            s1 = _shape(pulse, 20 * phase + 4, share, gain, start + 4)
            s2 = _shape(pulse, 20 * phase + 8, share, gain, start + 8)
            s3 = _shape(pulse, 20 * phase + 12, share, gain, start + 12)
            s4 = _shape(pulse, 20 * phase + 16, share, gain, start + 16)
            for ping in range(pings):
                value = repeat_complex(amplitude, i * pings + ping)
                at = (ping * elements + q) * length + start
                value = value * cosine + swapped(value) * crossed
                store(channels, at, load(channels, at) + s0 * value)
                store(channels, at + 4, load(channels, at + 4) + s1 * value)
                store(channels, at + 8, load(channels, at + 8) + s2 * value)
                store(channels, at + 12, load(channels, at + 12) + s3 * value)
                store(channels, at + 16, load(channels, at + 16) + s4 * value)


@inline
def _shape(pulse: Array, entry: int, upper_share: Any, gain: Array, sample: int) -> Any:
    lower = load_doubled(pulse, entry)
    return (lower + upper_share * (load_doubled(pulse, entry + 20) - lower)) * load_doubled(
        gain, sample
    )
