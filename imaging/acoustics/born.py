"""The Born sum: every point's echo on every element, as complex baseband in pascals.

    p(t) = A sum of f / (r d) exp(-alpha (r + d)) h(t - tau) exp(-2 pi i fc tau)

Absorption depends on the path r + d = c tau alone. So it is applied once, as `exp(-alpha c t)`
on the finished channels, with the pulse tilted beforehand to make that exact.
"""

from dataclasses import dataclass

import numpy as np

from imaging.acoustics import multipole, pulse
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.points import Points
from imaging.backend.base import Array, Backend, built_once

_PULSE_PHASES = 128


@dataclass(frozen=True)
class _Constants:
    element_m: Array
    pulse: Array
    gain: Array


@built_once(kept=4)
def _constants(instrument: Instrument, backend: Backend) -> _Constants:
    late = np.linspace(0, 1, _PULSE_PHASES + 1)[:, None]
    time = (
        np.arange(pulse.PULSE_TAPS) + 1 - pulse.PULSE_TAPS // 2 - late
    ) / pulse.SAMPLES_PER_PULSE
    tilt = np.exp(instrument.absorption_np_m * instrument.pulse_path_m * time)
    loss = np.exp(-instrument.absorption_np_m * instrument.sound_speed_m_s * instrument.time_s)
    return _Constants(
        backend.upload(instrument.element_m, np.float32),
        backend.upload(pulse.envelope(time) * tilt, np.float32),
        backend.upload(instrument.source_pa_m * loss, np.float32),
    )


def padding_samples(instrument: Instrument) -> int:
    """Room on either side of the recording, so that the kernels need no bounds checks."""
    return 2 * instrument.echo_reach_samples + 16


class EchoSum:
    """The channels of one ping, added up from batches of points."""

    def __init__(self, instrument: Instrument, backend: Backend, *, fast: bool) -> None:
        self._instrument, self._backend = instrument, backend
        self._layout = multipole.plan_layout(instrument) if fast else None
        self._grid: Array | None = None
        self._padding = padding_samples(instrument)
        self._first_sample = instrument.samples.start - self._padding
        shape = instrument.sonar.elements, len(instrument.samples) + 2 * self._padding
        self._channels: Array = backend.xp.zeros(shape, np.complex64)

    def add(self, points: Points) -> None:
        """Add points by the fast sum, but those too near for it directly."""
        layout, backend = self._layout, self._backend
        if layout is None or not len(points):
            self.add_directly(points)
            return
        nearest_m = np.float32(layout.nearest_m)
        if float(points.range_m.min()) < nearest_m:
            self.add_directly(points.where(points.range_m < nearest_m))
        tables = multipole.build_tables(self._instrument, layout, backend)
        if self._grid is None:
            self._grid = backend.xp.zeros(layout.grid_shape, np.complex64)
        backend.kernels.spread(
            points.range_m,
            points.angle_rad,
            points.amplitude_m,
            self._window(layout.nearest_m),
            tables.axes,
            tables.polynomial,
            self._grid,
        )

    def add_directly(self, points: Points) -> None:
        if not len(points):
            return
        instrument = self._instrument
        constants = _constants(instrument, self._backend)
        self._backend.kernels.direct_sum(
            points.range_m,
            points.angle_rad,
            points.amplitude_m,
            self._window(instrument.heard_range_m[0]),
            constants.element_m,
            float(self._first_sample + pulse.PULSE_TAPS // 2 - 1),
            instrument.samples_per_path_m,
            np.float32(1 / instrument.wavelength_m),
            constants.pulse,
            self._channels,
        )

    def _window(self, nearest_m: float) -> Array:
        # The slack keeps a target on the swath's very edge inside, whatever the rounding.
        half_swath_rad = self._instrument.half_swath_rad + 3e-7
        return np.array([nearest_m, self._instrument.heard_range_m[1], half_swath_rad], np.float32)

    def channels(self) -> Array:
        """`[element, sample]` at `Instrument.time_s`."""
        instrument, backend = self._instrument, self._backend
        if self._grid is not None and self._layout is not None:
            tables = multipole.build_tables(instrument, self._layout, backend)
            multipole.add_grid_echoes(
                self._grid, tables, self._channels, self._first_sample, backend
            )
            self._grid = None
        recorded = self._channels[:, self._padding : -self._padding]
        return recorded * _constants(instrument, backend).gain
