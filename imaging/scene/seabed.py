"""A plane seabed that scatters by Lambert's rule, as points."""

import math

import numpy as np

from imaging.acoustics.array import beam_width_rad
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array
from imaging.scenario.contents import Seabed

_MOST_POINTS = 2**21


def nearest_seabed_range_m(seabed: Seabed) -> float:
    return seabed.z_m * math.cos(math.radians(seabed.slope_deg))


def seabed_scatterers(
    seabed: Seabed, instrument: Instrument, random: np.random.Generator
) -> tuple[Array, Array, Array]:
    """x, z and scattering lengths: enough points in each resolution cell to give speckle."""
    normal_m, slope = nearest_seabed_range_m(seabed), math.radians(seabed.slope_deg)
    half_m = math.sqrt(max(instrument.heard_range_m[1] ** 2 - normal_m**2, 0))
    step_m = min(instrument.pulse_path_m / 16, normal_m * beam_width_rad(instrument) / 8)
    count = min(math.ceil(2 * half_m / step_m), _MOST_POINTS)
    step_m = 2 * half_m / max(count, 1)
    along_m = (np.arange(count) + random.random(count)) * step_m - half_m
    range_m = np.hypot(along_m, normal_m)
    area_m2 = step_m * range_m * math.radians(instrument.sonar.along_track_deg)
    cross_section_m2 = 10 ** (seabed.lambert_db / 10) * (normal_m / range_m) ** 2 * area_m2
    return (
        along_m * math.cos(slope) - normal_m * math.sin(slope),
        along_m * math.sin(slope) + normal_m * math.cos(slope),
        np.sqrt(cross_section_m2 / 2) * random.normal(size=2 * count).view(complex),
    )
