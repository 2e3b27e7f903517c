"""The commands that find plumes along a survey, and say how much they hold."""

import contextlib
import json
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from imaging.cli import options
from imaging.cli.printing import print_findings, print_json, progress, until_interrupted
from imaging.errors import InputError, warn
from imaging.text import readable

if TYPE_CHECKING:
    from imaging.inference.detection.findings import Findings
    from imaging.inference.sources.news import SourceEvent

Sources = Annotated[
    list[str],
    Argument(
        metavar="STORE|FILE|FOLDER...", help="Name stores, Kongsberg files, or folders of them."
    ),
]
Output = Annotated[
    str | None,
    Option(
        "--output",
        "-o",
        metavar="FOLDER",
        help="Write the map and its files here. By default the folder is named after the first "
        "source.",
    ),
]
FalseAlarm = Annotated[
    float, Option(help="Allow this chance that 1,000 pings of clear water give any plume.")
]
Cast = Annotated[
    Path | None,
    Option(metavar="CAST", help="Take the sound speed, temperature and salinity from this."),
]


Watch = Annotated[
    bool,
    Option(
        "--watch",
        help="Go on as files come or grow, and say when a source appears, changes or stops.",
    ),
]


def _in_a_free_folder(
    job: Callable[..., "Findings"], sources: list[str], output: str | None
) -> "Findings":
    """By default the folder is named after the first source, and numbered if it is taken."""
    from imaging.io.review_files import REVIEW
    from imaging.pipeline.find_folder import FolderTakenError

    if output:
        return job(sources, output)
    first = options.beside(sources[0].rstrip("/") or "/", "")
    stem = Path(first.name.removesuffix(".gz")).stem if first.is_file() else first.name
    number = 1
    while True:
        folder = f"{readable(stem)}-plumes" + f"-{number}" * (number > 1)
        with contextlib.suppress(FolderTakenError):
            return job(sources, folder)
        if Path(folder, REVIEW).exists():
            warn(
                f"{folder} holds another search, so its {REVIEW} does not count for this one. To "
                f"keep its verdicts, give -o {folder} --overwrite, or copy it to the new folder."
            )
        number += 1


def _print_events(as_json: bool, events: "Sequence[SourceEvent]") -> None:
    from imaging.inference.results import jsonable
    from imaging.report.event_words import event_line

    for event in events:
        text = json.dumps(jsonable(event), allow_nan=False) if as_json else event_line(event)
        print(text, flush=True)


def _search(
    name: str,
    arguments: Mapping[str, Any],
    sources: list[str],
    output: str | None,
    *,
    watch: bool,
    as_json: bool,
) -> None:
    import imaging

    if watch:
        with until_interrupted():
            job = partial(getattr(imaging, name), **arguments)
            _in_a_free_folder(partial(job, watch=partial(_print_events, as_json)), sources, output)
        return
    with progress("steps") as advance:
        job = partial(getattr(imaging, name), **arguments, progress=advance)
        result = _in_a_free_folder(job, sources, output)
    if as_json:
        print_json(result)
        return
    print_findings(result)
    print(f"\nMap:    {result.files['picture']}\nReport: {result.files['report']}")
    print(f"Review: plumesonar view {shlex.quote(str(Path(result.files['report']).parent))}")


def find(
    sources: Sources,
    output: Output = None,
    false_alarm: FalseAlarm = 0.05,
    frequency_hz: options.Frequency = None,
    ctd: Cast = None,
    calibration: options.CalibrationFile = None,
    calibration_db: options.CalibrationNumber = None,
    array_depth_m: options.ArrayDepth = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    watch: Watch = False,
    as_json: options.Json = False,
) -> None:
    """Find the plumes along a survey, and put them on a map."""
    arguments = {
        "false_alarm": false_alarm,
        "frequency_hz": frequency_hz,
        "ctd": ctd,
        "calibration": calibration,
        "calibration_db": calibration_db,
        "array_depth_m": array_depth_m,
        "workers": workers,
        "scheduler": scheduler,
        "overwrite": overwrite,
    }
    _search("find", arguments, sources, output, watch=watch, as_json=as_json)


