"""How much there is in all, from survey lines (Aksland 2011)."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from imaging.backend.base import Array
from imaging.beamforming.linearity import require_linear
from imaging.errors import InputError, warn
from imaging.fans.reading import fans_of
from imaging.inference.abundance.totals import count_of, summed_strata
from imaging.inference.results import NOT_IN_JSON, Quantity, Result
from imaging.showing import Plotted

if TYPE_CHECKING:
    import xarray as xr

MOST_STRATA = 10_000
_SKEW, _FEWEST_LINES = 8.0, 3.0  # chosen on real profiles of fish, and on log-normal ones
_LEAST_LINE_DENSITY = 0.5  # it vanishes at the pilot lines, where noise would be blown up


@dataclass(frozen=True)
class Lines(Plotted):
    """Parallel survey lines, in Aksland's design.

    Parameters
    ----------
    position_m : numpy.ndarray
        Each line's place across the survey, in metres.
    value : numpy.ndarray
        What was measured along it, in any unit.
    is_pilot : numpy.ndarray of bool
        Whether it is a fixed line. Two random ones lie between each pair of those.
    rows : sequence of int, optional
        Their numbers in messages. By default they count from 1.

    Examples
    --------
    >>> import numpy as np
    >>> import imaging
    >>> places_m, pilot = np.array([0, 30, 80, 100]), np.array([True, False, False, True])
    >>> lines = imaging.inference.Lines(places_m, np.ones(4), pilot)
    >>> imaging.survey_total(lines).total.value
    100.0
    """

    position_m: Array
    value: Array
    is_pilot: Array
    rows: Sequence[int] | None = None


@dataclass(frozen=True)
class LineTotal(Result, Plotted):
    """`total` is unbiased under the design; the paper's own estimate and variances stand beside.

    `count` is the total over the echo value constant, where that was given.
    """

    method: str
    total: Quantity
    count: Quantity | None
    paper_total: float
    paper_variance_eq13: float
    paper_variance_eq14: float
    unbiased_variance: float
    strata: int
    lines: Lines = field(metadata=NOT_IN_JSON, repr=False)
    warnings: tuple[str, ...] = ()


def plan_survey(pilots_m: ArrayLike, *, seed: int | None = None) -> Lines:
    """Draw two random lines between each pair of pilot lines.

    Parameters
    ----------
    pilots_m : array_like
        The pilot lines' places, in metres.
    seed : int, optional
        By default the lines are fresh each time.

    Returns
    -------
    Lines
        Their values are NaN until they are measured.

    Examples
    --------
    >>> import imaging
    >>> imaging.plan_survey([0, 500, 1000], seed=1).position_m.size
    7
    """
    pilots = np.sort(np.asarray(pilots_m, float).ravel())
    if not (
        2 <= pilots.size <= MOST_STRATA + 1 and np.isfinite(pilots).all() and np.diff(pilots).all()
    ):
        raise InputError(
            f"The pilot lines need 2 to {MOST_STRATA + 1:,} different, finite positions."
        )
    if seed is not None and seed < 0:
        raise InputError(f"seed: must be zero or more, not {seed}.")
    gaps = np.random.default_rng(seed).dirichlet((2, 2, 2), pilots.size - 1)
    shares = np.cumsum(gaps, axis=1) - gaps
    position_m = np.r_[(pilots[:-1, None] + np.diff(pilots)[:, None] * shares).ravel(), pilots[-1]]
    return Lines(position_m, np.full(position_m.size, np.nan), np.arange(position_m.size) % 3 == 0)


def _ordered(lines: Lines) -> tuple[Array, Array]:
    position_m, value = (np.asarray(values, float) for values in (lines.position_m, lines.value))
    order = np.argsort(position_m, kind="stable")
    rows = np.asarray(range(1, order.size + 1) if lines.rows is None else lines.rows)[order]
    position_m = position_m[order]
    value = value[order]
    pilots = np.flatnonzero(np.asarray(lines.is_pilot)[order])
    if (missing := np.flatnonzero(~np.isfinite(position_m + value))).size:
        raise InputError(f"row {rows[missing[0]]}: its position or value is missing.")
    if (twice := np.flatnonzero(np.diff(position_m) == 0)).size:
        earlier, later = rows[twice[0] : twice[0] + 2]
        place = position_m[twice[0]]
        raise InputError(f"row {later}: repeats the position {place:g} m of row {earlier}.")
    if pilots.size < 2:
        raise InputError("The survey needs at least two pilot lines.")
    if pilots[0] > 0 or pilots[-1] < order.size - 1:
        raise InputError(
            f"row {rows[0 if pilots[0] else -1]}: lies outside the outermost pilot lines."
        )
    if (odd := np.flatnonzero(np.diff(pilots) != 3)).size:
        first, last = pilots[odd[0] : odd[0] + 2]
        raise InputError(
            f"row {rows[first]}: the stratum from here ({position_m[first]:g} m) to row "
            f"{rows[last]} needs two random lines, and has {last - first - 1}."
        )
    corners = pilots[:-1, None] + np.arange(4)
    return position_m[corners], value[corners]


def _trapezoid(u: Array, v: Array, y0: Array, yu: Array, yv: Array, y1: Array) -> Array:
    return np.asarray((u * y0 + (1 - v) * y1 + v * yu + (1 - u) * yv) / 2)


@functools.cache
def _design_nodes() -> tuple[Array, Array, Array]:
    """Places of the two random lines, and the chance of each pair up to a factor."""
    nodes, weights = np.polynomial.legendre.leggauss(48)
    v, ratio = np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2)
    u = v * ratio
    return u, v, np.outer(weights, weights) * u * (v - u) * (1 - v) * v


def _variance_13(knots: Array, values: Array) -> float:
    """The trapezoid's variance under the design, were the truth the line through its points."""
    u, v, chance = _design_nodes()
    totals = _trapezoid(
        u, v, values[0], np.interp(u, knots, values), np.interp(v, knots, values), values[3]
    )
    return float(np.average((totals - np.average(totals, weights=chance)) ** 2, weights=chance))


