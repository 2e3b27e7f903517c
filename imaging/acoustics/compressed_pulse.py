"""The pulse and the noise as the beams have them: after the matched filter, if there is one."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from imaging.acoustics import pulse
from imaging.acoustics.chirp import chirp_spectra, matched_filter
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array
from imaging.scenario.sonar import Sonar

_SETTLED_PRODUCT = 400.0  # of time and bandwidth; a longer chirp compresses to the same shape
_PRODUCT_STEP = 0.02  # in its logarithm
_SIZE = 2048


class CompressedPulse:
    """A plain pulse. Times are in `compressed_pulse_s`, and frequencies in 1 / `short_pulse_s`."""

    def envelope(self, time: Array) -> Array:
        return pulse.envelope(time)

    @functools.cached_property
    def energy(self) -> float:
        """The integral of the envelope squared."""
        return pulse.energy()

    def band(self, nodes: int) -> tuple[Array, Array]:
        """Frequencies across the band, and the share of the echo's energy at each."""
        return pulse.band(nodes)

    def noise_gain(self, frequency: Array) -> Array:
        return pulse.receiver_gain(frequency)

    def noise_impulse(self, time: Array) -> Array:
        """Up to a factor."""
        return pulse.receiver_impulse(time)

    @functools.cached_property
    def noise_band(self) -> float:
        """The integral of the noise's gain squared."""
        frequency = np.linspace(-2.5, 2.5, 201)
        return float(np.trapezoid(self.noise_gain(frequency) ** 2, frequency))


@dataclass
class _Compressed(CompressedPulse):
    frequency: Array
    spectrum: Array
    gain: Array
    compressed_length: float

    def _in_time(self, spectrum: Array, time: Array) -> Array:
        turns = np.multiply.outer(time * self.compressed_length, self.frequency)
        return np.asarray(np.cos(2 * np.pi * turns) @ spectrum / spectrum.sum())

    def envelope(self, time: Array) -> Array:
        return self._in_time(self.spectrum, time)

    @functools.cached_property
    def energy(self) -> float:
        return float(np.mean(self.spectrum**2) * pulse.SAMPLES_PER_PULSE / self.compressed_length)

    def band(self, nodes: int) -> tuple[Array, Array]:
        frequency = pulse.band(nodes)[0]
        power = np.interp(frequency, self.frequency, self.spectrum) ** 2
        return frequency, power / power.sum()

    def noise_gain(self, frequency: Array) -> Array:
        return np.asarray(np.interp(frequency, self.frequency, self.gain, 0, 0))

    def noise_impulse(self, time: Array) -> Array:
        return self._in_time(self.gain, time)

    @functools.cached_property
    def noise_band(self) -> float:
        return float(np.mean(self.gain**2) * pulse.SAMPLES_PER_PULSE)


_PLAIN = CompressedPulse()


@functools.cache
def _receiver() -> tuple[Array, Array]:
    frequency = np.fft.fftshift(np.fft.fftfreq(_SIZE, 1 / pulse.SAMPLES_PER_PULSE))
    return frequency, pulse.receiver_gain(frequency)


@functools.cache
def _compressed(step: int) -> tuple[_Compressed, float]:
    """For one step of the time-bandwidth product, which alone sets the shape; with its length."""
    bandwidth_hz = 1e3 * math.exp(step * _PRODUCT_STEP)
    own = Instrument(Sonar(frequency_hz=1e6, pulse_length_s=1e-3, bandwidth_hz=bandwidth_hz), 1, 0)
    length = 1e-3 / own.short_pulse_s
    frequency, gain = _receiver()
    chirp = chirp_spectra(length, bandwidth_hz * own.short_pulse_s, _SIZE)[1]
    matched, chirp = (np.abs(np.fft.fftshift(part)) for part in (matched_filter(chirp), chirp))
    compressed_length = own.compressed_pulse_s / own.short_pulse_s
    return _Compressed(frequency, matched * chirp, matched * gain, compressed_length), length


@functools.lru_cache(maxsize=16)
def compressed_pulse(instrument: Instrument) -> CompressedPulse:
    sonar = instrument.sonar
    if sonar.bandwidth_hz is None:
        return _PLAIN
    product = min(max(sonar.bandwidth_hz * sonar.pulse_length_s, 0.01), _SETTLED_PRODUCT)
    shape, length = _compressed(round(math.log(product) / _PRODUCT_STEP))
    longer = sonar.pulse_length_s / instrument.short_pulse_s / length
    return replace(shape, gain=shape.gain / math.sqrt(longer))
