"""Which way a run takes, and that a store is extended in the way that began it."""

import json
from pathlib import Path

import numpy as np
import pytest

import imaging
from imaging.errors import InputError
from imaging.pipeline.method import chosen_method
from tests.scenes import SMALL, target_at

NOISY = SMALL.with_overrides({"pings": 2, "noise": {"level_db": 60}})


def by(method, **changes):
    return NOISY.with_overrides({"scattering.method": method, **changes})


@pytest.mark.parametrize(
    ("preset", "method"),
    [("paper", "fast"), ("oil-layer", "beams"), ("oil-survey", "beams"), ("seep-survey", "beams")],
)
def test_the_presets(preset, method):
    assert chosen_method(imaging.load_scenario(preset)) == method


@pytest.mark.parametrize(
    ("changes", "keep", "method"),
    [
        ({}, (), "beams"),
        ({}, "field,image", "beams"),
        ({}, "channels", "fast"),
        ({"sources": [{"bearing_deg": 20, "level_db": 90}]}, (), "fast"),
        ({"scattering.model": "coherent"}, (), "fast"),
        ({"sonar.elements": 512, "sonar.range_m": [0.5, 4]}, (), "fast"),
        ({"sonar.elements": 128, "targets": [target_at(0.3, 0, -60)]}, (), "fast"),
    ],
)
@pytest.mark.filterwarnings("ignore::imaging.PlumesonarWarning")
def test_auto_draws_beams_unless_something_needs_the_channels(changes, keep, method):
    found = imaging.simulate(NOISY.with_overrides(changes), keep=keep)
    assert found.attrs["method"] == method
    assert json.loads(found.attrs["scenario"])["scattering"]["method"] == "auto"
    assert found.beams.equals(imaging.simulate(by(method, **changes)).beams)


def test_beams_whose_tables_would_be_huge_go_through_the_channels():
    assert chosen_method(NOISY.with_overrides({"sonar.beam_step_deg": 0.01})) == "fast"
    with pytest.raises(InputError, match=r'too large: drawn directly.*method = "fast"'):
        imaging.simulate(by("beams", **{"sonar.beam_step_deg": 0.002}))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--keep", "channels"], "none to keep"),
        (["--set", "sources=[{bearing_deg=0, level_db=90}]"], "sources"),
    ],
)
def test_beams_are_refused_where_channels_are_needed(options, cause, plumesonar, tmp_path):
    store = tmp_path / "a.zarr"
    stated = "--set", "scattering.method=Beams"
    outcome = plumesonar("run", "oil-layer", *stated, *options, "-o", store)
    assert (outcome.status, cause in outcome.err, store.exists()) == (2, True, False)


def test_beams_warn_of_the_near_field():
    with pytest.warns(imaging.PlumesonarWarning, match="of the ranges lie within .* near field"):
        imaging.simulate(by("beams", **{"sonar.elements": 512, "sonar.range_m": [0.5, 4]}))


@pytest.mark.parametrize(
    ("first", "keep", "then", "used"),
    [
        ("fast", (), "auto", "fast"),
        ("auto", "channels", "auto", "fast"),
        ("auto", (), "beams", "beams"),
        ("beams", (), "auto", "beams"),
    ],
)
def test_a_store_is_extended_as_it_was_begun(first, keep, then, used, tmp_path):
    imaging.simulate(by(first), tmp_path / "a.zarr", keep=keep)
    found = imaging.simulate(by(then, pings=3), tmp_path / "a.zarr")
    assert found.attrs["method"] == used
    assert np.array_equal(found.beams, imaging.simulate(by(used, pings=3)).beams)


@pytest.mark.parametrize(
    ("first", "then", "used"),
    [("auto", "fast", "beams"), ("fast", "beams", "fast"), ("exact", "auto", "exact")],
)
def test_one_store_never_holds_two_ways(first, then, used, tmp_path):
    small = {"regions": [], "pings": 1}
    imaging.simulate(by(first, **small), tmp_path / "a.zarr")
    with pytest.raises(InputError, match=f"scattering.method was {used} and is now {then}"):
        imaging.simulate(by(then, **small), tmp_path / "a.zarr")


def test_extending_a_store_replaces_its_report(plumesonar):
    Path("a.toml").write_text(NOISY.with_overrides({"regions": []}).to_toml())
    assert plumesonar("run", "a.toml").status == 0
    before = Path("a.html").read_text("utf-8")
    assert plumesonar("run", "a.toml", "--pings", 3).status == 0
    assert Path("a.html").read_text("utf-8") != before
