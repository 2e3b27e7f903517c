"""The keys that a user states for some channels, and the ranges that their record covers."""

import math
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from imaging.acoustics.instrument import Instrument
from imaging.errors import InputError, warn
from imaging.io.channel_record import ChannelRecord
from imaging.scenario.base import plain
from imaging.scenario.loading import (
    ScenarioSource,
    anchor_paths,
    load_scenario,
    preset_text,
    presets,
    read_toml,
)
from imaging.scenario.model import Scenario
from imaging.scenario.sonar import USUAL_SIDE_LOBE_DB

IN_SECONDS = "Time must be in seconds from the middle of the pulse."


def stated_keys(source: ScenarioSource | None) -> dict[str, Any]:
    """Give them unchecked, as they may make sense only with what the channels add."""
    if isinstance(source, Scenario):
        sonar = source.sonar
        source = source.model_dump(exclude_unset=True, exclude_none=True)
        if "beamformer" in sonar.model_fields_set:  # its text leaves out the default
            source["sonar"]["beamformer"] = sonar.beamformer
    folder = Path()
    if isinstance(source, str | os.PathLike):
        if not os.path.isfile(source) and str(source).lower() in presets():
            source = tomllib.loads(preset_text(str(source)))
        elif not os.path.exists(source):
            load_scenario(source)  # which says that there is none, and offers the presets
        else:
            folder = Path(source).parent
            source = read_toml(Path(source))
    try:
        keys = plain({} if source is None else source)
    except ValueError as error:
        raise InputError(str(error)) from None
    if not isinstance(keys, dict):
        raise InputError("scenario: must be a Scenario, a dict, a file or a preset's name.")
    for table in ("sonar", "water"):
        if not isinstance(keys.get(table, {}), Mapping):
            raise InputError(f"{table}: must be a table of keys.")
    anchor_paths(keys, folder)
    return keys


def require_elements(record: ChannelRecord, scenario: Scenario) -> None:
    if record.elements != (count := scenario.sonar.all_elements):
        raise InputError(
            f"{record.name}: the channels have {record.elements} elements, but the scenario's "
            f"sonar has {count}. Check sonar.elements and the order of the axes; to leave elements "
            "out, keep their channels and name them in sonar.dead_elements."
        )


def covered_range_m(record: ChannelRecord, instrument: Instrument) -> tuple[float, float]:
    """Give the ranges whose echoes the record holds on every element, and a chirp's in whole."""
    sonar = instrument.sonar
    chirp_s = sonar.pulse_length_s / 2 if sonar.bandwidth_hz else 0
    first_m = (record.start_s + chirp_s) * instrument.sound_speed_m_s
    last_m = (record.end_s - chirp_s) * instrument.sound_speed_m_s
    return max(min(first_m, (first_m + instrument.radius_m) / 2), 0), (
        last_m - instrument.radius_m
    ) / 2


def within_the_record(scenario: Scenario, record: ChannelRecord) -> Scenario:
    """Cut the ranges, by whole steps, to those that it covers."""
    first_m, last_m = covered_range_m(record, Instrument.of(scenario))
    near_m, far_m = scenario.sonar.range_m
    if first_m <= near_m and far_m <= last_m:
        return scenario
    step_m = scenario.sonar.range_step_m
    low = max(math.ceil((first_m - near_m) / step_m), 0)
    high = math.floor((min(last_m, far_m) - near_m) / step_m + 1e-9)
    held = f"{record.name}: its times, from {record.start_s:.4g} to {record.end_s:.4g} s, hold"
    if high <= low:
        span = f"ranges from {first_m:.4g} to {last_m:.4g} m" if last_m > first_m else "no range"
        raise InputError(
            f"{held} {span}, but sonar.range_m is [{near_m:g}, {far_m:g}] in steps of {step_m:g} "
            f"m. {IN_SECONDS}"
        )
    range_m = [round(near_m + steps * step_m, 10) for steps in (low, high)]
    warn(
        f"{held} only a part of sonar.range_m = [{near_m:g}, {far_m:g}]. The beams go from "
        f"{range_m[0]:g} to {range_m[1]:g} m."
    )
    return scenario.with_overrides({"sonar.range_m": range_m})


def with_receive_keys(scenario: Scenario, changed: Scenario) -> Scenario:
    """Give `changed`, but with the transmit shading of `scenario`, which otherwise follows."""
    old = scenario.sonar
    new = changed.sonar
    sent = old.transmit_shading or old.shading
    keys: dict[str, Any] = {}
    if (new.transmit_shading or new.shading) != sent:
        keys["sonar.transmit_shading"] = sent
    if sent in USUAL_SIDE_LOBE_DB and new.side_lobe_db != old.side_lobe_db:  # both take that key
        alive = changed.with_overrides({"sonar.dead_elements": None})
        keys["sonar.weights"] = Instrument.of(alive).aperture.weights
        keys["sonar.transmit_shading"] = sent
        keys["sonar.side_lobe_db"] = old.side_lobe_db
    return changed.with_overrides(keys) if keys else changed
