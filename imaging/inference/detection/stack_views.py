"""How much of a voxel lies in a planar array's view, and how sure its echoes are near the edge."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imaging.acoustics.planar.view import view_sines
from imaging.backend.base import Array
from imaging.fans.lines import Line
from imaging.fans.planar_blur import BeamCut
from imaging.fans.stacks import FanStack
from imaging.inference.detection.sizing import VoxelGrid

# A lattice of points in a voxel, no two of which share a place along any axis.
_POINTS = (np.outer(np.arange(64), (1, 19, 27)) % 64 + 0.5) / 64
_KNOTS = 5
_STEPS_IN_A_LOBE = 8  # from its axis to its null
_MOST_VOXELS = 4096  # at a time


def _terms(offsets_m: Array) -> Array:
    """Give those of a quadratic, which is enough to follow bent rays."""
    x, y, z = np.moveaxis(offsets_m, -1, 0)
    return np.stack([x, y, z, x * z, y * z, z * z, x * x, y * y, x * y], axis=-1)


def _counted_share(cut: BeamCut, ends: Array) -> tuple[Array, Array]:
    """Give sines between the view's ends, and what a sum over the beams makes of an echo at each.

    An outer beam's Sv is raised for the part of it that hears nothing. That is right for even
    water, but an echo on the very edge then sums too low, and one a beam inside it too high.
    """
    sines = np.linspace(ends[0], ends[1], int(np.ptp(ends) / cut.null * _STEPS_IN_A_LOBE) + 2)
    power = np.interp(np.subtract.outer(sines, sines), cut.sine, np.abs(cut.amplitude) ** 2, 0, 0)
    return sines, (power / power.sum(axis=1, keepdims=True)).sum(axis=0)


def _ends(stack: FanStack) -> Array:
    """Give `[(u, v, range), (least, most)]` of the water that is both flooded and recorded."""
    axes = stack.angle_deg, stack.angle_y_deg, stack.range_m
    ends = np.array([axis[[0, -1]] + np.array([-0.5, 0.5]) * (axis[1] - axis[0]) for axis in axes])
    flooded = np.array(view_sines(stack.response.instrument.sonar))[:, None]
    ends[:2] = np.sin(np.radians(ends[:2])).clip(-flooded, flooded)
    return ends


@dataclass(frozen=True, eq=False)
class _LineView:
    first_row: int
    ends: Array
    counted: list[tuple[Array, Array]]
    places_m: Array
    """`[ping, (east, north, depth)]` of the array."""
    fits: Array
    """`[ping, term, axis]`: from an offset on the map to the range times each direction cosine."""

    @classmethod
    def of(cls, stack: FanStack, first_row: int, level_depth_m: float) -> "_LineView":
        ends = _ends(stack)
        u, v = (np.linspace(low, high, _KNOTS) for low, high in ends[:2])
        range_m = np.linspace(0, ends[2, 1], 2 * _KNOTS)
        w = np.sqrt(np.maximum(1 - np.add.outer(v**2, u**2), 0))
        ways = np.stack(np.broadcast_arrays(u, v[:, None], w), axis=-1)
        own_m = (ways[:, :, None] * range_m[:, None]).reshape(-1, 3)
        angle_y_deg, angle_deg = np.degrees(np.arcsin([v, u]))
        fits = []
        for ping, place_m in enumerate(stack.navigation.place_m):
            knots_m = stack.places_m(ping, angle_y_deg, angle_deg, range_m)
            fits.append(np.linalg.lstsq(_terms(knots_m.reshape(3, -1).T - place_m), own_m)[0])
        counted = list(map(_counted_share, (stack.blur.across, stack.blur.ahead), ends))
        places_m = stack.navigation.place_m + np.array([0, 0, level_depth_m])
        return cls(first_row, ends, counted, places_m, np.array(fits))

    def seen(self, points_m: Array, first: Array, last: Array) -> tuple[Array, Array, Array]:
        """Say which `[voxel, point]` it swept. Give their pings, and the sum of the miscounts."""
        behind, ahead = np.zeros((2, *points_m.shape[:2]), bool)
        pings, miscounts = np.zeros((2, *points_m.shape[:2]))
        # The pings on either side show whether the water between two views was passed over.
        first, last = first - self.first_row - 1, last - self.first_row + 1
        (left, right), (aft, fore), (near_m, far_m) = self.ends
        for ping in range(max(first.min(), 0), min(last.max() + 1, len(self.fits))):
            own = np.flatnonzero((first <= ping) & (ping <= last))
            own_m = _terms(points_m[own] - self.places_m[ping]) @ self.fits[ping]
            v = own_m[..., 1] / np.maximum(np.linalg.norm(own_m, axis=-1), 1e-9)
            # A point ahead or astern is judged where it would enter the view.
            range_m = np.hypot(own_m[..., 0], own_m[..., 2]) / np.sqrt(1 - v.clip(aft, fore) ** 2)
            u = own_m[..., 0] / np.maximum(range_m, 1e-9)
            abeam = (left <= u) & (u <= right) & (near_m <= range_m) & (range_m <= far_m)
            behind[own] |= abeam & (v <= fore)
            ahead[own] |= abeam & (aft <= v)
            inside = abeam & (aft <= v) & (v <= fore)
            pings[own] += inside
            counted = np.interp(u, *self.counted[0]) * np.interp(v, *self.counted[1])
            miscounts[own] += inside * (counted - 1)
        return behind & ahead, pings, miscounts


@dataclass(frozen=True, eq=False)
class StackViews:
    """The views of the planar arrays on one map."""

    lines: list[_LineView]
    others_before: Array
    """`[row]`: how many pings of line arrays come before each, and before the end."""

    @classmethod
    def of(cls, lines: Sequence[Line], level_depth_m: float) -> "StackViews | None":
        counts = [len(line.navigation) for line in lines]
        views = [
            _LineView.of(line.stack.along(line.navigation), sum(counts[:number]), level_depth_m)
            for number, line in enumerate(lines)
            if line.stack is not None
        ]
        others = np.repeat([line.stack is None for line in lines], counts)
        return cls(views, np.r_[0, np.cumsum(others)]) if views else None

    def shares(self, grid: VoxelGrid, indices: Array, first: Array, last: Array) -> Array:
        """Give `[(its share in the view, the relative error of its sum), voxel]`.

        `first` and `last` are the rows that heard it. One that a line array heard counts whole.
        """
        found = np.array([np.ones(first.size), np.zeros(first.size)])
        planar = np.flatnonzero(self.others_before[last + 1] == self.others_before[first])
        for start in range(0, planar.size, _MOST_VOXELS):
            own = planar[start : start + _MOST_VOXELS]
            points_m = (indices[own, None] + _POINTS) * grid.steps_m
            swept, pings, miscounts = np.sum(
                [line.seen(points_m, first[own], last[own]) for line in self.lines], axis=0
            )
            count = np.maximum(np.count_nonzero(swept, axis=1), 1)
            errors = np.abs(miscounts) / np.maximum(pings, 1)
            found[:, own] = count / len(_POINTS), errors.sum(axis=1) / count
        return found
