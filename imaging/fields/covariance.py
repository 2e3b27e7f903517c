"""Stationary covariance models, in the length convention of Xenaki et al. (2013)."""

import functools
import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from imaging.backend.base import Array
from imaging.errors import InputError, suggest

ModelName = Literal["gaussian", "exponential", "spherical", "matern"]
MODEL_NAMES: tuple[ModelName, ...] = get_args(ModelName)
SMOOTHNESS_RANGE = (0.1, 10.0)
_MOST_LENGTHS = 1e4


def correlation(model: str, lag: Array, smoothness: float = 0.5) -> Array:
    """The correlation at `lag`, which is in units of the length."""
    if model == "gaussian":
        return np.asarray(np.exp(-3 * lag * lag))
    if model == "exponential":
        return np.asarray(np.exp(-3 * lag))
    if model == "spherical":
        inside = np.minimum(lag, 1)
        return np.asarray(1 - inside * (1.5 - 0.5 * inside * inside))
    return _matern(lag * matern_rate(smoothness), smoothness)


def _matern(argument: Array, smoothness: float) -> Array:
    from scipy.special import kv

    positive = np.maximum(np.asarray(argument, np.float64), 1e-25)
    value = positive**smoothness * kv(smoothness, positive)
    return np.where(argument <= 0, 1.0, value * 2 ** (1 - smoothness) / math.gamma(smoothness))


@functools.lru_cache(maxsize=64)
def matern_rate(smoothness: float) -> float:
    """The Bessel function's argument at one length, where exp(-3) of the variance is left."""
    from scipy.optimize import brentq

    return float(brentq(lambda x: _matern(np.asarray(x), smoothness) - math.exp(-3), 1e-3, 50))


@dataclass(frozen=True)
class Covariance:
    """A covariance in one, two or three dimensions. Call it with a lag in metres for each axis.

    Parameters
    ----------
    model : {"gaussian", "exponential", "spherical", "matern"}
        Its shape.
    variance : float
        In the field's unit squared.
    lengths_m : sequence of float
        For each axis, the lag in metres at which exp(-3), about 5%, of the variance is left. The
        spherical model reaches zero there.
    angles_deg : sequence of float
        They turn the axes as GSTools does, in degrees. In 2-D one angle turns axis 0 toward axis 1,
        and in 3-D up to three turn about axes 2, 1 and 0.
    smoothness : float
        The Matérn (von Kármán) order. 0.5 gives the exponential model.

    Examples
    --------
    >>> from imaging import Covariance
    >>> round(float(Covariance("exponential", 1.0, (2.0,))(2.0)), 2)
    0.05
    """

    model: ModelName
    variance: float
    lengths_m: tuple[float, ...]
    angles_deg: tuple[float, ...] = ()
    smoothness: float = 0.5

    def __post_init__(self) -> None:
        for name in ("lengths_m", "angles_deg"):
            values = tuple(float(value) for value in np.atleast_1d(getattr(self, name)))
            object.__setattr__(self, name, values)
        if self.model not in MODEL_NAMES:
            raise InputError(f"model: unknown '{self.model}'. {suggest(self.model, MODEL_NAMES)}")
        if not 0 <= self.variance < math.inf:
            raise InputError(f"variance: must be zero or more, not {self.variance}.")
        if not 1 <= self.ndim <= 3 or not all(0 < length < math.inf for length in self.lengths_m):
            raise InputError(f"lengths_m: needs 1 to 3 positive lengths, not {self.lengths_m}.")
        most = self.ndim * (self.ndim - 1) // 2
        if len(self.angles_deg) > most or not all(map(math.isfinite, self.angles_deg)):
            raise InputError(f"angles_deg: takes at most {most} finite angles in {self.ndim}-D.")
        if not SMOOTHNESS_RANGE[0] <= self.smoothness <= SMOOTHNESS_RANGE[1]:
            raise InputError(f"smoothness: must lie in {SMOOTHNESS_RANGE}, not {self.smoothness}.")

    @property
    def ndim(self) -> int:
        return len(self.lengths_m)

    def __call__(self, *lag_m: ArrayLike) -> Array:
        """Evaluate the covariance at any lags.

        Parameters
        ----------
        *lag_m : array_like
            The lags in metres along each axis, which broadcast against each other. Or else one
            array of vectors, whose last axis has a place for each of the covariance's.

        Returns
        -------
        numpy.ndarray
            The covariance at each lag, in the field's unit squared.

        Examples
        --------
        >>> from imaging import Covariance
        >>> layered = Covariance("spherical", 4.0, (1.0, 10.0))
        >>> layered(0, [0, 5, 10]).tolist(), layered([[0.5, 0], [0, 5]]).tolist()
        ([4.0, 1.25, 0.0], [1.25, 1.25])
        """
        try:
            lags = [
                np.asarray(lag, None if np.asarray(lag).dtype.kind == "f" else float)
                for lag in lag_m
            ]
            np.broadcast_shapes(*(lag.shape for lag in lags))
        except (TypeError, ValueError) as error:
            raise InputError(f"The lags must be numbers whose shapes broadcast: {error}") from None
        if len(lags) == 1 < self.ndim and lags[0].shape[-1:] == (self.ndim,):
            lags = list(np.moveaxis(lags[0], -1, 0))
        if len(lags) != self.ndim:
            raise InputError(
                f"This covariance needs a lag for each of its {self.ndim} axes, or one array of "
                f"vectors with the shape (..., {self.ndim})."
            )
        # Far beyond its lengths every model is 0, and an infinite lag would make NaN of that.
        most_m = _MOST_LENGTHS * max(self.lengths_m)
        lags = [np.clip(lag, -most_m, most_m) for lag in lags]
        squared = sum(
            sum(weight * lag for weight, lag in zip(row, lags, strict=True)) ** 2
            for row in np.linalg.inv(principal_axes_m(self))
        )
        return self.variance * correlation(self.model, np.sqrt(squared), self.smoothness)

    def gstools_arguments(self) -> dict[str, object]:
        """Give the keywords that make GSTools' class of the same name into this covariance.

        Returns
        -------
        dict
            With its lengths in metres, and its angles in radians.

        Examples
        --------
        >>> from imaging import Covariance
        >>> Covariance("spherical", 4.0, (2.0,)).gstools_arguments()["var"]
        4.0
        """
        factor = {
            "gaussian": math.sqrt(math.pi / 12),
            "exponential": 1 / 3,
            "spherical": 1.0,
            "matern": math.sqrt(self.smoothness) / matern_rate(self.smoothness),
        }[self.model]
        return {
            "dim": self.ndim,
            "var": self.variance,
            "len_scale": [factor * length for length in self.lengths_m],
            "angles": [math.radians(angle) for angle in self.angles_deg] or 0.0,
            **({"nu": self.smoothness} if self.model == "matern" else {}),
        }


def principal_axes_m(covariance: Covariance) -> Array:
    """A matrix whose columns are the turned axes, each as long as its length."""
    axes = np.diag(covariance.lengths_m)
    for angle_deg, (i, j) in zip(covariance.angles_deg, [(0, 1), (2, 0), (1, 2)], strict=False):
        turn = np.eye(covariance.ndim)
        turn[i, i] = turn[j, j] = math.cos(math.radians(angle_deg))
        turn[j, i] = math.sin(math.radians(angle_deg))
        turn[i, j] = -turn[j, i]
        axes = turn @ axes
    return axes
