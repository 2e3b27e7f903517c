"""The lags in the water between a tile's samples, from where each of them truly lies."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from imaging.backend.base import Array
from imaging.inference.covariance.products import Products, in_the_water_m
from imaging.inference.covariance.textures import Lags


@dataclass(frozen=True)
class Widths:
    """Standard deviations of the power that a sample hears: two in a sine, and one in range."""

    across: float
    forward: float
    along_m: float
    kurtosis: tuple[float, float]
    """Of the overlap of two samples' beams: across, and forward."""


@dataclass
class Geometry:
    """For each tile, all that its lags need but the widths of the sonar's response."""

    range_m: Array
    direction: Array
    forward: Array
    sagging: Array
    """The way in which the slab curves: along the array's normal, and 1 along the beam."""
    across_m2: Array
    within_m2: Array
    mean_m: Array = field(init=False)
    spread_m2: Array = field(init=False)
    step_m: float = 0.0
    samples: int = 0

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Geometry":
        vector, matrix = np.zeros((*shape, 3)), np.zeros((*shape, 3, 3))
        return cls(np.zeros(shape), vector, vector.copy(), vector.copy(), matrix, matrix.copy())

    def blur_m2(self, widths: Widths) -> Array:
        """`[tile]`: the covariance of the place of what one sample hears."""
        ray, ahead = (v[..., :, None] * v[..., None, :] for v in (self.direction, self.forward))
        slab_m2 = (widths.forward * self.range_m[..., None, None]) ** 2
        blur_m2 = self.across_m2 * widths.across**2 + ray * widths.along_m**2 + ahead * slab_m2
        return np.asarray((blur_m2 + self.within_m2).reshape(-1, 3, 3))

    def flattening(self, widths: Widths) -> Array:
        sizes, axes = np.linalg.eigh(self.across_m2.reshape(-1, 3, 3))
        across_m = axes[..., -1] * np.sqrt(2 * sizes[:, -1:]) * widths.across
        forward_m = (
            self.forward.reshape(-1, 3)
            * self.range_m.reshape(-1, 1)
            * math.sqrt(2)
            * widths.forward
        )
        ways_m = np.stack([across_m, forward_m], axis=1)
        # Averaging adds a spread that is as flat as a box.
        own_m2 = np.maximum(np.square(ways_m).sum(axis=2), 1e-12)
        added = (
            2
            * np.einsum("twi,tij,twj->tw", ways_m, self.within_m2.reshape(-1, 3, 3), ways_m)
            / own_m2**2
        )
        kurtosis = (np.array(widths.kurtosis) - 0.7 * added**2) / (1 + added) ** 2
        return np.concatenate([ways_m * np.sqrt(1 + added)[..., None], kurtosis[..., None]], axis=2)

    def lags(self, widths: Widths) -> Lags:
        mean_m, spread_m2 = (a.reshape(-1, *a.shape[3:]) for a in (self.mean_m, self.spread_m2))
        return self.lags_of(
            mean_m,
            spread_m2 + 2 * self.blur_m2(widths)[:, None, None],
            self.step_m,
            self.samples,
            widths,
        )

    def lags_of(
        self, mean_m: Array, spread_m2: Array, step_m: float, samples: int, widths: Widths
    ) -> Lags:
        half_slab_m = widths.forward * self.range_m.reshape(-1, 1)
        return Lags(
            mean_m,
            spread_m2,
            self.direction.reshape(-1, 3) * step_m,
            samples,
            self.flattening(widths),
            self.forward.reshape(-1, 3) * half_slab_m * math.sqrt(2),
            self.sagging.reshape(-1, 3) * half_slab_m * widths.forward,
        )


