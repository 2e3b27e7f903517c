"""Find the patches of a fan that scatter more than the water around them."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from imaging.acoustics.array import beam_width_rad, side_lobe_db
from imaging.backend.base import Array
from imaging.errors import InputError, warn
from imaging.fans.checks import sample_warnings
from imaging.fans.description import Fans
from imaging.fans.reading import fans_of
from imaging.fans.windows import Bounds
from imaging.inference.results import NOT_IN_JSON, Result
from imaging.scene.expected_levels import expected_sv, has_absolute_levels, has_expected_levels

if TYPE_CHECKING:
    import xarray as xr

_LOOKS = 150  # independent samples in a smoothed one, which then scatters by 0.35 dB
_EDGE_SHARE = 0.4  # of a patch's excess; just under half, as its texture scatters too


@dataclass(frozen=True)
class PatchTruth(Result):
    """The simulated region or cloud that a patch overlaps most, within the usable fan."""

    name: str
    intersection_over_union: float
    area_m2: float
    z_m: Bounds
    mean_sv_db: float | None


@dataclass(frozen=True)
class Patch(Result):
    """`mean_sv_db` has known noise taken off. `outline_m` is a closed line of (x, z)."""

    x_m: Bounds
    z_m: Bounds
    area_m2: float
    mean_sv_db: float
    truth: PatchTruth | None
    outline_m: Array = field(repr=False)


@dataclass(frozen=True)
class Segmentation(Result):
    """Patches from the largest down. `labels[beam, sample]` is n in `patches[n - 1]`, else 0.

    `intersection_over_union` sets all patches against all bounded regions and clouds.
    """

    patches: tuple[Patch, ...]
    intersection_over_union: float | None
    labels: Array = field(metadata=NOT_IN_JSON, repr=False)


def segment(dataset: "xr.Dataset", *, contrast_db: float = 3.0) -> Segmentation:
    """The patches in the mean of the pings that stand `contrast_db` above water and noise."""
    fans = fans_of(dataset)
    for text in sample_warnings(fans, fans.usable):
        warn(text)
    return segment_fans(fans, contrast_db)


def _smooth(values: Array, weight: Array, size: tuple[int, int]) -> Array:
    # Direct sums: a running mean would smear rounding errors from levels 100 dB apart.
    def total(array: Array) -> Array:
        for axis, count in enumerate(size):
            array = ndimage.correlate1d(array, np.ones(count), axis, mode="constant")
        return array

    return np.asarray(total(np.where(weight, values, 0)) / np.maximum(total(weight * 1.0), 1e-9))


def _kernel_size(fans: Fans) -> tuple[tuple[int, int], float]:
    """Odd numbers of beams and samples to smooth over, and the samples in a resolution cell."""
    instrument, area = fans.instrument, fans.sample_area_m2[:, -1].mean()
    range_step_m = (
        np.ptp(fans.range_m) / max(fans.range_m.size - 1, 1) or instrument.sonar.range_step_m
    )
    per_beam = max(1.0, beam_width_rad(instrument) * fans.range_m[-1] * range_step_m / area)
    per_pulse = max(1.0, 0.3 * instrument.pulse_path_m / range_step_m)
    cells = _LOOKS / fans.pings.size
    across = 1 if cells < 12 else 3
    along = max(cells / across, 5)
    size = 2 * int(across * per_beam / 2) + 1, 2 * int(along * per_pulse / 2) + 1
    return size, per_beam * per_pulse


def _background(level: Array, noise: Array) -> tuple[float, float]:
    """The water's level beneath the noise, and the smoothed image's scatter about it in dB."""
    # Samples that noise rules set only a loose upper limit, so the quietest twentieth decides.
    water = max(float(np.percentile(level - noise / 1.4, 5)), 1e-300)
    for _ in range(4):
        clear = (level < 2 * (water + noise)) & (noise < 2 * water)
        if clear.any():
            water = max(float(np.median((level - noise)[clear])), 1e-300)
    excess_db = 10 * np.log10(level / (water + noise) + 1e-30)
    below = excess_db[(excess_db < 0) & (excess_db > -10)]
    return water, float(np.median(-below)) / 0.6745 if below.size else 0.0


def _patch_mask(fans: Fans, contrast_db: float) -> Array:
    usable, (size, cell_samples) = fans.usable, _kernel_size(fans)
    if not usable.any():
        return np.zeros(usable.shape, bool)
    # A coherent image of uniform water fades as 1 / range.
    gain = 1.0 if has_absolute_levels(fans.scenario) else fans.range_m
    level = _smooth(fans.mean_sv * gain, usable, size)
    noise = _smooth(fans.floor_sv * gain, usable, size)
    water, scatter_db = _background(level[usable], noise[usable])
    # A strong patch shows through the side lobes of every beam at its range.
    leak = 10 ** (side_lobe_db(fans.instrument) / 10) * np.where(usable, level, 0).sum(axis=0)
    floor = np.maximum(water + noise + leak, 1e-6 * level[usable].max() + 1e-30)
    mask = usable & (level > floor * 10 ** (max(contrast_db, 3.5 * scatter_db) / 10))

    # The beam widens a strong patch. Its true edge is where about half of its excess is left.
    wide = 2 * size[0] + 5, 2 * size[1] + 21
    for _ in range(3):
        mask &= level - floor > _EDGE_SHARE * _smooth(level - floor, mask, wide)
    mask = _smooth(mask * 1.0, usable, (size[0], size[1] + 4)) >= 0.5
    least = round(max(3 * size[0] * size[1], 60 * cell_samples))
    mask = _without_specks(~_without_specks(~mask, 2 * least), least) & usable
    return _without_lone_echoes(mask, fans.mean_sv * gain)


def _without_lone_echoes(mask: Array, sv: Array) -> Array:
    """Smoothing makes blobs of separate echoes. In a true patch most samples share its level."""
    parts, count = ndimage.label(mask)
    index = np.arange(1, count + 1)
    means = np.r_[0, ndimage.mean(sv, parts, index)]
    filled = np.r_[0, ndimage.mean(sv > 0.1 * means[parts], parts, index)]
    return np.asarray(filled[parts] > 0.5)


def _without_specks(mask: Array, least: int) -> Array:
    from skimage.measure import label

    parts = label(mask, connectivity=1)
    return np.asarray(mask & (np.bincount(parts.ravel()) >= min(least, mask.size // 20))[parts])


def true_patches(fans: Fans) -> dict[str, Array]:
    """Where each bounded region and each dense cloud lies. An unbounded region is background."""
    if (scenario := fans.truth) is None:
        return {}
    showing, clouds = fans.showing()
    masks = {
        region.name: showing == index
        for index, region in enumerate(scenario.regions)
        if region.x_m or region.z_m or region.vertices_m
    }
    masks |= {f"bubbles.{index}": cloud for index, cloud in enumerate(clouds)} | fans.plume_masks()
    masks = {name: mask & fans.usable for name, mask in masks.items()}
    return {name: mask for name, mask in masks.items() if 0 < mask.sum() < 0.95 * fans.usable.sum()}


def _overlap(fans: Fans, one: Array, other: Array) -> float:
    area = fans.sample_area_m2
    return float(area[one & other].sum() / area[one | other].sum())


def _mean_db(fans: Fans, sv: Array, mask: Array) -> float:
    return 10 * math.log10(max(np.average(sv[mask], weights=fans.sample_area_m2[mask]), 1e-40))


def _span(values: Array, mask: Array) -> Bounds:
    """Less the outermost 0.5%, so that a few ragged samples do not set it."""
    low, high = np.percentile(values[mask], [0.5, 99.5])
    return round(float(low), 2), round(float(high), 2)


def _outline_m(fans: Fans, mask: Array) -> Array:
    from skimage.measure import approximate_polygon, find_contours

    beam, sample = max(find_contours(np.pad(mask, 1), 0.5), key=len).T - 1
    angle = np.radians(np.interp(beam, np.arange(mask.shape[0]), fans.angle_deg))
    range_m = np.interp(sample, np.arange(mask.shape[1]), fans.range_m)
    line_m = np.column_stack([range_m * np.sin(angle), range_m * np.cos(angle)])
    return np.asarray(np.round(approximate_polygon(line_m, fans.range_m[-1] / 1000), 3))


def _describe(fans: Fans, mask: Array, truths: dict[str, Array]) -> Patch:
    x_m, z_m = fans.places_m()
    truth = None
    if overlaps := {
        n: _overlap(fans, mask, true) for n, true in truths.items() if true[mask].any()
    }:
        name = max(overlaps, key=overlaps.__getitem__)
        true, scenario = truths[name], fans.scenario
        known = has_expected_levels(scenario)
        truth = PatchTruth(
            name,
            overlaps[name],
            float(fans.sample_area_m2[true].sum()),
            _span(z_m, true),
            _mean_db(fans, expected_sv(scenario, x_m, z_m), true) if known else None,
        )
    return Patch(
        _span(x_m, mask),
        _span(z_m, mask),
        float(fans.sample_area_m2[mask].sum()),
        _mean_db(fans, fans.mean_sv - fans.noise_sv, mask),
        truth,
        _outline_m(fans, mask),
    )


def segment_fans(fans: Fans, contrast_db: float = 3.0) -> Segmentation:
    from skimage.measure import label

    if not 0 < contrast_db < 100:
        raise InputError(f"contrast_db: must lie between 0 and 100, not {contrast_db}.")
    parts = label(_patch_mask(fans, contrast_db), connectivity=2)
    areas = np.bincount(parts.ravel(), fans.sample_area_m2.ravel())[1:]
    labels = np.r_[0, np.argsort(np.argsort(-areas)) + 1][parts]
    truths = true_patches(fans)
    patches = tuple(_describe(fans, labels == number + 1, truths) for number in range(areas.size))
    score = _overlap(fans, labels > 0, np.any([*truths.values()], axis=0)) if truths else None
    return Segmentation(patches, score, labels)
