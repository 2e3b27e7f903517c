"""The debiased Whittle fit, for the paper's thin plane of a Gaussian field with no mean."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from imaging.backend.base import Array
from imaging.errors import InputError
from imaging.fans.description import Fans
from imaging.fans.windows import Window
from imaging.fields.covariance import SMOOTHNESS_RANGE
from imaging.inference.covariance import whittle_diagnostics as diagnostics
from imaging.inference.covariance.blocks import FixedSamples, cut_into_bands
from imaging.inference.covariance.data_window import finest_cell_m
from imaging.inference.covariance.lag_grid import CorrelationModel
from imaging.inference.covariance.model_averaging import (
    AveragingRule,
    ModelSet,
    envelope,
    weights_of,
)
from imaging.inference.covariance.optimiser import BoundedProblem, Minimum, Tolerances
from imaging.inference.covariance.plane_grid import PlaneGrid
from imaging.inference.covariance.psf_convolution import PsfConvolution
from imaging.inference.covariance.quantities import (
    ONLY_NOISE,
    blank_estimate,
    exponentiated,
    judged_length,
    nearest_to_level,
    tilt_of,
)
from imaging.inference.covariance.whittle import Periodograms, WhittlePoint, whittle_at
from imaging.inference.intervals import chi_square, explained_by, sandwich_error
from imaging.inference.results import Estimate

# The likelihood is nearly flat where a length is below the resolution, so these are tight.
_TOLERANCES = Tolerances(
    deviance=0.01,
    least_damping=0.05,
    steps=25,
    profile_deviance=0.01,
    profile_steps=25,
    profile_distance=0.06,
    profile_points=9,
)
_RULE = AveragingRule(in_odds=1.0, in_rise=1.0, cutoff=0.98)
_LEAST_REAL_SHARE = 0.8  # there the variance reads some 3% low, and at 0.6 some 8%
_TEXTURE_EVIDENCE = 16.0  # a chi-square that two idle parameters pass once in 3000
# The rest were set by hand, and no derivation is recorded; benchmarks/recovery.py measures the
# coverage that they give. First, the standard error of ln length beyond which intervals follow the
# profile. Speckle takes a looser one, to gain from the control variates.
_NEARLY_LINEAR = {"speckle": 0.18, "coherent": 0.05}
# What the convolution itself may be off by, however many pings there are.
_MODEL_ERROR = 0.005
_VARIANCE_MODEL_ERROR = {"speckle": 0.002, "coherent": 0.008}
_MOMENTS_SAY = 1 / 3  # the method of moments is the less precise, but other chances mislead it
_PARTS_FOR_CONTROLS = 60
_PROFILE_MARGIN = 1.35  # as the inflation is known only at the best fit
_MOST_LEVEL_ERROR = 0.4  # relative; beyond it, the window is taken for noise
_HOPELESS_STEP_DB = 6.0
# A fit is poor if its spectrum is off by so many standard errors and by such a share, or if ln of
# its scale is off by so much.
_POOR_ERRORS = 3.0
_POOR_SHARE = 0.05
_POOR_LOG_SCALE = 0.7


@dataclass(frozen=True)
class _Candidate:
    """This is one model's best fit. `centre` and `error` end with ln variance."""

    found: Minimum[WhittlePoint]
    centre: Array
    error: Array
    student: float
    inflation: Array
    """Each length's estimate varies so many times more than the likelihood itself believes."""
    sharp: bool
    """If standard errors do not describe the lengths, their profiles must."""
    surprise: float | None
    """This is the chi-square of the control variates, where there are any."""

    def gap_to(self, other: "_Candidate") -> float:
        """Give twice the log of the odds that the data give this model over the other."""
        expected, parts = self.found.point.lead_over(other.found.point)
        trust = min(1.0, 4 * expected / (float(sandwich_error(parts).error) ** 2 + 1e-300))
        gap = trust * (other.found.deviance - self.found.deviance)
        if self.surprise is None or other.surprise is None:
            return gap
        # A bright patch can sway the deviance, but not the controls. Halved, as the two overlap.
        return gap + (other.surprise - self.surprise) / 2


def _sv_per_variance(fans: Fans, range_m: Array) -> Array:
    """For a coherent image, this is per square metre of the convolved correlation."""
    instrument = fans.instrument
    if fans.medium.scattering == "coherent":
        thickness_m = range_m * math.radians(instrument.sonar.along_track_deg)
        return np.asarray(instrument.born_length_per_m3**2 / thickness_m)
    assert fans.medium.grain_sv_per_variance is not None
    return np.full(range_m.shape, fans.medium.grain_sv_per_variance)


