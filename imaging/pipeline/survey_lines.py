"""Open whatever a user names for a search: stores, datasets, raw files and folders of them."""

import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from imaging.acoustics.instrument import Instrument
from imaging.acoustics.rays import Rays, trace_rays
from imaging.backend.base import Array
from imaging.errors import InputError, warn
from imaging.fans.lines import Line, lines_of, recorded_lines
from imaging.fans.recorded import Recording
from imaging.io.kongsberg.survey import Survey, read_survey
from imaging.io.stores.description import read_description
from imaging.io.stores.folders import Location, folder_at, is_url
from imaging.io.stores.imported import decode_pings, ping_table
from imaging.io.stores.reading import open_store
from imaging.pipeline.scenario_files import resolve_files
from imaging.scenario.model import Scenario

if TYPE_CHECKING:
    import xarray as xr

Source: TypeAlias = "xr.Dataset | Location"


def _decoded(survey: Survey, calibration_db: float, rows: Array) -> Iterator[Mapping[str, Array]]:
    for row in rows.tolist():
        fan = survey.fans[row]
        blocks = decode_pings(
            survey, calibration_db, range(row, row + 1), (fan.beams, fan.samples + fan.samples // 7)
        )
        yield {name: block[0] for name, block in blocks.items()}


def _raw_lines(paths: Sequence[Path], calibration_db: float | None, threads: int) -> Iterator[Line]:
    with ThreadPoolExecutor(threads) as pool:
        survey = read_survey(paths, {}, pool.map, lenient=True)
    recording = Recording(
        ping_table(survey) | {"ping": np.arange(len(survey.fans))},
        survey.profiles if survey.profiles.size else None,
        partial(_decoded, survey, calibration_db or 0.0),
        max(fan.samples * fan.sound_speed_m_s / (2 * fan.sample_rate_hz) for fan in survey.fans),
    )
    names = np.array([fan.path.name for fan in survey.fans], object)
    return recorded_lines(recording, names, calibrated=calibration_db is not None)


def _bent_by(
    profile: tuple[tuple[float, float, float], ...], depth_m: float, instrument: Instrument, _: int
) -> Rays:
    return trace_rays(profile, depth_m, np.inf, np.radians(100), instrument)


def _with_a_cast(line: Line, ctd: Location) -> Line:
    """Its rays bend through the cast, and its water is the cast's."""
    depth_m = max(line.passage.level_depth_m or 0.0, 0.0)
    keys = {
        "water": {"ctd": os.fspath(ctd), "sonar_depth_m": depth_m},
        "sonar": line.scenario.sonar,
    }
    water = resolve_files(Scenario(**keys)).water
    assert water.profile is not None
    passage = replace(line.passage, rays=partial(_bent_by, water.profile, depth_m, line.instrument))
    passage = replace(passage, lacks=tuple(text for text in passage.lacks if "profile" not in text))
    if line.simulated:
        return replace(line, passage=passage)
    own = line.scenario.water.model_copy(update={"hydrography": water.hydrography})
    return replace(line, passage=passage, scenario=line.scenario.model_copy(update={"water": own}))


def survey_lines(
    sources: Sequence[Source], ctd: Location | None, calibration_db: float | None, threads: int
) -> list[Line]:
    if not sources:
        raise InputError("Name at least one store, recording or folder to search.")
    lines, raw = list[Line](), []
    for number, source in enumerate(sources):
        if not isinstance(source, str | os.PathLike):
            name = getattr(source, "encoding", {}).get("source") or f"dataset {number + 1}"
            lines += lines_of(source, Path(name).name)
        elif is_url(source) or (os.path.isdir(source) and read_description(folder_at(source))):
            lines += lines_of(open_store(source, chunks=False), Path(source).name)
        else:
            raw.append(Path(source).expanduser())
    if calibration_db is not None and (lines or not -300 <= calibration_db <= 300):
        raise InputError(
            "calibration_db: is for raw files, and must lie between -300 and 300. A store gets "
            "its own on import."
        )
    lines += _raw_lines(raw, calibration_db, threads) if raw else ()
    lines = lines if ctd is None else [_with_a_cast(line, ctd) for line in lines]
    for line in lines:
        if line.passage.lacks and line.passage.located.any():
            warn(
                f"{line.sources[0]} lacks {', '.join(line.passage.lacks)}, so its plumes are "
                "placed less exactly. "
                + (
                    "Its rays are taken as straight; give a cast with --ctd."
                    if all("profile" in text for text in line.passage.lacks)
                    else "Headings may follow the course, and depths be from the array. If it is "
                    "a store of an earlier release, import it again."
                )
            )
    return lines
