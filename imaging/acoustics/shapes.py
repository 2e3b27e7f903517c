"""Where the regions are."""

import numpy as np

from imaging.backend.base import Array
from imaging.scenario.model import Scenario


def region_index(scenario: Scenario, x_m: Array, z_m: Array) -> Array:
    """The index of the region that shows at each place, or -1 where there is none."""
    grid = scenario.grid
    index = np.full(np.broadcast_shapes(x_m.shape, z_m.shape), -1)
    for number, region in enumerate([*scenario.regions]):
        (left, right), (top, bottom) = region.x_m or grid.x_m, region.z_m or grid.z_m
        index[(x_m >= left) & (x_m < right) & (z_m >= top) & (z_m < bottom)] = number
    on_grid = (
        (x_m >= grid.x_m[0]) & (x_m < grid.x_m[1]) & (z_m >= grid.z_m[0]) & (z_m < grid.z_m[1])
    )
    return np.where(on_grid, index, -1)
