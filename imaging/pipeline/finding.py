"""Find the plumes along a survey, and write their files."""

import contextlib
import logging
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from imaging.errors import InputError, noting_warnings, warn
from imaging.fans.calibration import AppliedCalibration
from imaging.fans.calibration_doubts import warn_of_calibrations
from imaging.fans.lines import Line
from imaging.inference.abundance.calibration_errors import calibration_error_db
from imaging.inference.abundance.opacity import warn_of_opacity
from imaging.inference.detection.areas import Area, areas_of
from imaging.inference.detection.cfar import USUAL_FALSE_ALARM, check_false_alarm
from imaging.inference.detection.findings import Findings
from imaging.io import maps
from imaging.io.cache import CACHE
from imaging.io.calibration_files import CalibrationSource, stated_calibration
from imaging.io.files import write_whole
from imaging.io.review_files import REVIEW, ReviewFile, read_review
from imaging.io.snapshots import Recipe, Snapshot, honoured_review, write_snapshot
from imaging.io.stores.folders import Location
from imaging.pipeline.engine.threads import Progress, worker_count
from imaging.pipeline.engine.workers import start_workers
from imaging.pipeline.find_folder import (
    SearchJob,
    find_folder,
    holds_amounts,
    result_folder,
    temporary_folder,
)
from imaging.pipeline.gathering import findings_of
from imaging.pipeline.search_job import keep_pings, require_apart_from_inputs, search_job
from imaging.pipeline.search_memory import SearchMemory
from imaging.pipeline.search_steps import SearchSteps
from imaging.pipeline.stated_water import StatedWater
from imaging.pipeline.stretches import on_known_frames
from imaging.pipeline.survey_lines import Source, SurveyLines, survey_lines
from imaging.pipeline.watching import Watcher, interrupts_put_off, watched
from imaging.showing import page_of, shown_progress, snapshot_of

_TASK_BYTES = 700e6


def find(
    sources: "Source | Iterable[Source]",
    output: Location | None = None,
    *,
    false_alarm: float = USUAL_FALSE_ALARM,
    frequency_hz: float | None = None,
    ctd: Location | None = None,
    calibration: CalibrationSource | None = None,
    calibration_db: float | None = None,
    array_depth_m: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    watch: Watcher | None = None,
    progress: Progress | None = None,
) -> Findings:
    """Find the plumes and layers along a survey, and put them on a map.

    Parameters
    ----------
    sources : path, xarray.Dataset, or a list of them
        Stores, datasets, Kongsberg files or folders of those files, to any depth.
    output : path, optional
        A folder for the map, the table, the files for a GIS and the page. An interrupted search
        goes on there, and one with more files extends it. A `review.csv` there is honoured.
    false_alarm : float
        The chance that 1,000 pings of clear water give any plume.
    frequency_hz : float, optional
        Search only the pings near this frequency, in hertz. By default each has its own map.
    ctd : path, optional
        A cast through which to trace the rays, in place of the files' own profile.
    calibration : path or result of `calibrate`, optional
        Offsets for raw files and uncalibrated stores, by frequency, sector and angle, with errors.
    calibration_db : float, optional
        One number to add to their Sv instead, in dB.
    array_depth_m : float, optional
        The mean depth of a recording's array, in metres, in place of the one that it states.
    workers : int, optional
        The number of threads; by default one for each core.
    scheduler : str, optional
        The address of a dask cluster to run on. It needs an `output` that its workers can reach.
    overwrite : bool
        Whether to replace an output that holds other work.
    watch : callable, optional
        Go on as files come or grow, until this returns True. It is called about twice a second
        with a list of what has appeared, changed or stopped, which is mostly empty.
    progress : callable, optional
        Called as `progress(done, total)`. By default a notebook shows a bar.

    Returns
    -------
    Findings
        Its `plumes` come strongest first. Each has `latitude_deg` and `longitude_deg`, `top_m` and
        `bottom_m` below the surface, `rising`, and `cross_section_m2` with its 95% interval.
        Those that a review has struck out are in `rejected`.

    Examples
    --------
    >>> import imaging
    >>> leak = {"d50_m": 2e-3, "flow_l_min": 5, "source_m": [3, 0, 20], "height_m": 14}
    >>> scenario = imaging.Scenario(
    ...     ping_interval_s=0.25,
    ...     platform={"waypoints_m": [[0, -9], [0, 9]], "origin_deg": [60, 5]},
    ...     sonar={"elements": 64, "pitch_m": 3.5e-3, "range_m": [2, 25]},
    ...     plumes=[leak | {"diffusivity_m2_s": 0.002}],
    ...     noise={"level_db": 30},
    ... )
    >>> dataset = imaging.simulate(scenario)
    >>> plume = imaging.find(dataset).plumes[0]
    >>> plume.rising, round(plume.latitude_deg, 4), round(plume.bottom_m)
    (True, 60.0, 20)
    """
    options = SearchOptions(
        false_alarm,
        frequency_hz,
        ctd,
        stated_calibration(calibration, calibration_db),
        array_depth_m,
        workers,
        scheduler,
        overwrite,
        progress,
        watch=watch,
        stated={"calibration": calibration, "calibration_db": calibration_db},
    )
    return search_survey(listed(sources), output, options, publish)


