"""FFT moving average: white noise convolved with the covariance's square root.

The kernel is cut to a finite size once. A tile is then an ordinary convolution of its own
noise and a halo, so tiles join without seams and nothing wraps round.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from imaging.backend.base import Array, Backend, built_once, cpu_backend
from imaging.backend.terms import fast_length
from imaging.errors import InputError, format_bytes
from imaging.fields.covariance import Covariance, correlation, principal_axes_m
from imaging.fields.noise import white_noise

_MOST_DIRECT_TAPS = 33
_LEAST_COLUMNS = 16  # for the kernel that filters by FFT
_MORE_CUT_IN_BOXES = {False: 50, True: 10}  # by a long tail; as a halo costs its cube
_REFITS = 20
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


def _is_smooth(covariance: Covariance) -> bool:
    return covariance.model == "gaussian" or (
        covariance.model == "matern" and covariance.smoothness > 1
    )


def _spectrum(covariance: Covariance, shape: Sequence[int], step_m: Sequence[float]) -> Array:
    lags = [np.fft.fftfreq(size, 1 / size) * step for size, step in zip(shape, step_m, strict=True)]
    return np.asarray(scipy.fft.rfftn(covariance(*np.ix_(*lags))).real)


@built_once(kept=16, small_bytes=100e6)
def moving_average_kernel(
    covariance: Covariance, step_m: tuple[float, ...], more_cut: float = 1
) -> Array:
    """The centred kernel, of odd size, whose autocorrelation is the covariance.

    With `more_cut`, so many times more of its energy may be cut off.
    """
    if (needed := design_bytes(covariance, step_m)) > MOST_DESIGN_BYTES:
        raise InputError(
            f"lengths_m {covariance.lengths_m} span too many steps of {step_m} m: the kernel "
            f"needs {format_bytes(needed)} of memory, and the limit is "
            f"{format_bytes(MOST_DESIGN_BYTES)}. Use a longer step."
        )
    if covariance.variance == 0:
        return np.zeros((1,) * covariance.ndim)
    shape = [scipy.fft.next_fast_len(2 * half, True) for half in _design_halves(covariance, step_m)]
    spectrum = _spectrum(covariance, shape, step_m)
    kernel = np.fft.fftshift(scipy.fft.irfftn(np.sqrt(np.maximum(spectrum, 0)), shape))
    energy = kernel**2 / (kernel**2).sum()
    # The step at the cut would roughen a smooth field, so its kernel is cut further out.
    energy_cut = more_cut * (1e-7 if _is_smooth(covariance) else 2e-5)
    kept = []
    for axis, size in enumerate(shape):
        profile = energy.sum(axis=tuple(set(range(len(shape))) - {axis}))
        centre = size // 2
        beyond = 2 * np.cumsum(profile[:centre:-1])[::-1]
        half = int((beyond > energy_cut).sum())
        kept.append(slice(centre - half, centre + half + 1))
    kernel = kernel[tuple(kept)]
    return np.asarray(kernel * math.sqrt(covariance.variance / (kernel**2).sum()))


def cut_box_kernel(covariance: Covariance, step_m: tuple[float, ...]) -> Array:
    long_tailed = covariance.model != "spherical" and not _is_smooth(covariance)
    return moving_average_kernel(covariance, step_m, _MORE_CUT_IN_BOXES[long_tailed])


@built_once(kept=16, small_bytes=100e6)
def box_kernel(covariance: Covariance, step_m: tuple[float, ...]) -> Array:
    """A shorter kernel, with its taps refitted to the covariance by least squares.

    The cut alone would take up to 30% from the covariance's integral, which is what a sonar sees.
    """
    import scipy.optimize  # slow to load

    cut = cut_box_kernel(covariance, step_m)
    if cut.size == 1:
        return cut
    shape = [scipy.fft.next_fast_len(2 * size - 1, True) for size in cut.shape]
    wanted = _spectrum(covariance, shape, step_m) / covariance.variance
    taps = np.ix_(*(np.arange(size) - size // 2 for size in cut.shape))
    padded = np.zeros(shape)
    repeats = np.full(wanted.shape[-1], 2 / math.prod(shape))
    repeats[[0, -1] if shape[-1] % 2 == 0 else 0] /= 2  # a real FFT leaves out the mirror images

    def misfit(kernel: Array) -> tuple[float, Array]:
        padded[taps] = kernel.reshape(cut.shape)
        root = scipy.fft.rfftn(padded).real
        # The variance must be exact, so the kernel is judged as it will be scaled.
        energy = (root**2 * repeats).sum()
        excess = root**2 / energy - wanted
        by_scale = (excess * root**2 * repeats).sum() / energy
        slopes = scipy.fft.irfftn(4 * (excess - by_scale) * root / energy, shape)[taps]
        return float((excess**2 * repeats).sum()), slopes.ravel()

    kernel = scipy.optimize.minimize(
        misfit,
        cut.ravel() / math.sqrt(covariance.variance),
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": _REFITS, "ftol": 0, "gtol": 0},
    ).x.reshape(cut.shape)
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


def _wrapped(kernel: Array, shape: Sequence[int]) -> Array:
    """Centred on the origin. It is even, so its spectrum is real."""
    padded = np.zeros(shape, np.float32)
    padded[np.ix_(*(np.arange(size) - size // 2 for size in kernel.shape))] = kernel
    return padded


@built_once(kept=24)
def _half_spectrum(
    covariance: Covariance,
    step_m: tuple[float, ...],
    in_boxes: bool,
    shape: tuple[int, ...],
    backend: Backend,
) -> Array:
    kernel = (box_kernel if in_boxes else moving_average_kernel)(covariance, step_m)
    return backend.upload(scipy.fft.rfftn(_wrapped(kernel, shape)).real, np.float32)


@built_once(kept=24, small_bytes=100e6)
def _plane_spectrum(
    covariance: Covariance, step_m: tuple[float, ...], shape: tuple[int, int], backend: Backend
) -> Array:
    wrapped = _wrapped(moving_average_kernel(covariance, step_m), shape[2 - len(step_m) :])
    spectrum = scipy.fft.fftn(wrapped).real / math.prod(shape)
    return backend.upload(
        np.broadcast_to(spectrum, shape).reshape(-1, 8, shape[1]).swapaxes(1, 2), np.float32
    )


def noise_box(
    covariance: Covariance, step_m: tuple[float, ...], start: Sequence[int], shape: Sequence[int]
) -> tuple[list[int], list[int]]:
    """The start and shape of the noise that a tile depends on."""
    taps = moving_average_kernel(covariance, step_m).shape
    return (
        [first - size // 2 for first, size in zip(start, taps, strict=True)],
        [cells + size - 1 for cells, size in zip(shape, taps, strict=True)],
    )


def colour(noise: Array, covariance: Covariance, step_m: tuple[float, ...]) -> Array:
    """Turn the white noise of a `noise_box`, on the host, into the tile that it surrounds."""
    taps = moving_average_kernel(covariance, step_m).shape
    backend = cpu_backend()
    inner = tuple(
        slice(size // 2, cells - size // 2) for cells, size in zip(noise.shape, taps, strict=True)
    )
    if (factors := _short_factors(covariance, step_m, backend)) is not None:
        tile = np.empty([part.stop - part.start for part in inner], np.float32)
        backend.kernels.separable_filter(noise[None], *factors, tile[None])
        return tile
    # Multiples of 16 keep the number of kernel spectra small.
    shape = tuple(16 * int(scipy.fft.next_fast_len(-(-n // 16), True)) for n in noise.shape)
    spectrum = scipy.fft.rfftn(noise, s=shape)
    spectrum *= _half_spectrum(covariance, step_m, False, shape, backend)
    padded: Array = scipy.fft.irfftn(spectrum, s=shape, overwrite_x=True)
    return padded[inner]


def draw_tiles(
    covariance: Covariance, keys: Array, cells: Sequence[range], step_m: float, backend: Backend
) -> Array:
    """`[key, ...]`: a field of one or two dimensions in a box of cells, for each of `keys`."""
    if (wanted := len(cells[-1])) < _LEAST_COLUMNS:
        wider = *cells[:-1], range(cells[-1].start, cells[-1].start + _LEAST_COLUMNS)
        return draw_tiles(covariance, keys, wider, step_m, backend)[..., :wanted].copy()
    steps = (step_m,) * len(cells)
    sizes = [len(part) for part in cells]
    start, shape = noise_box(covariance, steps, [part.start for part in cells], sizes)
    rows, columns = [1, *sizes][-2:]
    height, width = [1, *shape][-2:]
    tiles: Array = backend.empty((len(keys), rows, columns), np.float32)
    if (factors := _short_factors(covariance, steps, backend)) is not None:
        apply = backend.kernels.separable_filter
        tables = tuple(factors)
    else:
        halves = fast_length(height, 8), fast_length(width - columns // 2, 8)
        apply = backend.kernels.fft_filter
        tables = (_plane_spectrum(covariance, steps, halves, backend),)
    for turn in backend.turns(len(keys)):
        apply(
            white_noise(keys[turn], start, shape, backend).reshape(-1, height, width),
            *tables,
            tiles[turn],
        )
    return tiles.reshape(len(keys), *sizes)


def coloured_boxes(
    noise: Array, covariance: Covariance, step_m: tuple[float, ...], backend: Backend
) -> Array:
    """Convolve each `noise[box]` with `box_kernel`. Near the sides, that wraps round."""
    shape = noise.shape[1:]
    axes = tuple(range(1, noise.ndim))
    spectrum = backend.fft.rfftn(noise, axes=axes)
    spectrum *= _half_spectrum(covariance, step_m, True, shape, backend)
    values: Array = backend.fft.irfftn(spectrum, s=shape, axes=axes, overwrite_x=True)
    return values
