"""A smaller, looser form of benchmarks/recovery.py."""

import json
from pathlib import Path

import numpy as np
import pytest

import imaging
from imaging import InputError, PlumesonarWarning
from imaging.inference.results import Quantity

WINDOW = (-14, 14), (20, 30)
SCENE = imaging.Scenario(
    pings=10,
    sonar={"elements": 128, "beam_step_deg": 2.8, "swath_deg": 76, "range_m": [19, 34]},
    grid={"x_m": [-22, 22], "z_m": [14, 35]},
    scattering={"model": "coherent"},
    regions=[{"name": "oil", "covariance": "spherical", "variance": 0.01, "lengths_m": [2, 0.5]}],
)
SPECKLE = {"scattering.model": "speckle"}


def run(changes):
    return imaging.simulate(SCENE.with_overrides(changes))


def holds(quantity, truth, slack=1.0):
    return quantity.low / slack <= truth <= (quantity.high or np.inf) * slack


@pytest.fixture(scope="module")
def coherent():
    return run({})


@pytest.mark.parametrize(
    ("changes", "tolerance"),
    [
        ({"regions.oil.covariance": "gaussian"}, 0.1),
        ({"regions.oil.covariance": "exponential"}, 0.15),
        ({"regions.oil.lengths_m": [4, 2], "pings": 20}, 0.15),
        ({"noise.level_db": 145}, 0.15),
        ({**SPECKLE, "pings": 80}, 0.2),
        ({**SPECKLE, "pings": 80, "sonar.beam_step_deg": 0.7, "sonar.range_step_m": 0.05}, 0.2),
    ],
    ids=str,
)
def test_the_truth_comes_back(changes, tolerance):
    region = SCENE.with_overrides(changes).regions[0]
    result = imaging.estimate(run(changes), *WINDOW)
    assert (result.covariance, result.warnings) == (region.covariance, ())
    found = result.variance, result.length_x_m, result.length_z_m
    for quantity, truth in zip(found, (0.01, *region.lengths_m), strict=True):
        assert quantity.resolved
        assert quantity.value == pytest.approx(truth, rel=tolerance)
        assert holds(quantity, truth, slack=1.04)


def test_only_intensity_and_the_sonar_are_used(coherent):
    blind = coherent.drop_vars("beams")
    blind.attrs["scenario"] = json.dumps(json.loads(coherent.attrs["scenario"]) | {"regions": []})
    assert imaging.estimate(blind, *WINDOW) == imaging.estimate(coherent, *WINDOW)


def test_one_ping_gives_a_wider_interval(coherent):
    one, ten = (
        imaging.estimate(d, *WINDOW).length_z_m for d in (coherent.isel(ping=[0]), coherent)
    )
    assert one.high - one.low > 2 * (ten.high - ten.low)
    assert holds(one, 0.5)


def test_tilt_and_smoothness():
    changes = {"regions.oil.angle_deg": 25, "regions.oil.covariance": "matern"}
    dataset = run(changes | {"regions.oil.smoothness": 1.5})
    result = imaging.estimate(dataset, *WINDOW, covariance="matern", tilt=True)
    assert 15 < result.tilt_deg.low < 25 < result.tilt_deg.high < 35
    assert result.smoothness.value == pytest.approx(1.5, rel=0.15)
    assert result.length_x_m.value == pytest.approx(2, rel=0.1)


def test_the_papers_water_is_not_read_as_the_beam():
    dataset = run({"regions.oil.covariance": "gaussian", "regions.oil.lengths_m": [0.1, 0.1]})
    length = imaging.estimate(dataset, *WINDOW).length_x_m
    assert not length.resolved
    assert length.low <= 0.1 <= length.high < 0.7  # the beam is 1.2 m wide


def test_uniform_speckle_has_no_lengths():
    dataset = run({**SPECKLE, "pings": 30, "regions.oil.variance": 0, "regions.oil.mean": 0.1})
    for first in range(0, 30, 5):
        result = imaging.estimate(dataset.isel(ping=slice(first, first + 5)), *WINDOW)
        assert not result.length_x_m.resolved
        assert not result.length_z_m.resolved


