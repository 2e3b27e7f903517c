"""A moving average's kernel as a sum of a few products of short filters, one along each axis.

A Gaussian kernel is one such product. Other kernels need a few, which together cost far less than
an FFT and its padding. Terms are given as `[term, tap]` for each of three axes.
"""

import math

import numpy as np

from imaging.backend.base import Array, built_once
from imaging.blas import one_blas_thread
from imaging.fields.covariance import Covariance
from imaging.fields.fftma import box_kernel, cut_box_kernel

_MOST_LOST_ENERGY = 1e-6
_TERM_COUNTS = 1, 2, 3, 4, 6, 8, 12, 16  # with more, an FFT is about as fast
_SWEEPS = 30
_REFITS = 300
# What a kernel may be off by: the correlation at any lag, and the integral of its square, which is
# what a sonar hears of a contrast. They are those of `box_kernel`.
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
    return np.asarray(np.clip(0.5 + (1 - distance) * 4 * radii.min(), 0, 1))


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

    def terms(self, count: int) -> list[Array]:
        """Fit the kernel's autocorrelation to the covariance, by least squares."""
        import scipy.optimize  # slow to load

        ends = np.cumsum(self.start.shape)[:-1]
        weights = self.weights / (self.weights * self.spectrum**2).sum()
        shares = self.weights / self.weights.sum()

        def misfit(taps: Array) -> tuple[float, Array]:
            spectra = self._spectra(np.split(taps.reshape(count, -1), ends, axis=1))
            root = product_of(spectra)
            # The variance must be exact, so the kernel is scaled to it.
            power = root**2 / (energy := (shares * root**2).sum())
            excess = weights * (power - self.spectrum)
            pull = 4 * root / energy * (excess - shares * (excess * power).sum())
            slopes = [
                _seen_along(pull, spectra, axis) @ self.to_spectra[axis].T for axis in range(3)
            ]
            return float((excess * (power - self.spectrum)).sum()), np.hstack(slopes).ravel()

        taps = scipy.optimize.minimize(
            misfit,
            np.hstack(self._of_unit_energy(_nearest_terms(self.start, count))).ravel(),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": _REFITS, "ftol": 0, "gtol": 0},
        ).x
        return self._of_unit_energy(np.split(taps.reshape(count, -1), ends, axis=1))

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
    if covariance.model == "spherical":
        start = _ball(covariance, step_m)
    else:
        kernel = cut_box_kernel(covariance, step_m)
        start = kernel[tuple(slice(size // 2, None) for size in kernel.shape)]
    fit = _EvenFit(covariance, step_m, start)
    halves = next(filter(fit.is_close, map(fit.terms, _TERM_COUNTS)), None)
    scale = covariance.variance ** (1 / 6)
    return halves and [scale * np.hstack([half[:, :0:-1], half]) for half in halves]
