"""Launchers for the CUDA kernels, with the arguments of their CPU twins.

CuPy passes raw pointers and bytes unchecked. So every scalar gets its width here, and every
array is checked for its type and for being contiguous. Small parameter arrays (`key`, `window`,
`axes`) are on the host and go in as scalars.
"""

import functools
import re
from importlib import resources
from typing import Any

import numpy as np
from numpy import complex64, float32, float64, int32, uint32

Array = Any
COMPILE_OPTIONS = ("--std=c++17",)
_CELL_THREADS = 256


@functools.cache
def source() -> str:
    files = sorted((resources.files("gpu") / "cuda").iterdir(), key=lambda file: file.name)
    return "\n".join(
        file.read_text(encoding="utf-8") for file in files if file.name.endswith(".cu")
    )


@functools.cache
def _constant(name: str) -> int:
    """A size that a kernel fixes at compile time, read from there so that it stands once."""
    return int(re.findall(rf"constexpr int {name} = (\d+);", source())[0])


@functools.cache
def _kernel(name: str) -> Any:
    import cupy

    # CuPy compiles a source once, and keeps it for each device and on disk.
    return cupy.RawKernel(source(), name, options=COMPILE_OPTIONS)


def _launch(name: str, grid: tuple[int, ...], threads: int, *arguments: Any) -> None:
    if all(grid):
        _kernel(name)(grid, (threads,), arguments)


def _pointer(array: Array, dtype: type) -> Array:
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(f"A kernel needs a contiguous {np.dtype(dtype)} array, not {array.dtype}.")
    return array


def _blocks(items: int, threads: int) -> int:
    return -(-items // threads)


def _points(range_m: Array, angle_rad: Array, amplitude: Array) -> tuple[Array, Array, Array]:
    return _pointer(range_m, float32), _pointer(angle_rad, float32), _pointer(amplitude, complex64)


def normal_noise(out: Array, key: Array, plane: int, row: int, column: int) -> None:
    planes, rows, columns = out.shape
    threads = _constant("NOISE_THREADS")
    segments = _blocks((column & 3) + columns, 4 * threads)
    _launch(
        "normal_noise",
        (planes * rows * segments,),
        threads,
        _pointer(out, float32),
        *map(int32, (rows, columns, segments)),
        *map(uint32, key),
        *map(int32, (plane, row, column)),
    )


def _launch_on_cells(name: str, values: Array, row: int, column: int, *rest: Any) -> None:
    place = map(int32, (values.size, values.shape[1], row, column))
    grid = (_blocks(values.size, _CELL_THREADS),)
    _launch(name, grid, _CELL_THREADS, _pointer(values, float32), *place, *rest)


def centred_points(values: Array, row: int, column: int, step_m: float, *points: Array) -> None:
    _launch_on_cells("centred_points", values, row, column, float32(step_m), *_points(*points))


def jittered_points(
    values: Array, row: int, column: int, step_m: float, key: Array, rayleigh: bool, *points: Array
) -> None:
    draw = float32(step_m), *map(uint32, key), int32(rayleigh)
    _launch_on_cells("jittered_points", values, row, column, *draw, *_points(*points))


def separable_filter(values: Array, row_taps: Array, column_taps: Array, out: Array) -> None:
    if column_taps.size > _constant("MOST_FILTER_TAPS"):
        raise ValueError(f"The filter kernel has no room for {column_taps.size} taps.")
    rows, columns = out.shape
    threads = _constant("FILTER_THREADS")
    segments = _blocks(columns, threads)
    _launch(
        "separable_filter",
        (rows * segments,),
        threads,
        _pointer(values, float32),
        _pointer(row_taps, float32),
        int32(row_taps.size),
        _pointer(column_taps, float32),
        int32(column_taps.size),
        _pointer(out, float32),
        int32(columns),
        int32(segments),
    )


def spread(
    range_m: Array,
    angle_rad: Array,
    amplitude: Array,
    window: Array,
    axes: Array,
    polynomial: Array,
    grid: Array,
) -> None:
    threads = _constant("SPREAD_THREADS")
    _launch(
        "spread",
        (_blocks(range_m.size, threads),),
        threads,
        *_points(range_m, angle_rad, amplitude),
        int32(range_m.size),
        *map(float32, (*window, *axes)),
        _pointer(polynomial, float32),
        _pointer(grid, complex64).view(float32),
        int32(grid.shape[1]),
    )


def direct_sum(
    range_m: Array,
    angle_rad: Array,
    amplitude: Array,
    window: Array,
    element_m: Array,
    first_sample: float,
    samples_per_m: float,
    turns_per_m: float,
    pulse: Array,
    channels: Array,
) -> None:
    elements, length = channels.shape
    threads = _constant("DIRECT_THREADS")
    order = range_m.argsort()
    _launch(
        "direct_sum",
        (_blocks(length, threads), elements),
        threads,
        *_points(range_m[order], angle_rad[order], amplitude[order]),
        int32(range_m.size),
        *map(float32, window),
        _pointer(element_m, float32),
        float64(first_sample),
        float64(samples_per_m),
        float32(turns_per_m),
        _pointer(pulse, float32),
        int32(pulse.shape[0] - 1),
        int32(pulse.shape[1]),
        _pointer(channels, complex64),
        int32(length),
    )


def delay_and_sum(
    channels: Array,
    range_m: Array,
    sine: Array,
    element_m: Array,
    weight: Array,
    first_sample: float,
    samples_per_m: float,
    turns_per_m: float,
    interpolator: Array,
    beams: Array,
) -> None:
    if interpolator.shape != (_constant("BEAM_PHASES") + 1, _constant("BEAM_TAPS")):
        raise ValueError(f"The beam kernel is not built for a table of {interpolator.shape}.")
    threads = _constant("BEAM_THREADS")
    _launch(
        "delay_and_sum",
        (_blocks(beams.size, threads),),
        threads,
        _pointer(channels, complex64),
        *map(int32, channels.shape),
        _pointer(range_m, float64),
        int32(range_m.size),
        *(_pointer(array, float32) for array in (sine, element_m, weight)),
        float64(first_sample),
        float64(samples_per_m),
        float32(turns_per_m),
        _pointer(interpolator, float32),
        _pointer(beams, complex64),
        int32(beams.size),
    )
