"""The echo of a continuum of particles, at a cost that no number of them can raise.

Where droplets are few, each loud one is a point. Where they are many, most of their echo joins
the lattice's normal draws, and the rest stays with a bounded number of points, made louder. The
mean intensity and its variance are then those of Poisson scatterers at any density.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imaging.acoustics.fluids import ATMOSPHERE_M, depth_at_m
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.populations import EchoStatistics, Population
from imaging.acoustics.transmit import transmit_amplitude, transmit_lobes
from imaging.backend.base import Array, Backend
from imaging.backend.terms import COARSE_NODES, COARSE_RAYS
from imaging.fields.noise import mixed_words, stream_key, uniform_of
from imaging.scenario.model import Scenario
from imaging.scene.geometry import PingGeometry
from imaging.scene.sampling.discrete import PointEchoes
from imaging.scene.sampling.lattice import Lattice
from imaging.scene.sampling.slab import integrate
from imaging.scene.sampling.volumes import Volume

_MOST_POINTS_IN_A_RUN = 8.0  # about one to a resolution cell
_CROWDED_RUN = 1300.0  # then the variance of intensity is within 0.5% of the normal's
_LEAST_LOSS_NP = 1e-4


def depth_levels(fluid: str, classes: int) -> int:
    """Say at how many depths to tabulate spheres. A gas changes with depth, and an oil hardly."""
    return 16 if fluid == "oil" else int(np.clip(16_000 / classes, 16, 256))


def echo_statistics(
    population: Population, levels: int, scenario: Scenario, box_m: Array
) -> EchoStatistics:
    """Tabulate a population through a box's insonified depths, in even steps of log(pressure)."""
    z_m = np.zeros(1)
    if (depth_m := scenario.water.sonar_depth_m) is not None:
        deepest_m = 1.2 * Instrument.of(scenario).insonified_range_m[1]
        top_m, bottom_m = (
            np.clip(box_m[:, 2], -min(depth_m, 20), deepest_m) + depth_m + ATMOSPHERE_M
        )
        z_m = np.geomspace(top_m, bottom_m + 1e-3, levels) - depth_m - ATMOSPHERE_M
    sections = population.cross_sections(
        scenario.sonar.frequency_hz, depth_at_m(scenario.water, z_m)
    )
    return EchoStatistics.of(z_m, sections)


@dataclass(frozen=True)
class Extinction:
    """The two-way loss of amplitude in nepers, at the start of each `[ray, run]`, and the end."""

    lattice: Lattice
    loss_np: Array

    def by_run(self) -> Array:
        return np.asarray(np.exp((self.loss_np[:, 1:] + self.loss_np[:, :-1]) / -2), np.float32)

    def at(self, angle_rad: Array, range_m: Array) -> Array:
        """Give the share of an echo's amplitude that is left."""
        ray, place = run_of(self.lattice, angle_rad, range_m)
        before = self.loss_np[ray, place.astype(int)]
        after = self.loss_np[ray, place.astype(int) + 1]
        return np.asarray(np.exp(-before - (after - before) * (place % 1)))


def run_of(lattice: Lattice, angle_rad: Array, range_m: Array) -> tuple[Array, Array]:
    """Give the nearest ray, and the place along it in runs."""
    ray = np.clip(angle_rad / lattice.ray_step_rad + lattice.rays / 2, 0, lattice.rays - 1).astype(
        int
    )
    place = (range_m / lattice.step_m - lattice.nodes.start) / COARSE_NODES
    return ray, np.clip(place, 0, len(lattice.nodes) / COARSE_NODES - 1e-6)


def _poisson(mean: Array, uniform: Array) -> Array:
    """Draw counts by inverting the distribution, so that each count takes one draw."""
    counts = np.zeros(mean.size, int)
    term = np.exp(-mean)
    left = uniform - term
    going = np.arange(mean.size)
    while (going := going[(left[going] > 0) & (term[going] > 1e-30)]).size:
        counts[going] += 1
        term[going] *= mean[going] / counts[going]
        left[going] -= term[going]
    return counts


