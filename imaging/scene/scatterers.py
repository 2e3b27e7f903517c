"""Everything in a scenario as points, and what the elements receive."""

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from imaging.acoustics.ambient import noise_channels
from imaging.acoustics.born import EchoSum
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.points import Points, points_at
from imaging.acoustics.sources import source_channels
from imaging.backend.base import Array, Backend, built_once
from imaging.fields.noise import stream_generator, stream_key
from imaging.scenario.contents import Region
from imaging.scenario.model import Scenario
from imaging.scene.bragg import TABLE_ANGLES_RAD, bragg_sv_table
from imaging.scene.clouds import cloud_batches
from imaging.scene.contrast import paint, silence_below_seabed
from imaging.scene.expected_levels import grain_sv_per_variance
from imaging.scene.seabed import seabed_scatterers
from imaging.scene.shapes import above_seabed
from imaging.scene.tiles import Tile, heard_tiles

WaterSource: TypeAlias = Callable[[int, Tile, Backend], Array]
"""Gives a ping's contrast in a tile, as `contrast_tile` does."""

_FEW_POINTS = 2000  # the direct sum of so many costs less than the fast sum's fixed part


def coherent_length_m(scenario: Scenario, instrument: Instrument) -> float:
    """A cell's scattering length per unit of contrast, under `coherent`."""
    return instrument.wavenumber_rad_m**2 / (4 * math.pi) * scenario.grid.step_m**2


@built_once(kept=32, small_bytes=50e6)
def _bragg_table(region: Region, instrument: Instrument, backend: Backend) -> Array:
    return backend.upload(bragg_sv_table(region, instrument), np.float32)


def _bragg_sv(scenario: Scenario, instrument: Instrument, tile: Tile, backend: Backend) -> Array:
    xp = backend.xp
    z, x = (xp.arange(p.start, p.stop, dtype=np.float32) + 0.5 for p in (tile.rows, tile.columns))
    per_rad = (TABLE_ANGLES_RAD.size - 1) / math.pi
    entry = ((xp.arctan2(x, z[:, None]) + math.pi / 2) * per_rad + 0.5).astype(np.int32)
    sv = paint(
        scenario,
        tile,
        lambda region, part: _bragg_table(region, instrument, backend)[entry[part.within(tile)]],
        backend,
    )
    silence_below_seabed(sv, scenario, tile, backend)
    return sv


def cell_points(
    scenario: Scenario,
    instrument: Instrument,
    water: WaterSource,
    ping: int,
    tile: Tile,
    backend: Backend,
) -> Points:
    xp, model = backend.xp, scenario.scattering.model
    # A cell's volume is this times its range, whose root the kernel applies.
    volume_m2 = scenario.grid.step_m**2 * math.radians(scenario.sonar.along_track_deg)
    if model == "bragg":
        values = xp.sqrt(_bragg_sv(scenario, instrument, tile, backend) * volume_m2)
    else:
        values = water(ping, tile, backend) * (
            coherent_length_m(scenario, instrument)
            if model == "coherent"
            else math.sqrt(grain_sv_per_variance(scenario, instrument) * volume_m2)
        )
    arrays = [xp.empty(tile.shape, kind) for kind in (np.float32, np.float32, np.complex64)]
    cells = values, *tile.start, np.float32(scenario.grid.step_m)
    if model == "coherent":
        # The model's exp(2ikr) cancels the two-way phase.
        backend.kernels.centred_points(*cells, *arrays)
    else:
        # A uniform phase stays uniform, so the two-way phase need not be worked out.
        key = stream_key(scenario.seed, ping, "grains")
        backend.kernels.jittered_points(*cells, key, model == "bragg", *arrays)
    return Points(*(array.ravel() for array in arrays))


def _discrete_batches(
    scenario: Scenario, instrument: Instrument, ping: int
) -> Iterator[tuple[Array, Array, Array]]:
    if scenario.targets:
        rows = [(target.x_m, target.z_m, 10 ** (target.ts_db / 20)) for target in scenario.targets]
        x_m, z_m, length_m = np.transpose(rows)
        yield x_m, z_m, length_m
    for index in range(len(scenario.bubbles)):
        for x_m, z_m, length_m in cloud_batches(scenario, instrument, index, ping):
            yield x_m, z_m, length_m * above_seabed(scenario, x_m, z_m)
    if scenario.seabed is not None:
        random = stream_generator(scenario.seed, ping, "seabed")
        yield seabed_scatterers(scenario.seabed, instrument, random)


def received_channels(
    scenario: Scenario, water: WaterSource, ping: int, backend: Backend, tile_cells: int
) -> Array:
    """`[element, sample]` in pascals for one ping."""
    instrument = Instrument.of(scenario)
    echoes = EchoSum(instrument, backend, fast=scenario.scattering.method == "fast")
    for tile in heard_tiles(scenario, instrument, tile_cells):
        echoes.add(cell_points(scenario, instrument, water, ping, tile, backend))
    for batch in _discrete_batches(scenario, instrument, ping):
        points = points_at(*batch, instrument, backend)
        (echoes.add if len(points) > _FEW_POINTS else echoes.add_directly)(points)
    channels = echoes.channels()
    if scenario.noise is not None:
        channels += noise_channels(scenario.noise, instrument, scenario.seed, ping, backend)
    if scenario.sources:
        channels += source_channels(scenario, instrument, ping, backend)
    return channels
