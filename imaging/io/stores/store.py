"""The Zarr store: making one, recognising one, and opening one.

The root's attributes are written first and claim the place; `laid_out` turns true once every
array exists. `written[ping]` is set after that ping's data. So a kill at any moment leaves a
store that the same command can finish.
"""

import json
import os
import shutil
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, cast

import numpy as np
import zarr
from zarr.codecs import BloscCodec

from imaging.backend.base import Array
from imaging.errors import InputError, warn
from imaging.version import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
_changing_zarr_settings = threading.Lock()
Location: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class Variable:
    """An array of a store. One with `values` is written whole when the store is laid out."""

    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: Any
    units: str
    long_name: str
    chunks: tuple[int, ...] | None = None
    values: Array | None = None
    shuffle: Literal["shuffle", "bitshuffle"] | None = None
    """How Blosc prepares it for compression; None leaves it uncompressed."""
    attributes: Mapping[str, Any] = field(default_factory=dict)
    flat: bool = False
    """Its chunks share one folder, where each would otherwise need two of its own."""

    @classmethod
    def axis(cls, name: str, values: Array, units: str, long_name: str) -> "Variable":
        return cls((name,), values.shape, values.dtype, units, long_name, values=values)

    @property
    def fill(self) -> Any:
        return {"f": np.nan, "c": complex(np.nan, np.nan)}.get(np.dtype(self.dtype).kind, 0)

    @property
    def labels(self) -> dict[str, Any]:
        return {"units": self.units, "long_name": self.long_name, **self.attributes}


def ping_variables(pings: int) -> dict[str, Variable]:
    return {
        "ping": Variable.axis("ping", np.arange(pings), "1", "ping number"),
        "written": Variable(("ping",), (pings,), np.uint8, "1", "1 once a ping is whole", (1,)),
    }


def stamp(kind: str) -> dict[str, Any]:
    """The attributes that mark a store as ours."""
    return {
        "software": "plumesonar",
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "kind": kind,
    }


def is_url(location: Location) -> bool:
    return "://" in os.fspath(location)


def absolute(location: Location) -> str:
    """A form of the location that means the same to every worker."""
    text = os.fspath(location).removeprefix("file://")
    if not text:
        raise InputError("The store's path is empty.")
    return text.rstrip("/") if is_url(text) else os.path.realpath(os.path.expanduser(text))


def filesystem_of(location: str) -> tuple[Any, str]:
    import fsspec

    try:
        filesystem, path = fsspec.core.url_to_fs(location)
    except (ImportError, ValueError) as error:
        raise InputError(f"{location}: cannot use this kind of URL. {error}") from error
    return filesystem, path


