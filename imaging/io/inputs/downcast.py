"""Pick the readings that describe the water out of all that an instrument logged."""

from collections.abc import Mapping

import numpy as np
from scipy.ndimage import median_filter

from imaging.backend.base import Array

_SPIKES = {"temperature": 1.0, "salinity": 0.5, "speed": 3.0}  # in a window of _SPIKE_SPAN_M
_SPIKE_SPAN_M = 4.0
_LEAST_RETURN_M = 1.5
_BAND_M = 0.5


def in_the_air(depth_m: Array, values: Mapping[str, Array]) -> Array:
    """Above the surface, or near it with a sensor that is dry. Pressure may be a little off."""
    dry = np.zeros(depth_m.shape, bool)
    if "salinity" in values:
        is_sea = (
            np.median(
                values["salinity"][depth_m >= np.median(depth_m[depth_m >= depth_m.max() / 2])]
            )
            > 5
        )
        dry = values["salinity"] < (1 if is_sea else 0.005)
        dry &= not dry.all()
    elif "speed" in values:
        dry = values["speed"] < 1000
    return np.asarray((depth_m < 0) | (dry & (depth_m < 3)))


def is_logged_in_order(depth_m: Array) -> bool:
    """A table that someone has sorted by another column has no down and up."""
    steps = np.diff(depth_m)
    turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
    return bool(turns < 4 or np.median(np.abs(steps)) < 0.1 * np.ptp(depth_m))


def depth_spikes(depth_m: Array) -> Array:
    if depth_m.size < 5:
        return np.zeros(depth_m.shape, bool)
    smooth = median_filter(depth_m, 5, mode="nearest")
    pace_m = median_filter(np.abs(np.diff(depth_m, prepend=depth_m[0])), 9, mode="reflect")
    return np.asarray(np.abs(depth_m - smooth) > np.maximum(10 * pace_m, 2))


def before_the_descent(depth_m: Array) -> Array:
    """The soak: all before the last return toward the surface, and the wait at the top."""
    deepest_yet = np.maximum.accumulate(depth_m)
    returned = np.flatnonzero(deepest_yet - depth_m > np.maximum(deepest_yet / 2, _LEAST_RETURN_M))
    start = 0
    if returned.size:
        lowest_before = np.flatnonzero((depth_m == deepest_yet)[: returned[-1]])[-1]
        start = int(lowest_before + np.argmin(depth_m[lowest_before:]))
    rest = depth_m[start:]
    bands, counts = np.unique(rest // _BAND_M, return_counts=True)
    crowded = (counts >= max(5, 5 * np.median(counts))) & (bands * _BAND_M < min(5, rest.max() / 5))
    if crowded.any():
        start += int(np.flatnonzero(rest // _BAND_M <= bands[np.argmax(counts * crowded)])[-1])
    return np.arange(depth_m.size) < start


def value_spikes(depth_m: Array, values: Mapping[str, Array]) -> Array:
    """Readings far from their neighbours' median. A step, however sharp, is none."""
    found = np.zeros(depth_m.shape, bool)
    if depth_m.size < 5:
        return found
    half = int(np.clip(0.5 * depth_m.size / max(np.ptp(depth_m), 1e-3), 2, 25))
    padded = np.pad(depth_m, half, mode="edge")
    scale = np.maximum(np.sqrt((padded[2 * half :] - padded[: -2 * half]) / _SPIKE_SPAN_M), 0.3)
    for name, column in values.items():
        smooth = median_filter(column, 2 * half + 1, mode="nearest")
        found |= np.abs(column - smooth) > _SPIKES[name] * scale
    return found
