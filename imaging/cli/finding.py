"""The commands that find plumes along a survey, and say how much they hold."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from imaging.cli import options
from imaging.cli.printing import print_json, print_table, progress

if TYPE_CHECKING:
    from imaging.inference.detection.findings import Findings

Sources = Annotated[list[str], Argument(metavar="STORE|FILE|FOLDER...", help="Stores, Kongsberg files, or folders of them.")]
Output = Annotated[str | None, Option("--output", "-o", metavar="FOLDER", help="For the map and its files; by default named after the first source.")]
FalseAlarm = Annotated[float, Option(help="The chance that 1,000 pings of clear water give any plume.")]
Cast = Annotated[Path | None, Option(metavar="CAST", help="Trace the rays through this cast.")]
Calibration = Annotated[float | None, Option(help="Added to the Sv of raw files, which then count as calibrated.")]


def _folder_for(sources: list[str]) -> str:
    name = options.beside(sources[0].rstrip("/") or "/", "")
    return f"{name.stem if name.is_file() else name.name}-plumes"


def _print_files(result: "Findings") -> None:
    print(f"\nMap:    {result.files['picture']}\nReport: {result.files['report']}")


def find(
    sources: Sources,
    output: Output = None,
    false_alarm: FalseAlarm = 0.05,
    frequency_hz: options.Frequency = None,
    ctd: Cast = None,
    calibration_db: Calibration = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Find the plumes along a survey, and put them on a map."""
    import imaging
    from imaging.report.finding_words import findings_sentences, plume_rows

    with progress("steps") as advance:
        result = imaging.find(
            sources, output or _folder_for(sources), false_alarm=false_alarm, frequency_hz=frequency_hz, ctd=ctd,
            calibration_db=calibration_db, workers=workers, scheduler=scheduler, overwrite=overwrite, progress=advance,
        )
    if as_json:
        print_json(result)
        return
    print(*findings_sentences(result), "", sep="\n")
    if result.plumes:
        print_table(plume_rows(result))
    _print_files(result)
