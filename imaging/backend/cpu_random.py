"""The CPU kernel that draws counter-based normal noise, and the bits behind all draws.

Cell `(plane, row, column)` takes its bits from Philox4x32-10 (Salmon et al. 2011) at the
counter `(column // 4, row, plane, 0)`, so it needs no other cell.
"""

from typing import Any

import numpy as np

from imaging.backend.simd import f32, inline, kernel, log, phasor, scratch, use_widest_vectors
from imaging.backend.terms import Array

u32, u64 = np.uint32, np.uint64


@inline
def philox(counter: int, row: int, plane: int, key0: Any, key1: Any) -> tuple[Any, Any, Any, Any]:
    """Words ride in 64-bit lanes with junk above them, which saves packing them each round."""
    a, b, c, d, k0, k1 = u64(counter), u64(row), u64(plane), u64(0), u64(key0), u64(key1)
    for _ in range(10):
        p0, p1 = u64(0xD2511F53) * (a & u64(0xFFFFFFFF)), u64(0xCD9E8D57) * (c & u64(0xFFFFFFFF))
        a, b, c, d = (p1 >> u64(32)) ^ b ^ k0, p1, (p0 >> u64(32)) ^ d ^ k1, p0
        k0, k1 = k0 + u64(0x9E3779B9), k1 + u64(0xBB67AE85)
    return u32(a), u32(b), u32(c), u32(d)


@inline
def _uniform_23(word: Any) -> Any:
    return (f32(np.int32(word >> u32(9))) + f32(0.5)) * f32(2.0**-23)


def normal_noise(out: Array, keys: Array, plane: int, row: int, column: int) -> None:
    """Fill each 3-D `out[key]` with unit normals for the cells from `(plane, row, column)` on."""
    counters = ((column & 3) + out.shape[3] + 63) // 64 * 16
    words, normals = (scratch(4 * counters, kind) for kind in (np.uint32, np.float32))
    for each, (key0, key1) in zip(out, keys.tolist(), strict=True):
        _normal_noise(
            each, key0, key1, int(plane), int(row), int(column), words.reshape(4, -1), normals
        )


@kernel
def _normal_noise(
    out: Array,
    key0: int,
    key1: int,
    plane: int,
    row: int,
    column: int,
    words: Array,
    normals: Array,
) -> None:
    use_widest_vectors()
    a, b, c, d, wanted = words[0], words[1], words[2], words[3], normals[column & 3 :]
    for k in range(out.shape[0]):
        for j in range(out.shape[1]):
            for i in range(a.size):
                a[i], b[i], c[i], d[i] = philox((column >> 2) + i, row + j, plane + k, key0, key1)
            for i in range(a.size):
                early = np.sqrt(f32(-2) * log(_uniform_23(a[i])))
                late = np.sqrt(f32(-2) * log(_uniform_23(c[i])))
                cosine, sine = phasor(_uniform_23(b[i]))
                normals[4 * i], normals[4 * i + 1] = early * cosine, early * sine
                cosine, sine = phasor(_uniform_23(d[i]))
                normals[4 * i + 2], normals[4 * i + 3] = late * cosine, late * sine
            line = out[k, j]
            for i in range(line.size):
                line[i] = wanted[i]
