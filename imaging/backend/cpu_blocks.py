"""CPU kernels that take a grid to the channels or to the beams, block by block of ranges."""

import numpy as np

from imaging.backend.cpu_fft import LINES, line_offsets, times, transform, twiddles, workspace
from imaging.backend.lanes import (
    gather,
    imaginary_parts,
    load,
    load_wide,
    pairs_of,
    prefetch,
    real_parts,
    scatter,
    store,
    zipped,
)
from imaging.backend.simd import f32, inline, kernel, scratch, use_widest_vectors
from imaging.backend.terms import Array


def fold_rays(grid: Array) -> Array:
    """From `grid[group, ray, node, ping]`, which is spent, make `[group, ray, ping, node]`.

    Rays to starboard gain their mirror images' values, and those to port become starboard's less
    their own.
    """
    groups, rays, nodes, pings = grid.shape
    rows = scratch(2 * pings * nodes, np.complex64).reshape(2, -1)
    for each in grid.reshape(groups, rays, -1):
        _fold_rays(each, pings, rows)
    return grid.reshape(groups, rays, pings, nodes)


@kernel
def _fold_rays(grid: Array, pings: int, rows: Array) -> None:
    rays, size = grid.shape
    nodes = grid.shape[1] // pings
    apart = (0, nodes, 2 * nodes, 3 * nodes) if pings == 4 else (0, 1, 2, 3)
    for ray in range((rays + 1) // 2):
        port = ray * size
        starboard = (rays - 1 - ray) * size
        share = f32(port != starboard)
        for i in range(0, size, 4):
            at = min(i, size - 4)
            node = at >> 2 if pings == 4 else at
            right = load(grid, starboard + at)
            left = load(grid, port + at) * pairs_of(right, share, share)
            scatter(rows, node, apart, right + left)
            scatter(rows, size + node, apart, right - left)
        for i in range(0, size, 4):
            at = min(i, size - 4)
            store(grid, starboard + at, load(rows, at))
            store(grid, port + at, load(rows, size + at))


def block_spectra(
    modes: Array, edges: Array, length: int, weights: Array, response: Array, spectra: Array,
    add: bool,
) -> None:  # fmt: skip
    """Cut `modes[ping, order, node]` at the `edges`, and transform each block.

    A block is weighed by `weights[order // 8, node, order % 8]`, and padded to `length`. Its
    spectrum, which repeats, is weighed by `response[block, order // 8, frequency, order % 8]`, and
    set in or added to `spectra[ping, parity, frequency, block, part, order]`, where the parts are
    the real and the imaginary. Each parity has half the orders, a multiple of 8. A table may hold
    one block, or one eight of orders, for all.
    """
    rest = edges, weights, response, add, twiddles(length), workspace(length)
    for own, result in zip(modes, spectra, strict=True):
        _block_spectra(own, result, *rest)


@inline
def _is_silent(modes: Array, order: int, first: int, stop: int) -> bool:
    """Most of a grid is, if it holds only a seabed and some droplets."""
    for row in range(order, order + LINES):
        words = modes[row, first:stop].view(np.int64)
        bits = np.int64(0)
        for i in range(words.size):
            bits |= words[i]
        if bits:
            return False
    return True


@kernel
def _block_spectra(
    modes: Array,
    spectra: Array,
    edges: Array,
    weights: Array,
    response: Array,
    add: bool,
    roots: Array,
    work: Array,
) -> None:
    use_widest_vectors()
    orders, nodes = modes.shape
    _, frequencies, blocks, _, half = spectra.shape
    length = roots.shape[0]
    rows = line_offsets(nodes, LINES)
    apart = 2 * blocks * half
    for block in range(blocks):
        width = edges[block + 1] - edges[block]
        for order in range(0, orders, LINES):
            if add and _is_silent(modes, order, edges[block], edges[block + 1]):
                continue
            first = order * nodes + edges[block]
            table = LINES * (order // LINES % weights.shape[0] * nodes + edges[block])
            for i in range(width):
                prefetch(modes, first + (LINES + (i & 7)) * nodes + i)
                prefetch(weights, table + LINES * (nodes + i))
                store(
                    work,
                    LINES * i,
                    times(gather(modes, first + i, rows), load_wide(weights, table + LINES * i)),
                )
            for i in range(width, length):
                store(work, LINES * i, pairs_of(load_wide(work, 0), f32(0), f32(0)))
            result = transform(work, np.intp(0), roots)
            eights = response.shape[1]
            table = (block % response.shape[0] * eights + order // LINES % eights) * frequencies
            first = order // half * frequencies * apart + 2 * block * half + order % half
            own = -1
            for i in range(frequencies):
                own = -i % length if 2 * i == frequencies else own + 1 if own + 1 < length else 0
                value = load_wide(work, result + LINES * own)
                value = times(value, load_wide(response, LINES * (table + i)))
                at = first + i * apart
                prefetch(response, LINES * (table + frequencies + i))
                prefetch(spectra, at + 2 * half + order % half)
                real = real_parts(value)
                imaginary = imaginary_parts(value)
                if add:
                    real = real + load(spectra, at)
                    imaginary = imaginary + load(spectra, at + half)
                store(spectra, at, real)
                store(spectra, at + half, imaginary)


def overlap_add(parts: Array, starts: Array, window: Array, gain: Array, channels: Array) -> None:
    """Add to `channels[ping, element, sample]` the blocks whose spectra are `parts`.

    `parts[ping, parity, frequency, block, part, element]` has its elements from the middle
    outward, padded to a multiple of 8. Those to starboard get the even spectrum plus the odd, and
    those to port the even less the odd; an element in the very middle gets both. The inverse
    transform is not scaled. It is weighed by `window`, put at `starts[block]`, and weighed by
    `gain[sample]`.
    """
    roots = twiddles(window.size)
    work = workspace(2 * window.size).reshape(2, -1)
    for pair in zip(parts, channels, strict=True):
        _overlap_add(*pair, starts, window, gain, roots, work)


@kernel
def _overlap_add(
    parts: Array,
    channels: Array,
    starts: Array,
    window: Array,
    gain: Array,
    roots: Array,
    work: Array,
) -> None:
    use_widest_vectors()
    elements, samples = channels.shape
    _, length, blocks, _, width = parts.shape
    pairs = (elements + 1) // 2
    apart = 2 * blocks * width
    to_port = work.shape[1]
    for block in range(blocks):
        for element in range(0, pairs, LINES):
            for i in range(length):
                at = i * apart + 2 * block * width + element
                odd_at = at + length * apart
                prefetch(parts, at + 2 * width + element)
                prefetch(parts, odd_at + 2 * width + element)
                even = zipped(load(parts, at), load(parts, at + width))
                odd = zipped(load(parts, odd_at), load(parts, odd_at + width))
                store(work, LINES * i, even + odd)
                store(work, to_port + LINES * i, even - odd)
            for side in range(2):
                rows = line_offsets((1 - 2 * side) * samples, pairs - element)
                first = (pairs - 1 - element if side else elements - pairs + element) * samples
                for i in range(length):
                    prefetch(
                        channels, first + starts[block] + (1 - 2 * side) * (i & 7) * samples + i
                    )
                result = side * to_port + transform(work[side], np.intp(0), roots)
                for i in range(min(length, samples - starts[block])):
                    value = load_wide(work, result + LINES * (length - i if i else 0))
                    at = starts[block] + i
                    weight = gain[at] * window[i]
                    value = gather(channels, first + at, rows) + value * pairs_of(
                        value, weight, weight
                    )
                    scatter(channels, first + at, rows, value)
