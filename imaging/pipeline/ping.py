"""One ping, from the noise to its place in the results."""

from collections.abc import Collection, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array, Backend
from imaging.backend.devices import run_on
from imaging.beamforming.delay_and_sum import form_beams, volume_backscatter_db
from imaging.beamforming.scan import scan_convert
from imaging.io.inputs.fields import supplied_fields
from imaging.io.stores.layout import as_dataset
from imaging.io.stores.simulated import TILE_SHAPE, simulated_attributes, simulated_variables
from imaging.io.stores.writer import Block, MemoryWriter, Writer
from imaging.scenario.model import Scenario
from imaging.scene.contrast import contrast_tile
from imaging.scene.scatterers import WaterSource, received_channels
from imaging.scene.tiles import Tile

if TYPE_CHECKING:
    import xarray as xr


def fresh_water(scenario: Scenario) -> WaterSource:
    return partial(contrast_tile, scenario, supplied=supplied_fields(scenario))


def empty_dataset(
    scenario: Scenario, keep: Collection[str], device: str
) -> tuple["xr.Dataset", MemoryWriter]:
    """A dataset in memory, and the writer through which pings fill it."""
    variables = simulated_variables(scenario, keep)
    arrays = {
        name: np.zeros(item.shape, item.dtype) if item.values is None else item.values
        for name, item in variables.items()
    }
    return as_dataset(variables, arrays, simulated_attributes(scenario, device)), MemoryWriter(
        arrays
    )


def blank_dataset(scenario: Scenario) -> "xr.Dataset":
    """One ping of zeros: enough to choose and check windows before a run."""
    return empty_dataset(scenario.with_overrides({"pings": 1}), (), "cpu")[0].drop_vars("written")


def write_ping(scenario: Scenario, writer: Writer, device: str, ping: int) -> None:
    run_on(device, partial(_write_ping, [(scenario, writer)], fresh_water(scenario), ping))


def simulate_serially(
    scenarios: Sequence[Scenario], device: str, water: WaterSource | None = None
) -> list["xr.Dataset"]:
    """Whole runs in this thread, of scenarios that differ only in how they form their beams."""
    datasets, writers = zip(*(empty_dataset(item, (), device) for item in scenarios), strict=True)
    outputs, water = list(zip(scenarios, writers, strict=True)), water or fresh_water(scenarios[0])
    for ping in range(scenarios[0].pings):
        run_on(device, partial(_write_ping, outputs, water, ping))
    return list(datasets)


def _chunk_tiles(grid: Tile) -> Iterator[Tile]:
    height, width = TILE_SHAPE
    for row in range(0, len(grid.rows), height):
        for column in range(0, len(grid.columns), width):
            yield Tile(grid.rows[row : row + height], grid.columns[column : column + width])


def _write_ping(
    outputs: Sequence[tuple[Scenario, Writer]],
    water: WaterSource,
    ping: int,
    backend: Backend,
    tile_cells: int,
) -> None:
    channels = received_channels(outputs[0][0], water, ping, backend, tile_cells)
    for scenario, writer in outputs:
        writer.write(_blocks(scenario, writer.arrays.keys(), channels, water, ping, backend))
        writer.mark_written([range(ping, ping + 1)])


def _blocks(
    scenario: Scenario,
    kept: Collection[str],
    channels: Array,
    water: WaterSource,
    ping: int,
    backend: Backend,
) -> Iterator[Block]:
    instrument, grid = Instrument.of(scenario), Tile.of(scenario.grid)
    beams = form_beams(channels, instrument, backend)
    sv = backend.to_host(volume_backscatter_db(beams, instrument, backend))
    yield "beams", (ping,), backend.to_host(beams)[None]
    yield "sv", (ping,), sv[None]
    if "channels" in kept:
        yield "channels", (ping,), backend.to_host(channels)[None]
    for tile in _chunk_tiles(grid) if "field" in kept or "image" in kept else ():
        corner = (ping, *(part.start for part in tile.within(grid)))
        if "field" in kept:
            yield "field", corner, backend.to_host(water(ping, tile, backend))[None]
        if "image" in kept:
            z_m, x_m = tile.centres_m(scenario.grid.step_m)
            yield (
                "image",
                corner,
                scan_convert(sv, instrument.angle_deg, instrument.range_m, x_m, z_m)[None],
            )
