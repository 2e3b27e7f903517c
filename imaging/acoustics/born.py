"""The Born sum: every point's echo on every element, as complex baseband in pascals.

    p(t) = A sum of f / (r d) exp(-alpha (r + d)) h(t - tau) exp(-2 pi i fc tau)

Absorption depends on the path r + d = c tau alone. So it is applied once, as `exp(-alpha c t)`
on the channels, with the pulse tilted beforehand to make that exact.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from imaging.acoustics import multipole, pulse
from imaging.acoustics.chirp import stretch_into_chirps
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.points import Points
from imaging.backend.base import Array, Backend, built_once
from imaging.backend.terms import CellDraw

_PULSE_PHASES = 128
_ALL = slice(None)


@dataclass(frozen=True)
class _BornConstants:
    pulse: Array
    gain: Array
    face: list[tuple[Array, Array]]
    """Each point across a face has its place on every element, and its share of `gain`."""


def _across_a_face(instrument: Instrument) -> tuple[Array, Array]:
    """Give the offsets and the shares of Gauss's rule for the mean over an element's width."""
    width_m = instrument.sonar.element_width_m
    top = instrument.wavenumber_rad_m * (1 + pulse.SAMPLES_PER_PULSE / 2 / instrument.cycles)
    phase = top * width_m / 2
    nodes = math.ceil(phase / 2 + 1.3 * phase ** (1 / 3)) + 1
    offsets, weights = np.polynomial.legendre.leggauss(nodes)
    return offsets * width_m / 2, weights / 2


@built_once(kept=4)
def _constants(instrument: Instrument, backend: Backend) -> _BornConstants:
    late = np.linspace(0, 1, _PULSE_PHASES + 1)[:, None]
    time = (
        np.arange(pulse.PULSE_TAPS) + 1 - pulse.PULSE_TAPS // 2 - late
    ) / pulse.SAMPLES_PER_PULSE
    tilt = np.exp(instrument.absorption_np_m * instrument.short_path_m * time)
    time_s = (
        np.maximum(np.array(instrument.padded_samples), instrument.samples.start)
        / instrument.sample_rate_hz
    )
    loss = np.exp(-instrument.absorption_np_m * instrument.sound_speed_m_s * time_s)
    gain = instrument.source_pa_m * loss
    return _BornConstants(
        backend.upload(pulse.envelope(time) * tilt, np.float32),
        backend.upload(gain, np.float32),
        [
            (
                backend.upload(instrument.element_m + offset_m, np.float32),
                backend.upload(gain * share, np.float32),
            )
            for offset_m, share in zip(*_across_a_face(instrument), strict=True)
        ],
    )


def recorded(channels: Array, instrument: Instrument) -> Array:
    """A view of padded channels at `Instrument.time_s`."""
    room = (channels.shape[-1] - len(instrument.samples)) // 2
    return channels[..., room : room + len(instrument.samples)]


class EchoSum:
    """The channels of a batch of pings, added up from points, as flawless elements hear them."""

    def __init__(
        self, instrument: Instrument, backend: Backend, *, pings: int = 1, fast: bool
    ) -> None:
        instrument = replace(instrument, error_seed=0)  # so that all runs share its tables
        self._instrument = instrument
        self._backend = backend
        self._layout = multipole.plan_layout(instrument) if fast else None
        self._grid: Array | None = None
        shape = pings, instrument.sonar.elements, len(instrument.padded_samples)
        self._channels: Array = backend.zeros(shape, np.complex64)

    @property
    def direct_within_m(self) -> float:
        """Points nearer than this take the direct sum."""
        return (
            self._instrument.insonified_range_m[1]
            if self._layout is None
            else self._layout.nearest_m
        )

    def add(self, points: Points, pings: slice = _ALL) -> None:
        """Add points by the fast sum, but those too near for it directly."""
        self.add_near(points, pings)
        if self._layout is not None and len(points):
            places = points.range_m, points.angle_rad, points.amplitude_m
            self._backend.kernels.spread(*places, pings.start or 0, *self._onto_grid(self._layout))

    def add_far_cells(self, values: Array, draw: CellDraw) -> None:
        """The fast sum's share of the cells, whose points are made as they are spread."""
        if self._layout is not None:
            self._backend.kernels.spread_cells(values, draw, *self._onto_grid(self._layout))

    def add_near(self, points: Points, pings: slice = _ALL) -> None:
        """The direct sum's share of the points."""
        if points.nearest_m < self.direct_within_m:
            self.add_directly(points, pings, self.direct_within_m)

    def add_directly(self, points: Points, pings: slice = _ALL, within_m: float = math.inf) -> None:
        if not len(points):
            return
        instrument = self._instrument
        near_m, far_m = self._instrument.insonified_range_m
        constants = _constants(instrument, self._backend)
        for element_m, gain in constants.face:
            self._backend.kernels.direct_sum(
                points.range_m,
                points.angle_rad,
                points.amplitude_m,
                self._window(near_m, min(within_m, far_m)),
                element_m,
                float(instrument.padded_samples.start + pulse.PULSE_TAPS // 2 - 1),
                instrument.samples_per_path_m,
                1 / instrument.wavelength_m,
                constants.pulse,
                gain,
                self._channels[pings],
            )

    def _onto_grid(self, layout: multipole.Layout) -> tuple[Array, ...]:
        """The last arguments of the kernels that spread."""
        tables = multipole.build_tables(self._instrument, layout, self._backend)
        if self._grid is None:
            self._grid = self._backend.kernels.empty_grid(len(self._channels), layout.grid_shape)
        window = self._window(layout.nearest_m, self._instrument.insonified_range_m[1])
        return window, tables.axes, tables.polynomial, self._grid

    def _window(self, nearest_m: float, farthest_m: float) -> Array:
        # The slack keeps a target on the swath's very edge inside, whatever the rounding.
        return np.array([nearest_m, farthest_m, self._instrument.half_swath_rad + 3e-7], np.float32)

    def channels(self) -> Array:
        """`[ping, element, sample]` at `Instrument.padded_samples`. It ends the sum."""
        instrument = self._instrument
        backend = self._backend
        if self._grid is not None and self._layout is not None:
            tables = multipole.build_tables(instrument, self._layout, backend)
            gain = _constants(instrument, backend).gain
            multipole.add_grid_echoes(self._grid, tables, gain, self._channels, instrument, backend)
            self._grid = None
        stretch_into_chirps(self._channels, instrument, backend)
        return self._channels
