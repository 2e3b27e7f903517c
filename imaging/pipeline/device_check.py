"""List the devices, and check a GPU against the CPU."""

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from imaging.backend import devices
from imaging.inference.results import Result
from imaging.pipeline.engine.threads import worker_count
from imaging.pipeline.run import simulate
from imaging.scenario.loading import load_scenario

if TYPE_CHECKING:
    from gpu.runtime import Card

_MOST_DIFFERENCE_DB = -60.0
_SMALL_PING = {
    "pings": 1,
    "scattering.model": "speckle",
    "sonar.elements": 64,
    "sonar.range_m": [0.5, 10],
    "grid.x_m": [-10, 10],
    "grid.z_m": [0, 10.5],
    "regions.oil.z_m": [5, 8],
}


@dataclass(frozen=True)
class Devices(Result):
    cpu_cores: int
    gpus: list["Card"]
    problem: str | None


@dataclass(frozen=True)
class DeviceCheck(Result):
    difference_db: dict[str, float]
    seconds: dict[str, float]
    passed: bool


def list_devices() -> Devices:
    if problem := devices.gpu_problem():
        return Devices(worker_count(None), [], problem)
    return Devices(worker_count(None), devices.gpu_cards(), None)


def check_gpu() -> DeviceCheck:
    """One small ping on each device: the GPU's error relative to the CPU, and both times."""
    scenario = load_scenario("paper", _SMALL_PING)
    results = {}
    seconds = {}
    for device in (devices.choose_device("gpu"), "cpu"):
        results[device] = simulate(scenario, keep="field,channels", device=device)
        start_s = time.perf_counter()  # the first run compiled, and built the tables
        simulate(scenario, device=device)
        seconds[device] = time.perf_counter() - start_s
    difference_db = {}
    for name in ("field", "channels", "beams"):
        found, wanted = (results[device][name].values for device in ("gpu", "cpu"))
        ratio = np.linalg.norm(found - wanted) / np.linalg.norm(wanted)
        difference_db[name] = float(20 * np.log10(ratio + 1e-10))
    passed = all(value <= _MOST_DIFFERENCE_DB for value in difference_db.values())
    return DeviceCheck(difference_db, seconds, passed)
