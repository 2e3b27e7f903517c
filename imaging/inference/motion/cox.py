"""Events in the plane whose rate follows a hidden, moving centre (Gubner and Narayan 1986)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from imaging.backend.base import Array
from imaging.errors import InputError

MOST_CELLS = 4000


@dataclass(frozen=True)
class Belief:
    """A Gaussian state at a time, and the log-likelihood of the events' places so far."""

    time: float
    mean: Array
    covariance: Array
    log_likelihood: float = 0.0


def _bell(offset: Array, covariance: Array) -> Array:
    """`exp(-d' Q⁻¹ d / 2) / sqrt(det Q)`, for d on the last axis."""
    distance = np.einsum("...i,ij,...j->...", offset, np.linalg.inv(covariance), offset)
    return np.asarray(np.exp(-distance / 2) / math.sqrt(np.linalg.det(covariance)))


@dataclass(frozen=True)
class CoxModel:
    """The state obeys `dx = dynamics x dt + forcing dW`, from `start`.

    Events come at the rate `peak_rate * exp(-d' spread⁻¹ d / 2)` per unit of area and time,
    where d is the offset from the centre, `observation x`.
    """

    dynamics: Array
    forcing: Array
    observation: Array
    spread: Array
    peak_rate: float
    start: Belief

    @property
    def total_rate(self) -> float:
        """Events per unit of time in the whole plane, wherever the centre is."""
        return 2 * math.pi * self._height

    @property
    def _height(self) -> float:
        return self.peak_rate * math.sqrt(np.linalg.det(self.spread))

    def _width(self, belief: Belief) -> Array:
        return np.asarray(self.observation @ belief.covariance @ self.observation.T + self.spread)

    def advance(self, belief: Belief, time: float) -> Belief:
        """Van Loan's exact step."""
        size, drive = len(self.dynamics), self.forcing @ self.forcing.T
        joint = np.block([[-self.dynamics, drive], [np.zeros((size, size)), self.dynamics.T]])
        span = time - belief.time
        # One long step of a stable model would overflow in the joint exponential.
        count = max(1, math.ceil(span * np.abs(np.linalg.eigvals(self.dynamics)).max() / 5))
        blocks, mean, covariance = expm(joint * span / count), belief.mean, belief.covariance
        step = blocks[size:, size:].T
        for _ in range(count):
            mean, covariance = step @ mean, step @ covariance @ step.T + step @ blocks[:size, size:]
        return Belief(time, mean, covariance, belief.log_likelihood)

    def filter(
        self, times: ArrayLike, places: ArrayLike, weights: ArrayLike = 1.0
    ) -> Iterator[Belief]:
        """The exact belief after each time that has events, if the whole plane is watched.

        Each event counts as `weights` of them.
        """
        moments, which = np.unique(np.asarray(times, float), return_inverse=True)
        each, sums = (
            np.broadcast_to(np.asarray(weights, float), which.shape),
            np.zeros((moments.size, 2)),
        )
        np.add.at(sums, which, np.asarray(places, float) * each[:, None])
        counts = np.bincount(which, each)
        belief, seen = self.start, self.observation
        for time, count, total in zip(moments, counts, sums, strict=True):
            belief = self.advance(belief, float(time))
            # Events at one moment say no more than their mean does.
            width = seen @ belief.covariance @ seen.T + self.spread / count
            surprise, gain = (
                total / count - seen @ belief.mean,
                np.linalg.solve(width, seen @ belief.covariance).T,
            )
            fit = -(surprise @ np.linalg.solve(width, surprise) + np.linalg.slogdet(width)[1]) / 2
            covariance = belief.covariance - gain @ width @ gain.T
            belief = Belief(
                belief.time, belief.mean + gain @ surprise, covariance, belief.log_likelihood + fit
            )
            yield belief

    def rate(self, belief: Belief, places: ArrayLike) -> Array:
        """The expected rate at `places[..., 2]`. With `advance(start, t)` it is the prior's."""
        offset = np.asarray(places, float) - self.observation @ belief.mean
        return np.asarray(self._height * _bell(offset, self._width(belief)))

    def rate_covariance(
        self, time: float, places: ArrayLike, other_time: float, others: ArrayLike
    ) -> Array:
        """[place, other]: the prior covariance of the rate."""
        if time < other_time:
            return self.rate_covariance(other_time, others, time, places).T
        late, early = (self.advance(self.start, moment) for moment in (time, other_time))
        seen, here, there = self.observation, np.atleast_2d(places), np.atleast_2d(others)
        shared = seen @ expm(self.dynamics * (time - other_time)) @ early.covariance @ seen.T
        joint = np.block([[self._width(late), shared], [shared.T, self._width(early)]])
        offsets = np.broadcast_arrays((here - seen @ late.mean)[:, None], there - seen @ early.mean)
        both = self._height**2 * _bell(np.concatenate(offsets, axis=-1), joint)
        return np.asarray(both - np.outer(self.rate(late, here), self.rate(early, there)))

    def windowed_rate(
        self,
        times: ArrayLike,
        places: ArrayLike,
        edges: Sequence[Array],
        targets: ArrayLike,
    ) -> tuple[Array, Array]:
        """The best linear estimate of the rate at `targets`, and its mean squared error.

        Only events within `edges`, the even steps of time and of both axes, were watched; the
        estimate is for the last time. It may be negative, so clip it for display.
        """
        if math.prod(len(axis) - 1 for axis in edges) > MOST_CELLS:
            raise InputError(f"edges: are limited to {MOST_CELLS} cells in all.")
        events = np.column_stack([np.asarray(times, float), np.reshape(places, (-1, 2))])
        counts = np.histogramdd(events, edges)[0].ravel()
        volume = math.prod(float(axis[1] - axis[0]) for axis in edges)
        moments, *axes = ([(a + b) / 2 for a, b in pairwise(axis)] for axis in edges)
        cells, now = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 2), edges[0][-1]
        wanted = np.atleast_2d(targets)
        prior = np.concatenate([self.rate(self.advance(self.start, t), cells) for t in moments])
        among = np.block(
            [[self.rate_covariance(t, cells, s, cells) for s in moments] for t in moments]
        )
        toward = np.vstack([self.rate_covariance(t, cells, now, wanted) for t in moments])
        weights = np.linalg.solve(volume * among + np.diag(prior + 1e-12 * prior.max()), toward)
        estimate = (
            self.rate(self.advance(self.start, now), wanted) + (counts - volume * prior) @ weights
        )
        variance = np.diag(self.rate_covariance(now, wanted, now, wanted))
        return estimate, variance - volume * (weights * toward).sum(axis=0)


def log_likelihood_ratio(events: int, duration: float, rate: float, other_rate: float) -> float:
    """For `rate` against `other_rate`, both in events per unit of time over the whole plane."""
    return events * math.log(rate / other_rate) - duration * (rate - other_rate)
