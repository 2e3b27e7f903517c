"""Size distributions of droplets and bubbles, cut into classes."""

import functools
import math

import numpy as np

from imaging.backend.base import Array
from imaging.scenario.plumes import LARGEST_M, Plume

ROSIN_RAMMLER = -1.0
"""It stands in place of a log-normal spread, for sizes that follow Rosin and Rammler's law."""
_ROSIN_RAMMLER_POWER = 1.8
_ROSIN_RAMMLER_LOGS = -4.6, 1.6  # its ends, in ln(diameter / d50)
_FINEST_M = 1e-7


def _volume_shares(logs: Array, spread: float) -> Array:
    """Give the shares of the volume at even steps of `logs[..., class]`, ln(diameter / d50)."""
    if spread == ROSIN_RAMMLER:
        powered = np.exp(_ROSIN_RAMMLER_POWER * logs)
        share = powered * 0.5**powered * (logs >= _ROSIN_RAMMLER_LOGS[0])
    else:
        share = np.exp(-((logs / spread) ** 2) / 2)
    return np.asarray(share / share.sum(axis=-1, keepdims=True))


@functools.lru_cache(maxsize=64)
def size_classes(plume: Plume, most: int) -> tuple[Array, Array]:
    """Give up to `most` diameters, and each one's share of the volume. Callers share the arrays."""
    if plume.size_table is not None:
        diameter_m, share = np.transpose(sorted(plume.size_table))
        return diameter_m, share / share.sum()
    assert plume.d50_m is not None
    spread = plume.size_log_sd or 0.0
    if plume.sizes == "lognormal" and not spread:
        return np.array([plume.d50_m]), np.ones(1)
    # Large droplets echo as their volume squared, and small bubbles as their area.
    ends = (-(5 + spread) * spread, (4.5 + 3 * spread) * spread) if spread else _ROSIN_RAMMLER_LOGS
    low, high = np.clip(ends, math.log(_FINEST_M / plume.d50_m), math.log(LARGEST_M / plume.d50_m))
    logs = np.linspace(
        low,
        high,
        int(np.clip((high - low) / (0.004 if plume.fluid == "oil" else 0.0015), 41, most)),
    )
    return plume.d50_m * np.exp(logs), _volume_shares(logs, spread or ROSIN_RAMMLER)


def shared_size_classes(d50_m: Array, spreads: Array, step: float) -> tuple[Array, Array]:
    """Give diameters that serve many distributions, and the shares `[d50, spread, diameter]`."""
    medians = np.log(d50_m)
    widest = max(spreads.max(), step)
    low = medians.min() - (4 + widest) * widest
    high = medians.max() + (4 + 3 * widest) * widest
    if ROSIN_RAMMLER in spreads:
        low = min(low, medians.min() + _ROSIN_RAMMLER_LOGS[0])
    logs = np.arange(max(low, np.log(_FINEST_M)), min(high, np.log(LARGEST_M)), step)
    spreads = np.where(spreads == ROSIN_RAMMLER, spreads, np.maximum(spreads, step))
    shares = [_volume_shares(logs - medians[:, None], spread) for spread in spreads]
    return np.exp(logs), np.stack(shares, axis=1)


def volume_m3(diameter_m: Array) -> Array:
    return np.asarray(np.pi / 6 * diameter_m**3)


def median_m(diameter_m: Array, volumes: Array) -> float:
    order = np.argsort(diameter_m)
    halves = np.cumsum(volumes[order]) - volumes[order] / 2
    return float(np.interp(volumes.sum() / 2, halves, diameter_m[order]))
