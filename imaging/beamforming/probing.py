"""Learn how a `Combiner` responds, by passing test echoes through it.

The echoes are plane waves at the carrier, as they lie on the elements after a beam's delays.
"""

import math
from dataclasses import dataclass

import numpy as np

from imaging.acoustics.array import element_pattern
from imaging.acoustics.compressed_pulse import compressed_pulse
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array
from imaging.beamforming.combiner import Combiner, DelayAndCombine, combined
from imaging.beamforming.measured import MeasuredBeamformer
from imaging.errors import InputError
from imaging.fields.noise import stream_generator

_RANGES = 1024  # in one call
_LOBES_EACH_SIDE = 12
_OFFSETS = 769
_MOST_OFFSETS = 16385
_NOISE = 1e-2  # beside a point on each element, without which an adaptive beamformer is singular
_SPECKLE_CALLS = 16
_SPECKLE_ANGLES = 6
_MOST_SCALING_ERROR_DB = 1.0


@dataclass(frozen=True)
class _Bench:
    combiner: Combiner
    instrument: Instrument
    random: np.random.Generator

    def __call__(self, delayed: Array) -> Array:
        return combined(self.combiner, delayed, self.instrument.aperture.weights)

    def white(self, ranges: int) -> Array:
        shape = ranges, self.instrument.sonar.elements, 2
        return self.random.normal(0, math.sqrt(0.5), shape).view(complex)[..., 0]

    def waves(self, sine_offset: Array) -> Array:
        """Give `[wave, element]`, with the elements' errors."""
        instrument = self.instrument
        rad = instrument.wavenumber_rad_m * np.outer(sine_offset, instrument.element_m)
        return np.asarray(np.exp(1j * rad) * instrument.aperture.gains)

    def pulse(self) -> Array:
        """Give its envelope at the steps of range, with a few silent ones on either side."""
        step = 2 * self.instrument.sonar.range_step_m / self.instrument.pulse_path_m
        half = min(math.ceil(1 / step) + 4, _RANGES // 2 - 1)
        envelope = compressed_pulse(self.instrument).envelope(np.arange(-half, half + 1) * step)
        return np.asarray(np.where(np.abs(np.arange(-half, half + 1)) * step < 2.5, envelope, 0))

    def points(self, sine_offset: Array, amplitude: float = 1.0) -> Array:
        """Give the beam at the peak of each point's echo, over that peak."""
        pulse = self.pulse()
        pulse /= pulse.max()
        peaks = []
        for some in np.array_split(
            sine_offset, math.ceil(sine_offset.size / (_RANGES // pulse.size))
        ):
            echoes = (self.waves(some)[:, None] * pulse[:, None]).reshape(
                some.size * pulse.size, -1
            )
            beam = self(amplitude * (echoes + _NOISE * self.white(len(echoes))))
            peaks.append(beam[pulse.size // 2 :: pulse.size] / amplitude)
        return np.concatenate(peaks)

    def fixed_weights(self) -> Array | None:
        """Give the weights of which its beams are a plain sum, if there are any."""
        count = self.instrument.sonar.elements
        trials = [self.white(_RANGES) for _ in range(count // _RANGES + 2)]
        # Clipping and blanking show only on echoes that are loud, faint, or both side by side.
        scales = [*np.ones(len(trials)), 1e-9, 1e6, 10 ** self.random.uniform(-3, 3, (_RANGES, 1))]
        trials += [self.white(_RANGES) for _ in range(3)]
        pairs = zip(trials, scales, strict=True)
        beams = np.concatenate([self(trial * scale) / np.ravel(scale) for trial, scale in pairs])
        inputs = np.concatenate(trials)
        weights = np.linalg.solve(inputs.conj().T @ inputs, inputs.conj().T @ beams)
        fits = np.abs(inputs @ weights - beams).max() <= 1e-4 * np.linalg.norm(weights)
        return weights if fits else None

    def speckle_covariance(self, angle_rad: float) -> Array:
        """Give that between the elements, for uniform water all over the swath."""
        instrument = self.instrument
        lobes = 2 * instrument.half_swath_rad * instrument.length_m / instrument.wavelength_m
        count = 32 + round(4 * lobes)
        angles = ((np.arange(count) + 0.5) / count * 2 - 1) * instrument.half_swath_rad
        waves = self.waves(np.sin(angles) - math.sin(angle_rad))
        waves *= element_pattern(instrument, np.sin(angles))[:, None]
        return np.asarray(waves.T @ waves.conj() / count)

    def speckle_power(self, angle_rad: float) -> float:
        """Give its mean power in speckle, over that of delay-and-sum on the same draws."""
        from scipy.ndimage import convolve1d

        values, vectors = np.linalg.eigh(self.speckle_covariance(angle_rad))
        mixing = (vectors * np.sqrt(np.maximum(values, 1e-6 * values.max()))).T
        pulse = self.pulse()
        weights = self.instrument.aperture.weights
        own = 0.0
        usual = 0.0
        for _ in range(_SPECKLE_CALLS * min(math.ceil((pulse**2).sum() / pulse.max() ** 2), 4)):
            delayed = convolve1d(self.white(_RANGES), pulse, axis=0, mode="wrap") @ mixing
            own += float(np.sum(np.abs(self(delayed)) ** 2))
            usual += float(np.sum(np.abs(delayed @ weights) ** 2))
        return own / usual


@dataclass(frozen=True, eq=False)
class Probed:
    former: DelayAndCombine
    response: MeasuredBeamformer
    weights: Array | None
    """The real weights that make delay-and-sum the same as it, if any do."""


def probe(combiner: Combiner, instrument: Instrument) -> Probed:
    name = type(combiner).__name__
    bench = _Bench(combiner, instrument, stream_generator(0, "test echoes"))
    usual = instrument.aperture.weights
    lobes = min(_LOBES_EACH_SIDE, instrument.aperture.pitches / 2)
    sines = np.linspace(-lobes, lobes, _OFFSETS) * instrument.wavelength_m / instrument.length_m
    if (weights := bench.fixed_weights()) is not None:
        # Its far lobes count too, since the fits take it whole.
        edge = max(math.sin(instrument.half_swath_rad), sines[-1])
        steps = min(round(edge / (sines[1] - sines[0])), _MOST_OFFSETS // 2)
        sines = np.linspace(-edge, edge, 2 * steps + 1)
        beam = np.concatenate([bench.waves(some) @ weights for some in np.array_split(sines, 32)])
        gain = complex(beam[steps])
        _require_hearing(name, abs(gain), 1e-3 * np.abs(weights).sum())
        angle_deg = np.linspace(-0.5, 0.5, 4 * _SPECKLE_ANGLES + 1) * instrument.sonar.swath_deg
        covariances = map(bench.speckle_covariance, np.radians(angle_deg))
        power = [abs(weights @ c @ weights.conj() / (usual @ c @ usual)) for c in covariances]
    else:
        gain = _gain_on_axis(bench, name)
        beam = np.abs(bench.points(sines))
        # The outermost beam has water on one side alone, so the angles crowd toward it.
        out_deg = np.sin(np.linspace(0, np.pi / 2, _SPECKLE_ANGLES)) * instrument.angle_deg[-1]
        power = [bench.speckle_power(angle) for angle in np.radians(out_deg)]
        _require_hearing(name, min(power), 0)
        angle_deg = np.r_[-out_deg[:0:-1], out_deg]
        power = power[:0:-1] + power
    response = MeasuredBeamformer.of(
        name,
        beam / gain,
        sines[1] - sines[0],
        angle_deg,
        np.array(power) / abs(gain) ** 2,
        linear=weights is not None,
    )
    return Probed(DelayAndCombine(combiner, usual, gain), response, _real(weights))


def _require_hearing(name: str, heard: float, least: float) -> None:
    if not heard > least:
        raise InputError(
            f"beamformer: {name} gives nothing for a point on a beam's axis, or for uniform "
            "water, so its beams cannot be calibrated."
        )


def _gain_on_axis(bench: _Bench, name: str) -> complex:
    loud, faint = (np.abs(bench.points(np.zeros(32), level)).mean() for level in (1.0, 1e-2))
    _require_hearing(name, min(loud, faint), 0)
    if abs(error_db := 20 * math.log10(loud / faint)) > _MOST_SCALING_ERROR_DB:
        raise InputError(
            f"beamformer: {name} gives {40 + error_db:.0f} dB more for an echo that is 40 dB "
            "louder, so its beams have no Sv. It must give an amplitude; of a power or a product, "
            "take the square root."
        )
    return complex(loud)


def _real(weights: Array | None) -> Array | None:
    if weights is None or abs(weights.sum()) < 1e-3 * np.abs(weights).sum():
        return None
    weights = weights / weights.sum()
    is_real = np.abs(weights.imag).max() < 1e-5 * np.abs(weights).max()
    return np.round(weights.real / np.abs(weights).max(), 6) + 0.0 if is_real else None
