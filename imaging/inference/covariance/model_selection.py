"""Model selection for the method of moments, and intervals that allow for the models that lost."""

import math
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from scipy.special import chdtri

from imaging.backend.base import Array
from imaging.inference.covariance.forward_model import CandidateModel
from imaging.inference.covariance.model_averaging import (
    AveragingRule,
    ModelSet,
    TailAreaInterval,
    envelope,
    weights_of,
)
from imaging.inference.covariance.moments_objective import MomentsMinimum, MomentsObjective
from imaging.inference.covariance.sv_covariance import FIELDS, LENGTHS, STRENGTH, UNIT, SvCovariance

_NORMAL_95 = 1.96
_NEARLY_LINEAR = 0.3  # the half width of an interval of ln length
_FALSE_WARNINGS = 0.01
_HOPELESS = 40.0
# Allowances for the parameter that a field with no mean does without. The first is about twice the
# log of the ratio of its possible range to its usual error.
OCCAM = 7.0
_AKAIKE = 2.0
# The next four were set by hand while the intervals were calibrated on the runs of
# benchmarks/passes.py. The first three are chi-squares.
_TEXTURE_EVIDENCE = 18.0
_SECOND_SCALE_EVIDENCE = 10.0
AGAINST_THE_SMOOTHEST = 4.0  # any blur that is left out of the model makes a field look smoother
_RULE = AveragingRule(in_odds=0.7, in_rise=0.5, cutoff=0.95)  # as the errors are not Gaussian
# A prior, as the sea does not know the ship's heading: the usual ln of the length in y over that in
# x, and the most that a departure counts, as a chi-square. Both are judgements.
_USUAL_STRETCH = 0.5
_MOST_AGAINST_A_STRETCH = 9.0


def _fit_every_candidate(
    objective: MomentsObjective, models: Sequence[str]
) -> dict[CandidateModel, MomentsMinimum]:
    """A Gaussian field is tried without its mean too, unless it is hopeless with one."""
    found = dict[CandidateModel, MomentsMinimum]()
    for model, field in product(models, FIELDS):
        plain = CandidateModel(SvCovariance(model, field))
        centred = CandidateModel(plain.texture, centred=True)
        own = found[plain] = objective.fitted(plain)
        least = min(fit.deviance for fit in found.values())
        if field == "gaussian" and own.deviance < least + _HOPELESS:
            nearly_centred = own.parameters[STRENGTH] > -0.3
            found[centred] = objective.fitted(centred, own.parameters if nearly_centred else None)
            if found[centred].deviance < own.deviance - 0.1:
                found[plain] = objective.fitted(plain, found[centred].parameters)
    return found


def _smoothness_counted(candidate: CandidateModel, found: MomentsMinimum) -> float:
    return found.deviance + AGAINST_THE_SMOOTHEST * (candidate.texture.model == "gaussian")


def _against_its_stretch(found: MomentsMinimum) -> float:
    """A field can pass for another by a length in y that makes the slab hide enough texture."""
    if found.problem.low[1] == found.problem.high[1]:  # the plane has no such length
        return 0.0
    stretch = found.parameters[1] - found.parameters[0]
    error = found.wald_distance(-np.sign(stretch) * (UNIT[1] - UNIT[0]), 1)
    return min(float(stretch**2 / (_USUAL_STRETCH**2 + error**2)), _MOST_AGAINST_A_STRETCH)


