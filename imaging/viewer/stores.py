"""A store or raw files in the viewer. Nothing is known of a ping until it is looked at."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from imaging.backend.base import Array
from imaging.errors import noting_warnings
from imaging.inference.detection.areas import areas_of
from imaging.inference.detection.cfar import USUAL_FALSE_ALARM
from imaging.inference.detection.search import ECHOGRAM_BINS
from imaging.io.stores.folders import Location
from imaging.pipeline.engine.threads import worker_count
from imaging.pipeline.stated_water import StatedWater
from imaging.pipeline.survey_lines import survey_lines
from imaging.report.images import decibels, gridded_depths
from imaging.report.snapshot import ping_table
from imaging.text import counted, readable
from imaging.viewer.fan_images import PlacedPing
from imaging.viewer.subjects import Json, Query, image, rows_in_view, usual_limits
from imaging.viewer.surveys import SurveySubject, Table

_MOST_COLUMNS = 256
_PINGS_AT_ONCE = 16  # that one request reads, so that the page stays quick meanwhile
_MOST_TILTS = 33
_MOST_KEPT = 8192
_ACROSS_STEPS = 96
_PLAN_PIXELS = 240
_LOUDEST = 150  # of a ping's cells, that are drawn in three dimensions
_STANDS_OUT_DB = 8.0  # over the median of its range


@dataclass(frozen=True)
class _Glance:
    """What the overviews keep of one ping. Places are east, north and the depth."""

    by_depth: Array
    from_above: Array
    """`[place, (east, north, the loudest Sv below it)]`."""
    echoes: Array
    seabed_m: Array


def _glance_at(own: PlacedPing, span_m: Array) -> _Glance:
    level_db, range_m = own.water_db(ECHOGRAM_BINS)
    heard = np.isfinite(level_db)
    usual_db = np.sort(level_db, axis=0)[heard.sum(axis=0) // 2, np.arange(range_m.size)]
    above_db = (level_db - usual_db)[heard]
    offsets_m = own.offsets_m(own.ping.angle_deg[:, None], range_m[None])[:, heard]
    level_db = level_db[heard].astype(float)
    total, count = (
        np.histogram(offsets_m[2], ECHOGRAM_BINS, tuple(span_m), weights=weights)[0]
        for weights in (10 ** (level_db / 10), None)
    )
    filled = np.flatnonzero(count)
    by_depth = np.full(ECHOGRAM_BINS, np.nan)
    if filled.size:
        means_db = decibels(total[filled] / count[filled])
        by_depth = np.interp(np.arange(ECHOGRAM_BINS), filled, means_db, np.nan, np.nan)
    order = np.argsort(-level_db)
    steps = np.floor(offsets_m[0, order] / range_m[-1] * _ACROSS_STEPS / 2)
    tops = order[np.unique(steps, return_index=True)[1]]
    loud = order[above_db[order] > _STANDS_OUT_DB][:_LOUDEST]
    return _Glance(
        by_depth,
        np.column_stack([own.on_the_map_m(offsets_m[:, tops])[:, :2], level_db[tops]]),
        np.column_stack([own.on_the_map_m(offsets_m[:, loud]), level_db[loud]]),
        own.on_the_map_m(own.seabed_m()),
    )


class StoreSubject(SurveySubject):
    def __init__(self, source: Location) -> None:
        super().__init__()
        self._name = readable(Path(source).name)
        self._warnings: list[str] = []
        with noting_warnings(self._warnings):
            lines = survey_lines([source], StatedWater(), None, worker_count(None)).lines
            self._areas = areas_of(lines, None, USUAL_FALSE_ALARM)[0]
        self._maps = list(map(ping_table, self._areas))
        self._glances: dict[tuple[int, int], _Glance] = {}

    @property
    def tables(self) -> Sequence[Table]:
        return [arrays for _, arrays in self._maps]

    def state(self) -> Json:
        pings = counted(sum(len(own.places_m) for own in self._areas), "ping")
        return {
            "version": "0",
            "kind": "store",
            "name": self._name,
            "headline": f"{pings}. To review plumes, run find, and view its folder.",
            "warnings": self._warnings,
            "maps": [words for words, _ in self._maps],
        }

    def placed(self, number: int, row: int, tilt: int | None = None) -> PlacedPing:
        area = self._areas[number]
        return PlacedPing(*area.line_of(row), float(area.places_m[row, 2]), tilt)

    def _span_m(self, number: int) -> Array:
        search = self._areas[number].search
        return np.array([search.top_m, search.top_m + search.farthest_m])

    def _tilts(self, number: int) -> Sequence[int | None]:
        """A planar array's few pings cover the map with their rows, and many with the middle."""
        rows = len(self._maps[number][0]["tilts_deg"])
        count = min(rows, _MOST_TILTS // len(self._areas[number].places_m))
        return np.linspace(0, rows - 1, count).round().astype(int).tolist() if count > 2 else [None]

    def _read(self, query: Query, rows: range) -> tuple[range, dict[int, _Glance]]:
        """Give some of these rows, and those of them that are read. It reads a few more."""
        # Powers of two, so that one view's pings serve the next.
        step = 2 ** math.ceil(math.log2(max(len(rows) / _MOST_COLUMNS, 1)))
        wanted = range(rows.start - rows.start % step, rows.stop, step)
        if len(self._glances) > _MOST_KEPT:
            self._glances = {}
        glances = self._glances
        missing = [row for row in wanted if (query.map, row) not in glances]
        # Multiples of the highest power of two come first, so that it fills in evenly.
        for row in sorted(missing, key=lambda row: -(row & -row or math.inf))[:_PINGS_AT_ONCE]:
            fans = (self.placed(query.map, row, tilt) for tilt in self._tilts(query.map))
            each = [_glance_at(own, self._span_m(query.map)) for own in fans]
            others = zip(*((own.from_above, own.echoes, own.seabed_m) for own in each), strict=True)
            by_depth = each[len(each) // 2].by_depth
            glances[query.map, row] = _Glance(by_depth, *map(np.concatenate, others))
        return wanted, {n: glances[query.map, n] for n in wanted if (query.map, n) in glances}

    def _overview(self, query: Query) -> tuple[list[_Glance], bool]:
        wanted, read = self._read(query, range(len(self.table(query)["pass"])))
        return list(read.values()), len(read) < len(wanted)

    def section(self, query: Query) -> Json:
        wanted, read = self._read(query, rows_in_view(query, len(self.table(query)["pass"])))
        known = np.array(list(read))
        nearest = known[np.abs(known - np.array(wanted)[:, None]).argmin(axis=1)]
        values = np.array([read[row].by_depth for row in nearest.tolist()]).T
        top_m, bottom_m = self._span_m(query.map)
        edges_m = np.linspace(top_m, bottom_m, ECHOGRAM_BINS + 1)
        every = f", in one ping of {wanted.step}" * (wanted.step > 1)
        return image(
            values,
            np.array(wanted),
            (edges_m[1:] + edges_m[:-1]) / 2,
            title=f"Echogram: the mean of the beams{every}",
            unfinished=len(read) < len(wanted),
        )

    def plan(self, query: Query) -> Json:
        glances, unfinished = self._overview(query)
        points = np.concatenate([own.from_above for own in glances])
        if not len(points):
            return {"title": "Map: the track"}
        step_m = max(np.ptp(points[:, :2], axis=0).max(), 1) / _PLAN_PIXELS
        east_m, north_m = (
            np.arange(own.min(), own.max() + 2 * step_m, step_m) for own in points.T[:2]
        )
        sailed_m = np.hypot(*np.diff(self.table(query)["places_m"][:, :2], axis=0).T).sum()
        reach_m = self._areas[query.map].search.farthest_m
        gap_m = max(sailed_m / len(glances), 2 * reach_m / _ACROSS_STEPS, step_m)
        if (tilts := self._tilts(query.map))[1:]:
            span_rad = np.radians(np.ptp(self._maps[query.map][0]["tilts_deg"]))
            gap_m = max(gap_m, reach_m * span_rad / len(tilts))
        pixels_m = np.stack(np.meshgrid(east_m, north_m), axis=-1)
        nearest = KDTree(points[:, :2]).query(pixels_m, distance_upper_bound=gap_m)[1]
        return image(
            np.r_[points[:, 2], np.nan][nearest],
            east_m,
            north_m,
            title="Map: the loudest echo below each place",
            limits=usual_limits(points[:, 2]),
            unfinished=unfinished,
        )

    def ground(self, query: Query) -> Json:
        glances, unfinished = self._overview(query)
        seabed = gridded_depths(np.concatenate([own.seabed_m for own in glances]))
        echoes = np.concatenate([own.echoes for own in glances])
        return {**seabed, "echoes": echoes, "unfinished": unfinished}
