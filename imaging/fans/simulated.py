"""Read a simulation's dataset into fans."""

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array
from imaging.beamforming.delay_and_sum import noise_sv
from imaging.fans.datasets import finished_pings, stored_scenario
from imaging.fans.description import Fans, Known
from imaging.fans.masks import BEYOND_NEAREST_BOTTOM
from imaging.scenario.model import Scenario
from imaging.scene.seabed import nearest_seabed_range_m
from imaging.scene.sight import rays_of

if TYPE_CHECKING:
    import xarray as xr

_VALUES_PER_READ = 2**22


def _misplaced_m(scenario: Scenario, angle_deg: Array, range_m: Array) -> float:
    if (platform := scenario.platform) is None:
        return 0.0
    angle, tilt_rad = (
        np.radians(angle_deg),
        math.radians(platform.roll_deg) * (not platform.stabilised),
    )
    bent_m = 0.0
    if (rays := rays_of(scenario)) is not None:
        out_m, down_m, gain = rays.follow(np.abs(angle)[:, None], range_m)
        apart_m = np.hypot(
            out_m - np.outer(np.sin(np.abs(angle)), range_m),
            down_m - np.outer(np.cos(angle), range_m),
        )
        bent_m = float((apart_m * (gain > 0)).max())
    return float(bent_m + platform.heave_m + tilt_rad * range_m[-1])


def simulated_fans(dataset: "xr.Dataset") -> Fans:
    scenario, pings = stored_scenario(dataset), finished_pings(dataset)
    instrument = Instrument.of(scenario)
    angle_deg, range_m = dataset["angle"].values, dataset["range"].values
    clear_m, in_plane = (
        nearest_seabed_range_m(scenario) - instrument.pulse_path_m,
        scenario.platform is None,
    )
    flags = np.where(range_m < clear_m, 0, BEYOND_NEAREST_BOTTOM).astype(np.uint8)

    def each_ping(name: str, beams: slice, samples: slice) -> Iterator[Array]:
        variable = dataset[name].transpose("ping", "angle", "range")[:, beams, samples]
        count = max(1, _VALUES_PER_READ // (variable.shape[1] * variable.shape[2]))
        for first in range(0, pings.size, count):
            yield from variable[pings[first : first + count]].values

    def read(beams: slice, samples: slice) -> Iterator[tuple[Array, Array]]:
        for sv in each_ping("sv", beams, samples):
            yield sv, np.broadcast_to(flags[samples], sv.shape)

    def noise() -> Array:
        """The dataset may hold only a part of the sonar's fan."""
        beams = np.searchsorted(instrument.angle_deg, angle_deg - 1e-9)
        samples = np.searchsorted(instrument.range_m, range_m - 1e-9)
        return np.asarray(noise_sv(scenario.noise, instrument)[np.ix_(beams, samples)])

    known = Known(
        calibrated=True,
        pings_independent=in_plane,
        exact_response=True,
        grain=True,
        cell_m=scenario.grid.step_m if in_plane else None,
        texture_in_slab=not in_plane,
        misplaced_m=partial(_misplaced_m, scenario, angle_deg, range_m),
        clear_range_m=clear_m,
        noise_sv=noise,
        magnitudes=lambda: map(np.abs, each_ping("beams", slice(None), slice(None))),
    )
    times_s = dataset["ping"].values[pings] * scenario.ping_interval_s
    return Fans(dataset, pings, times_s, angle_deg, range_m, read, scenario, known, scenario)
