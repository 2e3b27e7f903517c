"""CPU kernels that draw counter-based random numbers: the noise, and cells as scatterers.

Cell `(plane, row, column)` takes its bits from Philox4x32-10 (Salmon et al. 2011) at the
counter `(column // cells per counter, row, plane, 0)`, so it needs no other cell.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from imaging.backend.simd import arctan, f32, inline, kernel, log, phasor, use_widest_vectors

u32, u64 = np.uint32, np.uint64
Array = NDArray[Any]


@inline
def _round(c0: Any, c1: Any, c2: Any, c3: Any, k0: Any, k1: Any) -> tuple[Any, Any, Any, Any]:
    """Words ride in 64-bit lanes with junk above them, which saves packing them each round."""
    p0, p1 = u64(0xD2511F53) * (c0 & u64(0xFFFFFFFF)), u64(0xCD9E8D57) * (c2 & u64(0xFFFFFFFF))
    return (p1 >> u64(32)) ^ c1 ^ k0, p1, (p0 >> u64(32)) ^ c3 ^ k1, p0


@kernel
def philox_words(words: Array, key: Array, first: int, row: int, plane: int) -> None:
    """Four words for each of the counters `(first, row, plane, 0)`, `(first + 1, ...)`, ..."""
    use_widest_vectors()
    key0, key1, pairs = u64(key[0]), u64(key[1]), words.view(np.uint64)
    for i in range(words.size // 4):
        c0, c1, c2, c3 = u64(first + i), u64(row), u64(plane), u64(0)
        k0, k1 = key0, key1
        for _ in range(10):
            c0, c1, c2, c3 = _round(c0, c1, c2, c3, k0, k1)
            k0, k1 = k0 + u64(0x9E3779B9), k1 + u64(0xBB67AE85)
        pairs[2 * i] = (c0 & u64(0xFFFFFFFF)) | (c1 << u64(32))
        pairs[2 * i + 1] = (c2 & u64(0xFFFFFFFF)) | (c3 << u64(32))


@inline
def _uniform_23(word: Any) -> Any:
    return (f32(np.int32(word >> u32(9))) + f32(0.5)) * f32(2.0**-23)


@inline
def _uniform_16(bits: Any) -> Any:
    return (f32(np.int32(bits & u32(0xFFFF))) + f32(0.5)) * f32(2.0**-16)


@kernel
def _box_muller(words: Array, normals: Array) -> None:
    use_widest_vectors()
    for i in range(words.size // 2):
        radius = np.sqrt(f32(-2) * log(_uniform_23(words[2 * i])))
        cosine, sine = phasor(_uniform_23(words[2 * i + 1]))
        normals[2 * i], normals[2 * i + 1] = radius * cosine, radius * sine


@kernel
def normal_noise(out: Array, key: Array, plane: int, row: int, column: int) -> None:
    """Fill the 3-D `out` with the unit normals of the cells from `(plane, row, column)` on."""
    skipped = column & 3
    words = np.empty((skipped + out.shape[2] + 3) // 4 * 4, np.uint32)
    normals = np.empty(words.size, np.float32)
    wanted = normals[skipped:]
    for k in range(out.shape[0]):
        for j in range(out.shape[1]):
            philox_words(words, key, column >> 2, row + j, plane + k)
            _box_muller(words, normals)
            line = out[k, j]
            for i in range(line.size):
                line[i] = wanted[i]


@inline
def _polar(x: Any, z: Any) -> tuple[Any, Any]:
    distance = np.sqrt(x * x + z * z)
    return distance, f32(2) * arctan(x / (distance + z))


@kernel
def centred_points(
    values: Array,
    row: int,
    column: int,
    step_m: Any,
    range_m: Array,
    angle_rad: Array,
    amplitude: Array,
) -> None:
    """A point at the centre of each cell, with the cell's value as its amplitude."""
    use_widest_vectors()
    for j in range(values.shape[0]):
        z = (f32(row + j) + f32(0.5)) * step_m
        value, ranges, angles = values[j], range_m[j], angle_rad[j]
        parts = amplitude[j].view(np.float32)
        for i in range(value.size):
            ranges[i], angles[i] = _polar((f32(np.int32(column + i)) + f32(0.5)) * step_m, z)
            parts[2 * i], parts[2 * i + 1] = value[i], f32(0)


@kernel
def jittered_points(
    values: Array,
    row: int,
    column: int,
    step_m: Any,
    key: Array,
    rayleigh: bool,
    range_m: Array,
    angle_rad: Array,
    amplitude: Array,
) -> None:
    """A point at random in each cell, of amplitude `value * sqrt(range)` and random phase.

    With `rayleigh`, the unit phasor becomes a complex unit normal.
    """
    use_widest_vectors()
    skipped = column & 1
    words = np.empty((skipped + values.shape[1] + 1) // 2 * 4, np.uint32)
    bits = words[2 * skipped :]
    power = np.ones(values.shape[1], np.float32)
    for j in range(values.shape[0]):
        philox_words(words, key, column >> 1, row + j, 0)
        value, ranges, angles = values[j], range_m[j], angle_rad[j]
        parts = amplitude[j].view(np.float32)
        if rayleigh:
            for i in range(value.size):
                power[i] = -log(_uniform_16(bits[2 * i + 1] >> u32(16)))
        for i in range(value.size):
            x = (f32(np.int32(column + i)) + _uniform_16(bits[2 * i])) * step_m
            z = (f32(row + j) + _uniform_16(bits[2 * i] >> u32(16))) * step_m
            ranges[i], angles[i] = _polar(x, z)
        for i in range(value.size):
            size = value[i] * np.sqrt(ranges[i] * power[i])
            cosine, sine = phasor(_uniform_16(bits[2 * i + 1]))
            parts[2 * i], parts[2 * i + 1] = size * cosine, size * sine
