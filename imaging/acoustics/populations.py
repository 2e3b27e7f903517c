"""What scatterers are, apart from where they are: the seam for droplets, bubbles or fish."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from imaging.backend.base import Array

_QUIET_SHARE = 0.03  # of a typical echo's cross-section; a choice, whose basis is not recorded


@dataclass(frozen=True)
class CrossSections:
    """A population's classes at some depths. The arrays broadcast to `[depth, class]`.

    `number` counts each class in one unit of the population, such as a cubic metre of a cloud or a
    metre of a release's height. The other arrays describe one member.
    """

    number: Array
    backscatter_m2: Array
    extinction_m2: Array
    volume_m3: Array
    density_kg_m3: Array

    @classmethod
    def joined(cls, parts: Sequence["CrossSections"]) -> "CrossSections":
        """Put together the classes of several populations at the same depths."""
        columns = (np.broadcast_arrays(*vars(part).values()) for part in parts)
        return cls(*(np.ascontiguousarray(np.hstack(own)) for own in zip(*columns, strict=True)))

    @property
    def class_backscatter_m2(self) -> Array:
        return np.asarray(self.number * self.backscatter_m2)

    @property
    def class_extinction_m2(self) -> Array:
        return np.asarray(self.number * self.extinction_m2)

    @property
    def class_mass_kg(self) -> Array:
        return np.asarray(self.number * self.volume_m3 * self.density_kg_m3)

    def single_echoes_m2(self, row: int) -> tuple[float, float]:
        """Give a typical member's cross-section at one of the depths, and a faint one's.

        The first is the mean weighted by itself. Those below the second give a fifth of the echo.
        """
        each_m2, total_m2 = (
            part[row % len(part)]
            for part in np.atleast_2d(self.backscatter_m2, self.class_backscatter_m2)
        )
        order = np.argsort(each_m2)
        below_m2 = np.cumsum(total_m2[order])
        faint_m2 = each_m2[order[np.searchsorted(below_m2, below_m2[-1] / 5)]]
        return float(total_m2 @ each_m2 / max(below_m2[-1], 1e-200)), float(faint_m2)


class Population(Protocol):
    def cross_sections(self, frequency_hz: float, depth_m: Array) -> CrossSections:
        """Describe the members at each of `depth_m[depth]`, which is measured from the surface."""
        ...


@dataclass(frozen=True)
class EchoStatistics:
    """The moments and the distribution of a population's single echoes, by level of z.

    Its loud members are those that could ever be heard singly.
    """

    z_m: Array
    sv: Array
    """The backscattering cross-section of one unit of the population."""
    loss_per_sv: Array
    """The cross-section of extinction over that of backscatter."""
    typical_m2: Array
    """The mean backscattering cross-section, weighted by itself."""
    loud_share: Array
    loud_m2: Array
    loud_below: Array
    """`[level, class]`: the share of the level's loud members up to that class."""
    back_m2: Array

    @classmethod
    def of(cls, z_m: Array, sections: CrossSections) -> "EchoStatistics":
        sv = sections.class_backscatter_m2.sum(axis=1)
        back_m2 = np.maximum(sections.backscatter_m2, 1e-60)
        number = np.broadcast_to(sections.number, back_m2.shape)
        number = number / np.maximum(number.sum(axis=1, keepdims=True), 1e-200) + 1e-100
        mean_m2 = (number * back_m2).sum(axis=1)
        typical_m2 = (number * back_m2**2).sum(axis=1) / mean_m2
        loud = number * (back_m2 >= _QUIET_SHARE * typical_m2[:, None])
        loud_m2 = (loud * back_m2).sum(axis=1)
        counts = loud.sum(axis=1)
        below = np.cumsum(loud, axis=1) / counts[:, None]
        loss = (number * sections.extinction_m2).sum(axis=1) / mean_m2
        return cls(z_m, sv, loss, typical_m2, loud_m2 / mean_m2, loud_m2 / counts, below, back_m2)

    def level_of(self, z_m: Array) -> Array:
        return np.searchsorted((self.z_m[1:] + self.z_m[:-1]) / 2, z_m)
