"""The Born sum on a planar array: each point's spherical wave, or many points through a grid."""

import functools
import math
from collections.abc import Callable

import numpy as np

from imaging.acoustics import pulse
from imaging.acoustics.chirp import stretch_into_chirps
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.planar.nodes import at_elements, nodes_of
from imaging.acoustics.planar.transform import PolarGrid, radiate
from imaging.acoustics.planar.view import EDGE_SLACK, band_top, view_sines
from imaging.acoustics.planar.wavefronts import POINT_ERROR, curvature_phases, excess_m
from imaging.acoustics.points import Points
from imaging.acoustics.spreading import SpreadingKernel
from imaging.backend.base import Array, Backend, built_once

_KERNEL = SpreadingKernel(8.6)
_RAYS_PER_LOBE = 1.8  # 1 would be critical sampling
_NODES_PER_PULSE = 6
_SPARE_NODES = 2  # on each side, for the kernel's taps
_PULSE_PHASES = 1024
_PAIRS_AT_ONCE = 2**14  # of a point and an element
_POINTS_AT_ONCE = 2**18
# 1 / range² makes nearer echoes so loud that their rounding would show in the first ranges.
_NEAREST_SHARE = 0.25


def heard_range_m(instrument: Instrument) -> tuple[float, float]:
    near_m, far_m = instrument.insonified_range_m
    return max(near_m, _NEAREST_SHARE * instrument.sonar.range_m[0]), far_m


@functools.lru_cache(maxsize=8)
def spreading_grid(instrument: Instrument) -> PolarGrid:
    nodes = nodes_of(instrument)

    def sines(places_m: Array, reach: float) -> Array:
        lobe = instrument.wavelength_m / (2 * np.abs(places_m).max() * band_top(instrument))
        each_side = max(math.ceil(reach / lobe * _RAYS_PER_LOBE), 8)
        steps = np.arange(2 * (each_side + _SPARE_NODES)) - (each_side + _SPARE_NODES - 0.5)
        return steps * reach / each_side

    across, along = view_sines(instrument.sonar)
    near_m, far_m = heard_range_m(instrument)
    step_m = instrument.short_path_m / 2 / _NODES_PER_PULSE
    count = math.ceil((far_m - near_m) / step_m) + 2 * _SPARE_NODES + 1
    range_m = near_m + (np.arange(count) - _SPARE_NODES) * step_m
    rays = sines(nodes.x_m, across), sines(nodes.y_m, along)
    return PolarGrid(instrument, *rays, range_m, POINT_ERROR, True, _KERNEL)


@built_once(kept=4)
def _constants(instrument: Instrument, backend: Backend) -> tuple[Array, Array, Array, Array]:
    """Give the elements' x and y, the pulse at `[phase, tap]`, and each padded sample's gain."""
    late = np.linspace(0, 1, _PULSE_PHASES + 1)[:, None]
    time = (
        np.arange(pulse.PULSE_TAPS) + 1 - pulse.PULSE_TAPS // 2 - late
    ) / pulse.SAMPLES_PER_PULSE
    tilt = np.exp(instrument.absorption_np_m * instrument.short_path_m * time)
    samples = np.maximum(np.array(instrument.padded_samples), instrument.samples.start)
    loss = np.exp(-instrument.absorption_np_m * samples / instrument.samples_per_path_m)
    return (
        backend.upload(instrument.element_m, np.float64),
        backend.upload(instrument.element_y_m, np.float64),
        backend.upload(pulse.envelope(time) * tilt, np.float32),
        backend.upload(instrument.source_pa_m * loss, np.complex64),
    )


@built_once(kept=2)
def _polynomial(backend: Backend) -> Array:
    return backend.upload(_KERNEL.polynomial, np.float32)


