"""Run every design of a sweep on the same water, and keep each row as it is finished."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from imaging.errors import InputError, format_bytes, warn
from imaging.fans.reading import fans_of
from imaging.inference.design.measures import measure_run
from imaging.inference.results import Result
from imaging.io.stores.folders import Location
from imaging.io.stores.job_folder import JobFolder, require_job_apart
from imaging.io.stores.layout import as_dataset, lay_out
from imaging.io.stores.sweep_results import sweep_csv, sweep_store
from imaging.pipeline import cost, limits, shared_water
from imaging.pipeline.engine import capacity
from imaging.pipeline.engine.threads import Progress, worker_count
from imaging.pipeline.engine.workers import start_workers
from imaging.pipeline.ping import simulate_serially
from imaging.pipeline.scenario_files import files_digest, files_read, resolve_files
from imaging.pipeline.scenario_warnings import scenario_warnings
from imaging.scenario.base import plain
from imaging.scenario.loading import without_defaults
from imaging.scenario.model import Scenario
from imaging.scenario.sweep import EstimateSettings, Sweep, SweepSource, load_sweep

if TYPE_CHECKING:
    import xarray as xr

_BEAMFORMING_ONLY = {"shading": "hamming", "beam_step_deg": 1.0, "range_step_m": 1.0}
_MOST_SHARING_ECHOES = 3
_DISK_BYTES_PER_RUN = 5500
_REPORT_BYTES = 1e6


@dataclass(frozen=True)
class Forecast(Result):
    """`memory_bytes` is for all workers, and `seconds` for their CPUs, both roughly."""

    designs: int
    invalid_designs: dict[int, str]
    replicates: int
    runs: int
    pings: int
    workers: int
    memory_bytes: float
    disk_bytes: float
    seconds: float


@dataclass(frozen=True)
class _Task:
    """One replicate of designs that receive the same echoes."""

    replicate: int
    designs: dict[int, Scenario]
    shares_water: bool


@dataclass(frozen=True)
class _Plan:
    valid: dict[int, Scenario]
    invalid: dict[int, str]
    groups: list[list[int]]
    task_bytes: float
    water_users: Counter[Hashable]

    def shared_bytes(self, replicates: int) -> float:
        sizes = {
            key: 4.4 * limits.heard_cells(scenario) * scenario.pings * replicates
            for scenario in self.valid.values()
            if self.water_users[key := shared_water.water_key(scenario)] > 1
            and not scenario.platform
        }
        return min(sum(sizes.values()), shared_water.MOST_BYTES)


def _plan(sweep: Sweep, free_bytes: float) -> _Plan:
    valid, invalid, by_echoes = {}, {}, defaultdict(list)
    for index, design in enumerate(sweep.designs):
        try:
            scenario = resolve_files(sweep.base.with_overrides(design))
            if (needed := limits.run_bytes(scenario)) > free_bytes:
                raise InputError(
                    f"The run is too large: it needs {format_bytes(needed)} of memory."
                )
        except InputError as error:
            invalid[index] = str(error)
            continue
        valid[index] = scenario
        sonar = scenario.sonar.model_copy(update=_BEAMFORMING_ONLY)
        by_echoes[scenario.model_copy(update={"sonar": sonar})].append(index)
    groups = [
        alike[first : first + _MOST_SHARING_ECHOES]
        for alike in by_echoes.values()
        for first in range(0, len(alike), _MOST_SHARING_ECHOES)
    ]
    sizes = (
        limits.run_bytes(valid[first])
        + sum(valid[i].pings * limits.stored_bytes(valid[i], ()) for i in rest)
        for first, *rest in groups
    )
    users = Counter(shared_water.water_key(valid[group[0]]) for group in groups)
    pinned = sweep.base.water.absorption_db_km is not None
    if pinned and "sonar.frequency_hz" in sweep.keys and "water.absorption_db_km" not in sweep.keys:
        warn(
            "The frequency varies while water.absorption_db_km is pinned, which flatters the "
            'high frequencies. Put "water.absorption_db_km" = "none" under [set].'
        )
    return _Plan(valid, invalid, groups, max(sizes, default=1), users)


def forecast_sweep(sweep: SweepSource, *, workers: int | None = None) -> Forecast:
    """What a sweep would take on this machine's CPUs, without running it."""
    loaded = load_sweep(sweep)
    plan, replicates = _plan(loaded, capacity.available_bytes()), loaded.replicates
    threads = max(1, min(worker_count(workers), len(plan.groups) * replicates))
    firsts = (plan.valid[group[0]] for group in plan.groups)
    work = sum(item.pings * cost.ping_yardsticks(item) for item in firsts)
    work += cost.ANALYSIS * sum(bool(item.regions) for item in plan.valid.values())
    runs = len(loaded.designs) * replicates
    return Forecast(
        len(loaded.designs),
        plan.invalid,
        replicates,
        runs,
        replicates * sum(item.pings for item in plan.valid.values()),
        threads,
        threads * plan.task_bytes + plan.shared_bytes(replicates),
        runs * _DISK_BYTES_PER_RUN + _REPORT_BYTES,
        replicates * work * cost.yardstick_s() / threads,
    )


