"""A reconstruction in the viewer: three cuts through the cursor, and the field in 3-D."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from imaging.backend.base import Array
from imaging.errors import InputError, suggest
from imaging.evaluation.field_truth import scenario_behind_field, true_field
from imaging.inference.reconstruction.doubts import all_warnings, require_a_tile
from imaging.scene.shapes import seabed_z_m
from imaging.text import readable
from imaging.viewer.subjects import Json, Query, Subject, image, require_below

if TYPE_CHECKING:
    import xarray as xr

_TRUTH = "truth"
_VOLUME_VOXELS = 60_000
_VOLUME_SIDE = 128
_SEABED_STEPS = 40
_Part = Mapping[str, slice]


class FieldSubject(Subject):
    """Its rows run north, or through the pings if each has a plane of its own."""

    def __init__(self, field: "xr.Dataset", warnings: list[str]) -> None:
        require_a_tile(field)
        self._field = field
        self._warnings = [*warnings, *all_warnings(field)]
        self._planes = "ping" in field.dims
        self._axes = ("z", "ping", "x") if self._planes else ("depth", "y", "x")
        self._down_m, self._along, self._across_m = (field[own].values for own in self._axes)
        self._scenario = scenario_behind_field(field)
        self._layers = {
            str(name): f"{own.attrs['long_name']} ({own.attrs['units']})".removesuffix(" (1)")
            for name, own in sorted(field.data_vars.items(), key=lambda item: str(item[0]))
            if own.dims == field["insonified"].dims and own.dtype.kind == "f"
        }
        self._main = "field" if "field" in field else "sv"
        self._layers = {self._main: self._layers[self._main]} | self._layers
        if self._scenario is not None:
            self._layers[_TRUTH] = "the simulation's truth"

    def state(self) -> Json:
        sizes = (str(self._field.sizes[axis]) for axis in self._axes[::-1])
        words = {
            "title": "",
            "tilts_deg": [],
            "top_m": self._down_m[0],
            "bottom_m": self._down_m[-1],
            "across_m": self._across_m[[0, -1]].tolist(),
            "reach_m": np.abs(self._across_m).max(),
            "planes": self._planes,
        }
        return {
            "version": "0",
            "kind": "field",
            "name": readable(Path(self._field.encoding["source"]).name),
            "headline": f"A reconstruction of {' × '.join(sizes)} voxels. Unheard water is blank.",
            "warnings": self._warnings,
            "maps": [words],
            "layers": list(self._layers.items()),
        }

    def track(self, query: Query) -> Json:
        none = np.zeros(self._along.size)
        places_m = np.column_stack([none, self._along, none])
        return {"places_m": places_m, "heading_rad": none, "pass": none, "cloud": np.zeros((0, 5))}

    def _truth(self, part: _Part) -> Array:
        down_m, along, across_m = (self._field[own][part[own]].values for own in self._axes)
        z_m = down_m[:, None, None] - (0 if self._planes else self._field.attrs["level_depth_m"])
        alongs = along[:, None, None] if self._planes else [along[:, None]]
        parts = [true_field(self._field, across_m, own, z_m) for own in alongs]
        return np.concatenate([np.asarray(own) for own in parts], axis=1)

    def _values(self, layer: str, part: _Part) -> Array:
        """Give `[down, along, across]`. Only the tiles that hold them are read."""
        if (layer := layer or self._main) not in self._layers:
            raise InputError(f"layer: is not known. {suggest(layer, self._layers)}")
        if layer == _TRUTH:
            return self._truth(part)
        values, heard = (
            self._field[name].isel(part).transpose(*self._axes).values
            for name in (layer, "insonified")
        )
        return np.where(heard > 0, values, np.nan)

    def _cut(self, query: Query, fixed: int, at: int, words: str) -> Json:
        require_below("row", query.row, self._along.size)
        up, right = (axis for axis in range(3) if axis != fixed)
        places = [self._down_m, self._along, self._across_m]
        if fixed == 2:  # a section is drawn against its rows
            places[1] = np.arange(self._along.size)
        spans = [slice(at, at + 1)] * 3
        windows = (query.window[:2], query.window[2:]) if query.window else (None, None)
        for axis, window, most in zip(
            (right, up), windows, (query.width, query.height), strict=True
        ):
            first, last = np.searchsorted(places[axis], window or (-math.inf, math.inf))
            first = int(np.clip(first - 1, 0, places[axis].size - 1))
            last = int(np.clip(last + 1, first + 1, places[axis].size))
            spans[axis] = slice(first, last, math.ceil((last - first) / most))
        values = self._values(query.layer, dict(zip(self._axes, spans, strict=True))).squeeze(fixed)
        x, y = (places[axis][spans[axis]] for axis in (right, up))
        return image(values, x, y, title=words, limits=_limits(values, query.layer or self._main))

    def plan(self, query: Query) -> Json:
        depth_m = self._down_m.mean() if query.depth_m is None else query.depth_m
        at = int(np.abs(self._down_m - depth_m).argmin())
        return self._cut(query, 0, at, f"Map: a level cut, {self._down_m[at]:.4g} m down")

    def section(self, query: Query) -> Json:
        at = int(np.abs(self._across_m - query.across_m).argmin())
        way = "through the pings" if self._planes else "northward"
        return self._cut(query, 2, at, f"A cut {way}, at x = {self._across_m[at]:.4g} m")

    def fan(self, query: Query) -> Json:
        require_below("row", query.row, self._along.size)
        at = self._along[query.row]
        words = f"Ping {at}" if self._planes else f"A cut eastward, at y = {at:.4g} m"
        return self._cut(query, 1, query.row, words)

    def _seabed(self) -> Json:
        if self._planes or self._scenario is None or self._scenario.seabed is None:
            return {}
        east_m, north_m = (
            np.linspace(own[0], own[-1], _SEABED_STEPS) for own in (self._across_m, self._along)
        )
        z_m = seabed_z_m(self._scenario.seabed, *np.meshgrid(east_m, north_m))
        depth_m = z_m + self._field.attrs["level_depth_m"]
        return {"seabed_m": depth_m, "seabed_east_m": east_m, "seabed_north_m": north_m}

    def scene(self, query: Query) -> Json:
        wholes = np.array([self._field.sizes[axis] for axis in self._axes])
        sizes = np.minimum(wholes, (wholes[0], _VOLUME_SIDE, _VOLUME_SIDE))
        cursor = 0, query.row, np.searchsorted(self._across_m, query.across_m)
        starts = np.clip(cursor - sizes // 2, 0, wholes - sizes)
        steps = np.ones(3, int)
        while np.prod(-(-sizes // steps)) > _VOLUME_VOXELS:
            steps[(sizes / steps).argmax()] += 1
        spans = map(slice, starts.tolist(), (starts + sizes).tolist(), steps.tolist())
        part = dict(zip(self._axes, spans, strict=True))
        z, y, x = (self._field[axis][part[axis]].values for axis in self._axes)
        scene = self._seabed()
        if (sizes < wholes).any():
            scene["title"] = "The part of the field about the cursor. Drag to turn it."
        scene["volume"] = {"values": self._values(query.layer, part), "x": x, "y": y, "z": z}
        if self._scenario is not None and not self._planes and query.layer in ("", self._main):
            scene["true_volume"] = scene["volume"] | {"values": self._truth(part)}
        if not self._planes and (track := self._field.attrs.get("track_m")):
            scene["track_m"] = np.array(json.loads(track))
        return scene


def _limits(values: Array, layer: str) -> tuple[float, float] | None:
    if layer == "exceedance":
        return 0, 1
    if not (known := values[np.isfinite(values)]).size:
        return None
    low, high = (float(f"{own:.3g}") for own in np.percentile(known, [2, 99.8]))
    return low, high if high > low else low + 1
