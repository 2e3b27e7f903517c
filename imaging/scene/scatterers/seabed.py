"""A plane seabed that scatters by Lambert's rule, as points."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from imaging.acoustics.array import beam_width_rad
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.planar.view import Turned, view_sines
from imaging.acoustics.points import Points
from imaging.backend.base import Array, Backend, built_once, cpu_backend
from imaging.backend.point_terms import SeabedRays
from imaging.scenario.contents import Seabed
from imaging.scenario.sonar import Sonar
from imaging.scene.geometry import PingGeometry
from imaging.scene.insonification import sent_amplitude, sent_lobes, sent_width_rad
from imaging.scene.protocol import Box, Scatterer, Scene, unmeasured
from imaging.scene.sampling.discrete import PointEchoes, host_echoes
from imaging.scene.sampling.turns import Turn, least_range_m, poses_of, seabed_below_m, sight_of
from imaging.scene.shapes import ENDLESS_M
from imaging.scene.truth import Truth

_MOST_POINTS = 2**21
_SECTORS = 512
_BEAM_ROWS = 2**14
_POINTS_PER_PULSE = 32  # of its path
_POINTS_PER_BEAM = 24
_POINTS_PER_CELL = 24  # of resolution, in a planar array's view
_STRIPS = 16  # of that view, along the track


class SeabedScatterer(Scatterer):
    """The seabed is a surface, so it has no sv.

    Each ping shoots rays at it, which lie close enough in angle and in range to give speckle.
    """

    key = "seabed"

    def __init__(self, scene: Scene, table: Seabed) -> None:
        self.scene = scene
        self.table = table

    @classmethod
    def all_in(cls, scene: Scene) -> list[Self]:
        return [] if scene.scenario.seabed is None else [cls(scene, scene.scenario.seabed)]

    def bounds_m(self, time_s: float) -> Box:
        z_m = ENDLESS_M if self.table.slope_deg else (self.table.z_m,) * 2
        return np.transpose([ENDLESS_M, ENDLESS_M, z_m])

    def boxes_m(self, time_s: float) -> dict[str, Box]:
        return {}

    def truth(self) -> Truth:
        return Truth(self.key, "surface", partial(unmeasured, self), np.zeros(3))

    def echoes(self, ping: PingGeometry, random: np.random.Generator) -> Iterator[PointEchoes]:
        return host_echoes(self.points(self.scene.turn_on_host(ping, random)), ping.instrument)

    def points(self, turn: Turn) -> Iterator[Points]:
        table = self.table
        backend = turn.backend
        instrument = self.scene.instrument
        ends = []
        nearest_m = math.inf
        for ping in turn.pings:
            below_m = seabed_below_m(table, ping)
            # Pings that lie alike above it share their sectors.
            ends.append(_sector_ends(table, replace(ping, place_m=(0, 0, table.z_m - below_m))))
            height_m = below_m * math.cos(math.radians(table.slope_deg))
            nearest_m = min(nearest_m, least_range_m(ping, height_m))
        if nearest_m >= instrument.insonified_range_m[1]:
            return
        rays = SeabedRays(
            backend.upload(np.array(ends), np.int32),
            max(int(own[-1]) for own in ends),
            2 * instrument.half_swath_rad / _SECTORS,
            _beam(instrument.sonar, table.lambert_db, self.scene.thin, backend),
        )
        sight = turn.sight(self.key)
        range_m, angle_rad, amplitude_m, along = backend.kernels.seabed_points(sight, rays)
        yield Points(range_m, angle_rad, amplitude_m, nearest_m, along)


def _rays_in_a_view(range_m: Array, instrument: Instrument) -> Array:
    """Give each sector's, from the ranges at the corners of each `[strip, sector]`."""
    across = 2 * instrument.half_swath_rad / _SECTORS / beam_width_rad(instrument)
    along = sent_width_rad(instrument.sonar) / beam_width_rad(Turned.from_across(instrument))
    moved_m = np.abs(np.diff(range_m, axis=1))[1:] / across
    moved_m += np.abs(np.diff(range_m, axis=0))[:, 1:] * _STRIPS / along
    cells = across * along * (1 + moved_m.max(axis=0) / (instrument.pulse_path_m / 4))
    return np.asarray(_POINTS_PER_CELL * cells)


@built_once(kept=16)
def _sector_ends(seabed: Seabed, ping: PingGeometry) -> Array:
    """Count the rays up to each sector's end. The host does it, as it sizes the device's arrays."""
    from imaging.backend.cpu_seabed import seabed_ranges_m

    instrument = ping.instrument
    sector_rad = 2 * instrument.half_swath_rad / _SECTORS
    edges_rad = (np.arange(_SECTORS + 1) - _SECTORS / 2) * sector_rad
    no_keys = np.zeros((1, 2), np.uint32)
    sight = sight_of(poses_of([ping], seabed), no_keys, ping, seabed, cpu_backend())
    if instrument.sonar.planar:
        along = np.linspace(-1, 1, _STRIPS + 1) * view_sines(instrument.sonar)[1]
        range_m = np.array([seabed_ranges_m(sight, edges_rad, own) for own in along])
        wanted = _rays_in_a_view(range_m, instrument)
    else:
        moved_m = np.abs(np.diff(seabed_ranges_m(sight, edges_rad)))
        wanted = np.maximum(
            _POINTS_PER_PULSE * moved_m / instrument.pulse_path_m,
            _POINTS_PER_BEAM * sector_rad / beam_width_rad(instrument),
        )
    return np.cumsum(np.ceil(wanted * min(1, _MOST_POINTS / wanted.sum())), dtype=np.int32)


@built_once(kept=4)
def _beam(sonar: Sonar, lambert_db: float, thin: bool, backend: Backend) -> Array:
    """Spread rays along the track by the transmit beam's amplitude, so its side lobes get some."""
    along = np.zeros(1)
    weight_rad = np.full(1, sent_width_rad(sonar))
    if not thin:
        lobes = sent_lobes(sonar)
        share = (2 * np.arange(_BEAM_ROWS) + 1) / _BEAM_ROWS - 1
        height = np.abs(share) * lobes.height[-1]
        along = np.sign(share) * np.interp(height, lobes.height, lobes.along)
        weight_rad = weight_rad * 2 * lobes.height[-1] * np.abs(sent_amplitude(sonar, along))
    return backend.upload(
        np.column_stack([along, weight_rad * 10 ** (lambert_db / 10)]), np.float32
    )
