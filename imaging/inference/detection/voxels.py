"""Voxels on the map, in square tiles, and the averaging of a stretch's cells into them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from imaging.backend import lanes
from imaging.backend.base import Array
from imaging.backend.buffers import empty, zeros
from imaging.backend.gaps import known_or
from imaging.backend.simd import inline, kernel
from imaging.inference.detection.line_background import LineBackground
from imaging.inference.detection.sizing import VoxelGrid

TILE = 64
HALO = 8
"""A tile is searched with so many voxels of its neighbours around it."""
RATIO, LOOKS, EXCESS, LAYER, SV, VOLUME, FIRST, LAST = range(8)
"""A voxel's sums. The first is weighed by looks, the next three after those by volume."""
Tile = tuple[int, int]
_MOST_RATIO = 1e6
f32 = np.float32


@inline
def _line(values: Array, axis: int, ping: int, beam: int, knot: Any) -> tuple[Any, Any]:
    """Give the value at a knot, and its change up to the next."""
    start = values[np.uintp(axis), ping, beam, knot]
    return start, values[np.uintp(axis), ping, beam, knot + np.uintp(1)] - start


@kernel
def _spread(
    places: Array,
    across: Array,
    forward: Array,
    knots: Array,
    firsts: Array,
    shares: Array,
    numbers: Array,
    volume_m3: Array,
    sv: Array,
    level: Array,
    threshold: Array,
    looks: Array,
    layer_sv: Array,
    points: Array,
    out: Array,
) -> None:
    """Add the cells `[ping, beam, range]` to `out[i, j, k, sum]`, evenly over each one's extent.

    `places` and `across[axis, ping, beam, knot]` are in voxels. `knots[range]` says where between
    them each range lies, and `firsts[knot]` is the first range from a knot on. A cell is cut into
    points across the beam, each with `shares[beam, range]` of it. `points` is scratch.
    """
    ranges = sv.shape[2]
    for index in range(8):
        points[index] = (
            index != LAST
        )  # a ping's number takes the place of the last, and is not added
    kept = lanes.load(points, 0)
    for ping in range(sv.shape[0]):
        steps = int(1.5 * math.hypot(forward[ping, 0], forward[ping, 1])) + 1
        per_step = f32(1 / steps)
        number = numbers[ping]
        for beam in range(sv.shape[1]):
            for n in range(ranges):
                share = f32(shares[beam, n]) * per_step
                own_sv = known_or(sv[ping, beam, n], 0)
                own_looks = share * looks[ping, beam, n]
                own_m3 = share * volume_m3[beam, n] if own_looks > 0 else f32(0)
                limit = max(threshold[ping, beam, n], own_sv * f32(1 / _MOST_RATIO))
                points[8 * n + RATIO] = own_looks * (own_sv / limit)
                points[8 * n + LOOKS] = own_looks
                points[8 * n + EXCESS] = own_m3 * (own_sv - known_or(level[ping, beam, n], 0))
                points[8 * n + LAYER] = own_m3 * layer_sv[ping, beam, n]
                points[8 * n + SV] = own_m3 * own_sv
                points[8 * n + VOLUME] = own_m3
                points[8 * n + FIRST] = 0
                points[8 * n + LAST] = number
            for part in range(steps * (firsts.size - 1)):
                step = part // (firsts.size - 1)
                knot = np.uintp(part - step * (firsts.size - 1))
                ahead = (step + 0.5) / steps - 0.5
                x, more_x = _line(places, 0, ping, beam, knot)
                y, more_y = _line(places, 1, ping, beam, knot)
                z, more_z = _line(places, 2, ping, beam, knot)
                wide_x, wider_x = _line(across, 0, ping, beam, knot)
                wide_y, wider_y = _line(across, 1, ping, beam, knot)
                wide_z, wider_z = _line(across, 2, ping, beam, knot)
                x += ahead * forward[ping, 0]
                y += ahead * forward[ping, 1]
                for cell in range(np.uintp(firsts[knot]), np.uintp(firsts[knot + np.uintp(1)])):
                    if points[np.uintp(8) * cell + np.uintp(VOLUME)] <= 0:
                        continue
                    point = lanes.load(points, 8 * np.intp(cell))
                    later = knots[cell] - knot
                    width = shares[beam, cell]
                    side = width / 2 - 0.5
                    while side < 0.5:
                        # As unsigned, what is negative lies beyond the end too.
                        i = np.uintp(int(x + later * more_x + side * (wide_x + later * wider_x)))
                        j = np.uintp(int(y + later * more_y + side * (wide_y + later * wider_y)))
                        k = np.uintp(int(z + later * more_z + side * (wide_z + later * wider_z)))
                        side += width
                        if (
                            i < np.uintp(out.shape[0])
                            and j < np.uintp(out.shape[1])
                            and k < np.uintp(out.shape[2])
                        ):
                            voxel = out[i, j, k]
                            if voxel[VOLUME] == 0:
                                voxel[FIRST] = number
                            lanes.store(voxel, 0, lanes.load(voxel, 0) * kept + point)


