"""A window's polar samples, cut into blocks small enough to be nearly stationary."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy.fft

from imaging.backend.base import Array
from imaging.fans.description import Fans
from imaging.fans.windows import Window
from imaging.inference.covariance.data_window import (
    LEAST_SAMPLES,
    mean_level,
    read_window,
    require_enough,
    samples_used,
)
from imaging.inference.covariance.plane_grid import PlaneGrid

_MOST_NEIGHBOUR_OVERLAP = 0.85
_MOST_VALUES = 2**23
_BAND_RANGE_RATIO = 1.3
_BLOCK_BEAMS = 10
_BLOCK_SAMPLES = 96
_ENOUGH_BLOCKS = 12


@dataclass(frozen=True)
class FixedSamples:
    """This is the data window of a sonar that does not move, whose pings share one mask.

    It holds `sv[ping, beam, sample]` in 1/m, of which `inside[beam, sample]` count.
    """

    sv: Array
    noise: Array
    inside: Array
    angle_rad: Array
    range_m: Array

    @classmethod
    def of(cls, fans: Fans, window: Window) -> "FixedSamples":
        """Samples far closer than the resolution are left out: they add only model error."""
        require_enough(window, window.inside, window.inside.sum() * fans.pings.size)
        psf = fans.response.point_spread
        angle_rad = np.radians(fans.angle_deg[window.beams])
        range_m = fans.range_m[window.samples]
        if fans.medium.scattering == "coherent":
            clear = PlaneGrid.of(fans).clear_of_the_rows(angle_rad, range_m)
            window = replace(window, inside=window.inside & clear[:, None])
        steps = float(np.median(np.diff(np.sin(angle_rad)))), range_m[1] - range_m[0]
        strides = (
            max(1, math.ceil(overlap.reach(_MOST_NEIGHBOUR_OVERLAP) / step))
            for overlap, step in zip((psf.across, psf.along), steps, strict=True)
        )
        window = samples_used(fans, window, *strides)
        ping_stride = math.ceil(fans.pings.size * window.inside.size / _MOST_VALUES)
        data = read_window(fans, window, ping_stride)
        inside = np.asarray(data.valid.all(axis=0))
        require_enough(window, inside, inside.sum() * len(data.sv))
        return cls(
            data.sv * inside.astype(float),
            np.broadcast_to(data.noise, data.sv.shape)[0].astype(float),
            inside,
            np.radians(data.angle_deg[0]),
            data.range_m,
        )

    @property
    def range_step_m(self) -> float:
        return float(self.range_m[1] - self.range_m[0])

    def level(self, pattern: Array) -> float:
        """Give the level for which `level * pattern + noise` is the mean."""
        return mean_level(self.sv.mean(axis=0), pattern * self.inside, self.noise, 5)


@dataclass(frozen=True)
class Band:
    """A band holds the blocks of one stretch of ranges.

    `beams[block, place]` indexes the window's beams. `pairs[block, place, beam lag, sample lag]`
    counts the pairs of samples whose midpoint lies on that beam, over the block's samples.
    """

    samples: slice
    range_m: float
    beams: Array
    inside: Array
    pairs: Array

    def cut(self, values: Array) -> Array:
        """Give `values[..., beam, sample]` as `[..., block, place, sample]`, zero outside."""
        return np.asarray(values[..., self.samples][..., self.beams, :] * self.inside)

    @property
    def counts(self) -> Array:
        return np.asarray(self.inside.sum(axis=(1, 2)))

    def periodograms(self, values: Array) -> Array:
        power = np.abs(scipy.fft.fft2(self.cut(values))) ** 2
        return np.asarray(power / self.counts[:, None, None])


def _pair_counts(inside: Array) -> Array:
    blocks, width, length = inside.shape
    spectra = scipy.fft.rfft(inside * 1.0, 2 * length)
    pairs = np.zeros((blocks, width, width, 2 * length - 1))
    for lag in range(width):
        products = scipy.fft.irfft(spectra[:, : width - lag].conj() * spectra[:, lag:], 2 * length)
        counts = np.rint(np.roll(products, length - 1, axis=-1)[..., :-1])
        for middle in (lag // 2, (lag + 1) // 2):
            pairs[:, middle : middle + width - lag, lag] += counts / 2
    return np.asarray(pairs / inside.sum(axis=(1, 2))[:, None, None, None])


def cut_into_bands(samples: FixedSamples, pings_independent: bool) -> list[Band]:
    """With few pings the blocks shrink, since their scatter must then give the intervals."""
    pings, beam_count, range_count = samples.sv.shape
    groups = math.ceil(beam_count / _BLOCK_BEAMS)
    wanted = math.ceil(
        _ENOUGH_BLOCKS / ((pings if pings_independent else 1) * groups * samples.inside.mean())
    )
    longest = min(_BLOCK_SAMPLES, max(LEAST_SAMPLES, range_count // wanted))
    width = math.ceil(beam_count / groups)
    places = np.arange(groups * width).reshape(groups, width)
    beams = np.minimum(places, beam_count - 1)

    # Equal steps in this measure keep each band short in samples and in the ratio of ranges.
    ratio_steps = samples.range_step_m / samples.range_m / math.log(_BAND_RANGE_RATIO)
    measure = np.r_[0, np.cumsum(np.clip(ratio_steps, 1 / longest, 1 / LEAST_SAMPLES))]
    marks = np.linspace(0, measure[-1], math.ceil(measure[-1] - 1e-6) + 1)
    bands = []
    for first, last in pairwise(np.rint(np.interp(marks, measure, np.arange(measure.size)))):
        part = slice(int(first), int(last))
        inside = samples.inside[:, part][beams] & (places < beam_count)[..., None]
        kept = inside.mean(axis=(1, 2)) >= 0.15 * samples.inside.mean()
        if kept.any():
            weights = inside[kept].sum(axis=(0, 1))
            centre_m = float(np.average(samples.range_m[part], weights=weights))
            bands.append(
                Band(part, centre_m, beams[kept], inside[kept], _pair_counts(inside[kept]))
            )
    return bands