def quantify(
    sources: Sources,
    fluid: Annotated[
        str | None,
        Option(
            metavar="oil|methane|air|co2",
            help="Name what the plumes are made of. A simulation knows its own.",
        ),
    ] = None,
    api_gravity: Annotated[
        float | None, Option(help="State the oil's gravity. Unstated, it may be 25 to 45.")
    ] = None,
    d50_m: Annotated[
        float | None,
        Option("--d50-m", help="State the diameter that halves the volume, if it is known."),
    ] = None,
    size_log_sd: Annotated[
        float | None,
        Option(
            help="State the spread of ln(diameter), if the sizes are log-normal and it is known."
        ),
    ] = None,
    d50_range_m: Annotated[
        tuple[float, float] | None,
        Option("--d50-range-m", metavar="LOW HIGH", help="State the bounds within which d50 lies."),
    ] = None,
    calibration_sd_db: Annotated[
        float | None,
        Option(
            help="State the levels' error. By default it is the calibration's; 1 with "
            "--calibration-db, 15 with neither, and 0 if simulated."
        ),
    ] = None,
    fluid_density_kg_m3: Annotated[
        float | None,
        Option(
            "--fluid-density-kg-m3", help="State its density, as measured at the plume's depth."
        ),
    ] = None,
    fluid_sound_speed_m_s: Annotated[
        float | None, Option(help="State its sound speed, as measured at that depth.")
    ] = None,
    surface: Annotated[
        str | None,
        Option(
            metavar="dirty|clean",
            help="State the bubbles' surface, if it is known. Clean ones rise faster.",
        ),
    ] = None,
    dissolves: Annotated[
        bool | None,
        Option(
            "--dissolves/--no-dissolves",
            help="State whether the gas dissolves. Unstated, both are weighed.",
            show_default=False,
        ),
    ] = None,
    upwelling: Annotated[
        bool | None,
        Option(
            "--upwelling/--no-upwelling",
            help="State whether the plume lifts the water. Unstated, both are weighed.",
            show_default=False,
        ),
    ] = None,
    gas_oil_ratio: Annotated[
        float | None,
        Option(metavar="R", help="State the gas that comes with the oil, in Sm³/Sm³; 0 if dead."),
    ] = None,
    gas_d50_m: Annotated[
        float | None,
        Option("--gas-d50-m", help="State the size of the bubbles that leave with the oil."),
    ] = None,
    output: Output = None,
    false_alarm: FalseAlarm = 0.05,
    frequency_hz: options.Frequency = None,
    ctd: Cast = None,
    calibration: options.CalibrationFile = None,
    calibration_db: options.CalibrationNumber = None,
    array_depth_m: options.ArrayDepth = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    watch: Watch = False,
    as_json: options.Json = False,
) -> None:
    """Say how much each plume holds, in kg, mg/L and litres a minute."""
    arguments = {
        "fluid": fluid,
        "api_gravity": api_gravity,
        "d50_m": d50_m,
        "size_log_sd": size_log_sd,
        "d50_range_m": d50_range_m,
        "calibration_sd_db": calibration_sd_db,
        "fluid_density_kg_m3": fluid_density_kg_m3,
        "fluid_sound_speed_m_s": fluid_sound_speed_m_s,
        "surface": surface,
        "dissolves": dissolves,
        "upwelling": upwelling,
        "gas_oil_ratio": gas_oil_ratio,
        "gas_d50_m": gas_d50_m,
        "false_alarm": false_alarm,
        "frequency_hz": frequency_hz,
        "ctd": ctd,
        "calibration": calibration,
        "calibration_db": calibration_db,
        "array_depth_m": array_depth_m,
        "workers": workers,
        "scheduler": scheduler,
        "overwrite": overwrite,
    }
    try:
        _search("quantify", arguments, sources, output, watch=watch, as_json=as_json)
    except InputError as error:  # the library names its argument, and the user typed a flag
        from imaging.inference.abundance.substances import Substance

        name, _, cause = str(error).partition(": ")
        if name in {"calibration_sd_db", *(item.name for item in fields(Substance))}:
            raise InputError(f"--{name.replace('_', '-')}: {cause}") from None
        raise
