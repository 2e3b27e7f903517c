"""Sum a line array's delayed channels into the evenly spaced staves that Capon's subarrays need.

A stave is the mean of the elements about it, weighed by a triangle that ends at the next stave on
either side. Echoes from near the beam's axis, which alone need parting, pass through it unchanged.
So dead elements and uneven places do no harm, and a long array has as few staves as a short one.
"""

import functools
import math

import numpy as np

from imaging.acoustics.aperture import apertures
from imaging.backend.base import Array
from imaging.backend.capon_terms import MOST_STAVES, Staves
from imaging.errors import InputError
from imaging.scenario.sonar import Sonar

_LEAST_STAVES = 5
_LEAST_FILL = 0.3  # of the weight that a stave would have in a full array
_LOADING = 0.01  # as white noise, over an element's power (Synnevåg, Austeng and Holm 2007)
_LEAST_LOADING = 2e-5  # of the trace, which single precision still feels


def _fed(places: Array, spacing: int) -> tuple[Array, Array, Array]:
    """Give each element's first stave and its two weights, and each stave's sum of weights."""
    count = math.ceil((round(float(np.ptp(places))) + 2) / spacing) - 1
    position = (places - (places[0] + places[-1]) / 2) / spacing + (count + 1) / 2
    first = np.floor(position).astype(int)
    weights = np.column_stack([first + 1 - position, position - first])
    sums = np.bincount(np.add.outer(first, (0, 1)).ravel(), weights.ravel(), count + 2)
    return first, weights, sums[1:-1]


@functools.lru_cache(maxsize=16)
def staves_of(sonar: Sonar) -> Staves:
    """Take the closest staves that all have elements enough, or refuse the array."""
    if sonar.weights is not None:
        raise InputError(
            'sonar: weights and beamformer = "capon" exclude each other, since Capon\'s beamformer '
            "chooses its own. Drop one of them."
        )
    places = apertures(sonar, 0)[0].places
    live = np.setdiff1d(np.arange(places.size), sonar.dead_elements)
    live = live[np.argsort(places[live])]
    pitches = round(float(np.ptp(places[live]))) + 1
    for spacing in range(max(1, 2 * (pitches + 1) // MOST_STAVES), pitches + 1):
        first, weights, sums = _fed(places[live], spacing)
        if sums.size < _LEAST_STAVES:
            break
        if sums.min() >= _LEAST_FILL * spacing:
            subarray = (sums.size + 1) // 2
            shares = weights * np.pad(1 / sums, 1)[np.add.outer(first, (0, 1))]
            loading = max(_LOADING / (subarray * spacing), _LEAST_LOADING)
            return Staves(live, first, shares, sums.size, subarray, loading)
    gap = np.diff(places[live]).max() / pitches
    fault = f"has only {live.size}" if live.size < _LEAST_STAVES else f"has a gap of {gap:.0%}"
    raise InputError(
        f'sonar.beamformer: "capon" slides subarrays along the array. It needs {_LEAST_STAVES} or '
        f'more live elements, spread over its whole length, and this array {fault}. Use "das".'
    )


def quiescent_weights(staves: Staves, elements: int) -> Array:
    """Give the elements' weights in the mean of all subarrays, before any adapting."""
    window = np.convolve(np.ones(staves.subarray), np.ones(staves.count - staves.subarray + 1))
    fed = np.pad(window / window.sum(), 1)[np.add.outer(staves.first_stave, (0, 1))]
    return np.bincount(staves.channel, (fed * staves.shares).sum(axis=1), elements)
