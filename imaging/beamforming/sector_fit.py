"""Fit snapshots as the elements' gains times the echoes of a few narrow sectors.

A sector's echo is a plane wave times a polynomial along the array. Its degree, and so the sector's
width, is as high as the snapshot's own residual supports.
"""

import numpy as np

from imaging.backend.base import Array

_SECTORS = 3  # the seabed on either side, and one thing more
_MOST_DEGREE = 40
_STEPS = 5
_PENALTY = 3.0  # on each term, in units of what noise would give it
_LEAST_RESIDUAL = 1e-4  # so that no snapshot outweighs all others


class SectorFit:
    def __init__(self, snapshots: Array, element_m: Array, wavelength_m: float) -> None:
        self.snapshots = snapshots
        self.gains = np.ones(element_m.size, np.complex64)
        along = 2 * (element_m - element_m.min()) / np.ptp(element_m) - 1
        degree = min(max(element_m.size // 5, 4), _MOST_DEGREE)
        basis = np.linalg.qr(np.polynomial.legendre.legvander(along, degree))[0]
        self._basis = basis.astype(np.complex64)
        # Half a lobe apart, out to the widest difference of two sines.
        lobes = min(2 * np.ptp(element_m) / wavelength_m, element_m.size)
        turns = np.arange(-np.ceil(2 * lobes), np.ceil(2 * lobes) + 1) / 4
        self._waves = np.exp(2j * np.pi * np.outer(turns, along)).astype(np.complex64)
        self._echoes = np.zeros((_SECTORS, *snapshots.shape), np.complex64)
        self._residual = snapshots.copy()
        self._terms = np.zeros((_SECTORS, len(snapshots)), int)
        self.unexplained = np.ones(len(snapshots))

    def _fit_sector(self, sector: int, waves: Array) -> None:
        own = self._residual + self._echoes[sector]
        terms = (own * waves.conj()) @ self._basis
        free = own.shape[1] - self._terms.sum(axis=0)
        noise = np.sum(np.abs(self._residual) ** 2, axis=1) / np.maximum(free, 1)
        merit = np.cumsum(np.abs(terms) ** 2 - _PENALTY * noise[:, None], axis=1)
        # The loudest of many directions passes for an echo by chance, unless it clears this too.
        found = merit.max(axis=1) > 2 * np.log(own.shape[1]) * noise * (sector > 0)
        self._terms[sector] = (merit.argmax(axis=1) + 1) * found
        terms *= np.arange(terms.shape[1]) < self._terms[sector][:, None]
        self._echoes[sector] = terms @ self._basis.T * waves
        self._residual = own - self._echoes[sector]

    def _loudest_waves(self, sector: int) -> Array:
        own = self._residual + self._echoes[sector]
        return np.asarray(self._waves[np.abs(own @ self._waves.conj().T).argmax(axis=1)])

    def refine(self) -> None:
        waves = []
        for sector in range(_SECTORS):
            waves.append(self._loudest_waves(sector))
            self._fit_sector(sector, waves[sector])
        for _ in range(_STEPS):
            for sector in range(_SECTORS):
                self._fit_sector(sector, waves[sector])
            model = self._echoes.sum(axis=0)
            free = np.maximum(1 - self._terms.sum(axis=0) / model.shape[1], 0.05)
            self.unexplained = np.mean(np.abs(self._residual) ** 2, axis=1) / free
            self._weights = (1 / (self.unexplained + _LEAST_RESIDUAL)).astype(np.float32)
            self._information = self._weights @ np.abs(model) ** 2
            step = self._weights @ (self._residual * model.conj()) / self._information
            self.gains *= 1 + step
            self._residual = self.snapshots / self.gains - model

    def standard_error(self, groups: Array) -> float:
        scores = self._weights[:, None] * self._residual * self._echoes.sum(axis=0).conj()
        sums = np.array([scores[groups == group].sum(axis=0) for group in np.unique(groups)])
        return float(np.sqrt(np.mean(np.sum(np.abs(sums / self._information) ** 2, axis=0))))
