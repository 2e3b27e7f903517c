"""The one place that asks which kind of store a dataset comes from."""

from typing import TYPE_CHECKING

from imaging.errors import InputError
from imaging.fans.bands import one_band
from imaging.fans.description import Fans
from imaging.fans.recorded import recorded_fans
from imaging.fans.simulated import simulated_fans

if TYPE_CHECKING:
    import xarray as xr


def fans_of(dataset: "xr.Dataset", frequency_hz: float | None = None) -> Fans:
    """Of the pings of one band of frequencies."""
    if not hasattr(dataset, "data_vars"):
        raise InputError("Pass a dataset, as `imaging.simulate` or `imaging.open_store` gives.")
    if "sv" in dataset and dataset.attrs.get("kind") == "imported":
        return recorded_fans(one_band(dataset, frequency_hz))
    if "sv" not in dataset or "scenario" not in dataset.attrs:
        raise InputError("The dataset holds no sonar pings of plumesonar's, with their attributes.")
    return simulated_fans(one_band(dataset, frequency_hz))
