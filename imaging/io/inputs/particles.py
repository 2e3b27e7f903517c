"""The submerged elements in the NetCDF output of OpenDrift or GNOME, at one time."""

import hashlib
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from imaging.backend.base import Array, built_once
from imaging.errors import InputError
from imaging.scenario.plumes import LARGEST_M, Plume
from imaging.scene.puffs import Elements

if TYPE_CHECKING:
    import xarray as xr

MOST_ELEMENTS = 2_000_000
_SLICK_M = 0.01  # anything shallower floats
_KILOGRAMS = {"kg": 1.0, "kilogram": 1.0, "g": 1e-3, "gram": 1e-3, "tonne": 1e3, "metric ton": 1e3}
_METRES = {
    "m": 1.0,
    "meter": 1.0,
    "metre": 1.0,
    "mm": 1e-3,
    "um": 1e-6,
    "micron": 1e-6,
    "micrometer": 1e-6,
}
_DENSITIES = {"kg/m^3": 1.0, "kg m-3": 1.0, "kg/m3": 1.0, "g/cm^3": 1e3, "g/cm3": 1e3}
_IN_THE_WATER = ("active", "in_water")


def _position_of(times: Array, wanted: str | float | None, key: str) -> int:
    """A number counts seconds from the first time; by default, the last."""
    if wanted is None:
        return times.size - 1
    if isinstance(wanted, str):
        import pandas as pd

        try:
            moment = (
                pd.to_datetime(wanted, format="ISO8601", utc=True).tz_localize(None).to_datetime64()
            )
        except ValueError:
            raise InputError(
                f"{key}.time: '{wanted}' is no time such as 2024-01-01T00:30:00."
            ) from None
        wanted = (moment - times[0]) / np.timedelta64(1, "s")
    apart_s = np.abs((times - times[0]) / np.timedelta64(1, "s") - wanted)
    if not apart_s.min() < 0.5:
        first, last, nearest = np.datetime_as_string(times[[0, -1, apart_s.argmin()]], "s")
        raise InputError(
            f"{key}.time: the file has no such time. Its {times.size} times run from {first} to "
            f"{last}, and the nearest is {nearest}."
        )
    return int(apart_s.argmin())


def _column(now: "xr.Dataset", names: tuple[str, ...], units: dict[str, float], where: str) -> Any:
    if (name := next((name for name in names if name in now), None)) is None:
        return None
    unit = str(now[name].attrs.get("units", next(iter(units)))).lower().strip()
    if (factor := units.get(unit, units.get(unit.removesuffix("s")))) is None:
        raise InputError(f"{where} has '{name}' in '{unit}', a unit that plumesonar does not know.")
    return now[name].values.astype(float) * factor


def _afloat(now: "xr.Dataset") -> Array | bool:
    if "status_codes" in now:
        return np.asarray(now["status_codes"].values == 2)
    if "status" not in now:
        return True
    meanings = str(now["status"].attrs.get("flag_meanings", "active")).split()
    codes = np.atleast_1d(now["status"].attrs.get("flag_values", np.arange(len(meanings))))
    return np.isin(
        now["status"].values,
        [code for code, word in zip(codes, meanings, strict=False) if word in _IN_THE_WATER],
    )


def _elements(dataset: "xr.Dataset", time: str | float | None, key: str, where: str) -> Elements:
    ragged = {"particle_count", "longitude", "latitude"} <= set(dataset.variables)
    if "time" not in dataset.dims or not (ragged or {"lon", "lat"} <= set(dataset.variables)):
        raise InputError(f"{where} is not laid out as OpenDrift's or GNOME's output is.")
    if dataset["time"].dtype.kind != "M" or not dataset.sizes["time"]:
        raise InputError(f"{where} has no times with dates.")
    position = _position_of(dataset["time"].values, time, key)
    now = dataset.isel(time=position)
    if ragged:
        starts = np.r_[0, np.cumsum(np.nan_to_num(dataset["particle_count"].values))].astype(int)
        now = now.isel({now["longitude"].dims[0]: slice(*starts[position : position + 2])})
    longitude, latitude = (
        now[name] for name in (("longitude", "latitude") if ragged else ("lon", "lat"))
    )
    if longitude.size > MOST_ELEMENTS:
        raise InputError(
            f"{where} has {longitude.size:,} elements; the limit is {MOST_ELEMENTS:,}."
        )
    depth_m = _column(now, ("depth",) if ragged else ("z",), _METRES, where)
    depth_m = np.zeros(longitude.size) if depth_m is None else depth_m * (1 if ragged else -1)
    placed = np.isfinite(longitude.values) & (np.abs(latitude.values) <= 90)
    under = placed & _afloat(now) & (depth_m > _SLICK_M) & (depth_m < 11_000)
    if (mass_kg := _column(now, ("mass_oil", "mass"), _KILOGRAMS, where)) is None:
        raise InputError(f"{where} gives its elements no mass, as 'mass_oil' or 'mass'.")
    if not (under := under & (mass_kg > 0) & (mass_kg < 1e12)).any():
        moment = np.datetime_as_string(dataset["time"].values[position], "s")
        raise InputError(
            f"{where} has nothing submerged at {moment}, and a slick gives no echo from the water."
        )
    diameter_m = _column(now, ("diameter", "droplet_diameter"), _METRES, where)
    density = _column(now, ("density",), _DENSITIES, where)

    def if_all_within(values: Array | None, low: float, high: float) -> Array | None:
        known = values is not None and ((values[under] >= low) & (values[under] <= high)).all()
        return values[under] if known and values is not None else None

    north_deg, east_deg = (part.values[under].astype(float) for part in (latitude, longitude))
    sizes = if_all_within(diameter_m, 1e-9, LARGEST_M), if_all_within(density, 500, 1200)
    return Elements(north_deg, east_deg, depth_m[under], mass_kg[under], *sizes)


@built_once(kept=4)
def _read(path: str, time: str | float | None, key: str, *_: int) -> Elements:
    import xarray as xr

    where = f"{key}.file: {path}"
    try:
        with open(path, "rb") as file:
            engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
        with xr.open_dataset(path, engine=engine, decode_timedelta=False) as dataset:
            return _elements(dataset, time, key, where)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(f"{where} is not a readable NetCDF file ({error}).") from error


def read_elements(plume: Plume) -> Elements:
    key, path = f"plumes.{plume.name}", str(plume.file)
    if not os.path.isfile(path):
        raise InputError(f"{key}.file: {path} does not exist.")
    elements = _read(path, plume.time, key, os.stat(path).st_mtime_ns, os.stat(path).st_size)
    if elements.diameter_m is None and plume.d50_m is None and plume.size_table is None:
        raise InputError(
            f"{key}.d50_m: is needed, as {path} lacks a droplet size for some elements."
        )
    return elements


def elements_digest(elements: Elements) -> str:
    return hashlib.sha256(
        np.array([part for part in vars(elements).values() if part is not None]).tobytes()
    ).hexdigest()
