"""The receiving array's elements along one axis: their places, their weights and their errors."""

import functools
import math
import warnings
from dataclasses import dataclass

import numpy as np

from imaging.backend.base import Array
from imaging.fields.noise import stream_generator
from imaging.scenario.sonar import USUAL_SIDE_LOBE_DB, Sonar

NEPERS_PER_DB = math.log(10) / 20
_COSINE_TERMS = {
    "uniform": (1.0,),
    "hamming": (0.54, 0.46),
    "hann": (0.5, 0.5),
    "blackman": (0.42, 0.5, 0.08),
}


def _kaiser_beta(below_db: float) -> float:
    """Kaiser and Schafer (1980) give it for a highest side lobe that is so far below the peak."""
    if below_db > 60:
        return 0.12438 * (below_db + 6.3)
    return float(0.76609 * (below_db - 13.26) ** 0.4 + 0.09834 * (below_db - 13.26))


@functools.lru_cache(maxsize=512)
def shading_weights(shading: str, elements: int, side_lobe_db: float | None = None) -> Array:
    """Give symmetric weights that sum to 1. A shading that takes no `side_lobe_db` ignores it."""
    if shading in _COSINE_TERMS:
        # Windows that fall to zero do so one pitch beyond the ends, wasting no element.
        span = elements - 1 if shading == "hamming" else elements + 1
        turns = (np.arange(elements) - (elements - 1) / 2) / span
        terms = _COSINE_TERMS[shading]
        weights = sum(term * np.cos(2 * np.pi * n * turns) for n, term in enumerate(terms))
        return np.asarray(weights / np.sum(weights))
    from scipy.signal import windows  # slow to import

    below_db = -(side_lobe_db or USUAL_SIDE_LOBE_DB[shading])
    if shading == "kaiser":
        weights = windows.kaiser(elements, _kaiser_beta(below_db))
    elif shading == "taylor":
        # So many level lobes are the fewest with which Taylor's pattern keeps to its level.
        level_lobes = round(2 * (math.acosh(10 ** (below_db / 20)) / math.pi) ** 2 + 0.5)
        weights = windows.taylor(elements, nbar=max(2, level_lobes), sll=below_db)
    else:
        with warnings.catch_warnings():  # SciPy's advice against low levels is about spectra
            warnings.simplefilter("ignore", UserWarning)
            weights = windows.chebwin(elements, at=below_db)
    return np.asarray(weights / np.sum(weights))


@dataclass(frozen=True, eq=False)
class Aperture:
    """It is known by its identity, so `apertures` gives the same object for the same array."""

    places: Array
    """Each element's, in pitches from the array's centre."""
    weights: Array
    """The beamformer's, which sum to 1 and are 0 for a dead element."""
    gains: Array
    """Each element's complex error, by which its channel is multiplied; 0 if it is dead."""

    @functools.cached_property
    def excitation(self) -> Array:
        return np.asarray(self.weights * self.gains)

    @functools.cached_property
    def pitches(self) -> int:
        """Give its length, which for an even array is its count."""
        return round(float(np.ptp(self.places))) + 1

    @functools.cached_property
    def mirrored_pitches(self) -> int:
        """Give its length together with its mirror image, which sets how fast its phase turns."""
        return round(2 * float(np.abs(self.places).max())) + 1

    @functools.cached_property
    def even(self) -> bool:
        """Say whether the elements follow each other at one pitch, about the centre."""
        return bool(np.abs(self.places - _centred(self.places.size)).max() < 1e-9)

    @functools.cached_property
    def symmetric(self) -> bool:
        """Say whether it is its own mirror image, and so has a real and even pattern."""
        unlike = self.excitation - self.excitation[::-1].real
        mirrored = np.abs(self.places + self.places[::-1]).max() < 1e-9
        return bool(mirrored and np.abs(unlike).max() < 1e-12)

    @functools.cached_property
    def white_noise_gain(self) -> float:
        """Give a beam's power, from noise of unit power that is unrelated between elements."""
        return float(np.sum(np.abs(self.excitation) ** 2))


def _centred(count: int) -> Array:
    return np.arange(count) - (count - 1) / 2


@functools.lru_cache(maxsize=4096)
def even_aperture(shading: str, elements: int, side_lobe_db: float | None = None) -> Aperture:
    weights = shading_weights(shading, elements, side_lobe_db)
    return Aperture(_centred(elements), weights, np.ones(elements))


@functools.lru_cache(maxsize=64)
def mean_pitch_m(places_m: tuple[float, ...], others_m: tuple[float, ...] | None) -> float:
    """Give the pitch of a full array of the same size and count. A plane has `others_m`."""
    span_m = max(places_m) - min(places_m)
    count = float(len(set(places_m)))
    if others_m is not None and count > len(places_m) / 2:  # they lie on no grid
        count = math.sqrt(len(places_m) * span_m / (max(others_m) - min(others_m)))
    return span_m / max(1, round(count) - 1)


def _window(sonar: Sonar, places: Array) -> Array:
    """Read the shading at each place, as it lies over a full array of the same length."""
    count = round(float(np.ptp(places))) + 1
    weights = shading_weights(sonar.shading, count, sonar.side_lobe_db)
    return np.asarray(np.interp(places - places.min(), np.arange(count), weights))


def is_shaded_line(sonar: Sonar) -> bool:
    """Say whether a named shading lies over one row of elements at one pitch."""
    return sonar.weights is None and sonar.element_x_m is None and not sonar.planar


def is_perfect_line(sonar: Sonar) -> bool:
    """Say whether those elements are all alive, and all alike."""
    return is_shaded_line(sonar) and not (sonar.has_errors or sonar.dead_elements)


def _gains(sonar: Sonar, weights: Array, seed: int) -> Array:
    """Draw the errors of a sonar that has been calibrated on its beams' axes."""
    gains = np.ones(weights.size)
    if sonar.has_errors:
        level, phase = stream_generator(seed, "element errors").normal(size=(weights.size, 2)).T
        gains = np.exp(
            level * sonar.gain_error_db * NEPERS_PER_DB
            + 1j * phase * math.radians(sonar.phase_error_deg)
        )
        gains /= gains @ weights
    gains[list(sonar.dead_elements)] = 0
    return gains


def apertures(sonar: Sonar, seed: int) -> tuple[Aperture, Aperture]:
    """Give the same elements as seen along x and along y. A plane's go row by row."""
    if is_perfect_line(sonar):
        aperture = even_aperture(sonar.shading, sonar.elements, sonar.side_lobe_db)
        return aperture, _seen_from_its_end(aperture)
    return _any_apertures(sonar, seed)


@functools.lru_cache(maxsize=16)
def _seen_from_its_end(line: Aperture) -> Aperture:
    return Aperture(np.zeros(line.places.size), line.weights, line.gains)


@functools.lru_cache(maxsize=64)
def _any_apertures(sonar: Sonar, seed: int) -> tuple[Aperture, Aperture]:
    x_m = sonar.element_x_m
    y_m = sonar.element_y_m
    row = _centred(sonar.elements) if x_m is None else np.divide(x_m, mean_pitch_m(x_m, y_m))
    x = np.tile(row, sonar.rows)
    y = np.repeat(_centred(sonar.rows), sonar.elements)
    if y_m is not None:
        y = np.divide(y_m, mean_pitch_m(y_m, x_m))
    weights = np.array(sonar.weights or _window(sonar, x) * (_window(sonar, y) if y.any() else 1))
    weights[list(sonar.dead_elements)] = 0
    weights /= weights.sum()
    gains = _gains(sonar, weights, seed)
    return Aperture(x, weights, gains), Aperture(y, weights, gains)
