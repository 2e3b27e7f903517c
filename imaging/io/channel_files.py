"""Open the channels in a store, or in a file as NumPy, MATLAB or xarray saves it."""

import contextlib
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.io.matlab import MatReadError, loadmat

from imaging.errors import InputError, warn
from imaging.io.channel_record import (
    ELEMENT_NAMES,
    NO_TIME,
    TIME_NAMES,
    X_NAMES,
    Y_NAMES,
    named_in,
    sole_array,
)
from imaging.io.files import without_file_scheme
from imaging.io.stores.description import read_description
from imaging.io.stores.folders import Location, folder_at, is_url
from imaging.io.stores.reading import open_store

if TYPE_CHECKING:
    import xarray as xr

_AS_SAVED: dict[str, Any] = {"decode_timedelta": False, "decode_times": False, "cache": False}
_OF_DAMAGE = zipfile.BadZipFile, zlib.error, MatReadError
_FORMATS = "a store, or a NetCDF, Zarr, HDF5, .npz or .mat file"


@contextlib.contextmanager
def open_channels(location: Location) -> Iterator["xr.Dataset"]:
    """All but a .npz and a .mat from before version 7.3 are read only as they are needed."""
    name = os.fspath(location)
    with contextlib.ExitStack() as opened:
        try:
            dataset = _opened(without_file_scheme(name), opened)
        except InputError:
            raise
        except (OSError, ValueError, LookupError, EOFError, *_OF_DAMAGE) as error:
            raise InputError(f"{name}: cannot be read as {_FORMATS} ({error}).") from error
        yield dataset


def _opened(name: str, opened: contextlib.ExitStack) -> "xr.Dataset":
    import xarray as xr

    path = Path(name).expanduser()
    if is_url(name) or path.is_dir():
        if read_description(folder_at(name)) is not None:
            return open_store(name, chunks=False)
        place = name if is_url(name) else path
        return xr.open_dataset(place, engine="zarr", consolidated=False, **_AS_SAVED)
    if not path.exists():
        raise InputError(f"{name}: no such file or store.")
    with path.open("rb") as file:
        start = file.read(10)
    if start.startswith(b"\x93NUMPY"):
        raise InputError(f"{name}: one bare array has no time axis. Use numpy.savez. {NO_TIME}")
    if start.startswith(b"PK"):
        return _with_axes(dict(_plain_arrays(opened.enter_context(np.load(path)))), name)
    if start.startswith(b"CDF"):
        return opened.enter_context(xr.open_dataset(path, engine="scipy", **_AS_SAVED))
    if start.startswith(b"MATLAB") and start != b"MATLAB 7.3":
        return _with_axes(dict(_leaves(loadmat(path, simplify_cells=True))), name)
    import h5py

    if not h5py.is_hdf5(path):
        raise InputError(f"{name}: is not {_FORMATS}.")
    arrays = dict(_leaves(opened.enter_context(h5py.File(path))))
    if any("DIMENSION_LIST" in array.attrs for array in arrays.values()):
        return opened.enter_context(xr.open_dataset(path, engine="h5netcdf", **_AS_SAVED))
    return _with_axes(arrays, name)


def _plain_arrays(archive: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Pass over a .npz's pickled notes, which NumPy rightly will not load."""
    for key in archive:
        with contextlib.suppress(ValueError):
            yield key, np.asarray(archive[key])


def _leaves(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the arrays by their own names, out of any structs or groups."""
    for key, item in table.items():
        if isinstance(item, Mapping) and not key.startswith("#"):
            yield from _leaves(item)
        elif hasattr(item, "shape"):
            yield key, item


def _with_axes(arrays: Mapping[str, Any], name: str) -> "xr.Dataset":
    """Tell the axes of an array that names none by the lengths of the vectors beside it."""
    import dask.array
    import xarray as xr

    long_axes = {key: sum(size > 1 for size in item.shape) for key, item in arrays.items()}
    vectors = [key for key in arrays if long_axes[key] == 1]
    if named_in(vectors, ["tx"]) and named_in(vectors, ["rx"]):
        raise InputError(
            f"{name}: holds a signal for each pair of elements, by tx and rx. Sum those of the "
            "elements that are to send, as the manual's page on beamforming shows."
        )
    key = named_in(arrays, ["channels"]) or sole_array(
        [key for key in arrays if long_axes[key] > 1], name
    )
    channels = arrays[str(key)]
    if (time := named_in(vectors, TIME_NAMES)) is None:
        raise InputError(f"{name}: the channels have no time axis. {NO_TIME}")
    coordinates = {"time": ("time", np.ravel(arrays[str(time)]))}
    for label, names in (("element", (*X_NAMES, *ELEMENT_NAMES)), ("element_y_m", Y_NAMES)):
        if (found := named_in(vectors, names)) is not None:
            coordinates[label] = "element", np.ravel(arrays[str(found)])
    axes = _axes(channels.shape, {axis: item.size for axis, item in coordinates.values()}, name)
    if not isinstance(channels, np.ndarray):
        chunks = tuple(1 if axis == "ping" else -1 for axis in axes)
        channels = dask.array.from_array(channels, chunks, name=False, lock=True)
    return xr.Dataset({"channels": (axes, channels)}, coordinates)


def _axes(shape: tuple[int, ...], lengths: Mapping[str, int], name: str) -> tuple[str, ...]:
    """Of the orders that fit, the first is taken. MATLAB's habit is the reverse of NumPy's."""
    orders = [
        ("element", "time"),
        ("time", "element"),
        ("ping", "element", "time"),
        ("time", "element", "ping"),
        ("ping", "time", "element"),
        ("element", "time", "ping"),
        ("element", "ping", "time"),
        ("time", "ping", "element"),
    ]
    fitting = [
        order
        for order in orders
        if len(order) == len(shape)
        and all(shape[order.index(axis)] == size for axis, size in lengths.items())
    ]
    if not fitting:
        counts = " and ".join(f"{size} for the {axis}" for axis, size in lengths.items())
        raise InputError(
            f"{name}: the channels' shape is {shape}. They need two or three axes, with {counts}."
        )
    if len(fitting) > 1:
        warn(
            f"{name}: the channels' axes, of {shape}, are taken as ({', '.join(fitting[0])}). To "
            "be sure, save the elements' places beside them as 'element', or use NetCDF."
        )
    return fitting[0]
