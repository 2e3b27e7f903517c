"""Results as rows of text, for the terminal and the page alike. The first row is the header."""

from collections.abc import Sequence

from imaging.inference.results import Estimate
from imaging.inference.segmentation import Patch, PatchTruth, Segmentation
from imaging.inference.truth import Comparison

_ESTIMATE_HEADER = ["model", "variance", "length in x (m)", "length in z (m)"]


def window_text(estimate: Estimate) -> str:
    (left, right), (top, bottom) = estimate.x_m, estimate.z_m
    return f"x {left:g} to {right:g} m, z {top:g} to {bottom:g} m"


def _estimate_cells(estimate: Estimate) -> list[str]:
    variance = "relative only" if estimate.method == "sample" else str(estimate.variance)
    return [
        estimate.covariance or "-",
        variance,
        str(estimate.length_x_m),
        str(estimate.length_z_m),
    ]


def estimate_rows(estimates: Sequence[Estimate]) -> list[list[str]]:
    rows = [[window_text(item), item.method, *_estimate_cells(item)] for item in estimates]
    return [["window", "method", *_ESTIMATE_HEADER], *rows]


def comparison_rows(comparisons: Sequence[Comparison]) -> list[list[str]]:
    rows = [["region", "", *_ESTIMATE_HEADER]]
    for item in comparisons:
        truth = item.truth
        numbers = (f"{value:g}" for value in (truth.variance, truth.length_x_m, truth.length_z_m))
        rows.append([item.name, "truth", truth.covariance, *numbers])
        rows.extend(
            ["", estimate.method, *_estimate_cells(estimate)] for estimate in item.estimates
        )
    return rows


def comparison_notes(comparisons: Sequence[Comparison]) -> list[str]:
    """Each region's window, and whatever kept an estimate from being made or trusted."""
    notes = []
    for item in comparisons:
        said = [f"estimated in {window_text(estimate)}." for estimate in item.estimates[:1]]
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
    return rows