@dataclass(frozen=True)
class CellExtents:
    """Where a stretch's cells lie on the map. The first axis of a vector is east, north, down."""

    places_m: Array
    """`[axis, ping, beam, knot]`: the middle of each beam, at a few ranges."""
    across_m: Array
    """Likewise, from one side of the beam to the other."""
    forward_m: Array
    """`[axis, ping]`: along the track."""
    knots: Array
    """`[range]`: where it lies between those few ranges."""
    volume_m3: Array
    """`[beam, range]`, and 0 for a cell that no ping heard."""


@dataclass(frozen=True)
class VoxelBox:
    """The voxels of one stretch that lie in one tile or its halo."""

    low: Array
    """The indices of the box's first voxel."""
    seen: Array
    """`[i, j, k]`, in the smallest box that holds all that are seen."""
    sums: Array
    """`[voxel, sum]`, of those that are seen."""

    def levels_in(self, tile: Tile) -> Array:
        """Give the depth indices at which the tile itself has a voxel."""
        own = within(tile, self.low)
        return np.asarray(np.flatnonzero(self.seen[own].any(axis=(0, 1))) + self.low[2])


def within(tile: Tile, low: Array, margin: int = 0) -> tuple[slice, ...]:
    """Give the tile's part of a box whose first voxel has the indices `low`."""
    firsts = np.array(tile) * TILE - low[:2] - margin
    return tuple(slice(max(first, 0), max(first + TILE + 2 * margin, 0)) for first in firsts)


