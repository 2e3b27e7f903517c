"""What a search found: its plumes and layers, and what the maps and echograms need."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from imaging.backend.base import Array
from imaging.fans.calibration import Calibration
from imaging.inference.detection.areas import Area
from imaging.inference.detection.coverage import Coverage
from imaging.inference.detection.glare import Glare
from imaging.inference.detection.layer_blocks import LayerBlocks
from imaging.inference.detection.least_plumes import LeastPlumes
from imaging.inference.detection.plumes import (
    FoundPlume,
    PlumeTruth,
)
from imaging.inference.detection.search import TileResult, Voxels
from imaging.inference.detection.soundings import Soundings
from imaging.inference.detection.voxels import Tile
from imaging.inference.results import NOT_IN_JSON, Result
from imaging.showing import Plotted
from imaging.text import utc_time


@dataclass(eq=False)
class PassChart:
    """What one pass heard. Its `rows` are the area's."""

    rows: Array
    layers: list[tuple[float, float, int, int]] = field(default_factory=list)
    """Each stretch's: the top, the bottom, and its first and last row."""
    layer_m2: dict[Tile, LayerBlocks] = field(default_factory=dict)
    found: dict[Tile, Voxels] = field(default_factory=dict)
    coverage: Coverage = field(default_factory=Coverage)
    soundings: list[Soundings] = field(default_factory=list)
    """Each stretch's. A planar array has none."""

    def add(self, tile: Tile, result: TileResult) -> None:
        self.found[tile] = result.found
        self.coverage.tiles[tile] = result.hearing
        self.layer_m2[tile] = result.layer_m2

    def allow_for_glare(self, area: Area) -> None:
        """Once it has all its tiles."""
        self.coverage.glare = Glare.of(area, self.found.values())


@dataclass(eq=False)
class Chart:
    """One map, as it is filled. Echograms and `bottom_m` have a row for each of the area's."""

    area: Area
    by_range: Array
    by_depth: Array
    bottom_m: Array
    passes: list[PassChart]
    interfered_pings: int = 0
    integrated: dict[Tile, Array] = field(default_factory=dict)
    """`[i, j]`: the sv of the plumes and layers, summed over the depth. Clear water has 0."""
    integrated_error: dict[Tile, Array] = field(default_factory=dict)
    least_flow_l_min: dict[Tile, Array] = field(default_factory=dict)
    """`[i, j]`: the least plume as a flow of the fluid that `quantify` was given."""

    def least_plumes(self) -> LeastPlumes:
        return LeastPlumes.of((own.coverage for own in self.passes), self.area)


@dataclass(frozen=True)
class MapSummary(Result):
    frequency_hz: float
    origin_deg: tuple[float, float] | None
    pings: int
    voxel_m: tuple[float, float]
    area_m2: float
    pings_with_interference: int
    start_time: str
    end_time: str
    passes: int
    searched_m2: float
    """The area in which a plume that rose through the lower half of the water could be found."""
    gaps_m2: float
    """The rest of that area's convex hull."""
    least_plume_m2_per_m: float | None
    """The faintest such plume that would be found in half of the searched area."""
    worst_least_plume_m2_per_m: float | None
    """And in 95% of it."""
    least_flow_l_min: float | None = None
    """`quantify` gives these two as flows of the named fluid too."""
    worst_least_flow_l_min: float | None = None


@dataclass(frozen=True)
class Findings(Result, Plotted):
    """The plumes and layers along a survey, the strongest first.

    `missed` are those of a simulation that were not found, and `single_echoes` counts what was too
    small to be a plume, such as a fish. `calibrations` are those that were applied. What a review
    has `rejected` is not among the `plumes`.
    """

    plumes: tuple[FoundPlume, ...]
    missed: tuple[PlumeTruth, ...]
    maps: tuple[MapSummary, ...]
    pings: int
    pings_without_position: int
    single_echoes: int
    false_alarm: float
    calibrated: bool
    warnings: tuple[str, ...]
    files: Mapping[str, str]
    charts: tuple[Chart, ...] = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    calibrations: tuple[Calibration, ...] = ()
    calibration_sd_db: float = field(default=0.0, metadata=NOT_IN_JSON)
    """The error of the strongest plume's levels, if they are calibrated."""
    start_time: str = ""
    end_time: str = ""
    rejected: tuple[FoundPlume, ...] = ()


def summary_of(chart: Chart) -> MapSummary:
    area = chart.area
    grid = chart.area.search.grid
    columns = sum(int(np.isfinite(tile).sum()) for tile in chart.integrated.values())
    least = chart.least_plumes()
    values = least.searched_values()
    usual, worst = np.quantile(values, [0.5, 0.95]).tolist() if values.size else (None, None)
    return MapSummary(
        area.frequency_hz,
        area.origin_deg,
        len(area.places_m),
        (grid.side_m, grid.height_m),
        columns * grid.side_m**2,
        chart.interfered_pings,
        utc_time(area.times_s.min()),
        utc_time(area.times_s.max()),
        len(chart.passes),
        *least.areas_m2(),
        usual,
        worst,
    )
