"""A box of the water, and the samples of a fan that lie in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from imaging.backend.base import Array
from imaging.errors import InputError

Bounds = tuple[float, float]


def describe_box(x_m: Bounds, z_m: Bounds, y_m: Bounds | None = None) -> str:
    axes = {"x": x_m, "y": y_m, "z": z_m}
    return ", ".join(f"{name} {own[0]:g} to {own[1]:g} m" for name, own in axes.items() if own)


@dataclass(frozen=True)
class Window:
    """A part of the fan: the samples `inside` the box `[beams, samples]` of the polar grid."""

    x_m: Bounds
    z_m: Bounds
    beams: slice
    samples: slice
    inside: Array

    def __str__(self) -> str:
        return describe_box(self.x_m, self.z_m)


def checked_bounds(axis: str, given: Sequence[float] | None, places_m: Array) -> Bounds:
    """The user's bounds, or else those of all the places."""
    if given is None:
        return math.floor(places_m.min() * 100) / 100, math.ceil(places_m.max() * 100) / 100
    if len(given) != 2 or not all(map(math.isfinite, given)) or given[0] >= given[1]:
        raise InputError(
            f"The window in {axis} is empty: it needs two finite bounds, low then high, not "
            f"{list(given)}."
        )
    return float(given[0]), float(given[1])
