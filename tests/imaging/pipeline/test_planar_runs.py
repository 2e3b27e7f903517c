"""A planar array's stores, its limits and its refusals."""

import numpy as np
import pytest

import imaging
from imaging.errors import InputError
from imaging.pipeline import cost
from imaging.pipeline.ping import empty_dataset, write_pings
from tests.planar import LITTLE, on_axis_m, planar, targets_at
from tests.scenes import error_db

BUSY = planar(
    LITTLE | {"beam_step_deg": 3, "range_step_m": 0.05, "phase_error_deg": 5},
    [4, 7],
    pings=3,
    regions=[{"lengths_m": [1, 1]}],
    plumes=[{"fluid": "air", "d50_m": 1e-3, "concentration_mg_l": 1e-3, "z_m": [4, 5]}],
    targets=targets_at(on_axis_m(3, -6, 5.5)),
    seabed={"z_m": 6.5},
    noise={"level_db": 50},
)
pytestmark = pytest.mark.filterwarnings("ignore:.*(grating|coarse|too far apart)")


def test_a_resumed_store_holds_what_one_batch_gives_and_its_channels_give_its_beams(tmp_path):
    imaging.simulate(BUSY.with_overrides({"pings": 1}), tmp_path / "a.zarr", keep="channels")
    stored = imaging.simulate(BUSY, tmp_path / "a.zarr", keep="channels", workers=2)
    held, writer = empty_dataset(BUSY, ["channels"], "cpu")
    assert sum(write_pings(BUSY, writer, "cpu", [0, 1, 2])) == 3
    for found in stored, held:
        assert found.sv.dims == ("ping", "angle_y", "angle", "range")
        assert found.channels.dims == ("ping", "element", "time")
        assert found.channels.element_y.values[[0, 11, 12]] == pytest.approx(
            [-0.054, -0.054, -0.042]
        )
    assert stored.angle_y.values.tolist() == list(range(-12, 13, 3))
    assert np.array_equal(stored.beams, held.beams)
    assert not np.array_equal(held.beams[0], held.beams[1])
    assert error_db(imaging.beamform(tmp_path / "a.zarr").beams.values, held.beams.values) < -100


def test_the_platform_at_rest_follows_the_keys_and_is_not_one_of_them():
    moved = BUSY.with_overrides({"position_y_m": 7})
    assert (moved.platform.waypoints_m[0], moved.platform.speed_m_s) == ((0, 7), 0)
    assert "platform" not in moved.to_toml()
    line = {"sonar.rows": 1, "sonar.row_pitch_m": None, "sonar.swath_y_deg": None}
    assert moved.with_overrides(line).platform is None


@pytest.mark.parametrize(
    ("changes", "keep", "words"),
    [
        ({"sonar.swath_deg": 140, "sonar.swath_y_deg": None}, (), "cannot see 140° by 140°"),
        ({"scattering.model": "coherent"}, (), "thin plane"),
        ({"scattering.method": "beams"}, (), "cannot serve a planar array"),
        ({"scattering.method": "exact", "sonar.range_m": [4, 900]}, (), "pairs of a point"),
        ({}, "image", "'image' is one plane"),
        ({}, "field", "'field' is one plane"),
        ({"sonar.rows": 1000}, (), "12,000 elements"),
        ({"sonar.row_pitch_m": 1}, (), "wavelengths from its centre"),
        ({"sonar.beam_step_deg": 1e-3}, (), "too large: a ping's beams"),
        ({"sonar.swath_y_deg": 100, "sonar.element_width_m": 0.009}, (), "deaf"),
    ],
)
def test_what_cannot_be_done_is_refused(changes, keep, words):
    with pytest.raises(InputError, match=words):
        imaging.simulate(BUSY.with_overrides(changes), keep=keep)


def test_rows_on_the_papers_sonar_point_to_the_preset(plumesonar):
    ended = plumesonar("run", "paper", "--set", "sonar.rows=8")
    assert ended.status == 2
    assert "'planar'" in ended.err


def test_the_forecast_grows_with_the_view_and_with_the_exact_sum():
    preset = imaging.load_scenario("planar")
    narrow = preset.with_overrides({"sonar.swath_y_deg": 8})
    exact = narrow.with_overrides({"scattering.method": "exact"})
    assert 1.2 * cost.ping_yardsticks(narrow) < cost.ping_yardsticks(preset)
    assert 100 * cost.ping_yardsticks(preset) < cost.ping_yardsticks(exact)
