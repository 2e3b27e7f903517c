"""The paper's discrete model of the thin plane: water that is stated to lie on a grid of cells.

Each cell is one scatterer. For water on no such grid, each method changes nothing.
"""

from dataclasses import dataclass

import numpy as np

from imaging.acoustics.array import beam_width_rad
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array
from imaging.beamforming.point_spread import PointSpread
from imaging.fans.description import Fans


@dataclass(frozen=True)
class PlaneGrid:
    instrument: Instrument
    step_m: float | None

    @classmethod
    def of(cls, fans: Fans) -> "PlaneGrid":
        return cls(fans.instrument, fans.medium.lattice_step_m)

    def clear_of_the_rows(self, angle_rad: Array, range_m: Array) -> Array:
        """Mark the beams of a coherent image whose rings do not beat with the grid's rows."""
        everywhere = np.ones(angle_rad.size, bool)
        if self.step_m is None or self.step_m <= self.instrument.pulse_path_m / 6:
            return everywhere
        rise_m = np.abs(np.sin(angle_rad)) * range_m.mean() * beam_width_rad(self.instrument)
        clear = rise_m > 0.8 * self.step_m
        # A window too near for its rings to cross a row anywhere is better used than refused.
        return everywhere if clear.mean() < 0.6 else clear

    def lag_step_m(self, finest_m: float) -> float:
        """Put the lags on the grid, unless it is finer than is needed."""
        return max(self.step_m or 0, finest_m)

    def jitters(self, lag_step_m: float) -> bool:
        """Say whether speckle has one scatterer anywhere in each cell of the lags' grid."""
        return lag_step_m == self.step_m


def one_scatterer_per_cell(
    psf: PointSpread, one_cell: Array, sine_lags: Array, per_m: Array, lag_m: Array, step_m: float
) -> Array:
    """Correct speckle's covariance: a cell's one scatterer does not beat against itself.

    `one_cell` holds the sums Q and P of `psf_convolution` for a single cell, and `per_m[beam]`
    turns metres across the beam into its angle's sine.
    """
    cell, shared = np.split(one_cell, 2, axis=1)
    shared = shared[:, :, None, cell.shape[2] // 2] * psf.along(lag_m)[:, None] ** 2
    padding = (lag_m.size - cell.shape[2]) // 2
    cell = np.pad(cell, ((0, 0), (0, 0), (padding, padding), (0, 0)))
    across = psf.across_power(sine_lags) * per_m[:, None] / psf.across_power.width
    along = psf.along_power(lag_m) / psf.along_power.width
    alone = step_m**2 * across[..., None, None] * along[:, None]
    return np.asarray(3 * (alone - cell - shared))
