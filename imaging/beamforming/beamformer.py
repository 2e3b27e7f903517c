"""What the simulation and the analyses ask of a beamformer, and its beams' calibration as Sv."""

import math
from typing import Protocol

import numpy as np

from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array, Backend, built_once
from imaging.beamforming.point_spread import PointSpread
from imaging.scenario.setup import Noise

SILENCE_DB = -400.0


class Beamformer(Protocol):
    """It turns channels into beams, and says how those respond to the water.

    One serves any instrument. It must be hashable and must pickle, as a frozen dataclass does.
    """

    @property
    def linear(self) -> bool:
        """Say whether its beams are a sum of the channels, with weights that no echo changes."""
        return True

    def beams(self, channels: Array, instrument: Instrument, backend: Backend) -> Array:
        """Give `[ping, angle, range]` in metres: a point on axis reads its scattering length.

        `channels[ping, element, sample]` may be padded alike on either side, and must be left as
        they are. Chirps come compressed.
        """

    def sampled_volume_m3(self, instrument: Instrument) -> Array:
        """Give the volume whose scatterers make up the mean intensity at each `[angle, range]`."""

    def noise_sv(self, noise: Noise, instrument: Instrument) -> Array:
        """Give the mean sv, in 1/m, that the noise alone would read at each `[angle, range]`."""

    def point_spread(self, instrument: Instrument) -> PointSpread:
        """Give the point-spread function. It is asked for often, so keep it in a cache."""

    def beam_width_rad(self, instrument: Instrument, angle_rad: float = 0.0) -> float:
        """Give the full width at half power of the beam that is steered to this angle."""

    def side_lobe_db(self, instrument: Instrument) -> float:
        """Give the level of the highest side lobe, grating lobes aside."""


def time_varied_gain(instrument: Instrument, range_m: Array | None = None) -> Array:
    """Give the gain at each range that turns an echo's pressure into a scattering length."""
    range_m = instrument.range_m if range_m is None else range_m
    gain = range_m**2 * np.exp(2 * instrument.absorption_np_m * range_m) / instrument.source_pa_m
    return np.asarray(gain)


@built_once(kept=4)
def _volume_db(beamformer: Beamformer, instrument: Instrument, backend: Backend) -> Array:
    return backend.upload(10 * np.log10(beamformer.sampled_volume_m3(instrument)), np.float32)


def volume_backscatter_db(
    beams: Array, beamformer: Beamformer, instrument: Instrument, backend: Backend
) -> Array:
    """Give Sv in dB re 1/m. Silence reads `SILENCE_DB`, since NaN marks what is not yet written."""
    xp = backend.xp
    # In place, since fresh pages for each step would cost more than the steps do.
    sv: Array = xp.abs(beams)
    xp.log(xp.maximum(sv, np.float32(1e-37), out=sv), out=sv)
    sv *= 20 / math.log(10)
    sv -= _volume_db(beamformer, instrument, backend)
    xp.maximum(sv, SILENCE_DB, out=sv)
    return sv
