"""Read a simulation's dataset into fans."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array
from imaging.beamforming.delay_and_sum import noise_sv
from imaging.fans.datasets import finished_pings, stored_scenario
from imaging.fans.description import Fans, Known
from imaging.fans.masks import BEYOND_NEAREST_BOTTOM
from imaging.scene.seabed import nearest_seabed_range_m

if TYPE_CHECKING:
    import xarray as xr

_VALUES_PER_READ = 2**22


def simulated_fans(dataset: "xr.Dataset") -> Fans:
    scenario, pings = stored_scenario(dataset), finished_pings(dataset)
    instrument = Instrument.of(scenario)
    angle_deg, range_m = dataset["angle"].values, dataset["range"].values
    clear_m = math.inf
    if scenario.seabed is not None:
        clear_m = nearest_seabed_range_m(scenario.seabed) - instrument.pulse_path_m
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
        pings_independent=True,
        exact_response=True,
        grain=True,
        cell_m=scenario.grid.step_m,
        clear_range_m=clear_m,
        noise_sv=noise,
        magnitudes=lambda: map(np.abs, each_ping("beams", slice(None), slice(None))),
    )
    times_s = dataset["ping"].values[pings] * scenario.ping_interval_s
    return Fans(dataset, pings, times_s, angle_deg, range_m, read, scenario, known, scenario)
