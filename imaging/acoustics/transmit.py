"""The transmit beam along the track: a shaded line array.

A direction's `along` is its sine toward the bow. The pattern's square has the integral
`along_track_deg`, and the elements hear evenly along the track.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from imaging.acoustics.aperture import Aperture, even_aperture
from imaging.acoustics.array import array_factor
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array
from imaging.scenario.sonar import Sonar

_ELEMENTS = 256
_SKIRT = 1e-3  # of the peak's power: where the main lobe is taken to end


def _line(sonar: Sonar) -> tuple[Aperture, float]:
    """Give the transmitter's elements, and their pitch in wavelengths."""
    line = even_aperture(sonar.transmit_shading or sonar.shading, _ELEMENTS, sonar.side_lobe_db)
    return line, line.white_noise_gain / math.radians(sonar.along_track_deg)


def transmit_amplitude(sonar: Sonar, along: Array) -> Array:
    """1 on the axis. It changes sign from lobe to lobe."""
    line, pitch_wavelengths = _line(sonar)
    turns = along * pitch_wavelengths
    return np.asarray(array_factor(line, turns) * (np.abs(turns) <= 0.5))


def transmit_near_field_m(instrument: Instrument) -> float:
    """Give the range within which an unfocused transmitter loses 1 dB on its axis.

    That loss is the variance of the phase k y² / 2r over its weights, to first order.
    """
    line, pitch_wavelengths = _line(instrument.sonar)
    squares_m2 = (line.places * pitch_wavelengths * instrument.wavelength_m) ** 2
    spread_m2 = math.sqrt(line.weights @ (squares_m2 - line.weights @ squares_m2) ** 2)
    return instrument.wavenumber_rad_m * spread_m2 / (2 * math.sqrt(math.log(10) / 10))


@dataclass(frozen=True)
class Lobes:
    """The pattern on one side, from the axis outward."""

    along: Array
    energy: Array
    """The share of all the energy that lies between the axis and each of `along`."""
    height: Array
    """The same integral of the amplitude's size, by which the side lobes get their samples."""
    main: float
    """Where the main lobe ends."""

    @property
    def main_share(self) -> float:
        """Of the energy, on both sides of the axis."""
        return 2 * float(np.interp(self.main, self.along, self.energy))


@functools.lru_cache(maxsize=16)
def transmit_lobes(sonar: Sonar) -> Lobes:
    width_rad = math.radians(sonar.along_track_deg)
    along, step = np.linspace(0, min(1, 130 * width_rad), 2**14, retstep=True)
    size = np.abs(transmit_amplitude(sonar, along))
    energy, height = (
        np.r_[0, np.cumsum(part[1:] + part[:-1])] * step / (2 * width_rad)
        for part in (size**2, size)
    )
    faint = np.flatnonzero(size**2 < _SKIRT)
    return Lobes(along, energy, height, float(along[faint[0] if faint.size else -1]))


def solid_angle_factor(angle_rad: Array, along: Array) -> Array:
    """A solid angle is this times the steps in angle and in `along`; 0 where no direction is."""
    room = 1 - (along / np.maximum(np.cos(angle_rad), 1e-9)) ** 2
    return np.asarray((room > 0) / np.sqrt(np.maximum(room, 0.05)))
