"""Follow a drifting plume's centre from its detections."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.special import gammainc, gammaincinv

from imaging.backend.base import Array
from imaging.beamforming.linearity import require_linear
from imaging.blas import one_blas_thread
from imaging.errors import InputError, warn
from imaging.fans.reading import fans_of
from imaging.fans.windows import Bounds
from imaging.inference.detection.background import quantile
from imaging.inference.motion.clutter import clutter_among
from imaging.inference.motion.cox import Belief, CoxModel, log_likelihood_ratio
from imaging.inference.results import NOT_IN_JSON, UNKNOWN, Quantity, Result
from imaging.showing import Plotted
from imaging.text import counted

if TYPE_CHECKING:
    import xarray as xr

MOST_TIMES = 20_000
_ELLIPSE_95 = 5.991
_BELOW_STRONGEST_DB = 15.0
_ABOVE_NOISE = 20.0
_DYNAMICS = np.eye(4, k=2)  # the state is x, z and their velocities


@dataclass(frozen=True)
class Detections(Plotted):
    """Places and times at which single echoes were detected.

    Parameters
    ----------
    time_s : numpy.ndarray
        In seconds.
    x_m, z_m : numpy.ndarray
        To starboard and below the array, in metres.
    span_s : float, optional
        The time that was watched, in seconds.
    background_per_s : float, optional
        How many would come in a second with no plume.

    Examples
    --------
    >>> import numpy as np
    >>> import imaging
    >>> time_s, noise = np.arange(200) // 10, np.random.default_rng(1).normal(size=(2, 200))
    >>> found = imaging.inference.Detections(time_s, 2 * time_s + noise[0], 30 + noise[1])
    >>> round(imaging.track(found).velocity_x_m_s.value)
    2
    """

    time_s: Array
    x_m: Array
    z_m: Array
    span_s: float | None = None
    background_per_s: float | None = None


@dataclass(frozen=True)
class Fix(Result):
    """The centre at one time, with the semi-axes of its 95% ellipse and their turn toward +z."""

    time_s: float
    x_m: float
    z_m: float
    major_m: float
    minor_m: float
    angle_deg: float
    covariance_m2: Array


@dataclass(frozen=True)
class Presence(Result):
    """The rate seen against the background's; present if chance gives as many once in 1000."""

    present: bool
    log_likelihood_ratio: float
    p_value: float


@dataclass(frozen=True)
class BoundedView(Result):
    """The last centre by the linear estimate, which allows for detections lost outside the view."""

    x_m: float
    z_m: float
    share_in_view: float


@dataclass(frozen=True)
class Track(Result, Plotted):
    """Each fix uses the detections up to its own time; the velocities are the last one's."""

    velocity_x_m_s: Quantity
    velocity_z_m_s: Quantity
    detections_per_s: Quantity
    spread_m: tuple[float, float]
    wander_m_s1_5: float
    presence: Presence | None
    bounded_view: BoundedView | None
    fixes: tuple[Fix, ...]
    detections: Detections = field(metadata=NOT_IN_JSON, repr=False)
    stray_share: float = 0.0


