"""Bricks of a field with a unit variance, as bytes: 64 cells along each of two or three axes.

Each is a moving average of its own noise and a halo, so bricks join without seams.
"""

import math

import numpy as np
import scipy.fft

from imaging.backend.base import Array, Backend, built_once
from imaging.backend.terms import BRICK_CELLS, BYTES_PER_SD
from imaging.fields.covariance import Covariance
from imaging.fields.fftma import box_kernel, coloured_boxes
from imaging.fields.separable import separable_terms

# Of floats in the making, by `Backend.takes_all`. A CPU's stay in its cache, and a GPU's in 256 MB.
_MOST_FLOATS = {False: 2**18, True: 2**26}
_FLOATS_OF_AN_FFT = 4  # for each cell


def _taps(covariance: Covariance, step_m: tuple[float, ...]) -> tuple[int, ...]:
    if (terms := separable_terms(covariance, step_m)) is None:
        return tuple(box_kernel(covariance, step_m).shape)
    return tuple(own.shape[1] for own in terms)


@built_once(kept=16, small_bytes=1e6)
def _noise_shape(covariance: Covariance, step_m: tuple[float, ...]) -> tuple[int, ...]:
    planes, rows, columns = (BRICK_CELLS + size - 1 for size in _taps(covariance, step_m))
    if separable_terms(covariance, step_m) is None:
        halves = (-(-size // 2) for size in (planes, rows, columns))
        return tuple(2 * int(scipy.fft.next_fast_len(half, True)) for half in halves)
    # Whole vectors fill a row.
    return planes if covariance.ndim == 3 else 1, rows, 16 * -(-columns // 16)


@built_once(kept=48, small_bytes=1e6)
def _filters(
    covariance: Covariance, step_m: tuple[float, ...], axis: int, backend: Backend
) -> Array:
    terms = separable_terms(covariance, step_m)
    assert terms is not None
    return backend.upload(terms[axis] * BYTES_PER_SD ** (1 / 3), np.float32)


def bricks_at_once(covariance: Covariance, step_m: tuple[float, ...], backend: Backend) -> int:
    terms = separable_terms(covariance, step_m)
    # Only a GPU holds whole boxes of each term's first two passes.
    copies = _FLOATS_OF_AN_FFT if terms is None else 1 + 2 * len(terms[0]) * backend.takes_all
    floats = copies * math.prod(_noise_shape(covariance, step_m))
    return max(_MOST_FLOATS[backend.takes_all] // floats, 1)


def draw_bricks(
    covariance: Covariance, step_m: tuple[float, ...], origins: Array, backend: Backend
) -> Array:
    """Give `[brick, plane, row, column]`. In two dimensions, there is one plane.

    `origins[brick]` has the two words of its noise's key, and its first plane, row and column.
    """
    halo = [size // 2 for size in _taps(covariance, step_m)]
    noise = backend.empty((len(origins), *_noise_shape(covariance, step_m)), np.float32)
    backend.kernels.box_noise(noise, origins - [0, 0, *halo])
    planes = BRICK_CELLS if covariance.ndim == 3 else 1
    bricks: Array = backend.xp.empty((len(origins), planes, BRICK_CELLS, BRICK_CELLS), np.int8)
    if separable_terms(covariance, step_m) is not None:
        filters = (_filters(covariance, step_m, axis, backend) for axis in range(3))
        backend.kernels.separable_bricks(noise, *filters, bricks)
        return bricks
    inner = (slice(first, first + BRICK_CELLS) for first in halo)
    values = coloured_boxes(noise, covariance, step_m, backend)[:, *inner] * np.float32(
        BYTES_PER_SD
    )
    bricks[:] = backend.xp.clip(backend.xp.rint(values, out=values), -127, 127, out=values)
    return bricks
