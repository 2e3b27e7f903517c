"""Which designs of a sweep are best, and whether its replicates can tell."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from imaging.backend.base import Array

if TYPE_CHECKING:
    import xarray as xr

BETTER = {
    "beam_width_deg": -1,
    "snr_db": 1,
    "contrast_db": 1,
    "segmentation_iou": 1,
    "recovery_error": -1,
}
_AIMS = {
    "segmentation_iou": "finds the plume best, with an overlap of {:.3f}",
    "recovery_error": "measures the covariance best, with a typical error of {:.1%}",
}
_MOST_NAMED = 4


def design_means(results: "xr.Dataset", name: str) -> Array:
    """NaN for a design unless every replicate has a value."""
    return np.asarray(results[name].values.mean(axis=1))


def pareto_front(results: "xr.Dataset", names: tuple[str, ...]) -> Array:
    """The designs that no other equals or beats in all of these, and beats in one."""
    merits = np.column_stack([BETTER[name] * design_means(results, name) for name in names])
    whole = np.isfinite(merits).all(axis=1)
    beaten = [((merits >= own).all(axis=1) & (merits > own).any(axis=1)).any() for own in merits]
    return np.asarray(whole & ~np.array(beaten))


def format_design_value(value: Any) -> str:
    """Megahertz stay in plain digits, like the frequencies beside them."""
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 1e6 <= abs(value) < 1e9 else f"{value:g}"


def describe_design(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {format_design_value(value)}" for key, value in values.items())


def design_of(results: "xr.Dataset", design: int) -> dict[str, Any]:
    keys = zip(results.attrs["varied_keys"], results.attrs["varied_variables"], strict=True)
    return {key: results[name].values[design : design + 1].tolist()[0] for key, name in keys}


def verdicts(results: "xr.Dataset") -> list[str]:
    """Plain statements. Designs share their water, so replicates are compared in pairs."""
    from scipy.special import stdtrit

    statements, replicates = [], results.sizes["replicate"]
    for name, aim in _AIMS.items():
        means = design_means(results, name)
        if not (scored := np.flatnonzero(np.isfinite(means))).size:
            continue
        scored = scored[np.argsort(-BETTER[name] * means[scored], kind="stable")]
        best, others = int(scored[0]), scored[1:]
        settings = describe_design(design_of(results, best))
        text = f"Design {best} ({settings}) {aim.format(means[best])}."
        if others.size and replicates < 2:
            text += " With one replicate, there is no telling whether that is chance."
        elif others.size:
            lead = BETTER[name] * (results[name].values[best] - results[name].values[others])
            # The winner was picked from all, so the 5% is shared among its rivals.
            needed = stdtrit(replicates - 1, 1 - 0.05 / max(others.size, 2))
            tied = others[lead.mean(axis=1) <= needed * lead.std(axis=1, ddof=1) / replicates**0.5]
            named = ", ".join(map(str, tied[:_MOST_NAMED])) + (", ..." * (tied.size > _MOST_NAMED))
            text += (
                f" The {replicates} replicates cannot tell it apart from {tied.size} of the other "
                f"{others.size} ({named})."
                if tied.size
                else f" The {replicates} replicates tell it apart from every other design."
            )
        statements.append(text)
    return statements or ["No design has a plume or a covariance by which to rank it."]
