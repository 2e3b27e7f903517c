"""The regions and interfaces that one ping passes, in the form that the slab's kernel takes."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr

from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array, Backend, built_once
from imaging.backend.terms import BRICK_CELLS, BYTES_PER_SD, STRATUM
from imaging.scenario.contents import Region
from imaging.scenario.model import Scenario
from imaging.scenario.setup import Grid
from imaging.scene.bragg import bragg_sv_toward
from imaging.scene.contrast import SuppliedFields, stretched
from imaging.scene.expected_levels import grain_sv_per_variance
from imaging.scene.shapes import ENDLESS_M, box_at_sea_m, outside_m
from imaging.scene.sight import Sight
from imaging.scene.texture import Texture, axis_lengths_m, fetch_bricks
from imaging.scene.way import carried_m

_MOST_PLANE_CELLS = 2048  # each way
_ROUGH_SDS = 5.0


@dataclass(frozen=True, eq=False)
class Stratum:
    """What the whole run fixes of a region, or of an interface if `region` is None."""

    key: str
    region: Region | None
    box_m: Array
    edge_m: float
    sv: float
    texture: Texture | None
    textured_within_m: float
    mean: float
    spread: float

    @property
    def touched_m(self) -> Array:
        return np.asarray(self.box_m + np.array([[-0.5], [0.5]]) * self.edge_m)


@built_once(kept=4)
def strata_of(scenario: Scenario) -> list[Stratum]:
    instrument, found = Instrument.of(scenario), []
    per_variance = grain_sv_per_variance(scenario, instrument)
    for region in scenario.regions:
        drawn = region.file is None and region.variance > 0 and scenario.scattering.model != "bragg"
        texture = Texture.of_region(scenario, region) if drawn else None
        size = 1.0 if region.file else math.hypot(region.mean, math.sqrt(region.variance))
        found.append(
            Stratum(
                f"regions.{region.name}",
                region,
                box_at_sea_m(region, scenario.grid),
                region.edge_m,
                per_variance * (size * (1 - region.density_ratio)) ** 2,
                texture,
                texture.seen_within_m(instrument) if texture else 0.0,
                region.mean / (size or 1),
                math.sqrt(region.variance) / (size or 1),
            )
        )
    for index, rough in enumerate(scenario.interfaces):
        texture, reach_m = Texture.of_interface(scenario, index), _ROUGH_SDS * rough.rms_height_m
        box_m = np.transpose(
            [ENDLESS_M, rough.y_m or ENDLESS_M, (rough.z_m - reach_m, rough.z_m + reach_m)]
        )
        sv, within_m = per_variance * rough.contrast**2, texture.seen_within_m(instrument)
        found.append(
            Stratum(
                f"interfaces.{index}", None, box_m, 0, sv, texture, within_m, 0, rough.rms_height_m
            )
        )
    return found


@dataclass(frozen=True)
class _Files:
    """Users' arrays, in a cache's key. Their regions hold their digests, so they need not count."""

    arrays: SuppliedFields = field(compare=False)


@built_once(kept=4, small_bytes=200e6)
def _plane(region: Region | None, grid: Grid, files: _Files, backend: Backend) -> Array:
    """Across all that the stratum touches. An interface's is the chance of being in the rough."""
    if region is None:
        sds = (np.arange(512) + 0.5) * (2 * _ROUGH_SDS / 512) - _ROUGH_SDS
        return backend.upload(
            np.stack([np.full(512, -1e9), ndtr(-np.abs(sds))], -1)[None], np.float32
        )
    box_m = box_at_sea_m(region, grid)[:, ::2] + np.array([[-0.5], [0.5]]) * region.edge_m
    counts = np.clip(np.rint(np.ptp(box_m, axis=0) / grid.step_m), 1, _MOST_PLANE_CELLS).astype(int)
    x_m, z_m = (
        low + (np.arange(n) + 0.5) * (high - low) / n
        for low, high, n in zip(*box_m, counts, strict=True)
    )
    outside = (
        np.full(counts, -1e9)
        if region.shape == "box"
        else outside_m(region, x_m[:, None], z_m[None])
    )
    factor = np.ones(counts)
    if region.file is not None:
        factor = (
            stretched(files.arrays[region.name], region, grid, 0, z_m, x_m).T + region.mean
        ) ** 2
    return backend.upload(np.stack([np.maximum(outside, -1e9), factor], -1), np.float32)


