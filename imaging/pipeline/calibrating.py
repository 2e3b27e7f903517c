"""Measure what a sonar's Sv lacks, and write that as a calibration with its picture."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from imaging.beamforming.linearity import require_linear
from imaging.errors import InputError, noting_warnings, warn
from imaging.fans.bands import chosen_band
from imaging.fans.datasets import true_scenario
from imaging.fans.lines import Line
from imaging.inference.calibration.measurements import MeasuredCalibration, MethodReadings
from imaging.inference.calibration.pooling import pooled
from imaging.inference.calibration.sectors import sector_spans
from imaging.io.calibration_files import write_calibration
from imaging.io.files import require_apart, require_free, without_file_scheme, write_whole
from imaging.io.stores.folders import Location, is_url
from imaging.pipeline.engine.threads import Progress, worker_count
from imaging.pipeline.finding import listed
from imaging.pipeline.stated_water import StatedWater
from imaging.pipeline.survey_lines import Source, survey_lines
from imaging.showing import picture_of, shown_progress
from imaging.text import named

_PICTURE_MARK = "plumesonar calibrate"


def calibrate(
    sources: "Source | Iterable[Source]",
    output: str | os.PathLike[str] | None = None,
    *,
    sphere_mm: float | None = None,
    ts_db: float | None = None,
    reference: "Source | Iterable[Source] | None" = None,
    range_m: Sequence[float] | None = None,
    frequency_hz: float | None = None,
    ctd: Location | None = None,
    array_depth_m: float | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> MeasuredCalibration:
    """Measure what to add to a sonar's Sv, from a sphere or from a calibrated reference.

    Parameters
    ----------
    sources : path, xarray.Dataset, or a list of them
        One sonar's stores, datasets, Kongsberg files or folders of those files.
    output : path, optional
        The TOML file for `calibration=`. Its picture is written beside it, as a PNG.
    sphere_mm : float, optional
        The diameter of a tungsten carbide sphere that passes through the beams, in millimetres.
    ts_db : float, optional
        The target strength of any other sphere, in dB re 1 m².
    reference : path, xarray.Dataset, or a list of them, optional
        Calibrated stores, or Simrad files, of the same water. Give one of these three.
    range_m : pair of float, optional
        Use only the echoes between these ranges, in metres.
    frequency_hz : float, optional
        Use only the pings near this frequency, in hertz. By default all are used.
    ctd : path, optional
        A cast, for the rays and for the water about the sphere.
    array_depth_m : float, optional
        The mean depth of a recording's array, in metres, in place of the one that it states.
    overwrite : bool
        Whether to replace a file or a picture that exists.
    progress : callable, optional
        Called as `progress(done, total)`. By default a notebook shows a bar.

    Returns
    -------
    MeasuredCalibration
        Its `offset_db` is to be added to Sv, and has a 95% interval. Its `offsets` give that by
        `frequency_hz`, `sector` and `angle_deg`, and `uncalibrated` lists the other angles.

    Examples
    --------
    >>> import imaging
    >>> scenario = imaging.Scenario(
    ...     ping_interval_s=0.4,
    ...     platform={"waypoints_m": [[0, -1.5], [0, 1.5]], "speed_m_s": 0.5},
    ...     sonar={"elements": 64, "pitch_m": 3.5e-3, "range_m": [12, 18], "range_step_m": 0.03},
    ...     targets=[{"x_m": 2, "y_m": 0, "z_m": 15, "ts_db": -42}],
    ...     noise={"level_db": 35},
    ... )
    >>> found = imaging.calibrate(imaging.simulate(scenario), ts_db=-39)
    >>> round(found.offset_db.value)
    3
    """
    sources = listed(sources)
    references = [] if reference is None else listed(reference)
    _check_request(sources, sphere_mm, ts_db, references)
    window_m = _window_m(range_m)
    files = _files(output, [*sources, *references, ctd], overwrite=overwrite)
    progress = shown_progress(progress, "pings") or (lambda *_: None)
    said: list[str] = []
    with noting_warnings(said):
        water = StatedWater.read(ctd, array_depth_m)
        lines = _chosen(survey_lines(sources, water, None, worker_count(None)).lines, frequency_hz)
        _check_lines(lines)
        if references:
            from imaging.pipeline.reference_sonar import reference_readings

            found = reference_readings(lines, references, water, window_m, progress)
        else:
            from imaging.inference.calibration.sphere_method import sphere_readings

            found = sphere_readings(lines, sphere_mm, ts_db, window_m, progress)
        result = _result(found, lines)
    result = replace(result, warnings=tuple(said), files={k: str(v) for k, v in files.items()})
    if files:
        picture = picture_of(result, _PICTURE_MARK)
        for path in files.values():
            require_free(path, overwrite=overwrite)  # one may have appeared meanwhile
        write_calibration(files["calibration"], result)
        write_whole(files["picture"], picture)
    return result


def _check_request(
    sources: Sequence[Source],
    sphere_mm: float | None,
    ts_db: float | None,
    references: Sequence[Source],
) -> None:
    if not sources:
        raise InputError("Name at least one store, recording or folder to calibrate.")
    if (sphere_mm is not None) + (ts_db is not None) + bool(references) != 1:
        raise InputError(
            "Give just one standard to calibrate by: a tungsten carbide sphere with --sphere-mm, "
            "another sphere with --ts-db, or a calibrated sonar with --reference."
        )
    if sphere_mm is not None and not 5 <= sphere_mm <= 200:
        raise InputError(
            "sphere_mm: is the diameter in millimetres, and must lie between 5 and 200, not "
            f"{sphere_mm:g}."
        )
    if ts_db is not None and not -100 <= ts_db <= 10:
        raise InputError(
            f"ts_db: must lie between -100 and 10, not {ts_db:g}. A usual sphere has about -40."
        )


def _window_m(range_m: Sequence[float] | None) -> tuple[float, float]:
    if range_m is None:
        return 0.0, math.inf
    if len(range_m) != 2 or not 0 <= range_m[0] < range_m[1]:
        raise InputError(
            "range_m: must be two ranges in metres, the nearer first, and neither below 0."
        )
    return float(range_m[0]), float(range_m[1])


def _files(
    output: str | os.PathLike[str] | None, inputs: Sequence["Source | None"], *, overwrite: bool
) -> dict[str, Path]:
    if output is None:
        return {}
    if is_url(place := without_file_scheme(output)):
        raise InputError(f"{output}: is a URL. Write the calibration to a file, and copy that.")
    path = Path(place).expanduser()
    if path.suffix.lower() != ".toml":
        raise InputError(f"{output}: must end in .toml.")
    files = {"calibration": path, "picture": path.with_suffix(".png")}
    paths = (item for item in inputs if isinstance(item, str | os.PathLike))
    # A folder of raw files may well hold their calibration, but a store may not.
    require_apart(
        files.values(),
        [p for p in paths if os.path.exists(Path(p, "zarr.json")) or os.path.isfile(p)],
    )
    for own in files.values():
        require_free(own, overwrite=overwrite)
    return files


def _chosen(lines: list[Line], frequency_hz: float | None) -> list[Line]:
    if frequency_hz is None:
        return lines
    return [lines[n] for n in chosen_band(np.array([o.frequency_hz for o in lines]), frequency_hz)]


def _check_lines(lines: Sequence[Line]) -> None:
    for line in lines:
        if line.stack is not None:
            raise InputError(
                f"{line.sources[0]} comes from a planar array, and only a line array's fans can "
                "be calibrated."
            )
        if line.medium.relative_levels:
            raise InputError(f"{line.sources[0]} holds relative levels, which have no offset.")
        require_linear(line.response.beamformer, "amounts")
    models = {setup.sonar for line in lines for setup in line.setups if setup.sonar}
    if len(models) > 1:
        raise InputError(
            f"The sources come from several sonars: {named(sorted(models))}. Calibrate each by "
            "itself."
        )
    done = [line for line in lines if line.response.calibrated]
    if done and len(done) < len(lines):
        raise InputError(
            f"{named(line.sources[0] for line in done)}: is already calibrated, and the other "
            "sources are not, so no one offset fits them all. Name only one kind."
        )
    if any(true_scenario(line.provenance) is None for line in done):
        warn(
            f"{named(line.sources[0] for line in done)}: is already calibrated, so these offsets "
            "only check that calibration, and should be near 0. Do not apply them to raw files. "
            "For a new calibration, name the raw files themselves."
        )


def _result(found: MethodReadings, lines: Sequence[Line]) -> MeasuredCalibration:
    offsets = pooled(found.readings, sector_spans(lines))
    already = lines[0].response.calibrated
    return MeasuredCalibration(
        offsets.offset_db,
        offsets.offsets,
        found.method + ", on levels that were already calibrated" * already,
        tuple(sorted({name for line in lines for name in line.sources})),
        tuple(dict.fromkeys(setup for line in lines for setup in line.setups)),
        uncalibrated=offsets.uncalibrated,
        already_calibrated=already,
        facts=found.facts,
        sentences=found.sentences,
        readings=found.readings,
        panels=found.panels,
    )
