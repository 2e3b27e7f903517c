"""The water's compressibility contrast on the grid, made tile by tile from the regions."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array, Backend
from imaging.fields.fftma import colour, moving_average_kernel, noise_box
from imaging.fields.noise import stream_key, white_noise
from imaging.scenario.contents import Region, region_covariance
from imaging.scenario.model import Scenario
from imaging.scenario.setup import Grid, cells_within


@dataclass(frozen=True)
class Tile:
    """A box of cells, by their indices from the origin."""

    rows: range
    columns: range

    @classmethod
    def of(cls, grid: Grid) -> "Tile":
        return cls(cells_within(grid.z_m, grid.step_m), cells_within(grid.x_m, grid.step_m))

    @property
    def start(self) -> tuple[int, int]:
        return self.rows.start, self.columns.start

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def __bool__(self) -> bool:
        return bool(self.rows and self.columns)

    def __and__(self, other: "Tile") -> "Tile":
        return Tile(_overlap(self.rows, other.rows), _overlap(self.columns, other.columns))

    def within(self, outer: "Tile") -> tuple[slice, slice]:
        """Where this tile lies in an array that holds `outer`."""
        row, column = self.rows.start - outer.rows.start, self.columns.start - outer.columns.start
        return slice(row, row + len(self.rows)), slice(column, column + len(self.columns))

    def centres_m(self, step_m: float) -> tuple[Array, Array]:
        """The cells' z and x."""
        z_m, x_m = (
            np.round((np.arange(part.start, part.stop) + 0.5) * step_m, 10)
            for part in (self.rows, self.columns)
        )
        return z_m, x_m


def _overlap(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def _even_parts(whole: range, longest: int) -> Iterator[range]:
    count = -(-len(whole) // longest)
    cuts = [whole.start + len(whole) * part // count for part in range(count + 1)] if count else []
    return (range(*pair) for pair in pairwise(cuts))


def region_tile(region: Region, grid: Grid) -> Tile:
    """The cells of the grid that the region can touch."""
    bounds = region.z_m or grid.z_m, region.x_m or grid.x_m
    return Tile(*(cells_within(pair, grid.step_m) for pair in bounds)) & Tile.of(grid)


def visible_regions(scenario: Scenario, tile: Tile) -> list[tuple[Region, Tile]]:
    """The regions that show in the tile, earliest first, each with its part of the tile."""
    visible: list[tuple[Region, Tile]] = []
    for region in scenario.regions:
        if part := region_tile(region, scenario.grid) & tile:
            visible = [*([] if part == tile else visible), (region, part)]
    return visible


def paint(
    scenario: Scenario, tile: Tile, values_of: Callable[[Region, Tile], Array], backend: Backend
) -> Array:
    """Lay the regions' values over each other, later on earlier."""
    visible = visible_regions(scenario, tile)
    if len(visible) == 1 and visible[0][1] == tile:
        return values_of(*visible[0])
    canvas: Array = backend.xp.zeros(tile.shape, np.float32)
    for region, part in visible:
        canvas[part.within(tile)] = values_of(region, part)
    return canvas


def contrast_tile(scenario: Scenario, ping: int, tile: Tile, backend: Backend) -> Array:
    """The field `[z, x]` of one ping. Any tile equals the same part of any larger one."""
    step_m = (scenario.grid.step_m,) * 2

    def fluctuation(region: Region, part: Tile) -> Array:
        covariance = region_covariance(region)
        key = stream_key(scenario.seed, ping, "field", region.name)
        noise = white_noise(key, *noise_box(covariance, step_m, part.start, part.shape), backend)
        return colour(noise, covariance, step_m, backend)

    return paint(scenario, tile, fluctuation, backend)


def heard_tiles(scenario: Scenario, instrument: Instrument, tile_cells: int) -> Iterator[Tile]:
    """Tiles that cover the cells the sonar can hear, and few others.

    Bands end where regions do, so that no water is made only to be painted over.
    """
    grid, step_m = scenario.grid, scenario.grid.step_m
    near_m, far_m = instrument.heard_range_m
    top_m = near_m * math.cos(instrument.half_swath_rad)
    heard = _overlap(Tile.of(grid).rows, cells_within((top_m - step_m, far_m + step_m), step_m))
    boxes = [region_tile(region, grid) for region in scenario.regions]
    cuts = {edge for box in boxes for edge in (box.rows.start, box.rows.stop) if edge in heard}
    for top, bottom in pairwise(sorted({heard.start, heard.stop, *cuts} if heard else ())):
        layer = Tile(range(top, bottom), Tile.of(grid).columns)
        visible = visible_regions(scenario, layer)
        if not visible:
            continue
        filled = range(
            min(part.columns.start for _, part in visible),
            max(part.columns.stop for _, part in visible),
        )
        height, width = _tile_shape([region for region, _ in visible], step_m, tile_cells)
        for rows in _even_parts(layer.rows, height):
            half_m = step_m + min(
                rows.stop * step_m * math.tan(instrument.half_swath_rad),
                math.sqrt(max(far_m**2 - (rows.start * step_m) ** 2, 0)),
            )
            columns = _overlap(filled, cells_within((-half_m, half_m), step_m))
            yield from (Tile(rows, part) for part in _even_parts(columns, width))


def _tile_shape(regions: list[Region], step_m: float, tile_cells: int) -> tuple[int, int]:
    """Flat tiles follow the fan's edge closely; a wide halo wants a tile larger than itself."""
    taps = [moving_average_kernel(region_covariance(r), (step_m,) * 2).shape for r in regions]
    tall, wide = np.max([(1, 1), *taps], axis=0)
    height = max(math.isqrt(tile_cells) // 8, min(5 * tall, math.isqrt(tile_cells) // 2), tall)
    return int(height), int(max(tile_cells // height, wide))
