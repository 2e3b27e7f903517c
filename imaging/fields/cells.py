"""The covariance to draw at the middles of cells, for a field that is then constant within each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from imaging.backend.base import Array
from imaging.fields.covariance import Covariance


@dataclass(frozen=True)
class CellCovariance(Covariance):
    """Constant cells add a sixth of their squared width to the variance of every lag.

    This takes that out beforehand, as a twelfth of the second difference. It does so for a function
    of the field whose correlation is `squared_share` of the field's squared, and the rest the
    field's own. That keeps the function's integral, and the variance stays as it is.
    """

    cells_m: tuple[float, ...] = ()
    """Along each axis. Nothing is taken out where that is 0."""
    squared_share: float = 0.0

    @property
    def plain(self) -> Covariance:
        """Give the covariance that the cells stand for."""
        return Covariance(
            self.model, self.variance, self.lengths_m, self.angles_deg, self.smoothness
        )

    def __call__(self, *lag_m: ArrayLike) -> Array:
        share = self.squared_share

        def of_the_function(axis: int, moved_m: float) -> Array:
            lags_m = [np.add(lag, moved_m * (own == axis)) for own, lag in enumerate(lag_m)]
            correlation = self.plain(*lags_m) / self.variance
            return correlation * (1 - share + share * correlation)

        wanted = middle = of_the_function(0, 0)
        for axis in np.flatnonzero(self.cells_m).tolist():
            beside = (of_the_function(axis, way * self.cells_m[axis]) for way in (-1, 1))
            wanted = wanted - (sum(beside) - 2 * middle) / 12
        wanted = np.clip(wanted, 0, 1)
        root = np.sqrt((1 - share) ** 2 + 4 * share * wanted)
        return np.asarray(self.variance * 2 * wanted / (1 - share + root + 1e-30))
