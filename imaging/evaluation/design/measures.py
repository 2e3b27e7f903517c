"""How good a sonar design is: its resolution, and how well one run finds and measures the plume."""

import math
from typing import Any

import numpy as np

from imaging.acoustics.array import beam_width_rad, side_lobe_db
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.resolution import range_resolution_m
from imaging.acoustics.sonar_checks import ghost_db
from imaging.backend.base import Array
from imaging.beamforming.choice import beamformer_of
from imaging.beamforming.linearity import is_linear
from imaging.errors import InputError
from imaging.evaluation.covariance_truth import region_box, regions_alone, textured_parts
from imaging.evaluation.design.budgets import Budget, PlumeBudget, TargetBudget
from imaging.evaluation.patch_truth import true_patches, with_patch_truths
from imaging.fans.description import Fans
from imaging.fans.twin import scenario_behind
from imaging.inference.covariance.estimation import Estimator
from imaging.inference.detection.findings import Findings
from imaging.inference.detection.segmentation import segment_fans
from imaging.inference.results import QUANTITIES
from imaging.scenario.sweep import EstimateSettings
from imaging.scene.building import expected_sv
from imaging.scene.expected_levels import has_expected_levels

_PREDICTED = (
    "detection_probability",
    "margin_db",
    "least_concentration_mg_l",
    "least_ts_db",
    "detection_range_m",
    "swath_m",
    "area_km2_h",
    "sv_db",
    "snr_db",
)


def _db(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-10))


def _mostly_within(fans: Fans, labels: Array, plume: Array) -> bool:
    """Say whether a patch lies on the plume, and does not only touch it."""
    area = fans.sample_area_m2
    whole, shared = (np.bincount(labels.ravel(), part.ravel())[1:] for part in (area, area * plume))
    return bool((shared > 0.3 * np.minimum(whole, area[plume].sum())).any())


def _detection(fans: Fans, name: str | None) -> dict[str, float | None]:
    if not (truths := true_patches(fans)):
        return {} if name is None else {"detected": 0.0}
    plume = np.any([*truths.values()], axis=0)
    area = fans.sample_area_m2

    def mean(values: Any, mask: Any) -> float:
        return float(np.average(values[mask], weights=area[mask])) if mask.any() else 0.0

    level = mean(fans.mean_sv, plume)
    noise = mean(fans.noise_sv, plume)
    # Water at the plume's own ranges, where the noise is the same.
    around = mean(fans.mean_sv, fans.usable & ~plume & plume.any(axis=0))
    signal = level - noise
    if has_expected_levels(scenario_behind(fans)):
        signal = mean(
            expected_sv(scenario_behind(fans), *fans.places_m()), plume
        )  # sound below 0 dB too
    found = with_patch_truths(fans, segment_fans(fans))
    own = [mask for key, mask in truths.items() if key.removeprefix("plumes.") == name]
    return {
        "detected": float(_mostly_within(fans, found.labels, own[0] if own else plume)),
        "snr_db": _db(signal / noise) if noise else None,
        "contrast_db": _db(level / around) if around else None,
        "segmentation_iou": found.intersection_over_union,
    }


def _recovery(fans: Fans, settings: EstimateSettings) -> dict[str, Any]:
    parts = textured_parts(scenario_behind(fans))
    names = [part.region.name for part in parts]
    index = names.index(settings.region) if settings.region in names else len(parts) - 1
    if settings.x_m or settings.z_m:
        window = fans.window(settings.x_m, settings.z_m)
        showing = regions_alone(fans)[window.beams, window.samples][window.inside]
        if settings.region is None:
            index = int(np.bincount(showing + 1).argmax()) - 1
    elif parts:
        window = fans.window(*region_box(fans, index))
    else:
        return {}
    found = Estimator(settings.method, settings.covariance, False, settings.field)(fans, window)
    row = found.columns()
    if index < 0 or (truth := parts[index].truth(fans.navigation.main_heading_rad, found)) is None:
        return row
    alike = (
        settings.method == "fit" and row["field"] == truth.field
    )  # else the variances differ in kind
    names = [*QUANTITIES[not alike :], "length_y_m"]
    ratios = {name: row[name] / getattr(truth, name) for name in names if row[name]}
    row |= {f"{name}_error": ratio - 1 for name, ratio in ratios.items()}
    if row["texture"] and truth.texture:
        row["texture_error"] = row["texture"] / truth.texture - 1
    if ratios:
        row["recovery_error"] = float(np.sqrt(np.mean(np.log([*ratios.values()]) ** 2)))
    return row


def measure_sonar(instrument: Instrument) -> dict[str, Any]:
    """An adaptive beamformer has no pattern of its own, and so gets no figures of one."""
    row = {
        "status": "ok",
        "range_resolution_m": range_resolution_m(instrument),
        "source_level_db": instrument.source_level_db,
        "source_power_w": instrument.source_power_w,
        "transmit_directivity_db": instrument.transmit_directivity_db,
    }
    if not is_linear(beamformer_of(instrument.sonar)):
        return row
    lobe_db = side_lobe_db(instrument)
    if (level_db := ghost_db(instrument)) is not None:
        lobe_db = max(lobe_db, level_db if level_db < -0.1 else 0.0)
    return row | {
        "beam_width_deg": math.degrees(beam_width_rad(instrument)),
        "side_lobe_db": lobe_db,
    }


def judged_plume(budget: Budget, settings: EstimateSettings) -> PlumeBudget | TargetBudget | None:
    """Give the one that the sweep names, or else the first. With no plume, it is a point target."""
    named = [body for body in budget.bodies if body.name == settings.region]
    return next(iter(named or budget.bodies), None)


def measure_budget(plume: PlumeBudget | TargetBudget | None) -> dict[str, Any]:
    return {name: getattr(plume, name) for name in _PREDICTED if hasattr(plume, name)}


def measure_search(findings: Findings, name: str) -> dict[str, Any]:
    """Measure a pass, whose plumes have their amounts."""
    own = [plume for plume in findings.plumes if plume.truth and plume.truth.name == name]
    row: dict[str, Any] = {"detected": float(bool(own))}
    for key, column in (
        ("mass_kg", "mass_error"),
        ("flow_l_min", "flow_error"),
        ("concentration_mg_l", "concentration_error"),
    ):
        for plume in own[:1]:
            if (
                (found := getattr(plume, key, None))
                and found.value
                and (true := getattr(plume.truth, key))
            ):
                row[column] = found.value / true - 1
    return row


def measure_run(fans: Fans, settings: EstimateSettings, name: str | None = None) -> dict[str, Any]:
    """Give one row of a sweep. It fails if the estimate in a named window cannot be made."""
    row = measure_sonar(fans.instrument) | _detection(fans, name)
    try:
        return row | _recovery(fans, settings)
    except InputError as error:
        if settings.x_m or settings.z_m:
            return row | {"status": "failed", "reason": str(error)}
        return row | {"warnings": str(error)}
