"""Pings of different frequencies see different things, so each analysis takes one band."""

from typing import TYPE_CHECKING

import numpy as np

from imaging.backend.base import Array
from imaging.errors import InputError, warn
from imaging.fans.datasets import finished_pings, stored_scenario, with_ping_axis

if TYPE_CHECKING:
    import xarray as xr

MOST_RATIO = 1.14
"""Within a band. The two swaths of a dual-swath sonar are about 1.1 apart."""


def bands_of(frequency_hz: Array) -> list[Array]:
    """The indices of each band's pings: the band with the most first, and then the lowest."""
    values, which = np.unique(frequency_hz, return_inverse=True)
    lowest = [0]
    for index, value in enumerate(values):
        if value > MOST_RATIO * values[lowest[-1]]:
            lowest.append(index)
    band = np.searchsorted(lowest, which, "right") - 1
    return sorted((np.flatnonzero(band == n) for n in range(len(lowest))), key=len, reverse=True)


def _listed(frequency_hz: Array, bands: list[Array]) -> str:
    return ", ".join(
        f"{value / 1e3:.4g}" for value in sorted(frequency_hz[b].mean() for b in bands)
    )


def chosen_band(frequency_hz: Array, wanted_hz: float | None) -> Array:
    """The indices of the band that holds this frequency; by default the first of `bands_of`."""
    bands = bands_of(frequency_hz)
    if wanted_hz is None:
        if bands[1:]:
            warn(
                f"The pings are at {_listed(frequency_hz, bands)} kHz, which must not be averaged. "
                f"Only those at {_listed(frequency_hz, bands[:1])} kHz are used; choose with "
                "--frequency-hz."
            )
        return bands[0]
    with np.errstate(all="ignore"):
        apart = [np.abs(np.log(frequency_hz[band] / wanted_hz)).min() for band in bands]
    if not min(apart) < np.log(MOST_RATIO):
        raise InputError(
            f"frequency_hz: no ping is near {wanted_hz:g} Hz. They are at "
            f"{_listed(frequency_hz, bands)} kHz, and the unit is hertz."
        )
    return bands[int(np.argmin(apart))]


def one_band(dataset: "xr.Dataset", wanted_hz: float | None) -> "xr.Dataset":
    dataset = with_ping_axis(dataset)
    if "frequency_hz" not in dataset:
        chosen_band(np.array([stored_scenario(dataset).sonar.frequency_hz]), wanted_hz)
        return dataset
    finished = finished_pings(dataset)
    chosen = chosen_band(dataset["frequency_hz"].values[finished], wanted_hz)
    return dataset if chosen.size == finished.size else dataset.isel(ping=finished[chosen])
