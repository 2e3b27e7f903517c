"""What takes a scene's echoes: the array's elements, or its beams."""

from typing import Protocol

from imaging.acoustics.points import Points
from imaging.backend.base import Array
from imaging.backend.terms import CellDraw
from imaging.scene.sampling.lattice import Speckle


class Receiver(Protocol):
    """It adds up the echoes of a batch of pings."""

    @property
    def direct_within_m(self) -> float:
        """Cells that are nearer than this must come to `add_near`, as points."""

    def add(self, points: Points, pings: slice = ...) -> None:
        """Add points to these rows of the batch."""

    def add_speckle(self, speckle: Speckle) -> None:
        """Add the echo of the lattice."""

    def add_far_cells(self, values: Array, draw: CellDraw) -> None:
        """Add those of the plane's cells that lie beyond `direct_within_m`."""

    def add_near(self, points: Points) -> None:
        """Add those of the points that lie within `direct_within_m`."""
