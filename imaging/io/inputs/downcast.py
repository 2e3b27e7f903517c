"""Pick the readings that describe the water out of all that an instrument logged."""

from collections.abc import Mapping

import numpy as np
import scipy  # its parts load when they are first used

from imaging.backend.base import Array

DEEPEST_SEA_M = 11_000
_SPIKES = {"temperature": 1.0, "salinity": 0.5, "speed": 3.0}  # in a window of _SPIKE_SPAN_M
_SPIKE_SPAN_M = 4.0
_LEAST_RETURN_M = 1.5
_LEAST_STATION_M = 15.0
_BAND_M = 0.5


def is_dry(depth_m: Array, values: Mapping[str, Array]) -> Array:
    """Mark where a sensor reads as it does in the air."""
    dry = np.zeros(depth_m.shape, bool)
    if "salinity" in values:
        deep = depth_m >= np.median(depth_m[depth_m >= min(depth_m.max() / 2, depth_m.max())])
        is_sea = np.median(values["salinity"][deep]) > 5
        dry = values["salinity"] < (1 if is_sea else 0.005)
        dry &= not dry.all()
    if "speed" in values:
        dry |= values["speed"] < 1000
    return dry


def in_the_air(depth_m: Array, values: Mapping[str, Array]) -> Array:
    """Above the surface, or near it with a sensor that is dry. Pressure may be a little off."""
    return np.asarray((depth_m < 0) | (is_dry(depth_m, values) & (depth_m < 3)))


def atmosphere_m(depth_m: Array, values: Mapping[str, Array]) -> float:
    """Give the depth that a dry instrument reads, if that is an atmosphere's; else 0."""
    on_deck = depth_m[is_dry(depth_m, values) & (depth_m < 11)]
    return float(np.median(on_deck)) if on_deck.size > 2 and depth_m.min() > 9 else 0.0


def fresh_under_salt(depth_m: Array, salinity_psu: Array) -> Array:
    """Fresh water cannot lie under the sea's, so the cell has failed there."""
    salty_m = depth_m[(salinity_psu > 5) & np.isfinite(depth_m)]
    if salty_m.size < max(3, depth_m.size / 20):
        return np.zeros(depth_m.shape, bool)
    return np.asarray((salinity_psu < 1) & (depth_m > max(np.percentile(salty_m, 10), 3)))


def after_the_wire_broke(depth_m: Array, temperature_c: Array) -> Array:
    """An XBT logs on when its wire leaks or parts, and then reads far warmer to the end."""
    smooth = scipy.ndimage.median_filter(temperature_c, 5, mode="nearest")
    coldest = np.minimum.accumulate(smooth)
    rise = smooth[-1] - coldest[-1]
    last_sound = np.flatnonzero(smooth <= coldest + 0.2)[-1]
    within_3_m = np.interp(depth_m + 3, depth_m, smooth) - smooth
    is_broken = rise > 12 or (rise > 4 and within_3_m[last_sound:].max() > 4)
    return np.asarray(is_broken & (np.arange(depth_m.size) > last_sound))


def summary_rows(depth_m: Array, values: Mapping[str, Array]) -> Array:
    """Blocks of a minimum, a maximum, a mean and a deviation, before the readings or after."""
    found = np.zeros(depth_m.shape, bool)
    columns = np.column_stack([depth_m, *values.values()])
    for firsts in (range(0, depth_m.size - 5, 4), range(depth_m.size - 4, 1, -4)):
        for first in firsts:
            least, most, mean, deviation = columns[first : first + 4]
            fits = (least <= mean) & (mean <= most) & (np.abs(deviation) <= 0.75 * (most - least))
            if not (fits.all() and most[0] - least[0] > _BAND_M):
                break
            found[first : first + 4] = True
    return found


def count_stations(depth_m: Array) -> int:
    """Profiles that follow each other in a table, with a leap from the bottom to the top."""
    depth_m = depth_m[~depth_spikes(depth_m)]
    if np.mean(np.diff(depth_m) < 0) > 0.5:
        depth_m = depth_m[::-1]
    steps = np.diff(depth_m)
    if np.count_nonzero(steps > 0) < 0.65 * np.count_nonzero(steps):
        return 1
    before = steps[:-2]
    leap = -steps[1:-1]
    after = steps[2:]
    least_m = min(np.ptp(depth_m) / 5, _LEAST_STATION_M)
    next_descent_m = (np.maximum.accumulate(depth_m[::-1])[::-1] - depth_m)[2:-1]
    is_leap = leap > np.maximum((depth_m[1:-2] - depth_m.min()) / 2, least_m)
    is_leap &= next_descent_m > least_m
    return 1 + int(np.sum(is_leap & (before >= 0) & (after > 0) & (after < 0.75 * leap)))


def count_descents(depth_m: Array) -> int:
    """Count the descents from the top quarter of the depths into the lowest third."""
    share = (depth_m - depth_m.min()) / max(np.ptp(depth_m), 1e-9)
    is_deep = share[(share < 1 / 4) | (share > 2 / 3)] > 0.5
    return int(np.count_nonzero(is_deep[1:] & ~is_deep[:-1]))


def is_logged_in_order(depth_m: Array) -> bool:
    """A table that someone has sorted by another column has no down and up."""
    steps = np.diff(depth_m)
    turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
    return bool(turns < 4 or np.median(np.abs(steps)) < 0.1 * np.ptp(depth_m))


def depth_spikes(depth_m: Array) -> Array:
    if depth_m.size < 5:
        return np.zeros(depth_m.shape, bool)
    smooth = scipy.ndimage.median_filter(depth_m, 5, mode="nearest")
    pace_m = scipy.ndimage.median_filter(
        np.abs(np.diff(depth_m, prepend=depth_m[0])), 9, mode="reflect"
    )
    return np.asarray(np.abs(depth_m - smooth) > np.maximum(10 * pace_m, 2))


def before_the_descent(depth_m: Array) -> Array:
    """Mark the soak: all before the last return toward the surface, and the wait at the top."""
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
        smooth = scipy.ndimage.median_filter(column, 2 * half + 1, mode="nearest")
        found |= np.abs(column - smooth) > _SPIKES[name] * scale
    return found