def _loud_particles(
    statistics: EchoStatistics,
    key: Array,
    lattice: Lattice,
    ping: PingGeometry,
    nodes: Array,
    sv: Array,
    level: Array,
) -> tuple[Array, PointEchoes]:
    """Give the share of each run's sv that its points take, and those points.

    The runs of `nodes` and `level` come flattened.
    """
    sonar = ping.instrument.sonar
    range_m = lattice.run_range_m
    width_rad = math.radians(sonar.along_track_deg)
    volume_m3 = range_m**2 * lattice.ray_step_rad * width_rad * COARSE_NODES * lattice.step_m
    back_m2 = (sv * volume_m3).ravel()
    runs = np.flatnonzero((back_m2 > 0) & (back_m2 < _CROWDED_RUN * statistics.typical_m2[level]))
    # The plane's slice has sharp sides. At sea, points lie all through the main lobe.
    main = transmit_lobes(sonar).main
    level = level[runs]
    wider = 1.0 if ping.thin else 2 * main / width_rad
    number = wider * back_m2[runs] * statistics.loud_share[level] / statistics.loud_m2[level]
    kept = np.sqrt(np.minimum(_MOST_POINTS_IN_A_RUN / number, 1))
    shares = np.zeros(back_m2.size, np.float32)
    shares[runs] = kept * statistics.loud_share[level]

    words = mixed_words(key.view(np.uint64), runs)
    counts = _poisson(number * kept**2, uniform_of(words, -1))
    own = np.repeat(np.arange(runs.size), counts)
    words = mixed_words(words[own], np.arange(own.size) - (np.cumsum(counts) - counts)[own])
    below = np.cumsum(nodes[runs[own]], axis=1)
    node = (below < uniform_of(words, 0)[:, None] * below[:, -1:]).sum(axis=1)
    ray, run = np.divmod(runs[own], range_m.size)
    length_m = np.sqrt(statistics.drawn_m2(level[own], uniform_of(words, 1)) / kept[own])
    if not ping.thin:
        length_m *= transmit_amplitude(sonar, main * uniform_of(words, 2))
    return shares.reshape(sv.shape), PointEchoes(
        (ray + uniform_of(words, 3) - lattice.rays / 2) * lattice.ray_step_rad,
        (lattice.nodes.start + run * COARSE_NODES + node + uniform_of(words, 4)) * lattice.step_m,
        length_m * np.exp(2j * np.pi * uniform_of(words, 5)),
    )


def add_continua(
    volumes: Sequence[Volume],
    scenario: Scenario,
    lattice: Lattice,
    ping: PingGeometry,
    sv: Array,
    backend: Backend,
) -> tuple[list[PointEchoes], Extinction | None]:
    """Add the suspensions' many particles to `sv[ray, node]`, and attenuate all of it.

    Their few loud particles are returned, and are not yet attenuated.
    """
    singles = []
    range_m = lattice.run_range_m
    by_run = sv.reshape(lattice.rays, -1, COARSE_NODES)
    z_m = (
        ping.place_m[2]
        + ping.offsets_m(ping.directions(lattice.angle_rad()[:, None]), range_m)[0][..., 2]
    )
    own = backend.empty(sv.shape, np.float32)
    loss_np = np.zeros((lattice.rays, range_m.size + 1))
    # The order shows in the sum's last bits, so it is kept: clouds, and then plumes.
    for volume in sorted(volumes, key=lambda item: item.attenuates):
        if (suspension := volume.suspension) is None or not volume.sv:
            continue
        beyond = backend.to_host(
            integrate(lattice, scenario, [ping], [[volume]], own[None], backend, apart=True)
        )[0]
        statistics = suspension.statistics
        nodes = backend.to_host(own).reshape(-1, COARSE_NODES)
        level = statistics.level_of(z_m)
        scale = suspension.at(z_m) / (range_m if suspension.per_range else 1)
        mean_sv = scale * (nodes @ np.full(COARSE_NODES, 1 / COARSE_NODES, np.float32)).reshape(
            z_m.shape
        )
        key = stream_key(scenario.seed, ping.number, volume.key)
        shares, points = _loud_particles(
            statistics, key, lattice, ping, nodes, mean_sv, level.ravel()
        )
        singles.append(points)
        if suspension.attenuates:
            loss_np[:, 1:] += (
                mean_sv * statistics.loss_per_sv[level] * (COARSE_NODES * lattice.step_m)
            )
        many = own.reshape(by_run.shape)
        many *= backend.upload((scale * (1 - shares))[..., None], np.float32)
        many += backend.upload(
            (scale * np.repeat(beyond, COARSE_RAYS, axis=0))[..., None], np.float32
        )
        by_run += many
    extinction = Extinction(lattice, np.cumsum(loss_np, axis=1))
    if extinction.loss_np.max() < _LEAST_LOSS_NP:
        return singles, None
    by_run *= backend.upload(extinction.by_run()[..., None] ** 2, np.float32)
    return singles, extinction
