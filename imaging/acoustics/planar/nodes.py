"""The rectangular grid of nodes on which a planar array's sums are taken.

Elements that lie in rows and columns are nodes themselves. Others are interpolated from nodes that
sample the sound of the view, which varies only so fast across the aperture.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from imaging.acoustics.instrument import Instrument
from imaging.acoustics.planar.view import band_top, view_sines
from imaging.backend.base import Array, Backend, built_once

_OVERSAMPLING = 1.15
_SPARE_NODES = 3  # beyond each end
_SPARE_LOBES = 2.5  # beyond the view, for the rays onto which points are spread
_RIDGE = 1e-7
_MOST_NODES_PER_NEEDED = 3


def distinct_places(places_m: Array) -> tuple[Array, Array]:
    """Give the places that occur, and which of those each element has."""
    return np.unique(np.round(places_m, 9), return_inverse=True)


@dataclass(frozen=True, eq=False)
class Nodes:
    """They go row by row."""

    x_m: Array
    y_m: Array
    index: Array | None
    """Each element's node, if it lies on one."""
    wavenumbers_rad_m: tuple[float, float]
    """The sound has none higher along x and along y."""

    def __len__(self) -> int:
        return int(self.x_m.size * self.y_m.size)

    @functools.cached_property
    def are_the_elements(self) -> bool:
        return self.index is not None and np.array_equal(self.index, np.arange(len(self)))


def _sampled(places_m: Array, sine: float, instrument: Instrument) -> tuple[Array, float]:
    span_m = float(np.ptp(places_m))
    top_rad_m = band_top(instrument) * instrument.wavenumber_rad_m * sine
    top_rad_m += 2 * math.pi * _SPARE_LOBES / span_m
    step_m = math.pi / top_rad_m / _OVERSAMPLING
    count = math.ceil(span_m / step_m) + 1 + 2 * _SPARE_NODES
    middle_m = places_m.min() + span_m / 2
    return middle_m + (np.arange(count) - (count - 1) / 2) * step_m, top_rad_m


@functools.lru_cache(maxsize=16)
def nodes_of(instrument: Instrument) -> Nodes:
    across, along = view_sines(instrument.sonar)
    x_m, column = distinct_places(instrument.element_m)
    y_m, row = distinct_places(instrument.element_y_m)
    even_x_m, top_x = _sampled(x_m, across, instrument)
    even_y_m, top_y = _sampled(y_m, along, instrument)
    needed = max(even_x_m.size * even_y_m.size, column.size)
    if x_m.size * y_m.size <= _MOST_NODES_PER_NEEDED * needed:
        return Nodes(x_m, y_m, row * x_m.size + column, (top_x, top_y))
    return Nodes(even_x_m, even_y_m, None, (top_x, top_y))


def _taps(nodes_m: Array, places_m: Array, top_rad_m: float) -> Array:
    """Give the `[place, node]` of least error, for sound whose wavenumbers are even up to a top."""
    between = np.sinc(np.subtract.outer(nodes_m, nodes_m) * top_rad_m / np.pi)
    toward = np.sinc(np.subtract.outer(nodes_m, places_m) * top_rad_m / np.pi)
    return np.linalg.solve(between + _RIDGE * np.eye(nodes_m.size), toward).T


@built_once(kept=2)
def _interpolation(instrument: Instrument, backend: Backend) -> Array:
    """Give `[element, node]`, or else each element's node."""
    nodes = nodes_of(instrument)
    if nodes.index is not None:
        return backend.upload(nodes.index, np.int64)
    top_x, top_y = nodes.wavenumbers_rad_m
    across = _taps(nodes.x_m, instrument.element_m, top_x).astype(np.float32)
    along = _taps(nodes.y_m, instrument.element_y_m, top_y).astype(np.float32)
    return backend.upload((along[:, :, None] * across[:, None]).reshape(len(along), -1), np.float32)


def at_elements(series: Array, instrument: Instrument, backend: Backend) -> Array:
    """Give `[element, sample]` from the sound at `[node, sample]`."""
    nodes = nodes_of(instrument)
    if nodes.are_the_elements:
        return series
    table = _interpolation(instrument, backend)
    found: Array = series[table] if nodes.index is not None else table @ series.view(np.float32)
    return found.view(np.complex64)


def onto_nodes(channels: Array, instrument: Instrument, backend: Backend) -> Array:
    """Give the `[node, sample]` that sum to the same beams, by the transpose of `at_elements`."""
    nodes = nodes_of(instrument)
    if nodes.are_the_elements:
        return channels
    table = _interpolation(instrument, backend)
    if nodes.index is None:
        shared: Array = table.T @ channels.view(np.float32)
        return shared.view(np.complex64)
    series = backend.zeros((len(nodes), channels.shape[1]), np.complex64)
    series[table] = channels
    return series
