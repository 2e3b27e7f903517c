"""A planar array gives the same channels and beams on both devices."""

import pytest

import imaging
from imaging.scene import planar_channels
from tests.gpu.parity import PASSING
from tests.planar import anywhere, on_axis_m, planar, targets_at
from tests.scenes import error_db

pytestmark = [pytest.mark.gpu, pytest.mark.filterwarnings("ignore:.*(grating|coarse)")]

VIEW = {"swath_deg": 10, "swath_y_deg": 10, "beam_step_deg": 2.5, "phase_error_deg": 5}
GRID = {"elements": 5, "rows": 4, "pitch_m": 0.01, "element_width_m": 0.005}
GAS = {"fluid": "air", "d50_m": 1e-3, "concentration_mg_l": 0.01, "y_m": [0, 1], "z_m": [2, 3.2]}
TARGETS = {"targets": targets_at([on_axis_m(2, -3, 3.4), on_axis_m(-4, 1, 3.6)], -70)}
CASES = {
    "plume": (GRID, {"plumes": [GAS], **TARGETS}),
    "passing": (
        anywhere(50, 0.04),
        {
            "platform": PASSING["platform"],
            "water": {"profile": PASSING["water.profile"]},
            "regions": [{"lengths_m": [0.6, 0.6], "z_m": [3.2, 9]}],
            "bubbles": [{"radius_m": 1e-3, "density_per_m3": 50, "x_m": [-1, 1], "y_m": [-1, 1]}],
            "seabed": {"z_m": 3.8, "lambert_db": -50},
        },
    ),
    "noise": (
        GRID | {"pulse_length_s": 5e-4, "bandwidth_hz": 2e4},
        {"noise": {"level_db": 85}, "sources": [{"bearing_deg": 3, "level_db": 120}], **TARGETS},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_both_devices_agree(gpu, case, monkeypatch):
    # A card counts its empty slots as points, so the devices would not choose their ways alike.
    monkeypatch.setattr(planar_channels, "FEW_PAIRS", 100)
    sonar, keys = CASES[case]
    scenario = planar(sonar | VIEW, [3, 4], **keys)
    found, wanted = (
        imaging.simulate(scenario, keep="channels", device=own) for own in ("gpu", "cpu")
    )
    for name in "channels", "beams":
        assert error_db(found[name].values, wanted[name].values) < -50
