"""The variables of a store of beams that were formed from given channels."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from imaging.backend.base import Array
from imaging.errors import InputError
from imaging.io.stores.changes import differences
from imaging.io.stores.damage import Condition
from imaging.io.stores.folders import Folder
from imaging.io.stores.layout import Variable, mend
from imaging.io.stores.simulated import simulated_variables
from imaging.scenario.model import Scenario

_OF_THE_JOB = (
    "simulated",
    "calibration_db",
    "beamformer",
    "beamformer_response",
    "self_calibrated",
)


def beamformed_variables(
    scenario: Scenario, numbers: Array, element_m: Array, gains: Array | None
) -> dict[str, Variable]:
    """Give those of a simulation for the pings of these numbers, and any learned gains."""
    variables = simulated_variables(scenario, ())
    for name, item in variables.items():
        if item.dimensions[0] == "ping":
            values = None if item.values is None else item.values[numbers]
            variables[name] = replace(item, shape=(numbers.size, *item.shape[1:]), values=values)
    if gains is not None:
        variables |= {
            "element": Variable.axis("element", element_m, "m", "element's x"),
            "element_gain": Variable.axis("element", gains, "1", "learned gain; 0 if dead"),
        }
    return variables


def resume_beamforming(
    folder: Folder,
    found: Mapping[str, Any],
    variables: Mapping[str, Variable],
    attributes: Mapping[str, Any],
) -> Condition:
    """Check that a store holds the same beams of the same channels."""
    advice = "Choose another output, or replace it with --overwrite."
    if found.get("kind") != "beamformed":
        raise InputError(f"{folder.location}: already holds a store of another kind. {advice}")
    if found["source_sha256"] != attributes["source_sha256"]:
        raise InputError(f"{folder.location}: already holds the beams of other channels. {advice}")
    old, new = (
        {**json.loads(own["scenario"]), **{name: own.get(name) for name in _OF_THE_JOB}}
        | {"the swath": own["beam_shape"]}
        for own in (found, attributes)
    )
    if changed := list(differences(old, new)):
        raise InputError(f"{folder.location}: already holds other beams ({changed[0]}). {advice}")
    return mend(folder, variables, found)