def detect(
    dataset: "xr.Dataset", *, threshold_db: float | None = None, frequency_hz: float | None = None
) -> Detections:
    """Find the peaks of each ping that pass a threshold, and stand 13 dB above the noise.

    On a pass, x is to starboard of the first ping, across the heading that most pings have.

    Parameters
    ----------
    dataset : xarray.Dataset
        Pings from `simulate`, `import_recordings` or `open_store`.
    threshold_db : float, optional
        A target strength in dB re 1 m². By default it is 15 dB below the strongest echo of a
        typical ping.
    frequency_hz : float, optional
        Use the pings near this frequency, in hertz, if the sonar alternates between several.

    Returns
    -------
    Detections
        Their times in seconds, and their places in metres.

    Examples
    --------
    >>> import imaging
    >>> cloud = {"radius_m": 1e-3, "count": 20, "x_m": [0, 3], "z_m": [20, 23]}
    >>> scenario = {"pings": 12, "sonar": {"elements": 96, "range_m": [15, 28]}}
    >>> dataset = imaging.simulate(scenario | {"bubbles": [cloud | {"drift_m_s": [0.5, 0]}]})
    >>> round(float(imaging.inference.detect(dataset).z_m.mean())) in (21, 22)
    True
    """
    fans = fans_of(dataset, frequency_hz)
    require_linear(fans.response.beamformer, "tracks")
    volume_m3 = fans.sampled_volume_m3 * fans.usable
    navigation = fans.navigation
    own = np.searchsorted(navigation.numbers, fans.dataset["ping"].values[fans.pings])
    turn_rad = np.nan_to_num(navigation.heading_rad[own] - navigation.main_heading_rad)
    way_m = np.nan_to_num(navigation.place_m[own] - navigation.place_m[own[0]]) @ (1, 1j, 0)
    aside_m = np.nan_to_num((way_m * np.exp(1j * navigation.main_heading_rad)).real)
    noise_m2 = fans.noise_sv * volume_m3
    x_m, z_m = fans.places_m()
    if fans.response.noise_sv is None:  # then whatever fills most of a ring is taken for it
        noise_m2 = (
            np.nan_to_num(quantile(np.where(fans.usable, fans.mean_sv, np.nan), 0.5, 0)) * volume_m3
        )
    if threshold_db is not None and not -300 < threshold_db < 100:
        raise InputError(f"threshold_db: must lie between -300 and 100, not {threshold_db}.")

    def strength_m2(level_db: Array) -> Array:
        return np.asarray(np.nan_to_num(10 ** (level_db.astype(float) / 10)) * volume_m3)

    if threshold_db is None:
        strongest = np.median([strength_m2(level_db).max() for level_db in fans.levels_db()])
        threshold_db = 10 * math.log10(strongest + 1e-25) - _BELOW_STRONGEST_DB
    least_m2 = np.maximum(10 ** (threshold_db / 10), _ABOVE_NOISE * noise_m2)
    rows = []
    times_s = fans.times_s
    for time_s, turn, shift_m, level_db in zip(
        times_s, turn_rad, aside_m, fans.levels_db(), strict=True
    ):
        strength = strength_m2(level_db)
        peaks = (strength > least_m2) & (strength == maximum_filter(strength, 3))
        rows.append(
            np.array(
                [np.full(peaks.sum(), time_s), shift_m + x_m[peaks] * math.cos(turn), z_m[peaks]]
            )
        )
    span_s = float(np.ptp(times_s) * times_s.size / max(times_s.size - 1, 1))
    false = np.exp(-least_m2[noise_m2 > 0] / noise_m2[noise_m2 > 0]).sum() * times_s.size
    background = max(float(false), 0.01) / span_s if fans.response.noise_sv and span_s else None
    time_s, x, z = np.hstack(rows)
    return Detections(time_s, x, z, span_s, background)


def _spread(time_s: Array, places: Array) -> Array:
    """Within each moment if there are several detections; else from one to the next."""
    _, which, counts = np.unique(time_s, False, True, True)
    centres = np.column_stack([np.bincount(which, axis) for axis in places.T]) / counts[:, None]
    if (spare := len(places) - counts.size) >= len(places) / 3:
        deviation = places - centres[which]
        spread = deviation.T @ deviation / spare
    else:
        spread = np.cov(np.diff(places[np.argsort(time_s, kind="stable")], axis=0).T) / 2
    return np.asarray(spread + 1e-6 * np.eye(2))


def _fix(belief: Belief) -> Fix:
    covariance = belief.covariance[:2, :2]
    variances, axes = np.linalg.eigh(covariance)
    minor_m, major_m = np.sqrt(_ELLIPSE_95 * np.maximum(variances, 0)).tolist()
    angle_deg = (math.degrees(math.atan2(axes[1, 1], axes[0, 1])) + 90) % 180 - 90
    return Fix(belief.time, belief.mean[0], belief.mean[1], major_m, minor_m, angle_deg, covariance)


