"""What the transmitter covers along the track: a line array's slab, or a planar array's view.

A direction's `along` is its sine toward the bow. The view is flooded evenly, and has sharp sides.
"""

import functools
import math

import numpy as np

from imaging.acoustics.planar.view import EDGE_SLACK, view_sines
from imaging.acoustics.transmit import Lobes, transmit_amplitude, transmit_lobes
from imaging.backend.base import Array
from imaging.scenario.sonar import Sonar
from imaging.scene.sampling.spacing import textured_along

_FLOOD_STEPS = 2**14


@functools.lru_cache(maxsize=16)
def even_lobes(reach: float) -> Lobes:
    """Give a pattern that is 1 out to this `along`, and 0 beyond."""
    share = np.linspace(0, 0.5, _FLOOD_STEPS)
    return Lobes(2 * reach * share, share, share, reach)


def sent_lobes(sonar: Sonar) -> Lobes:
    return even_lobes(view_sines(sonar)[1]) if sonar.planar else transmit_lobes(sonar)


def sent_amplitude(sonar: Sonar, along: Array) -> Array:
    if sonar.planar:
        return np.asarray(np.abs(along) <= view_sines(sonar)[1] + EDGE_SLACK, float)
    return transmit_amplitude(sonar, along)


def sent_width_rad(sonar: Sonar) -> float:
    """Give the integral of the pattern's square."""
    return 2 * view_sines(sonar)[1] if sonar.planar else math.radians(sonar.along_track_deg)


def textured_reach(sonar: Sonar) -> float:
    """Give the `along` out to which texture is heard."""
    return view_sines(sonar)[1] if sonar.planar else textured_along(sonar)
