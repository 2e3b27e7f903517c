"""The water's contrast on the grid, made tile by tile from regions and interfaces."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from imaging.backend.base import Array, Backend, built_once
from imaging.fields.covariance import Covariance
from imaging.fields.fftma import colour, noise_box
from imaging.fields.noise import stream_key, white_noise
from imaging.scenario.contents import Region, interface_covariance, region_covariance
from imaging.scenario.model import Scenario
from imaging.scene.shapes import above_seabed, coverage, is_plain_box
from imaging.scene.tiles import Tile, interface_tile, visible_regions

SuppliedFields: TypeAlias = Mapping[str, Any]
"""Users' own fields by region name: arrays `[z, x]` or `[ping, z, x]` that can be sliced."""


@built_once(kept=48, small_bytes=100e6)
def _coverage(region: Region, tile: Tile, step_m: float, backend: Backend) -> Array:
    z_m, x_m = np.ix_(*tile.centres_m(step_m))
    return backend.upload(coverage(region, x_m, z_m), np.float32)


def paint(
    scenario: Scenario,
    tile: Tile,
    values_of: Callable[[Region, Tile], Any],
    backend: Backend,
    *,
    independent: bool = False,
) -> Array:
    """Lay the regions' values over each other, later on earlier.

    Across a soft edge values blend linearly; for `independent` draws, their variances do.
    """
    xp = backend.xp
    canvas: Array = xp.zeros(tile.shape, np.float32)
    for region, part in visible_regions(scenario, tile):
        values = values_of(region, part)
        if not is_plain_box(region):
            new = _coverage(region, part, scenario.grid.step_m, backend)
            new, old = (xp.sqrt(new), xp.sqrt(1 - new)) if independent else (new, 1 - new)
            values = new * values + old * canvas[part.within(tile)]
        canvas[part.within(tile)] = values
    return canvas


def silence_below_seabed(values: Array, scenario: Scenario, tile: Tile, backend: Backend) -> None:
    if scenario.seabed is None:
        return
    z_m, x_m = tile.centres_m(scenario.grid.step_m)
    if not above_seabed(scenario, x_m, z_m[-1:]).all():
        values *= backend.upload(above_seabed(scenario, x_m, z_m[:, None]), np.float32)


def _draw(
    covariance: Covariance, key: Array, cells: tuple[range, ...], step_m: float, backend: Backend
) -> Array:
    steps = (step_m,) * len(cells)
    box = noise_box(covariance, steps, [part.start for part in cells], list(map(len, cells)))
    return colour(white_noise(key, *box, backend), covariance, steps, backend)


def _resample(array: Any, region: Region, scenario: Scenario, ping: int, tile: Tile) -> Array:
    """A user's array, stretched over the region's bounds, at the tile's cells."""
    grid, picks = scenario.grid, []
    spans = region.z_m or grid.z_m, region.x_m or grid.x_m
    for centres, span, size in zip(
        tile.centres_m(grid.step_m), spans, array.shape[-2:], strict=True
    ):
        picks.append(np.clip((centres - span[0]) * size / np.ptp(span), 0, size - 1).astype(int))
    box = tuple(slice(int(pick[0]), int(pick[-1]) + 1) for pick in picks)
    block = np.asarray(array[(ping, *box) if array.ndim == 3 else box])
    return block[np.ix_(*(pick - pick[0] for pick in picks))]


def contrast_tile(
    scenario: Scenario,
    ping: int,
    tile: Tile,
    backend: Backend,
    supplied: SuppliedFields | None = None,
) -> Array:
    """One ping's compressibility less density contrast, `[z, x]`: what scatters (Eq. 6).

    Any tile equals the same part of any larger one.
    """

    def fluctuation(region: Region, part: Tile) -> Array:
        if region.file is not None:
            array = (supplied or {})[region.name]
            values = backend.upload(_resample(array, region, scenario, ping, part), np.float32)
        else:
            key = stream_key(scenario.seed, ping, "field", region.name)
            cells = part.rows, part.columns
            values = _draw(region_covariance(region), key, cells, scenario.grid.step_m, backend)
        return values * (1 - region.density_ratio) if region.density_ratio else values

    contrast = paint(scenario, tile, fluctuation, backend, independent=True)
    if any(region.mean for region in scenario.regions):
        contrast += paint(scenario, tile, lambda r, _: r.mean * (1 - r.density_ratio), backend)
    for index in range(len(scenario.interfaces)):
        _add_interface(contrast, scenario, index, ping, tile, backend)
    silence_below_seabed(contrast, scenario, tile, backend)
    return contrast


def _add_interface(
    contrast: Array, scenario: Scenario, index: int, ping: int, tile: Tile, backend: Backend
) -> None:
    """Roughness scatters as the volume between the rough boundary and a flat one."""
    interface, step_m, xp = scenario.interfaces[index], scenario.grid.step_m, backend.xp
    if not (part := interface_tile(interface, scenario.grid) & tile):
        return
    key = stream_key(scenario.seed, ping, "interface", index)
    sunk = _draw(interface_covariance(interface), key, (part.columns,), step_m, backend) / step_m
    rows = np.arange(part.rows.start, part.rows.stop)[:, None]
    below = backend.upload(rows + 1 - interface.z_m / step_m, np.float32)
    share = xp.clip(below - sunk, 0, 1) - xp.clip(below, 0, 1)
    contrast[part.within(tile)] += interface.contrast * share
