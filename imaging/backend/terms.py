"""What the stages and the kernels of both devices agree on."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A NumPy array, or a CuPy array where a stage runs on the GPU."""

BATCH_PINGS = 8
"""The most pings that a kernel takes at once."""

SAMPLING_TAPS = 16
"""So many samples of a beam's series give its value at one range."""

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
    count = -(-least // multiple)
    threes = (3**power for power in range(5))
    return multiple * int(min(odd << (-(-count // odd) - 1).bit_length() for odd in threes))


BRICK_CELLS = 64
BYTES_PER_SD = 25.0
SLAB_SAMPLES = 65
"""Along the track. The slab's coarser rules take every 2nd, 4th or 8th, or the middle one alone."""
COARSE_RAYS = 4
COARSE_NODES = 16
"""So many of the slab's share one value from the side lobes."""

_NUMBERS = (
    "west east south north top bottom edge textured_within spacing spread rough_z "
    "cell_x cell_y cell_z cells_per_x cells_per_y cells_per_z "
    "plane_x plane_y plane_z plane_per_x plane_per_y plane_per_z"
)
_COUNTS = (
    "first_brick bricks_x bricks_y bricks_z is_rough "
    "plane_columns plane_layers plane_rows level_row"
)
STRATUM = np.dtype(
    [
        ("plane", "i8"),
        ("factors", "i8"),
        *((name, "f4") for name in _NUMBERS.split()),
        *((name, "i4") for name in _COUNTS.split()),
    ]
)
"""A region, an interface or a plume as one ping sees it, in metres from the array.

It fills a box with a soft `edge`. `plane` is 0, or the address of `[column, layer, row, 2]` along
x, y and z, from `(plane_x, plane_y, plane_z)` on: the distance outside its outline, and a factor on
its level. Within `textured_within`, it is sampled every `spacing` along the track, and its level is
weighed by the float at `factors[128 + byte]`. The array lies in the cell `(cell_x, cell_y, cell_z)`
of a box of bricks, whose addresses start at `first_brick`. One that `is_rough` adds its level to
what lies beneath, between `rough_z` and `rough_z + spread * byte`.
"""


@dataclass(frozen=True)
class Slab:
    """What one ping's rays pass through. Node n lies at the range `first_m + n * step_m`."""

    directions: Array
    """`[ray, sample]`: the unit vector, its level part's unit x and y, and its row in `bends`."""
    weights: Array
    """`[rule, ray, sample]`. Rule 0 takes every sample; with no other, textures are left out."""
    width: float
    """From the first sample to the last, per metre of range."""
    first_m: float
    step_m: float
    bends: Array
    """As `Rays.table`."""
    bends_per_m: float
    top_m: float
    seabed_m: float
    seabed_slope: float
    strata: Array
    """Of `STRATUM`, viewed as int64, earliest first."""
    levels: Array
    """`[level_row, ray]`: sv in 1/m."""
    bricks: Array
    """Addresses, or 0 where none was made."""
