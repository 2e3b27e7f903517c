"""Import recordings into a store, a batch of pings at a time."""

import json
import math
import os
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from imaging.errors import InputError
from imaging.io.stores import store
from imaging.io.stores.changes import differences
from imaging.io.stores.lock import sole_writer
from imaging.pipeline.engine import capacity
from imaging.pipeline.engine.threads import Progress
from imaging.pipeline.engine.workers import start_workers

if TYPE_CHECKING:
    import xarray as xr


def import_recordings(
    sources: store.Location | Iterable[store.Location],
    output: store.Location,
    *,
    calibration_db: float | None = None,
    pulse_length_s: float | None = None,
    beam_width_deg: float | None = None,
    along_track_deg: float | None = None,
    absorption_db_km: float | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> "xr.Dataset":
    """Import Kongsberg water-column files, or folders of them, into the store at `output`.

    `calibration_db` is added to Sv, which is otherwise marked as uncalibrated. The other
    settings replace the files' own, or supply those that they lack.
    """
    settings = {
        "pulse_length_s": pulse_length_s,
        "beam_width_deg": beam_width_deg,
        "along_track_deg": along_track_deg,
        "absorption_db_km": absorption_db_km,
    }
    fill_from_recordings(sources, output, calibration_db, settings, workers, overwrite, progress)
    return store.open_store(output)


def fill_from_recordings(
    sources: store.Location | Iterable[store.Location],
    output: store.Location,
    calibration_db: float | None,
    settings: Mapping[str, float | None],
    workers: int | None,
    overwrite: bool,
    progress: Progress | None,
) -> dict[str, Any]:
    """`import_recordings` without opening the result, which spares the command xarray's import."""
    from imaging.io.kongsberg.survey import SETTING_LIMITS, read_survey
    from imaging.io.stores.imported import imported_attributes, imported_variables, write_batch

    given = {name: value for name, value in settings.items() if value is not None}
    for name, value in {**given, "calibration_db": calibration_db or 0}.items():
        low, high = SETTING_LIMITS.get(name, (-300, 300))
        if not low <= value <= high:
            raise InputError(f"{name}: must lie between {low:g} and {high:g}, not {value:g}.")
    paths = [Path(sources)] if isinstance(sources, str | os.PathLike) else [*map(Path, sources)]
    if not paths:
        raise InputError("Name at least one file or folder to import.")
    location = store.absolute(output)
    store.existing_attributes(location, overwrite=overwrite)  # refuses before the files are read
    survey = read_survey(paths, given)
    variables = imported_variables(survey, calibration_db)
    attributes = imported_attributes(survey, given, calibration_db)
    chunk, (batch,) = variables["sv"].chunks or (), variables["written"].chunks or ()
    firsts = range(0, len(survey.fans), batch)
    with (
        start_workers(
            "cpu", workers, None, tasks=len(firsts), task_bytes=30.0 * math.prod(chunk)
        ) as pool,
        sole_writer(location),
    ):
        if (found := store.existing_attributes(location, overwrite=overwrite)) is None:
            if not store.is_url(location):
                capacity.require_disk(location, 5.0 * sum(size for _, size in survey.sources))
            store.lay_out(location, variables, attributes)
        elif changed := list(
            differences(
                json.loads(found.get("sources", "null")),
                json.loads(attributes["sources"]),
                "the input",
            )
        ):
            raise InputError(
                f"{output}: already holds something else ({changed[0]}). Choose another output, "
                "or replace it with --overwrite."
            )
        arrays = store.open_arrays(location)
        missing = np.asarray(firsts)[arrays["written"][:][::batch] == 0].tolist()
        task = partial(write_batch, survey, calibration_db or 0.0, arrays)
        pool.run(task, missing, len(firsts), progress)
    facts = "calibrated", "damaged_datagrams", "assumed_settings"
    sizes = zip(("pings", "beams", "samples"), variables["sv"].shape, strict=True)
    return dict(sizes) | {name: attributes[name] for name in facts}
