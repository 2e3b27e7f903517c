"""The one place that asks which kind of store a dataset comes from."""

from typing import TYPE_CHECKING

from imaging.errors import InputError
from imaging.fans.bands import one_band
from imaging.fans.description import Fans
from imaging.fans.planar import planar_stack
from imaging.fans.recorded import recorded_fans
from imaging.fans.simulated import simulated_fans
from imaging.fans.stacks import FanStack

if TYPE_CHECKING:
    import xarray as xr


def pings_of(dataset: "xr.Dataset", frequency_hz: float | None = None) -> Fans | FanStack:
    """Read the pings of one band of frequencies: a line array's fans, or a planar array's stack."""
    if not hasattr(dataset, "data_vars"):
        raise InputError("Pass a dataset, as `imaging.simulate` or `imaging.open_store` gives.")
    if "sv" in dataset and dataset.attrs.get("kind") == "imported":
        return recorded_fans(one_band(dataset, frequency_hz))
    if "sv" not in dataset or "scenario" not in dataset.attrs:
        raise InputError("The dataset holds no sonar pings of plumesonar's, with their attributes.")
    read = planar_stack if "angle_y" in dataset.coords else simulated_fans
    return read(one_band(dataset, frequency_hz))


def fans_of(dataset: "xr.Dataset", frequency_hz: float | None = None) -> Fans:
    """Read them for an analysis that takes one fan for each ping."""
    if "angle_y" in getattr(dataset, "coords", ()):
        raise InputError(
            "These pings are a planar array's, and fill a volume, whereas this analysis takes a "
            "line array's fans. Use find, quantify, estimate or report."
        )
    fans = pings_of(dataset, frequency_hz)
    assert isinstance(fans, Fans)
    return fans
