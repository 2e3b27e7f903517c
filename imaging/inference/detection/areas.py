"""Sort lines into maps, one for each area and band, and cut each into stretches to search."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from imaging.backend.base import Array
from imaging.errors import InputError, warn
from imaging.fans.bands import bands_of, chosen_band
from imaging.fans.lines import Line
from imaging.fans.passage import on_the_earth_deg
from imaging.inference.detection.search import Search, ping_step_m
from imaging.inference.detection.sizing import grid_for, search_threshold

NOMINAL_SPEED_M_S = 2.0
_STRETCH_PINGS, _STRETCH_VOXELS = 160, 110
_EARTH_M = 6.371e6


@dataclass(frozen=True, eq=False)
class Area:
    """Lines of one band on one map. Its rows are those of all its lines, one after another."""

    lines: tuple[Line, ...]
    search: Search

    @property
    def origin_deg(self) -> tuple[float, float] | None:
        return self.lines[0].passage.origin_deg

    @property
    def frequency_hz(self) -> float:
        return float(self.of_rows("frequency_hz").mean())

    @cached_property
    def starts(self) -> Array:
        return np.cumsum([0, *(len(line.passage) for line in self.lines)])

    def of_rows(self, name: str) -> Array:
        return np.concatenate([getattr(line.passage, name) for line in self.lines])

    @cached_property
    def places_m(self) -> Array:
        """Of the array: east, north and its depth."""
        return np.asarray(self.of_rows("place_m") + np.array([0, 0, self.search.level_depth_m]))

    def line_of(self, row: int) -> tuple[Line, int]:
        number = int(np.searchsorted(self.starts, row, "right")) - 1
        return self.lines[number], row - int(self.starts[number])

    def on_the_earth_deg(self, place_m: Array) -> tuple[float | None, float | None]:
        if self.origin_deg is None:
            return None, None
        latitude, longitude = on_the_earth_deg(self.origin_deg, place_m[0], place_m[1])
        return float(latitude), float(longitude)

    def stretches(self) -> Iterator[Array]:
        """Rows of one line and one mode, near enough together for one block of voxels."""
        most_m = _STRETCH_VOXELS * self.search.grid.side_m
        for start, line in zip(self.starts, self.lines, strict=False):
            passage = line.passage
            for rows in (np.flatnonzero(passage.mode == mode) for mode in np.unique(passage.mode)):
                steps_m = np.linalg.norm(np.diff(passage.place_m[rows], axis=0) * (1, 1, 4), axis=1)
                for run in np.split(rows, np.flatnonzero(steps_m > most_m / 4) + 1):
                    yield from (start + part for part in _halved(run, passage.place_m, most_m))


def _halved(rows: Array, place_m: Array, most_m: float) -> Iterator[Array]:
    count = math.ceil(
        max(rows.size / (1.5 * _STRETCH_PINGS), np.ptp(place_m[rows], axis=0).max() / most_m)
    )
    if count <= 1 or rows.size < 2:
        yield rows
    else:
        for part in np.array_split(rows, min(count, rows.size)):
            yield from _halved(part, place_m, most_m)


def _area(lines: Sequence[Line], false_alarm: float) -> Area:
    usual = max(lines, key=lambda line: len(line.passage))
    farthest_m, step_m = max(line.scenario.sonar.range_m[1] for line in lines), ping_step_m(usual)
    grid = grid_for(usual.instrument, farthest_m, step_m)
    pings = sum(len(line.passage) for line in lines)
    level_m = lines[0].passage.level_depth_m or 0.0
    top_m = level_m + min(float(line.passage.place_m[:, 2].min()) for line in lines)
    sds = search_threshold(usual.instrument, grid, step_m, pings, false_alarm)
    return Area(tuple(lines), Search(grid, sds, farthest_m, level_m, top_m))


def _by_sea(lines: Sequence[Line]) -> Iterator[list[Line]]:
    """Pings that are far from all others, as after a jump in the navigation, get their own map."""
    positions = [
        np.radians(
            on_the_earth_deg(line.passage.origin_deg or (0, 0), *line.passage.place_m[:, :2].T)
        )
        for line in lines
    ]
    north, east = np.hstack(positions)
    points_m = _EARTH_M * np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )
    apart_m = max(10 * max(line.scenario.sonar.range_m[1] for line in lines), 300)
    blocks, which = np.unique(np.floor(points_m / apart_m), axis=0, return_inverse=True)
    pairs = KDTree(blocks).query_pairs(1.1, np.inf, output_type="ndarray")
    sea = connected_components(
        coo_array((np.ones(len(pairs)), pairs.T), (len(blocks),) * 2), False
    )[1][which.ravel()]
    ends = np.cumsum([len(line.passage) for line in lines])
    for number in np.argsort(-np.bincount(sea), kind="stable"):
        own = [
            line.part(np.flatnonzero(inside))
            for line, inside in zip(lines, np.split(sea == number, ends[:-1]), strict=True)
            if inside.any()
        ]
        first = own[0].passage
        origin_deg, middle_m = first.origin_deg or (0, 0), first.place_m[len(first) // 2]
        if np.hypot(*middle_m[:2]) > 20e3:
            latitude, longitude = on_the_earth_deg(origin_deg, middle_m[0], middle_m[1])
            origin_deg = float(latitude), float(longitude)
        yield [
            replace(line, passage=line.passage.about(origin_deg, first.level_depth_m))
            for line in own
        ]


def areas_of(
    lines: Sequence[Line], frequency_hz: float | None, false_alarm: float
) -> tuple[list[Area], int]:
    """And the number of pings that are left out for want of a position."""
    frequencies_hz, placed, alone, left_out = (
        np.array([line.frequency_hz for line in lines]),
        [],
        [],
        0,
    )
    for number in (
        range(len(lines)) if frequency_hz is None else chosen_band(frequencies_hz, frequency_hz)
    ):
        line = lines[number]
        has_place = line.passage.located & (line.passage.origin_deg is not None)
        for source in dict.fromkeys(line.sources):
            if not has_place[rows := np.flatnonzero(line.sources == source)].any():
                warn(
                    f"{source} has no positions, so it is searched in its own frame, as a line "
                    f"northward at {NOMINAL_SPEED_M_S:g} m/s. Its plumes have no latitude, and "
                    "their cross-sections rest on that speed."
                )
                alone.append([line.part(rows, lambda own: own.in_own_frame(NOMINAL_SPEED_M_S))])
            else:
                left_out += int((~has_place[rows]).sum())
        placed += [line.part(np.flatnonzero(has_place))] * bool(has_place.any())
    if left_out:
        warn(
            f"{left_out} of the pings {'has' if left_out == 1 else 'have'} no position, and "
            f"{'is' if left_out == 1 else 'are'} left out."
        )
    bands = bands_of(np.array([line.frequency_hz for line in placed])) if placed else []
    groups = [*(group for band in bands for group in _by_sea([placed[n] for n in band])), *alone]
    if not groups:
        raise InputError("There is no ping to search.")
    return [_area(group, false_alarm) for group in groups], left_out
