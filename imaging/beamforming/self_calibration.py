"""Learn the elements' errors of gain and phase from the seabed's echo, with no other knowledge.

At one range the seabed fills only a few narrow sectors, so the delayed channels should be a few
plane waves with smooth envelopes. The gains are what make them so, in the least-squares sense. The
waves and the gains are fitted in turn (Weiss and Friedlander 1990; Lønmo, Austeng and Hansen 2020).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array, Backend
from imaging.beamforming.sector_fit import SectorFit
from imaging.beamforming.snapshots import compact_snapshots
from imaging.errors import InputError, warn

_LEAST_ELEMENTS = 16
_LEAST_RANGES = 16
_GROUPS = 8  # of neighbouring ranges, whose disagreement gives the standard error
_ROUNDS = 8
_DEAD_GAIN = 0.1
_MOST_UNEXPLAINED = 0.2  # of a snapshot's power, once the gains are known
_MODEL_ERROR = 0.005
_DOUBTFUL_ERROR = 0.05


@dataclass(frozen=True, eq=False)
class ElementGains:
    gains: Array
    """Divide each channel by its own. Their sum under the weights is 1, and a dead one's is 0."""
    standard_error: float
    """Of a gain, relative to it. It leaves out errors that are smooth along the array."""
    snapshots: int
    """So many ranges, of all pings together, were learned from."""

    @property
    def dead_elements(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.gains == 0).tolist())


def _require_fit_array(instrument: Instrument) -> None:
    sonar = instrument.sonar
    if sonar.planar:
        raise InputError(
            "Self-calibration serves line arrays alone. It needs an echo from few directions at "
            "each range, and a planar array hears a whole ring of the seabed."
        )
    if (live := sonar.elements - len(sonar.dead_elements)) < _LEAST_ELEMENTS:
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


def _first_gains(snapshots: Array) -> Array:
    """Take each snapshot for one wave on the axis. That is enough to show the dead elements."""
    gains = np.ones(snapshots.shape[1], snapshots.dtype)
    for _ in range(4):
        gains = (snapshots @ gains.conj()).conj() @ snapshots
        gains /= np.median(np.abs(gains))
    return gains


def learn_gains(batches: Iterable[Array], instrument: Instrument, backend: Backend) -> ElementGains:
    """Learn from compressed channels `[ping, element, sample]`, of which a few pings are enough.

    The later batches may be left unread.
    """
    _require_fit_array(instrument)
    snapshots, range_m = compact_snapshots(batches, instrument, backend)
    _require_echo(range_m)
    live = np.abs(_first_gains(snapshots)) > _DEAD_GAIN
    live[list(instrument.sonar.dead_elements)] = False
    fit = SectorFit(snapshots[:, live], instrument.element_m[live], instrument.wavelength_m)
    for _ in range(_ROUNDS):
        fit.refine()
    kept = fit.unexplained < _MOST_UNEXPLAINED
    _require_echo(range_m[kept])
    groups = np.searchsorted(np.quantile(range_m, np.arange(1, _GROUPS) / _GROUPS), range_m)
    error = math.hypot(fit.standard_error(groups), _MODEL_ERROR)
    gains = np.zeros(live.size, complex)
    gains[live] = fit.gains
    if error > _DOUBTFUL_ERROR:
        warn(f"Self-calibration knows the gains only to {error:.0%}.")
    return ElementGains(gains / (instrument.aperture.weights @ gains), error, int(kept.sum()))
