"""Find a search's pings again in its inputs. No other ping of theirs is ever shown."""

import threading
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

from imaging.errors import InputError, PlumesonarWarning
from imaging.fans.lines import Line
from imaging.io.cache import CACHE
from imaging.io.calibration_files import stated_calibration
from imaging.io.snapshots import Snapshot
from imaging.pipeline.engine.threads import worker_count
from imaging.pipeline.search_memory import SearchMemory
from imaging.pipeline.stated_water import StatedWater
from imaging.pipeline.survey_lines import survey_lines
from imaging.viewer.fan_images import PlacedPing

_SAME_TIME_S = 1e-3


class SearchedPings:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        # It has the raw files' indexes, so they are not read through again. Nothing is saved.
        self._memory = SearchMemory(folder / CACHE)
        self._lock = threading.Lock()
        self._opened_for: Snapshot | None = None
        self._lines: dict[str, list[tuple[int, Line]]] = {}

    def _open(self, snapshot: Snapshot) -> None:
        sources, stated = snapshot.recipe.call(self._folder)
        self._memory.begin(afresh=False)
        with warnings.catch_warnings(action="ignore", category=PlumesonarWarning):  # said already
            water = StatedWater.read(stated.get("ctd"), stated.get("array_depth_m"))
            offsets = stated_calibration(stated.get("calibration"), stated.get("calibration_db"))
            survey = survey_lines(sources, water, offsets, worker_count(None), self._memory)
        # Raw files may grow, and each of their pings is known by its time.
        searched = set(snapshot.digests)
        if not (
            survey.raw or {*survey.digests} == searched or {*survey.other_digests()} == searched
        ):
            raise InputError("The stores that the search read have changed since.")
        lines = defaultdict(list)
        for order, line in enumerate(survey.lines):
            for name in set(line.sources):
                lines[name].append((order, line))
        self._lines = dict(lines)
        self._opened_for = snapshot

    def _found(self, snapshot: Snapshot, number: int, row: int) -> tuple[Line, int] | None:
        table = snapshot.maps[number]
        name = snapshot.words["maps"][number]["names"][table["source"][row]]
        lines = sorted(self._lines.get(name, ()), key=lambda own: own[0] != table["order"][row])
        for _, line in lines:
            own = line.navigation
            alike = np.abs(own.times_s + (own.start_s or 0) - table["times_s"][row]) < _SAME_TIME_S
            alike &= np.isclose(own.frequency_hz, table["frequency_hz"][row])
            alike &= np.isclose(own.facing_deg, table["facing_deg"][row], equal_nan=True)
            if (rows := np.flatnonzero(alike & (line.sources == name))).size:
                return line, int(rows[np.abs(own.numbers[rows] - table["numbers"][row]).argmin()])
        return None

    def placed(self, snapshot: Snapshot, number: int, row: int, tilt: int | None) -> PlacedPing:
        with self._lock:
            before = self._opened_for
            if before is None or (before.digests, before.recipe) != (
                snapshot.digests,
                snapshot.recipe,
            ):
                self._open(snapshot)
            if (found := self._found(snapshot, number, row)) is None:
                raise InputError("This ping is no longer in the files that the search read.")
        return PlacedPing(*found, float(snapshot.maps[number]["places_m"][row, 2]), tilt)
