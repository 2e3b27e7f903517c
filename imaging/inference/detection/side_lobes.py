"""The background beyond the nearest bottom range, where side lobes hear the seabed."""

from dataclasses import dataclass

import numpy as np

from imaging.backend.base import Array
from imaging.backend.buffers import empty
from imaging.inference.detection.background import groups_of, running_median, smoothed
from imaging.inference.detection.cells import Cells
from imaging.inference.detection.cfar import mean_over_median
from imaging.inference.detection.medians import median_across
from imaging.inference.detection.ping_means import ENOUGH_PINGS, quiet_means

_LASTING_AMONG_LOBES_DB = 9.0  # chosen by hand


@dataclass(frozen=True)
class SideLobeLevels:
    """A cell's level is that of its ring, times `pattern[beam, places[ping, range]]`.

    The pattern keeps its shape as the depth changes, so it is learned against range over depth.
    """

    ring: Array
    """`[ping, beam, range]`, for the last ranges only."""
    pattern: Array
    places: Array


def _stretched_places(cells: Cells, factor: Array) -> Array:
    range_m = cells.fan.range_m
    places = np.rint((np.outer(factor, range_m) - range_m[0]) / cells.step_m)
    return np.asarray(places.astype(int).clip(0, range_m.size - 1))


def _pattern(cells: Cells, ratio: Array, places: Array) -> Array:
    """Give `[beam, range]` from `ratio[ping, beam, places[ping, range]]`.

    `ratio` holds the last ranges only.
    """
    pings, beams, ranges = cells.sv.shape
    reached = (places >= cells.first_beyond[:, None]).any(axis=0)
    first = max(int(reached.argmax()) - 1, 0)
    stretched = empty((pings, beams, ranges - first), np.float32)
    own_places = places[:, first:] - (ranges - ratio.shape[2])
    for source, own, target in zip(ratio, own_places, stretched, strict=True):
        source.take(own, 1, target, "clip")
    pattern = np.full((beams, ranges), np.nan, np.float32)
    pattern[:, first:] = quiet_means(stretched, cells.looks)[0]
    if pings < ENOUGH_PINGS:  # a plume may be in every ping, so only what is long in range counts
        lasting = 10 ** (_LASTING_AMONG_LOBES_DB / 10) * running_median(pattern, 11, 0) / 2
        pattern = np.maximum(np.minimum(smoothed(pattern, (1, 3)), lasting), 1)
    return np.asarray(np.nan_to_num(pattern, nan=1), np.float32)


def side_lobe_levels(cells: Cells, sv: Array, water: Array) -> SideLobeLevels:
    """Learn them from `sv[ping, beam, range]`. No ring is quieter than `water[beam, range]`."""
    fan = cells.fan
    # One range more, which holds nothing, stands for all that lie short of it.
    first = max(int(cells.first_beyond.min()) - 1, 0)
    there = empty((*sv.shape[:2], sv.shape[2] - first), np.float32)
    there[:] = sv[..., first:]
    for own, short in zip(there, cells.first_beyond - first, strict=True):
        own[:, :short] = np.nan
    ring = empty(there.shape, np.float32)
    for beams in groups_of(fan.sector):
        median, count = median_across(there, beams)
        mean = median * np.float32(mean_over_median(max(cells.looks[beams].mean(), 1)))
        ring[:, beams] = np.where(count >= 4, mean, np.nan)[:, None]
    np.maximum(ring, water[:, first:], out=ring)
    there /= ring
    depth_m = np.where(np.isfinite(cells.nearest_bottom_m), cells.nearest_bottom_m, fan.range_m[-1])
    scale = np.maximum(depth_m, cells.step_m) / max(np.median(depth_m), cells.step_m)
    pattern = _pattern(cells, there, _stretched_places(cells, scale))
    return SideLobeLevels(ring, pattern, _stretched_places(cells, 1 / scale))
