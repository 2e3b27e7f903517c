"""The point-spread function: how one sample responds to the water, as the beam times the pulse."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from imaging.acoustics import pulse
from imaging.acoustics.compressed_pulse import compressed_pulse
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array


def _autocorrelation(response: Array) -> Array:
    """Give it at the lags from 0 on."""
    size = scipy.fft.next_fast_len(2 * response.size)
    return np.asarray(scipy.fft.ifft(np.abs(scipy.fft.fft(response, size)) ** 2)[: response.size])


@dataclass(frozen=True)
class Overlap:
    """The autocorrelation of a response against its offset, 1 at none.

    Its size is the same on both sides, however lopsided the response is. That of a complex
    response keeps its size, so that its square is still the correlation of intensities.
    """

    offset: Array
    value: Array

    @classmethod
    def of(cls, response: Array, step: float) -> "Overlap":
        whole = _autocorrelation(response)
        steady_turn = np.exp(-1j * np.angle(whole[1]) * np.arange(whole.size))
        value = np.copysign(np.abs(whole), (whole * steady_turn).real)
        return cls(np.arange(value.size) * step, value / value[0])

    def __call__(self, offset: Array | float) -> Array:
        return np.asarray(np.interp(np.abs(offset), self.offset, self.value, right=0))

    @property
    def width(self) -> float:
        """The integral over all offsets."""
        return float(2 * np.trapezoid(self.value, self.offset))

    def reach(self, level: float) -> float:
        """Give the offset beyond which it stays below `level`."""
        return float(self.offset[np.flatnonzero(np.abs(self.value) >= level)[-1]])


@dataclass(frozen=True, eq=False)
class PointSpread:
    """Overlaps of amplitude and of power: across in the angle's sine, along in metres."""

    across: Overlap
    across_power: Overlap
    along: Overlap
    along_power: Overlap
    noise_along: Overlap
    beam: Array
    """Its amplitude, which is complex unless the array is symmetric and has no errors."""

    @classmethod
    def of(cls, beam: Array, sine_step: float, instrument: Instrument) -> "PointSpread":
        """Combine the instrument's pulse with a beam's amplitude, given on even steps of sine."""
        compressed = compressed_pulse(instrument)
        time = np.linspace(-pulse.HALF_SUPPORT, pulse.HALF_SUPPORT, 641)
        echo = compressed.envelope(time)
        range_step_m = (time[1] - time[0]) * instrument.pulse_path_m / 2
        return cls(
            Overlap.of(beam, sine_step),
            Overlap.of(np.abs(beam) ** 2, sine_step),
            Overlap.of(echo, range_step_m),
            Overlap.of(echo**2, range_step_m),
            Overlap.of(compressed.noise_impulse(time), range_step_m),
            beam,
        )

    @property
    def real_share(self) -> float:
        """Give 1 if the beam's amplitude has one phase but for its sign, and less as that turns."""
        return float(np.abs(np.sum(self.beam**2)) / np.sum(np.abs(self.beam) ** 2))

    def across_shared(self, sine_lag: float) -> Overlap:
        """Give the overlap of the product of two beams, relative to that of one beam's power."""
        offset = self.across.offset
        shifted = np.interp(offset - sine_lag, offset, self.beam, left=0)
        # The water's correlation is even, so the odd, imaginary part adds nothing.
        value = _autocorrelation(self.beam * shifted.conj()).real
        return Overlap(offset, value / (np.abs(self.beam) ** 4).sum())
