"""Results as rows of text, for the terminal and the page alike. The first row is the header."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from imaging.fans.windows import describe_box
from imaging.inference.covariance.truth import Comparison
from imaging.inference.detection.segmentation import Patch, PatchTruth, Segmentation
from imaging.inference.results import Estimate

if TYPE_CHECKING:
    from imaging.pipeline.study import Study

QUANTITY_LABELS = {
    "variance": "variance",
    "length_x_m": "length in x (m)",
    "length_z_m": "length in z (m)",
}
_ESTIMATE_HEADER = ["model", *QUANTITY_LABELS.values()]
_EXTRA_LABELS = {
    "tilt_deg": "tilt (degrees)",
    "smoothness": "smoothness",
    "level_db": "Sv (dB; for bragg, along the normal)",
    "anisotropy_ratio": "ratio of the lengths, x to z",
}


def _estimate_cells(estimate: Estimate) -> list[str]:
    variance = "relative only" if estimate.method == "sample" else str(estimate.variance)
    return [
        estimate.covariance or "-",
        variance,
        str(estimate.length_x_m),
        str(estimate.length_z_m),
    ]


def _extras(estimate: Estimate) -> dict[str, str]:
    values = {label: getattr(estimate, name) for name, label in _EXTRA_LABELS.items()}
    extras = {label: str(value) for label, value in values.items() if value is not None}
    if len(estimate.model_weights) > 1:
        ranked = sorted(estimate.model_weights.items(), key=lambda item: -item[1])
        extras["model weights"] = ", ".join(f"{name} {weight:.0%}" for name, weight in ranked)
    for way in ("across", "along") if estimate.speckle_check else ():
        found, wanted = (
            estimate.speckle_check[f"{way}_{part}"] for part in ("measured", "expected")
        )
        extras[f"speckle {way} the beams"] = f"correlates at {found:.2f}, against {wanted:.2f}"
    if estimate.misfit is not None:
        extras["misfit (about 1 is good)"] = f"{estimate.misfit:.1f}"
    return extras


def estimate_rows(estimates: Sequence[Estimate]) -> list[list[str]]:
    """A column for each estimate. Intervals are 95%."""
    columns = [
        {
            "window": describe_box(item.x_m, item.z_m),
            "method": f"{item.method}, of {item.pings} pings",
            **dict(zip(_ESTIMATE_HEADER, _estimate_cells(item), strict=True)),
            **_extras(item),
        }
        for item in estimates
    ]
    labels = dict.fromkeys(label for column in columns for label in column)
    return [[label, *(column.get(label, "-") for column in columns)] for label in labels]


def comparison_rows(comparisons: Sequence[Comparison]) -> list[list[str]]:
    rows = [["region", "", *_ESTIMATE_HEADER]]
    for item in comparisons:
        known = ["unknown", "", "", ""]
        if (truth := item.truth) is not None:
            known = [truth.covariance, *(f"{getattr(truth, name):g}" for name in QUANTITY_LABELS)]
        rows.append([item.name, "truth", *known])
        rows.extend(
            ["", estimate.method, *_estimate_cells(estimate)] for estimate in item.estimates
        )
    return rows


def comparison_notes(comparisons: Sequence[Comparison]) -> list[str]:
    """Each region's window, and whatever kept an estimate from being made or trusted."""
    notes = []
    for item in comparisons:
        said = [f"estimated in {describe_box(e.x_m, e.z_m)}." for e in item.estimates[:1]]
        said += [
            f"{label[0].upper()}{label[1:]}: {text}."
            for e in item.estimates
            for label, text in _extras(e).items()
        ]
        said += [text for estimate in item.estimates for text in estimate.warnings]
        notes.append(" ".join([f"{item.name}:", *said, item.problem or ""]).strip())
    return notes


def patch_rows(segmentation: Segmentation) -> list[list[str]]:
    def cells(item: Patch | PatchTruth) -> list[str]:
        level = "relative only" if item.mean_sv_db is None else f"{item.mean_sv_db:.1f}"
        return [f"{item.z_m[0]:.1f} to {item.z_m[1]:.1f}", f"{item.area_m2:,.1f}", level]

    rows = [["patch", "x (m)", "z (m)", "area (m²)", "mean Sv (dB)", "overlap with the truth"]]
    for number, patch in enumerate(segmentation.patches, 1):
        overlap = f"{patch.truth.intersection_over_union:.2f}" if patch.truth else ""
        rows.append(
            [str(number), f"{patch.x_m[0]:.1f} to {patch.x_m[1]:.1f}", *cells(patch), overlap]
        )
        if patch.truth:
            rows.append([f"truth: {patch.truth.name}", "", *cells(patch.truth), ""])
    return rows if any(patch.truth for patch in segmentation.patches) else [r[:-1] for r in rows]


def study_rows(study: "Study") -> list[list[str]]:
    def percent(share: float | None, form: str = ".0%") -> str:
        return "-" if share is None else format(share, form)

    header = ["scale", "method", "quantity", "truth", "bias", "RMS error", "coverage", "resolved"]
    rows = [
        [
            *(f"{item.scale:g}", item.method, QUANTITY_LABELS[item.quantity], f"{item.truth:g}"),
            *(percent(item.bias, "+.1%"), percent(item.rms_error, ".1%")),
            *map(percent, (item.coverage, item.resolved, item.right_model)),
        ]
        for item in study.summary
    ]
    return [[*header, "right model"], *rows]
