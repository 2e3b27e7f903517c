"""Make arrays fit to be drawn. The viewer uses these too, so they need no matplotlib."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from imaging.backend.base import Array
from imaging.beamforming.beamformer import SILENCE_DB
from imaging.inference.detection.findings import Chart
from imaging.inference.detection.voxels import TILE, Tile

_MOST_PIXELS = 1400
_SEABED_STEPS = 120
Extent = tuple[float, float, float, float]


def decibels(values: Array) -> Array:
    return np.asarray(10 * np.log10(np.maximum(values, 1e-37)))


def level_limits(level_db: Array) -> tuple[float, float]:
    """Colour limits that show the bulk of an image, or its few echoes if it is mostly silent."""
    heard = level_db[level_db > SILENCE_DB]
    if not heard.size:
        return -100.0, -40.0
    low, typical, high = np.percentile(heard, [8, 50, 99.8])
    if heard.size < 0.3 * np.isfinite(level_db).sum():
        return float(heard.max() - 60), float(heard.max())
    high = max(min(high, typical + 50), low + 20)
    return float(max(low, high - 50)), float(high)


def fewer_ranges(level_db: Array, range_m: Array, most: int) -> tuple[Array, Array]:
    """Means of neighbours, so that no thin echo falls between a picture's pixels."""
    if (together := -(-range_m.size // most)) < 2:
        return level_db, range_m
    starts = np.arange(0, range_m.size, together)
    known = np.isfinite(level_db)
    total = np.add.reduceat(np.where(known, 10 ** (level_db.astype(float) / 10), 0), starts, 1)
    count = np.add.reduceat(known, starts, 1, int)
    middles_m = np.add.reduceat(range_m, starts) / np.diff(np.r_[starts, range_m.size])
    return 10 * np.log10(total / np.where(count, count, np.nan) + 1e-45), middles_m


def tile_raster(chart: Chart, tiles: Mapping[Tile, Array]) -> tuple[Array, Extent]:
    """`[north, east]` and its extent. Where it is thinned, the highest value shows."""
    first = np.min(list(tiles), axis=0)
    counts = np.ptp(list(tiles), axis=0) + 1
    step = min(2 ** math.ceil(math.log2(max(counts.max() * TILE / _MOST_PIXELS, 1))), TILE)
    size = TILE // step
    image = np.full(counts * size, np.nan, np.float32)
    for tile, values in tiles.items():
        i, j = (np.array(tile) - first) * size
        image[i : i + size, j : j + size] = np.fmax.reduce(
            values.reshape(size, step, size, step), axis=(1, 3)
        )
    (west, south), (east, north) = (
        np.array([first, first + counts]) * TILE * chart.area.search.grid.side_m
    )
    return image.T, (west, east, south, north)


def gridded_depths(soundings_m: Array) -> dict[str, Array]:
    """Give the mean `seabed_m[north, east]` of `[sounding, 3]`, with its two axes; or nothing."""
    east_m, north_m, depth_m = soundings_m[np.isfinite(soundings_m).all(axis=1)].T
    if not depth_m.size:
        return {}
    # Few soundings get a coarse grid, or it would be mostly holes.
    steps = min(_SEABED_STEPS, math.ceil(math.sqrt(depth_m.size) / 2))
    step_m = max(np.ptp(east_m), np.ptp(north_m), 1) / steps
    edges_m = [np.arange(own.min(), own.max() + 1.01 * step_m, step_m) for own in (north_m, east_m)]
    total_m, count = (
        np.histogram2d(north_m, east_m, edges_m, weights=w)[0] for w in (depth_m, None)
    )
    # A wreck's shadow and the outer beams leave small holes, and a short line only a thread.
    beside = ndimage.binary_dilation(count > 0, np.ones((3, 3))) & (count == 0)
    for own in (total_m, count):
        own[beside] = ndimage.convolve(own, np.ones((3, 3)), mode="constant")[beside]
    return {
        "seabed_m": (total_m / np.where(count, count, np.nan)).astype(np.float32),
        "seabed_north_m": edges_m[0][1:] - step_m / 2,
        "seabed_east_m": edges_m[1][1:] - step_m / 2,
    }
