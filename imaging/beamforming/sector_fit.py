"""Fit snapshots as the elements' gains times the echoes of a few narrow sectors.

A sector's echo is a plane wave times a polynomial along the array. Its degree, and so the sector's
width, is as high as the snapshot's own residual supports. The echoes and the gains are fitted in
turn, by least squares.
"""

import numpy as np

from imaging.backend.base import Array

MOST_UNEXPLAINED = 0.2
"""A snapshot tells nothing of the gains if more of its power lies outside the sectors."""
_SECTORS = 3  # the seabed on either side, and one thing more
_MOST_DEGREE = 40
_SEARCHES = 5  # for the sectors' directions
_STEPS = 6  # of the gains, after each search
_PENALTY = 3.0  # on each term, in units of what noise would give it
_SPARE_TERMS = 1  # for an echo's faint edges, which would else pass for a taper in the gains
_LEAST_UNEXPLAINED = 1e-4  # so that no snapshot outweighs all others


class SectorFit:
    """It takes `snapshots[snapshot, element]` of unit power, and the places in wavelengths."""

    def __init__(self, snapshots: Array, places: Array) -> None:
        self.snapshots = snapshots
        self.places = places
        self.gains = np.ones(places.size, np.complex64)
        self.along = 2 * (places - places.min()) / np.ptp(places) - 1
        degree = min(max(places.size // 5, 4), _MOST_DEGREE)
        polynomials = np.polynomial.legendre.legvander(self.along, degree)
        self._basis = np.linalg.qr(polynomials)[0].astype(np.complex64)
        # Half a lobe apart, out to the widest difference of two sines.
        each_side = np.ceil(4 * min(np.ptp(places), places.size))
        turns = np.arange(-each_side, each_side + 1) / 4
        self._waves = np.exp(2j * np.pi * np.outer(turns, self.along)).astype(np.complex64)
        self._echoes = np.zeros((_SECTORS, *snapshots.shape), np.complex64)
        self._residual = snapshots.copy()
        self._terms = np.zeros((_SECTORS, len(snapshots)), int)
        for _ in range(_SEARCHES):
            waves = [self._search(sector) for sector in range(_SECTORS)]
            for _ in range(_STEPS):
                for sector in range(_SECTORS):
                    self._fit_echoes(sector, waves[sector])
                self._fit_gains()

    @property
    def unexplained(self) -> Array:
        """Give each snapshot's residual power, for each degree of freedom that is left."""
        free = self.places.size - self._terms.sum(axis=0)
        return np.asarray(np.sum(np.abs(self._residual) ** 2, axis=1) / np.maximum(free, 1))

    def again(self, errors: Array) -> "SectorFit":
        """Fit the same snapshots afresh, with these further errors."""
        return SectorFit(self.snapshots * errors.astype(np.complex64), self.places)

    def variances(self, groups: Array) -> Array:
        """Give each gain's, relative to it, from how the groups of snapshots disagree."""
        # The residuals are smaller than the errors by the share that the echoes' terms took.
        left = np.maximum(1 - self._terms.sum(axis=0) / self.places.size, 1 / self.places.size)
        steps = self._steps() / left[:, None]
        sums = np.array([steps[groups == group].sum(axis=0) for group in np.unique(groups)])
        return np.asarray(len(sums) * np.var(sums, axis=0, ddof=1))

    def _search(self, sector: int) -> Array:
        """Centre the sector on the loudest wave that the others leave, and give that wave."""
        own = self._residual + self._echoes[sector]
        waves: Array = self._waves[np.abs(own @ self._waves.conj().T).argmax(axis=1)]
        self._fit_echoes(sector, waves)
        return waves

    def _fit_echoes(self, sector: int, waves: Array) -> None:
        noise = self.unexplained
        own = self._residual + self._echoes[sector]
        terms = (own * waves.conj()) @ self._basis
        merit = np.cumsum(np.abs(terms) ** 2 - _PENALTY * noise[:, None], axis=1)
        # The loudest of many directions would pass for an echo by chance.
        found = (sector == 0) | (merit.max(axis=1) > 2 * np.log(self.places.size) * noise)
        self._terms[sector] = (
            np.minimum(merit.argmax(axis=1) + 1 + _SPARE_TERMS, terms.shape[1]) * found
        )
        terms *= np.arange(terms.shape[1]) < self._terms[sector][:, None]
        self._echoes[sector] = terms @ self._basis.T * waves
        self._residual = own - self._echoes[sector]

    def _steps(self) -> Array:
        """Give each snapshot's share in the next relative change of each gain."""
        unexplained = self.unexplained
        # Until the gains are roughly known, even the best snapshots are badly explained.
        counts = unexplained <= max(MOST_UNEXPLAINED, 1.5 * np.quantile(unexplained, 0.1))
        weights = (counts / (unexplained + _LEAST_UNEXPLAINED)).astype(np.float32)
        model = self._echoes.sum(axis=0)
        scores = weights[:, None] * self._residual * model.conj()
        return np.asarray(scores / (weights @ np.abs(model) ** 2))

    def _fit_gains(self) -> None:
        self.gains *= 1 + self._steps().sum(axis=0)
        self._residual = self.snapshots / self.gains - self._echoes.sum(axis=0)
