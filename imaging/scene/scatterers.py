"""Everything in a scenario as points, and what the elements receive."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from imaging.acoustics.ambient import add_noise
from imaging.acoustics.born import EchoSum
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.points import Points, points_at
from imaging.acoustics.sources import add_sources
from imaging.backend.base import Array, Backend, built_once, cpu_backend
from imaging.backend.terms import BATCH_PINGS, CENTRED, JITTERED, RAYLEIGH, CellDraw
from imaging.fields.noise import stream_generator, stream_key
from imaging.scenario.contents import Region, Target
from imaging.scenario.model import Scenario
from imaging.scene.bragg import TABLE_ANGLES_RAD, bragg_sv_table
from imaging.scene.clouds import cloud_batches
from imaging.scene.contrast import paint, regions_only, silence_below_seabed
from imaging.scene.expected_levels import grain_sv_per_variance
from imaging.scene.seabed import seabed_scatterers
from imaging.scene.shapes import above_seabed
from imaging.scene.tiles import Tile, heard_tiles

WaterSource: TypeAlias = Callable[[Sequence[int], Tile, Backend], Array]
"""Gives some pings' contrast in a tile, as `contrast_tile` does."""

_FEW_POINTS = 2000  # the direct sum of so many costs less than the fast sum's fixed part


def coherent_length_m(scenario: Scenario, instrument: Instrument) -> float:
    """A cell's scattering length per unit of contrast, under `coherent`."""
    return instrument.wavenumber_rad_m**2 / (4 * math.pi) * scenario.grid.step_m**2


@built_once(kept=8, small_bytes=200e6)
def _bragg_roots(water: Scenario, instrument: Instrument, tile: Tile, backend: Backend) -> Array:
    """The root of sv, which is the same in every ping."""
    z_m, x_m = tile.centres_m(water.grid.step_m)
    per_rad = (TABLE_ANGLES_RAD.size - 1) / math.pi
    entry = ((np.arctan2(x_m, z_m[:, None]) + math.pi / 2) * per_rad + 0.5).astype(np.int32)

    def sv_of(region: Region, part: Tile) -> Array:
        return np.asarray(bragg_sv_table(region, instrument)[entry[part.within(tile)]])

    sv = paint(water, tile, sv_of, cpu_backend())
    silence_below_seabed(sv, water, tile, cpu_backend())
    return backend.upload(np.sqrt(sv), np.float32)


def batch_of(ping: int) -> int:
    """Pings can be made together if this is the same, as their cells' points then lie alike."""
    return ping // BATCH_PINGS


def cell_draw(
    scenario: Scenario, instrument: Instrument, pings: Sequence[int], tile: Tile
) -> CellDraw:
    """Under `coherent`, the model's exp(2ikr) cancels the two-way phase. Otherwise a uniform
    phase stays uniform, so that phase need not be worked out either."""
    (batch,), step_m = set(map(batch_of, pings)), scenario.grid.step_m
    # A cell's volume is this times its range, whose root the kernel applies.
    volume_m2 = step_m**2 * math.radians(scenario.sonar.along_track_deg)
    kind, scale = {
        "coherent": (CENTRED, coherent_length_m(scenario, instrument)),
        "speckle": (JITTERED, math.sqrt(grain_sv_per_variance(scenario, instrument) * volume_m2)),
        "bragg": (RAYLEIGH, math.sqrt(volume_m2)),
    }[scenario.scattering.model]
    slots = (np.array(pings) % BATCH_PINGS).astype(np.uint32)
    return CellDraw(
        *tile.start, step_m, scale, kind, np.r_[stream_key(scenario.seed, batch, "grains"), slots]
    )


def cell_points(values: Array, draw: CellDraw, backend: Backend) -> Points:
    xp, shape = backend.xp, values.shape[1:]
    range_m, angle_rad = xp.empty(shape, np.float32), xp.empty(shape, np.float32)
    amplitude_m = xp.empty((draw.pings, *shape), np.complex64)
    backend.kernels.cell_points(xp.ascontiguousarray(values), draw, range_m, angle_rad, amplitude_m)
    return Points(range_m.ravel(), angle_rad.ravel(), amplitude_m.reshape(draw.pings, -1), 0.0)


def _add_cells(
    echoes: EchoSum,
    scenario: Scenario,
    water: WaterSource,
    pings: Sequence[int],
    tile: Tile,
    backend: Backend,
) -> None:
    instrument, step_m = Instrument.of(scenario), scenario.grid.step_m
    if scenario.scattering.model == "bragg":
        values = _bragg_roots(regions_only(scenario), instrument, tile, backend)
    else:
        values = water(pings, tile, backend)
    draw = cell_draw(scenario, instrument, pings, tile)
    echoes.add_far_cells(values, draw)
    reach = math.ceil(echoes.direct_within_m / step_m) + 1
    if near := tile & Tile(range(reach), range(-reach, reach)):
        draw = replace(draw, row=near.rows.start, column=near.columns.start)
        echoes.add_near(cell_points(values[:, *near.within(tile)], draw, backend))


@built_once(kept=4)
def _target_points(
    targets: tuple[Target, ...], instrument: Instrument, pings: int, backend: Backend
) -> Points:
    x_m, z_m, length_m = np.transpose([(t.x_m, t.z_m, 10 ** (t.ts_db / 20)) for t in targets])
    return points_at(x_m, z_m, np.tile(length_m, (pings, 1)), instrument, backend)


def _drawn_scatterers(
    scenario: Scenario, instrument: Instrument, ping: int
) -> Iterator[tuple[Array, Array, Array]]:
    """The x, z and scattering lengths of what is drawn afresh for each ping."""
    for index in range(len(scenario.bubbles)):
        for x_m, z_m, length_m in cloud_batches(scenario, instrument, index, ping):
            yield x_m, z_m, length_m * above_seabed(scenario, x_m, z_m)
    if scenario.seabed is not None:
        random = stream_generator(scenario.seed, ping, "seabed")
        yield seabed_scatterers(scenario.seabed, instrument, random)


def received_channels(
    scenario: Scenario, water: WaterSource, pings: Sequence[int], backend: Backend, tile_cells: int
) -> Array:
    """`[ping, element, sample]` in pascals, at `Instrument.padded_samples`, for one batch."""
    instrument = Instrument.of(scenario)
    echoes = EchoSum(
        instrument, backend, pings=len(pings), fast=scenario.scattering.method == "fast"
    )

    def add(points: Points, chosen: slice) -> None:
        (echoes.add if len(points) > _FEW_POINTS else echoes.add_directly)(points, chosen)

    for tile in heard_tiles(scenario, instrument, tile_cells):
        _add_cells(echoes, scenario, water, pings, tile, backend)
    if scenario.targets:
        add(_target_points(scenario.targets, instrument, len(pings), backend), slice(None))
    for index, ping in enumerate(pings):
        for drawn in _drawn_scatterers(scenario, instrument, ping):
            add(points_at(*drawn, instrument, backend), slice(index, index + 1))
    channels = echoes.channels()
    if scenario.noise is not None:
        add_noise(scenario.noise, instrument, scenario.seed, pings, channels, backend)
    if scenario.sources:
        add_sources(scenario, instrument, pings, channels, backend)
    return channels
