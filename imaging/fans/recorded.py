"""Read an imported dataset into fans, though its angles and sample rates change between pings."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from imaging.backend.base import Array
from imaging.beamforming.scan import nearest
from imaging.errors import InputError
from imaging.fans.datasets import finished_pings
from imaging.fans.description import Fans, Known
from imaging.scenario.like import scenario_like

if TYPE_CHECKING:
    import xarray as xr

MOST_PINGS = 500
_SONAR_SETTINGS = (
    "frequency_hz",
    "sound_speed_m_s",
    "absorption_db_km",
    "pulse_length_s",
    "beam_width_deg",
    "along_track_deg",
)
_MOST_GRID_BEAMS = 1024


def _modes(dataset: "xr.Dataset", pings: Array, beam_counts: Array) -> Array:
    """A number for each ping, shared by those of one receiver, sampling and pulse."""
    receiver, rate_hz, pulse_s = (
        dataset[name][pings].values for name in ("receiver", "sample_rate_hz", "pulse_length_s")
    )
    marks = receiver, beam_counts, np.rint(20 * np.log(rate_hz)), np.rint(4 * np.log(pulse_s))
    return np.unique(np.column_stack(marks), axis=0, return_inverse=True)[1].ravel()


def recorded_fans(dataset: "xr.Dataset", one_mode: Array | None = None) -> Fans:
    """The pings, by nearest neighbour, on one grid that spans all their modes.

    With the positions of the pings of `one_mode`, the grid is their own.
    """
    chosen = finished_pings(dataset) if one_mode is None else one_mode
    pings = chosen[np.unique(np.linspace(0, chosen.size - 1, MOST_PINGS).astype(int))]

    def per_ping(name: str) -> Array:
        return np.asarray(dataset[name][pings].values)

    angles = per_ping("angle").astype(float)
    steps_m = per_ping("sound_speed_m_s") / (2 * per_ping("sample_rate_hz"))
    modes = _modes(dataset, pings, np.isfinite(angles).sum(axis=1))
    usual = np.flatnonzero(modes == np.bincount(modes).argmax())
    own = np.sort(angles[usual[usual.size // 2]])
    own, step_m = own[np.isfinite(own)], float(steps_m[usual[0]])
    if own.size < 2 or not np.ptp(own):
        raise InputError("The recording has too few beams to make a fan of.")
    step_deg = float(np.ptp(own) / (own.size - 1))
    low, high = np.nanmin(angles, axis=1), np.nanmax(angles, axis=1)
    count = min(round((high.max() - low.min()) / step_deg) + 1, _MOST_GRID_BEAMS)
    angle_deg = np.linspace(low.min(), high.max(), count) if one_mode is None else own
    heard = np.isfinite(dataset["sv"][pings[usual[0]]].values).any(axis=0)
    range_m = step_m * np.arange(1, max(np.flatnonzero(heard).max(initial=0), 2) + 1)

    def read(beams: slice, samples: slice) -> Iterator[tuple[Array, Array]]:
        length = dataset.sizes["sample"]
        for ping, its_deg, its_step_m in zip(pings, angles, steps_m, strict=True):
            order = np.argsort(its_deg)[: np.isfinite(its_deg).sum()]
            beam, covered = nearest(its_deg[order], angle_deg[beams])
            sample = np.rint(range_m[samples] / its_step_m).astype(int)
            picked = np.ix_(order[beam], np.minimum(sample, length - 1))
            sv, mask = (dataset[name][ping].values[picked] for name in ("sv", "mask"))
            yield np.where(covered[:, None] & (sample < length), sv, np.nan), mask

    def own_grid(wanted_deg: Array) -> Fans:
        covered = ((wanted_deg >= low[:, None]) & (wanted_deg <= high[:, None])).sum(axis=1)
        return recorded_fans(dataset, pings[modes == np.bincount(modes, covered).argmax()])

    scenario = scenario_like(
        **{name: float(np.median(per_ping(name)[usual])) for name in _SONAR_SETTINGS},
        widest_deg=float(max(-low.min(), high.max())),
        beam_step_deg=step_deg,
        range_step_m=step_m,
        farthest_m=float(range_m[-1]),
    )
    times_s = (per_ping("time") - per_ping("time")[0]) / np.timedelta64(1, "s")
    known = Known(calibrated=bool(dataset.attrs["calibrated"]))
    return Fans(dataset, pings, times_s, angle_deg, range_m, read, scenario, known, None, own_grid)
