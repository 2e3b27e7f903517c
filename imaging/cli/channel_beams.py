"""The command `beamform`."""

import time
from typing import Annotated

from typer import Argument, Option

from imaging.cli.options import Device, Json, Overwrite, Settings, Workers
from imaging.cli.printing import print_json, progress
from imaging.cli.simulation import overrides_from
from imaging.text import counted


def beamform(
    channels: Annotated[
        str,
        Argument(
            metavar="CHANNELS",
            help="Name a store with channels, or a NetCDF, Zarr, .npz or .mat file of your own.",
        ),
    ],
    output: Annotated[str, Option("--output", "-o", metavar="STORE", help="Write the store here.")],
    sonar: Annotated[
        str | None,
        Option(metavar="SCENARIO", help="Take the sonar and the water from this file or preset."),
    ] = None,
    settings: Settings = None,
    self_calibrate: Annotated[
        bool,
        Option("--self-calibrate", help="Learn the elements' errors from the seabed's echo."),
    ] = False,
    calibration_db: Annotated[
        float | None, Option(help="Add this to your own channels' Sv, which is then calibrated.")
    ] = None,
    device: Device = "auto",
    workers: Workers = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Form beams from stored channels, or from your own."""
    from imaging.fans.datasets import stored_scenario
    from imaging.pipeline import channel_beams

    start_s = time.monotonic()
    with progress("pings") as advance:
        dataset = channel_beams.beamform(
            channels,
            sonar,
            overrides=overrides_from(settings),
            self_calibrate=self_calibrate,
            calibration_db=calibration_db,
            output=output,
            device=device,
            workers=workers,
            overwrite=overwrite,
            progress=advance,
        )
    used = stored_scenario(dataset).sonar
    range_m = dataset["range"].values
    beams = dataset.sizes["angle"] * dataset.sizes.get("angle_y", 1)
    facts = {
        "store": output,
        "pings": dataset.sizes["ping"],
        "beams": beams,
        "samples": range_m.size,
        "range_m": range_m[[0, -1]].tolist(),
        "beamformer": used.beamformer,
        "dead_elements": list(used.dead_elements),
        **{key: bool(dataset.attrs[key]) for key in ("simulated", "calibrated", "self_calibrated")},
        "device": dataset.attrs["device"],
        "seconds": round(time.monotonic() - start_s, 2),
    }
    if as_json:
        print_json(facts)
        return
    print(
        f"Store: {output} ({counted(dataset.sizes['ping'], 'ping')} of {counted(beams, 'beam')}, "
        f"from {range_m[0]:g} to {range_m[-1]:g} m; Sv is {'un' * (not facts['calibrated'])}"
        "calibrated)"
    )
    if self_calibrate:
        import numpy as np

        gains = dataset["element_gain"].values
        errors = np.log(gains[gains != 0])
        dead = ", ".join(map(str, used.dead_elements)) or "none"
        print(
            f"The elements' gains scatter by {20 / np.log(10) * errors.real.std():.2f} dB and "
            f"{np.degrees(errors.imag.std()):.1f}°, which is taken out. Dead elements: {dead}."
        )
