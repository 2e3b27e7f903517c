"""A moving average's kernel as a sum of a few products of short filters, one along each axis.

A Gaussian kernel is one such product. Other kernels need a few, which together cost far less than
an FFT and its padding. Terms are given as `[term, tap]` for each of three axes.
"""

import math

import numpy as np

from imaging.backend.base import Array, built_once
from imaging.blas import one_blas_thread
from imaging.fields.cells import CellCovariance
from imaging.fields.covariance import Covariance
from imaging.fields.fftma import box_kernel, cut_box_kernel

_MOST_LOST_ENERGY = 1e-6
_TERM_COUNTS = 1, 2, 3, 4, 6, 8, 12, 16  # with more, an FFT is about as fast
_SWEEPS = 30
_REFITS = 30
_LEAST_DAMPING = 1e-6
# What a kernel may be off by: the correlation at any lag, and the integral of its square, which is
# what a sonar hears of a contrast. `box_kernel` is about as good.
_MOST_CORRELATION_ERROR = 0.0075
_MOST_INTEGRAL_ERROR = 0.007


def product_of(terms: list[Array]) -> Array:
    planes = terms[1][:, :, None] * terms[2][:, None]
    return np.tensordot(terms[0], planes, (0, 0))


def _seen_along(values: Array, terms: list[Array], axis: int) -> Array:
    """Give `[term, tap]`: the values, summed under each term's filters along the other axes."""
    one, other = terms[:axis] + terms[axis + 1 :]
    return np.asarray(np.einsum("ijr,rj->ri", np.moveaxis(values, axis, 0) @ other.T, one))


def _nearest_terms(kernel: Array, count: int) -> list[Array]:
    """Fit so many products to a kernel by alternating least squares, from nested Gaussians."""
    widths = np.geomspace(0.5, 0.15, count)[:, None]
    terms = [np.exp(-((np.arange(size) / size / widths) ** 2)) for size in kernel.shape]
    for _ in range(_SWEEPS):
        for axis in range(3):
            one, other = terms[:axis] + terms[axis + 1 :]
            overlaps = (one @ one.T) * (other @ other.T)
            # A little damping keeps terms from growing large only to cancel.
            overlaps += 1e-4 * np.diag(np.diag(overlaps)) + 1e-30 * np.eye(count)
            terms[axis] = np.linalg.solve(overlaps, _seen_along(kernel, terms, axis))
    sizes = np.array([np.linalg.norm(own, axis=1) for own in terms]) + 1e-30
    even = sizes.prod(axis=0) ** (1 / 3) / sizes
    return [own * scale[:, None] for own, scale in zip(terms, even, strict=True)]


def _ball(covariance: Covariance, step_m: tuple[float, ...]) -> Array:
    """Give an eighth of the ball whose overlap with itself is the spherical model."""
    radii = np.divide(covariance.lengths_m, step_m) / 2
    places = np.ix_(*(np.arange(math.ceil(radius) + 2) / radius for radius in radii))
    distance = np.sqrt(sum(place**2 for place in places))
    # Its skin is a quarter of a cell thick. A softer one would blunt the peak.
    return np.asarray(np.clip(0.5 + (1 - distance) * 4 * radii.min(), 0, 1))


def _as_matrix(block: Array) -> Array:
    """Turn `[term, term, tap, tap]` into rows and columns that each run over terms and taps."""
    return block.swapaxes(1, 2).reshape(len(block) * block.shape[2], -1)


