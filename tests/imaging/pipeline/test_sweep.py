import csv
import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import imaging
from imaging import InputError, PlumesonarWarning
from imaging.evaluation.design.ranking import pareto_front, verdicts
from imaging.fields import fftma
from imaging.pipeline import sweeping
from imaging.report import plot_sweep
from imaging.report.sweep import sweep_page
from imaging.scenario.loading import read_toml
from imaging.scenario.sweep import load_sweep
from tests.scenes import SMALL

SWEEPS = Path(__file__).parents[3] / "datasets" / "sweeps"
FILE = """
scenario = "small.toml"
replicates = 2
[set]
pings = 2
noise.level_db = 40
[vary]
"sonar.elements" = [1, 32, 48]
"regions.oil.name" = ["<script>", "=1+1"]
[estimate]
x_m = [-5, 5]
z_m = [5.5, 8.5]
method = "sample"
"""
QUICK = {"scenario": SMALL, "set": {"pings": 1}, "estimate": {"method": "sample"}}


def test_the_command_from_a_file_to_a_report(plumesonar):
    Path("in").mkdir()
    Path("in/small.toml").write_text(SMALL.to_toml())
    Path("in/sweep.toml").write_bytes(FILE.encode("utf-16"))
    plan = json.loads(plumesonar("sweep", "in/sweep.toml", "-o", "out", "--dry-run", "--json").out)
    assert (plan["runs"], list(plan["invalid_designs"])) == (12, ["0", "1"])
    assert min(plan["memory_bytes"], plan["disk_bytes"], plan["seconds"]) > 0
    assert not Path("out").exists()

    outcome = plumesonar("sweep", "in/sweep.toml", "-o", "out", "--json")
    assert (outcome.status, json.loads(outcome.out)["failed"]) == (1, 4)
    with open("out/results.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["status"] for row in rows] == ["invalid"] * 4 + ["ok"] * 8
    assert "sonar.elements" in rows[0]["reason"]
    assert {row["regions.oil.name"] for row in rows} == {"<script>", "'=1+1"}
    page = Path("out/report.html").read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page

    changes = {"pings": 2, "seed": 2, "noise.level_db": 40, "regions.oil.name": "=1+1"}
    alone = imaging.simulate(SMALL.with_overrides(changes))
    wanted = imaging.estimate(alone, (-5, 5), (5.5, 8.5), method="sample").variance.value
    assert (rows[-1]["replicate"], float(rows[-1]["variance"])) == ("1", wanted)
    stored = xr.open_zarr("out/results.zarr", consolidated=False)
    assert stored.variance[-1, -1] == wanted
    assert stored["sonar.elements"].values.tolist() == [1, 1, 32, 32, 48, 48]
    assert imaging.open_store("out/results.zarr").status.values[0, 0] == "invalid"


def test_a_higher_frequency_sharpens_the_beam_until_absorption_and_noise_win():
    file = read_toml(SWEEPS / "fixed-aperture.toml")
    results = imaging.sweep(file | {"replicates": 1, "estimate": {"method": "sample"}})
    width, snr, overlap = (
        results[name].values[:, 0] for name in ("beam_width_deg", "snr_db", "segmentation_iou")
    )
    assert width[2] / width[4] == pytest.approx(4, rel=0.05)
    assert (np.diff(width) < 0).all()
    assert 0 < snr.argmax() < 4
    assert snr[-1] < 0
    assert overlap[2] > 0.9
    assert overlap[-1] < 0.5


@pytest.fixture
def counted(monkeypatch):
    counts = {"noise": 0, "runs": 0}

    def counting(name, function):
        def call(*arguments):
            counts[name] += 1
            return function(*arguments)

        return call

    monkeypatch.setattr(fftma, "white_noise", counting("noise", fftma.white_noise))
    monkeypatch.setattr(sweeping, "simulate_serially", counting("runs", sweeping.simulate_serially))
    return counts


def test_shared_work_is_done_once(counted):
    imaging.sweep(QUICK | {"vary": {"sonar.elements": [40]}}, workers=1)
    for_one_design = counted["noise"]
    vary = {"sonar.elements": [32, 40, 48], "sonar.shading": ["hann", "hamming"]}
    results = imaging.sweep(QUICK | {"vary": vary}, workers=1)
    assert counted == {"noise": 2 * for_one_design, "runs": 1 + 3}
    assert results.side_lobe_db.values[:2, 0] == pytest.approx([-31.5, -42], abs=1)


def test_a_failed_design_is_retried_and_finished_ones_are_not(counted, tmp_path, monkeypatch):
    sweep = QUICK | {"vary": {"sonar.elements": [32, 40, 48]}}
    measure = sweeping.measure_run
    with monkeypatch.context() as patch:
        patch.setattr(
            sweeping,
            "measure_run",
            lambda fans, *how: (
                1 / 0 if fans.instrument.sonar.elements == 40 else measure(fans, *how)
            ),
        )
        first = imaging.sweep(sweep, tmp_path)
    assert first.status.values[:, 0].tolist() == ["ok", "failed", "ok"]
    assert "ZeroDivisionError" in first.reason.values[1, 0]
    counted["runs"] = 0
    extended = imaging.sweep(sweep | {"replicates": 2}, tmp_path)
    assert counted["runs"] == 1 + 3
    xr.testing.assert_equal(extended, imaging.sweep(sweep | {"replicates": 2}))
    with pytest.raises(InputError, match="another sweep"):
        imaging.sweep(sweep | {"set": {"pings": 2}}, tmp_path)


def test_foreign_results_are_left_alone(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="left alone"):
        imaging.sweep(QUICK | {"vary": {"seed": [1]}}, tmp_path, overwrite=True)
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_the_panels_of_a_key_line_up_where_a_measure_is_missing():
    vary = {"sonar.frequency_hz": [150e3, 200e3, 1.2e6], "sonar.pitch_m": [0.0006]}
    results = imaging.sweep(QUICK | {"vary": vary})
    results["segmentation_iou"][-1] = np.nan
    panels = plot_sweep(results).axes
    assert len(panels) > 1
    assert len({axes.get_xlim() for axes in panels}) == 1
    assert panels[-1].get_xticklabels()[-1].get_text() == "1200000"


def test_a_latin_hypercube_fills_each_stratum_once():
    designs = load_sweep(SWEEPS / "hypercube.toml").designs
    level, pulse = (
        np.array([d[f"sonar.{k}"] for d in designs]) for k in ("source_level_db", "pulse_length_s")
    )
    for share in ((level - 185) / 25, np.log(pulse / 60e-6) / np.log(400 / 60)):
        assert sorted((20 * share).astype(int)) == list(range(20))
    assert all(isinstance(design["sonar.elements"], int) for design in designs)


def test_pinned_absorption_gets_a_warning():
    with pytest.warns(PlumesonarWarning, match="pinned"):
        sweeping.forecast_sweep({"scenario": "paper", "vary": {"sonar.frequency_hz": [1e5, 2e5]}})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"vary": {"sonar.frequency": [1]}}, "'frequency_hz'"),
        ({"vary": {"pings": 3}}, "list"),
        ({"varry": {"pings": [3]}}, "'vary'"),
        ({}, "nothing to vary"),
        ({"together": [{"pings": [1, 2], "seed": [1]}]}, "equally long"),
        ({"vary": {"seed": [1]}, "together": [{"seed": [1]}]}, "twice"),
        ({"vary": {"seed": [*range(1000)], "pings": [*range(1000)]}}, "too large"),
        ({"vary": {"seed": [1]}, "estimate": {"x_m": [2, 1]}}, "estimate.x_m"),
        ({"hypercube": {"samples": 3, "log": {"pings": [0, 4]}}}, "positive"),
    ],
)
def test_mistakes_are_named(keys, words):
    with pytest.raises(InputError, match=words):
        load_sweep({"scenario": "paper", **keys})


