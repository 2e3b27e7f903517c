"""Means and sums of amounts, in which only the speckle averages down."""

import math
from collections.abc import Sequence

import numpy as np

from imaging.backend.base import Array
from imaging.inference.results import UNKNOWN, Quantity

_SDS = 1.96  # in half of a 95% interval


def _half_widths(amount: Quantity, speckle: float) -> tuple[Array, Array]:
    """Split the logarithms `[below, above]` of its interval into the shared and its own."""
    value = amount.value or 0.0
    ratios = (
        value / amount.low if amount.low else math.inf,
        amount.high / value if amount.high and value else math.inf,
    )
    whole = np.log(np.maximum(ratios, 1))
    own = np.minimum(_SDS * speckle, whole)
    return np.sqrt(whole**2 - own**2), own


def pooled(
    amounts: Sequence[Quantity], speckles: Array, weights: Array, widening: float = 1.0
) -> Quantity:
    """Give the geometric mean of several measures of one amount, whose values are positive.

    `speckles` are the standard errors of their logarithms that they do not share, and `widening`
    is by how much more they scatter than that. The weights are positive, and add up to 1.
    """
    shared, own = np.swapaxes(list(map(_half_widths, amounts, speckles.tolist())), 0, 1)
    each = weights[:, None]
    below, above = np.hypot(
        (each * shared).sum(axis=0), widening * np.linalg.norm(each * own, axis=0)
    ).tolist()
    value = math.exp(weights @ np.log([amount.value or 0.0 for amount in amounts]))
    high = value * math.exp(above) if math.isfinite(above) else None
    return Quantity(value, value * math.exp(-below), high, all(own.resolved for own in amounts))


def summed(amounts: Sequence[Quantity], speckles: Sequence[float]) -> Quantity:
    """Add amounts, as if all that they share erred the same way. That of none is 0."""
    if amounts and all(amount == UNKNOWN for amount in amounts):
        return UNKNOWN
    value = 0.0
    ends = np.zeros(2)
    squares = np.zeros(2)
    for amount, speckle in zip(amounts, speckles, strict=True):
        shared, own = _half_widths(amount, speckle)
        # Without its speckle, each bound lies this much nearer to the value.
        nearer = own**2 / np.maximum(np.hypot(shared, own) + shared, 1e-300)
        bounds = amount.low or 0.0, math.inf if amount.high is None else amount.high
        ends += bounds * np.exp(nearer * [1, -1])
        part = (amount.low or 0.0) if amount.value is None else amount.value
        value += part
        squares += (part * own * np.isfinite(shared)) ** 2
    if value:
        with np.errstate(divide="ignore"):
            half = np.hypot(np.log(ends / value), np.sqrt(squares) / value)
        ends = value * np.exp(half * np.sign(ends - value + np.array([-1e-12, 1e-12]) * value))
    low, high = ends.tolist()
    high = max([high, *(amount.high or 0.0 for amount in amounts)])  # no sum is less than a part
    resolved = all(amount.resolved for amount in amounts)
    return Quantity(value, low, high if math.isfinite(high) else None, resolved)
