"""A line array within its mirror-symmetric completion, on which the fast sums work."""

import functools
from dataclasses import dataclass

import numpy as np

from imaging.acoustics.aperture import Aperture
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array, Backend, built_once


@dataclass(frozen=True, eq=False)
class MirroredLine:
    """The elements and their mirror images, from port to starboard."""

    outward: Array
    """Their places in pitches, from the middle outward."""
    rows: Array | None
    """Each element's index among them; None if the array is that very line."""

    @property
    def shares(self) -> Array:
        """Give 1 for each of `outward`, but a half for one that is its own mirror image."""
        return np.where(self.outward == 0, 0.5, 1.0)

    @property
    def count(self) -> int:
        return round(2 * float(self.shares.sum()))


@functools.lru_cache(maxsize=16)
def mirrored_line(aperture: Aperture) -> MirroredLine:
    places = aperture.places.round(9)
    line = np.unique(np.r_[-places, places])
    rows = None if np.array_equal(line, places) else np.searchsorted(line, places)
    return MirroredLine(line[line.size // 2 :], rows)


@built_once(kept=4)
def _rows(line: MirroredLine, backend: Backend) -> Array:
    assert line.rows is not None
    return backend.upload(line.rows, np.int32)


def add_mirrored(
    parts: Array,
    placing: tuple[Array, Array, Array],
    channels: Array,
    instrument: Instrument,
    backend: Backend,
) -> None:
    """Do as `overlap_add` does with its starts, window and gain, for the mirrored line's parts."""
    line = mirrored_line(instrument.aperture)
    if line.rows is None:
        backend.kernels.overlap_add(parts, *placing, channels)
        return
    whole = backend.zeros((len(channels), line.count, channels.shape[2]), np.complex64)
    backend.kernels.overlap_add(parts, *placing, whole)
    channels += whole.take(_rows(line, backend), 1)
