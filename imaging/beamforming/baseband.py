"""Real or baseband samples at any rate, brought to the baseband samples that a beamformer takes.

The band about the carrier is cut from the record's spectrum, and summed at the wanted times by
Bluestein's chirp-z transform. So neither the rates nor the starts need have anything in common.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array, Backend, built_once

_ROLL_OFF = 0.1  # of the band's half width, on either side of its edge
_MARGIN = 48  # the filter has died away after so many times 1 / its half width
_VALUES_AT_ONCE = 2**21


@dataclass(frozen=True)
class Sampling:
    start_s: float
    rate_hz: float
    count: int
    real: bool

    def clear_hz(self, carrier_hz: float) -> float:
        """Give how far from the carrier the samples tell frequencies apart.

        Real ones mirror their spectrum at every multiple of half of their rate.
        """
        half_hz = self.rate_hz / 2
        if not self.real:
            return half_hz
        return min(carrier_hz % half_hz, -carrier_hz % half_hz)


def half_band_hz(sampling: Sampling, instrument: Instrument) -> float:
    """Give how far from the carrier the beams take the spectrum."""
    clear_hz = sampling.clear_hz(instrument.sonar.frequency_hz)
    return min(instrument.sample_rate_hz / 2, clear_hz / (1 + _ROLL_OFF * sampling.real))


@dataclass(frozen=True)
class _ChirpZ:
    taken: slice
    size: int
    bins: Array
    before: Array
    chirp_spectrum: Array
    after: Array


@built_once(kept=2)
def _chirp_z(sampling: Sampling, instrument: Instrument, backend: Backend) -> _ChirpZ:
    rate_hz = sampling.rate_hz
    carrier_hz = instrument.sonar.frequency_hz * sampling.real
    half_hz = half_band_hz(sampling, instrument)
    time_s = np.array(instrument.padded_samples) / instrument.sample_rate_hz
    margin_s = _MARGIN / half_hz
    first = math.floor((time_s[0] - margin_s - sampling.start_s) * rate_hz)
    stop = math.ceil((time_s[-1] + margin_s - sampling.start_s) * rate_hz)
    size = next_fast_len(stop - first, real=True)
    first = max(first, 0)
    step_hz = rate_hz / size
    reach_hz = (1 + _ROLL_OFF) * half_hz
    bins = np.arange(
        math.ceil((carrier_hz - reach_hz) / step_hz), math.floor((carrier_hz + reach_hz) / step_hz)
    )
    # A raised cosine, whose two edges add up to 1 where the samples fold one onto the other.
    beyond = (np.abs(bins * step_hz - carrier_hz) / half_hz - 1) / _ROLL_OFF
    gain = (1 - np.sin(np.pi / 2 * np.clip(beyond, -1, 1))) / 2 * (1 + sampling.real) / size
    late_s = time_s - (sampling.start_s + first / rate_hz)
    length = next_fast_len(bins.size + time_s.size)
    lags = np.arange(length, dtype=float)
    turns = step_hz / instrument.sample_rate_hz / 2 * lags**2
    before = step_hz * lags[: bins.size] * late_s[0] + turns[: bins.size]
    after = step_hz * bins[0] * late_s - carrier_hz * time_s + turns[: time_s.size]
    chirp = np.r_[turns[: time_s.size], turns[length - time_s.size : 0 : -1]]
    return _ChirpZ(
        slice(first, stop),
        size,
        backend.upload(bins % size, np.int64),
        backend.upload(gain * np.exp(2j * np.pi * before), np.complex64),
        backend.upload(np.fft.fft(np.exp(-2j * np.pi * chirp)), np.complex64),
        backend.upload(np.exp(2j * np.pi * after), np.complex64),
    )


def _own_first_sample(sampling: Sampling, instrument: Instrument) -> int | None:
    """Give its number, if the samples already lie at the instrument's own times."""
    first = sampling.start_s * instrument.sample_rate_hz
    drift = sampling.count * abs(instrument.sample_rate_hz / sampling.rate_hz - 1)
    aligned = not sampling.real and drift + abs(first - round(first)) < 1e-4
    return round(first) if aligned else None


def to_baseband(
    samples: Array, sampling: Sampling, instrument: Instrument, backend: Backend
) -> Array:
    """Turn the host's `[ping, element, sample]` into the device's, at `padded_samples`.

    A real signal is the real part of its baseband times `exp(2 pi i carrier time)`.
    """
    wanted = instrument.padded_samples
    channels: Array = backend.zeros((*samples.shape[:2], len(wanted)), np.complex64)
    if (first := _own_first_sample(sampling, instrument)) is not None:
        low = max(first, wanted.start)
        high = min(first + sampling.count, wanted.stop)
        shared = backend.upload(samples[..., low - first : high - first], np.complex64)
        channels[..., low - wanted.start : high - wanted.start] = shared
        return channels
    plan = _chirp_z(sampling, instrument, backend)
    count = max(1, _VALUES_AT_ONCE // max(plan.size, plan.chirp_spectrum.size))
    for ping in range(len(samples)):
        for element in range(0, samples.shape[1], count):
            some = ping, slice(element, element + count)
            signal = backend.upload(samples[some][:, plan.taken], np.complex64)
            if sampling.real:  # a converter's offset would be a step at either end
                signal = signal - signal.mean(axis=1, keepdims=True)
            band = backend.fft.fft(signal, plan.size)[:, plan.bins] * plan.before
            band = backend.fft.fft(band, plan.chirp_spectrum.size) * plan.chirp_spectrum
            channels[some] = backend.fft.ifft(band)[:, : len(wanted)] * plan.after
    return channels


def echo_spectrum(samples: Array, sampling: Sampling, carrier_hz: float) -> tuple[Array, Array]:
    """Give frequencies from the carrier, and the share of the power that stands above the floor.

    Real samples give only the stretch between two mirrorings in which the carrier lies.
    """
    rows = samples.reshape(-1, sampling.count)
    rows = rows[:: math.ceil(rows.size / _VALUES_AT_ONCE)].astype(complex)
    if sampling.real:
        rows -= rows.mean(axis=1, keepdims=True)
    power = np.mean(np.abs(np.fft.fft(rows)) ** 2, axis=0)
    half = sampling.count // 2
    bins = np.arange(-half, sampling.count - half)
    if sampling.real:
        zone = math.floor(2 * carrier_hz / sampling.rate_hz)
        bins = np.arange(half) + math.ceil(zone * sampling.count / 2)
    power = power[bins % sampling.count]
    offset_hz = bins * sampling.rate_hz / sampling.count - carrier_hz * sampling.real
    # The floor is the level of the quietest of sixteen stretches.
    floor = min(part.mean() for part in np.array_split(power, min(16, power.size)))
    return offset_hz, (power - floor) / (power.sum() or 1)