class _EvenFit:
    """It fits filters that are even along each axis, and so holds only their later halves."""

    def __init__(self, covariance: Covariance, step_m: tuple[float, ...], start: Array) -> None:
        lags = [np.arange(2 * size) for size in start.shape]
        self.repeats = [np.where(own > 0, 2.0, 1.0) for own in lags]
        self.cosines = [np.cos(2 * np.pi * np.outer(own, own) / (2 * own.size - 1)) for own in lags]
        self.weights = product_of([own[None] for own in self.repeats])
        self.to_spectra = [
            (cosines * repeats)[:, :size].T
            for cosines, repeats, size in zip(self.cosines, self.repeats, start.shape, strict=True)
        ]
        lags_m = np.ix_(*(own * step for own, step in zip(lags, step_m, strict=True)))
        self.correlation = covariance(*lags_m) / covariance.variance
        self.spectrum = self._transformed(self.correlation)
        self.start = start

    def _transformed(self, values: Array) -> Array:
        values = values * self.weights
        for cosines in self.cosines:
            values = np.tensordot(values, cosines, (0, 0))
        return values

    def _spectra(self, terms: list[Array]) -> list[Array]:
        return [own @ table for own, table in zip(terms, self.to_spectra, strict=True)]

    def _of_unit_energy(self, terms: list[Array]) -> list[Array]:
        energy = np.average(product_of(self._spectra(terms)) ** 2, weights=self.weights)
        return [own * energy ** (-1 / 6) for own in terms]

    def _misfit(self, terms: list[Array]) -> float:
        excess = product_of(self._spectra(terms)) ** 2 - self.spectrum
        return float(np.average(excess**2, weights=self.weights))

    def _slopes(self, values: Array, spectra: list[Array]) -> Array:
        """Give the derivatives of the sum of `values * root` by each tap, axis after axis."""
        parts = (_seen_along(values, spectra, axis) @ self.to_spectra[axis].T for axis in range(3))
        return np.concatenate([own.ravel() for own in parts])

    def _curvature(self, weights: Array, spectra: list[Array]) -> Array:
        """Give the weighted sums of the products of the root's derivatives by each two taps."""
        blocks = {}
        for one, other, third in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            pairs = spectra[third][:, None] * spectra[third]
            summed = np.tensordot(pairs, weights.transpose(third, one, other), 1)
            summed *= spectra[other][:, None, None]
            own = np.einsum("rsij,sj->rsi", summed, spectra[other])[:, :, None]
            left = self.to_spectra[one]
            blocks[one, one] = _as_matrix(own * left @ left.T)
            crossed = left @ (summed * spectra[one][:, :, None]) @ self.to_spectra[other].T
            blocks[one, other] = _as_matrix(crossed)
            blocks[other, one] = blocks[one, other].T
        return np.block([[blocks[row, column] for column in range(3)] for row in range(3)])

    def terms(self, count: int) -> list[Array]:
        """Fit the kernel's autocorrelation to the covariance, by Levenberg and Marquardt's method.

        Unlike quasi-Newton steps, its few do not magnify rounding, so all machines make one water.
        """
        terms = self._of_unit_energy(_nearest_terms(self.start, count))
        ends = np.cumsum([own.size for own in terms])[:-1]
        damping = 1e-2
        for _ in range(_REFITS):
            spectra = self._spectra(terms)
            root = product_of(spectra)
            curvature = self._curvature(2 * self.weights * root**2, spectra)
            curvature += damping * np.diag(curvature).mean() * np.eye(len(curvature))
            slopes = self._slopes(self.weights * root * (root**2 - self.spectrum), spectra)
            # The step leaves the variance as it is.
            rising = self._slopes(self.weights * root, spectra)
            step, aside = np.linalg.solve(curvature, np.column_stack([slopes, rising])).T
            steps = np.split(step - aside * (rising @ step) / (rising @ aside), ends)
            tried = self._of_unit_energy(
                [own - part.reshape(own.shape) for own, part in zip(terms, steps, strict=True)]
            )
            if self._misfit(tried) < (1 - 1e-6) * self._misfit(terms):
                terms = tried
                damping = max(damping / 4, _LEAST_DAMPING)
            else:
                damping *= 8
        return terms

    def is_close(self, terms: list[Array]) -> bool:
        made = self._transformed(product_of(self._spectra(terms)) ** 2) / self.weights.sum()
        integral = (self.weights * made**2).sum() / (self.weights * self.correlation**2).sum()
        return bool(
            np.abs(made - self.correlation).max() < _MOST_CORRELATION_ERROR
            and abs(integral - 1) < _MOST_INTEGRAL_ERROR
        )


@built_once(kept=16, small_bytes=1e6)
@one_blas_thread
def separable_terms(covariance: Covariance, step_m: tuple[float, ...]) -> list[Array] | None:
    """Give the fewest terms that have this covariance, or None where an FFT serves better.

    A field of two dimensions gets a first axis of one tap.
    """
    if covariance.ndim == 2:
        kernel = box_kernel(covariance, step_m)
        rows, strengths, columns = np.linalg.svd(kernel, full_matrices=False)
        left = np.cumsum(strengths[::-1] ** 2)[::-1]
        count = int((left > _MOST_LOST_ENERGY * left[0]).sum())
        return [np.ones((count, 1)), (rows * strengths).T[:count], columns[:count]]
    if any(covariance.angles_deg):
        return None
    plain = covariance.plain if isinstance(covariance, CellCovariance) else covariance
    if plain.model == "spherical":
        start = _ball(plain, step_m)
    else:
        kernel = cut_box_kernel(plain, step_m)
        start = kernel[tuple(slice(size // 2, None) for size in kernel.shape)]
    fit = _EvenFit(plain, step_m, start)
    if (halves := next(filter(fit.is_close, map(fit.terms, _TERM_COUNTS)), None)) is None:
        return None
    # No kernel has just the peak that cells want, so the plain model says how many terms will do.
    if covariance is not plain:
        halves = _EvenFit(covariance, step_m, start).terms(len(halves[0]))
    scale = covariance.variance ** (1 / 6)
    return [scale * np.hstack([half[:, :0:-1], half]) for half in halves]