@dataclass(frozen=True)
class Placed:
    """Vectors are on the axes of the main heading: to starboard, forward and down."""

    products: Products

    @cached_property
    def _places_m(self) -> tuple[Array, Array, Array, Array]:
        """`[ping, beam, band, axis]`: each band's middle, and its change with range and with
        angle."""
        weight = self.products.cutout.weight.sum(axis=(0, 1)) + 1e-9
        middle_m = np.add.reduceat(
            weight * self.products.range_m, self.products.band_edges[:-1]
        ) / np.add.reduceat(weight, self.products.band_edges[:-1])
        place_m = in_the_water_m(self.products.native, middle_m)
        along = (in_the_water_m(self.products.native, middle_m * 1.01) - place_m) / (
            0.01 * middle_m[:, None]
        )
        across = (
            in_the_water_m(self.products.native, middle_m, 0.1)
            - in_the_water_m(self.products.native, middle_m, -0.1)
        ) / math.radians(0.2)
        return middle_m, place_m, along, across

    def _in_frame(self, vectors: Array, pings: Array, turn_rad: float) -> Array:
        """From the map's axes to those of each ping's own heading, turned by its class's."""
        angle = (self.products.native.passage.heading_rad[pings] - turn_rad).reshape(
            -1, *[1] * (vectors.ndim - 2)
        )
        level = (vectors[..., 0] + 1j * vectors[..., 1]) * np.exp(1j * angle)
        return np.stack([level.real, level.imag, vectors[..., 2]], axis=-1)

    @cached_property
    def centres_m(self) -> Array:
        """Of each part, on the axes of the main heading."""
        middle_m, place_m, along, _ = self._places_m
        beams, band = (
            self.products.together[1] * np.arange(self.products.cutout.weight.shape[1])
            + self.products.together[1] // 2,
            np.searchsorted(self.products.band_edges, self.products.edges[:-1], "right") - 1,
        )
        piece_m = (
            np.add.reduceat(self.products.range_m, self.products.edges[:-1])
            / np.diff(self.products.edges)
            - middle_m[band]
        )
        picked = np.ix_(self.products.groups[:, self.products.together[0] // 2], beams, band)
        places_m = place_m[picked] + along[picked] * piece_m[:, None]
        level = (places_m[..., 0] + 1j * places_m[..., 1]) * np.exp(1j * self.products.main_rad)
        parts = self.products.part_of[:, ::2].ravel()
        sums = [
            np.bincount(parts, axis.ravel(), self.products.tile_of.size)
            for axis in (level.real, level.imag, places_m[..., 2])
        ]
        return np.asarray(
            np.transpose(sums)
            / np.maximum(np.bincount(parts, minlength=self.products.tile_of.size), 1)[:, None]
        )

    @cached_property
    def geometry(self) -> Geometry:
        middle_m, place_m, along, across = self._places_m
        (pings, beams, _), together, most = (
            self.products.cutout.weight.shape,
            self.products.together,
            self.products.most,
        )
        shape = *self.products.tile_shape, most[0] + 1, 2 * most[1] + 1
        mean_m, spread_m2 = np.zeros((*shape, 3)), np.zeros((*shape, 3, 3))
        found = Geometry.blank(self.products.tile_shape)
        boxed = [
            a[self.products.groups][:, :, : beams * together[1]].reshape(
                pings, together[0], beams, together[1], -1, 3
            )
            for a in (place_m, along, across)
        ]
        centre_m, ray, fan = (a.mean(axis=(1, 3)) for a in boxed)
        steering = np.radians(
            self.products.native.angle_deg - self.products.native.passage.facing_deg[:, None]
        )
        steering = steering[self.products.groups[:, 0], : beams * together[1]]
        steering = steering.reshape(pings, beams, -1).mean(axis=2)
        cosine = np.maximum(np.cos(steering), 0.1)
        seen, lead = self.products.cutout.weight.mean(axis=0), self.products.groups[:, 0]
        beam_lags = np.arange(-most[1], most[1] + 1)
        for tile in np.ndindex(self.products.tile_shape):
            (_, column, band), own = tile, np.flatnonzero(self.products.heading == tile[0])
            own = own[:: math.ceil(own.size / 48) | 1]
            turn_rad = float(
                np.angle(
                    np.exp(
                        1j
                        * (
                            self.products.native.passage.heading_rad[lead[own]]
                            - self.products.main_rad
                        )
                    ).mean()
                )
            )
            ranges, in_column = (
                slice(*self.products.band_edges[band : band + 2]),
                self.products.column[::2] == column,
            )
            weight = seen[:, ranges] * in_column[:, None] + 1e-12 * in_column[:, None]
            range_m = np.average(self.products.range_m[ranges], weights=weight.sum(axis=0))
            range_variance = (
                np.average(
                    (self.products.range_m[ranges] - range_m) ** 2, weights=weight.sum(axis=0)
                )
                / range_m**2
            )
            at_m = centre_m[:, :, band] + ray[:, :, band] * (range_m - middle_m[band])
            share = weight.sum(axis=1)[in_column] / weight.sum() / own.size

            def moments(vectors: Array, share: Array = share) -> tuple[Array, Array]:
                weighed = vectors * share[:, None]
                return weighed.sum(axis=(0, 1)), np.tensordot(weighed, vectors, ((0, 1), (0, 1)))

            def framed(vectors: Array, own: Array = own, turn_rad: float = turn_rad) -> Array:
                return self._in_frame(vectors, lead[own], turn_rad)

            direction, _ = moments(framed(ray[own][:, in_column, band]))
            sideways = (
                fan[own][:, in_column, band]
                * (range_m / middle_m[band])
                / cosine[own][:, in_column, None]
            )
            members_m = (
                boxed[0][own][..., band, :][:, :, in_column]
                - centre_m[own][:, in_column, band][:, None, :, None]
            )
            members_m = framed(np.moveaxis(members_m, 2, 1)).reshape(own.size, share.size, -1, 3)
            within_m2 = (
                np.einsum("pbmi,pbmj,b->ij", members_m, members_m, share) / members_m.shape[2]
            )
            step_m = self.products.native.range_m[1] - self.products.native.range_m[0]
            found.range_m[tile], found.direction[tile] = (
                range_m * math.sqrt(1 + range_variance),
                direction,
            )
            found.across_m2[tile] = moments(framed(sideways))[1] * (1 + range_variance)
            sine = np.sin(steering[own][:, in_column, None])
            found.sagging[tile] = direction - moments(framed(sideways * sine))[0] / range_m
            found.forward[tile] = math.sin(turn_rad), math.cos(turn_rad), 0
            found.within_m2[tile] = (
                within_m2 + np.outer(direction, direction) * step_m**2 * (together[2] ** 2 - 1) / 12
            )

            # Pairs by the sum of their beams, [beam lag, pair].
            sums = np.flatnonzero(self.products.column == column)
            left, odd = np.divmod(sums - beam_lags[:, None], 2)
            right = left + beam_lags[:, None]
            there = (odd == 0) & (np.minimum(left, right) >= 0) & (np.maximum(left, right) < beams)
            left, right, heard = (
                left.clip(0, beams - 1),
                right.clip(0, beams - 1),
                seen[:, ranges].sum(axis=1) + 1e-9,
            )
            later = own[:, None] + np.arange(most[0] + 1)
            paired = (later < pings) & (
                self.products.run[later.clip(0, pings - 1)] == self.products.run[own][:, None]
            )
            lag_m = framed(at_m[later.clip(0, pings - 1)][:, :, right] - at_m[own][:, None, left])
            pairs = paired[..., None, None] * (there * np.minimum(heard[left], heard[right]))
            pairs = pairs / np.maximum(pairs.sum(axis=(0, 3), keepdims=True), 1e-30)
            mean_m[tile] = np.einsum("pkbn,pkbni->kbi", pairs, lag_m)
            lag_m -= mean_m[tile][:, :, None]
            spread_m2[tile] = np.einsum("pkbni,pkbnj->kbij", pairs[..., None] * lag_m, lag_m)
            spread_m2[tile] += (
                range_variance * mean_m[tile][0, :, :, None] * mean_m[tile][0, :, None, :]
            )
        found.mean_m, found.spread_m2 = mean_m, spread_m2
        found.step_m, found.samples = step_m * together[2], int(most[2])
        return found
