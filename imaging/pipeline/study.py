"""How well the estimators recover a region's covariance, over independent runs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from imaging.errors import InputError, suggest, warn
from imaging.fans.reading import fans_of
from imaging.fans.windows import Bounds
from imaging.inference.covariance.estimation import Estimator
from imaging.inference.covariance.truth import Truth, region_box
from imaging.inference.results import NOT_IN_JSON, QUANTITIES, Result
from imaging.io.csv_export import csv_bytes
from imaging.io.stores.folders import Location
from imaging.io.stores.job_folder import JobFolder, require_job_apart
from imaging.pipeline import limits
from imaging.pipeline.engine.threads import Progress
from imaging.pipeline.engine.workers import start_workers
from imaging.pipeline.ping import blank_dataset, simulate_serially
from imaging.pipeline.scenario_files import files_read, resolve_files
from imaging.pipeline.scenario_warnings import scenario_warnings
from imaging.scenario.loading import ScenarioSource, load_scenario, without_defaults
from imaging.scenario.model import Scenario
from imaging.scenario.sweep import MOST_RUNS


@dataclass(frozen=True)
class Recovery(Result):
    """One estimator's record on one quantity. Bias and error are relative to the truth.

    Every run's value counts, resolved or not. `resolution_cells` is a length's size in them.
    """

    scale: float
    method: str
    quantity: str
    truth: float
    resolution_cells: float | None
    runs: int
    bias: float | None
    rms_error: float | None
    coverage: float | None
    resolved: float
    right_model: float | None


@dataclass(frozen=True)
class Study(Result):
    """`rows` holds every run's estimates, as results.csv does."""

    region: str
    x_m: Bounds
    z_m: Bounds
    summary: tuple[Recovery, ...]
    scenario: Scenario = field(metadata=NOT_IN_JSON, repr=False)
    rows: tuple[Mapping[str, Any], ...] = field(metadata=NOT_IN_JSON, repr=False)


def holds(row: Mapping[str, Any], name: str, truth: float) -> bool:
    """Whether a row's interval holds the truth; a missing upper bound is no bound."""
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    return bool((low or 0) <= truth <= (math.inf if high is None else high))


def _near_window(scenario: Scenario, x_m: Bounds, z_m: Bounds) -> Scenario:
    """Only the window's ranges. Its samples stay the same, since they hear no others."""
    fans = fans_of(blank_dataset(scenario))
    range_m = fans.range_m[fans.window(x_m, z_m).samples]
    return scenario.with_overrides({"sonar.range_m": [range_m[0], range_m[-1] + 1e-6]})


@dataclass(frozen=True)
class _Plan:
    scenarios: Mapping[float, Scenario]
    x_m: Bounds
    z_m: Bounds
    estimators: tuple[Estimator, ...]


def _key(run: tuple[float, int]) -> str:
    return f"{run[0]!r}-{run[1]}"


def _one_run(plan: _Plan, device: str, folder: JobFolder | None, run: tuple[float, int]) -> Any:
    scale, replicate = run
    scenario = plan.scenarios[scale]
    scenario = scenario.with_overrides({"seed": scenario.seed + replicate})
    fans = fans_of(simulate_serially([scenario], device)[0])
    window = fans.window(plan.x_m, plan.z_m)
    found = {item.method: item(fans, window).columns() for item in plan.estimators}
    if folder is not None:
        folder.record(_key(run), found)
    return found


