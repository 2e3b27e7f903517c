"""The plane's contrast as one point in each cell of the grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from imaging.acoustics.instrument import Instrument
from imaging.acoustics.points import Points
from imaging.backend.base import Array, Backend, built_once, cpu_backend
from imaging.backend.terms import BATCH_PINGS, CENTRED, JITTERED, RAYLEIGH, CellDraw
from imaging.fields.noise import stream_key
from imaging.scenario.contents import Region
from imaging.scenario.model import Scenario
from imaging.scene.bragg import TABLE_ANGLES_RAD, bragg_sv_table
from imaging.scene.expected_levels import grain_sv_per_variance
from imaging.scene.receiver import Receiver
from imaging.scene.sampling.contrast import paint, regions_only, silence_below_seabed
from imaging.scene.sampling.extinction import Extinction, run_at
from imaging.scene.sampling.lattice import Lattice
from imaging.scene.sampling.tiles import Tile, insonified_tiles

WaterSource: TypeAlias = Callable[[Sequence[int], Tile, Backend], Array]
"""It gives some pings' contrast in a tile, as `contrast_tile` does."""


def coherent_length_m(scenario: Scenario, instrument: Instrument) -> float:
    """Give a cell's scattering length per unit of contrast, under `coherent`."""
    return instrument.wavenumber_rad_m**2 / (4 * math.pi) * scenario.grid.step_m**2


@built_once(kept=8, small_bytes=200e6)
def _bragg_roots(water: Scenario, instrument: Instrument, tile: Tile, backend: Backend) -> Array:
    """Give the root of sv, which is the same in every ping."""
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
    (batch,) = set(map(batch_of, pings))
    step_m = scenario.grid.step_m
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
    xp = backend.xp
    shape = values.shape[1:]
    range_m = xp.empty(shape, np.float32)
    angle_rad = xp.empty(shape, np.float32)
    amplitude_m = xp.empty((draw.pings, *shape), np.complex64)
    backend.kernels.cell_points(xp.ascontiguousarray(values), draw, range_m, angle_rad, amplitude_m)
    return Points(range_m.ravel(), angle_rad.ravel(), amplitude_m.reshape(draw.pings, -1), 0.0)


@built_once(kept=8, small_bytes=100e6)
def _runs_of_cells(lattice: Lattice, tile: Tile, step_m: float, backend: Backend) -> Array:
    z_m, x_m = np.ix_(*tile.centres_m(step_m))
    return backend.upload(run_at(lattice, np.arctan2(x_m, z_m), np.hypot(x_m, z_m)), np.int32)


def add_cells(
    echoes: Receiver,
    scenario: Scenario,
    water: WaterSource,
    pings: Sequence[int],
    extinction: Extinction | None,
    backend: Backend,
    tile_cells: int,
) -> None:
    """Add the echoes of all the insonified cells, under each ping's extinction."""
    instrument = Instrument.of(scenario)
    step_m = scenario.grid.step_m
    reach = math.ceil(echoes.direct_within_m / step_m) + 1
    if extinction:
        left = extinction.by_run()

    def add(tile: Tile) -> None:
        if scenario.scattering.model == "bragg":
            values = _bragg_roots(regions_only(scenario), instrument, tile, backend)
        else:
            values = water(pings, tile, backend)
        if extinction:
            runs = _runs_of_cells(extinction.lattice, tile, step_m, backend)
            values = values * left.take(runs, 1)
        draw = cell_draw(scenario, instrument, pings, tile)
        echoes.add_far_cells(values, draw)
        if near := tile & Tile(range(reach), range(-reach, reach)):
            draw = replace(draw, row=near.rows.start, column=near.columns.start)
            echoes.add_near(cell_points(values[:, *near.within(tile)], draw, backend))

    for tile in insonified_tiles(scenario, instrument, tile_cells):
        add(tile)