def test_verdicts_compare_designs_on_the_same_water():
    water = np.array([0.0, 0.3, 0.1, 0.2])
    error = [water + 0.1, water + np.array([0.15, 0.16, 0.15, 0.16]), water[::-1] + 0.15]
    dimensions = "design", "replicate"
    results = xr.Dataset(
        {
            "recovery_error": (dimensions, error),
            "segmentation_iou": (dimensions, np.outer([0.8, 0.7, 0.9], np.ones(4))),
            "pings": ("design", [1.0, 2.0, 3.0]),
        },
        attrs={"varied_keys": ["pings"], "varied_variables": ["pings"]},
    )
    finds, measures = verdicts(results)
    assert finds.startswith("Design 2 (pings = 3)")
    assert "from every other" in finds
    assert measures.endswith("cannot tell it apart from 1 of the other 2 (2).")
    assert pareto_front(results, ("recovery_error", "segmentation_iou")).tolist() == [
        True,
        False,
        True,
    ]


def test_a_designs_values_read_alike_everywhere():
    keys = {"sonar.frequency_hz": [1.2e6], "sonar.pitch_m": [5e-4], "sonar.pulse_length_s": [1e-4]}
    page = sweep_page(imaging.sweep(QUICK | {"vary": keys})).decode()
    assert "sonar.frequency_hz = 1200000," in page
    assert "<td>1200000</td>" in page


def test_the_textures_error_is_against_that_of_a_squared_gaussian_field():
    keys = {"pings": 6, "scattering.model": "speckle"}
    window = {"x_m": [-5, 5], "z_m": [5.5, 8.5], "covariance": "spherical", "field": "gaussian"}
    sweep = {"scenario": SMALL, "set": keys, "vary": {"seed": [1]}, "estimate": window}
    row = imaging.sweep(sweep, workers=1).squeeze()
    assert float(row.texture_error) == pytest.approx(float(row.texture) / 2 - 1)
