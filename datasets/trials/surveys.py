"""Made-up surveys for the benchmarks and tests of `find`: their images, and their raw files.

The images are drawn sample by sample from a mean level, with speckle that the beams share.
"""

import struct
from dataclasses import dataclass
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import scipy.signal
from pyproj import Geod

from datasets.trials.datagrams import all_datagram, fan_datagrams, position

ORIGIN_DEG = 60.0, 5.0
SPEED_M_S = 2.0
SOUND_M_S = 1500.0


@dataclass(frozen=True)
class Flare:
    """Upright, and even within its radius. Its Sv is so far above the background at its middle."""

    east_m: float
    north_m: float
    top_m: float
    bottom_m: float
    radius_m: float
    above_db: float


@dataclass(frozen=True)
class Survey:
    """A line northward over a seabed that swells and sinks, with heave, a stripe and other
    sounders.
    """

    pings: int = 120
    beams: int = 128
    samples: int = 500
    step_m: float = 0.2
    beam_deg: float = 1.5
    slab_deg: float = 1.5
    interval_s: float = 0.4
    depth_m: float = 52.0
    array_depth_m: float = 4.0

    @property
    def angle_deg(self):
        return np.linspace(-60, 60, self.beams)

    @property
    def range_m(self):
        return np.arange(self.samples) * self.step_m

    def background(self):
        """`[beam, sample]`: the water, the noise, the ringing and the stripe."""
        range_m = np.maximum(self.range_m, self.step_m) / self.depth_m
        stripe = 1 + 3 * np.exp(-((self.angle_deg / self.beam_deg) ** 2))
        return stripe[:, None] * 1e-7 * (1 + 0.5 * range_m**2) + 1e-4 * np.exp(-40 * range_m)

    def sv_of(self, flare):
        middle_m = np.hypot(flare.east_m, (flare.top_m + flare.bottom_m) / 2 - self.array_depth_m)
        return 10 ** (flare.above_db / 10) * 1e-7 * (1 + 0.5 * (middle_m / self.depth_m) ** 2)

    def cross_section_m2(self, flare):
        return self.sv_of(flare) * np.pi * flare.radius_m**2 * (flare.bottom_m - flare.top_m)

    def _ping(self, ping, flares, random, background):
        time_s = ping * self.interval_s
        angle = np.radians(self.angle_deg)[:, None]
        north_m = SPEED_M_S * time_s
        heave_m = 0.4 * np.sin(time_s)
        x_m = np.sin(angle) * self.range_m
        z_m = np.cos(angle) * self.range_m + self.array_depth_m + heave_m
        sv = background.copy()
        for flare in (
            flare
            for flare in flares
            if abs(flare.north_m - north_m) < flare.radius_m + self.depth_m / 10
        ):
            for slab in (-0.55, -0.22, 0, 0.22, 0.55):
                y_m = north_m + slab * np.radians(self.slab_deg) * self.range_m - flare.north_m
                inside = np.hypot(x_m - flare.east_m, y_m) < flare.radius_m
                sv += (
                    self.sv_of(flare) / 5 * (inside & (z_m > flare.top_m) & (z_m < flare.bottom_m))
                )
        below_m = self.depth_m * (1 + 0.05 * np.sin(north_m / self.depth_m)) - heave_m
        bottom_m = below_m / np.cos(angle)
        seabed = (
            1e-2
            * np.cos(angle) ** 4
            * (
                np.abs(self.range_m - bottom_m)
                < self.step_m + bottom_m * np.abs(np.tan(angle)) / 100
            )
        )
        sv += seabed + 3e-6 * np.minimum(
            (self.range_m >= below_m) * (below_m / np.maximum(self.range_m, 1)) ** 12, 1
        )
        if random.random() < 0.2:
            first = random.integers(self.samples)
            sv[:, first : first + random.integers(5, 25)] += 10 ** random.uniform(-6, -4)
        echo = random.standard_normal((*sv.shape, 2), "f4").view("c8")[..., 0] * np.sqrt(sv / 2)
        spread = self.beam_deg / (self.angle_deg[1] - self.angle_deg[0]) / 1.665
        taps = np.exp(-0.5 * (np.arange(-8, 9) / spread) ** 2)[:, None]
        power = (
            np.abs(scipy.signal.fftconvolve(echo, taps / np.linalg.norm(taps), "same", axes=0)) ** 2
        )
        return (
            power,
            np.where(bottom_m[:, 0] < self.range_m[-1], np.rint(bottom_m[:, 0] / self.step_m), 0),
            heave_m,
        )

    def fans(self, flares=(), seed=0):
        """Gives each ping's amplitudes in half decibels, its bottom's samples, and its heave."""
        random = np.random.default_rng(seed)
        background = self.background()
        solid_angle_sr = (
            1.064**2
            * np.radians(self.beam_deg)
            * np.radians(self.slab_deg)
            / np.cos(np.radians(self.angle_deg))
        )
        gain_db = 10 * np.log10(solid_angle_sr * self.step_m)[:, None]
        for ping in range(self.pings):
            power, bottom, heave_m = self._ping(ping, flares, random, background)
            steps = np.rint(2 * (10 * np.log10(power + 1e-30) + gain_db + 75))
            yield np.clip(steps, -128, 127).astype(np.int8), bottom, heave_m

    def write(self, path, flares=(), seed=0, distinct=None):
        """Gives the `calibration_db` for a true Sv. Beyond `distinct` pings, fans repeat."""
        fans = cycle(islice(self.fans(flares, seed), distinct))
        pulse_s = 2 * self.step_m / SOUND_M_S
        runtime = struct.pack(
            "<10xHHHbB12x",
            3000,
            round(pulse_s * 1e6),
            round(10 * self.slab_deg),
            0,
            round(10 * self.beam_deg),
        )
        with Path(path).open("wb") as file:
            file.write(all_datagram(b"R", 0, runtime))
            for ping in range(self.pings):
                steps, bottom, heave_m = next(fans)
                time_s = ping * self.interval_s
                longitude, latitude, _ = Geod(ellps="WGS84").fwd(
                    *ORIGIN_DEG[::-1], 0, SPEED_M_S * time_s
                )
                pose = all_datagram(
                    b"X",
                    ping,
                    struct.pack("<HHf", 0, 0, self.array_depth_m + heave_m),
                    time_s=time_s,
                )
                file.write(position(ping, time_s, latitude, longitude, 0) + pose)
                file.writelines(
                    fan_datagrams(
                        ping,
                        time_s,
                        steps,
                        self.angle_deg,
                        0,
                        bottom,
                        SOUND_M_S,
                        SOUND_M_S / (2 * self.step_m),
                        200e3,
                    )
                )
        return -75.0