def publish(findings: Findings, folder: Path | None) -> Findings:
    """Write the tables and the files for a GIS, if there is a folder for them."""
    if folder is not None:
        maps.write_results(findings, folder)
    return findings


def _write_page(findings: Findings) -> None:
    page, picture = page_of(findings)
    write_whole(Path(findings.files["picture"]), picture)
    write_whole(Path(findings.files["report"]), page)


@dataclass(frozen=True)
class SearchOptions:
    false_alarm: float = USUAL_FALSE_ALARM
    frequency_hz: float | None = None
    ctd: Location | None = None
    calibration: AppliedCalibration | None = None
    array_depth_m: float | None = None
    workers: int | None = None
    scheduler: str | None = None
    overwrite: bool = False
    progress: Progress | None = None
    check: Callable[[Sequence[Line]], None] = lambda _: None
    """May refuse the lines, before any is searched."""
    gives_amounts: bool = False
    watch: Watcher | None = None
    stated: Mapping[str, Any] = field(default_factory=dict)
    """The call's other arguments that bear on the results, as they were given."""

    def recipe(self, sources: Sequence[Source], folder: Path) -> Recipe:
        names = "false_alarm", "frequency_hz", "ctd", "array_depth_m"
        arguments = {name: getattr(self, name) for name in names} | dict(self.stated)
        command = "quantify" if self.gives_amounts else "find"
        return Recipe.of(command, arguments, sources, folder, watched=self.watch is not None)


def listed(sources: "Source | Iterable[Source]") -> list[Source]:
    one = isinstance(sources, str | os.PathLike) or hasattr(sources, "data_vars")
    return [sources] if one else list(sources)  # type: ignore[arg-type, list-item]


Finish = Callable[[Findings, Path | None], Findings]
"""It gets the findings, and their folder while that is still held."""


def search_survey(
    sources: Sequence[Source], output: Location | None, options: SearchOptions, finish: Finish
) -> Findings:
    check_false_alarm(options.false_alarm)
    if options.scheduler is not None and output is None:
        raise InputError("scheduler: needs an output, to which its workers write.")
    folder = None if output is None else result_folder(output)
    options = replace(options, progress=shown_progress(options.progress, "steps"))
    with contextlib.ExitStack() as held:
        memory = SearchMemory(
            folder / CACHE if folder else held.enter_context(temporary_folder()),
            lasting=folder is not None,
        )
        search = _Search(sources, output, options, finish, memory)
        if options.watch is None:
            return search.update()
        return watched(search.update, sources, folder, options.watch)


