"""Analyses that need a linear beamformer refuse any other, and the rest still work."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

import imaging
from imaging import InputError
from imaging.beamforming.delay_and_sum import DelayAndSum
from imaging.fans.simulated import simulated_fans
from imaging.inference.covariance.estimation import Estimator
from tests.scenes import AT_SEA, SMALL, target_at

pytestmark = pytest.mark.filterwarnings("ignore::imaging.PlumesonarWarning")

CAPON = {"sonar.beamformer": "capon"}
STILL = SMALL.with_overrides({**CAPON, "noise": {"level_db": 40}})
PASS = AT_SEA.with_overrides(
    {**CAPON, "platform.waypoints_m": [[0, -3], [0, 3]], "noise": {"level_db": 40}}
)
LEAK = {"name": "leak", "d50_m": 2e-3, "flow_l_min": 5, "source_m": [2, 0, 9], "height_m": 6}
CLOUD = {"radius_m": 5e-4, "density_per_m3": 20, "x_m": [-3, 3], "y_m": [-9, 9], "z_m": [4, 8]}


@pytest.fixture(scope="module")
def still():
    return imaging.simulate(STILL)


@pytest.fixture(scope="module")
def leak():
    return imaging.simulate(PASS.with_overrides({"plumes": [LEAK]}))


REFUSALS = {
    "estimate": (imaging.estimate, "point-spread function"),
    "sample": (lambda data: imaging.estimate(data, (-3, 3), (5, 9), method="sample"), "point-sp"),
    "map": (lambda data: imaging.map_covariance(data, size_m=(4, 4)), "point-spread function"),
    "study": (lambda _: imaging.study_recovery(STILL, replicates=2), "point-spread function"),
    "density": (lambda data: imaging.density(data, ts_db=-60), "weighted sum of echoes"),
    "abundance": (imaging.inference.echo_abundance, "add up the echoes"),
    "survey": (
        lambda _: imaging.pipeline.simulate_survey(
            STILL.with_overrides({"bubbles": [CLOUD]}), imaging.plan_survey([-10, 0, 10], seed=1)
        ),
        "add up the echoes",
    ),
    "detect": (imaging.inference.detect, "found by their strength"),
    "track": (imaging.track, "found by their strength"),
    "budget": (lambda _: imaging.budget(STILL), "sonar equation"),
}


@pytest.mark.parametrize(("analysis", "reason"), REFUSALS.values(), ids=REFUSALS)
def test_it_refuses_and_says_why(still, analysis, reason):
    with pytest.raises(InputError, match=f"{reason}.* needs a linear beamformer. The Capon"):
        analysis(still)


def test_amounts_are_refused_before_anything_is_written(leak, tmp_path):
    with pytest.raises(InputError, match="needs a linear beamformer"):
        imaging.quantify(leak, tmp_path / "found")
    assert not list(tmp_path.iterdir())


def test_any_beamformer_that_is_not_linear_is_refused(still):
    @dataclass(frozen=True)
    class Cubing(DelayAndSum):
        linear = False

    fans = simulated_fans(still, Cubing())
    with pytest.raises(InputError, match="The Cubing beamformer is not linear"):
        Estimator()(fans, fans.window((-3, 3), (5, 9)))


def test_a_run_has_its_report_and_its_patches_but_no_estimate(plumesonar, tmp_path):
    (tmp_path / "a.toml").write_text(STILL.to_toml())
    assert plumesonar("run", "a.toml", "-o", "a.zarr").status == 0
    assert plumesonar("report", "a.zarr", "-o", "b.html").status == 0
    assert "needs a linear beamformer" in (tmp_path / "b.html").read_text("utf-8")
    (patch,) = json.loads(plumesonar("segment", "a.zarr", "--json").out)["patches"]
    assert patch["truth"]["intersection_over_union"] > 0.7
    outcome = plumesonar("estimate", "a.zarr")
    assert outcome.status == 2
    assert "linear" in outcome.err


def test_a_plume_is_found_and_nothing_else(leak):
    assert [plume.truth.name for plume in imaging.find(leak).plumes] == ["leak"]


@pytest.mark.parametrize(
    "water",
    [{}, {"seabed": {"z_m": 9}}, {"regions": [{"variance": 0, "mean": 0.05}]}],
    ids=["noise", "seabed", "speckle"],
)
def test_clear_water_gives_no_detection(water):
    assert not imaging.find(imaging.simulate(PASS.with_overrides(water))).plumes
    fixed = {"regions": [], "targets": [target_at(6, 21, -30)], **water}
    assert not imaging.segment(imaging.simulate(STILL.with_overrides(fixed))).patches


def test_a_sweep_compares_the_beamformers_on_what_both_can_tell():
    scenario = PASS.with_overrides({"plumes": [LEAK]}).model_dump(mode="json", exclude_none=True)
    designs = {"scenario": scenario, "vary": {"sonar.beamformer": ["das", "capon"]}}
    rows = imaging.sweep(designs).isel(replicate=0)
    assert rows.status.values.tolist() == ["ok", "ok"]
    assert rows.detected.values.tolist() == [1, 1]
    for name in ("detection_probability", "mass_error"):
        assert np.isfinite(rows[name].values).tolist() == [True, False]
    assert "linear beamformer" in imaging.sweep(designs, quick=True).warnings.values[1, 0]
