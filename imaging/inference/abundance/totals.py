"""What both survey designs share: the sum of strata, and its count of scatterers."""

import math

from imaging.backend.base import Array
from imaging.errors import InputError
from imaging.inference.intervals import student_95
from imaging.inference.results import Quantity


def summed_strata(
    total: float, variances: Array, degrees: Array | float, values: Array
) -> Quantity:
    """Of strata, with Satterthwaite's degrees of freedom. It is negative only if `values` are."""
    if not (variance := float(variances.sum())):
        return Quantity(total, total, total)
    half = student_95(1 / float(((variances / variance) ** 2 / degrees).sum())) * math.sqrt(
        variance
    )
    return Quantity(total, max(total - half, -math.inf if values.min() < 0 else 0.0), total + half)


def count_of(total: Quantity, echo_value_constant: float | None) -> Quantity | None:
    if echo_value_constant is None or total.value is None:
        return None
    if not 0 < echo_value_constant < math.inf:
        raise InputError(f"echo_value_constant: must be positive, not {echo_value_constant}.")
    bounds = total.value, total.low, total.high
    value, low, high = (None if bound is None else bound / echo_value_constant for bound in bounds)
    return Quantity(value, low, high, total.resolved)
