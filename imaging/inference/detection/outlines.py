"""Thin a polygon to its corners. scikit-image's own way imports scipy.signal, which is slow."""

import numpy as np

from imaging.backend.base import Array


def thinned_outline(line_m: Array, tolerance_m: float) -> Array:
    """Keep those of `line_m[point, (x, z)]` that Douglas and Peucker's method does."""
    places = line_m @ np.array([1, 1j])
    kept = np.zeros(places.size, bool)
    kept[[0, -1]] = True
    spans = [(0, places.size - 1)]
    while spans:
        first, last = spans.pop()
        chord = places[last] - places[first]
        between = places[first + 1 : last] - places[first]
        along = np.clip((between / chord).real, 0, 1) if chord else 0
        apart_m = np.abs(between - along * chord)
        if apart_m.max(initial=0) > tolerance_m:
            corner = first + 1 + int(apart_m.argmax())
            kept[corner] = True
            spans += [(first, corner), (corner, last)]
    return np.asarray(line_m[kept])
