"""The commands that describe and run a scenario."""

import io
import sys
import time
import tomllib
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from imaging.cli.options import (
    Device,
    Frequency,
    Json,
    Overwrite,
    ScenarioName,
    Scheduler,
    Settings,
    Workers,
    beside,
)
from imaging.cli.printing import print_json, print_lines, print_table, progress
from imaging.errors import InputError, warn
from imaging.text import counted


def overrides_from(settings: list[str] | None, **keys: Any) -> dict[str, Any]:
    from imaging.scenario.overrides import parse_assignment

    given = {key: value for key, value in keys.items() if value is not None}
    return dict(map(parse_assignment, settings or [])) | given


def run(
    scenario: ScenarioName,
    output: Annotated[
        str | None,
        Option("--output", "-o", help="Write the store here. By default it is SCENARIO.zarr."),
    ] = None,
    settings: Settings = None,
    pings: Annotated[int | None, Option(help="Make so many pings.")] = None,
    seed: Annotated[int | None, Option(help="Draw the random water from this seed.")] = None,
    keep: Annotated[
        list[str] | None,
        Option(metavar="field,channels,image", help="Store these as well as the beams."),
    ] = None,
    device: Device = "auto",
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_report: Annotated[
        bool, Option("--no-report", help="Write the store only: no estimates, picture or page.")
    ] = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Simulate a scenario into a Zarr store, and report on it."""
    from imaging.scenario import load_scenario

    start_s = time.monotonic()
    loaded = load_scenario(scenario, overrides_from(settings, pings=pings, seed=seed))

    from imaging.io.files import require_apart
    from imaging.pipeline.run import fill_store
    from imaging.pipeline.scenario_files import files_read

    store = f"{Path(scenario).stem}.zarr" if output is None else output
    page = beside(store, ".html")
    report = None
    pages = [] if no_report else [page, page.with_suffix(".png")]
    require_apart([store, *pages], files_read(scenario, loaded))
    if not no_report:
        from imaging.report.run import require_run_outputs_free, write_report
        from imaging.report.tables import comparison_notes, comparison_rows

        require_run_outputs_free(loaded, store, page, overwrite=overwrite)
    with progress("pings") as advance:
        kept = ",".join(keep or [])
        facts = fill_store(loaded, store, kept, device, workers, scheduler, overwrite, advance)
    if not no_report:
        report = write_report(store, page, overwrite=overwrite)
    summary = {
        "store": store,
        **facts,
        "seconds": round(time.monotonic() - start_s, 2),
        "report": report and str(report.page),
        "picture": report and str(report.picture),
        "regions": report.comparisons if report else [],
        "plumes": [asdict(item) for item in report.plumes] if report else [],
    }
    if as_json:
        print_json(summary)
        return
    if report and report.plumes:
        from imaging.report.plumes import amount_rows

        print_table(amount_rows(report.plumes))
        for item in report.plumes:
            if item.trap_height_m is not None:
                print(f"{item.name} is trapped {item.trap_height_m:.0f} m above its source.")
        print()
    if report and report.comparisons:
        print_table(comparison_rows(report.comparisons))
        print()
        print_lines(comparison_notes(report.comparisons))
        print()
    print(
        f"Store:   {store} ({counted(facts['pings'], 'ping')}, {summary['device']}, "
        f"{summary['seconds']} s)"
    )
    if report:
        print(f"Picture: {report.picture}\nReport:  {report.page}")


def init(
    preset: Annotated[
        str | None, Argument(metavar="PRESET", help="Name a preset to print.")
    ] = None,
    frequency_hz: Frequency = None,
    like: Annotated[
        str | None,
        Option(metavar="SOURCE", help="Print the twin of this store or recording instead."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Print a commented scenario to start from, or list them."""
    from imaging.scenario import preset_text, presets

    if frequency_hz is not None and like is None:
        warn("--frequency-hz has no effect without --like, whose pings it chooses among.")
    if like is not None:
        if preset is not None:
            raise InputError("Give either a preset or --like, not both.")

        from imaging.pipeline.twinning import twin_text

        text = twin_text(like, frequency_hz)
    elif preset is not None:
        text = preset_text(preset)
    elif as_json:
        return print_json(presets())
    else:
        return print_table([("preset", "what it shows"), *presets().items()])
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # TOML's own, where Windows would use a code page
    return print_json(tomllib.loads(text)) if as_json else print(text, end="")


def devices(
    check: Annotated[
        bool, Option("--check", help="Run every kernel on the GPU, and compare with the CPU.")
    ] = False,
    as_json: Json = False,
) -> None:
    """List the CPU and the GPUs."""
    from imaging.backend.devices import INSTALL_ADVICE
    from imaging.errors import format_bytes
    from imaging.pipeline.device_check import check_gpu, list_devices

    found = list_devices()
    checked = check_gpu() if check else None
    if as_json:
        print_json(found.to_dict() | ({"check": checked} if checked else {}))
    else:
        print(f"cpu: {found.cpu_cores} cores")
        for card in found.gpus:
            memory = format_bytes(card.memory_bytes)
            print(f"gpu {card.index}: {card.name}, capability {card.compute_capability}, {memory}")
        if found.problem:
            print(f"gpu: none, as {found.problem}. {INSTALL_ADVICE}")
        if checked:
            for name, difference_db in checked.difference_db.items():
                print(f"{name}: the GPU differs from the CPU by {difference_db:.0f} dB")
            for device, seconds in checked.seconds.items():
                print(f"{device}: {seconds:.3f} s for the ping")
            print("The GPU agrees with the CPU." if checked.passed else "The GPU does NOT agree.")
    if checked and not checked.passed:
        raise Exit(1)