def _perform(
    settings: EstimateSettings, device: str, folder: JobFolder | None, task: _Task
) -> dict[int, dict[str, Any]]:
    rows: dict[int, dict[str, Any]] = {}
    try:
        scenarios = [
            scenario.model_copy(update={"seed": scenario.seed + task.replicate})
            for scenario in task.designs.values()
        ]
        water = shared_water.shared_water(scenarios[0]) if task.shares_water else None
        datasets = simulate_serially(scenarios, device, water)
        for index, scenario, dataset in zip(task.designs, scenarios, datasets, strict=True):
            row = measure_run(fans_of(dataset), settings)
            rows[index] = row | {
                "warnings": " ".join(
                    [*scenario_warnings(scenario), row.get("warnings", "")]
                ).strip()
            }
    except Exception as error:  # one design must not stop the rest
        reason = str(error) if isinstance(error, InputError) else repr(error)
        rows = {index: {"status": "failed", "reason": reason} for index in task.designs} | rows
    for index, row in rows.items():
        if folder is not None and row["status"] == "ok":  # a failure is tried again next time
            inputs = {"inputs": files_digest(task.designs[index])}
            folder.record(f"{index}-{task.replicate}", row | inputs)
    return rows


def _tasks(plan: _Plan, rows: list[list[Any]]) -> Iterator[_Task]:
    """Design by design, so that a design's tables are built once for all its replicates."""
    for group in plan.groups:
        shares = plan.water_users[shared_water.water_key(plan.valid[group[0]])] > 1
        for replicate in range(len(rows[0])):
            if designs := {i: plan.valid[i] for i in group if rows[i][replicate] is None}:
                yield _Task(replicate, designs, shares)


def _finished_rows(plan: _Plan, sweep: Sweep, folder: JobFolder | None) -> list[list[Any]]:
    """`[design][replicate]`: None where the run is still to do, or its files have changed."""
    rows: list[list[Any]] = []
    for index in range(len(sweep.designs)):
        if index in plan.invalid:
            rows.append([{"status": "invalid", "reason": plan.invalid[index]}] * sweep.replicates)
            continue
        kept = [folder and folder.row(f"{index}-{n}") for n in range(sweep.replicates)]
        digest = files_digest(plan.valid[index])
        rows.append([row if row and row.get("inputs") == digest else None for row in kept])
        if rows[-1] != kept:
            files = ", ".join(files_read(None, plan.valid[index]))
            warn(f"Design {index} is run again, as its rows are not of what {files} now holds.")
    return rows


def sweep(
    sweep: SweepSource,
    output: Location | None = None,
    *,
    device: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> "xr.Dataset":
    """Run a sweep, from its file or the same keys as a dict, into results `[design, replicate]`.

    The folder `output` gets results.csv and results.zarr, and keeps finished rows so that the
    same call can finish or extend them. A design that is invalid or fails says so in `status`.
    """
    loaded = load_sweep(sweep)
    plan = _plan(loaded, capacity.available_bytes() if scheduler is None else float("inf"))
    require_job_apart(
        output,
        [
            *loaded.files,
            *(p for s in (loaded.base, *plan.valid.values()) for p in files_read(None, s)),
        ],
    )
    total = len(plan.groups) * loaded.replicates
    job = {
        "scenario": without_defaults(resolve_files(loaded.base)),
        "designs": [
            {key: str(value) for key, value in design.items()} for design in loaded.designs
        ],
        "estimate": plain(loaded.estimate.model_dump(exclude_defaults=True)),
    }
    with (
        start_workers(
            device, workers, scheduler, tasks=max(total, 1), task_bytes=plan.task_bytes
        ) as pool,
        pool.job_folder(output, "sweep", job, overwrite=overwrite) as folder,
    ):
        rows = _finished_rows(plan, loaded, folder)

        def collect(task: _Task, found: dict[int, Any]) -> None:
            for index, row in found.items():
                rows[index][task.replicate] = row

        try:
            perform = partial(_perform, loaded.estimate, pool.device, folder)
            pool.run(perform, list(_tasks(plan, rows)), total, progress, collect)
        finally:
            pool.tidy(shared_water.forget_water)
        variables, attributes = sweep_store(loaded, rows)
        if folder is not None:
            folder.write("results.csv", sweep_csv(loaded, rows))
            lay_out(folder.results_store, variables, attributes)
    if bad := [
        (i, row) for i, design in enumerate(rows) for row in design if row["status"] != "ok"
    ]:
        index, row = bad[0]
        warn(
            f"{len(bad)} runs are invalid or failed. The first, of design {index}: {row['reason']}"
        )
    arrays: dict[str, Any] = {name: variable.values for name, variable in variables.items()}
    return as_dataset(variables, arrays, attributes)