def _allowing_for_patches(
    total: Quantity, trapezoid: float, error: float, values: Array
) -> tuple[Quantity, tuple[str, ...]]:
    """Lines that miss a patch give a low total and a small error too, so the upper side grows.

    Where a few lines hold nearly all that was seen, they say nothing of how large a patch can be.
    """
    value = max(total.value or 0, 0.0)
    high = total.high or 0
    centre = max(value, trapezoid)
    share = min(error / centre, 1) if centre else 1
    high = (
        value
        + (centre - value) * min(4 * share, 1)
        + (high - (total.value or 0)) * (1 + _SKEW * share)
    )
    above = values - np.median(values) * (values.min() > 0 and values.max() > 5 * np.median(values))
    above = np.maximum(above, 0) / (above.max() or 1)
    lines = above.sum() ** 2 / np.square(above).sum() if above.any() else 0
    if lines < min(_FEWEST_LINES, 0.3 * values.size) and (share > 0.1 or not centre):
        text = (
            "A few lines hold nearly all that was seen, so the patches are narrower than the lines "
            "are apart. The lines cannot support an upper bound; run more of them."
        )
        return Quantity(value, total.low, None, False), (text,)
    return Quantity(value, total.low, high), ()


def survey_total(lines: Lines, *, echo_value_constant: float | None = None) -> LineTotal:
    """Integrate the lines' values over their position.

    Parameters
    ----------
    lines : Lines
        A plan with its values filled in.
    echo_value_constant : float, optional
        What one scatterer adds to the total. It turns the total into a count.

    Returns
    -------
    LineTotal
        Its `total` is in the values' unit times metres, with a 95% interval. That has no upper
        bound where the lines cannot support one.

    Examples
    --------
    >>> import dataclasses
    >>> import imaging
    >>> plan = imaging.plan_survey([0, 500, 1000], seed=1)
    >>> lines = dataclasses.replace(plan, value=2 + 0 * plan.position_m)
    >>> imaging.survey_total(lines).total.value
    2000.0
    """
    position_m, value = _ordered(lines)
    width_m = position_m[:, 3] - position_m[:, 0]
    knots = (position_m - position_m[:, :1]) / width_m[:, None]
    _, u, v, _ = knots.T
    y0, yu, yv, y1 = value.T
    pu, pv = (20 * x * (1 - x) * (x**2 + (1 - x) ** 2) for x in (u, v))
    a, b = (
        (y - y0 - (y1 - y0) * x) / np.maximum(p, _LEAST_LINE_DENSITY)
        for x, y, p in ((u, yu, pu), (v, yv, pv))
    )
    variances = (width_m * (a - b)) ** 2 / 2
    trapezoid = float(width_m @ _trapezoid(u, v, y0, yu, yv, y1))
    total = summed_strata(float(width_m @ ((y0 + y1) / 2 + a + b)), variances, 1.0, value)
    texts = tuple[str, ...]()
    if value.min() >= 0:
        each = np.r_[value[:, :3].ravel(), y1[-1]]
        total, texts = _allowing_for_patches(total, trapezoid, math.sqrt(variances.sum()), each)
    for text in texts:
        warn(text)
    eq14 = (y0**2 + y1**2 - y0 * y1) / 126
    eq14 += (y0 * (u - 1 / 3) + y1 * (2 / 3 - v)) * (v * yu + (1 - u) * yv) / 2
    return LineTotal(
        "pilot and random lines (Aksland)",
        total,
        count_of(total, echo_value_constant),
        trapezoid,
        float(width_m**2 @ [*map(_variance_13, knots, value)]),
        float(width_m**2 @ eq14),
        float(width_m**2 @ ((pu * pv / (120 * u * (v - u) * (1 - v)) - 1) * (a - b) ** 2)),
        width_m.size,
        lines,
        texts,
    )


def echo_abundance(
    dataset: "xr.Dataset",
    x_m: Sequence[float] | None = None,
    z_m: Sequence[float] | None = None,
    *,
    frequency_hz: float | None = None,
) -> float:
    """Integrate Sv, less the noise, over the fan's plane: the value of one survey line.

    Its integral along the track is the sum of all cross-sections. So the echo value constant that
    turns it into a count is the mean cross-section, `10 ** (TS / 10)` m².

    Parameters
    ----------
    dataset : xarray.Dataset
        Pings from `simulate`, `import_recordings` or `open_store`.
    x_m, z_m : pair of float, optional
        The window: its bounds to starboard and below the array, in metres.
    frequency_hz : float, optional
        Use the pings near this frequency, in hertz, if the sonar alternates between several.

    Returns
    -------
    float
        Square metres for each metre of track.

    Examples
    --------
    >>> import imaging
    >>> cloud = {"radius_m": 5e-4, "density_per_m3": 20, "x_m": [-8, 8], "z_m": [15, 25]}
    >>> scenario = {"pings": 4, "sonar": {"elements": 64, "range_m": [12, 28]}, "bubbles": [cloud]}
    >>> value = imaging.inference.echo_abundance(imaging.simulate(scenario))
    >>> round(value / 10 ** (-67.5 / 10), -3)  # bubbles in a metre of track
    3000.0
    """
    fans = fans_of(dataset, frequency_hz)
    require_linear(fans.response.beamformer, "amounts")
    inside = fans.mask_of(fans.window(x_m, z_m))
    return float(((fans.mean_sv - fans.noise_sv) * fans.sample_area_m2)[inside].sum())
