"""The scenario behind a dataset."""

from typing import TYPE_CHECKING

from imaging.fans.reading import fans_of
from imaging.scenario.model import Scenario

if TYPE_CHECKING:
    import xarray as xr


def scenario_of(dataset: "xr.Dataset") -> Scenario:
    """The scenario of a simulation, or one whose sonar is like a recording's."""
    return fans_of(dataset).scenario
