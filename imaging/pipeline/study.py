"""How well the estimators recover a region's covariance, over independent runs."""

import contextlib
import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from imaging.acoustics.array import beam_width_rad
from imaging.acoustics.instrument import Instrument
from imaging.beamforming.choice import beamformer_of
from imaging.beamforming.linearity import require_linear
from imaging.errors import InputError, suggest, warn
from imaging.evaluation.covariance_truth import TexturedPart, region_box, textured_parts
from imaging.evaluation.recovery_record import (
    Recovery,
    TrackNeeded,
    recovery_of,
    track_for_the_error,
)
from imaging.fans.reading import fans_of
from imaging.fans.windows import Bounds
from imaging.inference.covariance.estimation import Estimator
from imaging.inference.covariance.quantities import blank_estimate
from imaging.inference.results import ALL_QUANTITIES, NOT_IN_JSON, QUANTITIES, Result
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
from imaging.showing import Plotted, shown_progress

_SHARES_OF_THE_TRACK = 0.125, 0.25, 0.5
_Run = tuple[float, float, int]
"""A run is known by the scale of the lengths, that of the beams, and the replicate."""


@dataclass(frozen=True)
class Study(Result, Plotted):
    """`rows` holds every run's estimates, as results.csv does."""

    region: str
    x_m: Bounds
    z_m: Bounds
    summary: tuple[Recovery, ...]
    scenario: Scenario = dataclasses.field(metadata=NOT_IN_JSON, repr=False)
    rows: tuple[Mapping[str, Any], ...] = dataclasses.field(metadata=NOT_IN_JSON, repr=False)
    by_track: tuple[Recovery, ...] = ()
    """A pass has the fit's record on the first eighth, quarter and half of it, and on all."""
    track_needed: tuple[TrackNeeded, ...] = ()


def _near_window(scenario: Scenario, x_m: Bounds, z_m: Bounds) -> Scenario:
    """Keep only the window's ranges. Its samples stay the same, since they hear no others."""
    fans = fans_of(blank_dataset(scenario))
    range_m = fans.range_m[fans.window(x_m, z_m).samples]
    heave_m = scenario.platform.heave_m if scenario.platform else 0
    near_m, far_m = np.clip(
        [range_m[0] - heave_m, range_m[-1] + heave_m + 1e-6], *scenario.sonar.range_m
    )
    return scenario.with_overrides({"sonar.range_m": [near_m, far_m]})


def _varied(scenario: Scenario, part: TexturedPart, scale: float, beam: float) -> Scenario:
    region = part.region
    sonar = scenario.sonar
    changes: dict[str, Any] = {f"{part.key}.lengths_m": np.multiply(region.lengths_m, scale)}
    if region.length_y_m:
        changes[f"{part.key}.length_y_m"] = region.length_y_m * scale
    if beam != 1:
        for key in ("weights", "element_x_m", "dead_elements"):
            if getattr(sonar, key):
                raise InputError(
                    f"beams: a factor changes the number of elements, which sonar.{key} fixes. "
                    "Study each array by itself."
                )
        changes["sonar.elements"] = round(sonar.elements / beam)
        changes |= {
            f"sonar.{key}": getattr(sonar, key) * beam
            for key in ("along_track_deg", "beam_step_deg")
        }
    return scenario.with_overrides(changes)


@dataclass(frozen=True)
class _StudyPlan:
    scenarios: Mapping[tuple[float, float], Scenario]
    x_m: Bounds
    z_m: Bounds
    estimators: tuple[Estimator, ...]


def _key(run: _Run) -> str:
    return f"{run[1]!r}-" * (run[1] != 1) + f"{run[0]!r}-{run[2]}"


def _one_run(plan: _StudyPlan, device: str, folder: JobFolder | None, run: _Run) -> Any:
    """Give the estimates by method, and those from a part of the track by "fit" and its share."""
    scenario = plan.scenarios[run[:2]]
    scenario = scenario.with_overrides({"seed": scenario.seed + run[2]})
    fans = fans_of(dataset := simulate_serially([scenario], device)[0])
    window = fans.window(plan.x_m, plan.z_m)
    found = {item.method: item(fans, window).columns() for item in plan.estimators}
    for share in _SHARES_OF_THE_TRACK if _sailed_m(scenario) else ():
        with contextlib.suppress(InputError):  # too short a stretch
            first = fans_of(dataset.isel(ping=slice(max(round(share * scenario.pings), 1))))
            found[f"fit {share}"] = plan.estimators[0](first, window).columns()
    if folder is not None:
        folder.record(_key(run), found)
    return found


