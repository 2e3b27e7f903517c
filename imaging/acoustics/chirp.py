"""A linear chirp, made by filtering the channels of a short pulse that covers its band.

Its power follows a Hamming window in time, and so in frequency. The matched filter then leaves a
pulse 1.3 / bandwidth wide at half power, with side lobes near -42 dB. Times here are in lengths of
the short pulse, and frequencies in their inverse.
"""

import functools

import numpy as np

from imaging.acoustics import pulse
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array, Backend, built_once
from imaging.backend.terms import fast_length

_FINER = 4
_FAINTEST = 1e-3  # of the short pulse's spectrum; below it, there is nothing to divide by


@functools.cache
def _short_pulse() -> tuple[Array, Array, Array]:
    """Frequencies, and there the pulse's spectrum and the receiver's gain."""
    frequency = np.linspace(-0.5, 0.5, 1025) * pulse.SAMPLES_PER_PULSE
    return frequency, pulse.spectrum(frequency).real, pulse.receiver_gain(frequency)


def chirp_spectra(
    length: float, bandwidth: float, size: int, sample_rate: float = pulse.SAMPLES_PER_PULSE
) -> tuple[Array, Array]:
    """At the frequencies of an FFT: what turns the short pulse into the chirp, and the chirp's own.

    The chirp is as the receiver passes it, and centred on time zero.
    """
    rate = _FINER * sample_rate
    time = np.fft.fftfreq(_FINER * size, rate / (_FINER * size))
    inside = np.clip((length / 2 - np.abs(time)) * rate + 0.5, 0, 1)
    sent = inside * np.sqrt(0.54 + 0.46 * np.cos(2 * np.pi * time / length))
    sent = sent * np.exp(1j * np.pi * bandwidth / length * time**2)
    index = np.rint(np.fft.fftfreq(size, 1 / size)).astype(int)
    knots, *tables = _short_pulse()
    short, gain = (np.interp(index * sample_rate / size, knots, own, 0, 0) for own in tables)
    ratio = np.fft.fft(sent)[index] / rate * gain * short / (short**2 + _FAINTEST**2)
    return ratio, ratio * short


def matched_filter(chirp: Array, sample_rate: float = pulse.SAMPLES_PER_PULSE) -> Array:
    """For the chirp's spectrum. An echo keeps its height."""
    return np.asarray(chirp.conj() / (np.mean(np.abs(chirp) ** 2) * sample_rate))


@built_once(kept=4)
def _filters(instrument: Instrument, backend: Backend) -> tuple[Array, Array]:
    sonar = instrument.sonar
    short_s = instrument.short_pulse_s
    ratio, chirp = chirp_spectra(
        sonar.pulse_length_s / short_s,
        (sonar.bandwidth_hz or 0) * short_s,
        fast_length(len(instrument.padded_samples), 16),
    )
    return backend.upload(ratio, np.complex64), backend.upload(matched_filter(chirp), np.complex64)


def filter_in_place(channels: Array, gain: Array, backend: Backend) -> None:
    """The recording is longer than the ranges by the chirp, so nothing wraps round into them."""
    for turn in backend.turns(len(channels)):
        spectra = backend.fft.fft(channels[turn], gain.size)
        spectra *= gain
        channels[turn] = backend.fft.ifft(spectra, overwrite_x=True)[..., : channels.shape[-1]]


def stretch_into_chirps(channels: Array, instrument: Instrument, backend: Backend) -> None:
    """In place, on padded channels. A plain pulse stays as it is."""
    if instrument.sonar.bandwidth_hz is not None:
        filter_in_place(channels, _filters(instrument, backend)[0], backend)


def compress_chirps(channels: Array, instrument: Instrument, backend: Backend) -> None:
    """The matched filter, in the same way."""
    if instrument.sonar.bandwidth_hz is not None:
        filter_in_place(channels, _filters(instrument, backend)[1], backend)
