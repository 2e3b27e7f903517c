"""What the designs of a sweep share must not leak from one into another."""

from pathlib import Path

import numpy as np

import imaging
from imaging.evaluation.design import target_models
from imaging.pipeline import scenario_files
from imaging.pipeline.engine import side_work

CAST = Path(__file__).parents[3] / "datasets/casts/thermocline.csv"


def test_each_design_has_its_own_budget():
    vary = {
        "sonar.swath_deg": [30, 120],
        "sonar.range_m": [[8, 60], [8, 100]],
        "plumes.oil.d50_m": [1e-4, 3e-4],
        "sonar.frequency_hz": [100e3, 300e3],
    }
    results = imaging.sweep({"scenario": "droplet-layer", "vary": vary}, quick=True)
    for design, place in enumerate(np.ndindex(2, 2, 2, 2)):
        target_models._outlines_in.cache_clear()
        changes = {key: values[at] for (key, values), at in zip(vary.items(), place, strict=True)}
        (alone,) = imaging.budget(imaging.load_scenario("droplet-layer", changes)).plumes
        assert results.sv_db.values[design, 0] == alone.sv_db
        assert results.swath_m.values[design, 0] == alone.swath_m


def test_a_cast_is_read_once(monkeypatch):
    read = []
    read_cast = scenario_files.read_cast
    monkeypatch.setattr(
        scenario_files,
        "read_cast",
        lambda path, **keys: read.append(path) or read_cast(path, **keys),
    )
    vary = {"sonar.frequency_hz": [100e3, 200e3, 300e3]}
    water = {"water.ctd": str(CAST), "water.sonar_depth_m": 5}
    designs = {"scenario": "droplet-layer", "set": water, "vary": vary}
    assert (imaging.sweep(designs, quick=True).status == "ok").all()
    assert read == [CAST]


def test_other_processes_give_the_same_rows(monkeypatch):
    cube = {"samples": 1500, "log": {"sonar.frequency_hz": [70e3, 600e3]}}
    designs = {"scenario": "droplet-layer", "hypercube": cube}
    monkeypatch.setattr(side_work, "_WORTH_A_PROCESS_S", 1e-9)
    alone, shared = (imaging.sweep(designs, quick=True, workers=count) for count in (1, 2))
    assert shared.equals(alone)
