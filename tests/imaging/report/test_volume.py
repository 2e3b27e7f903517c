"""A planar array's store through the commands, and its picture."""

import json

import numpy as np
import pytest

import imaging
from imaging.evaluation.volume_truth import compare_in_volume, true_sv
from imaging.fans.reading import pings_of
from imaging.scene.building import build_scene

SMALL = {"sonar.range_m": [16, 26], "regions.water.variance": 0, "regions.water.mean": 0.03}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("planar") / "oil.zarr"
    imaging.simulate(imaging.load_scenario("planar", SMALL), path)
    return path


def test_the_report_sets_the_three_lengths_beside_the_truth(store, tmp_path):
    report = imaging.write_report(store, tmp_path / "oil.html")
    oil = report.comparisons[-1]
    (found,) = oil.estimates
    assert 20 < found.z_m[0] < 21
    for name in ("length_x_m", "length_y_m", "length_z_m"):
        length = getattr(found, name)
        assert length.low < getattr(oil.truth, name) < length.high
    assert "where the truth is 2, 2 and 0.5 m" in report.page.read_text("utf-8")


def test_the_drawn_truth_is_the_water_that_the_ping_met(store):
    dataset = imaging.open_store(store).isel(ping=0).sel(range=slice(21.5, 25))
    sines = (np.sin(np.radians(dataset[name].values)) for name in ("angle_y", "angle"))
    ahead, across, range_m = np.meshgrid(*sines, dataset["range"].values, indexing="ij")
    scene = build_scene(imaging.load_scenario("planar", SMALL))
    truth = true_sv(scene, 0, across, ahead, range_m)
    heard = 10 ** (dataset["sv"].values / 10)
    assert truth.mean() == pytest.approx(heard.mean(), rel=0.1)
    assert np.corrcoef(truth.ravel(), heard.ravel())[0, 1] > 0.35
    assert abs(np.corrcoef(truth.swapaxes(0, 1).ravel(), heard.ravel())[0, 1]) < 0.15


def test_the_cuts_cross_at_a_body_and_lie_on_true_axes():
    box = {"x_m": [1, 3], "y_m": [-4, -2], "z_m": [21, 23], "variance": 0, "mean": 0.1}
    keys = {"sonar.range_m": [18, 26], "regions": [box | {"lengths_m": [1, 1]}]}
    figure = imaging.report.plot_scene(imaging.simulate(imaging.load_scenario("planar", keys)))
    cuts = [axes for axes in figure.axes if axes.get_title().startswith("At ")]
    assert len(cuts) == 6
    for axes in cuts:
        (image,) = axes.images
        left, right, low, high = image.get_extent()
        level_db = image.get_array().filled(-np.inf)
        rows, columns = np.nonzero(level_db > level_db.max() - 8)
        middle_m = (
            left + (right - left) * (columns.mean() + 0.5) / level_db.shape[1],
            low + (high - low) * (rows.mean() + 0.5) / level_db.shape[0],
        )
        wanted_m = [np.mean(box[f"{name[0]}_m"]) for name in (axes.get_xlabel(), axes.get_ylabel())]
        assert middle_m == pytest.approx(wanted_m, abs=0.4)


def test_the_window_in_y_chooses_the_water(store, plumesonar):
    fixed = "--covariance", "spherical", "--field", "gaussian", "--json"
    found = json.loads(plumesonar("estimate", store, "--y", 0, 9, "--z", 16, 19, *fixed).out)
    assert found["y_m"] == [0, 9]
    assert plumesonar("estimate", store, "--y", 30, 40).status == 2


@pytest.mark.parametrize("line", ["segment", "map --size 4 4", "track", "density --ts-db -50"])
def test_the_analyses_of_one_fan_say_why_they_refuse(store, plumesonar, line):
    command, *rest = line.split()
    ended = plumesonar(command, store, *rest)
    assert ended.status == 2
    assert "planar" in ended.err


def test_a_region_that_the_blur_swallows_is_not_said_to_lie_outside_the_view():
    box = {"name": "oil", "x_m": [1, 3], "y_m": [-2, -0.5], "z_m": [11, 13], "variance": 0.01}
    sonar = {"elements": 8, "rows": 8, "swath_deg": 40, "beam_step_deg": 2, "range_m": [10, 14]}
    keys = {"sonar": sonar | {"range_step_m": 0.1}, "pings": 1, "regions": [box]}
    (oil,) = compare_in_volume(pings_of(imaging.simulate(keys)))
    assert "too small across the track: the sonar blurs" in oil.problem