def _sailed_m(scenario: Scenario) -> float | None:
    speed_m_s = scenario.platform.speed_m_s if scenario.platform else 0
    return speed_m_s * scenario.ping_interval_s * scenario.pings or None


def _factors(name: str, given: Sequence[float]) -> list[float]:
    values = sorted({float(value) for value in given})
    if not (values and all(0 < value < math.inf for value in values)):
        raise InputError(f"{name}: must be positive numbers, not {values}.")
    return values


def study_recovery(
    scenario: ScenarioSource,
    output: Location | None = None,
    *,
    region: str | None = None,
    x_m: Sequence[float] | None = None,
    z_m: Sequence[float] | None = None,
    replicates: int = 20,
    scales: Sequence[float] = (1.0,),
    beams: Sequence[float] = (1.0,),
    covariance: str = "auto",
    field: str | None = None,
    device: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Study:
    """Measure the bias, error and coverage of both estimators, over many simulated runs.

    Parameters
    ----------
    scenario : Scenario, dict or path
        A scenario, its keys, a TOML file or a preset's name.
    output : path or URL, optional
        A folder for results.csv. It keeps finished runs, so that the same call can go on.
    region : str, optional
        The region or plume to recover; by default the last.
    x_m, z_m : pair of float, optional
        The window, in metres; by default well inside that region.
    replicates : int
        The number of independent runs for each scale and beam.
    scales : sequence of float
        Factors on the region's lengths.
    beams : sequence of float
        Factors on the widths of both beams.
    covariance : {"auto", "spherical", "exponential", "gaussian", "matern"}
        The model. "auto" chooses among the first three.
    field : {"gaussian", "lognormal"}, optional
        Whether the water holds a contrast or a concentration. By default the data choose.
    device : {"auto", "cpu", "gpu"}
        Where to compute. "auto" takes a GPU if one works.
    workers : int, optional
        The number of threads; by default one for each core.
    scheduler : str, optional
        The address of a dask cluster to run on. It needs an `output` that its workers can reach.
    overwrite : bool
        Whether to replace an output that holds other work.
    progress : callable, optional
        Called as `progress(done, total)`. By default a notebook shows a bar.

    Returns
    -------
    Study
        Its `summary` has the record of each quantity. For a pass, `track_needed` has the metres of
        track that give a length within 10%.

    Examples
    --------
    >>> import imaging
    >>> small = {"pings": 2, "sonar.elements": 96, "sonar.swath_deg": 30}
    >>> study = imaging.study_recovery(imaging.load_scenario("paper", small), replicates=2)
    >>> study.region, study.summary[0].runs
    ('oil', 2)
    """
    progress = shown_progress(progress, "runs")
    base = resolve_files(load_scenario(scenario))
    require_linear(beamformer_of(base.sonar), "covariance")
    require_job_apart(output, files_read(scenario, base))
    index = _part_index(base, region)
    designs = [
        (scale, beam) for scale in _factors("scales", scales) for beam in _factors("beams", beams)
    ]
    if replicates < 2 or replicates * len(designs) > MOST_RUNS:
        raise InputError(f"replicates: needs at least 2, and at most {MOST_RUNS:,} runs in all.")
    limits.ping_bytes(base)
    fans = fans_of(blank_dataset(base))
    part = textured_parts(base)[index]
    window = fans.window(*(region_box(fans, index) if x_m is None and z_m is None else (x_m, z_m)))
    near = _near_window(base, window.x_m, window.z_m)
    plan = _StudyPlan(
        {design: _varied(near, part, *design) for design in designs},
        window.x_m,
        window.z_m,
        (Estimator("fit", covariance, False, field or "auto"), Estimator("sample")),
    )
    for text in dict.fromkeys(
        text for item in plan.scenarios.values() for text in scenario_warnings(item)
    ):
        warn(text)
    runs = [(*design, replicate) for design in designs for replicate in range(replicates)]
    job = {"scenario": without_defaults(base), "region": part.region.name, "covariance": covariance}
    job |= {"x_m": window.x_m, "z_m": window.z_m} | ({"field": field} if field else {})
    task_bytes = max(map(limits.run_bytes, plan.scenarios.values()))
    with (
        start_workers(device, workers, scheduler, tasks=len(runs), task_bytes=task_bytes) as pool,
        pool.job_folder(output, "study", job, overwrite=overwrite) as folder,
    ):
        found = {run: row for run in runs if folder and (row := folder.row(_key(run)))}
        # An earlier release took a pass for a thin plane, so its runs of one are made again.
        missing = [
            run
            for run in runs
            if run not in found or (base.platform and "field" not in found[run]["fit"])
        ]
        task = partial(_one_run, plan, pool.device, folder)
        pool.run(task, missing, len(runs), progress, found.__setitem__)
        rows = [
            _row(run, key, columns, _sailed_m(base))
            for run in runs
            for key, columns in found[run].items()
        ]
        if folder is not None:
            names = list(dict.fromkeys(name for row in rows for name in row))
            folder.write(
                "results.csv", csv_bytes([names, *([row.get(n) for n in names] for row in rows)])
            )
    return _summarised(base, index, plan, rows)


def _row(run: _Run, key: str, columns: Mapping[str, Any], sailed_m: float | None) -> dict[str, Any]:
    method, _, share = key.partition(" ")
    place = {"beam": run[1], "track_m": sailed_m and sailed_m * float(share or 1)}
    return {"scale": run[0], "replicate": run[2], "method": method, **columns, **place}


def _summarised(base: Scenario, index: int, plan: _StudyPlan, rows: list[dict[str, Any]]) -> Study:
    summary = []
    by_track = []
    needed = []
    sailed_m = _sailed_m(base)
    for (scale, beam), scenario in plan.scenarios.items():
        fans = fans_of(blank_dataset(scenario))
        sonar = scenario.sonar
        window = blank_estimate(fans.window(plan.x_m, plan.z_m), scenario.pings)
        truth = textured_parts(scenario)[index].truth(fans.navigation.main_heading_rad, window)
        assert truth is not None
        centre_m = float(np.mean(plan.x_m)), float(np.mean(plan.z_m))
        cell_m = dict(zip(QUANTITIES[1:], fans.resolution_m(*centre_m), strict=True))
        cell_m["length_y_m"] = math.hypot(*centre_m) * math.radians(sonar.along_track_deg)
        own = [row for row in rows if (row["scale"], row["beam"]) == (scale, beam)]
        record = partial(recovery_of, own, truth, cell_m)
        fitted = ALL_QUANTITIES if base.platform else QUANTITIES
        summary += [record("fit", name, sailed_m) for name in fitted]
        summary += [record("sample", name, sailed_m) for name in QUANTITIES[1:]]
        widths_deg = math.degrees(beam_width_rad(Instrument.of(scenario))), sonar.along_track_deg
        for name in sorted(cell_m) if sailed_m else ():
            records = [
                record("fit", name, track_m) for track_m in sorted({row["track_m"] for row in own})
            ]
            by_track += records
            needed.append(
                TrackNeeded(scale, beam, *widths_deg, name, *track_for_the_error(records))
            )
    name = textured_parts(base)[index].region.name
    return Study(
        name, plan.x_m, plan.z_m, tuple(summary), base, tuple(rows), tuple(by_track), tuple(needed)
    )


def _part_index(scenario: Scenario, name: str | None) -> int:
    if scenario.sonar.planar:
        raise InputError("sonar: a study is for line arrays. Simulate a planar one, and estimate.")
    parts = textured_parts(scenario)
    names = [part.region.name for part in parts]
    if not names or scenario.scattering.model == "bragg":
        raise InputError(
            "A recovery study needs a region, or a plume with a variance, under the coherent or "
            "speckle model."
        )
    if name is not None and name not in names:
        raise InputError(f"region: there is no '{name}'. {suggest(name, names)}")
    index = len(names) - 1 if name is None else names.index(name)
    if parts[index].truth() is None:
        raise InputError(f"{parts[index].key}: has no random field of known covariance.")
    return index
