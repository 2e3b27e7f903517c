"""Learn the elements' errors of gain and phase from the seabed's echo, with no other knowledge.

At one range the seabed fills only a few narrow sectors, so the delayed channels should be a few
plane waves with smooth envelopes. The gains are what make them so, in the least-squares sense
(Weiss and Friedlander 1990).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.fft

from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array, Backend
from imaging.beamforming.sector_fit import MOST_UNEXPLAINED, SectorFit
from imaging.beamforming.snapshots import compact_snapshots
from imaging.blas import one_blas_thread
from imaging.errors import InputError, warn

_LEAST_ELEMENTS = 16
_LEAST_RANGES = 16
_GROUPS = 8  # of neighbouring ranges, whose disagreement gives the standard error
# An element is dead if it has less of the median's amplitude, or of its coherence with the rest.
_DEAD_AMPLITUDE = 0.1
_DEAD_COHERENCE = 0.35
_MODEL_ERROR = 0.005  # allowed for the interpolation and the sectors' edges
_LARGEST_PROBE = 0.7
_LEAST_SIGNIFICANCE = 2.0  # in standard errors
# Gains are doubtful if they are known neither this well, nor to this share of their own spread.
_GOOD_ERROR = 0.015
_GOOD_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class ElementGains:
    gains: Array
    """Divide each channel by its own. Their sum under the weights is 1, and a dead one's is 0."""
    standard_error: float
    """Of a gain, relative to it. It leaves out what only scales or steers all beams."""
    snapshots: int
    """So many ranges, of all pings together, were learned from."""

    @property
    def dead_elements(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.gains == 0).tolist())


def _require_elements(live: int) -> None:
    if live < _LEAST_ELEMENTS:
        raise InputError(
            f"Self-calibration needs {_LEAST_ELEMENTS} or more live elements, not {live}. With "
            "fewer, their errors cannot be told from the echo's own width."
        )


def _require_echo(range_m: Array) -> None:
    if (ranges := np.unique(range_m).size) < _LEAST_RANGES:
        raise InputError(
            "Self-calibration found no strong echo from a narrow sector, as the seabed gives. It "
            f"needs one at {_LEAST_RANGES} ranges, and has {ranges}. Let sonar.range_m reach well "
            "beyond the seabed's nearest point, or leave self-calibration out."
        )


def _live_elements(snapshots: Array, instrument: Instrument) -> Array:
    """Leave out those that are stated dead, that are silent, or that hear only their own noise."""
    amplitude = np.linalg.norm(snapshots, axis=0)
    live: Array = amplitude > _DEAD_AMPLITUDE * np.median(amplitude)
    live[list(instrument.sonar.dead_elements)] = False
    alike = snapshots[:, live] / amplitude[live]
    coherence = np.abs(np.sum((alike.sum(axis=1, keepdims=True) - alike).conj() * alike, axis=0))
    live[live] = coherence > _DEAD_COHERENCE * np.median(coherence)
    return live


def _spread(ratio: Array, fit: SectorFit, weights: Array) -> float:
    """Give the root mean square of gains about 1, but for what only scales or steers the beams."""
    error = np.log(ratio / np.mean(ratio))
    error = error - np.polyval(np.polyfit(fit.along, error, 1, w=weights), fit.along)
    return math.sqrt(np.average(np.abs(error) ** 2, weights=weights**2))


def _standard_error(fit: SectorFit, range_m: Array, weights: Array) -> float:
    """Add what the ranges disagree on to what the fit misses of known errors of the same size."""
    groups = np.searchsorted(np.quantile(range_m, np.arange(1, _GROUPS) / _GROUPS), range_m)
    scatter = np.average(fit.variances(groups), weights=weights**2)
    size = min(_spread(fit.gains, fit, weights), _LARGEST_PROBE)
    # Each wave along the array has just its expected size, as a few smooth ones decide the result.
    waves = size * np.exp(2j * np.pi * np.random.default_rng(0).random(weights.size))
    probe = np.exp(scipy.fft.idct(waves, norm="ortho"))[np.argsort(np.argsort(fit.places))]
    missed = _spread(fit.again(probe / fit.gains).gains / probe, fit, weights)
    return math.sqrt(scatter + missed**2 + _MODEL_ERROR**2)


@one_blas_thread
def learn_gains(batches: Iterable[Array], instrument: Instrument, backend: Backend) -> ElementGains:
    """Learn from compressed channels `[ping, element, sample]`, of which a few pings are enough.

    The later batches may be left unread. Gains that do not differ beyond doubt are left equal.
    """
    sonar = instrument.sonar
    if sonar.planar:
        raise InputError(
            "Self-calibration serves line arrays alone. It needs an echo from few directions at "
            "each range, and a planar array hears a whole ring of the seabed."
        )
    _require_elements(sonar.elements - len(sonar.dead_elements))
    snapshots, range_m = compact_snapshots(batches, instrument, backend)
    _require_echo(range_m)
    live = _live_elements(snapshots, instrument)
    _require_elements(int(live.sum()))
    snapshots = snapshots[:, live]
    snapshots /= np.sqrt(np.mean(np.abs(snapshots) ** 2, axis=1, keepdims=True)) + 1e-12
    fit = SectorFit(snapshots, instrument.element_m[live] / instrument.wavelength_m)
    explained = fit.unexplained < MOST_UNEXPLAINED
    _require_echo(range_m[explained])
    weights = instrument.aperture.weights
    error = _standard_error(fit, range_m, np.abs(weights[live]))
    spread = _spread(fit.gains, fit, np.abs(weights[live]))
    significant = spread > _LEAST_SIGNIFICANCE * error
    gains = live.astype(complex)
    if significant:
        gains[live] = fit.gains
    if error > max(_GOOD_ERROR, _GOOD_SHARE * spread):
        outcome = "so it mends them only in part" if significant else "so it leaves them equal"
        warn(
            f"Self-calibration knows the gains only to {error:.1%}, and they seem to differ by "
            f"{spread:.1%}, {outcome}. It needs a louder echo, or one from narrower sectors, as "
            "the seabed gives well beyond its nearest point."
        )
    error = error if significant else max(error, spread)
    return ElementGains(gains / (weights @ gains), error, int(explained.sum()))
