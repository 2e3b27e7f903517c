"""What a search's folder and a store have in common: maps of pings, and a simulation's truth."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from imaging.backend.base import Array
from imaging.errors import InputError
from imaging.viewer.subjects import Json, Query, Subject, require_below

if TYPE_CHECKING:
    from imaging.viewer.fan_images import PlacedPing

_VOLUME_STEPS = 36
_MOST_TRUE_LINES = 4
Table = Mapping[str, Array]
"""A map's arrays, as `ping_table` names them."""


class SurveySubject(Subject):
    def __init__(self) -> None:
        self._truths: dict[tuple[int, bytes], Array] = {}

    @property
    @abstractmethod
    def tables(self) -> Sequence[Table]: ...

    @abstractmethod
    def placed(self, number: int, row: int, tilt: int | None = None) -> "PlacedPing":
        """Find one ping of one map. It is not read yet."""

    @abstractmethod
    def ground(self, query: Query) -> Json:
        """Give the seabed, as `gridded_depths` does, and any `echoes[point, 4]` in the water."""

    def table(self, query: Query) -> Table:
        tables = self.tables
        require_below("map", query.map, len(tables))
        require_below("ping", query.row, len(tables[query.map]["pass"]))
        return tables[query.map]

    def track(self, query: Query) -> Json:
        table = self.table(query)
        names = "places_m", "heading_rad", "pass"
        return {name: table[name] for name in names} | {
            "cloud": table.get("cloud", np.zeros((0, 5)))
        }

    def fan(self, query: Query) -> Json:
        self.table(query)
        return self.placed(query.map, query.row, query.tilt).picture(query)

    def _truth(self, number: int, table: Table) -> Array:
        from imaging.evaluation.true_clouds import true_cloud
        from imaging.fans.datasets import true_scenario
        from imaging.io.inputs.fields import load_scene

        clouds = [np.zeros((0, 4))]
        for order in np.unique(table["order"])[-_MOST_TRUE_LINES:]:
            rows = np.flatnonzero(table["order"] == order)
            if scenario := true_scenario(self.placed(number, int(rows[0])).line.provenance):
                pings = table["numbers"][rows], table["places_m"][rows]
                clouds.append(true_cloud(load_scene(scenario), *pings))
        return np.concatenate(clouds)

    def scene(self, query: Query) -> Json:
        table = self.table(query)
        scene = self.ground(query)
        try:
            if (key := (query.map, table["times_s"][[0, -1]].tobytes())) not in self._truths:
                self._truths[key] = self._truth(query.map, table)
            scene["truth"] = self._truths[key]
            own = self.placed(query.map, query.row)
            if own.line.stack is not None:
                pose = table["places_m"][query.row], table["heading_rad"][query.row]
                scene["volume"] = own.volume(_VOLUME_STEPS, *pose)
        except InputError as error:  # the rest needs no pings
            scene["note"] = str(error)
        return scene
