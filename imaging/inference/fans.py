"""A dataset as the analyses see it: fans of Sv on one polar grid, and the sonar behind them."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from imaging.acoustics.array import beam_width_rad
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.seabed import nearest_seabed_range_m
from imaging.acoustics.shapes import within
from imaging.backend.base import Array
from imaging.beamforming.delay_and_sum import noise_sv, sampled_volume_m3
from imaging.errors import InputError
from imaging.scenario.model import Scenario

if TYPE_CHECKING:
    import xarray as xr

Bounds = tuple[float, float]
_VALUES_PER_READ = 2**22


def stored_scenario(dataset: "xr.Dataset") -> Scenario:
    return Scenario(**json.loads(dataset.attrs["scenario"]))


@dataclass(frozen=True)
class Window:
    """A part of the fan: the samples `inside` the box `[beams, samples]` of the polar grid."""

    x_m: Bounds
    z_m: Bounds
    beams: slice
    samples: slice
    inside: Array

    def __str__(self) -> str:
        return f"x {self.x_m[0]:g} to {self.x_m[1]:g} m, z {self.z_m[0]:g} to {self.z_m[1]:g} m"


def finished_pings(dataset: "xr.Dataset") -> tuple["xr.Dataset", Array]:
    """The dataset with a ping axis, and the positions on it of the pings that are written."""
    if "ping" not in dataset.dims:
        own = [name for name in ("angle", "range") if name not in dataset.dims]
        dataset = dataset.reset_coords(own).expand_dims("ping").set_coords(own)
    written = dataset.get("written")
    pings = np.flatnonzero(np.ones(dataset.sizes["ping"]) if written is None else written.values)
    if not pings.size:
        raise InputError("The dataset holds no finished ping.")
    return dataset, pings


class Fans:
    """Simulated pings. `RecordedFans` gives imported ones the same face."""

    recorded = False

    def __init__(self, dataset: "xr.Dataset") -> None:
        self.scenario = stored_scenario(dataset)
        self.instrument = Instrument.of(self.scenario)
        self.dataset, self.pings = finished_pings(dataset)
        self.angle_deg: Array = dataset["angle"].values
        self.range_m: Array = dataset["range"].values

    @cached_property
    def usable(self) -> Array:
        """`[beam, sample]`: short of the nearest seabed echo, which side lobes carry everywhere."""
        clear_m = math.inf
        if (seabed := self.scenario.seabed) is not None:
            clear_m = nearest_seabed_range_m(seabed) - self.instrument.pulse_path_m
        return np.broadcast_to(self.range_m < clear_m, (self.angle_deg.size, self.range_m.size))

    @cached_property
    def noise_sv(self) -> Array:
        return self._here(noise_sv(self.scenario.noise, self.instrument))

    @cached_property
    def floor_sv(self) -> Array:
        """The noise above which a patch must stand."""
        return self.noise_sv

    def clipping(self, mask: Array) -> tuple[str, ...]:
        """A warning, if too much within the mask is clipped."""
        return ()

    def narrowed(self, window: Window) -> tuple["Fans", Window]:
        """The pings and the window that an estimate of texture may use."""
        return self, window

    def cautions(self, window: Window) -> tuple[Mapping[str, float], tuple[str, ...]]:
        """A check of the sonar's response against the speckle, and any warnings on the data."""
        return {}, ()

    def _here(self, whole_fan: Array) -> Array:
        """The dataset's part of an array over the sonar's whole fan."""
        beams = np.searchsorted(self.instrument.angle_deg, self.angle_deg - 1e-9)
        return whole_fan[
            np.ix_(beams, np.searchsorted(self.instrument.range_m, self.range_m - 1e-9))
        ]

    @cached_property
    def mean_sv(self) -> Array:
        """In 1/m, over the pings."""
        return np.asarray(
            sum(10 ** (sv.astype(float) / 10) for sv in self.read("sv")) / self.pings.size
        )

    @property
    def sample_area_m2(self) -> Array:
        """The area in the fan's plane that each sample stands for."""
        sonar = self.instrument.sonar
        angle_deg, range_m = (
            np.gradient(axis) if axis.size > 1 else np.array([step])
            for axis, step in (
                (self.angle_deg, sonar.beam_step_deg),
                (self.range_m, sonar.range_step_m),
            )
        )
        return np.outer(np.radians(angle_deg), self.range_m * range_m)

    @cached_property
    def sampled_volume_m3(self) -> Array:
        at_one_metre = sampled_volume_m3(self.instrument)[:, 0] / self.instrument.range_m[0] ** 2
        return np.outer(
            np.interp(self.angle_deg, self.instrument.angle_deg, at_one_metre), self.range_m**2
        )

    @property
    def times_s(self) -> Array:
        return np.asarray(self.dataset["ping"].values[self.pings] * self.scenario.ping_interval_s)

    def mask_of(self, window: Window) -> Array:
        mask = np.zeros(self.usable.shape, bool)
        mask[window.beams, window.samples] = window.inside
        return mask

    def places_m(self) -> tuple[Array, Array]:
        """The x and z of each `[beam, sample]`."""
        angle = np.radians(self.angle_deg)
        return np.outer(np.sin(angle), self.range_m), np.outer(np.cos(angle), self.range_m)

    def resolution_m(self, x_m: float, z_m: float) -> tuple[float, float]:
        """The size along x and z of the resolution cell, or of the sampling if that is coarser."""
        sonar, angle = self.instrument.sonar, math.atan2(x_m, z_m)
        width_rad = max(beam_width_rad(self.instrument, angle), math.radians(sonar.beam_step_deg))
        across = math.hypot(x_m, z_m) * width_rad
        along = max(self.instrument.pulse_path_m / 2, sonar.range_step_m)
        sine, cosine = math.sin(angle), math.cos(angle)
        return math.hypot(across * cosine, along * sine), math.hypot(across * sine, along * cosine)

    def window(self, x_m: Sequence[float] | None, z_m: Sequence[float] | None) -> Window:
        x, z = self.places_m()
        x_bounds, z_bounds = _bounds("x", x_m, x), _bounds("z", z_m, z)
        inside = within(x_bounds, z_bounds, x, z)
        if not inside.any():
            raise InputError(
                f"The window (x {x_bounds[0]:g} to {x_bounds[1]:g} m, z {z_bounds[0]:g} to "
                f"{z_bounds[1]:g} m) holds no sample: it lies outside the fan, or is too small. "
                f"The fan spans {self.angle_deg[0]:g}° to {self.angle_deg[-1]:g}° and "
                f"{self.range_m[0]:g} to {self.range_m[-1]:g} m."
            )
        if not (inside & self.usable).any():
            raise InputError(
                "The window holds no usable sample. Beyond the nearest range of the seabed, its "
                "echo comes through the side lobes of every beam; move the window up."
            )
        return self.window_of(inside & self.usable, x_bounds, z_bounds)

    def window_of(
        self, inside: Array, x_m: Bounds | None = None, z_m: Bounds | None = None
    ) -> Window:
        """The window of a mask over the whole fan."""
        x, z = (place[inside] for place in self.places_m())
        beams, samples = (slice(index.min(), index.max() + 1) for index in np.nonzero(inside))
        return Window(
            x_m or (round(float(x.min()), 2), round(float(x.max()), 2)),
            z_m or (round(float(z.min()), 2), round(float(z.max()), 2)),
            beams,
            samples,
            inside[beams, samples],
        )

    def read(
        self, name: str, beams: slice = slice(None), samples: slice = slice(None)
    ) -> Iterator[Array]:
        """`[beam, sample]` of a variable for each finished ping, in bounded memory."""
        variable = self.dataset[name].transpose("ping", "angle", "range")[:, beams, samples]
        count = max(1, _VALUES_PER_READ // (variable.shape[1] * variable.shape[2]))
        for first in range(0, self.pings.size, count):
            yield from variable[self.pings[first : first + count]].values


def _bounds(axis: str, given: Sequence[float] | None, places_m: Array) -> Bounds:
    if given is None:
        return math.floor(places_m.min() * 100) / 100, math.ceil(places_m.max() * 100) / 100
    if len(given) != 2 or not all(map(math.isfinite, given)) or given[0] >= given[1]:
        raise InputError(
            f"The window in {axis} is empty: it needs two finite bounds, low then high, not "
            f"{list(given)}."
        )
    return float(given[0]), float(given[1])


def fans_of(dataset: "xr.Dataset") -> Fans:
    if not hasattr(dataset, "data_vars"):
        raise InputError("Pass a dataset, as `imaging.simulate` or `imaging.open_store` gives.")
    if "sv" in dataset and dataset.attrs.get("kind") == "imported":
        from imaging.inference.recorded import RecordedFans

        return RecordedFans(dataset)
    if "sv" not in dataset or "scenario" not in dataset.attrs:
        raise InputError("The dataset holds no sonar pings of plumesonar's, with their attributes.")
    return Fans(dataset)


def scenario_of(dataset: "xr.Dataset") -> Scenario:
    """The scenario of a simulation, or one whose sonar is like a recording's."""
    return fans_of(dataset).scenario
