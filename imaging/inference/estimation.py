"""Estimate the spatial covariance from a dataset."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from imaging.errors import InputError, suggest
from imaging.inference.fans import Fans
from imaging.inference.results import Estimate
from imaging.inference.sample import sample_estimate

if TYPE_CHECKING:
    import xarray as xr

METHODS = ("sample",)


def estimate(
    dataset: "xr.Dataset",
    x_m: Sequence[float] | None = None,
    z_m: Sequence[float] | None = None,
    *,
    method: str = "sample",
) -> Estimate:
    """The covariance within the window `x_m` by `z_m`."""
    if method.lower() not in METHODS:
        raise InputError(f"method: '{method}' is not known. {suggest(method, METHODS)}")
    fans = Fans(dataset)
    return sample_estimate(fans, fans.window(x_m, z_m))
