"""A store that an earlier release wrote must open, and go on. Never regenerate `format-1`."""

import shutil
from pathlib import Path

import pytest

import imaging
from imaging.inference import scenario_of


def test_format_1_opens_and_extends(tmp_path):
    path = shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "old.zarr")
    old = imaging.open_store(path).load()
    assert abs(old.beams.sel(angle=0, range=1.2)).values == pytest.approx([0.01] * 2, rel=0.01)
    longer = imaging.simulate(scenario_of(old).with_overrides({"pings": 3}), path)
    assert longer.written.values.tolist() == [1, 1, 1]
    assert longer.isel(ping=[0, 1]).load().equals(old)
