"""A batch of pings, from the noise to their places in the results."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby
from typing import TYPE_CHECKING

import numpy as np

from imaging.acoustics.born import recorded
from imaging.acoustics.chirp import compress_chirps
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array, Backend, built_once
from imaging.backend.devices import run_batch_on, run_on
from imaging.beamforming.beamformer import Beamformer, volume_backscatter_db
from imaging.beamforming.choice import beamformer_of
from imaging.beamforming.direct import direct_beams
from imaging.beamforming.scan import pixel_lookup, scan_lookup
from imaging.io.inputs.fields import load_scene
from imaging.io.stores.layout import as_dataset
from imaging.io.stores.simulated import TILE_SHAPE, simulated_attributes, simulated_variables
from imaging.io.stores.writer import Block, MemoryWriter, Writer
from imaging.pipeline.limits import batch_pings
from imaging.pipeline.method import chosen_method
from imaging.scenario.model import Scenario
from imaging.scene.building import build_scene
from imaging.scene.channels import received_channels
from imaging.scene.geometry import PingGeometry
from imaging.scene.planar_channels import planar_channels
from imaging.scene.protocol import Scene
from imaging.scene.sampling.grid import WaterSource
from imaging.scene.sampling.tiles import Tile
from imaging.scene.section import seen_at, upright

if TYPE_CHECKING:
    import xarray as xr


def empty_dataset(
    scenario: Scenario, keep: Collection[str], device: str
) -> tuple["xr.Dataset", MemoryWriter]:
    """Give a dataset in memory, and the writer through which pings fill it."""
    variables = simulated_variables(scenario, keep)
    arrays = {
        name: np.zeros(item.shape, item.dtype) if item.values is None else item.values
        for name, item in variables.items()
    }
    dataset = as_dataset(variables, arrays, simulated_attributes(scenario, device))
    if "element_y" in variables:  # as a store's reader does
        dataset = dataset.set_coords(dataset["channels"].attrs.pop("coordinates"))
    return dataset, MemoryWriter(arrays)


def blank_dataset(scenario: Scenario) -> "xr.Dataset":
    """Give one ping of zeros: enough to choose and check windows before a run."""
    dataset = empty_dataset(scenario.with_overrides({"pings": 1}), (), "cpu")[0]
    # The ping half way stands for a pass.
    dataset = dataset.assign_attrs(simulated_attributes(scenario, "cpu"))
    return dataset.drop_vars("written").assign_coords(ping=[scenario.pings // 2])


def plan_batches(pings: Sequence[int], most_pings: int, workers: int = 1) -> list[list[int]]:
    """The last ones are halved until no worker is left idle. `most_pings` is a power of two."""
    batches = [list(group) for _, group in groupby(pings, lambda ping: ping // most_pings)]
    whole = len(batches) // workers * workers
    last = batches[whole:]
    while 0 < len(last) < workers and len(largest := max(last, key=len)) > 1:
        place = last.index(largest)
        half = len(largest) // 2
        last[place : place + 1] = largest[:half], largest[half:]
    return batches[:whole] + last


@dataclass(frozen=True)
class _Made:
    """On the host, with beams and Sv for each of the scenarios that share the channels."""

    pings: Sequence[int]
    beams: list[Array]
    sv: list[Array]
    channels: Array | None


def _make(
    scene: Scene,
    scenarios: Sequence[Scenario],
    water: WaterSource,
    beamformer: Beamformer,
    method: str,
    keep_channels: bool,
    pings: Sequence[int],
    backend: Backend,
    tile_cells: int,
) -> _Made:
    instruments = list(map(Instrument.of, scenarios))
    kept = None
    if method == "beams":
        formed = direct_beams(scene, instruments, water, pings, backend, tile_cells)
    else:
        receive = planar_channels if scene.scenario.sonar.planar else received_channels
        channels = receive(scene, water, pings, backend, tile_cells)
        if keep_channels:
            kept = backend.to_host(recorded(channels, scene.instrument).copy())
        compress_chirps(channels, scene.instrument, backend)
        formed = [beamformer.beams(channels, item, backend) for item in instruments]
    levels = [
        volume_backscatter_db(beams, beamformer, instrument, backend)
        for beams, instrument in zip(formed, instruments, strict=True)
    ]
    return _Made(pings, [*map(backend.to_host, formed)], [*map(backend.to_host, levels)], kept)


def _write_steps(
    outputs: Sequence[tuple[Scenario, Writer]],
    water: WaterSource | None,
    beamformer: Beamformer,
    method: str,
    device: str,
    pings: Sequence[int],
) -> Iterator[int]:
    scenarios = [item for item, _ in outputs]
    scene = load_scene(scenarios[0])
    water = water or scene.contrast
    keep_channels = "channels" in outputs[0][1].arrays
    make = partial(_make, scene, scenarios, water, beamformer, method, keep_channels)
    parts = run_batch_on(device, make, pings)
    yield 0
    for made in parts:
        for row, ping in enumerate(made.pings):
            own = slice(row, row + 1)
            for (scenario, writer), beams, sv in zip(outputs, made.beams, made.sv, strict=True):
                blocks: list[Block] = [("beams", (ping,), beams[own]), ("sv", (ping,), sv[own])]
                if made.channels is not None:
                    blocks.append(("channels", (ping,), made.channels[own]))
                on_grid = _grid_blocks(scenario, writer.arrays.keys(), sv[row], water, ping, device)
                writer.write(chain(blocks, on_grid))
                writer.mark_written([range(ping, ping + 1)])
            yield 1


def write_pings(
    scenario: Scenario, writer: Writer, device: str, pings: Sequence[int], method: str | None = None
) -> Iterator[int]:
    """Run a task in steps. The first computes the batch, and each later one writes a ping."""
    method = method or chosen_method(scenario, writer.arrays.keys())
    beamformer = beamformer_of(scenario.sonar)
    return _write_steps([(scenario, writer)], None, beamformer, method, device, pings)


def simulate_serially(
    scenarios: Sequence[Scenario],
    device: str,
    water: WaterSource | None = None,
    beamformer: Beamformer | None = None,
) -> list["xr.Dataset"]:
    """Make whole runs in this thread, of scenarios that differ only in how they form beams."""
    beamformer = beamformer or beamformer_of(scenarios[0].sonar)
    datasets, writers = zip(*(empty_dataset(item, (), device) for item in scenarios), strict=True)
    by_method = defaultdict(list)
    for scenario, dataset, writer in zip(scenarios, datasets, writers, strict=True):
        dataset.attrs["method"] = chosen_method(scenario, (), beamformer)
        by_method[dataset.attrs["method"]].append((scenario, writer))
    for method, outputs in by_method.items():
        most_pings = batch_pings(outputs[0][0], method=method)
        for pings in plan_batches(range(scenarios[0].pings), most_pings):
            sum(_write_steps(outputs, water, beamformer, method, device, pings))
    return list(datasets)


def _chunk_tiles(grid: Tile) -> Iterator[Tile]:
    height, width = TILE_SHAPE
    for row in range(0, len(grid.rows), height):
        for column in range(0, len(grid.columns), width):
            yield Tile(grid.rows[row : row + height], grid.columns[column : column + width])


@built_once(kept=1, small_bytes=100e6)
def _image_lookup(
    instrument: Instrument, geometry: PingGeometry, tile: Tile, step_m: float
) -> Array:
    z_m, x_m = tile.centres_m(step_m)
    fan = instrument.angle_deg, instrument.range_m
    if geometry.thin:
        return scan_lookup(*fan, x_m, z_m).astype(np.int32)
    return pixel_lookup(*fan, *seen_at(geometry, x_m, z_m)).astype(np.int32)


def _grid_blocks(
    scenario: Scenario, kept: Collection[str], sv: Array, water: WaterSource, ping: int, device: str
) -> Iterator[Block]:
    """Make them as they are written, since a whole grid may not fit in memory."""
    if "field" not in kept and "image" not in kept:
        return
    instrument = Instrument.of(scenario)
    grid = Tile.of(scenario.grid)
    geometry = upright(build_scene(scenario).ping_geometry(ping))
    pixels = np.append(sv, np.float32(np.nan))

    def field(tile: Tile, backend: Backend, _: int) -> Array:
        return backend.to_host(water([ping], tile, backend))

    for tile in _chunk_tiles(grid):
        corner = (ping, *(part.start for part in tile.within(grid)))
        if "field" in kept:
            yield "field", corner, run_on(device, partial(field, tile))
        if "image" in kept:
            yield (
                "image",
                corner,
                pixels[_image_lookup(instrument, geometry, tile, scenario.grid.step_m)][None],
            )
