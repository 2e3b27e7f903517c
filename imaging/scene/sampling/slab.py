"""The mean of sv through the transmit beam, at each node of the lattice."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imaging.acoustics.rays import ANGLE_STEP_RAD, Rays
from imaging.acoustics.transmit import solid_angle_factor, transmit_amplitude, transmit_lobes
from imaging.backend.base import Array, Backend, built_once
from imaging.backend.terms import COARSE_NODES, COARSE_RAYS, SLAB_SAMPLES, Slab
from imaging.scenario.contents import Seabed
from imaging.scenario.model import Scenario
from imaging.scene.geometry import PingGeometry
from imaging.scene.sampling.lattice import Lattice
from imaging.scene.sampling.volumes import Passed, Volume, volumes_passed
from imaging.scene.shapes import seabed_z_m

_GOLDEN = (math.sqrt(5) - 1) / 2
_COARSEST_STRIDE = 8  # of the slab's samples


@dataclass(frozen=True)
class _Rule:
    """How to sum one part of the transmit beam, on nodes that span so many of the lattice's."""

    angle_rad: Array
    along: Array
    weights: Array
    nodes_together: int


@built_once(kept=4)
def _rules(lattice: Lattice, backend: Backend) -> tuple[_Rule, _Rule]:
    """Give the quadrature rules for the main lobe, and for all beyond it."""
    sonar = lattice.instrument.sonar
    angle_rad = lattice.angle_rad()
    lobes = transmit_lobes(sonar)
    along = np.linspace(-lobes.main, lobes.main, SLAB_SAMPLES)
    # Each ray's samples are staggered. In step, they would beat with the field's cells, and the
    # slab would seem a few percent thicker or thinner at some ranges.
    stagger = (np.arange(lattice.rays)[:, None] * _GOLDEN) % 1 - 0.5
    stagger[np.cos(angle_rad) < lobes.main] = 0  # no room for it, so near the array's axis
    along = along + _COARSEST_STRIDE * (along[1] - along[0]) * stagger
    power = transmit_amplitude(sonar, along) ** 2
    power *= lobes.main_share / power.sum(axis=1)[:, None]
    along = along.clip(-lobes.main, lobes.main)
    weights = np.zeros((5, lattice.rays, SLAB_SAMPLES))
    weights[0] = power * solid_angle_factor(angle_rad[:, None], along)
    for rule, taken in enumerate(
        [slice(0, None, 2), slice(0, None, 4), slice(0, None, 8), [SLAB_SAMPLES // 2]], 1
    ):
        own = weights[0][:, taken]
        weights[rule][:, taken] = own * (weights[0].sum(axis=1) / own.sum(axis=1))[:, None]

    heights = np.linspace(
        np.interp(lobes.main, lobes.along, lobes.height), lobes.height[-1], SLAB_SAMPLES // 2 + 1
    )
    energy = np.interp(heights, lobes.height, lobes.energy)
    beyond = np.interp((energy[1:] + energy[:-1]) / 2, lobes.energy, lobes.along)
    shares = np.diff(energy)
    beyond = np.r_[-beyond[::-1], 0, beyond]
    coarse_rad = lattice.angle_rad(COARSE_RAYS)
    far_weights = np.r_[shares[::-1], 0, shares] * solid_angle_factor(coarse_rad[:, None], beyond)
    return (
        _Rule(angle_rad, along, backend.upload(weights, np.float32), 1),
        _Rule(coarse_rad, beyond, backend.upload(far_weights[None], np.float32), COARSE_NODES),
    )


@built_once(kept=2)
def _bends(rays: Rays | None, backend: Backend) -> Array:
    return backend.upload(np.array([[[0, 0, 1, 1]]]) if rays is None else rays.table, np.float32)


def _slab(
    seabed: Seabed | None,
    lattice: Lattice,
    rule: _Rule,
    geometry: PingGeometry,
    passed: Passed,
    backend: Backend,
) -> Slab:
    directions = geometry.directions(rule.angle_rad[:, None], rule.along)
    rays = geometry.rays
    level = np.maximum(np.hypot(directions[..., :1], directions[..., 1:2]), 1e-12)
    last_row = 0 if rays is None else len(rays.table) - 1
    row = np.minimum(np.rint(np.arctan2(level, directions[..., 2:]) / ANGLE_STEP_RAD), last_row)
    x_m, _, z_m = geometry.place_m
    return Slab(
        backend.upload(
            np.concatenate([directions, directions[..., :2] / level, row], -1), np.float32
        ),
        rule.weights,
        float(np.ptp(rule.along)),
        (lattice.nodes.start + rule.nodes_together / 2) * lattice.step_m,
        rule.nodes_together * lattice.step_m,
        _bends(rays, backend),
        0.0 if rays is None else 1 / rays.range_step_m,
        geometry.top_m,
        1e9 if seabed is None else float(seabed_z_m(seabed, np.asarray(x_m))) - z_m,
        0.0 if seabed is None else math.tan(math.radians(seabed.slope_deg)),
        passed.strata,
        backend.upload(passed.levels(directions[:, SLAB_SAMPLES // 2]), np.float32),
        passed.bricks,
    )


def integrate(
    lattice: Lattice,
    scenario: Scenario,
    pings: Sequence[PingGeometry],
    volumes: Sequence[Sequence[Volume]],
    out: Array,
    backend: Backend,
    *,
    apart: bool = False,
) -> Array:
    """Fill `out[ping, ray, node]` with the sv of each ping's volumes, through the transmit beam.

    Gives the side lobes' coarse part of it, which `out` leaves out if they are wanted `apart`.
    """
    shape = len(pings), lattice.rays // COARSE_RAYS, lattice.run_range_m.size
    coarse = backend.zeros(shape, np.float32)
    for row, (ping, own) in enumerate(zip(pings, volumes, strict=True)):
        if not (passed := volumes_passed(own, ping, scenario.grid, backend)).own:
            out[row] = 0
            continue
        main, beyond = (
            _slab(scenario.seabed, lattice, rule, ping, passed, backend)
            for rule in _rules(lattice, backend)
        )
        backend.kernels.slab_levels(beyond, coarse[row, :0], coarse[row])
        backend.kernels.slab_levels(main, coarse[row, :0] if apart else coarse[row], out[row])
    return coarse