@pytest.mark.parametrize("angle_deg", [0, 10])
def test_bragg_gives_the_level_and_the_ratio_but_no_lengths(angle_deg):
    dataset = run({"scattering.model": "bragg", "regions.oil.angle_deg": angle_deg})
    result = imaging.estimate(dataset, *WINDOW, tilt=bool(angle_deg))
    assert result.level_db.value == pytest.approx(-23.2, abs=0.3)
    assert holds(result.anisotropy_ratio, 4, slack=1.01)
    assert result.anisotropy_ratio.value == pytest.approx(4, rel=0.04)
    assert (result.length_x_m.value, result.length_z_m.resolved, result.warnings) == (
        None,
        False,
        (),
    )
    if angle_deg:
        assert result.tilt_deg.value == pytest.approx(10, abs=0.5)
        assert imaging.estimate(dataset, *WINDOW).warnings


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {**SPECKLE, "regions": [{"variance": 0.003}, {"variance": 0.01, "z_m": [25, 40]}]},
            "straddle",
        ),
        ({"regions.oil.angle_deg": 30, "regions.oil.lengths_m": [4, 0.3]}, "No covariance model"),
        ({**SPECKLE, "noise.level_db": 100}, "little but noise"),
    ],
    ids=["two regions", "a tilt", "noise"],
)
def test_an_unfit_window_gets_a_warning(changes, words):
    with pytest.warns(PlumesonarWarning, match=words):
        imaging.estimate(run(changes), *WINDOW)


@pytest.mark.parametrize("method", ["fit", "sample"])
@pytest.mark.parametrize(
    ("x_m", "z_m", "words"),
    [
        ((5, 5), (20, 30), "empty"),
        ((0, np.nan), None, "finite"),
        ((-5, 5), (80, 90), "outside the fan"),
        ((-0.1, 0.1), (20, 20.1), "too small"),
    ],
)
def test_a_bad_window_is_refused(coherent, method, x_m, z_m, words):
    with pytest.raises(InputError, match=words):
        imaging.estimate(coherent, x_m, z_m, method=method)


def test_a_silent_window_is_refused():
    with pytest.raises(InputError, match="no echo"):
        imaging.estimate(run({"regions": [], "pings": 1}), *WINDOW)


def test_without_a_window_each_patch_is_estimated_and_mapped(plumesonar):
    oil = {"covariance": "spherical", "variance": 0.01}
    regions = [
        {"variance": 1e-4},
        {**oil, "x_m": [-13, 13], "z_m": [20, 25], "lengths_m": [2, 0.3]},
        {**oil, "x_m": [-9, 9], "z_m": [27.5, 32], "lengths_m": [2, 0.7]},
    ]
    imaging.simulate(SCENE.with_overrides({"regions": regions, "pings": 32}), "two.zarr")
    result = json.loads(plumesonar("estimate", "two.zarr", "--json").out)
    found = [patch["length_z_m"]["value"] for patch in result["patches"]]
    assert found == pytest.approx([0.3, 0.7], rel=0.15)
    assert result["length_z_m"] == result["patches"][0]["length_z_m"]

    window = "--x", -8, 8, "--z", 20.5, 31.5, "--covariance", "spherical"
    mapped = json.loads(plumesonar("map", "two.zarr", "--size", 16, 3, *window, "--json").out)
    found = [mapped["windows"][index]["length_z_m"] for index in (0, -1)]
    assert found == pytest.approx([0.3, 0.7], rel=0.15)
    assert any(item["doubtful"] for item in mapped["windows"])
    assert Path("two-map.png").exists()


def test_a_study_measures_both_estimators_and_can_be_extended(plumesonar):
    Path("scene.toml").write_text(SCENE.with_overrides({"pings": 4}).to_toml())
    command = "study", "scene.toml", "-o", "out", "--x", *WINDOW[0], "--z", *WINDOW[1], "--json"
    plumesonar(*command, "--replicates", 3)
    outcome = plumesonar(*command, "--replicates", 16)
    assert "3/16 runs" in outcome.err
    summary = {(r["method"], r["quantity"]): r for r in json.loads(outcome.out)["summary"]}
    for name in ("variance", "length_x_m", "length_z_m"):
        assert abs(summary["fit", name]["bias"]) < 0.04
        assert summary["fit", name]["coverage"] >= 0.8
    assert summary["fit", "length_z_m"]["rms_error"] < summary["sample", "length_z_m"]["rms_error"]
    assert len(Path("out/results.csv").read_text().splitlines()) == 1 + 2 * 16
    assert Path("out/report.html").exists()
    assert "another study" in plumesonar(*command, "--set", "seed=5").err


@pytest.mark.parametrize(
    ("quantity", "text"),
    [
        (Quantity(2, 1.5, 3), "2 (1.5 to 3)"),
        (Quantity(2, 0.5, 9, resolved=False), "unresolved (0.5 to 9)"),
        (Quantity(2, 0.5, resolved=False), "unresolved (above 0.5)"),
        (Quantity(2, 0, 9, resolved=False), "unresolved (below 9)"),
        (Quantity(2, 0, resolved=False), "unresolved"),
        (Quantity(2, resolved=False), "unresolved (2)"),
    ],
)
def test_an_unresolved_length_prints_only_what_is_known(quantity, text):
    assert str(quantity) == text
