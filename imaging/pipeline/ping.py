"""One ping, from the noise to its place in the results."""

from collections.abc import Iterator, Mapping
from typing import Any

from imaging.acoustics.instrument import Instrument
from imaging.acoustics.medium import Tile, contrast_tile
from imaging.acoustics.scatterers import received_channels
from imaging.backend.base import Backend
from imaging.beamforming.delay_and_sum import form_beams, volume_backscatter_db
from imaging.beamforming.scan import scan_convert
from imaging.io.simulated import TILE_SHAPE
from imaging.scenario.model import Scenario


def _chunk_tiles(grid: Tile) -> Iterator[Tile]:
    height, width = TILE_SHAPE
    for row in range(0, len(grid.rows), height):
        for column in range(0, len(grid.columns), width):
            yield Tile(grid.rows[row : row + height], grid.columns[column : column + width])


def write_ping(scenario: Scenario, ping: int, arrays: Mapping[str, Any], backend: Backend) -> None:
    """Fill this ping's part of `arrays`, NumPy or Zarr. No other task touches those chunks."""
    instrument = Instrument.of(scenario)
    channels = received_channels(scenario, instrument, ping, backend, backend.tile_cells())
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
            arrays["field"][place] = backend.to_host(contrast_tile(scenario, ping, tile, backend))
        if "image" in arrays:
            z_m, x_m = tile.centres_m(scenario.grid.step_m)
            arrays["image"][place] = scan_convert(
                sv, instrument.angle_deg, instrument.range_m, x_m, z_m
            )
    arrays["written"][ping] = 1
