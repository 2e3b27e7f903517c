"""What every dataset of pings says of itself: which are finished, and their scenario."""

import functools
import json
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from imaging.backend.base import Array
from imaging.errors import InputError
from imaging.scenario.model import Scenario

if TYPE_CHECKING:
    import xarray as xr


def stored_scenario(dataset: "xr.Dataset") -> Scenario:
    """Give its settings. Of a user's own channels, they are only what was stated."""
    return _parsed(dataset.attrs["scenario"])


def true_scenario(attributes: Mapping[Hashable, Any]) -> Scenario | None:
    """The scenario that made the pings of a store with these attributes, if one did."""
    simulated = "scenario" in attributes and attributes.get("simulated", True)
    return _parsed(attributes["scenario"]) if simulated else None


def is_of_own_channels(attributes: Mapping[Hashable, Any]) -> bool:
    """Say whether a store has a scenario that only states its sonar and its water."""
    return "scenario" in attributes and true_scenario(attributes) is None


@functools.lru_cache(maxsize=8)
def _parsed(text: str) -> Scenario:
    return Scenario(**json.loads(text))


def with_ping_axis(dataset: "xr.Dataset") -> "xr.Dataset":
    """A single selected ping gets its axis back."""
    if "ping" in dataset.dims:
        return dataset
    own = [name for name in ("angle", "range") if name not in dataset.dims]
    return dataset.reset_coords(own).expand_dims("ping").set_coords(own)


def finished_pings(dataset: "xr.Dataset") -> Array:
    """The positions on the ping axis of the pings that are written."""
    written = dataset.get("written")
    pings = np.flatnonzero(np.ones(dataset.sizes["ping"]) if written is None else written.values)
    if not pings.size:
        raise InputError("The dataset holds no finished ping.")
    return pings


def values_at(variable: "xr.Variable", pings: Array) -> Array:
    """Read these positions on the first axis: as a slice if they are one, which is far sooner."""
    step = int(pings[1] - pings[0]) if pings.size > 1 else 1
    even = step > 0 and (np.diff(pings) == step).all()
    values = variable[slice(pings[0], pings[-1] + 1, step) if even else pings].values
    return np.require(values, requirements="O")  # never a view of the user's dataset


def position_of_ping(dataset: "xr.Dataset", ping: int | None) -> int:
    """Where the finished ping of this number lies on the axis; by default the first."""
    finished = finished_pings(dataset)
    numbers = dataset["ping"].values[finished].tolist()
    if ping is not None and ping not in numbers:
        raise InputError(f"ping: the dataset has no finished ping {ping}.")
    return int(finished[0 if ping is None else numbers.index(ping)])
