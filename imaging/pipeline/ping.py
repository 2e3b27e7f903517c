"""One ping, from the noise to its place in the results."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from imaging.acoustics.instrument import Instrument
from imaging.acoustics.medium import contrast_tile
from imaging.acoustics.scatterers import received_channels
from imaging.acoustics.tiles import Tile
from imaging.backend.base import Backend
from imaging.backend.devices import run_on
from imaging.beamforming.delay_and_sum import form_beams, volume_backscatter_db
from imaging.beamforming.scan import scan_convert
from imaging.errors import InputError
from imaging.io.simulated import TILE_SHAPE
from imaging.io.store import open_arrays, read_attributes
from imaging.io.supplied import supplied_fields
from imaging.scenario.model import Scenario


def _chunk_tiles(grid: Tile) -> Iterator[Tile]:
    height, width = TILE_SHAPE
    for row in range(0, len(grid.rows), height):
        for column in range(0, len(grid.columns), width):
            yield Tile(grid.rows[row : row + height], grid.columns[column : column + width])


def write_ping(scenario: Scenario, arrays: Mapping[str, Any], device: str, ping: int) -> None:
    """Fill this ping's part of `arrays`, NumPy or Zarr. No other task touches those chunks."""
    run_on(device, partial(_write_ping, scenario, arrays, ping))


def write_stored_ping(scenario: Scenario, location: str, device: str, ping: int) -> None:
    """For a cluster's worker, which opens the store itself."""
    if read_attributes(location) is None:
        raise InputError(f"{location}: a worker that joined the cluster cannot see this store.")
    write_ping(scenario, open_arrays(location), device, ping)


def _write_ping(
    scenario: Scenario, arrays: Mapping[str, Any], ping: int, backend: Backend, tile_cells: int
) -> None:
    instrument = Instrument.of(scenario)
    supplied = supplied_fields(scenario)
    channels = received_channels(scenario, ping, backend, tile_cells, supplied)
    beams = form_beams(channels, instrument, backend)
    sv = backend.to_host(volume_backscatter_db(beams, instrument, backend))
    arrays["beams"][ping] = backend.to_host(beams)
    arrays["sv"][ping] = sv
    if "channels" in arrays:
        arrays["channels"][ping] = backend.to_host(channels)
    grid = Tile.of(scenario.grid)
    for tile in _chunk_tiles(grid) if "field" in arrays or "image" in arrays else ():
        place = (ping, *tile.within(grid))
        if "field" in arrays:
            field = contrast_tile(scenario, ping, tile, backend, supplied)
            arrays["field"][place] = backend.to_host(field)
        if "image" in arrays:
            z_m, x_m = tile.centres_m(scenario.grid.step_m)
            arrays["image"][place] = scan_convert(
                sv, instrument.angle_deg, instrument.range_m, x_m, z_m
            )
    arrays["written"][ping] = 1
