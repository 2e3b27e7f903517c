import numpy as np
import pytest

import imaging
from imaging.scenario import presets
from imaging.scenario.variants import Variants

CHANGES = [
    {},
    {"Sonar.Elements": np.int64(64), "water.temperature_c": 9},
    {"pings": 3, "noise": None},
    {"pings": None, "ping_interval_s": 2},
    {"seabed.z_m": 90, "regions": [{"variance": 0.01, "lengths_m": [1, 1]}]},
    {"plumes.0.d50_m": 1e-3},
    {"platform.speed_m_s": 1},
    {"scattering.model": "coherent"},
    {"sonar.elements": -1},
    {"sonar.elephants": 1},
]


def outcome(make, changes):
    try:
        scenario = make(changes)
    except imaging.InputError as error:
        return str(error)
    return scenario, scenario.model_dump(exclude_unset=True)


@pytest.mark.parametrize("preset", presets())
def test_a_variant_is_what_overriding_gives(preset):
    base = imaging.load_scenario(preset)
    variants = Variants(base)
    for changes in CHANGES:
        assert outcome(variants, changes) == outcome(base.with_overrides, changes), changes