def _bounded_view(
    model: CoxModel, beliefs: list[Belief], time_s: Array, places: Array, view: Array
) -> BoundedView:
    """The prior is the early motion, carried on: the plume is taken to start well in view."""
    early = beliefs[max(1, len(beliefs) // 3)]
    span_s = beliefs[-1].time - early.time
    later = time_s > early.time
    rate = (time_s <= early.time).sum() / (
        early.time - beliefs[0].time + span_s / np.unique(time_s[later]).size
    )
    spread = _spread(time_s[~later], places[~later])
    model = replace(
        model,
        start=replace(early, covariance=2 * early.covariance),
        spread=spread,
        peak_rate=rate / (2 * math.pi * math.sqrt(np.linalg.det(spread))),
    )
    last = model.advance(model.start, beliefs[-1].time)
    reach_m = 3.5 * np.sqrt(np.diag(last.covariance[:2, :2] + spread))
    swept = np.array([early.mean[:2], last.mean[:2]])
    low = np.maximum(view[:, 0], swept.min(axis=0) - reach_m)
    high = np.maximum(np.minimum(view[:, 1], swept.max(axis=0) + reach_m), low + 1e-6)
    edges = np.linspace(early.time, last.time, 9), *np.linspace(low, high, 13).T
    steps = np.linspace(-1, 1, 21)
    targets = last.mean[:2] + reach_m * np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2)
    rates = np.maximum(model.windowed_rate(time_s[later], places[later], edges, targets)[0], 1e-300)
    in_view = ((targets >= view[:, 0]) & (targets <= view[:, 1])).all(axis=1)
    x_m, z_m = np.average(targets, axis=0, weights=rates).tolist()
    return BoundedView(x_m, z_m, float(rates[in_view].sum() / rates.sum()))


def _view(x_m: Sequence[float] | None, z_m: Sequence[float] | None) -> Array:
    everywhere: Bounds = (-math.inf, math.inf)
    view = np.array([everywhere if bounds is None else bounds for bounds in (x_m, z_m)], float)
    if not (view[:, 0] < view[:, 1]).all():
        raise InputError("The view is empty: it needs two bounds on each axis, low then high.")
    return view


@one_blas_thread
def track(
    source: "xr.Dataset | Detections",
    x_m: Sequence[float] | None = None,
    z_m: Sequence[float] | None = None,
    *,
    background_per_s: float | None = None,
    frequency_hz: float | None = None,
) -> Track:
    """Follow the centre of one drifting plume, among stray detections.

    Its velocity is steady, or wanders at random.

    Parameters
    ----------
    source : xarray.Dataset or Detections
        Pings, or what was detected in them.
    x_m, z_m : pair of float, optional
        Only this view counts, in metres. `bounded_view` then allows for its edges.
    background_per_s : float, optional
        The detections to expect in a second with no plume, for the test of presence.
    frequency_hz : float, optional
        Use the pings near this frequency, in hertz, if the sonar alternates between several.

    Returns
    -------
    Track
        The velocities in m/s with 95% intervals, and `fixes` of the centre with their 95% ellipses.

    Examples
    --------
    >>> import imaging
    >>> cloud = {"radius_m": 1e-3, "count": 20, "x_m": [0, 3], "z_m": [20, 23]}
    >>> scenario = {"pings": 12, "sonar": {"elements": 96, "range_m": [15, 28]}}
    >>> dataset = imaging.simulate(scenario | {"bubbles": [cloud | {"drift_m_s": [0.5, 0]}]})
    >>> round(imaging.track(dataset).velocity_x_m_s.value, 1)
    0.5
    """
    found = source if isinstance(source, Detections) else detect(source, frequency_hz=frequency_hz)
    view = _view(x_m, z_m)
    places = np.column_stack([found.x_m, found.z_m]).astype(float)
    if not np.isfinite([*places.ravel(), *found.time_s]).all():
        raise InputError("The detections' times and places must be finite.")
    kept = ((places >= view[:, 0]) & (places <= view[:, 1])).all(axis=1)
    time_s = np.asarray(found.time_s, float)[kept]
    places = places[kept]
    count = int(kept.sum())
    moments = np.unique(time_s)
    if moments.size > MOST_TIMES:
        raise InputError(
            f"The detections are at {moments.size:,} times; the limit is {MOST_TIMES:,}."
        )
    span_s = found.span_s or (
        np.ptp(moments) * moments.size / (moments.size - 1) if moments.size > 1 else 0
    )
    if not span_s:
        raise InputError("Tracking needs two or more pings, or detections at two or more times.")
    rates = (
        np.array([count, gammaincinv(max(count, 1e-9), 0.025), gammaincinv(count + 1, 0.975)])
        / span_s
    )
    presence = None
    background = found.background_per_s if background_per_s is None else background_per_s
    if background is not None:
        if not 0 < background < math.inf:
            raise InputError(f"background_per_s: must be positive, not {background}.")
        chance = float(gammainc(count, background * span_s)) if count else 1.0
        ratio = log_likelihood_ratio(count, span_s, max(rates[0], background), background)
        presence = Presence(chance < 1e-3, ratio, chance)
    used = Detections(time_s, places[:, 0], places[:, 1], span_s, background)
    if count < 5 or moments.size < 2:
        warn(
            f"With {counted(count, 'detection')} at {counted(moments.size, 'time')}, there are "
            "too few for a track."
        )
        return Track(
            UNKNOWN, UNKNOWN, Quantity(*rates.tolist()), (0, 0), 0, presence, None, (), used
        )

    spread = _spread(time_s, places)
    scale_m = float(np.ptp(places, axis=0).max()) + 1
    seen = places
    weights = np.ones(count)
    own = np.ones(count, bool)
    if mixture := clutter_among(time_s, places):
        seen, weights = mixture.stand_ins(places)
        spread = mixture.spread
        own = mixture.chance > 0.5
    vague = np.diag(np.repeat([30 * scale_m, 30 * scale_m / span_s], 2) ** 2)
    start = Belief(float(moments[0]), np.r_[places.mean(axis=0), 0, 0], vague)
    peak_rate = rates[0] / (2 * math.pi * math.sqrt(np.linalg.det(spread)))
    models = {
        float(wander): CoxModel(
            _DYNAMICS, wander * np.eye(4)[:, 2:], np.eye(2, 4), spread, peak_rate, start
        )
        for wander in np.r_[0, np.geomspace(0.03, 30, 7)] * scale_m / span_s**1.5
    }
    runs = {wander: list(model.filter(time_s, seen, weights)) for wander, model in models.items()}
    # A steady drift is kept unless wandering explains the detections clearly better.
    wander = max(runs, key=lambda size: runs[size][-1].log_likelihood + 2 * (size == 0))
    beliefs = runs[wander]
    last = runs[wander][-1]
    speeds = last.mean[2:, None] + np.outer(np.sqrt(np.diag(last.covariance)[2:]), [0, -1.96, 1.96])
    bounded = np.isfinite(view).any() and len(beliefs) >= 6
    sizes_m = np.sqrt(np.diag(spread))
    if (np.abs(last.mean[:2, None] - view) < 2 * sizes_m[:, None]).any():
        warn("The plume is near the edge of the view, which pulls the fixes inward.")
    size_x_m, size_z_m = sizes_m.tolist()
    return Track(
        Quantity(*speeds[0].tolist()),
        Quantity(*speeds[1].tolist()),
        Quantity(*rates.tolist()),
        (size_x_m, size_z_m),
        wander,
        presence,
        _bounded_view(models[0.0], runs[0.0], time_s[own], places[own], view) if bounded else None,
        tuple(map(_fix, beliefs)),
        used,
        1 - float(mixture.chance.mean()) if mixture else 0.0,
    )