def read_attributes(location: str) -> dict[str, Any] | None:
    """The root's attributes if the location holds one of our stores, else None."""
    try:
        if is_url(location):
            filesystem, path = filesystem_of(location)
            text = filesystem.cat_file(f"{path}/zarr.json")
        else:
            text = Path(location, "zarr.json").read_bytes()
        attributes = dict(json.loads(text)["attributes"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return attributes if attributes.get("software") == "plumesonar" else None


def require_known_format(location: str, attributes: Mapping[str, Any]) -> None:
    if (version := attributes.get("format_version")) != FORMAT_VERSION:
        raise InputError(
            f"{location}: has format version {version}, and plumesonar {__version__} reads "
            f"version {FORMAT_VERSION}. Upgrade plumesonar."
        )


def existing_attributes(location: str, *, overwrite: bool) -> dict[str, Any] | None:
    """The attributes of a store here that must be kept, or None if one may be laid out."""
    attributes = read_attributes(location)
    if attributes is None:
        if _holds_anything(location):
            raise InputError(
                f"{location}: exists and is not a plumesonar store, so it is left alone, even "
                "with --overwrite. Choose another output."
            )
        return None
    if overwrite:
        return None
    require_known_format(location, attributes)
    return attributes if attributes.get("laid_out", True) else None


def _holds_anything(location: str) -> bool:
    if is_url(location):
        filesystem, path = filesystem_of(location)
        return bool(filesystem.find(path, maxdepth=2))
    if not os.path.isdir(location):
        return os.path.lexists(location)
    strays = set(Path(location).glob("zarr.*.partial"))
    return any(entry not in strays for entry in Path(location).iterdir())


def open_group(location: str) -> zarr.Group:
    return zarr.open_group(location, mode="r+", zarr_format=3, use_consolidated=False)


def open_arrays(location: str) -> dict[str, Any]:
    """The store's arrays by name, for writing."""
    group = open_group(location)
    try:
        # Looking through each chunk to see whether it is empty would cost more than writing it.
        with _changing_zarr_settings, zarr.config.set({"array.write_empty_chunks": True}):
            return {name: group[name] for name in cast(list[str], group.attrs["variables"])}
    except KeyError as error:
        raise InputError(
            f"{location}: is damaged, having lost {error}. Replace it with --overwrite."
        ) from error


def lay_out(
    location: str, variables: Mapping[str, Variable], attributes: Mapping[str, Any]
) -> None:
    """Make an empty store. Of an earlier store, only its own arrays are removed."""
    earlier = (read_attributes(location) or {}).get("variables", [])
    doomed = sorted({name for name in (*earlier, *variables) if _is_plain_name(name)})
    claim = {**attributes, "laid_out": False, "variables": doomed}
    if not is_url(location):
        remove_strays(location)
    group = zarr.open_group(location, mode="a", zarr_format=3, attributes=dict(claim))
    group.attrs.put(dict(claim))
    for name in doomed:
        if is_url(location):
            filesystem, path = filesystem_of(location)
            if filesystem.exists(f"{path}/{name}"):
                filesystem.rm(f"{path}/{name}", recursive=True)
        elif Path(location, name).is_dir():
            shutil.rmtree(Path(location, name))
    for name, variable in variables.items():
        array = group.create_array(
            name,
            shape=variable.shape,
            dtype=variable.dtype,
            chunks=variable.chunks or tuple(max(size, 1) for size in variable.shape),
            fill_value=variable.fill,
            compressors=BloscCodec(cname="lz4", clevel=1, shuffle=variable.shuffle)
            if variable.shuffle
            else None,
            chunk_key_encoding={"name": "default", "separator": "." if variable.flat else "/"},
            dimension_names=variable.dimensions,
            attributes=variable.labels,
        )
        if variable.values is not None:
            array[...] = variable.values
    group.attrs.put({**claim, "laid_out": True, "variables": list(variables)})


def _is_plain_name(name: Any) -> bool:
    return isinstance(name, str) and name.replace(".", "_").isidentifier() and name[0] != "."


def remove_strays(location: str) -> None:
    """Remove the half-written chunks that a kill leaves behind."""
    attributes = read_attributes(location) or {}
    names = filter(_is_plain_name, attributes.get("variables", []))
    strays = [stray for name in names for stray in Path(location, name).rglob("*.partial")]
    for stray in (*strays, *Path(location).glob("zarr.*.partial")):
        stray.unlink(missing_ok=True)


def as_dataset(
    variables: Mapping[str, Variable], arrays: Mapping[str, Array], attributes: Mapping[str, Any]
) -> "xr.Dataset":
    """What `open_store` would give, from arrays in memory."""
    import xarray as xr

    return xr.Dataset(
        {name: (item.dimensions, arrays[name], item.labels) for name, item in variables.items()},
        attrs=dict(attributes),
    )


def open_store(path: Location, *, chunks: bool = True) -> "xr.Dataset":
    """Open a store lazily: as dask arrays, or with `chunks=False` as plain lazy ones.

    Warns if the store is unfinished; what is not yet written reads as NaN.
    """
    location = absolute(path)
    attributes = read_attributes(location)
    if attributes is None:
        missing = not is_url(location) and not os.path.exists(location)
        raise InputError(f"{path}: {'no such store' if missing else 'not a plumesonar store'}.")
    require_known_format(location, attributes)
    mend = "The command that began it will finish it."
    if not attributes.get("laid_out", True):
        raise InputError(f"{path}: is unfinished and holds no data yet. {mend}")
    import xarray as xr

    try:
        dataset: xr.Dataset = xr.open_dataset(
            location,
            engine="zarr",
            consolidated=False,
            chunks={} if chunks else None,
            cache=False,
            decode_timedelta=False,
        )
        if lost := set(attributes.get("variables", [])) - set(map(str, dataset.variables)):
            raise KeyError(f"no array '{min(lost)}'")
        written = dataset["written"].load()
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path}: is damaged or unfinished ({error}). {mend}") from error
    if not written.all():
        count = f"{int(written.sum())} of {written.size} {written.dims[0]}s"
        warn(f"{path} is unfinished: {count} are written. {mend}")
    return dataset
