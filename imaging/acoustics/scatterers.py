"""Everything in a scenario as points, and their echoes."""

import math

import numpy as np

from imaging.acoustics.born import EchoSum
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.medium import Tile, contrast_tile, heard_tiles
from imaging.acoustics.points import Points, points_at
from imaging.backend.base import Array, Backend
from imaging.fields.noise import stream_key
from imaging.scenario.model import Scenario


def cell_scale(scenario: Scenario, instrument: Instrument) -> float:
    """A cell's scattering length per unit of contrast; under `speckle`, at a range of 1 m."""
    area_m2 = scenario.grid.step_m**2
    rayleigh = instrument.wavenumber_rad_m**2 / (4 * math.pi)
    if scenario.scattering.model == "coherent":
        return rayleigh * area_m2
    along_track_rad = math.radians(scenario.sonar.along_track_deg)
    return rayleigh * math.sqrt(area_m2 * along_track_rad * scenario.scattering.grain_m**3)


def cell_points(
    scenario: Scenario, instrument: Instrument, ping: int, tile: Tile, backend: Backend
) -> Points:
    xp = backend.xp
    values = contrast_tile(scenario, ping, tile, backend) * cell_scale(scenario, instrument)
    arrays = [xp.empty(tile.shape, kind) for kind in (np.float32, np.float32, np.complex64)]
    cells = values, *tile.start, np.float32(scenario.grid.step_m)
    if scenario.scattering.model == "coherent":
        # The model's exp(2ikr) cancels the two-way phase.
        backend.kernels.centred_points(*cells, *arrays)
    else:
        # A uniform phase stays uniform, so the two-way phase need not be worked out.
        key = stream_key(scenario.seed, ping, "grains")
        backend.kernels.jittered_points(*cells, key, False, *arrays)
    return Points(*(array.ravel() for array in arrays))


def target_points(scenario: Scenario, instrument: Instrument, backend: Backend) -> Points:
    rows = [(target.x_m, target.z_m, 10 ** (target.ts_db / 20)) for target in scenario.targets]
    x_m, z_m, length_m = np.reshape(rows, (-1, 3)).T
    return points_at(x_m, z_m, length_m, instrument, backend)


def received_channels(
    scenario: Scenario, instrument: Instrument, ping: int, backend: Backend, tile_cells: int
) -> Array:
    """`[element, sample]` in pascals for one ping."""
    echoes = EchoSum(instrument, backend, fast=scenario.scattering.method == "fast")
    for tile in heard_tiles(scenario, instrument, tile_cells):
        echoes.add(cell_points(scenario, instrument, ping, tile, backend))
    echoes.add_directly(target_points(scenario, instrument, backend))
    return echoes.channels()
