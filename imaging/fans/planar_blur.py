"""How a planar array's beams take in the water: their main lobe, and their side lobes each way."""

import functools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from imaging.acoustics.compressed_pulse import compressed_pulse
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array
from imaging.beamforming.point_spread import Overlap

_STEPS_IN_A_LOBE = 16
_LOBES_EACH_SIDE = 8
_BAND_NODES = 8


@dataclass(frozen=True, eq=False)
class BeamCut:
    """The beam's amplitude through its axis, against the offset in one direction sine."""

    sine: Array
    amplitude: Array

    @classmethod
    def of(cls, places_m: Array, instrument: Instrument) -> "BeamCut":
        steps = np.arange(_STEPS_IN_A_LOBE * _LOBES_EACH_SIDE + 1) / _STEPS_IN_A_LOBE
        sine = np.r_[-steps[:0:-1], steps] * instrument.wavelength_m / np.ptp(places_m)
        # Few elements have their grating lobes near, and those are no part of the beam's shape.
        sine = sine[np.abs(sine) * np.ptp(places_m) <= _half_period(places_m, instrument)]
        waves = np.exp(1j * instrument.wavenumber_rad_m * np.outer(sine, places_m))
        return cls(sine, waves @ instrument.aperture.excitation)

    @cached_property
    def _outward(self) -> tuple[Array, Array]:
        """Give the main lobe's offsets from its axis on, and its power there."""
        middle = self.sine.size // 2
        power = np.abs(self.amplitude) ** 2
        power = (power[middle:] + power[middle::-1]) / 2
        rising = np.flatnonzero((np.diff(power) > 0) & (power[:-1] < power[0] / 2))
        end = rising[0] + 1 if rising.size else power.size
        return self.sine[middle:][:end], power[:end] / power[0]

    @property
    def null(self) -> float:
        """Give the offset at which the main lobe ends."""
        return float(self._outward[0][-1])

    @property
    def width_rad(self) -> float:
        """Give the full width at half power of the beam that is not steered."""
        sine, power = self._outward
        return 2 * math.asin(min(float(np.interp(-0.5, -power, sine)), 1))

    def moment(self, order: int) -> float:
        """Give an even moment of the offset, weighed by the main lobe's power."""
        sine, power = self._outward
        return float(np.trapezoid(power * sine**order) / np.trapezoid(power))

    @cached_property
    def main_share(self) -> float:
        power = np.abs(self.amplitude) ** 2
        return float(power[np.abs(self.sine) <= self.null].sum() / power.sum())

    @cached_property
    def skirt(self) -> tuple[float, float, float]:
        """Describe the autocorrelation of its power as the main lobe's, plus a wider Gaussian.

        Give their two areas, and the Gaussian's standard deviation in sine.
        """
        power = np.abs(self.amplitude) ** 2
        main = power * (np.abs(self.sine) <= self.null)
        whole, own = (np.correlate(part, part, "same") / part.sum() ** 2 for part in (power, main))
        fits = []
        for width in np.geomspace(0.8, 3, 12) * self.null:
            bell = np.exp(-((self.sine / width) ** 2) / 2) * (self.sine[1] - self.sine[0])
            terms = np.column_stack([own, bell / (width * math.sqrt(2 * math.pi))])
            areas, miss, *_ = np.linalg.lstsq(terms, whole)
            fits.append((float(miss.sum()), *areas.tolist(), float(width)))
        _, main_area, wide_area, width = min(fits)
        return main_area, wide_area, width

    @cached_property
    def speckle(self) -> Overlap:
        """Give the correlation of the speckle's amplitude between two beams."""
        value = np.abs(np.correlate(self.amplitude, self.amplitude, "full"))[self.sine.size - 1 :]
        return Overlap(self.sine - self.sine[0], value / value[0])


def _half_period(places_m: Array, instrument: Instrument) -> float:
    return max(np.unique(places_m.round(9)).size - 1, 2) / 2 * instrument.wavelength_m


@dataclass(frozen=True, eq=False)
class PlanarBlur:
    """`across` lies toward starboard, and `ahead` toward the bow."""

    instrument: Instrument
    across: BeamCut
    ahead: BeamCut

    def power(self, ahead: Array, across: Array) -> Array:
        """Give `[ahead, across]`: a beam's share of the energy of an echo at these sines."""
        instrument = self.instrument
        # Elements that share a place along an axis share their waves.
        y_m, rows = np.unique(instrument.element_y_m.round(9), return_inverse=True)
        x_m, columns = np.unique(instrument.element_m.round(9), return_inverse=True)
        grid = csr_array((instrument.aperture.excitation.astype(complex), (rows, columns)))
        total = np.zeros((ahead.size, across.size))
        for frequency, share in zip(*compressed_pulse(instrument).band(_BAND_NODES), strict=True):
            wavenumber = instrument.wavenumber_rad_m * (1 + frequency / instrument.cycles)
            by_row = grid @ np.exp(1j * wavenumber * np.outer(x_m, across))
            total += share * np.abs(np.exp(1j * wavenumber * np.outer(ahead, y_m)) @ by_row) ** 2
        return total

    def in_main_lobe(self, ahead: Array, across: Array) -> Array:
        return np.outer(np.abs(ahead) <= self.ahead.null, np.abs(across) <= self.across.null)

    @cached_property
    def main_lobe_share(self) -> float:
        """Give the main lobe's share of the middle beam's power, in even water."""
        sonar = self.instrument.sonar
        sines = []
        for cut, swath_deg in (
            (self.ahead, sonar.swath_y_deg or sonar.swath_deg),
            (self.across, sonar.swath_deg),
        ):
            count = int(math.sin(math.radians(swath_deg / 2)) / cut.null * 4)
            sines.append(np.arange(-count, count + 1) * cut.null / 4)
        power = self.power(*sines)
        return float(power[self.in_main_lobe(*sines)].sum() / power.sum())


@functools.lru_cache(maxsize=8)
def planar_blur(instrument: Instrument) -> PlanarBlur:
    places_m = instrument.element_m, instrument.element_y_m
    return PlanarBlur(instrument, *(BeamCut.of(along, instrument) for along in places_m))