@dataclass(eq=False)
class _Search:
    sources: Sequence[Source]
    output: Location | None
    options: SearchOptions
    finish: Finish
    memory: SearchMemory

    def _read(self) -> tuple[SurveyLines, list[Area], int]:
        """Give the pings, their maps, and the number that have no position."""
        options = self.options
        self.memory.begin(afresh=options.overwrite)
        memory = self.memory if self.memory.lasting else None
        threads = worker_count(options.workers)
        water = StatedWater.read(options.ctd, options.array_depth_m)
        survey = survey_lines(self.sources, water, options.calibration, threads, memory)
        options.check(survey.lines)
        areas, left_out = areas_of(survey.lines, options.frequency_hz, options.false_alarm)
        return survey, on_known_frames(areas, memory) if memory else areas, left_out

    def _job(self, survey: SurveyLines, count: int) -> SearchJob:
        options = self.options
        names = "false_alarm", "frequency_hz", "array_depth_m"
        stated = {name: getattr(options, name) for name in names} | {"calibration_db": None}
        stated |= options.calibration.options if options.calibration else {}
        return search_job(survey, options.ctd, stated, count, self.memory.shelf)

    def update(self, mapped: Callable[[Findings], bool] = lambda _: True) -> Findings:
        """Search what is new, and write the results.

        `mapped` is called once the tables and maps are written, and says if the rest should be.
        """
        options = self.options
        said: list[str] = []
        with noting_warnings(said):
            review = read_review(result_folder(self.output)) if self.output else ReviewFile()
            survey, areas, left_out = self._read()
            uses = [line.calibration for area in areas for line in area.lines if line.calibration]
            warn_of_calibrations(uses)
        calibrations = tuple(dict.fromkeys(filter(None, (use.offsets.calibration for use in uses))))
        with contextlib.ExitStack() as held:
            pool = held.enter_context(
                start_workers(
                    "cpu", options.workers, options.scheduler, tasks=64, task_bytes=_TASK_BYTES
                )
            )
            folder = None
            spared = False
            if (output := self.output) is not None:
                job = self._job(survey, len(areas))
                job = replace(job, calibrations=[own.to_dict() for own in calibrations])
                require_apart_from_inputs(output, job, self.sources, options.ctd)
                claim = find_folder(output, job, pool.require_shared, overwrite=options.overwrite)
                current = held.enter_context(claim)
                self.options = replace(options, overwrite=False)
                self.memory.save()
                folder = result_folder(output)
                if holds_amounts(folder) and not options.gives_amounts:
                    spared = current
                    _tell_of_amounts(output, review, spared=spared)
            steps = SearchSteps(pool.run, areas, self.memory, options.progress)
            with noting_warnings(said):
                findings = findings_of(
                    steps.charts(), options.false_alarm, left_out, review.verdicts
                )
                if not options.gives_amounts:  # which say it of the fluid that was named
                    warn_of_opacity(findings.plumes)
            findings = replace(findings, warnings=tuple(said), calibrations=calibrations)
            if options.watch is not None:  # so that it ends with results that agree
                held.enter_context(interrupts_put_off())
            findings = self.finish(_with_calibration_error(findings), None if spared else folder)
            if folder is None:
                mapped(findings)
                return findings
            findings = replace(findings, files=maps.written_files(findings, folder))
            if not spared:
                words, arrays = snapshot_of(findings, review.verdicts)
                recipe = options.recipe(self.sources, folder)
                write_snapshot(folder, Snapshot(words, arrays, recipe, review.digest, job.digests))
            if mapped(findings) and not spared:
                steps.write_voxels(folder)
                _write_page(findings)
            keep_pings(self.memory.shelf, findings)
            self.memory.prune()
            return findings


def _tell_of_amounts(output: Location, review: ReviewFile, *, spared: bool) -> None:
    if spared and review.digest != (honoured_review(result_folder(output)) or ""):
        warn(
            f"{output} holds this search with its amounts, so its files are kept, though its "
            f"{REVIEW} has changed since. Run quantify on it to bring them up to date."
        )
    elif spared:
        logging.getLogger("plumesonar").info(
            f"{output} already holds this search with its amounts, so its files are kept."
        )
    else:
        warn(
            f"{output} held the amounts of fewer pings, which this search replaces without "
            "amounts. Run quantify on it to have them again."
        )


def _with_calibration_error(findings: Findings) -> Findings:
    if not (findings.plumes and findings.calibrated):
        return findings
    first = findings.plumes[0]
    sd_db, _ = calibration_error_db(first, findings.charts[first.body.map_number].area)
    return replace(findings, calibration_sd_db=sd_db)
