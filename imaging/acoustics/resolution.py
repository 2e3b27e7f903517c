"""How sharply a sonar sees a point, and what the point loses if it falls between the samples."""

import functools
import math

import numpy as np

from imaging.acoustics import pulse
from imaging.acoustics.aperture import Aperture
from imaging.acoustics.compressed_pulse import compressed_pulse
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array
from imaging.scenario.sonar import Sonar

_MOST_LOSS_DB = 100.0
_TIMES = np.linspace(0, pulse.HALF_SUPPORT, 161)
_LOBES = np.linspace(0, 6, 385)


def _loss_db(amplitude: Array) -> Array:
    """Give the most that is lost anywhere out to each offset."""
    least = np.minimum.accumulate(np.abs(amplitude))
    return np.asarray(-20 * np.log10(np.maximum(least / least[0], 10 ** (-_MOST_LOSS_DB / 20))))


@functools.lru_cache(maxsize=512)
def _pulse_loss_db(time_bandwidth: float | None) -> Array:
    """The product alone sets the shape, so a sweep's designs share few of these."""
    bandwidth_hz = time_bandwidth and 1e3 * time_bandwidth
    sonar = Sonar(frequency_hz=1e6, pulse_length_s=1e-3, bandwidth_hz=bandwidth_hz)
    return _loss_db(compressed_pulse(Instrument(sonar, 1, 0)).envelope(_TIMES))


def _along_the_range(instrument: Instrument) -> tuple[Array, Array]:
    sonar = instrument.sonar
    product = sonar.bandwidth_hz and float(
        f"{min(sonar.bandwidth_hz * sonar.pulse_length_s, 400):.2g}"
    )
    return _TIMES * instrument.pulse_path_m / 2, _pulse_loss_db(product)


@functools.lru_cache(maxsize=4096)
def _beam_loss_db(aperture: Aperture) -> Array:
    turns = np.outer(_LOBES / aperture.pitches, aperture.places)
    return _loss_db(np.exp(2j * np.pi * turns) @ aperture.excitation)


def _across(instrument: Instrument) -> list[tuple[Array, Array]]:
    """Give offsets in sine with their losses, for each axis along which the array has beams."""
    axes = [(instrument.aperture, instrument.pitch_m)]
    if instrument.sonar.planar:
        axes.append((instrument.aperture_y, instrument.row_pitch_m))
    return [
        (_LOBES * instrument.wavelength_m / (aperture.pitches * pitch_m), _beam_loss_db(aperture))
        for aperture, pitch_m in axes
    ]


def range_offset_m(instrument: Instrument, loss_db: float) -> float:
    """Say how far from a range a point loses so much."""
    offset_m, losses_db = _along_the_range(instrument)
    return float(np.interp(loss_db, losses_db, offset_m))


def beam_offset_rad(instrument: Instrument, loss_db: float) -> float:
    """Say how far from the middle beam a point loses so much."""
    sine = min(np.interp(loss_db, losses_db, sines) for sines, losses_db in _across(instrument))
    return math.asin(min(sine, 1))


def range_resolution_m(instrument: Instrument) -> float:
    """Give the echo's full width at half power, after a chirp is compressed."""
    return 2 * range_offset_m(instrument, 10 * math.log10(2))


def offset_losses_db(instrument: Instrument, sine: float, range_m: float) -> tuple[float, float]:
    """Give what a point loses by lying so far from a beam, and so far from a range."""
    across_db = max(np.interp(abs(sine), *curve) for curve in _across(instrument))
    return float(across_db), float(np.interp(abs(range_m), *_along_the_range(instrument)))


def straddle_losses_db(instrument: Instrument) -> tuple[float, float]:
    """Give the most that a point loses between two beams, and between two ranges."""
    sonar = instrument.sonar
    half_step = math.sin(math.radians(sonar.beam_step_deg)) / 2
    return offset_losses_db(instrument, half_step, sonar.range_step_m / 2)
