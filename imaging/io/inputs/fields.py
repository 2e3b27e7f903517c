"""Users' own fields, from .npy, from Zarr or from Python."""

import hashlib
import os
from typing import Any

import numpy as np

from imaging.errors import InputError
from imaging.io.files import retried
from imaging.io.inputs.particles import read_elements
from imaging.scenario.contents import Region
from imaging.scenario.held_fields import HELD_PREFIX, HeldField, held_again
from imaging.scenario.model import Scenario
from imaging.scene.building import build_scene
from imaging.scene.protocol import Scene
from imaging.text import counted

_VALUES_PER_READ = 2**22


def _open(region: Region) -> Any:
    path = str(region.file)
    if isinstance(held := held_again(path), HeldField):
        return held.values
    if path.startswith(HELD_PREFIX):
        raise InputError(
            f"regions.{region.name}: its field was an array in another Python program. Pass that "
            "array again, or save it as .npy and name that as the file."
        )
    try:
        if os.path.isdir(path):
            import zarr  # slow to import

            node = zarr.open(path, mode="r")
            return node["field"] if isinstance(node, zarr.Group) else node
        return retried(lambda: np.lib.format.open_memmap(path, "r"))
    except KeyError:
        cause = "is a Zarr group with no array 'field'. Name the array's own folder"
    except FileNotFoundError:
        cause = "holds no Zarr array" if os.path.isdir(path) else "does not exist"
    except (OSError, ValueError) as error:
        cause = f"is not a readable .npy or Zarr array ({error})"
    raise InputError(f"regions.{region.name}.file: {path} {cause}.")


def supplied_fields(scenario: Scenario) -> dict[str, Any]:
    """Regions' arrays by their names, and plumes' elements by "plumes.NAME"."""
    arrays = {region.name: _open(region) for region in scenario.regions if region.file is not None}
    return arrays | {
        f"plumes.{item.name}": read_elements(item) for item in scenario.plumes if item.file
    }


def load_scene(scenario: Scenario) -> Scene:
    """Give the scene, with the files that its scenario names."""
    return build_scene(scenario, supplied_fields(scenario))


def unchanged_field(region: Region) -> Any:
    """Give the array of a store's region. All of it is read, to see that it is still the same."""
    if checked_digest(region, 1) != region.file_sha256:
        raise InputError(
            f"regions.{region.name}.file: {region.file} no longer holds the values that were "
            "simulated."
        )
    return _open(region)


def checked_digest(region: Region, pings: int | None) -> str:
    """Check that the file can serve so many pings, or else one body of water; fingerprint it."""
    array = _open(region)
    where = f"regions.{region.name}.file: {region.file}"
    if str(region.file).startswith(HELD_PREFIX):
        where = f"regions.{region.name}.field: the array"
    if array.ndim not in (2, 3) or array.dtype.kind not in "fiub" or not array.size:
        raise InputError(
            f"{where} must hold real numbers as [z, x] or [ping, z, x], not {array.dtype} of "
            f"shape {array.shape}."
        )
    if array.ndim == 3 and pings is None:
        raise InputError(f"{where} holds a plane for each ping. With [platform] it must be [z, x].")
    if array.ndim == 3 and array.shape[0] < (pings or 0):
        raise InputError(
            f"{where} holds {counted(array.shape[0], 'ping')}, fewer than the {pings} asked for."
        )
    digest = hashlib.sha256(repr(array.shape).encode())
    rows = max(1, _VALUES_PER_READ // array.shape[-1])
    for ping in np.ndindex(array.shape[:-2]):
        for first in range(0, array.shape[-2], rows):
            try:
                block = np.asarray(array[(*ping, slice(first, first + rows))], float)
            except (ValueError, RuntimeError) as error:
                at = f"ping {ping[0]}" if ping else f"row {first} or later"
                raise InputError(f"{where} is damaged at {at} ({error}).") from error
            if (bad := np.argwhere(~(np.abs(block) < 1e6))).size:
                row, column = bad[0]
                raise InputError(
                    f"{where} holds {block[row, column]} at row {first + row}, column {column}."
                )
            digest.update(block.astype("<f4").tobytes())
    return digest.hexdigest()