class _WhittleFit:
    def __init__(self, fans: Fans, window: Window, tilt: bool) -> None:
        self.medium = fans.medium
        self.tilt = tilt
        self.coherent = fans.medium.scattering == "coherent"
        if self.coherent and fans.response.point_spread.real_share < _LEAST_REAL_SHARE:
            raise InputError(
                'The fit of the "coherent" model needs beams of one phase, and this array is too '
                'lopsided for that. Use a symmetric array, or scattering.model = "speckle".'
            )
        self.samples = samples = FixedSamples.of(fans, window)
        self.bands = cut_into_bands(samples, fans.medium.pings_independent)
        self.convolution = PsfConvolution(
            samples,
            self.bands,
            fans.response.point_spread,
            PlaneGrid.of(fans),
            coherent=self.coherent,
        )
        self.cell_m = np.array(finest_cell_m(fans, window))
        self.extent_m = np.array(
            [np.ptp(p[window.beams, window.samples][window.inside]) for p in fans.places_m()]
        )
        self.sv_per_variance = np.broadcast_to(
            _sv_per_variance(fans, samples.range_m), samples.inside.shape
        )
        self.spectra = Periodograms(samples, self.bands, self.sv_per_variance)

    def pattern(self, point: WhittlePoint) -> Array:
        """Give the mean sv for a variance of 1."""
        centres_m = [band.range_m for band in self.bands]
        gains = np.log([gain[:, 0] for gain in point.gain]).T
        along = [np.interp(self.samples.range_m, centres_m, beam) for beam in gains]
        return np.asarray(self.sv_per_variance * np.exp(along))

    def log_variance(self, point: WhittlePoint) -> float:
        return math.log(self.samples.level(self.pattern(point)))

    def problem(self, name: str, start: Array) -> tuple[BoundedProblem[WhittlePoint], Array]:
        """Give a model's problem, and its own parameters for ln lx, ln lz, tilt and ln scale."""
        shortest = math.log(self.convolution.step_m / 2)
        longest = math.log(2 * self.extent_m.max())
        rows: list[tuple[float, ...]] = [(shortest, longest, start[axis]) for axis in (0, 1)]
        rows += [(-math.pi / 2, math.pi / 2, start[2])] * self.tilt
        rows += [(*np.log(SMOOTHNESS_RANGE), 0.0)] * (name == "matern")
        low, high, parameters = np.array([*rows, (-4, 6, start[-1])]).T
        terms = self.spectra, self.convolution, CorrelationModel(name, self.tilt)
        problem = BoundedProblem(lambda at, _: whittle_at(*terms, at), low, high, _TOLERANCES)
        return problem, parameters

    def best(self, name: str, start: Array) -> Minimum[WhittlePoint]:
        problem, parameters = self.problem(name, start)
        found = problem.minimise(parameters)
        if self.tilt and (turned := nearest_to_level(found.parameters, 1, 2)) is not None:
            return Minimum(problem, problem.at(turned))
        return found

    def starting_point(self, name: str) -> Array:
        """Make a first fit, which also settles how a coherent image's mean varies."""
        least_m = 2 * self.convolution.step_m
        sizes_m = [np.full(2, least_m), *(self.cell_m * (k, 2 * k) for k in (0.5, 1.5, 4))]
        tilts = (-0.5, -0.2, 0, 0.2, 0.5) if self.tilt else (0,)

        def deviance(start: Array) -> float:
            problem, parameters = self.problem(name, start)
            return problem.at(parameters).deviance

        starts = [np.r_[np.log(np.maximum(size, least_m)), t, 0] for size in sizes_m for t in tilts]
        point = self.best(name, min(starts, key=deviance)).point
        if self.coherent:
            self.spectra = Periodograms(self.samples, self.bands, self.pattern(point))
        start = np.array(point.parameters[[0, 1, 2, -1]])
        # Below the lags' step the likelihood is flat, and a later search could not leave.
        start[:2] = np.maximum(start[:2], math.log(least_m))
        return start

    def candidate(self, name: str, start: Array) -> _Candidate:
        found = self.best(name, start)
        point = found.point
        independent = self.medium.pings_independent
        counts = [self.samples.inside[:, band.samples].sum(axis=1) for band in self.bands]
        gain = np.vstack(point.gain)
        gradient = np.average(gain[:, 1:] / gain[:, :1], axis=0, weights=np.hstack(counts))
        of_variance = self.spectra.level_errors - point.errors[..., :-1] @ gradient
        errors = np.dstack([point.errors, of_variance])
        centre = np.r_[point.parameters, self.log_variance(point)]
        spread = sandwich_error(errors, pings_independent=independent)
        # Each frequency is there twice.
        believed = 2 * np.diag(np.linalg.inv(point.information))[:2]
        inflation = np.maximum(spread.error[:2] ** 2 / believed, 1)
        sharp = bool(spread.error[:2].max() < _NEARLY_LINEAR[self.medium.scattering])
        surprise = None
        enough_parts = errors[..., 0].size >= _PARTS_FOR_CONTROLS
        if sharp and independent and enough_parts and not self.coherent:
            # A few bright patches cause most of the error, and leave marks that the model does
            # not have. Taking out what those marks predict nearly halves the error.
            lag_step = max(1, round(math.exp(centre[1]) / 5 / self.samples.range_step_m))
            controls = point.controls(lag_step)
            explained = explained_by(controls, errors)
            surprise = chi_square(controls)
            shift = explained.sum(axis=(0, 1))
            if (np.abs(shift[:2]) < 4 * spread.error[:2]).all():  # or else the model is wrong
                centre = centre - shift
                spread = sandwich_error(errors - explained)
        error = np.hypot(spread.error, _MODEL_ERROR)
        error[-1] = np.hypot(spread.error[-1], _VARIANCE_MODEL_ERROR[self.medium.scattering])
        return _Candidate(found, centre, error, spread.student, inflation, sharp, surprise)

    def interval(self, candidate: _Candidate, multiple: float) -> Array:
        """Give `[low and high, quantity]` for so many standard errors. They may be infinite."""
        half = multiple * candidate.error
        bounds = candidate.centre + np.outer([-1, 1], half)
        if candidate.sharp:
            return np.asarray(bounds)
        log_variance = candidate.centre[-1]
        variances = [log_variance]
        for axis in (0, 1):
            rise = _PROFILE_MARGIN * multiple**2 * candidate.inflation[axis]
            for side, sign in enumerate((-1, 1)):
                step = sign * min(half[axis], 1.0)
                end = candidate.found.profile_limit(axis, step, rise)
                bounds[side, axis] = end.value
                if self.coherent and math.isfinite(end.value):
                    variances.append(self.log_variance(end.last))
                elif sign < 0:  # ever shorter lengths need ever more variance for the same image
                    variances.append(math.inf)
        if self.coherent:  # the variance then follows the lengths along the profile
            own = multiple * sandwich_error(self.spectra.level_errors).error
            followed = envelope(variances) - log_variance
            bounds[:, -1] = log_variance + np.hypot(followed, own) * (-1, 1)
        return np.asarray(bounds)

    def warnings(self, point: WhittlePoint) -> Iterator[str]:
        spectra = Periodograms(self.samples, self.bands, self.pattern(point))
        if step_db := diagnostics.level_step_db(spectra):
            yield (
                f"The window seems to straddle two regions: its level changes by {step_db:.1f} dB "
                "from one part to another. Narrow it."
            )
        elif diagnostics.texture_differs(point):
            yield (
                "The window seems to straddle two regions: its texture changes with range. "
                "Narrow it."
            )
        errors, share = diagnostics.misfit(point)
        stray_level = abs(point.log_scale) > _POOR_LOG_SCALE
        if (errors > _POOR_ERRORS and share > _POOR_SHARE) or stray_level:
            yield (
                "No covariance model fits this window, so the intervals may not hold. It may have "
                "separate echoes, a tilt (try --tilt), or structure at several scales."
            )


