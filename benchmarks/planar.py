"""A planar array's ping on one core, beside this machine's matrix products and the forecast."""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import imaging
from benchmarks.measure import machine, table
from imaging.backend.buffers import reusing_buffers
from imaging.blas import one_blas_thread
from imaging.pipeline import cost
from imaging.pipeline.ping import simulate_serially

_PLACES_M = np.random.default_rng(0).uniform(-0.18, 0.18, (2, 256))
CASES: dict[str, dict[str, Any]] = {
    "the preset": {},
    "without its noise": {"noise": None},
    "with a seabed at 46 m": {"seabed": {"z_m": 46}},
    "256 elements anywhere": {"sonar.element_x_m": _PLACES_M[0], "sonar.element_y_m": _PLACES_M[1]},
    "100 targets alone": {
        "noise": None,
        "regions": [],
        "targets": [{"x_m": 1, "y_m": 2, "z_m": 12 + 0.3 * n, "ts_db": -40} for n in range(100)],
    },
}


def least_cpu_s(action: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        action()
        times.append(time.process_time() - start)
    return min(times)


def row(name: str, repeats: int) -> tuple[str, ...]:
    scenario = imaging.load_scenario("planar").with_overrides(CASES[name])
    first_s = least_cpu_s(lambda: simulate_serially([scenario], "cpu"), 1)
    further_s = least_cpu_s(lambda: simulate_serially([scenario], "cpu"), repeats)
    square = np.ones((1024, 1024), np.float32)
    product_s = least_cpu_s(lambda: square @ square, repeats)
    forecast_s = cost.ping_yardsticks(scenario) * cost.yardstick_s()
    times = (f"{own:.2f} s" for own in (first_s, further_s, forecast_s))
    return name, *times, f"{further_s / product_s:.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    print(machine())
    with one_blas_thread, reusing_buffers():
        table(
            ("`planar`", "first ping", "each further", "forecast", "in products of 1024³"),
            *(row(name, arguments.repeats) for name in CASES),
        )