def place_of(plume):
    """East and north of the origin."""
    bearing_deg, _, distance_m = Geod(ellps="WGS84").inv(
        *ORIGIN_DEG[::-1], plume.longitude_deg, plume.latitude_deg
    )
    return distance_m * np.sin(np.radians(bearing_deg)), distance_m * np.cos(
        np.radians(bearing_deg)
    )


def scattered_flares(survey, random, above_db):
    """One in each 24 m of the line, short of the nearest range of the seabed."""
    flares = []
    for north_m in np.arange(12, survey.pings * survey.interval_s * SPEED_M_S - 11, 24):
        east_m = random.uniform(-25, 25)
        top_m = random.uniform(20, 27)
        flares.append(
            Flare(
                east_m,
                north_m,
                top_m,
                top_m + random.uniform(10, 16),
                random.uniform(2, 4),
                above_db,
            )
        )
    return flares


def match(survey, flare, plumes):
    """The plume that lies within a beam's width and 2 m of it, if any."""
    for plume in plumes:
        beam_m = np.radians(survey.beam_deg) * np.hypot(flare.east_m, flare.bottom_m)
        apart_m = np.hypot(*np.subtract(place_of(plume), (flare.east_m, flare.north_m)))
        if (
            apart_m < beam_m
            and max(abs(plume.top_m - flare.top_m), abs(plume.bottom_m - flare.bottom_m)) < 2
        ):
            return plume
    return None