class PlanarEchoSum:
    """One ping's channels, as flawless elements hear its echoes."""

    def __init__(self, instrument: Instrument, backend: Backend) -> None:
        self._instrument = instrument
        self._backend = backend
        shape = instrument.sonar.all_elements, len(instrument.padded_samples)
        self._channels = backend.zeros(shape, np.complex64)
        self._series: Array | None = None
        self._spread: Array | None = None
        self._nearest_m = math.inf

    def _in_view(self, points: Points, some: slice) -> tuple[Array, Array, Array, Array]:
        """Give the range, u, v and amplitude. The range of a point that is not heard is 0."""
        assert points.along is not None
        xp = self._backend.xp
        parts = points.range_m, points.angle_rad, points.along, points.amplitude_m
        range_m, angle_rad, v, amplitude_m = (part.ravel()[some] for part in parts)
        u = xp.sin(angle_rad)
        across, along = view_sines(self._instrument.sonar)
        near_m, far_m = heard_range_m(self._instrument)
        heard = (abs(u) <= across + EDGE_SLACK) & (abs(v) <= along + EDGE_SLACK)
        heard &= (range_m >= near_m) & (range_m < far_m)
        return range_m * heard, u * heard, v * heard, amplitude_m

    def add_directly(self, points: Points) -> None:
        instrument = self._instrument
        xp = self._backend.xp
        x_m, y_m, envelope, _ = _constants(instrument, self._backend)
        elements, samples = self._channels.shape
        first = instrument.padded_samples.start + pulse.PULSE_TAPS // 2 - 1
        slots = xp.arange(elements)[:, None] * samples + xp.arange(pulse.PULSE_TAPS)
        parts = self._channels.view(np.float32).ravel()
        half_face_rad = instrument.wavenumber_rad_m * instrument.sonar.element_width_m / 2
        at_once = max(1, _PAIRS_AT_ONCE // elements)
        for start in range(0, len(points), at_once):
            own = self._in_view(points, slice(start, start + at_once))
            range_m, u, v, amplitude_m = (part[:, None] for part in own)
            heard = range_m > 0
            range_m = xp.maximum(range_m.astype(np.float64), heard_range_m(instrument)[0])
            more_m = excess_m(x_m * u + y_m * v, x_m**2 + y_m**2, 1 / range_m)
            back_m = xp.maximum(range_m + more_m, instrument.wavelength_m)
            echo = xp.exp(-1j * instrument.wavenumber_rad_m * more_m) * amplitude_m
            echo *= heard / (range_m * back_m)
            for aside_m in (range_m * u - x_m, range_m * v - y_m) if half_face_rad else ():
                rad = xp.maximum(half_face_rad * abs(aside_m) / back_m, 1e-9)
                echo *= xp.sin(rad) / rad
            place = (2 * range_m + more_m) * instrument.samples_per_path_m - first
            whole = xp.floor(place)
            taps = envelope[xp.rint((place - whole) * _PULSE_PHASES).astype(np.int64)]
            index = 2 * (whole.astype(np.int64)[..., None] + slots).ravel()
            for part, size in enumerate((echo.real, echo.imag)):
                xp.add.at(parts[part:], index, (size.astype(np.float32)[..., None] * taps).ravel())

    def add_through_grid(self, points: Points) -> None:
        """Spread them as in a non-uniform FFT. The kernel takes the rows as one long fan."""
        backend = self._backend
        grid = spreading_grid(self._instrument)
        if self._spread is None:
            self._spread = backend.zeros((1, grid.directions, grid.range_m.size, 1), np.complex64)
        self._nearest_m = min(self._nearest_m, points.nearest_m)
        near_m, far_m = heard_range_m(self._instrument)
        window = np.array([near_m, far_m, grid.directions], np.float32)
        per_m = 1 / grid.range_step_m
        middle = (grid.directions - 1) / 2
        for start in range(0, len(points), _POINTS_AT_ONCE):
            range_m, u, v, amplitude_m = self._in_view(
                points, slice(start, start + _POINTS_AT_ONCE)
            )
            place = (v - float(grid.v[0])) / float(grid.v[1] - grid.v[0])
            row = backend.xp.floor(place)
            place -= row
            ray = (row - (grid.v.size - 1) / 2) * grid.u.size + u / float(grid.u[1] - grid.u[0])
            for tap, terms in enumerate(_KERNEL.polynomial.T.tolist()):
                weight = terms[-1] * place
                for term in terms[-2:0:-1]:
                    weight += term
                    weight *= place
                weight += terms[0]
                first_ray = -middle - (tap - 1) * grid.u.size
                axes = np.array([grid.range_m[0], per_m, first_ray, 1], np.float32)
                onto = window, axes, _polynomial(backend), self._spread
                backend.kernels.spread(range_m, ray, (amplitude_m * weight)[None], 0, *onto)

    def add_grid(
        self, fill: Callable[[slice, Array], None], grid: PolarGrid, nearest_m: float
    ) -> None:
        """Add a grid of points, which `fill` gives as `radiate` takes them."""
        if self._series is None:
            shape = len(nodes_of(self._instrument)), self._channels.shape[1]
            self._series = self._backend.zeros(shape, np.complex64)
        radiate(fill, grid, nearest_m, self._series, self._backend)

    def channels(self) -> Array:
        """Give `[element, sample]` in pascals, at `Instrument.padded_samples`. It ends the sum."""
        instrument = self._instrument
        backend = self._backend
        if self._spread is not None:
            grid = spreading_grid(instrument)
            spread = self._spread[0, ..., 0]
            self.add_grid(
                lambda ranges, out: backend.xp.copyto(out, spread[:, ranges]),
                grid,
                self._nearest_m - _SPARE_NODES * grid.range_step_m,
            )
        if self._series is not None:
            plane_waves = at_elements(self._series, instrument, backend)
            plane_waves *= curvature_phases(instrument, backend).conj()
            self._channels += plane_waves
        self._spread = self._series = None
        self._channels *= _constants(instrument, backend)[3]
        stretch_into_chirps(self._channels[None], instrument, backend)
        return self._channels
