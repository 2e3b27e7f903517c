"""The command that images the field itself."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from imaging.cli import options
from imaging.cli.printing import print_json, print_lines, progress
from imaging.cli.recovery import Field, Model

Bounds = tuple[float, float]


def reconstruct(
    store: options.Store,
    x_m: Annotated[
        Bounds, Option("--x", metavar="LOW HIGH", help="Take these metres to starboard.")
    ],
    z_m: Annotated[
        Bounds, Option("--z", metavar="LOW HIGH", help="Take these metres below the array.")
    ],
    output: Annotated[
        str | None,
        Option(
            "--output", "-o", metavar="FIELD.zarr", help="Write here, and not beside the store."
        ),
    ] = None,
    samples: Annotated[int, Option(help="Keep so many whole fields that fit the pings.")] = 0,
    seed: Annotated[int, Option(help="Pick those fields by this number.")] = 0,
    pings: options.Pings = None,
    frequency_hz: options.Frequency = None,
    covariance: Model = "auto",
    field: Field = None,
    lengths_m: Annotated[
        tuple[float, float, float] | None,
        Option("--lengths-m", metavar="X Y Z", help="State the lengths, in place of the fit."),
    ] = None,
    variance: Annotated[
        float | None, Option(help="With --lengths-m, state that of ln sv or of a contrast.")
    ] = None,
    azimuth_deg: Annotated[
        float | None, Option(help="Turn their y axis to this bearing, and not along the track.")
    ] = None,
    dip_deg: Annotated[float | None, Option(help="Tip their y axis so far down.")] = None,
    angle_deg: Annotated[float | None, Option(help="Tip their x axis so far down.")] = None,
    current_m_s: Annotated[
        Bounds | None, Option("--current-m-s", metavar="EAST NORTH", help="State the current.")
    ] = None,
    voxel_m: Annotated[
        Bounds | None, Option("--voxel-m", metavar="WIDTH HEIGHT", help="Use voxels of this size.")
    ] = None,
    fluid: Annotated[
        str | None, Option(metavar="oil|methane|air|co2", help="Give mg/L of this fluid too.")
    ] = None,
    d50_m: Annotated[
        float | None, Option("--d50-m", help="State the diameter that halves its volume.")
    ] = None,
    size_log_sd: Annotated[
        float | None, Option(help="State the spread of ln(diameter). By default there is none.")
    ] = None,
    api_gravity: Annotated[float | None, Option(help="State the oil's gravity.")] = None,
    exceeds_mg_l: Annotated[
        float | None, Option(help="Give the chance that each voxel holds more than this.")
    ] = None,
    report: Annotated[bool, Option(help="Write a report and a picture beside the result.")] = True,
    device: options.Device = "auto",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Image the field behind the speckle, with its uncertainty."""
    import imaging
    from imaging.inference.reconstruction.doubts import all_warnings
    from imaging.report.reconstruction import covariance_sentence, voxel_sentence
    from imaging.report.run import FIELD_MARK, require_report_free

    output = output or str(options.beside(store, "-field.zarr"))
    page = options.beside(output, ".html")
    if report:
        require_report_free(page, FIELD_MARK, overwrite=overwrite)
    dataset = options.opened(store, pings, frequency_hz)
    with progress("tiles") as advance:
        found = imaging.reconstruct(
            dataset,
            x_m,
            z_m,
            output,
            samples=samples,
            seed=seed,
            covariance=covariance,
            field=field,
            lengths_m=lengths_m,
            variance=variance,
            azimuth_deg=azimuth_deg,
            dip_deg=dip_deg,
            angle_deg=angle_deg,
            current_m_s=current_m_s,
            voxel_m=voxel_m,
            fluid=fluid,
            d50_m=d50_m,
            size_log_sd=size_log_sd,
            api_gravity=api_gravity,
            exceeds_mg_l=exceeds_mg_l,
            device=device,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=advance,
        )
    files: dict[str, str | Path] = {"store": output}
    if report:
        written = imaging.write_report(output, page, overwrite=overwrite)
        files |= {"picture": written.picture, "report": written.page}
    assumptions = json.loads(found.attrs["assumptions"])
    if as_json:
        print_json(
            {name: str(path) for name, path in files.items()}
            | {"covariance": json.loads(found.attrs["covariance"]), "sizes": dict(found.sizes)}
            | {"assumptions": assumptions, "warnings": all_warnings(found)}
        )
    else:
        print_lines([covariance_sentence(found), voxel_sentence(found), *assumptions])
        print("", *(f"{name.title() + ':':9}{path}" for name, path in files.items()), sep="\n")
