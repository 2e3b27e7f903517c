"""How far apart the rays lie along which the water is sampled, and so how thin a plume can be."""

import math

from imaging.acoustics.array import beam_width_rad
from imaging.acoustics.instrument import Instrument
from imaging.backend.terms import COARSE_RAYS


def ray_count(instrument: Instrument) -> int:
    sonar = instrument.sonar
    lobe_rad = instrument.wavelength_m / (
        sonar.elements * sonar.pitch_m * (1 + 2 / instrument.cycles)
    )
    step_rad = min(max(lobe_rad / 2, beam_width_rad(instrument) / 2.2), math.radians(1))
    return COARSE_RAYS * math.ceil(2 * instrument.half_swath_rad / step_rad / COARSE_RAYS)


def ray_step_rad(instrument: Instrument) -> float:
    return 2 * instrument.half_swath_rad / ray_count(instrument)


def least_spread_m(instrument: Instrument, deepest_m: float) -> float:
    """A thread of bubbles must be so wide for the rays to find all of it."""
    far_m = instrument.heard_range_m[1]
    return 0.6 * ray_step_rad(instrument) * min(max(1.5 * deepest_m, far_m / 20), far_m)
