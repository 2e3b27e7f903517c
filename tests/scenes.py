"""Small scenarios and measures that several tests share."""

from dataclasses import replace

import numpy as np

from imaging import Scenario
from imaging.scene.building import build_scene
from imaging.scene.sampling.slab import integrate

SMALL = Scenario(
    pings=3,
    sonar={"elements": 48, "pitch_m": 3.5e-3, "range_m": [0.5, 12], "beam_step_deg": 3.5},
    grid={"x_m": [-12, 12], "z_m": [0, 12.5]},
    regions=[
        {"name": "water"},
        {
            "name": "oil",
            "z_m": [5, 9],
            "covariance": "spherical",
            "variance": 0.02,
            "lengths_m": [1.5, 0.5],
        },
    ],
)


def error_db(actual, wanted):
    return 10 * np.log10(np.sum(np.abs(actual - wanted) ** 2) / np.sum(np.abs(wanted) ** 2) + 1e-30)


def mean_db(level_db, axis=None):
    return 10 * np.log10(np.mean(10 ** (np.asarray(level_db, float) / 10), axis=axis))


def target_at(range_m, angle_deg, ts_db=-40.0):
    angle = np.radians(angle_deg)
    return {"x_m": range_m * np.sin(angle), "z_m": range_m * np.cos(angle), "ts_db": ts_db}


AT_SEA = SMALL.with_overrides(
    {
        "ping_interval_s": 0.1,
        "platform": {"waypoints_m": [[0, -1], [0, 1]], "speed_m_s": 2},
        "water": {"sound_speed_m_s": 1500, "absorption_db_km": 40},
        "regions": [],
        "pings": None,
    }
)
SWAYING = {"roll_deg": 8, "pitch_deg": 3, "yaw_deg": 4, "heave_m": 0.3, "period_s": 1.3}
HAMMING_EQUIVALENT = 1 + 0.46**2 / (2 * 0.54**2)


def transmitted(along, width_deg):
    """A continuous Hamming aperture."""
    u = along * HAMMING_EQUIVALENT / np.radians(width_deg)
    return np.sinc(u) + 0.23 / 0.54 * (np.sinc(u - 1) + np.sinc(u + 1))


class Listener:
    """A `Receiver` that keeps what it is given, on the host."""

    def __init__(self, pings, backend):
        self.to_host = backend.to_host
        self.parts = [[] for _ in range(pings)]
        self.sv = None

    def add(self, points, pings):
        arrays = map(self.to_host, (points.range_m, points.angle_rad, points.amplitude_m))
        for parts, range_m, angle_rad, amplitude_m in zip(self.parts[pings], *arrays, strict=True):
            heard = range_m > 0
            assert range_m[heard].min(initial=np.inf) >= points.nearest_m
            assert not amplitude_m[~heard].any()
            places = range_m.astype(float) * np.exp(1j * angle_rad.astype(float))
            parts.append(np.array([places, amplitude_m])[:, heard])

    def add_speckle(self, speckle):
        self.sv = self.to_host(speckle.sv).copy()

    def points(self, ping):
        """Their places as z + ix, and their amplitudes."""
        return np.hstack(self.parts[ping])


def slab_sv(scenario, pings, backend, repeats=1):
    """With `repeats`, it is the mean of so many pings at each place, whose samples differ."""
    scene = build_scene(scenario)
    sv = np.zeros((repeats, scene.lattice.rays, len(scene.lattice.nodes)), np.float32)
    means = []
    for ping in map(scene.ping_geometry, pings):
        alike = [replace(ping, number=repeats * ping.number + n) for n in range(repeats)]
        integrate(scene.lattice, scenario, alike, [scene.first_volumes()] * repeats, sv, backend)
        means.append(sv.mean(axis=0))
    return np.array(means)
