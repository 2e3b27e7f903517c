"""The kernel by which a point is spread onto a grid, as in a non-uniform FFT."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import i0

from imaging.backend.base import Array


@dataclass(frozen=True)
class SpreadingKernel:
    """A Kaiser-Bessel kernel four nodes wide. A grid with less to spare needs a lower `beta`."""

    beta: float

    @cached_property
    def polynomial(self) -> Array:
        """Give `[power, tap]`: a quartic in a point's fraction of a step, for each tap."""
        fraction = (1 - np.cos(np.linspace(0, np.pi, 64))) / 2
        distance = np.arange(-1, 3) - fraction[:, None]
        kernel = i0(self.beta * np.sqrt(np.maximum(1 - distance**2 / 4, 0))) / i0(self.beta)
        return np.asarray(np.polynomial.polynomial.polyfit(fraction, kernel, 4))

    def spectrum(self, rad_per_node: Array) -> Array:
        fraction = (np.arange(64) + 0.5) / 64
        taps = np.polynomial.polynomial.polyval(fraction, self.polynomial)
        distance = np.arange(-1, 3)[:, None] - fraction
        knots = np.linspace(0, np.pi, 1024)
        table = np.cos(np.outer(knots, distance)) @ taps.ravel() / 64
        return np.asarray(np.interp(np.abs(rad_per_node), knots, table))
