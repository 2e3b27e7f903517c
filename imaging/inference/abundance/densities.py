"""How many droplets or bubbles there are in a cubic metre: three ways, and the one that suits."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from imaging.backend.base import Array
from imaging.beamforming.beamformer import SILENCE_DB
from imaging.beamforming.linearity import require_linear
from imaging.errors import InputError, warn
from imaging.fans.boxes import inner_box
from imaging.fans.checks import clipping_warnings
from imaging.fans.description import Fans
from imaging.fans.reading import fans_of
from imaging.fans.windows import Window
from imaging.inference import reverberation
from imaging.inference.abundance.envelopes import EnvelopeModel
from imaging.inference.detection.segmentation import segment_fans
from imaging.inference.intervals import StandardError, sandwich_error
from imaging.inference.results import NOT_IN_JSON, UNKNOWN, Quantity, Result
from imaging.showing import Plotted
from imaging.text import counted

if TYPE_CHECKING:
    import xarray as xr

_MOST_FOR_COUNTING, _MOST_FOR_LIKELIHOOD = 0.2, 2.0  # scatterers in the sampled volume
_MOST_NOISE = 0.05  # of one echo's power, for echoes to be told apart
_GROUPS = 12
_MOST_VALUES = 2**23
_MOST_TABLE_LIKELIHOOD = 20_000
_EMPTY_DB = -200.0


@dataclass(frozen=True)
class Density(Result, Plotted):
    """`density_per_m3` is that of the recommended `method`; `methods` holds all that apply."""

    density_per_m3: Quantity
    method: str
    methods: Mapping[str, Quantity]
    per_resolution_cell: float | None
    samples: int
    warnings: tuple[str, ...] = ()
    echo_db: Array = field(default_factory=lambda: np.zeros(0), metadata=NOT_IN_JSON, repr=False)
    """Some samples' levels, relative to one scatterer's."""


def _around(value: float, spread: StandardError, least_high: float = 0.0) -> Quantity:
    """Counts are skewed, so the interval is symmetric in the square root."""
    half = spread.student * float(spread.error)
    if value <= half / 2:
        return Quantity(max(value, 0.0), 0.0, max(value + 2 * half, least_high), False)
    root = math.sqrt(value)
    step = half / (2 * math.sqrt(value))
    return Quantity(value, (root - step) ** 2, (root + step) ** 2)


def _recommend(
    methods: dict[str, Quantity],
    volume_m3: float | None,
    noise: float,
    samples: int,
    echo_db: Array,
    texts: tuple[str, ...],
) -> Density:
    cell = None if volume_m3 is None else (methods["integration"].value or 0) * volume_m3
    method = "integration"
    if cell is not None and noise < _MOST_NOISE and cell < _MOST_FOR_LIKELIHOOD:
        method = "counting" if cell < _MOST_FOR_COUNTING else "likelihood"
    method = method if methods[method].resolved else "integration"
    chosen = methods[method]
    whole = methods["integration"]
    if (chosen.low or 0) > 1.1 * (whole.high or 0) or 1.1 * (chosen.high or 0) < (whole.low or 0):
        texts += (
            f"{method.title()} and integration disagree. Check the target strength and its spread, "
            "and whether other things scatter in the window.",
        )
    for text in texts:
        warn(text)
    return Density(chosen, method, methods, cell, samples, texts, echo_db)


def _cross_section_m2(ts_db: float) -> float:
    if not -200 <= ts_db <= 50:
        raise InputError(f"ts_db: must lie between -200 and 50, not {ts_db}.")
    return math.pow(10, ts_db / 10)


def _background_sv(level_db: float | None) -> float:
    if level_db is not None and not -300 <= level_db <= 50:
        raise InputError(f"background_sv_db: must lie between -300 and 50, not {level_db}.")
    return 0.0 if level_db is None else math.pow(10, level_db / 10)


def _default_window(fans: Fans) -> Window:
    box = inner_box(fans, segment_fans(fans).labels == 1)
    return fans.window(*(box or (None, None)))


class _Cloud:
    """The window's samples, as powers in units of one scatterer's."""

    def __init__(
        self, fans: Fans, window: Window, cross_section_m2: float, background: float
    ) -> None:
        box = window.beams, window.samples
        inside = window.inside
        every = math.ceil(fans.pings.size * inside.sum() / _MOST_VALUES)
        level_db = np.array([sv[inside] for sv in fans.levels_db(*box)][::every], float)
        self.valid = np.isfinite(level_db)
        self.volume_m3 = fans.sampled_volume_m3[box][inside]
        per_sv = self.volume_m3 / cross_section_m2
        self.power = np.where(level_db > SILENCE_DB, 10 ** (level_db / 10), 0) * per_sv
        self.noise = (fans.noise_sv[box][inside] + background) * per_sv
        self.independent = fans.medium.pings_independent
        # Parts are stretches of range, whose samples share hardly any scatterers.
        ranges = np.nonzero(inside)[1]
        self._part = np.eye(8)[ranges * 8 // (ranges.max() + 1)]
        self._part = self._part[:, self._part.any(axis=0)]
        rank = np.argsort(np.argsort(self.volume_m3, kind="stable"))
        self.group = rank * min(_GROUPS, rank.size) // rank.size

    def spread(self, errors: Array) -> StandardError:
        return sandwich_error(
            (errors * self.valid) @ self._part, pings_independent=self.independent
        )

    def integrated(self, searched_m3: float) -> Quantity:
        excess = (self.power - self.noise) * self.valid
        volume_m3 = self.volume_m3 * self.valid
        value = float(excess.sum() / volume_m3.sum())
        spread = self.spread((excess - value * volume_m3) / volume_m3.sum())
        return _around(value, spread, 3 / searched_m3)

    def fitted(self, fans: Fans, edges: Array, ts_sd_db: float, guess: float) -> Quantity:
        """The most likely density, given how many samples fall between the edges."""
        from scipy.optimize import minimize_scalar

        model = EnvelopeModel(fans.response, edges, ts_sd_db, thin=fans.medium.thin)
        sizes = np.bincount(self.group)
        volume_m3, noise = (
            np.bincount(self.group, v) / sizes for v in (self.volume_m3, self.noise)
        )
        kind = self.group * (edges.size + 1) + np.searchsorted(edges**2, self.power)
        counts = np.bincount(kind[self.valid], minlength=sizes.size * (edges.size + 1))

        def log_shares(log_density: float) -> Array:
            return np.asarray(
                np.log(model.shares(math.exp(log_density) * volume_m3, noise)).ravel()
            )

        span = math.log(guess) - 4, math.log(guess) + 4
        best = minimize_scalar(lambda at: -counts @ log_shares(at), bounds=span, method="bounded").x
        lower, middle, upper = (log_shares(best + nudge) for nudge in (-0.01, 0, 0.01))
        slope = (upper - lower) / 0.02
        information = np.repeat(counts.reshape(sizes.size, -1).sum(1), edges.size + 1) @ (
            np.exp(middle) * slope**2
        )
        if information < 2 or min(best - span[0], span[1] - best) < 0.05:
            return UNKNOWN
        return _around(math.exp(best), self.spread(math.exp(best) * slope[kind] / information))


def density(
    dataset: "xr.Dataset",
    x_m: Sequence[float] | None = None,
    z_m: Sequence[float] | None = None,
    *,
    ts_db: float,
    ts_sd_db: float = 0.0,
    background_sv_db: float | None = None,
    frequency_hz: float | None = None,
) -> Density:
    """Count the droplets or bubbles in a cubic metre.

    Parameters
    ----------
    dataset : xarray.Dataset
        Pings from `simulate`, `import_recordings` or `open_store`.
    x_m, z_m : pair of float, optional
        The window, in metres; by default well inside the largest patch.
    ts_db : float
        The target strength of the scatterers' mean cross-section, in dB re 1 m².
    ts_sd_db : float
        The standard deviation of their target strengths, in dB.
    background_sv_db : float, optional
        The Sv of whatever else scatters there, and of any noise that is not known, in dB re 1/m.
    frequency_hz : float, optional
        Use the pings near this frequency, in hertz, if the sonar alternates between several.

    Returns
    -------
    Density
        `density_per_m3` by the `method` that suits the density, and all three `methods`, with 95%
        intervals.

    Examples
    --------
    >>> import imaging
    >>> cloud = {"radius_m": 5e-4, "density_per_m3": 20, "x_m": [-8, 8], "z_m": [15, 25]}
    >>> scenario = {"pings": 4, "sonar": {"elements": 64, "range_m": [12, 28]}, "bubbles": [cloud]}
    >>> found = imaging.density(imaging.simulate(scenario), (-6, 6), (16, 24), ts_db=-67.5)
    >>> round(found.density_per_m3.value, -1)
    20.0
    """
    if not 0 <= ts_sd_db <= 10:
        raise InputError(f"ts_sd_db: must lie between 0 and 10, not {ts_sd_db}.")
    cross_section_m2 = _cross_section_m2(ts_db)
    fans = fans_of(dataset, frequency_hz)
    require_linear(fans.response.beamformer, "density")
    window = _default_window(fans) if x_m is None and z_m is None else fans.window(x_m, z_m)
    cloud = _Cloud(fans, window, cross_section_m2, _background_sv(background_sv_db))
    if cloud.valid.sum() < 50 or window.inside.shape[1] < 8:
        raise InputError(f"The window ({window}) is too small: it needs 8 ranges and 50 samples.")
    thickness_m = fans.range_m * math.radians(fans.instrument.sonar.along_track_deg)
    slab_m3 = (fans.sample_area_m2 * thickness_m)[window.beams, window.samples][window.inside].sum()
    methods = {"integration": cloud.integrated(len(cloud.power) * slab_m3)}
    methods |= {"counting": UNKNOWN, "likelihood": UNKNOWN}
    if guess := methods["integration"].value:
        noise = float(cloud.noise.mean())
        typical = math.sqrt(cloud.power[cloud.valid].mean())
        threshold = max(0.3, 2.5 * math.sqrt(noise))
        edges = np.geomspace(max(0.08, 0.3 * typical), max(0.8, 2 * typical), 8)
        methods["counting"] = cloud.fitted(fans, np.array([threshold]), ts_sd_db, guess)
        methods["likelihood"] = cloud.fitted(fans, edges, ts_sd_db, guess)
    texts = clipping_warnings(fans, fans.mask_of(window))
    if not fans.response.calibrated:
        texts += ("The recording is uncalibrated, so the density is only relative.",)
    some = cloud.power[cloud.valid][:: math.ceil(cloud.valid.sum() / 1e5)]
    volume_m3 = float(cloud.volume_m3.mean())
    noise = float(cloud.noise.mean())
    return _recommend(
        methods, volume_m3, noise, int(cloud.valid.sum()), 10 * np.log10(some + 1e-12), texts
    )


def density_from_samples(
    sv_db: ArrayLike,
    *,
    ts_db: float,
    volume_m3: float | None = None,
    background_sv_db: float | None = None,
) -> Density:
    """Count scatterers from independent samples of Sv, by Ehrenberg's model.

    Samples within 7 dB of the background, or below -200 dB, count as empty.

    Parameters
    ----------
    sv_db : array_like
        The samples, in dB re 1/m.
    ts_db : float
        The target strength of the scatterers' mean cross-section, in dB re 1 m².
    volume_m3 : float, optional
        The volume of a sample, in m³. Counting and likelihood need it.
    background_sv_db : float, optional
        The Sv of whatever else scatters there, and of any noise that is not known, in dB re 1/m.

    Returns
    -------
    Density
        As from `density`.

    Examples
    --------
    >>> from imaging.inference import density_from_samples
    >>> round(density_from_samples([-40.0] * 50, ts_db=-60).density_per_m3.value)
    100
    """
    level_db = np.asarray(sv_db, float).ravel()
    if level_db.size < 5 or not (level_db < 100).all():
        raise InputError("sv_db: needs at least 5 samples, each a number below 100 dB.")
    if volume_m3 is not None and not 0 < volume_m3 < math.inf:
        raise InputError(f"volume_m3: must be positive, not {volume_m3}.")
    per_sv = 1 / _cross_section_m2(ts_db)
    background = _background_sv(background_sv_db)
    sv = np.where(level_db > _EMPTY_DB, 10 ** (level_db / 10), 0)
    count = level_db.size
    each = per_sv * (sv - background)
    methods = {"integration": _around(float(each.mean()), sandwich_error(each[:, None] / count))}
    power = sv * per_sv * (volume_m3 or 1)
    if volume_m3 is not None:
        envelopes = np.sqrt(2 * power) * (sv > 5 * background)
        false_share = math.exp(-5) if background else 0
        by_count = float(reverberation.count_echoes(envelopes)) + math.log1p(-false_share)
        some = envelopes[:: math.ceil(count / _MOST_TABLE_LIKELIHOOD)]
        likeliest = float(reverberation.maximum_likelihood(some, envelope=True))
        bound = reverberation.cramer_rao_bound(likeliest, some.size, envelope=True)
        errors = {
            "counting": (by_count, math.sqrt(math.expm1(max(by_count, 0)) / count)),
            "likelihood": (
                likeliest if 0.011 < likeliest < 49 else math.inf,
                likeliest * bound**0.5,
            ),
        }
        for name, (mean, error) in errors.items():
            spread = StandardError(np.asarray(error / volume_m3), 1.96)
            methods[name] = _around(mean / volume_m3, spread) if mean < math.inf else UNKNOWN
    noise = background * per_sv * (volume_m3 or 1)
    texts = (f"With only {counted(count, 'sample')}, the interval is rough.",) * (count < 10)
    return _recommend(methods, volume_m3, noise, count, 10 * np.log10(power + 1e-12), texts)
