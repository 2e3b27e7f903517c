"""The spherical wavefront over a planar array, in parts that each depend on x or on y alone.

From the range r = 1 / q in the direction (u, v), the way to the element at (x, y) exceeds r by

    p = sqrt(r² - 2r (xu + yv) + x² + y²) - r,   which is nearly   p(x, u) + p(y, v) - q xy uv.

The last term's exponential is a short Taylor series, whose terms separate too. Most of the
curvature is a phase for each element and sample. The rest changes so slowly that one q serves a
zone of ranges.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from imaging.acoustics.instrument import Instrument
from imaging.acoustics.planar.view import view_sines
from imaging.backend.base import Array, Backend, built_once

POINT_ERROR = 0.005
"""Zones and the series err by about so much at the view's corners, in RMS radians."""
SPECKLE_ERROR = 0.04
"""Speckle has no phase to keep, and so slight a defocus widens no beam."""
_NEAR_FIELD_ERROR = 0.01
_MOST_TERMS = 5
_RMS_BAND = 0.6  # of an echo's frequencies, in 1 / the short pulse's length


def excess_m(offset_m: Array, square_m2: Array, per_m: Array | float) -> Array:
    """Give p, for an element with this `xu + yv` and this `x² + y²`, without loss of digits."""
    more_m = per_m * square_m2 - 2 * offset_m
    found: Array = more_m / ((abs(1 + per_m * more_m)) ** 0.5 + 1)
    return found


def sampled_excess_m(path_excess_m: Array, square_m2: Array, per_m: Array | float) -> Array:
    """Give the part of p that `curvature_phases` takes out."""
    return np.asarray(per_m * square_m2 / np.maximum(2 + per_m * path_excess_m, 1))


@built_once(kept=2)
def curvature_phases(instrument: Instrument, backend: Backend) -> Array:
    """Give the `[element, padded sample]` that turn a wave from straight below into a plane one."""
    path_m = np.array(instrument.padded_samples) / instrument.samples_per_path_m
    square_m2 = instrument.element_m**2 + instrument.element_y_m**2
    per_m = instrument.wavenumber_rad_m / np.maximum(path_m, instrument.radius_m)
    rad = np.outer(square_m2, per_m).astype(np.float32)
    return backend.upload(np.stack([np.cos(rad), np.sin(rad)], -1), np.float32).view(np.complex64)[
        ..., 0
    ]


@dataclass(frozen=True)
class Zones:
    step_per_m: float
    """Each zone's q is a multiple of it."""
    nearest_m: float
    """Within this range the separation errs by over 1%, and the nearest zone serves for all."""
    cross_rad_m: float
    """Times q, it is the RMS phase of the last term."""
    error: float

    def terms(self, per_m: float) -> int:
        # A power's RMS exceeds that power of the RMS by about as much as the factorial takes off.
        rad = self.cross_rad_m * per_m
        return next((n for n in range(1, _MOST_TERMS) if rad**n <= self.error), _MOST_TERMS)


@functools.lru_cache(maxsize=16)
def zones_of(instrument: Instrument, error: float = POINT_ERROR) -> Zones:
    x_m = instrument.element_m
    y_m = instrument.element_y_m
    weights = np.abs(instrument.aperture.weights)
    wavenumber = instrument.wavenumber_rad_m
    across, along = view_sines(instrument.sonar)

    def rms(values: Array) -> Array:
        return np.asarray(np.sqrt(values**2 @ weights / weights.sum()))

    square_m2 = x_m**2 + y_m**2
    corners_m = np.array([x_m * across + y_m * along, x_m * across - y_m * along])
    envelope_rad_m = 2 * math.pi * _RMS_BAND / instrument.short_path_m
    rad_m = (wavenumber * rms(corners_m**2).max() + envelope_rad_m * rms(square_m2)) / 2

    per_m = 1 / (instrument.radius_m * np.geomspace(2, 2000, 128))[:, None]

    def unsampled_m(offset_m: Array, own_m2: Array) -> Array:
        whole_m = excess_m(offset_m, own_m2, per_m)
        return np.asarray(whole_m - sampled_excess_m(whole_m, own_m2, per_m))

    left_m = np.zeros(per_m.size)
    for u, v in (across, along), (across, -along), (across, 0), (0, along):
        apart_m = unsampled_m(x_m * u, x_m**2) + unsampled_m(y_m * v, y_m**2)
        apart_m -= per_m * x_m * y_m * u * v
        left_m = np.maximum(left_m, rms(unsampled_m(x_m * u + y_m * v, square_m2) - apart_m))
    wrong = np.flatnonzero(wavenumber * left_m > _NEAR_FIELD_ERROR)
    nearest_m = 1 / per_m[wrong[-1] if wrong.size else 0, 0]
    cross_rad_m = wavenumber * across * along * rms(x_m * y_m)
    return Zones(float(2 * error / rad_m), float(nearest_m), float(cross_rad_m), error)
