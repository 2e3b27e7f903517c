"""Scatterers that are drawn one by one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import pdtr

from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array, built_once
from imaging.fields.noise import mixed_words, uniform_of
from imaging.scene.geometry import PingGeometry
from imaging.scene.shapes import ENDLESS_M

BATCH_POINTS = 2**18
_MOST_BOXES = 20_000  # within range at once
_MOST_IN_SIDE_LOBES = 20_000


class PointEchoes(NamedTuple):
    """Points as the array sees them, on the host, with their complex scattering lengths."""

    angle_rad: Array
    range_m: Array
    length_m: Array

    @classmethod
    def in_plane(cls, x_m: Array, z_m: Array, length_m: Array) -> "PointEchoes":
        return cls(np.arctan2(x_m, z_m), np.hypot(x_m, z_m), length_m)

    @property
    def x_m(self) -> Array:
        return np.asarray(self.range_m * np.sin(self.angle_rad))

    @property
    def z_m(self) -> Array:
        return np.asarray(self.range_m * np.cos(self.angle_rad))


@dataclass(frozen=True)
class Members:
    """Some points of a Poisson process."""

    offsets_m: Array
    words: Array
    """`uniform_of(words, n)` gives each one's lasting draws, of which the first three are used."""
    share: Array
    """Only this share of each one's neighbours is drawn."""


def box_sides_m(box_m: Array, instrument: Instrument) -> Array:
    """Give the size of the boxes into which `poisson_members` cuts these bounds."""
    whole_m = np.ptp(box_m, axis=0)
    insonified_m = np.minimum(whole_m, 2 * instrument.insonified_range_m[1])
    side_m = (insonified_m.prod() / _MOST_BOXES) ** (1 / 3)
    while np.ceil(insonified_m / side_m).prod() > _MOST_BOXES:
        side_m *= 1.05
    return np.asarray(np.where(whole_m < ENDLESS_M[1], whole_m / np.ceil(whole_m / side_m), side_m))


@built_once(kept=8)
def _poisson_table(mean: float) -> Array:
    reach = 8 * math.sqrt(mean) + 12
    counts = np.arange(max(int(mean - reach), 0), int(mean + reach))
    return np.array([counts, pdtr(counts, mean)])


def poisson_members(
    box_m: Array, density_per_m3: float, key: Array, ping: PingGeometry, place_m: Array
) -> Iterator[Members]:
    """Yield the points in range of an array that lies at `place_m` in the frame of the bounds.

    The bounds are cut into boxes. A box's count and its members are hashes of its index, so a ping
    draws only the boxes that it passes, and finds in them what any other ping would. Beyond the
    main lobe, many points are thinned.
    """
    far_m = ping.instrument.insonified_range_m[1]
    sides_m = box_sides_m(box_m, ping.instrument)
    origin_m = np.where(box_m[0] > ENDLESS_M[0], box_m[0], 0)
    reach_m = far_m + float(ping.leeway_m(far_m))
    low, high = (np.clip(box_m, place_m - reach_m, place_m + reach_m) - origin_m) / sides_m
    if (high <= low).any():
        return
    first = np.floor(low + 1e-6).astype(int)
    stop = np.ceil(high - 1e-6).astype(int)
    boxes = np.indices(tuple(stop - first)).reshape(3, -1).T + first
    corners_m = origin_m + boxes * sides_m - place_m
    in_range, in_lobe = ping.may_touch(corners_m + sides_m / 2, sides_m, far_m)

    words = key.view(np.uint64)
    for axis in boxes.T:
        words = mixed_words(words, axis)
    mean = density_per_m3 * float(sides_m.prod())
    possible, chances = _poisson_table(mean)
    counts = possible.take(np.searchsorted(chances, uniform_of(words, -1)), mode="clip")
    beyond = 1 + mean * (in_range & ~in_lobe).sum()
    share = np.where(in_lobe, 1, min(1, _MOST_IN_SIDE_LOBES / beyond))
    counts = np.floor(counts * share + uniform_of(words, -2)).astype(int) * in_range
    ends = np.cumsum(counts)
    for start in range(0, int(counts.sum()), BATCH_POINTS):
        serial = np.arange(start, min(start + BATCH_POINTS, ends[-1]))
        box = np.searchsorted(ends, serial, "right")
        own = mixed_words(words[box], serial - (ends - counts)[box])
        within = np.column_stack([uniform_of(own, axis) for axis in range(3)])
        yield Members(corners_m[box] + within * sides_m, own, share[box])
