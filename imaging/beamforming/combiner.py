"""A user's own beamformer: we delay the channels, and its one method makes a beam of them."""

import math
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from imaging.acoustics.array import axis_gain
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array, Backend
from imaging.backend.simd import f32, kernel, phasor
from imaging.beamforming.beamformer import time_varied_gain
from imaging.beamforming.delay_and_sum import interpolator
from imaging.errors import InputError

_TAPS = 10
_TAPS_BEFORE = 4
_RANGES = 32  # whose rows stay in the cache


@runtime_checkable
class Combiner(Protocol):
    """A beamformer of your own, for `imaging.beamform`: any class with the method `combine`.

    Test echoes are passed through it first. They show whether it is linear, and give its gain, its
    point-spread function and the volume that turns its beams into Sv.

    Parameters
    ----------
    args, kwargs : optional
        Your class takes whatever it needs. It need not inherit from this one.

    Examples
    --------
    >>> import imaging
    >>> class Unshaded:
    ...     def combine(self, delayed, weights):
    ...         return delayed.mean(axis=1)
    >>> sonar = {"elements": 16, "range_m": [1, 12]}
    >>> scenario = {"pings": 1, "sonar": sonar, "targets": [{"x_m": 0, "z_m": 8, "ts_db": -40}]}
    >>> dataset = imaging.simulate(scenario, keep="channels")
    >>> round(abs(imaging.beamform(dataset, beamformer=Unshaded()).beams).max().item(), 3)
    0.01
    """

    def combine(self, delayed: Array, weights: Array) -> Array:
        """Make one beam out of the elements' signals.

        It must treat all ranges alike, take any number of them, and give twice the amplitude for
        twice the echo.

        Parameters
        ----------
        delayed : numpy.ndarray
            Complex, on (range, element). An echo from the beam's axis is alike on all elements.
        weights : numpy.ndarray
            The sonar's shading, which sums to 1, and is 0 for a dead element.

        Returns
        -------
        numpy.ndarray
            The beam's amplitude at each range. Delay-and-sum gives `delayed @ weights`.

        Examples
        --------
        >>> import numpy as np
        >>> class Shaded:
        ...     def combine(self, delayed, weights):
        ...         return delayed @ weights
        >>> Shaded().combine(np.ones((3, 2)), np.array([0.5, 0.5]))
        array([1., 1., 1.])
        """


def combined(combiner: Combiner, delayed: Array, weights: Array) -> Array:
    """Call it on copies, and check what it gives. Where all is silent, 0 / 0 is silence too."""
    with np.errstate(invalid="ignore", divide="ignore"):
        beam = np.asarray(combiner.combine(delayed.astype(complex), weights.copy()))
    name = f"beamformer: {type(combiner).__name__}.combine"
    if beam.shape != delayed.shape[:1] or beam.dtype.kind not in "iufc":
        raise InputError(
            f"{name} must give a number for each range, so the shape {delayed.shape[:1]} for "
            f"delayed of {delayed.shape}. It gave {beam.dtype} of the shape {beam.shape}."
        )
    if (lost := ~np.isfinite(beam)).any():
        if delayed[lost].any():
            raise InputError(f"{name} gave NaN or infinite values for finite channels.")
        return np.where(lost, 0, beam)
    return beam


@dataclass(frozen=True, eq=False)
class DelayAndCombine:
    """It forms a `Combiner`'s beams. That runs on the host, whichever device holds the channels."""

    combiner: Combiner
    weights: Array
    gain: complex
    """What it gives for an echo of 1 from a beam's axis."""

    def beams(self, channels: Array, instrument: Instrument, backend: Backend) -> Array:
        channels = np.ascontiguousarray(backend.to_host(channels))
        first_sample = instrument.samples.start - (channels.shape[2] - len(instrument.samples)) // 2
        beams = np.empty((len(channels), *instrument.beam_shape), np.complex64)
        delayed = np.empty((beams.shape[2], channels.shape[1]), np.complex64)
        geometry = instrument.range_m, time_varied_gain(instrument), instrument.element_m
        rates = float(first_sample), instrument.samples_per_path_m, 1 / instrument.wavelength_m
        taps = np.ascontiguousarray(interpolator().whole, np.float32)
        sines = np.sin(np.radians(instrument.angle_deg))
        for own, ping in zip(channels, beams, strict=True):
            for beam, sine in zip(ping, sines, strict=True):
                _delay(own, float(sine), *geometry, *rates, taps, delayed)
                beam[:] = combined(self.combiner, delayed, self.weights)
        beams /= self.gain * axis_gain(instrument, sines)[:, None]
        return backend.upload(beams, np.complex64)


@kernel
def _delay(
    channels: Array, sine: float, range_m: Array, gain: Array, element_m: Array,
    first_sample: float, samples_per_m: float, turns_per_m: float, taps: Array, delayed: Array,
) -> None:  # fmt: skip
    """Focus `channels[element, sample]` on each range of one beam, into `[range, element]`."""
    phases = taps.shape[0] - 1
    for first in range(0, range_m.size, _RANGES):
        for element in range(element_m.size):
            x = element_m[element]
            signal = channels[element]
            for row in range(first, min(first + _RANGES, range_m.size)):
                r = range_m[row]
                path_m = r + math.sqrt(max(r * r - 2 * r * x * sine + x * x, 0.0))
                place = path_m * samples_per_m - first_sample
                whole = int(place)
                phase = np.uint64((place - whole) * phases + 0.5)
                real = f32(0)
                imaginary = f32(0)
                for tap in range(_TAPS):
                    sample = signal[np.uint64(whole - _TAPS_BEFORE + tap)]
                    real += taps[phase, tap] * sample.real
                    imaginary += taps[phase, tap] * sample.imag
                turns = path_m * turns_per_m
                cosine, turned = phasor(f32(turns - np.rint(turns)))
                factor = complex(gain[row] * cosine, gain[row] * turned)
                delayed[row, element] = complex(real, imaginary) * factor
