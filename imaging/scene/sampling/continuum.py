"""The echo of a continuum of particles, at a cost that no number of them can raise.

Where droplets are few, each loud one is a point. Where they are many, most of their echo joins
the lattice's normal draws, and the rest stays with a bounded number of points, made louder. The
mean intensity and its variance are then those of Poisson scatterers at any density.
"""

import math

import numpy as np

from imaging.acoustics.fluids import ATMOSPHERE_M, depth_at_m
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.populations import EchoStatistics, Population
from imaging.acoustics.transmit import transmit_amplitude
from imaging.backend.base import Array, Backend, built_once
from imaging.backend.point_terms import MOST_POINTS_IN_A_RUN, Particles, thresholds_of
from imaging.backend.terms import COARSE_NODES
from imaging.scenario.model import Scenario
from imaging.scene.sampling.lattice import Lattice
from imaging.scene.sampling.spacing import textured_along
from imaging.scene.sampling.volumes import Suspension

_CROWDED_RUN = 1300.0  # then the variance of intensity is within 0.5% of the normal's
_DEPTH_ROWS = 2048  # finer than any population's levels, near the surface too
_BEAM_SAMPLES = 256


def depth_levels(fluid: str, classes: int) -> int:
    """Say at how many depths to tabulate spheres. A gas changes with depth, and an oil hardly."""
    return 16 if fluid == "oil" else int(np.clip(16_000 / classes, 16, 256))


def insonified_heads_m(scenario: Scenario, ends_z_m: Array) -> Array | None:
    """Give the pressures, in metres of water, at the ends of a span's insonified part.

    Give None if the sonar's depth is not stated, as all then lies at one depth.
    """
    if (depth_m := scenario.water.sonar_depth_m) is None:
        return None
    deepest_m = 1.2 * Instrument.of(scenario).insonified_range_m[1]
    ends_z_m = np.clip(ends_z_m, -min(depth_m, 20), deepest_m)
    return np.asarray(ends_z_m + depth_m + ATMOSPHERE_M + [0, 1e-3])


def levels_z_m(scenario: Scenario, ends_z_m: Array, levels: int) -> Array:
    """Give levels through a span's insonified depths, in even steps of log(pressure)."""
    if (heads_m := insonified_heads_m(scenario, ends_z_m)) is None:
        return np.zeros(1)
    surface_m = (scenario.water.sonar_depth_m or 0) + ATMOSPHERE_M
    return np.asarray(np.geomspace(heads_m[0], heads_m[1], levels) - surface_m)


def echo_statistics(
    population: Population, levels: int, scenario: Scenario, box_m: Array
) -> EchoStatistics:
    """Tabulate a population through a box's insonified depths."""
    z_m = levels_z_m(scenario, box_m[:, 2], levels)
    sections = population.cross_sections(
        scenario.sonar.frequency_hz, depth_at_m(scenario.water, z_m)
    )
    return EchoStatistics.of(z_m, sections)


@built_once(kept=64)
def particles_of(
    suspension: Suspension, lattice: Lattice, thin: bool, backend: Backend
) -> Particles:
    """Tabulate a suspension for the kernel that parts its echo between the lattice and points."""
    statistics = suspension.statistics
    sonar = lattice.instrument.sonar
    run_m = COARSE_NODES * lattice.step_m
    # The plane's slice has sharp sides, as a row has. In a slab, points fill the textured lobes.
    reach = 0.0 if thin or sonar.planar else textured_along(sonar)
    beam = transmit_amplitude(sonar, reach * (np.arange(_BEAM_SAMPLES) + 0.5) / _BEAM_SAMPLES)
    wider = 1 / float(np.mean(beam**2))
    z_m, step_m = np.linspace(
        statistics.z_m[0], statistics.z_m[-1] + 1e-6, _DEPTH_ROWS, retstep=True
    )
    level = statistics.level_of(z_m)
    by_depth = (
        suspension.at(z_m),
        statistics.loss_per_sv[level] * run_m * suspension.attenuates,
        _CROWDED_RUN * statistics.typical_m2[level],
        statistics.loud_share[level],
        wider * statistics.loud_share[level] / statistics.loud_m2[level],
        level,
    )
    return Particles(
        backend.upload(np.minimum(np.column_stack(by_depth), 1e37), np.float32),
        float(z_m[0]),
        float(1 / step_m),
        suspension.per_range,
        lattice.ray_step_rad * lattice.row_width_rad * run_m,
        backend.upload(thresholds_of(statistics.loud_below), np.uint32),
        backend.upload(np.sqrt(statistics.back_m2), np.float32),
        backend.upload(beam, np.float32),
    )


def loud_slots(lattice: Lattice) -> int:
    """Bound the loud particles of one continuum in one fan.

    Their number is Poisson, with at most this mean. By Bernstein's inequality, it passes the bound
    with a chance of under 1e-30, and the kernels then stop with an error.
    """
    mean = MOST_POINTS_IN_A_RUN * lattice.rays * (len(lattice.nodes) // COARSE_NODES)
    return math.ceil(mean + 12 * math.sqrt(mean) + 48)