class ModelSelection:
    """It holds every candidate's fit, the `chosen` one, and how far each is `behind` that."""

    def __init__(self, objective: MomentsObjective, models: Sequence[str], field: str | None):
        self.objective = objective
        self.found = _fit_every_candidate(objective, models)
        scores = {
            item: _smoothness_counted(item, fit) - OCCAM * item.centred + _against_its_stretch(fit)
            for item, fit in self.found.items()
        }
        allowed = [item for item in scores if field in (None, item.texture.field)]
        self.chosen = min(allowed, key=scores.__getitem__)
        self.best = best = self.found[self.chosen]
        determined = int((np.abs(best.point.jacobian[:-1]).max(axis=0) > 0.3).sum())
        self.degrees = max(best.point.values.size - 1 - determined, 1)
        self._inflation = (objective.student / _NORMAL_95) ** 2
        self.poor = best.deviance > chdtri(self.degrees, _FALSE_WARNINGS) * self._inflation
        # Where no model fits, the misfit itself is the best measure of the errors.
        self.scale = best.deviance / self.degrees if self.poor else 1.0
        self.behind = {
            item: (score - scores[self.chosen]) / self.scale for item, score in scores.items()
        }
        gain = objective.without_texture() - best.deviance
        self.textured = gain > _TEXTURE_EVIDENCE * self._inflation
        self._average(allowed)

    def _average(self, allowed: Sequence[CandidateModel]) -> None:
        # The intervals also hold what the data allow to one who favours the simplest field less.
        fair = {item: fit.deviance - _AKAIKE * item.centred for item, fit in self.found.items()}
        least = min(fair[item] for item in allowed)
        of_any = min(_smoothness_counted(item, fit) for item, fit in self.found.items())
        lead = min(self.found[item].deviance for item in allowed) - of_any
        self.other_field_ahead = lead / (max(of_any / self.degrees, 1) if self.poor else 1)
        # A field that was not named counts too: in the chosen model, and wherever it fits better.
        gaps = {
            item: max(min(self.behind[item], (fair[item] - least) / self.scale), 0)
            for item in fair
            if item in allowed
            or fair[item] < least
            or item.texture.model == self.chosen.texture.model
        }
        self.behind = {
            item: gap if item in allowed else math.inf for item, gap in self.behind.items()
        }
        self._models = ModelSet(gaps, self.objective.student, _RULE)
        self._rises = {item: self.scale * rise for item, rise in self._models.rises.items()}
        self._overruled = {item for item in gaps if fair[item] < fair[self.chosen]}
        self.plausible = sorted(self._rises, key=self.behind.__getitem__)
        self.values = {item: self.objective.unbiased(self.found[item]) for item in self.plausible}
        self._profiled = {item: [self.found[item].point] for item in self.plausible}

    def model_weights(self, models: Sequence[str]) -> dict[str, float]:
        odds = [(item.texture.model, math.exp(-gap / 2)) for item, gap in self.behind.items()]
        return weights_of({model: max(v for name, v in odds if name == model) for model in models})

    def field_weights(self) -> dict[str, float]:
        """Use the intervals' odds, as the lead that simplicity gives a contrast is no evidence."""
        best = dict[str, float]()
        odds = self._models.odds
        for item in sorted(odds, key=self.behind.__getitem__):
            if self.behind[item] < math.inf:
                best[item.texture.field] = max(best.get(item.texture.field, 0), odds[item])
        return weights_of(best)

    def centred_gaps(self, models: Sequence[str]) -> dict[str, float]:
        deviances = {}
        for model in models:
            texture = SvCovariance(model, "gaussian")
            with_mean = self.found[CandidateModel(texture)]  # it stands in for a hopeless one
            found = self.found.get(CandidateModel(texture, centred=True), with_mean)
            deviances[model] = found.deviance / self.scale
        return {model: value - min(deviances.values()) for model, value in deviances.items()}

    def two_scales(self) -> bool:
        """Say whether a model of two scales fits clearly better than any of one."""
        least = min(fit.deviance for fit in self.found.values())
        with_two = min(
            fit.deviance - self.objective.with_a_second_scale(item, fit)
            for item, fit in self.found.items()
            if fit.deviance < least + _HOPELESS
        )
        return least - with_two > _SECOND_SCALE_EVIDENCE * self._inflation

    def bounds(self, index: int) -> Array:
        """Give a parameter's model-averaged interval, which is infinite where it is unbounded."""
        reached = np.sqrt([self._models.rises[item] for item in self.plausible])
        below, above = (
            self._distances(index, sign) / reached * self.objective.student / _NORMAL_95
            for sign in (-1, 1)
        )
        interval = TailAreaInterval(
            np.array([self.values[item][index] for item in self.plausible]),
            below,
            above,
            np.array([self._models.odds[item] for item in self.plausible]),
            # A model that lost only to a name or to simplicity keeps the whole of its own interval.
            np.array([item in self._overruled for item in self.plausible]),
        )
        return interval.bounds_of_a_length(index) if index < LENGTHS.stop else interval.bounds()

    def _distances(self, index: int, sign: int) -> Array:
        """Say how far each model's parameter can go one way, within its rise in deviance."""
        farthest = -math.inf
        distances = []
        for item in self.plausible:
            found = self.found[item]
            rise = self._rises[item]
            centre = sign * found.parameters[index]
            step = found.wald_distance(sign * UNIT[index], rise)
            limit = sign * (found.problem.high if sign > 0 else found.problem.low)[index]
            if limit - centre - step < 1e-6 and (step < _NEARLY_LINEAR or not self.textured):
                step = math.inf
            elif step > _NEARLY_LINEAR and self.textured and farthest < centre + 2 * step:
                end = found.profile_limit(index, sign * min(step, 0.8), rise)
                step = sign * end.value - centre
                self._profiled[item] += end.inside
            farthest = max(farthest, centre + step)
            distances.append(step)
        return np.array(distances)

    def bounds_of(
        self, function: Callable[[CandidateModel, Array], float], among: Sequence[CandidateModel]
    ) -> Array:
        """Bound a logarithm that follows from the parameters.

        It takes the delta method's limits, and the values on the profiles that `bounds` followed.
        """
        values = []
        for item in among:
            found = self.found[item]
            rise = self._rises[item]
            centre = function(item, found.parameters)
            nudged = np.array([function(item, found.parameters - 1e-4 * unit) for unit in UNIT])
            gradient = (centre - nudged) / 1e-4
            values += [centre + s * found.wald_distance(s * gradient, rise) for s in (-1, 1)]
            values += [function(item, point.parameters) for point in self._profiled[item]]
        return envelope(values)
