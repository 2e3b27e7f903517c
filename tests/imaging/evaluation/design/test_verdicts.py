import json
from pathlib import Path

import numpy as np
import pytest

import imaging
from datasets.trials.releases import OIL, release
from imaging.evaluation.design.ranking import verdicts
from imaging.report import plot_sweep
from imaging.scenario.base import plain
from imaging.scenario.sweep import load_sweep
from tests.scenes import SMALL

FAINT = SMALL.with_overrides(
    {
        "regions": [],
        "plumes": [{"name": "oil", "d50_m": 3e-4, "concentration_mg_l": 1, "z_m": [5, 9]}],
        "noise": {"level_db": 60},
    }
)
LIMIT_DB = 200 - imaging.budget(FAINT).plumes[0].margin_db


def levels(*over_db):
    return {
        "scenario": plain(FAINT),
        "vary": {"sonar.source_level_db": [round(LIMIT_DB + db, 1) for db in over_db]},
    }


def test_no_winner_where_no_design_finds_the_plume():
    results = imaging.sweep(levels(-20, -8))
    first, second = verdicts(results)
    assert first == "No design finds the plume."
    assert second.startswith("Design 1 (")
    assert "comes nearest" in second
    assert results.detected.values.ravel().tolist() == [0, 0]
    assert results.detection_probability.max() < 0.01


def test_no_winner_for_a_difference_of_no_practical_size():
    results = imaging.sweep(levels(25, 25.2))
    assert not [text for text in verdicts(results) if text.startswith("Design")]
    axes = next(a for a in plot_sweep(results).axes if "signal-to-noise" in a.get_ylabel())
    assert np.ptp(axes.get_ylim()) >= 5


def test_unordered_values_are_not_joined():
    keys = {"scenario": plain(FAINT), "vary": {"sonar.shading": ["hann", "uniform", "taylor"]}}
    lines = [
        line for axes in plot_sweep(imaging.sweep(keys, quick=True)).axes for line in axes.lines
    ]
    assert {line.get_linestyle() for line in lines} == {"None"}


def test_screening_and_then_simulating_the_best(tmp_path):
    keys = levels(-20, 8, 14, -5) | {"replicates": 2}
    quick = imaging.sweep(keys, tmp_path, quick=True)
    assert quick.sizes["replicate"] == 1
    assert quick.detected.isnull().all()
    assert verdicts(quick)[0] == "By the budget, 2 of the 4 designs find the plume."
    best = imaging.sweep(keys, tmp_path, best=2)
    np.testing.assert_equal(best.detected.values[:, 1], [np.nan, 1, 1, np.nan])
    assert best.snr_db.values[1:3, 0] == pytest.approx(quick.snr_db.values[1:3, 0], abs=1)
    assert json.loads(best.attrs["images"]).keys() == {"1", "2"}
    assert imaging.sweep(keys, tmp_path, quick=True).detected.equals(best.detected)


def test_a_pass_has_its_area_and_its_errors_in_amount():
    keys = {"scenario": plain(release(OIL)), "vary": {"sonar.source_level_db": [200]}}
    row = imaging.sweep(keys).isel(design=0, replicate=0)
    assert row.detected == 1
    assert max(abs(row.flow_error), abs(row.mass_error)) < 0.12
    assert row.area_km2_h == pytest.approx(row.swath_m * 2 * 3600 / 1e6)
    assert 40 < row.swath_m < 70  # the fan is 35 m long


@pytest.mark.parametrize(
    "path",
    sorted(Path(__file__).parents[4].glob("datasets/sweeps/*.toml")),
    ids=lambda path: path.stem,
)
def test_the_sweeps_in_datasets_are_valid(path):
    sweep = load_sweep(path)
    for changes in sweep.designs[:20]:
        assert imaging.budget(sweep.base.with_overrides(changes)).plumes


def test_a_verdict_says_what_it_leaves_out_and_names_ghosts():
    keys = levels(25)
    keys["vary"] |= {"sonar.beamformer": ["das", "capon"], "sonar.pitch_wavelengths": [0.5, 0.9]}
    said = " ".join(verdicts(imaging.sweep(keys, quick=True)))
    assert "every judged design finds" in said
    assert "leaves out 2 designs (2, 3)" in said
    assert "1 design has grating lobes, which show ghosts of it (1)" in said