def _by_tile(block: Array, low: Array) -> Iterator[tuple[Tile, VoxelBox]]:
    """Cut up `block[i, j, k, sum]`, whose first voxel has the indices `low`."""
    seen = block[..., VOLUME] != 0
    whole_voxels = block.view(f"V{block.strides[2]}")[..., 0]  # NumPy picks these far sooner
    firsts = (low[:2] - HALO) // TILE
    lasts = (low[:2] + block.shape[:2] + HALO - 1) // TILE
    for east, north in product(*map(range, firsts, lasts + 1)):
        part = within((east, north), low, HALO)
        if not (own := seen[part]).any():
            continue
        held = [np.flatnonzero(own.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
        box = tuple(slice(along[0], along[-1] + 1) for along in held)
        start = np.array([part[0].start, part[1].start, 0]) + [along[0] for along in held]
        sums = whole_voxels[part][own].view(f32).reshape(-1, block.shape[3])
        yield (east, north), VoxelBox(low + start, own[box].copy(), sums)


@kernel
def _add_box(seen: Array, sums: Array, start: Array, total: Array) -> None:
    """Add a box to `total[sum, i, j, k]`, from the indices `start` on."""
    voxel = 0
    for i in range(seen.shape[0]):
        for j in range(seen.shape[1]):
            for k in range(seen.shape[2]):
                if seen[i, j, k] and voxel < len(sums):
                    own = total[:, start[0] + i, start[1] + j, start[2] + k]
                    first = sums[voxel, FIRST]
                    own[FIRST] = min(own[FIRST], first) if own[VOLUME] > 0 else first
                    own[LAST] = max(own[LAST], sums[voxel, LAST])
                    for index in range(FIRST):
                        own[index] += sums[voxel, index]
                    voxel += 1


def merged(boxes: Sequence[VoxelBox]) -> tuple[Array, Array]:
    """Give `[sum, i, j, k]`, with an empty voxel on each side, and the indices of its first."""
    low = np.min([box.low for box in boxes], axis=0) - (1, 1, 0)
    high = np.max([box.low + box.seen.shape for box in boxes], axis=0) + np.array([1, 1, 0])
    total = zeros((8, *(high - low)), f32)
    for box in boxes:
        _add_box(box.seen, box.sums, box.low - low, total)
    return total, low


@dataclass(frozen=True)
class VoxelBlock:
    """It holds `sums[i, j, k, sum]`, whose first voxel has the indices `low`."""

    grid: VoxelGrid
    low: Array
    sums: Array

    @classmethod
    def between(cls, grid: VoxelGrid, least: Array, most: Array) -> "VoxelBlock":
        """Make an empty one between two corners, which are given in voxels."""
        low = np.floor(least).astype(int)
        return cls(grid, low, zeros((*(np.ceil(most).astype(int) - low), 8), f32))

    def add(self, extents: CellExtents, sv: Array, found: LineBackground, numbers: Array) -> None:
        places, across, forward = _in_voxels(self.grid, extents)
        places -= self.low.reshape(3, 1, 1, 1)
        widths = np.sqrt((across**2).sum(axis=0)).mean(axis=0)
        wide = np.array([np.interp(extents.knots, np.arange(len(row)), row) for row in widths])
        _spread(
            places,
            across,
            forward,
            extents.knots,
            np.searchsorted(extents.knots, np.arange(places.shape[3])),
            1 / np.minimum(np.floor(1.5 * wide) + 1, 32),
            numbers.astype(f32),
            extents.volume_m3.astype(f32),
            sv,
            found.level,
            found.threshold_level,
            found.looks,
            found.layer_sv,
            empty((8 * sv.shape[2],), f32),
            self.sums,
        )

    def by_tile(self) -> Iterator[tuple[Tile, VoxelBox]]:
        """Give a box for each tile that it touches, or whose halo it does."""
        return _by_tile(self.sums, self.low)


def _in_voxels(grid: VoxelGrid, extents: CellExtents) -> tuple[Array, Array, Array]:
    steps_m = np.reshape(grid.steps_m, (3, 1, 1, 1))
    return (
        np.ascontiguousarray(extents.places_m / steps_m),
        np.ascontiguousarray(extents.across_m / steps_m),
        np.ascontiguousarray(extents.forward_m.T / grid.steps_m),
    )


def into_voxels(
    grid: VoxelGrid, extents: CellExtents, sv: Array, found: LineBackground, numbers: Array
) -> Iterator[tuple[Tile, VoxelBox]]:
    """Give a box for each tile that the cells touch, or whose halo they do."""
    used = extents.volume_m3.any(axis=1)
    if not used.any():
        return
    places, across, forward = _in_voxels(grid, extents)
    reach = np.abs(across).max(axis=(1, 2, 3)) + np.abs(forward).max(axis=0) + 1
    block = VoxelBlock.between(
        grid,
        places.min(axis=1)[:, used].min(axis=(1, 2)) - reach,
        places.max(axis=1)[:, used].max(axis=(1, 2)) + reach,
    )
    block.add(extents, sv, found, numbers)
    yield from block.by_tile()
