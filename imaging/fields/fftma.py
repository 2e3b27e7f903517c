"""FFT moving average: white noise convolved with the covariance's square root.

The kernel is cut to a finite size once. A tile is then an ordinary convolution of its own
noise and a halo, so tiles join without seams and nothing wraps round.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from imaging.backend.base import Array, Backend, built_once
from imaging.errors import InputError, format_bytes
from imaging.fields.covariance import Covariance, correlation, principal_axes_m

_MOST_DIRECT_TAPS = 33
_BYTES_PER_DESIGN_CELL = 40
MOST_DESIGN_BYTES = 6e9


def _design_halves(covariance: Covariance, step_m: Sequence[float]) -> list[int]:
    """Half the size, in cells, of a periodic grid on which the covariance has died away."""
    lags = np.arange(1.0, 12.0, 0.25)
    dead = correlation(covariance.model, lags, covariance.smoothness) < 1.5e-4
    reach = max(2.5, lags[dead.argmax()])
    extent_m = np.sqrt((principal_axes_m(covariance) ** 2).sum(axis=1))
    cells = np.minimum(reach * extent_m / np.asarray(step_m), 1e15)
    return [max(12, math.ceil(count)) for count in cells]


def design_bytes(covariance: Covariance, step_m: Sequence[float]) -> float:
    """The memory that working out the kernel takes."""
    halves = _design_halves(covariance, step_m)
    return _BYTES_PER_DESIGN_CELL * math.prod(2.0 * half for half in halves)


@built_once(kept=16, small_bytes=100e6)
def moving_average_kernel(covariance: Covariance, step_m: tuple[float, ...]) -> Array:
    """The centred kernel, of odd size, whose autocorrelation is the covariance."""
    if (needed := design_bytes(covariance, step_m)) > MOST_DESIGN_BYTES:
        raise InputError(
            f"lengths_m {covariance.lengths_m} span too many steps of {step_m} m: the kernel "
            f"needs {format_bytes(needed)} of memory, and the limit is "
            f"{format_bytes(MOST_DESIGN_BYTES)}. Use a longer step."
        )
    if covariance.variance == 0:
        return np.zeros((1,) * covariance.ndim)
    shape = [scipy.fft.next_fast_len(2 * half, True) for half in _design_halves(covariance, step_m)]
    lags = [np.fft.fftfreq(size, 1 / size) * step for size, step in zip(shape, step_m, strict=True)]
    spectrum = scipy.fft.rfftn(covariance(*np.ix_(*lags))).real
    kernel = np.fft.fftshift(scipy.fft.irfftn(np.sqrt(np.maximum(spectrum, 0)), shape))
    energy = kernel**2 / (kernel**2).sum()
    # The step at the cut would roughen a smooth field, so its kernel is cut further out.
    smooth = covariance.model == "gaussian" or (
        covariance.model == "matern" and covariance.smoothness > 1
    )
    energy_cut = 1e-7 if smooth else 2e-5
    kept = []
    for axis, size in enumerate(shape):
        profile = energy.sum(axis=tuple(set(range(len(shape))) - {axis}))
        centre = size // 2
        beyond = 2 * np.cumsum(profile[:centre:-1])[::-1]
        half = int((beyond > energy_cut).sum())
        kept.append(slice(centre - half, centre + half + 1))
    kernel = kernel[tuple(kept)]
    return np.asarray(kernel * math.sqrt(covariance.variance / (kernel**2).sum()))


@built_once(kept=16, small_bytes=20e6)
def _short_factors(
    covariance: Covariance, step_m: tuple[float, ...], backend: Backend
) -> tuple[Array, Array] | None:
    """Row and column taps, where the kernel is small and their outer product."""
    kernel = moving_average_kernel(covariance, step_m)
    if kernel.ndim != 2 or max(kernel.shape) > _MOST_DIRECT_TAPS:
        return None
    rows, strengths, columns = np.linalg.svd(kernel)
    if strengths[1:].sum() > 1e-5 * strengths[0]:
        return None
    return (
        backend.upload(rows[:, 0] * strengths[0], np.float32),
        backend.upload(columns[0], np.float32),
    )


@built_once(kept=24, small_bytes=100e6)
def _kernel_spectrum(
    covariance: Covariance, step_m: tuple[float, ...], shape: tuple[int, ...], backend: Backend
) -> Array:
    """Real, since the kernel is centred on the origin and even."""
    kernel = moving_average_kernel(covariance, step_m)
    padded = np.zeros(shape, np.float32)
    padded[np.ix_(*(np.arange(size) - size // 2 for size in kernel.shape))] = kernel
    return backend.upload(scipy.fft.rfftn(padded).real, np.float32)


def noise_box(
    covariance: Covariance, step_m: tuple[float, ...], start: Sequence[int], shape: Sequence[int]
) -> tuple[list[int], list[int]]:
    """The start and shape of the noise that a tile depends on."""
    taps = moving_average_kernel(covariance, step_m).shape
    return (
        [first - size // 2 for first, size in zip(start, taps, strict=True)],
        [cells + size - 1 for cells, size in zip(shape, taps, strict=True)],
    )


def colour(
    noise: Array, covariance: Covariance, step_m: tuple[float, ...], backend: Backend
) -> Array:
    """Turn the white noise of a `noise_box` into the tile of the field that it surrounds."""
    taps = moving_average_kernel(covariance, step_m).shape
    inner = tuple(
        slice(size // 2, cells - size // 2) for cells, size in zip(noise.shape, taps, strict=True)
    )
    if (factors := _short_factors(covariance, step_m, backend)) is not None:
        tile: Array = backend.xp.empty(tuple(part.stop - part.start for part in inner), np.float32)
        backend.kernels.separable_filter(noise, *factors, tile)
        return tile
    shape = tuple(_fast_size(cells) for cells in noise.shape)
    spectrum = backend.fft.rfftn(noise, s=shape)
    spectrum *= _kernel_spectrum(covariance, step_m, shape, backend)
    padded: Array = backend.fft.irfftn(spectrum, s=shape, overwrite_x=True)
    return padded[inner]


def _fast_size(cells: int) -> int:
    # Multiples of 16 keep the number of kernel spectra, and of GPU plans, small.
    return 16 * int(scipy.fft.next_fast_len(-(-cells // 16), True))
