"""What Capon's beamformer leaves of even speckle, as its looks grow many.

Within the swath it leaves all that its quiescent beam takes. At the swath's edge the echoes come
from one side alone, and it nulls a part of them.
"""

import functools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imaging.acoustics.array import element_pattern
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array
from imaging.beamforming.staves import staves_of

_STEPS_IN_A_LOBE = 8
_MOST_ROOT_OF_STEPS = 256


def _subarray_beams(instrument: Instrument, coarse: Array, fine: Array) -> Array:
    """Give `[offset, subarray, beam]`, for waves at each sum of a coarse and a fine offset."""
    staves = staves_of(instrument.sonar)
    feeds = np.zeros((staves.count + 2, staves.channel.size), complex)
    for side in (0, 1):
        feeds[staves.first_stave + side, np.arange(staves.channel.size)] = staves.shares[:, side]
    feeds *= instrument.aperture.gains[staves.channel]
    rad = 1j * instrument.wavenumber_rad_m * instrument.element_m[staves.channel]
    heard = []
    for feed in feeds[1:-1]:
        own = np.flatnonzero(feed)
        waves = np.exp(np.outer(coarse, rad[own])) * feed[own]
        heard.append((waves @ np.exp(np.outer(rad[own], fine))).ravel())
    places = np.arange(staves.subarray) - (staves.subarray - 1) / 2
    butler = np.exp(2j * np.pi * np.outer(places, (-1, 0, 1)) / staves.subarray)
    return np.asarray(sliding_window_view(np.transpose(heard), staves.subarray, axis=1) @ butler)


@functools.lru_cache(maxsize=8)
def kept_share(instrument: Instrument) -> Array:
    """Give each beam's mean power in even water, over that of its quiescent beam."""
    edge = math.sin(instrument.half_swath_rad)
    steps = 4 * edge * _STEPS_IN_A_LOBE * instrument.length_m / instrument.wavelength_m
    root = min(max(math.ceil(math.sqrt(steps)), 16), _MOST_ROOT_OF_STEPS)
    bounds, step = np.linspace(-2 * edge, 2 * edge, root**2 + 1, retstep=True)
    beams = _subarray_beams(instrument, bounds[:-1:root], (np.arange(root) + 0.5) * step)
    mean = beams.mean(axis=1)
    products = np.hstack(
        [
            (beams.swapaxes(1, 2) @ beams.conj()).real.reshape(-1, 9),
            (mean[:, :, None] * mean[:, None].conj()).real.reshape(-1, 9),
        ]
    )
    sums = []
    for steered in np.sin(np.radians(instrument.angle_deg)):
        sine = np.clip(bounds + steered, -edge, edge)
        water_rad = np.diff(np.arcsin(sine)) * element_pattern(instrument, sine[1:]) ** 2
        sums.append(water_rad @ products)
    covariance, output = np.reshape(sums, (-1, 2, 3, 3)).swapaxes(0, 1)
    loading = staves_of(instrument.sonar).loading * np.trace(covariance, axis1=1, axis2=2)
    weights = np.linalg.inv(covariance + loading[:, None, None] * np.eye(3))[:, 1]
    power = np.einsum("ai,aij,aj->a", weights, output, weights) / weights[:, 1] ** 2
    return np.asarray(power / output[:, 1, 1])
