"""What the estimators return."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from imaging.backend.base import Array

QUANTITIES = ("variance", "length_x_m", "length_z_m")
ALL_QUANTITIES = (*QUANTITIES, "length_y_m", "texture")
NOT_IN_JSON = {"json": False}


def jsonable(value: Any) -> Any:
    """Plain lists, dicts and numbers. What is not finite becomes None, as JSON demands."""
    if dataclasses.is_dataclass(value):
        shown = [item.name for item in dataclasses.fields(value) if item.metadata.get("json", True)]
        return {name: jsonable(getattr(value, name)) for name in shown}
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Result:
    def to_dict(self) -> dict[str, Any]:
        """The result as the command's `--json` prints it."""
        return dict(jsonable(self))


@dataclass(frozen=True)
class Quantity(Result):
    """A value with its 95% interval. A bound is None where the method, or the data, give none."""

    value: float | None
    low: float | None = None
    high: float | None = None
    resolved: bool = True

    def __str__(self) -> str:
        value, low, high = (_figures(number) for number in (self.value, self.low, self.high))
        interval = f"{low} to {high}" if low and high else ""
        if self.resolved:
            return f"{value} ({interval})" if interval else value
        if self.low:
            bound = interval or f"above {low}"
        elif high:
            bound = f"below {high}"
        else:  # an interval from zero to infinity leaves the value no meaning
            bound = value if self.low is None else ""
        return f"unresolved ({bound})" if bound else "unresolved"


UNKNOWN = Quantity(None, resolved=False)


def _figures(number: float | None) -> str:
    if number is None:
        return ""
    return f"{number:,.0f}" if 1000 <= abs(number) < 1e9 else f"{number:.3g}"


@dataclass(frozen=True)
class Curve:
    """Correlation against lag along one axis: as measured, and as a fitted model predicts."""

    lag_m: Array
    measured: Array
    predicted: Array | None = None


@dataclass(frozen=True)
class Estimate(Result):
    """The spatial covariance in one window.

    `model_weights` sum to 1 and say how clear the choice of `covariance` is. `misfit` is about
    1 for a model that fits. `anisotropy_ratio` is for `bragg` images, `speckle_check` for
    recordings, and `level_db` for both, which give no variance.
    """

    method: str
    covariance: str | None
    variance: Quantity
    length_x_m: Quantity
    length_z_m: Quantity
    x_m: tuple[float, float]
    z_m: tuple[float, float]
    pings: int
    tilt_deg: Quantity | None = None
    smoothness: Quantity | None = None
    level_db: Quantity | None = None
    anisotropy_ratio: Quantity | None = None
    model_weights: Mapping[str, float] = dataclasses.field(default_factory=dict)
    misfit: float | None = None
    speckle_check: Mapping[str, float] = dataclasses.field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    patches: tuple["Estimate", ...] = ()
    curves: Mapping[str, Curve] = dataclasses.field(
        default_factory=dict, metadata=NOT_IN_JSON, repr=False, compare=False
    )
    length_y_m: Quantity | None = None
    texture: Quantity | None = None
    field_weights: Mapping[str, float] = dataclasses.field(default_factory=dict)
    first_ping: int | None = None
    last_ping: int | None = None
    field: str | None = None

    def columns(self) -> dict[str, Any]:
        """The estimate as one row of a table."""
        row: dict[str, Any] = {"covariance": self.covariance, "field": self.field}
        for name in ALL_QUANTITIES:
            quantity = getattr(self, name) or UNKNOWN
            row[name] = quantity.value
            row |= {
                f"{name}_{part}": getattr(quantity, part) for part in ("low", "high", "resolved")
            }
        return row | {"warnings": " ".join(self.warnings)}
