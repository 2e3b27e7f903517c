"""The keys of an array, and a region's field from Python."""

import gc
import pickle
import subprocess
import sys
import tomllib

import numpy as np
import pytest
import xarray as xr

import imaging
from imaging import Covariance, InputError, Scenario
from imaging.scenario import held_fields

PLACES = [-0.01, 0, 0.02]


@pytest.mark.parametrize(
    ("sonar", "cause"),
    [
        ({"weights": [1, 2, 1]}, "3 values, for 256 elements"),
        ({"elements": 4, "rows": 2, "weights": [1] * 4}, "4 values, for 8 elements"),
        ({"elements": 2, "weights": [1, -1]}, "sum to nothing"),
        ({"elements": 3, "weights": [1, 0, 1], "dead_elements": [0]}, "two live elements"),
        ({"elements": 2, "weights": [1, 1], "shading": "hann"}, "weights and shading exclude"),
        ({"pitch_m": 0.002, "pitch_wavelengths": 0.5}, "exclude each other"),
        ({"element_x_m": PLACES, "elements": 3}, "element_x_m and elements exclude"),
        ({"element_x_m": PLACES, "pitch_m": 0.002}, "exclude each other"),
        ({"element_x_m": PLACES, "element_y_m": PLACES, "rows": 2}, "element_y_m and rows"),
        ({"element_x_m": [0, 0.01, 0]}, "elements 0 and 2 in one place"),
        ({"element_x_m": PLACES, "element_y_m": [0, 0, 0]}, "all elements one place"),
        ({"element_x_m": PLACES, "element_y_m": [0, 1]}, "as many in element_x_m"),
        ({"element_x_m": [-200, 200]}, "are in metres"),
        ({"dead_elements": [256]}, "from 0 to 255"),
        ({"dead_elements": [3, 3]}, "3 twice"),
        ({"elements": 2, "dead_elements": [1]}, "two elements alive"),
        ({"side_lobe_db": -30}, "needs a shading of"),
        ({"shading": "kaiser", "side_lobe_db": -3}, "between -120 and -14"),
        ({"row_pitch_m": 0.01}, "needs rows"),
        ({"swath_y_deg": 30}, "needs a planar array"),
        ({"rows": 2, "beamformer": "capon"}, "line arrays alone"),
    ],
)
def test_an_impossible_array_is_refused(sonar, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(sonar=sonar)


@pytest.mark.parametrize(
    "keys",
    [
        {"weights": [1.0] * 256},
        {"pitch_wavelengths": 0.5},
        {"element_x_m": PLACES},
        {"element_x_m": PLACES, "weights": [1, 2, 1], "gain_error_db": 1.0},
    ],
)
def test_an_override_replaces_a_preset_s_key_and_survives_its_text(keys):
    scenario = imaging.load_scenario("paper", {f"sonar.{key}": keys[key] for key in keys})
    assert all(np.array_equal(getattr(scenario.sonar, key), keys[key]) for key in keys)
    assert Scenario(**tomllib.loads(scenario.to_toml())).sonar == scenario.sonar
    assert scenario.with_overrides({"seed": 2}).sonar == scenario.sonar


def test_overrides_that_exclude_each_other_are_refused(plumesonar):
    both = "--set", "sonar.pitch_m=0.002", "--set", "sonar.pitch_wavelengths=0.5"
    refused = plumesonar("run", "paper", *both)
    assert refused.status == 2
    assert "exclude each other" in refused.err


def test_a_plain_array_keeps_its_released_text():
    assert len(tomllib.loads(Scenario().to_toml())["sonar"]) == 11


def small(**region):
    return {
        "pings": 1,
        "sonar": {"elements": 64, "swath_deg": 30, "range_m": [18, 24]},
        "grid": {"x_m": [-7, 7], "z_m": [17, 25]},
        "regions": [{"name": "oil", "x_m": [-2, 2], "z_m": [20, 22], **region}],
    }


FIELD = np.random.default_rng(1).normal(0, 0.02, (40, 80))


def test_an_array_is_imaged_as_its_file_is(tmp_path):
    np.save(tmp_path / "oil.npy", FIELD.astype("f4"))
    wanted = imaging.simulate(small(file=tmp_path / "oil.npy")).beams
    assert abs(wanted).max() > 0
    places = {"z": np.arange(40), "x": np.arange(80)}
    labelled = xr.DataArray(FIELD, places, ("z", "x")).T[:, ::-1]
    for scenario in (
        small(field=FIELD),
        small(file=FIELD),
        small(field=labelled),
        small(field=FIELD.tolist()),
        imaging.load_scenario(small(), {"regions.oil.field": FIELD}),
        imaging.load_scenario(small(), {"regions": small(field=FIELD)["regions"]}),
    ):
        assert imaging.simulate(scenario).beams.equals(wanted)


def test_an_xarray_lies_at_its_coordinates_unless_bounds_are_stated():
    places = {"x": 2.025 + 0.05 * np.arange(80), "depth": 6.05 + 0.1 * np.arange(40)}
    labelled = xr.DataArray(FIELD.T, places, ("x", "depth"))
    (region,) = Scenario(regions=[{"field": labelled}]).regions
    assert (region.x_m, region.z_m) == ((2, 6), (6, 10))
    assert region.file.values.shape == FIELD.shape
    bare = Scenario(regions=[{"name": "oil", "z_m": [1, 2]}])
    (region,) = bare.with_overrides({"regions.oil.field": labelled}).regions
    assert (region.x_m, region.z_m) == ((2, 6), (1, 2))


def test_a_scenario_keeps_its_own_copy_for_as_long_as_it_lives():
    mine = 3 * FIELD
    scenario = Scenario(**small(field=mine)).with_overrides({"seed": 4})
    name = str(scenario.regions[0].file)
    mine[:] = 0
    held_fields._LATEST.clear()
    gc.collect()
    sent = pickle.dumps(scenario)
    assert np.array_equal(held_fields.held_again(name).values, (3 * FIELD).astype("f4"))
    del scenario
    gc.collect()
    assert name not in held_fields._HELD
    assert abs(imaging.simulate(pickle.loads(sent)).beams).max() > 0


def test_the_same_array_extends_a_store_and_another_does_not(tmp_path):
    store = tmp_path / "oil.zarr"
    imaging.simulate(small(field=FIELD), store)
    assert imaging.simulate(small(field=FIELD.copy()) | {"pings": 2}, store).sizes["ping"] == 2
    with pytest.raises(InputError, match="another scenario"):
        imaging.simulate(small(field=-FIELD), store)
    words = [sys.executable, "-m", "imaging", "report", store]
    later = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "was an array in another Python program" in later.stderr


@pytest.mark.parametrize(
    ("region", "cause"),
    [
        ({"field": np.ones(5)}, r"\[z, x\] or \[ping, z, x\]"),
        ({"field": "oil.npy"}, "real numbers"),
        ({"field": xr.DataArray(FIELD, dims=("x", "y"))}, "needs both z and x"),
        ({"field": xr.DataArray(FIELD, {"z": np.arange(40) ** 2}, ("z", "x"))}, "even steps"),
        ({"field": FIELD * 1j}, "real numbers"),
        ({"field": [[1, 2], [3]]}, "rows of one length"),
        ({"field": np.ma.masked_greater(FIELD, 0.05)}, "field: the array holds nan at row"),
        ({"field": FIELD, "file": "oil.npy"}, "exclude each other"),
        ({"field": np.broadcast_to(0.0, (2**15, 2**15))}, "the limit is"),
    ],
)
def test_a_bad_field_is_refused(region, cause):
    with pytest.raises(InputError, match=cause):
        imaging.simulate(small(**region))


@pytest.mark.parametrize("model", ["gaussian", "exponential", "spherical", "matern"])
def test_a_covariance_takes_any_lags(model):
    covariance = Covariance(model, 2.0, (1.0, 3.0, 0.5), (20, 10), smoothness=1.5)
    lags_m = np.random.default_rng(2).normal(size=(4, 5, 3))
    assert np.array_equal(covariance(lags_m), covariance(*np.moveaxis(lags_m, -1, 0)))
    assert covariance(lags_m) == pytest.approx(covariance(-lags_m))
    assert covariance([0, 0, 0]) == 2
    assert covariance([np.inf, 1e300], 0, 0).tolist() == [0, 0]
    assert np.isnan(covariance(np.nan, 0, 0))
    for lags in ([np.ones((3, 2))], ["a", 0, 0], [[1, 2], [1, 2, 3], 0]):
        with pytest.raises(InputError, match="lag"):
            covariance(*lags)
