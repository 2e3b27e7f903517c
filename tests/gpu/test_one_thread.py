"""One thread does all of the card's work."""

import threading
from collections import Counter

import pytest

import imaging
from gpu import runtime
from imaging.backend import devices
from imaging.backend.devices import gpu_problem
from tests.gpu.parity import PASSING, TINY

pytestmark = pytest.mark.gpu


@pytest.fixture
def threads(card, monkeypatch):
    """The names of those that launch, copy, allocate, wait, or ask what cards there are."""
    names = set()

    class Noting(Counter):
        def __setitem__(self, key, count):
            names.add(threading.current_thread().name)
            super().__setitem__(key, count)

    def cards(real=runtime.cards):
        names.add(threading.current_thread().name)
        return real()

    monkeypatch.setattr(card, "counts", Noting(launches=0))
    monkeypatch.setattr(runtime, "cards", cards)
    monkeypatch.setattr(devices, "gpu_problem", gpu_problem.__wrapped__)
    names.clear()
    return names


def test_in_finding_the_card(threads, plumesonar):
    assert "Host" in plumesonar("devices").out
    assert threads == {"gpu_0"}


def test_in_a_run_with_several_workers(threads, tmp_path):
    plume = {"d50_m": 1e-3, "concentration_mg_l": 100, "z_m": [2, 4]}
    changes = {**PASSING, "pings": 9, "plumes": [plume], "seabed": {"z_m": 6}, "sonar.elements": 8}
    found = imaging.simulate(
        TINY.with_overrides(changes), tmp_path / "a.zarr", keep="field,image,channels", workers=3
    )
    assert found.attrs["device"] == "gpu"
    assert threads == {"gpu_0"}


def test_in_a_sweep(threads):
    sweep = {"scenario": TINY, "set": {"pings": 1}, "vary": {"sonar.elements": [16, 20]}}
    imaging.sweep(sweep | {"estimate": {"method": "sample"}}, device="gpu", workers=2)
    assert threads == {"gpu_0"}


def test_in_a_study(threads):
    scenario = TINY.with_overrides({"pings": 3, "sonar.range_m": [0.5, 9], "grid.z_m": [0, 9]})
    window = {"x_m": (-4, 4), "z_m": (5.1, 8)}
    imaging.study_recovery(scenario, **window, replicates=2, device="gpu", workers=2)
    assert threads == {"gpu_0"}
