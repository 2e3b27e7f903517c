"""Open whatever a user names for a search: stores, datasets, raw files and folders of them."""

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from imaging.backend.base import Array
from imaging.errors import InputError
from imaging.fans.datasets import finished_pings, with_ping_axis
from imaging.fans.lines import Line, lines_of, recorded_lines
from imaging.fans.recorded import Recording
from imaging.io.readers import read_survey
from imaging.io.recordings import Survey
from imaging.io.stores.description import read_description
from imaging.io.stores.folders import Location, folder_at, is_url
from imaging.io.stores.reading import open_store
from imaging.pipeline.stated_water import StatedWater
from imaging.text import readable

if TYPE_CHECKING:
    import xarray as xr

Source: TypeAlias = "xr.Dataset | Location"
_NOT_SEARCHED = {"amplitude", "beams", "channels", "field", "image"}
_VALUES_PER_READ = 2**22


@dataclass(frozen=True)
class SurveyLines:
    lines: list[Line]
    sizes: dict[str, int]
    """Of the raw files, by their names."""
    digests: Callable[[], list[str]]
    """Reads every input whole, and gives the SHA-256 of each."""


def _decoded(survey: Survey, calibration_db: float, rows: Array) -> Iterator[Mapping[str, Array]]:
    for row in rows.tolist():
        beams, samples = survey.pings[row].shape
        yield survey.levels(row, calibration_db, (beams, samples + samples // 7))


def _raw_lines(survey: Survey, calibration_db: float | None, water: StatedWater) -> Iterator[Line]:
    """Each line counts its own pings, so that their numbers do not depend on other files."""
    for number in np.unique(survey.table["line"]):
        own = survey.part(np.flatnonzero(survey.table["line"] == number))
        samples = np.array([ping.shape[1] for ping in own.pings])
        reach_m = samples * own.table["sound_speed_m_s"] / (2 * own.table["sample_rate_hz"])
        recording = Recording(
            own.table | {"ping": np.arange(len(own.pings))},
            own.profiles if own.profiles.size else None,
            partial(_decoded, own, calibration_db or 0.0),
            float(reach_m.max()),
        )
        names = np.array([readable(ping.path.name) for ping in own.pings], object)
        calibrated = calibration_db is not None
        yield from recorded_lines(water.in_recording(recording), names, calibrated=calibrated)


def _digest(dataset: "xr.Dataset") -> str:
    """Of all that a search reads of it."""
    digest = hashlib.sha256(
        repr([dataset.attrs.get(k) for k in ("scenario", "calibrated")]).encode()
    )
    dataset = with_ping_axis(dataset)
    finished = finished_pings(dataset)
    for name in sorted(set(map(str, dataset.variables)) - _NOT_SEARCHED):
        variable = dataset[name].variable
        if variable.dims[:1] != ("ping",):
            digest.update(variable.values.tobytes())
            continue
        step = max(1, _VALUES_PER_READ * len(variable) // max(variable.size, 1))
        for first in range(0, finished.size, step):
            digest.update(variable[finished[first : first + step]].values.tobytes())
    return digest.hexdigest()


def survey_lines(
    sources: Sequence[Source], water: StatedWater, calibration_db: float | None, threads: int
) -> SurveyLines:
    if not sources:
        raise InputError("Name at least one store, recording or folder to search.")
    datasets: list[tuple[xr.Dataset, str]] = []
    raw = []
    for number, source in enumerate(sources):
        if not isinstance(source, str | os.PathLike):
            name = getattr(source, "encoding", {}).get("source") or f"dataset {number + 1}"
            datasets.append((source, name))
        elif is_url(source) or (os.path.isdir(source) and read_description(folder_at(source))):
            datasets.append((open_store(source, chunks=False), os.fspath(source)))
        else:
            raw.append(Path(source).expanduser())
    if calibration_db is not None and datasets:
        raise InputError("calibration_db: is for raw files. A store gets its own on import.")
    if not -300 <= (calibration_db or 0) <= 300:
        raise InputError(f"calibration_db: must lie between -300 and 300, not {calibration_db:g}.")
    lines = [
        line
        for dataset, name in datasets
        for line in lines_of(dataset, readable(Path(name).name), water.in_recording)
    ]
    survey = None
    if raw:
        with ThreadPoolExecutor(threads) as pool:
            survey = read_survey(raw, {}, pool.map, lenient=True)
        survey.check_calibration(calibration_db)
        lines += _raw_lines(survey, calibration_db, water)

    def digests() -> list[str]:
        return [*(_digest(dataset) for dataset, _ in datasets), *(survey.digests if survey else ())]

    return SurveyLines(list(map(water.in_line, lines)), survey.sizes if survey else {}, digests)
