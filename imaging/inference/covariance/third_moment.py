"""The third moment of three samples in a row, which tells one kind of field from another."""

import functools

import numpy as np
from scipy.special import ndtri

from imaging.backend.base import Array
from imaging.inference.covariance.lag_products import LagProducts
from imaging.inference.covariance.sv_covariance import LagDistribution

_BATCHES = 8
_IN_A_BATCH = 2048
# Three places from their two differences, which matter most, and their mean.
_FROM_DIFFERENCES = np.array([[-1, 0, 1], [1, -2, 1], [1, 1, 1]]) / np.sqrt([[2], [6], [3]])


@functools.cache
def _even_draws() -> tuple[Array, Array]:
    """Draw `[place, triple, axis]` from the standard normal, and a uniform for each triple."""
    from scipy.stats import qmc  # slow to import

    evenly = qmc.Sobol(10, rng=0).random(_BATCHES * _IN_A_BATCH).clip(1e-9)
    normal = ndtri(evenly[:, :9]).reshape(-1, 3, 3)
    return np.tensordot(_FROM_DIFFERENCES, normal, (0, 1)), evenly[:, 9]


def lags_of_triples(
    shares: Array, spread_m2: Array, apart_m: Array, lags: LagDistribution
) -> Array:
    """Give `[batch, pair, axis, triple]`: the lags between points that three samples may hear."""
    normal, uniform = _even_draws()
    tile = np.minimum(np.searchsorted(np.cumsum(shares), uniform), shares.size - 1)
    sizes, axes = np.linalg.eigh(spread_m2)
    # The symmetric root does not depend on the signs that the axes happen to get.
    roots = (axes * np.sqrt(np.maximum(sizes, 0))[:, None]) @ axes.transpose(0, 2, 1)
    places_m = np.einsum("tij,ptj->pti", roots[tile], normal)
    spread_m4 = np.einsum("ti,tij,tj->t", lags.slab_m, spread_m2, lags.slab_m) + 1e-30
    off_the_middle = np.einsum("pti,ti->pt", places_m, lags.slab_m[tile]) ** 2 / spread_m4[tile]
    places_m -= off_the_middle[..., None] * lags.sag_m[tile] / 2
    places_m += np.arange(3)[:, None, None] * apart_m[tile]
    lags_m = (places_m - np.roll(places_m, 1, axis=0)).reshape(3, _BATCHES, -1, 3)
    return np.ascontiguousarray(lags_m.transpose(1, 0, 3, 2))


class ThirdMoment:
    """This holds each part's sum of triple products, and points at which a model gives the same."""

    def __init__(
        self,
        products: LagProducts,
        lags: LagDistribution,
        blur_m2: Array,
        covariance: Array,
        speckle_lags: Array,
    ) -> None:
        pings, beams, samples = products.most
        counts = products.by_tile(products.counts)
        clear = samples + 1 - int(np.flatnonzero(speckle_lags[beams]).min())
        ways = [(1, 0)] * int(pings >= 2) + [(0, clear)] * int(2 * clear <= samples)
        self.usable = bool(ways)
        self.sums = np.zeros(products.tile_of.size)
        self.counts = np.zeros(products.tile_of.size)
        if not ways:
            return
        tiles = counts[:, 0, beams, samples]
        ping, sample = max(
            ways, key=lambda way: tiles @ covariance[:, 2 * way[0], beams, samples + 2 * way[1]]
        )
        self.at = np.s_[
            :,
            [ping, ping, 2 * ping],
            beams,
            [samples + sample, samples + sample, samples + 2 * sample],
        ]
        axis, gap = (0, 1) if ping else (2, sample)

        def summed(values: Array) -> Array:
            product = values * np.roll(values, gap, axis) * np.roll(values, -gap, axis)
            np.moveaxis(product, axis, 0)[:gap] = np.moveaxis(product, axis, 0)[-gap:] = 0
            if ping:
                product[1:-1][products.run[2:] != products.run[:-2]] = 0
            return products.by_part(product)

        self.sums = summed(products.averaged.deviation)
        self.counts = summed(products.averaged.weight)
        self.usable = bool(self.counts.sum() > 0)
        self.shares = np.bincount(products.tile_of, self.counts, len(tiles)) / max(
            self.counts.sum(), 1e-30
        )
        wander_m2 = (lags.spread_m2[:, ping, beams] - 2 * blur_m2) / 2
        apart_m = lags.mean_m[:, ping, beams] + sample * lags.step_m
        self.lags_m = lags_of_triples(self.shares, blur_m2 + wander_m2, apart_m, lags)

    def covariance(self, expected: Array) -> float:
        """Give its mean among the three samples."""
        return float(self.shares @ expected[self.at].mean(axis=1))
