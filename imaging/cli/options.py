"""Options that several commands share."""

from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from imaging.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def _presets(incomplete: str) -> list[str]:
    """For the shell, which cannot wait for the scenarios' code to load."""
    files = [*Path(__file__).parents[1].glob("scenario/presets/*.toml")]
    names = [
        *sorted(path.stem for path in files),
        *map(str, Path(incomplete + "_").parent.glob("*.toml")),
    ]
    return [name for name in names if name.startswith(incomplete)]


Json = Annotated[bool, Option("--json", help="Print the result as JSON, and nothing else.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an existing output.")]
Store = Annotated[str, Argument(metavar="STORE", help="Name a Zarr store by its path or its URL.")]
ScenarioName = Annotated[
    str,
    Argument(metavar="SCENARIO", help="Name a TOML file, or a preset.", autocompletion=_presets),
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a scenario key. Repeat it for more."),
]
Workers = Annotated[int | None, Option(help="Use so many cores. By default it is all.")]
Folder = Annotated[
    str, Option("--output", "-o", metavar="FOLDER", help="Write the results to this path or URL.")
]
Device = Annotated[
    str,
    Option(metavar="auto|cpu|gpu", help="Compute here. With auto, a GPU is taken if one works."),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this dask.distributed cluster.")
]
Figure = Annotated[Path | None, Option(metavar="FILE.png", help="Draw the result too.")]
Pings = Annotated[
    tuple[int, int] | None,
    Option(metavar="FIRST LAST", help="Use only these pings, both included."),
]
Frequency = Annotated[
    float | None,
    Option("--frequency-hz", help="Use the pings near this frequency, if they alternate."),
]
CalibrationFile = Annotated[
    Path | None,
    Option(metavar="FILE", help="Add this file's offsets to uncalibrated Sv; see calibrate."),
]
CalibrationNumber = Annotated[
    float | None, Option(help="Add this one number to uncalibrated Sv, in place of a file.")
]
ArrayDepth = Annotated[
    float | None,
    Option(help="State the mean depth of a recording's array, in place of the files' own."),
]
WindowX = Annotated[
    tuple[float, float] | None,
    Option("--x", metavar="LOW HIGH", help="Keep to these metres to starboard."),
]
WindowZ = Annotated[
    tuple[float, float] | None,
    Option("--z", metavar="LOW HIGH", help="Keep to these metres below the array."),
]


def beside(store: str, suffix: str) -> Path:
    """A file named after the store: beside it, or here if the store is at a URL."""
    from imaging.io.files import without_file_scheme

    store = without_file_scheme(store)
    path = Path(PurePosixPath(store).name if "://" in store else store).expanduser()
    path = path.resolve() if path.name in ("", "..") else path
    return path.with_name(path.name.removesuffix(".zarr") + suffix)


def opened(
    store: str, pings: tuple[int, int] | None = None, frequency_hz: float | None = None
) -> "xr.Dataset":
    from imaging.fans.bands import one_band
    from imaging.io import open_store

    dataset = open_store(store, chunks=False)
    if "ping" not in dataset.dims:
        return dataset
    if pings:
        first, last = dataset["ping"].values[[0, -1]]
        dataset = dataset.sel(ping=slice(*pings))
        if not dataset.sizes["ping"]:
            raise InputError(
                f"--pings {pings[0]} {pings[1]}: picks none of the store's, which run from "
                f"{first} to {last}."
            )
    return dataset if frequency_hz is None else one_band(dataset, frequency_hz)
