"""Regions' fields that come as arrays from Python. A scenario names one by its fingerprint."""

import hashlib
import weakref
from collections import deque
from typing import Any

import numpy as np

from imaging.backend.base import Array

HELD_PREFIX = "array:"
_MOST_VALUES = 2**29
_HELD: "weakref.WeakValueDictionary[str, HeldField]" = weakref.WeakValueDictionary()
# A dataset keeps only its scenario's text, yet its pictures want the field after `simulate` ends.
_LATEST: "deque[HeldField]" = deque(maxlen=4)


class HeldField(str):
    """The name of an array, which keeps the array alive and takes it along when pickled."""

    values: Array

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (str(self), self.values)


def _named(name: str, values: Array) -> HeldField:
    fresh = HeldField(name)
    fresh.values = values
    held = _HELD.setdefault(name, fresh)
    if held not in _LATEST:
        _LATEST.append(held)
    return held


def is_array(value: Any) -> bool:
    return isinstance(value, list | tuple) or (hasattr(value, "__array__") and np.ndim(value) > 0)


def _upright(array: Any) -> Any:
    """Put an xarray's axes in our order, with rising coordinates."""
    dims = getattr(array, "dims", ())
    if "depth" in dims and "z" not in dims:
        array = array.rename(depth="z")
    named = [axis for axis in ("z", "x") if axis in getattr(array, "dims", ())]
    if len(named) == 1:
        raise ValueError(f"a region's field has the axes {dims}, and needs both z and x by name.")
    if not named:
        return array
    return array.sortby([axis for axis in named if axis in array.coords]).transpose(..., *named)


def bounds_m(array: Any) -> dict[str, list[float]]:
    """Give the edges of an xarray's cells, by the keys that they stand in for."""
    array = _upright(array)
    bounds = {}
    for axis in {"z", "x"}.intersection(getattr(array, "coords", ())):
        if array[axis].size < 2 or array[axis].dtype.kind not in "fiu":
            continue
        steps_m = np.diff(places_m := array[axis].values.astype(float))
        if not np.allclose(steps_m, steps_m.mean(), rtol=0.02, atol=0):
            raise ValueError(f"a region's field must have even steps in {axis}. Interpolate it.")
        half_m = steps_m.mean() / 2
        bounds[f"{axis}_m"] = [
            round(float(edge), 9) for edge in places_m[[0, -1]] + [-half_m, half_m]
        ]
    return bounds


def hold(array: Any) -> HeldField:
    """Copy the array, so that a scenario stays frozen whatever becomes of the original."""
    array = _upright(array)
    if (size := getattr(array, "size", 0)) > _MOST_VALUES:
        raise ValueError(
            f"a region's field has {size:,} values, and the limit is {_MOST_VALUES:,}. "
            "Save it as .npy or Zarr, and name that as its file."
        )
    try:
        values = np.ma.asarray(array)
    except ValueError:
        raise ValueError("a region's field must have rows of one length.") from None
    if values.ndim not in (2, 3) or values.dtype.kind not in "fiub" or not values.size:
        raise ValueError(
            "a region's field must hold real numbers as [z, x] or [ping, z, x], not "
            f"{values.dtype} of shape {values.shape}."
        )
    with np.errstate(over="ignore"):  # what is not finite is refused by its place, as in a file
        own = np.array(np.ma.filled(values.astype(np.float32), np.nan), order="C", copy=None)
    own.flags.writeable = False
    digest = hashlib.sha256(repr(own.shape).encode())
    digest.update(own.data)
    return _named(HELD_PREFIX + digest.hexdigest()[:16], own)


def with_field_held(region: dict[Any, Any]) -> dict[Any, Any]:
    """Turn a region's `field` into the `file` that names it."""
    if "field" in region and region.get("file") is not None:
        raise ValueError("a region's field and its file exclude each other. Drop one of them.")
    if "field" in region or is_array(region.get("file")):
        array = region.pop("field", region.get("file"))
        region = bounds_m(array) | region | {"file": None if array is None else hold(array)}
    return region


def held_again(file: str) -> str:
    """Give a name its array back, if this process still has that."""
    return _HELD.get(file, file)
