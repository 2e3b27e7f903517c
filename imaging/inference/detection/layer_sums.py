"""The layers that one pass heard, from the sums of its voxels by depth."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from imaging.backend.base import Array
from imaging.inference.detection.areas import Area
from imaging.inference.detection.describing import detection_of
from imaging.inference.detection.findings import PassChart
from imaging.inference.detection.layer_blocks import BLOCK, LayerBlocks
from imaging.inference.detection.patchiness import mean_half_width
from imaging.inference.detection.plumes import (
    MODEL_ERROR,
    Body,
    FoundPlume,
    PlumeShape,
    some_of,
)
from imaging.inference.detection.search import Voxels
from imaging.inference.detection.sizing import VoxelGrid
from imaging.inference.detection.voxels import TILE
from imaging.inference.results import Quantity

# `benchmarks.layers` tries this, with the error of the sum over voxels.
_BACKGROUND_ERROR = 0.1  # of the clear water's level, which is carried through the layer
_MOST_ERROR = 1.0  # in the logarithm, at 95%, for it to count as resolved
_SHEET_FLATNESS = 4.0  # its width over its thickness
_RUNNING_OUT_COLUMNS = 3


def _joined_layers(parts: Sequence[tuple[float, float, int, int]]) -> list[list[float]]:
    """Those at the same depths are one. Each is its top, bottom, first row and last row."""
    groups: list[list[tuple[float, float, int, int]]] = []
    for part in sorted(parts):
        if groups and part[0] < max(item[1] for item in groups[-1]):
            groups[-1].append(part)
        else:
            groups.append([part])
    return [
        [min(tops), max(bottoms), min(firsts), max(lasts)]
        for tops, bottoms, firsts, lasts in (zip(*group, strict=True) for group in groups)
    ]


def between(blocks: LayerBlocks, grid: VoxelGrid, top_m: float, bottom_m: float) -> LayerBlocks:
    depth_m = (blocks.indices[:, 2] + 0.5) * grid.height_m
    own = (depth_m > top_m - 2 * grid.height_m) & (depth_m < bottom_m + 2 * grid.height_m)
    return replace(blocks, indices=blocks.indices[own], sums=blocks.sums[:, own])


def _cross_section(blocks: LayerBlocks, sv: Array, calibrated: bool) -> Quantity:
    """`sv` is the layer's mean at the level of each block.

    The interval is for a layer of this mean over so much water, so it takes in the patchiness.
    """
    each_m2, volume_m3, clear_m2 = blocks.sums.astype(float)
    total_m2 = float(each_m2.sum())
    # At the swath's edge a block holds only some of the levels.
    expected_m2 = np.maximum(sv, 0) * volume_m3
    error = math.hypot(
        mean_half_width(blocks.indices[:, :2], each_m2, expected_m2),
        1.96 * _BACKGROUND_ERROR * clear_m2.sum() / total_m2,
        1.96 * MODEL_ERROR,
    )
    low, high = total_m2 * np.exp(np.array([-1, 1]) * min(error, 5))
    return Quantity(total_m2, float(low), float(high), calibrated and error < _MOST_ERROR)


def layers_of(
    area: Area, own_pass: PassChart, numbers: tuple[int, int], calibrated: bool
) -> Iterator[FoundPlume]:
    """`numbers` are those of the map and the pass."""
    if not (own_pass.layers and own_pass.layer_m2):
        return
    grid = area.search.grid
    every = LayerBlocks.joined([own_pass.layer_m2[tile] for tile in sorted(own_pass.layer_m2)])
    for top_m, bottom_m, first, last in _joined_layers(own_pass.layers):
        blocks = between(every, grid, top_m, bottom_m)
        each_m2 = blocks.sums[0].astype(float)
        if (total_m2 := each_m2.sum()) <= 0:
            continue
        levels, level = np.unique(blocks.indices[:, 2], return_inverse=True)
        depth_m = (levels + 0.5) * grid.height_m
        level_m2, level_m3 = (np.bincount(level, part) for part in blocks.sums[:2])
        sv = level_m2 / np.maximum(level_m3, 1e-30)
        east, north = each_m2 @ (blocks.indices[:, :2] + 0.5) * BLOCK * grid.side_m
        inside = (depth_m > top_m) & (depth_m < bottom_m)
        mean_sv = float(
            np.average(sv, weights=np.maximum(level_m2, 0) * (inside | ~inside.any()) + 1e-300)
        )
        centre_m = np.array([east / total_m2, north / total_m2, (top_m + bottom_m) / 2])
        spread_m = math.sqrt(level_m3.max() / grid.height_m / 12)
        shape = PlumeShape(
            centre_m,
            top_m,
            bottom_m,
            spread_m,
            0,
            _cross_section(blocks, sv[level], calibrated),
            max(mean_sv, 1e-40),
            total_m2 / max(mean_sv, 1e-40),
        )
        places_m = np.column_stack([np.tile(centre_m[:2], (levels.size, 1)), depth_m])
        row = int(first + last) // 2
        above_m = np.tile(np.r_[centre_m[:2], area.places_m[row, 2]], (2, levels.size, 1))
        body = Body(
            places_m, sv, level_m3, above_m, grid, numbers[0], row, sv < -np.inf, (), numbers[1]
        )
        yield detection_of(area, shape, (int(first), int(last)), body, "layer", True)


def take_from_the_layers(own_pass: PassChart, grid: VoxelGrid, group: Voxels) -> None:
    """A plume's echo is its own, and so is taken out of the sums of the layers that it crosses."""
    inside = some_of(group, group.in_a_layer_sv != 0)
    for tile in map(tuple, np.unique(inside.indices[:, :2] // TILE, axis=0).tolist()):
        own = some_of(inside, (inside.indices[:, :2] // TILE == tile).all(axis=1))
        taken = LayerBlocks.of(own.indices, -own.in_a_layer_sv, 0 * own.volume_m3, own.volume_m3)
        taken.sums[1] = 0  # the layer still fills that water
        own_pass.layer_m2[tile] = LayerBlocks.joined([own_pass.layer_m2[tile], taken])


def layer_columns(own_pass: PassChart, layer: FoundPlume) -> Array:
    """Give `[column, (i, j)]` of those in which that pass heard this layer."""
    found = []
    for blocks in own_pass.layer_m2.values():
        held = between(blocks, layer.body.grid, layer.top_m, layer.bottom_m).indices
        own = np.isin((blocks.columns // BLOCK) @ (1, 1j), held[:, :2] @ (1, 1j))
        found.append(blocks.columns[own])
    return np.concatenate(found)


def is_cut_off(plume: FoundPlume) -> bool:
    """A wide sheet may run out of the searched water with only a little of its echo at the edge."""
    voxels = plume.body.voxels
    if voxels is None or plume.width_m < _SHEET_FLATNESS * (plume.bottom_m - plume.top_m):
        return plume.cut_off
    at_the_edge = np.unique(voxels.indices[voxels.core & voxels.at_an_edge, :2], axis=0)
    return plume.cut_off or len(at_the_edge) >= _RUNNING_OUT_COLUMNS
