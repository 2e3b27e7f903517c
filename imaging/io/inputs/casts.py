"""A cast as it comes off the ship, made into one clean profile of the water."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imaging.acoustics.seawater import sound_speed_m_s
from imaging.backend.base import Array
from imaging.errors import InputError, warn
from imaging.io.inputs import downcast
from imaging.io.inputs.cast_formats import COLUMNS, cast_table, latitude_deg
from imaging.io.inputs.columns import Table, plain_name
from imaging.io.inputs.numbers import sentinels
from imaging.io.inputs.tables import read_contents

MOST_CAST_BYTES = 200_000_000
_ATMOSPHERE_DBAR = 10.1325
_DEEPEST_SEA_M = 11_000
_GOOD_FLAGS = (0, 1, 2, 6, 7)  # WOCE: none, uncalibrated, good, interpolated, despiked


@dataclass(frozen=True)
class Cast:
    """The whole profile, at rising depths. A profiler of speed may measure nothing else."""

    depth_m: Array
    sound_speed_m_s: Array
    temperature_c: Array | None
    salinity_psu: Array | None


class _Readings:
    """Columns of readings, and a count of those left out for each reason."""

    def __init__(self, depth_m: Array, values: dict[str, Array]) -> None:
        self.depth_m, self.values, self.rows = depth_m, values, np.arange(depth_m.size)
        self.left_out = Counter[str]()

    def take(self, chosen: Array) -> None:
        self.depth_m, self.rows = self.depth_m[chosen], self.rows[chosen]
        self.values = {name: column[chosen] for name, column in self.values.items()}

    def drop(self, unfit: Array, reason: str) -> None:
        self.left_out[reason] += int(unfit.sum())
        self.take(~unfit)


def _measured(table: Table, name: str) -> Array:
    """NaN where it is missing, a code for that, or flagged as bad."""
    coded = sentinels(table.numbers(name, gaps=True, codes=True, converted=False))
    if (flag := f"{name}_flag") in table:
        coded |= ~np.isin(np.nan_to_num(table.numbers(flag, gaps=True, codes=True)), _GOOD_FLAGS)
    return np.where(coded, np.nan, table.numbers(name, gaps=True, codes=True))


def _has(table: Table, name: str) -> bool:
    return name in table and bool(np.isfinite(_measured(table, name)).any())


def _is_rbr(table: Table, contents: object) -> bool:
    """Its exports give no units, and their plain "Pressure" includes the atmosphere's."""
    bare = [table.headings.get(name) for name in ("conductivity", "temperature", "pressure")]
    has_time = not isinstance(contents, str) or contents.lstrip().lower().startswith("time")
    return (
        has_time
        and [plain_name(text or "") for text in bare] == ["conductivity", "temperature", "pressure"]
        and not table.units["pressure"]
    )


def _conductivity_ms_cm(table: Table, is_rbr: bool) -> Array:
    values = _measured(table, "conductivity")
    if table.units["conductivity"] or is_rbr or 8 < np.nanpercentile(values, 75) < 80:
        return values
    if np.nanpercentile(values, 75) > 8000:
        return values / 1000
    raise InputError(
        f"{table.source}: its conductivity could be in S/m, mS/cm or µS/cm. Put the unit in "
        "the heading."
    )


def _readings(table: Table, latitude: float, is_rbr: bool) -> _Readings:
    import gsw

    if _has(table, "depth") or "pressure" not in table:
        depth_m = _measured(table, "depth")
        depth_m = -depth_m if not (depth_m > 0).any() else depth_m  # heights, counted upward
    else:
        absolute = is_rbr or plain_name(table.units["pressure"]) == "psia"
        dbar = _measured(table, "pressure") - _ATMOSPHERE_DBAR * absolute
        with np.errstate(invalid="ignore", over="ignore"):
            depth_m = -gsw.z_from_p(dbar, latitude)
    values = {name: _measured(table, name) for name in ["temperature"] if _has(table, name)}
    if values and _has(table, "salinity"):
        values["salinity"] = _measured(table, "salinity")
    elif values and _has(table, "conductivity"):
        conductivity = _conductivity_ms_cm(table, is_rbr)
        with np.errstate(invalid="ignore", over="ignore"):
            dbar = gsw.p_from_z(-np.clip(depth_m, 0, _DEEPEST_SEA_M), latitude)
            salinity = gsw.SP_from_C(conductivity, values["temperature"], dbar)
        values["salinity"] = np.where(conductivity <= 0.01, 0, salinity)  # as it reads in the air
    elif "speed" in table:
        values["speed"] = _measured(table, "speed")
    else:
        raise InputError(f"{table.source}: has no readings of both temperature and salinity.")
    return _Readings(depth_m, values)


