"""The least-squares problem of a window's texture, seen through the beams and the slab."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from imaging.backend.base import Array
from imaging.fans.description import Fans
from imaging.fields.covariance import SMOOTHNESS_RANGE
from imaging.inference.covariance import doubts, moments
from imaging.inference.covariance.cutouts import Cutout, least_averaging, within_reason
from imaging.inference.covariance.lag_geometry import Placed
from imaging.inference.covariance.minimising import Minimum, Squares
from imaging.inference.covariance.products import Products
from imaging.inference.covariance.receiver import Receiver
from imaging.inference.covariance.textures import (
    LENGTHS,
    OFFSET,
    SHARE,
    SMOOTHNESS,
    STRENGTH,
    TILT,
    Lags,
    Texture,
)
from imaging.inference.intervals import student_95
from imaging.scene.rays_apart import ray_step_rad

_PILOT = Texture("spherical", "lognormal")
# The lengths at which each model has the spherical one's volume.
_LIKE_SPHERICAL = {"spherical": 1.0, "exponential": 0.95, "gaussian": 0.8, "matern": 0.9}
_MOST_SUMS, _LEAST_SUMS = 14, 7
_SHAPE_DOUBT, _SKEW_DOUBT = 0.003, 0.025
_SECOND_SCALES = (-1.4, 0.15), (1.4, 0.03)  # in ln, and the least share that matters
_SHARE_PRIOR = 0.3  # in ln, where the noise is not known


@dataclass(frozen=True)
class Kind:
    """A model to try. `centred` is the Gaussian contrast with no mean, as in the paper."""

    texture: Texture
    centred: bool = False


def _sees_the_same_water(cutout: Cutout) -> bool:
    values = cutout.deviation
    alike, own = float(np.mean(values[1:] * values[:-1])), float(np.mean(values**2))
    return alike > max(
        0.25 * (own - float(np.mean(cutout.weight > 0))), 6 * own / math.sqrt(values.size)
    )


class SlabProblem:
    def __init__(
        self,
        fans: Fans,
        cutout: Cutout,
        least_share: float,
        tilt: bool,
        finer: "SlabProblem | None" = None,
    ) -> None:
        """With a `finer` one, it averages as much as that one's texture needs."""
        known, passage = fans.known, cutout.passage
        self.fans, self.tilt, self.least_share = fans, tilt, least_share
        self.pings_independent = known.thin and (
            known.pings_independent or len(passage) < 2 or not _sees_the_same_water(cutout)
        )
        across_pings = (
            len(passage) > 1 and bool(passage.located.any()) and not self.pings_independent
        )
        if not passage.located.any():
            cutout = replace(cutout, passage=passage.in_own_frame(0))
        together = least_averaging(fans, cutout) if finer is None else finer.averaging_needed()
        together[0] = together[0] if across_pings else 1
        self.products = products = Products(cutout, together, across_pings=across_pings)
        placed = Placed(products)
        self.geometry, self.centres_m = placed.geometry, placed.centres_m
        self.sums, self.counts = products.by_tile(products.sums), products.by_tile(products.counts)
        self.middle = np.s_[:, 0, products.most[1], products.most[2]]
        self.speckle = float(self.sums[self.middle].sum() / self.counts[self.middle].sum())
        self.receiver: Receiver = Receiver(fans) if finer is None else finer.receiver
        self.speckle_check: dict[str, float] = {} if finer is None else finer.speckle_check
        self._take_the_blur()
        self.pilot = self._pilot_fit(None)
        for _ in range(0 if known.exact_response or finer else 2):
            lags = self.receiver.neighbours(products, self.geometry, self.widths)
            seen = self.covariance(_PILOT, self.pilot, lags)[:, 0, [0, 1, 0], [1, 1, 2]]
            texture = np.average(seen, axis=0, weights=self.counts[self.middle])
            self.receiver, self.speckle_check = self.receiver.learned(cutout, texture)
            self._take_the_blur()
            self.pilot = self._pilot_fit(self.pilot)
        self._choose_moments()

    def averaging_needed(self) -> Array:
        """For the lags to reach well beyond the pilot's lengths."""
        products, (pings, beams, samples) = self.products, self.products.most
        farthest_m = np.array(
            [
                self.lags.mean_m[:, pings, beams],
                self.lags.mean_m[:, 0, -1],
                samples * self.lags.step_m,
            ]
        )
        lengths_m = np.hypot(np.exp(self.pilot[LENGTHS]), 2.5 * self.blur_m)
        spans = np.average(
            np.linalg.norm(farthest_m / lengths_m, axis=-1),
            axis=1,
            weights=self.counts[self.middle],
        )
        seen = np.average(
            self.covariance(_PILOT, self.pilot)[self.middle], weights=self.counts[self.middle]
        )
        if seen - self.pilot[OFFSET] < 12 * self.speckle / math.sqrt(
            self.counts[self.middle].sum()
        ):
            return products.together.copy()
        factors = np.where(
            (spans < (0.9, 0.7, 1.1)) & (spans > 0.01),
            np.minimum(np.ceil(1.5 / (spans + 1e-9)), 8),
            1,
        )
        return within_reason(products.together * factors, products.native)

    def _take_the_blur(self) -> None:
        self.widths, self.kept = self.receiver.widths()
        self.lags = self.geometry.lags(self.widths)
        self.speckle_lags = self.receiver.speckle_lags(self.products)
        self.clear = self.counts > 0
        self.clear[:, 0] &= ~self.speckle_lags
        blur_m2 = np.average(
            self.geometry.blur_m2(self.widths),
            axis=0,
            weights=self.counts[self.middle] + 1e-9,
        )
        self.blur_m = np.sqrt(np.diag(blur_m2))
        self._blurred = functools.lru_cache(maxsize=4)(self._blurred_afresh)

    @functools.cached_property
    def extent_m(self) -> Array:
        """Of the water in the window, across the track, along it, and down."""
        used, ranges = self.products.counts[self.middle] > 0, self.products.range_m
        part_m = (
            ranges[-1]
            * math.radians(np.ptp(self.products.native.angle_deg[0]))
            / self.products.tile_shape[1]
        )
        step_m = np.abs(self.lags.mean_m[:, -1, self.products.most[1], 1]).max()
        return np.asarray(
            np.ptp(self.centres_m[used], axis=0)
            + np.array([part_m, step_m, np.ptp(ranges) / (self.products.edges.size - 1)])
        )

    def _blurred_afresh(self, texture: Texture, parameters: tuple[float, ...]) -> Array:
        return texture.blurred(np.array(parameters), self.lags)

    def covariance(self, texture: Texture, parameters: Array, lags: Lags | None = None) -> Array:
        """Of the intensity over its mean, at each lag that is clear of speckle."""
        own = parameters.copy()
        own[[SHARE, OFFSET]] = 0
        blurred = self._blurred(texture, tuple(own)) if lags is None else texture.blurred(own, lags)
        offset = parameters[OFFSET]
        return np.asarray(
            self.kept * math.exp(2 * parameters[SHARE]) * (1 + offset) * blurred + offset
        )

    def bounds(self, kind: Kind) -> tuple[Array, Array]:
        """Without a slab or a lag along the track, the length along it makes no difference."""
        low, high = np.zeros((2, 8))
        low[LENGTHS] = np.log(np.maximum(self.blur_m, self.blur_m.max() / 100) / 8)
        high[LENGTHS] = math.log(4 * max(self.extent_m.max(), 4 * self.blur_m.max()))
        if self.fans.known.thin:
            low[1] = high[1] = 0
        low[STRENGTH], high[STRENGTH] = (
            (0, 0) if kind.centred else (-9, 0 if kind.texture.field == "gaussian" else math.log(6))
        )
        low[SHARE], (low[OFFSET], high[OFFSET]) = math.log(self.least_share), (-0.5, 5)
        low[TILT], high[TILT] = -math.pi / 2 * self.tilt, math.pi / 2 * self.tilt
        if kind.texture.model == "matern":
            low[SMOOTHNESS], high[SMOOTHNESS] = np.log(SMOOTHNESS_RANGE)
        return low, high

    def _pilot_fit(self, start: Array | None) -> Array:
        """By plain least squares. It sets only the scales, and the weights of the real fit."""
        root = np.sqrt(self.counts[self.clear]) / self.speckle
        seen = self.sums[self.clear] / self.counts[self.clear]
        steps_m = (
            np.abs(
                self.lags.mean_m[:, min(1, self.products.most[0]), self.products.most[1], 1]
            ).max(),
            self.geometry.step_m,
        )
        usual = np.r_[
            np.log(3 * np.maximum(self.blur_m, [0, steps_m[0] / 2 + 1e-3, steps_m[1]])),
            -0.5,
            0,
            0,
            0,
            0,
        ]

        def residuals(parameters: Array) -> Array:
            weak_prior = (parameters - usual)[: STRENGTH + 1]
            return np.asarray(
                np.r_[root * (self.covariance(_PILOT, parameters)[self.clear] - seen), weak_prior]
            )

        def misfit(parameters: Array) -> float:
            return float(np.square(residuals(parameters)).sum())

        low, high = self.bounds(Kind(_PILOT))
        low[SHARE] = 0
        starts = [
            np.clip(usual + np.array([level, level, down, strength, 0, 0, tilt, 0]), low, high)
            for level in (0, 1.2)
            for down in (0, 1.2)
            for strength in (-2, 0.3)
            for tilt in ((-0.4, 0, 0.4) if self.tilt else (0,))
        ]
        first = min(starts, key=misfit) if start is None else start
        return Squares(residuals, low, high).minimum(first, max(1.0, 3e-4 * misfit(first)), 12).at

    def start(self, kind: Kind) -> Array:
        """With about the pilot's texture, after the blur."""
        at, texture = self.pilot.copy(), _PILOT.variance(self.pilot)
        at[LENGTHS] += math.log(_LIKE_SPHERICAL[kind.texture.model])
        if kind.texture.field == "gaussian":
            at[STRENGTH] = 0 if kind.centred else math.log(1 - math.sqrt(1 - min(texture, 1.9) / 2))
            at[LENGTHS] += 0.2 * kind.centred
        return np.asarray(np.clip(at, *self.bounds(kind)))

    def _telling_shapes(self) -> Array:
        """What the covariance would be if the lengths or the model were otherwise."""
        base = self.covariance(_PILOT, self.pilot)
        size = (
            float(np.average(base[self.middle], weights=self.counts[self.middle]))
            - self.pilot[OFFSET]
        )
        shapes = [(base - self.pilot[OFFSET]) / size, np.full(base.shape, 0.5)]
        changes = [
            *(sign * np.eye(8)[axis] for axis in range(3) for sign in (-0.4, 0.4)),
            *np.outer([-1.2, 0.9], np.arange(8) < 3),
        ]
        changes += [0.3 * np.eye(8)[TILT], -0.3 * np.eye(8)[TILT]] * self.tilt
        others = [self.covariance(_PILOT, self.pilot + change) for change in changes]
        for texture in (
            Texture("exponential", "lognormal"),
            Texture("gaussian", "lognormal"),
            Texture("spherical", "gaussian"),
        ):
            others.append(
                self.covariance(texture, self.start(Kind(texture, texture.field == "gaussian")))
            )
        for other in others:
            other = other - self.pilot[OFFSET]
            shapes.append(
                other / np.average(other[self.middle], weights=self.counts[self.middle]) - shapes[0]
            )
        return np.array(shapes)

    def _choose_moments(self) -> None:
        products, counts = self.products, self.counts
        expected = self.covariance(_PILOT, self.pilot)
        reach_m = 1.2 * np.hypot(np.exp(self.pilot[LENGTHS]), 4 * self.blur_m)
        if self.pilot[STRENGTH] < -4:
            reach_m = 5 * self.blur_m + 1e-3
        while (
            len(
                member := moments.clusters_of(
                    products, self.centres_m, reach_m, pings_independent=self.pings_independent
                )
            )
            < 6
            and (reach_m > self.blur_m + 0.01).any()
        ):
            reach_m = np.maximum(reach_m / 1.5, self.blur_m + 1e-3)
        self.clusters = len(member)
        variance = self.sums[self.middle] / np.maximum(counts[self.middle], 1e-9)
        typical = self.speckle
        speckle = np.maximum(
            np.maximum(variance, typical / 2) - expected[self.middle], 0.05 * typical
        )
        most = int(np.clip(self.clusters // 4, _LEAST_SUMS, _MOST_SUMS))
        weights = moments.weights_for(
            self._telling_shapes(),
            expected - self.pilot[OFFSET],
            speckle,
            self.speckle_lags,
            counts,
            most,
        )
        self._weights = (weights * counts).reshape(len(weights), -1)
        blur_m2 = self.geometry.blur_m2(self.widths)
        self.triples = triples = moments.Triples(
            products, self.lags, blur_m2, expected, self.speckle_lags
        )

        errors = np.zeros((products.tile_of.size, len(weights) + 1))
        for tile, own in enumerate(np.moveaxis(weights, 1, 0)):
            parts = products.tile_of == tile
            excess = products.sums[parts] - products.counts[parts] * expected[tile]
            errors[parts, :-1] = np.tensordot(excess, own, ((1, 2, 3), (1, 2, 3)))
        total = max(triples.counts.sum(), 1e-30)
        self.seen = np.r_[np.tensordot(weights, self.sums, 4), triples.sums.sum() / total]
        errors[:, -1] = (triples.sums - triples.counts * self.seen[-1]) / total
        # The intensity is divided by its own mean, so an error in that moves every moment.
        of_mean = products.by_part(products.cutout.deviation) / products.cutout.weight.sum(
            dtype=float
        )
        among_three = triples.covariance(expected) if triples.usable else 0
        errors -= np.outer(
            of_mean, np.r_[2 * self._weights @ expected.ravel(), 3 * (self.seen[-1] + among_three)]
        )
        errors = member @ errors
        self.level_error = float(np.linalg.norm(member @ of_mean)) * math.sqrt(
            1 + 2 / self.clusters
        )
        doubted = [
            *self._doubts(expected),
            np.eye(self.seen.size)[-1] * self._skew_doubt(among_three),
        ]
        self._whitener = moments.whitener(errors - errors.mean(axis=0), doubted, len(weights))
        self._whitener /= moments.small_sample_factor(self.clusters, len(weights) - 4)
        self.student = student_95(self.clusters - 1)

    def _skew_doubt(self, among_three: float) -> float:
        if not self.triples.usable:
            return 1e3
        third, _ = _PILOT.skew(self.pilot, self.triples.lags_m)
        sampling = float(third.std() / max(third.mean(), 1e-12)) / math.sqrt(third.size)
        doubt = _SKEW_DOUBT * (1 if self.fans.known.exact_response else 2)
        return math.hypot(doubt, sampling / 2) * max(abs(self.seen[-1]), 2 * among_three**2) + 1e-9

    def _doubts(self, expected: Array) -> list[Array]:
        exact, own = self.fans.known.exact_response, expected - self.pilot[OFFSET]
        pings, _, samples = self.products.cutout.weight.shape
        shapes = [
            *(
                self.covariance(_PILOT, self.pilot, lags) - expected
                for lags in doubts.other_lags(self.geometry, self.widths, exact=exact)
            ),
            *doubts.fixed_in_the_fan(own, self.lags, self.widths.along_m, exact=exact),
            *doubts.of_single_pings(own, pings * samples, exact=exact),
        ]
        if exact and not self.fans.known.thin:
            shapes += doubts.aliased_by_rays(
                lambda lags: self.covariance(_PILOT, self.pilot, lags) - self.pilot[OFFSET],
                self.geometry,
                self.widths,
                ray_step_rad(self.fans.instrument),
            )
        sums = [np.r_[self._weights @ shape.ravel(), 0] for shape in shapes]
        anywhere = (
            _SHAPE_DOUBT * (1 if exact else 3) * float(np.linalg.norm(self._weights @ own.ravel()))
        )
        return [*sums, *anywhere * np.eye(self.seen.size)[:-1]]

    def _residuals(self, texture: Texture, parameters: Array) -> Array:
        expected, third = self.covariance(texture, parameters), 0.0
        if self.triples.usable:
            offset, own = parameters[OFFSET], parameters.copy()
            own[[SHARE, OFFSET]] = 0
            among_three = (self.triples.covariance(expected) - offset) / (1 + offset)
            ratio = self._skew_ratio(texture, tuple(own)) / (
                math.sqrt(self.kept) * math.exp(parameters[SHARE])
            )
            third = ratio * among_three**2 * (1 + 3 * offset) + 6 * offset * among_three
        moment = np.r_[self._weights @ expected.ravel(), third]
        return np.asarray(
            np.r_[self._whitener @ (moment - self.seen), parameters[SHARE] / _SHARE_PRIOR]
        )

    def _skew_ratio(self, texture: Texture, parameters: tuple[float, ...]) -> float:
        """The third moment over the squared covariance, in which the points' errors cancel."""
        third, second = (
            float(part.mean()) for part in texture.skew(np.array(parameters), self.triples.lags_m)
        )
        faint = (1e-3 * float(texture.of_correlation(np.array(parameters), np.ones(())))) ** 2
        return (third + 3 * faint) / (second**2 + faint)

    def squares(self, kind: Kind) -> Squares:
        return Squares(functools.partial(self._residuals, kind.texture), *self.bounds(kind))

    def fitted(self, kind: Kind, start: Array | None = None) -> Minimum:
        found = self.squares(kind).minimum(self.start(kind) if start is None else start)
        if abs(found.at[TILT]) > math.pi / 4:  # the same ellipse, with its axes swapped
            turned = found.at.copy()
            turned[[0, 2, TILT]] = (
                *turned[[2, 0]],
                turned[TILT] - math.copysign(math.pi / 2, turned[TILT]),
            )
            return self.squares(kind).minimum(turned)
        return found

    def with_a_second_scale(self, kind: Kind, found: Minimum) -> float:
        """About how much the squares would fall if shorter or longer texture were added."""
        count, gains = len(self._weights), [0.0]
        residuals, slopes = found.residuals[:count], found.slopes[:count]
        for change, least in _SECOND_SCALES:
            other = found.at + change * (np.arange(8) < 3)
            added = (
                self._whitener[:count, :count]
                @ self._weights
                @ (self.covariance(kind.texture, other) - other[OFFSET]).ravel()
            )
            new = added - slopes @ np.linalg.solve(
                slopes.T @ slopes + 0.3 * np.eye(8), slopes.T @ added
            )
            amount = -float(residuals @ new) / float(new @ added + 1e-30)
            sizes = (
                self.covariance(kind.texture, at)[self.middle].mean() - at[OFFSET]
                for at in (other, found.at)
            )
            if amount * next(sizes) > least * next(sizes):
                gains.append(-amount * float(residuals @ new))
        return max(gains)

    def without_texture(self) -> float:
        """The squares that are left by water that has none, but perhaps a trend."""
        smooth = self.pilot.copy()
        smooth[STRENGTH] = -30
        free = np.arange(8) == OFFSET
        low, high = (np.where(free, bound, smooth) for bound in self.bounds(Kind(_PILOT)))
        return (
            Squares(functools.partial(self._residuals, _PILOT), low, high).minimum(smooth).squares
        )
