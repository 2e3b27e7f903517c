"""The commands that read a store."""

from pathlib import Path
from typing import Annotated

from typer import Option

from imaging.cli.options import Frequency, Json, Overwrite, Pings, Store, beside, opened
from imaging.cli.printing import print_json, print_table


def report(
    store: Store,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="Write the page here. By default it goes beside the store."),
    ] = None,
    pings: Pings = None,
    frequency_hz: Frequency = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Write a store's HTML report, and its picture."""
    from imaging.report import write_report

    written = write_report(
        opened(store, pings, frequency_hz), output or beside(store, ".html"), overwrite=overwrite
    )
    if as_json:
        print_json({"report": str(written.page), "picture": str(written.picture)})
    else:
        print(f"Picture: {written.picture}\nReport:  {written.page}")


def segment(
    store: Store,
    contrast_db: Annotated[
        float, Option(help="A patch must stand so far above the water and the noise.")
    ] = 3.0,
    false_alarm: Annotated[
        float, Option(help="Allow this chance that clear water gives any patch.")
    ] = 0.05,
    pings: Pings = None,
    frequency_hz: Frequency = None,
    as_json: Json = False,
) -> None:
    """Outline the patches that stand out in the mean of the pings."""
    import imaging
    from imaging.report.tables import patch_rows

    result = imaging.segment(
        opened(store, pings, frequency_hz), contrast_db=contrast_db, false_alarm=false_alarm
    )
    if as_json:
        print_json(result)
    elif result.patches:
        print_table(patch_rows(result))
    else:
        print("No patch stands out.")
