"""A planar array's view, whose directions have the sines u to starboard and v toward the bow."""

import math
from dataclasses import dataclass

import numpy as np

from imaging.acoustics.aperture import Aperture
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array
from imaging.errors import InputError
from imaging.scenario.sonar import Sonar

EDGE_SLACK = 3e-7
"""It keeps a target on the view's very edge inside, whatever the rounding."""
_MOST_CORNER = 0.95  # of u² + v²; at 1 a direction lies in the array's own plane


def view_sines(sonar: Sonar) -> tuple[float, float]:
    """Give the u and the v at which the view ends."""
    across_rad = math.radians(sonar.swath_deg)
    along_rad = math.radians(sonar.swath_y_deg or sonar.swath_deg)
    return math.sin(across_rad / 2), math.sin(along_rad / 2)


def beam_sines(instrument: Instrument) -> tuple[Array, Array]:
    return np.sin(np.radians(instrument.angle_deg)), np.sin(np.radians(instrument.angle_y_deg))


def band_top(instrument: Instrument) -> float:
    """Give the highest frequency in the channels, over the carrier's."""
    return 1 + 2 / instrument.cycles


def face_pattern(instrument: Instrument, sine: Array) -> Array:
    """Give a square element's amplitude along one axis, at the carrier."""
    return np.sinc(sine * (instrument.sonar.element_width_m / instrument.wavelength_m))


def require_real_view(instrument: Instrument) -> None:
    sonar = instrument.sonar
    sines = view_sines(sonar)
    if sines[0] ** 2 + sines[1] ** 2 > _MOST_CORNER:
        raise InputError(
            f"sonar.swath_deg: a planar array cannot see {sonar.swath_deg:g}° by "
            f"{sonar.swath_y_deg or sonar.swath_deg:g}°, since no sound comes from the corners of "
            "such a view. Narrow swath_deg or swath_y_deg: 87° by 87° and 140° by 28° are about "
            "the widest, and the preset 'planar' has 30° by 30°."
        )
    if sonar.element_width_m * max(sines) > 0.9 * instrument.wavelength_m:
        raise InputError(
            f"sonar.element_width_m: elements of {sonar.element_width_m:g} m are deaf at the edge "
            "of the view. Narrow them, or sonar.swath_deg and sonar.swath_y_deg."
        )


@dataclass(frozen=True)
class Turned(Instrument):
    """A planar array as it is seen along the track, for what measures the pattern of a line."""

    @classmethod
    def from_across(cls, own: Instrument) -> "Turned":
        return cls(own.sonar, own.sound_speed_m_s, own.absorption_db_km, own.error_seed)

    @property
    def _across(self) -> Instrument:
        return Instrument(self.sonar, self.sound_speed_m_s, self.absorption_db_km, self.error_seed)

    @property
    def aperture(self) -> Aperture:
        return self._across.aperture_y

    @property
    def pitch_m(self) -> float:
        return self._across.row_pitch_m

    @property
    def length_m(self) -> float:
        return self._across.length_y_m

    @property
    def half_swath_rad(self) -> float:
        return self.half_swath_y_rad
