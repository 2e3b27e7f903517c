"""How finely the simulator samples the sea: the lattice's rays, and the cells of a texture."""

import functools
import math
from dataclasses import replace

import numpy as np

from imaging.acoustics.aperture import is_shaded_line
from imaging.acoustics.array import beam_width_rad
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.transmit import transmit_lobes
from imaging.backend.base import Array
from imaging.backend.terms import COARSE_RAYS
from imaging.scenario.sonar import Sonar

LEAST_CELLS_PER_LENGTH = 8
_LEAST_TEXTURED_LOBES = 0.01  # of the energy, in a side lobe and its mirror image
_FLAWLESS = {"gain_error_db": 0.0, "phase_error_deg": 0.0, "dead_elements": ()}


@functools.lru_cache(maxsize=64)
def ray_count(instrument: Instrument) -> int:
    """It does not depend on the elements' errors, so all runs of a scenario share their lattice."""
    sonar = instrument.sonar
    length_m = 2 * instrument.half_aperture_m + instrument.pitch_m  # with its mirror image
    step_rad = instrument.wavelength_m / (length_m * (1 + 2 / instrument.cycles)) / 2
    if is_shaded_line(sonar):  # a shading leaves the ends too faint to need rays of their own
        perfect = sonar.model_copy(update=_FLAWLESS)
        step_rad = max(step_rad, beam_width_rad(replace(instrument, sonar=perfect)) / 2.2)
    step_rad = min(step_rad, math.radians(1))
    return COARSE_RAYS * math.ceil(2 * instrument.half_swath_rad / step_rad / COARSE_RAYS)


def ray_step_rad(instrument: Instrument) -> float:
    return 2 * instrument.half_swath_rad / ray_count(instrument)


@functools.lru_cache(maxsize=16)
def textured_along(sonar: Sonar) -> float:
    """Give the `along` out to which the slab hears texture, in its strong side lobes too."""
    lobes = transmit_lobes(sonar)
    rising = np.diff(lobes.height, 2) > 0
    nulls = np.flatnonzero(~rising[:-1] & rising[1:]) + 2
    strong = np.flatnonzero(2 * np.diff(lobes.energy[nulls]) >= _LEAST_TEXTURED_LOBES)
    return float(lobes.along[nulls[strong[-1] + 1]]) if strong.size else lobes.main


def least_spread_m(instrument: Instrument, deepest_m: float) -> float:
    """A thread of bubbles is spread so wide, which bounds its table's cells and their samples."""
    far_m = instrument.insonified_range_m[1]
    return 0.6 * ray_step_rad(instrument) * min(max(1.5 * deepest_m, far_m / 20), far_m)


def cell_sizes_m(lengths_m: Array, finest_m: float) -> Array:
    """A length spans eight cells, and a long one more, since its cells would otherwise show."""
    widest_m = lengths_m / LEAST_CELLS_PER_LENGTH
    return np.asarray(np.maximum(np.clip(5 * finest_m, widest_m / 3, widest_m), finest_m))
