"""What the stages and the kernels of both devices agree on."""

from dataclasses import dataclass
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A NumPy array, or a CuPy array where a stage runs on the GPU."""

BATCH_PINGS = 8
"""The most pings that a kernel takes at once."""

CENTRED, JITTERED, RAYLEIGH = range(3)


@dataclass(frozen=True)
class CellDraw:
    """How the cells from `(row, column)` on become points, of amplitude `scale * value`.

    `CENTRED` points lie at their cells' centres. The others lie at random in them, and their
    amplitude also takes the root of their range and a random phase; for `RAYLEIGH`, a complex
    unit normal. `keys` has two words for the batch, and then each ping's place in the batch.
    """

    row: int
    column: int
    step_m: float
    scale: float
    kind: int
    keys: Array

    @property
    def pings(self) -> int:
        return self.keys.size - 2


@dataclass(frozen=True)
class Interpolator:
    """In two steps: eight taps give the values half way between samples, and then four of those.

    `fine[phase, tap]` weighs the half-samples from one before a place to two after it.
    `whole[phase, tap]` is both steps as one, for the samples from four before to five after.
    """

    halfway: Array
    fine: Array
    whole: Array


def in_eights(count: int) -> int:
    """Rounded up to fill the kernels' vectors."""
    return -(-count // 8) * 8


def fast_length(least: int, multiple: int = 1) -> int:
    """The next length for the kernels' FFTs: a multiple times powers of 2 and 3."""
    count, threes = -(-least // multiple), (3**power for power in range(5))
    return multiple * int(min(odd << (-(-count // odd) - 1).bit_length() for odd in threes))