def _require_two_depths(table: Table, readings: _Readings) -> None:
    if np.unique(readings.depth_m).size < 2:
        raise InputError(
            f"{table.source}: needs whole readings in the water at two depths at least."
        )


def _drop_the_impossible(table: Table, readings: _Readings) -> None:
    """A few are spikes; where most are, the unit must be wrong."""
    for name in ("depth", *readings.values):
        values = readings.depth_m if name == "depth" else readings.values[name]
        low, high = COLUMNS[name].plausible
        wild = (values < low) | (values > high)
        if wild.mean() >= 0.5:
            raise table.fault(
                readings.rows[wild][0],
                f"{name} is {values[wild][0]:g}, outside {low:g} to {high:g}, like most of its "
                "column. Without a unit in the heading, they are metres down, °C, psu and m/s.",
            )
        readings.drop(wild, "spikes")
    readings.drop(readings.depth_m > _DEEPEST_SEA_M, "below any sea's floor")


def _keep_the_descent(readings: _Readings) -> None:
    if not downcast.is_logged_in_order(readings.depth_m):
        readings.take(np.argsort(readings.depth_m, kind="stable"))
        return
    readings.drop(downcast.depth_spikes(readings.depth_m), "spikes")
    depth_m, other_way = readings.depth_m, "of the upcast"
    if np.ptp(depth_m[: depth_m.argmax() + 1]) < np.ptp(depth_m) / 2:  # logged from the bottom up
        readings.take(np.arange(depth_m.size)[::-1])
        depth_m, other_way = readings.depth_m, "of a partial downcast, in favour of the upcast"
    bottom = int(depth_m.argmax())
    while bottom + 1 < depth_m.size and depth_m[bottom + 1] == depth_m[bottom]:
        bottom += 1
    readings.drop(np.arange(depth_m.size) > bottom, other_way)
    readings.drop(downcast.before_the_descent(readings.depth_m), "of the soak")
    readings.drop(
        readings.depth_m < np.maximum.accumulate(readings.depth_m), "in loops from the swell"
    )


def read_cast(path: Path) -> Cast:
    """Warns, in one line, of the readings that it leaves out."""
    contents = read_contents(path, MOST_CAST_BYTES)
    table = cast_table(path, contents)
    readings = _readings(table, latitude_deg(contents), _is_rbr(table, contents))
    gaps = ~np.isfinite(readings.depth_m + sum(readings.values.values()))
    readings.drop(gaps, "flagged or incomplete")
    _require_two_depths(table, readings)
    readings.drop(downcast.in_the_air(readings.depth_m, readings.values), "on deck")
    _require_two_depths(table, readings)
    _drop_the_impossible(table, readings)
    _require_two_depths(table, readings)
    _keep_the_descent(readings)
    readings.drop(downcast.value_spikes(readings.depth_m, readings.values), "spikes")
    _require_two_depths(table, readings)
    depth_m, level, count = np.unique(readings.depth_m, return_inverse=True, return_counts=True)
    if left_out := +readings.left_out:
        parts = ", ".join(
            f"{n:,} {'spike' if (n, why) == (1, 'spikes') else why}" for why, n in left_out.items()
        )
        warn(
            f"{path}: of {len(table.lines):,} readings, left out {parts}. The rest span "
            f"{depth_m[0]:.1f} to {depth_m[-1]:.1f} m."
        )
    means = {name: np.bincount(level, column) / count for name, column in readings.values.items()}
    if "speed" not in means:
        means["speed"] = sound_speed_m_s(means["temperature"], means["salinity"], depth_m)
    return Cast(depth_m, means["speed"], means.get("temperature"), means.get("salinity"))
