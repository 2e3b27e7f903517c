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
from imaging.scene.contrast import SuppliedFields, paint, regions_only, silence_below_seabed
from imaging.scene.expected_levels import grain_sv_per_variance
from imaging.scene.seabed import seabed_echoes, seabed_scatterers
from imaging.scene.shapes import above_seabed
from imaging.scene.sight import Sight
from imaging.scene.slab import slab_points
from imaging.scene.swarms import swarm_echoes
from imaging.scene.tiles import Tile, heard_tiles, uses_grid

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


def _add_points(echoes: EchoSum, points: Points, pings: slice) -> None:
    (echoes.add if len(points) > _FEW_POINTS else echoes.add_directly)(points, pings)


def _add_plane(
    echoes: EchoSum,
    scenario: Scenario,
    water: WaterSource,
    pings: Sequence[int],
    backend: Backend,
    tile_cells: int,
) -> None:
    instrument = Instrument.of(scenario)
    for tile in heard_tiles(scenario, instrument, tile_cells):
        _add_cells(echoes, scenario, water, pings, tile, backend)
    if scenario.targets:
        _add_points(
            echoes, _target_points(scenario.targets, instrument, len(pings), backend), slice(None)
        )
    for row, ping in enumerate(pings):
        for drawn in _drawn_scatterers(scenario, instrument, ping):
            _add_points(echoes, points_at(*drawn, instrument, backend), slice(row, row + 1))


def target_places_m(scenario: Scenario) -> Array:
    return np.array([(target.x_m, target.y_m or 0, target.z_m) for target in scenario.targets])


def _points_at_sea(scenario: Scenario, ping: int) -> Iterator[tuple[Array, Array, Array]]:
    """The angles, ranges and scattering lengths of all that one ping hears singly."""
    sight, random = Sight.of(scenario, ping), stream_generator(scenario.seed, ping, "sea")
    if scenario.targets:
        which, angle_rad, range_m, gain = sight.arrivals(target_places_m(scenario) - sight.place_m)
        yield (
            angle_rad,
            range_m,
            gain * 10 ** (np.array([t.ts_db for t in scenario.targets])[which] / 20),
        )
    if scenario.seabed is not None:
        yield seabed_echoes(scenario.seabed, sight, random)
    for index in range(len(scenario.bubbles)):
        for angle_rad, range_m, length_m in swarm_echoes(scenario, index, ping, sight):
            # Real ones jostle by more than a wavelength from ping to ping.
            yield angle_rad, range_m, length_m * np.exp(2j * np.pi * random.random(range_m.size))


def _add_sea(
    echoes: EchoSum,
    scenario: Scenario,
    supplied: SuppliedFields,
    pings: Sequence[int],
    backend: Backend,
    tile_cells: int,
) -> None:
    if uses_grid(scenario):
        for points in slab_points(scenario, pings, supplied, backend, tile_cells):
            echoes.add(points)
    for row, ping in enumerate(pings):
        for angle_rad, range_m, length_m in _points_at_sea(scenario, ping):
            x_m, z_m = range_m * np.sin(angle_rad), range_m * np.cos(angle_rad)
            _add_points(
                echoes,
                points_at(x_m, z_m, length_m, Instrument.of(scenario), backend),
                slice(row, row + 1),
            )


def received_channels(
    scenario: Scenario,
    water: WaterSource,
    supplied: SuppliedFields,
    pings: Sequence[int],
    backend: Backend,
    tile_cells: int,
) -> Array:
    """`[ping, element, sample]` in pascals, at `Instrument.padded_samples`, for one batch."""
    instrument, fast = Instrument.of(scenario), scenario.scattering.method == "fast"
    echoes = EchoSum(instrument, backend, pings=len(pings), fast=fast)
    if scenario.platform is None:
        _add_plane(echoes, scenario, water, pings, backend, tile_cells)
    else:
        _add_sea(echoes, scenario, supplied, pings, backend, tile_cells)
    channels = echoes.channels()
    if scenario.noise is not None:
        add_noise(scenario.noise, instrument, scenario.seed, pings, channels, backend)
    if scenario.sources:
        add_sources(scenario, instrument, pings, channels, backend)
    return channels