def study_recovery(
    scenario: ScenarioSource,
    output: Location | None = None,
    *,
    region: str | None = None,
    x_m: Sequence[float] | None = None,
    z_m: Sequence[float] | None = None,
    replicates: int = 20,
    scales: Sequence[float] = (1.0,),
    covariance: str = "auto",
    device: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Study:
    """Simulate and estimate `replicates` times, with the region's lengths times each scale.

    The region is by default the last, and the window one well inside it. The folder `output`
    gets results.csv, and keeps finished runs so that the same call can finish or extend them.
    """
    base = resolve_files(load_scenario(scenario))
    require_job_apart(output, files_read(scenario, base))
    index, scales = _region_index(base, region), sorted({float(scale) for scale in scales})
    if not (scales and all(0 < scale < math.inf for scale in scales)):
        raise InputError(f"scales: must be positive numbers, not {scales}.")
    if replicates < 2 or replicates * len(scales) > MOST_RUNS:
        raise InputError(f"replicates: needs at least 2, and at most {MOST_RUNS:,} runs in all.")
    limits.ping_bytes(base)
    fans, target = fans_of(blank_dataset(base)), base.regions[index]
    window = fans.window(*(region_box(fans, index) if x_m is None and z_m is None else (x_m, z_m)))
    near, key = _near_window(base, window.x_m, window.z_m), f"regions.{target.name}.lengths_m"
    plan = _Plan(
        {
            scale: near.with_overrides({key: np.multiply(target.lengths_m, scale)})
            for scale in scales
        },
        window.x_m,
        window.z_m,
        (Estimator("fit", covariance), Estimator("sample")),
    )
    for text in dict.fromkeys(
        text for item in plan.scenarios.values() for text in scenario_warnings(item)
    ):
        warn(text)
    runs = [(scale, replicate) for scale in scales for replicate in range(replicates)]
    job = {"scenario": without_defaults(base), "region": target.name, "covariance": covariance}
    job |= {"x_m": window.x_m, "z_m": window.z_m}
    task_bytes = max(map(limits.run_bytes, plan.scenarios.values()))
    with (
        start_workers(device, workers, scheduler, tasks=len(runs), task_bytes=task_bytes) as pool,
        pool.job_folder(output, "study", job, overwrite=overwrite) as folder,
    ):
        found = {run: row for run in runs if folder and (row := folder.row(_key(run)))}
        missing = [run for run in runs if run not in found]
        task = partial(_one_run, plan, pool.device, folder)
        pool.run(task, missing, len(runs), progress, found.__setitem__)
        rows = tuple(
            {"scale": run[0], "replicate": run[1], "method": method, **columns}
            for run in runs
            for method, columns in found[run].items()
        )
        if folder is not None:
            folder.write(
                "results.csv", csv_bytes([list(rows[0]), *(list(r.values()) for r in rows)])
            )
    centre_m = float(np.mean(window.x_m)), float(np.mean(window.z_m))
    cell_m = dict(zip(QUANTITIES[1:], fans.resolution_m(*centre_m), strict=True))
    summary = tuple(
        _recovery(rows, scale, method, name, Truth.of(plan.scenarios[scale].regions[index]), cell_m)
        for scale in scales
        for method, names in (("fit", QUANTITIES), ("sample", QUANTITIES[1:]))
        for name in names
    )
    return Study(target.name, window.x_m, window.z_m, summary, base, rows)


def _region_index(scenario: Scenario, name: str | None) -> int:
    names = [region.name for region in scenario.regions]
    if not names or scenario.scattering.model == "bragg":
        raise InputError("A recovery study needs a region, under the coherent or speckle model.")
    if name is not None and name not in names:
        raise InputError(f"region: there is no '{name}'. {suggest(name, names)}")
    index = len(names) - 1 if name is None else names.index(name)
    if scenario.regions[index].file or not Truth.of(scenario.regions[index]).variance:
        raise InputError(f"regions.{names[index]}: has no random field of known covariance.")
    return index


def _recovery(
    rows: Sequence[Mapping[str, Any]],
    scale: float,
    method: str,
    name: str,
    truth: Truth,
    cell_m: Mapping[str, float],
) -> Recovery:
    chosen = [row for row in rows if (row["scale"], row["method"]) == (scale, method)]
    true, fitted = getattr(truth, name), method == "fit"
    errors = np.array([row[name] / true - 1 for row in chosen if row[name] is not None])
    return Recovery(
        scale,
        method,
        name,
        true,
        true / cell_m[name] if name in cell_m else None,
        len(chosen),
        float(errors.mean()) if errors.size else None,
        float(np.sqrt(np.mean(errors**2))) if errors.size else None,
        float(np.mean([holds(row, name, true) for row in chosen])) if fitted else None,
        float(np.mean([row[f"{name}_resolved"] for row in chosen])),
        float(np.mean([row["covariance"] == truth.covariance for row in chosen]))
        if fitted
        else None,
    )
