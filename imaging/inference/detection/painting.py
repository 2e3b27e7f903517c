"""Paint a plume on its map, or take a layer off it."""

from collections.abc import Sequence

import numpy as np

from imaging.inference.detection.findings import Chart
from imaging.inference.detection.layer_blocks import BLOCK
from imaging.inference.detection.layer_sums import between
from imaging.inference.detection.plumes import FoundPlume
from imaging.inference.detection.voxels import TILE


def paint(chart: Chart, plume: FoundPlume) -> None:
    """Add it where it stands out. Beyond that its fringe is mostly speckle."""
    if (group := plume.body.voxels) is None:
        return
    height_m = chart.area.search.grid.height_m
    columns, which = np.unique(group.indices[:, :2], axis=0, return_inverse=True)
    total, in_a_layer, core = (
        np.bincount(which.ravel(), values) * height_m
        for values in (group.excess_sv, group.in_a_layer_sv, group.core)
    )
    added = np.maximum(total, 0) * (core > 0)
    for (i, j), more, less in zip(columns.tolist(), added, in_a_layer, strict=True):
        tile = chart.integrated[i // TILE, j // TILE]
        tile[i % TILE, j % TILE] = max(tile[i % TILE, j % TILE] - less, 0) + more


def erase_layers(chart: Chart, layers: Sequence[FoundPlume]) -> None:
    """Take their share off the map, before any plume is on it. It shows each column's last pass."""
    side = TILE // BLOCK
    for tile, values in chart.integrated.items():
        left = np.ones(values.shape)
        for number, own_pass in enumerate(chart.passes):
            if (blocks := own_pass.layer_m2.get(tile)) is None:
                continue
            of_the_pass = (own for own in layers if own.body.pass_number == number)
            parts = (between(blocks, own.body.grid, own.top_m, own.bottom_m) for own in of_the_pass)
            sums_m2 = np.zeros((2, side, side))
            for place, own in enumerate([blocks, *parts]):
                at = tuple(own.indices[:, :2].T % side)
                np.add.at(sums_m2[min(place, 1)], at, np.abs(own.sums[0]))
            share = sums_m2[1] / np.maximum(sums_m2[0], 1e-300)
            i, j = blocks.columns.T % TILE
            left[i, j] = 1 - np.minimum(share, 1)[i // BLOCK, j // BLOCK]
        values *= left
