"""The command that sweeps sonar designs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from imaging.cli import options
from imaging.cli.printing import print_json, progress
from imaging.errors import InputError, format_bytes


def _dry_run(file: Path, workers: int | None, as_json: bool) -> None:
    from imaging.pipeline import forecast_sweep

    plan = forecast_sweep(file, workers=workers)
    if as_json:
        print_json(plan)
        return
    minutes = plan.seconds / 60
    time = f"{plan.seconds:.0f} s" if minutes < 2 else f"{minutes:,.0f} min"
    print(
        f"Runs:   {plan.designs} designs x {plan.replicates} replicates, {plan.pings} pings in all"
    )
    print(f"Memory: about {format_bytes(plan.memory_bytes)}")
    print(f"Disk:   about {format_bytes(plan.disk_bytes)}")
    print(f"Time:   about {time}, with {plan.workers} CPU workers of this machine")
    for design, reason in plan.invalid_designs.items():
        print(f"Design {design} is invalid: {reason}")


def sweep(
    file: Annotated[Path, Argument(metavar="SWEEP.toml")],
    output: Annotated[
        str | None, Option("--output", "-o", metavar="FOLDER", help="A path or a URL.")
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Print the count, memory, disk and time; run nothing.")
    ] = False,
    device: options.Device = "auto",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Compare sonar designs. Exits with 1 if any is invalid or fails."""
    if dry_run:
        _dry_run(file, workers, as_json)
        return
    if output is None:
        raise InputError("Name the folder for the results with -o FOLDER.")
    import imaging
    from imaging.inference.design.ranking import verdicts
    from imaging.io.stores.job_folder import JobFolder
    from imaging.report.sweep import sweep_page

    with progress("tasks") as advance:
        results = imaging.sweep(
            file,
            output,
            device=device,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=advance,
        )
    JobFolder.at(output).write("report.html", sweep_page(results))
    failed = int((results["status"].values != "ok").sum())
    files = {"table": "results.csv", "store": "results.zarr", "report": "report.html"}
    paths = {name: f"{output.rstrip('/')}/{ending}" for name, ending in files.items()}
    if as_json:
        counts = {
            "designs": results.sizes["design"],
            "runs": results["status"].size,
            "failed": failed,
        }
        print_json({**counts, "verdicts": verdicts(results), **paths})
    else:
        print(*verdicts(results), "", sep="\n")
        print(*(f"{name.title() + ':':8}{path}" for name, path in paths.items()), sep="\n")
    if failed:
        raise Exit(1)
