"""The pulse and the noise as the beams have them: after the matched filter, if there is one."""

import functools
from dataclasses import dataclass

import numpy as np

from imaging.acoustics import pulse
from imaging.acoustics.chirp import chirp_spectra, matched_filter
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array

_SETTLED_LENGTH = 150.0  # in short pulses; a longer chirp compresses to the same shape
_SIZE = 2048


class HeardPulse:
    """The plain pulse. Times are in `heard_pulse_s`, and frequencies in 1 / `short_pulse_s`."""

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
class _Compressed(HeardPulse):
    frequency: Array
    spectrum: Array
    gain: Array
    heard_length: float

    def _in_time(self, spectrum: Array, time: Array) -> Array:
        turns = np.multiply.outer(time * self.heard_length, self.frequency)
        return np.asarray(np.cos(2 * np.pi * turns) @ spectrum / spectrum.sum())

    def envelope(self, time: Array) -> Array:
        return self._in_time(self.spectrum, time)

    @functools.cached_property
    def energy(self) -> float:
        return float(np.mean(self.spectrum**2) * pulse.SAMPLES_PER_PULSE / self.heard_length)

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


_PLAIN = HeardPulse()


@functools.cache
def _receiver() -> tuple[Array, Array]:
    frequency = np.fft.fftshift(np.fft.fftfreq(_SIZE, 1 / pulse.SAMPLES_PER_PULSE))
    return frequency, pulse.receiver_gain(frequency)


@functools.lru_cache(maxsize=64)
def _compressed(length: float, bandwidth: float, heard_length: float) -> _Compressed:
    shorter = min(length, _SETTLED_LENGTH)
    chirp, (frequency, gain) = chirp_spectra(shorter, bandwidth, _SIZE)[1], _receiver()
    matched, chirp = (np.abs(np.fft.fftshift(part)) for part in (matched_filter(chirp), chirp))
    return _Compressed(
        frequency, matched * chirp, matched * gain * (shorter / length) ** 0.5, heard_length
    )


def heard_pulse(instrument: Instrument) -> HeardPulse:
    sonar, short_s = instrument.sonar, instrument.short_pulse_s
    if sonar.bandwidth_hz is None:
        return _PLAIN
    return _compressed(
        sonar.pulse_length_s / short_s,
        sonar.bandwidth_hz * short_s,
        instrument.heard_pulse_s / short_s,
    )
