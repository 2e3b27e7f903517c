"""Compile the CUDA kernels, and launch them safely.

CuPy passes raw pointers and bytes unchecked. So every scalar gets its width here, and every
array is checked for its type and for being contiguous. Small parameter arrays (`keys`, `window`,
`axes`) are on the host and go in as scalars.
"""

import functools
import re
from importlib import resources
from typing import Any

import numpy as np
from numpy import complex64, float32, int32, uint32

Array = Any
COMPILE_OPTIONS = ("--std=c++17",)
_ITEM_THREADS = 256


@functools.cache
def source() -> str:
    files = sorted((resources.files("gpu") / "cuda").iterdir(), key=lambda file: file.name)
    return "\n".join(
        file.read_text(encoding="utf-8") for file in files if file.name.endswith(".cu")
    )


@functools.cache
def constant(name: str) -> int:
    """A size that a kernel fixes at compile time, read from there so that it stands once."""
    return int(re.findall(rf"constexpr int {name} = (\d+);", source())[0])


def cupy_module() -> Any:
    import cupy

    return cupy


@functools.cache
def _kernel(name: str) -> Any:
    # CuPy compiles a source once, and keeps it for each device and on disk.
    return cupy_module().RawKernel(source(), name, options=COMPILE_OPTIONS)


def launch(name: str, grid: tuple[int, ...], threads: int, *arguments: Any) -> None:
    if all(grid):
        _kernel(name)(grid, (threads,), arguments)


def pointer(array: Array, dtype: type) -> Array:
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(f"A kernel needs a contiguous {np.dtype(dtype)} array, not {array.dtype}.")
    return array


def blocks_of(items: int, threads: int) -> int:
    return -(-items // threads)


def point_pointers(
    range_m: Array, angle_rad: Array, amplitude: Array
) -> tuple[Array, Array, Array]:
    return pointer(range_m, float32), pointer(angle_rad, float32), pointer(amplitude, complex64)


def launch_each(name: str, pings: int, items: int, *arguments: Any) -> None:
    """A thread for each item of each ping."""
    launch(name, (blocks_of(items, _ITEM_THREADS), pings), _ITEM_THREADS, *arguments)


def by_value(keys: Array) -> Array:
    """CuPy passes a host array of one item as a structure."""
    packed = np.zeros(1, [("words", uint32, 2 * constant("MOST_PINGS"))])
    packed["words"][0, : keys.size] = keys.ravel()
    return packed


def ping_count(batch: Array) -> Any:
    if len(batch) > constant("MOST_PINGS"):
        raise ValueError(f"The kernels have no room for a batch of {len(batch)} pings.")
    return int32(len(batch))


def transformed(lines: Array, dimensions: int = 1, *, inverse: bool = False) -> Array:
    """Along the last axes, in place where cuFFT can, and never scaled."""
    from cupyx.scipy import fft

    axes = tuple(range(-dimensions, 0))
    if inverse:
        return fft.ifftn(lines, axes=axes, norm="forward", overwrite_x=True)
    return fft.fftn(lines, axes=axes, overwrite_x=True)