def _has_texture(best: _Candidate) -> bool:
    """Say whether the image differs clearly from that of water with no correlation at all."""
    found = best.found
    white = found.problem.holding(slice(2), found.problem.low[:2]).minimise(found.parameters)
    return bool(white.deviance - found.deviance > _TEXTURE_EVIDENCE * best.inflation.mean())


def whittle_fit(
    fans: Fans,
    window: Window,
    models: Sequence[str],
    tilt: bool,
    moments_gaps: Mapping[str, float] | None = None,
) -> Estimate:
    """`moments_gaps` are how far each model is behind by the method of moments."""
    fit = _WhittleFit(fans, window, tilt)
    blank = blank_estimate(window, fit.spectra.pings)
    level_error = sandwich_error(fit.spectra.level_errors).error
    if level_error > _MOST_LEVEL_ERROR and fit.samples.noise.any():
        return replace(blank, warnings=(ONLY_NOISE,))
    start = fit.starting_point(models[0])
    if diagnostics.level_step_db(fit.spectra) > _HOPELESS_STEP_DB:
        models = models[:1]  # a choice between them would mean nothing
    candidates = {name: fit.candidate(name, start) for name in models}
    likeliest = min(candidates.values(), key=lambda candidate: candidate.found.deviance)
    gaps = {name: likeliest.gap_to(other) for name, other in candidates.items()}
    if moments_gaps:
        gaps = {name: gap + _MOMENTS_SAY * (moments_gaps[name] - gap) for name, gap in gaps.items()}
    chosen = min(gaps, key=gaps.__getitem__)
    best = candidates[chosen]
    point = best.found.point
    average = ModelSet({n: gap - gaps[chosen] for n, gap in gaps.items()}, best.student, _RULE)
    bounds = envelope(
        limits
        for name, rise in average.rises.items()
        for limits in fit.interval(candidates[name], math.sqrt(rise))
    ).T
    textured = _has_texture(best)
    length_x_m, length_z_m = (
        judged_length(best.centre[i], bounds[i], textured, fit.extent_m[i], fit.cell_m[i])
        for i in (0, 1)
    )
    return replace(
        blank,
        covariance=chosen,
        field="gaussian",
        variance=exponentiated(best.centre[-1], bounds[-1]),
        length_x_m=length_x_m,
        length_z_m=length_z_m,
        tilt_deg=tilt_of(best.centre[2], bounds[2]) if tilt else None,
        smoothness=exponentiated(best.centre[-3], bounds[-3]) if chosen == "matern" else None,
        model_weights=weights_of(average.odds),
        misfit=diagnostics.misfit(point)[0],
        warnings=tuple(fit.warnings(point)),
        curves=diagnostics.image_curves(point),
    )