def _bricks_in_sight(stratum: Stratum, sight: Sight, place_m: Array) -> tuple[Array, Array, Array]:
    """A box of bricks, by its first and its shape, and which of them the main lobe may touch."""
    assert stratum.texture is not None
    per_m, within_m = stratum.texture.cells_per_m / BRICK_CELLS, stratum.textured_within_m
    reach_m = within_m + float(sight.leeway_m(within_m))
    box_m = np.clip(stratum.touched_m, place_m - reach_m, place_m + reach_m)
    first, last = np.floor(box_m * per_m).astype(int)
    bricks = np.indices(tuple(last - first + 1)).reshape(3, -1).T + first
    flat = per_m == 0
    sides_m = np.where(flat, np.ptp(box_m, axis=0), 1 / np.where(flat, 1, per_m))
    centres_m = np.where(flat, box_m.mean(axis=0), (bricks + 0.5) * sides_m)
    return first, last - first + 1, sight.may_touch(centres_m - place_m, sides_m, within_m)[1]


@dataclass(frozen=True)
class Passed:
    """The arrays of a `Slab`, and what their addresses point to, which must outlive the kernel."""

    strata: Array
    bricks: Array
    own: list[Stratum]
    held: list[Array]

    def levels(self, scenario: Scenario, directions: Array) -> Array:
        """`[stratum, ray]`. Only `bragg` scatters differently from ray to ray."""
        instrument, bragg = Instrument.of(scenario), scenario.scattering.model == "bragg"
        return np.array(
            [
                bragg_sv_toward(item.region, instrument, directions)
                if bragg and item.region
                else np.full(len(directions), item.sv)
                for item in self.own
            ]
        )


def strata_passed(
    scenario: Scenario, ping: int, sight: Sight, supplied: SuppliedFields, backend: Backend
) -> Passed:
    place_m, far_m = (
        np.array(sight.place_m) - carried_m(scenario, ping),
        sight.instrument.heard_range_m[1],
    )
    reach_m = far_m + float(sight.leeway_m(far_m))
    own = [
        item
        for item in strata_of(scenario)
        if math.dist(place_m, np.clip(place_m, *item.touched_m)) < reach_m
    ]
    records, held, slots, wanted, count = np.zeros(len(own), STRATUM), [], [], [], 0

    def put(names: str, values: Any) -> None:
        for name, value in zip(names.split(), values, strict=True):
            records[name][row] = value

    for row, item in enumerate(own):
        put("west east south north top bottom", np.clip(item.box_m - place_m, -1e7, 1e7).T.flat)
        put("edge mean spread level_row", (item.edge_m, item.mean, item.spread / BYTES_PER_SD, row))
        put("is_rough rough_z", (item.region is None, item.box_m[:, 2].mean() - place_m[2]))
        if item.region is None or item.region.shape != "box" or item.region.file:
            held.append(plane := _plane(item.region, scenario.grid, _Files(supplied), backend))
            put(
                "plane plane_columns plane_rows",
                (backend.kernels.address_of(plane), *plane.shape[:2]),
            )
            put("plane_x plane_z", (item.touched_m[0] - place_m)[::2])
            put("plane_per_x plane_per_z", plane.shape[:2] / np.ptp(item.touched_m, axis=0)[::2])
        if (
            item.texture
            and math.dist(place_m, np.clip(place_m, *item.touched_m)) < 1.1 * item.textured_within_m
        ):
            first, shape, touched = _bricks_in_sight(item, sight, place_m)
            per_m, chosen = item.texture.cells_per_m, np.flatnonzero(touched)
            put(
                "textured_within spacing",
                (item.textured_within_m, axis_lengths_m(item.texture.covariance)[:2].min() / 4),
            )
            put("cell_x cell_y cell_z", place_m * per_m - first * BRICK_CELLS)
            put("cells_per_x cells_per_y cells_per_z", per_m)
            put("first_brick bricks_x bricks_y bricks_z", (count, *shape))
            bricks = np.transpose(np.unravel_index(chosen, tuple(shape))) + first
            wanted += [(item.texture, tuple(brick)) for brick in bricks.tolist()]
            slots += (count + chosen).tolist()
            count += touched.size
    made, addresses = fetch_bricks(wanted, backend), np.zeros(count + 1, np.int64)
    addresses[slots] = list(map(backend.kernels.address_of, made))
    return Passed(
        backend.upload(records.view(np.int64), np.int64),
        backend.upload(addresses, np.int64),
        own,
        held + made,
    )
