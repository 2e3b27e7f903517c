import json

import numpy as np
import pytest
import xarray as xr

import imaging
from imaging import InputError, PlumesonarWarning
from tests.scenes import SMALL, target_at

EVERYTHING = "field,channels,image"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "small.zarr"
    imaging.simulate(SMALL, path, keep=EVERYTHING, workers=3)
    return xr.open_zarr(path, consolidated=False)


def test_the_store_has_the_documented_layout(stored):
    layout = {name: (stored[name].dims, stored[name].dtype.name) for name in stored.data_vars}
    assert layout == {
        "beams": (("ping", "angle", "range"), "complex64"),
        "sv": (("ping", "angle", "range"), "float32"),
        "channels": (("ping", "element", "time"), "complex64"),
        "field": (("ping", "z", "x"), "float32"),
        "image": (("ping", "z", "x"), "float32"),
        "written": (("ping",), "uint8"),
    }
    assert all({"units", "long_name"} <= set(item.attrs) for item in stored.variables.values())
    assert (stored.attrs["format_version"], stored.attrs["device"]) == (1, "cpu")
    water = json.loads(stored.attrs["scenario"])["water"]
    assert water["sound_speed_m_s"] == pytest.approx(1475.46, abs=0.01)
    assert stored.x[:2].values.tolist() == [-11.975, -11.925]


def test_results_do_not_depend_on_workers_or_on_storing(stored):
    xr.testing.assert_equal(imaging.simulate(SMALL, keep=EVERYTHING, workers=1), stored.load())


def test_the_seed_fixes_the_water_for_every_sonar(stored):
    other_sonar = SMALL.with_overrides({"sonar.elements": 20, "grid.x_m": [-3, 5], "pings": 1})
    field = imaging.simulate(other_sonar, keep="field").field[0]
    assert np.abs(field - stored.field[0].sel(x=field.x)).max() < 1e-5
    reseeded = imaging.simulate(other_sonar.with_overrides({"seed": 2}), keep="field").field[0]
    for other in (reseeded, stored.field[1].sel(x=field.x)):
        assert abs(xr.corr(field, other)) < 0.2


def test_a_later_region_replaces_an_earlier_one(stored):
    assert float(stored.field.sel(z=slice(5, 9)).var()) == pytest.approx(0.02, rel=0.15)
    assert float(stored.field.sel(z=slice(9, 12)).var()) == pytest.approx(0.001, rel=0.05)


def test_an_output_is_replaced_only_on_request(tmp_path):
    path, other = tmp_path / "a.zarr", SMALL.with_overrides({"seed": 9})
    first = imaging.simulate(SMALL, path, keep="field").load()
    (path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"seed was 1 and is now 9.*--overwrite"):
        imaging.simulate(other, path)
    xr.testing.assert_equal(imaging.open_store(path).load(), first)
    replaced = imaging.simulate(other, path, overwrite=True)
    xr.testing.assert_equal(replaced.load(), imaging.simulate(other))
    assert (path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("kind", ["folder", "file", "zarr"])
def test_what_is_not_our_store_is_never_deleted(kind, tmp_path):
    path = tmp_path / "precious"
    if kind == "zarr":
        xr.Dataset({"sv": ("a", [1.0])}).to_zarr(path, consolidated=False)
    elif kind == "folder":
        path.mkdir()
        (path / "thesis.tex").write_text("years")
    else:
        path.write_text("years")
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(InputError, match="not a plumesonar store"):
        imaging.simulate(SMALL, path, overwrite=True)
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    "change",
    [
        {"grid.step_m": 1e-5},
        {"sonar.elements": 10**7},
        {"sonar.range_step_m": 1e-6, "sonar.beam_step_deg": 0.01},
        {"sonar.range_m": [1, 1e7]},
        {"regions.oil.lengths_m": [1e4, 1e4]},
        {"pings": 10**6, "sonar.range_step_m": 1e-3},
    ],
    ids=str,
)
def test_a_run_too_large_is_refused_with_its_size(change):
    with pytest.raises(InputError, match=r"too large.*\d [GT]B of memory"):
        imaging.simulate(SMALL.with_overrides(change))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"sonar.pitch_m": 5e-3}, "grating lobes"),
        ({"regions.water.lengths_m": [0.1, 0.06]}, "two grid steps"),
        ({"grid.x_m": [-5, 5]}, "leaves the grid"),
        ({"regions.oil.z_m": [50, 75]}, "does not show"),
        ({"targets": [target_at(50, 0)]}, "outside the fan"),
    ],
)
def test_doubtful_settings_get_a_warning(change, words):
    with pytest.warns(PlumesonarWarning, match=words):
        imaging.simulate(SMALL.with_overrides({"pings": 1, **change}))
