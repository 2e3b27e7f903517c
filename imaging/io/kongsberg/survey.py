"""Gather files and their companions, and give each fan its settings and its position."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imaging.backend.base import Array
from imaging.errors import InputError, warn
from imaging.io.kongsberg.index import FanPlace, FileIndex, format_of, index_file

SETTING_LIMITS = {
    "pulse_length_s": (1e-6, 0.1),
    "effective_pulse_length_s": (1e-6, 0.1),
    "absorption_db_km": (1e-3, 2000.0),
    "beam_width_deg": (0.05, 30.0),
    "along_track_deg": (0.05, 60.0),
}
_ENDINGS = {".all", ".wcd", ".kmall", ".kmwcd"}
_WHOLE_PER_EFFECTIVE = 1.5  # for a tapered pulse, where a file gives only one of the two
_MOST_POSITION_GAP_S = 5.0


@dataclass(frozen=True)
class Survey:
    """Fans in order of time. `settings` and `positions_deg` have a value for each."""

    fans: list[FanPlace]
    settings: dict[str, Array]
    positions_deg: tuple[Array, Array]
    paths: list[Path]
    digests: list[str]
    """The SHA-256 of each distinct file, in sorted order."""
    assumed: list[str]
    damaged: int

    @property
    def sizes(self) -> list[tuple[str, int]]:
        return sorted((path.name, path.stat().st_size) for path in self.paths)


def _with_companions(path: Path) -> list[Path]:
    beside = sorted(
        other
        for other in path.parent.iterdir()
        if other.stem.lower() == path.stem.lower() and other.suffix.lower() in _ENDINGS
    )
    return [path, *(other for other in beside if other != path and other.is_file())]


def _index_group(paths: Sequence[Path], seen: dict[str, FileIndex]) -> list[FileIndex]:
    for path in paths:
        if os.path.realpath(path) not in seen and (name := format_of(path)):
            seen[os.path.realpath(path)] = index = index_file(path, name)
            said = [
                "is cut short; its whole pings are kept" * index.cut_short,
                f"has {index.damaged} damaged datagrams, which are skipped" * bool(index.damaged),
                f"has {index.broken_fans} incomplete pings, which are skipped"
                * bool(index.broken_fans),
            ]
            if any(said):
                warn(f"{path} {', and '.join(filter(None, said))}.")
    return [seen[real] for path in paths if (real := os.path.realpath(path)) in seen]


def _index_source(source: Path, seen: dict[str, FileIndex]) -> list[list[FileIndex]]:
    if source.is_dir():
        by_stem = defaultdict(list)
        for path in sorted(filter(Path.is_file, source.iterdir())):
            by_stem[path.stem.lower()].append(path)
        groups = [group for paths in by_stem.values() if (group := _index_group(paths, seen))]
        if not any(index.fans for group in groups for index in group):
            raise InputError(f"{source}: holds no Kongsberg file with water-column data.")
        for group in groups:
            if not any(index.fans for index in group):
                warn(f"{group[0].path} holds no water column, and is passed over.")
        return groups
    if not source.is_file():
        raise InputError(f"{source}: no such file or folder.")
    if not source.stat().st_size:
        raise InputError(f"{source}: is empty.")
    if format_of(source) is None:
        raise InputError(f"{source}: is not a Kongsberg .all, .wcd, .kmall or .kmwcd file.")
    group = _index_group(_with_companions(source), seen)
    if not any(index.fans for index in group):
        raise InputError(
            f"{source}: holds no whole ping of water column, and nor does a file of its name "
            "beside it. Water-column logging may have been off."
        )
    return [group]


def _setting_at(group: Sequence[FileIndex], name: str, time_s: Array) -> Array:
    """The latest value at each time, or the first one before there is any."""
    low, high = SETTING_LIMITS[name]
    known = sorted(
        (item.time_s, value)
        for index in group
        for item in index.settings
        if low <= (value := getattr(item, name)) <= high
    )
    if not known:
        return np.full(time_s.shape, np.nan)
    times, values = np.transpose(known)
    return np.asarray(values[np.maximum(np.searchsorted(times, time_s + 1e-4) - 1, 0)])


def _positions_at(indexes: Iterable[FileIndex], time_s: Array) -> tuple[Array, Array]:
    fixes = sorted(
        (fix.time_s, fix.latitude_deg, fix.longitude_deg)
        for index in indexes
        for fix in index.positions
        if abs(fix.latitude_deg) <= 90 and abs(fix.longitude_deg) <= 180
    )
    if not fixes:
        return np.full(time_s.shape, np.nan), np.full(time_s.shape, np.nan)
    times, latitude, longitude = np.transpose(fixes)
    after = np.searchsorted(times, time_s)
    gap_s = np.minimum(*(np.abs(np.take(times, after - k, mode="clip") - time_s) for k in (0, 1)))
    lost = np.where(gap_s > _MOST_POSITION_GAP_S, np.nan, 0)
    east = np.interp(time_s, times, np.unwrap(longitude, period=360))
    return np.interp(time_s, times, latitude) + lost, (east + 180) % 360 - 180 + lost


def _complete(
    settings: dict[str, Array], fans: Sequence[FanPlace], given: Mapping[str, float]
) -> list[str]:
    """Fill the gaps in place, and name what had to be guessed."""
    # A #MRZ gives nominal widths. The fan's own, along the track, shows how frequency scales them.
    own_deg = np.array([fan.along_track_deg for fan in fans])
    own_deg[~((own_deg > 0.05) & (own_deg < 60))] = np.nan
    settings["beam_width_deg"] *= np.nan_to_num(own_deg / settings["along_track_deg"], nan=1)
    settings["along_track_deg"] = np.where(np.isnan(own_deg), settings["along_track_deg"], own_deg)
    whole, effective = settings["pulse_length_s"], settings["effective_pulse_length_s"]
    for name, value in given.items():
        if name == "pulse_length_s":
            effective *= value / whole
        settings[name][:] = value
    np.copyto(whole, effective * _WHOLE_PER_EFFECTIVE, where=np.isnan(whole))
    guesses = {
        "pulse_length_s": np.array([2.5 / fan.sample_rate_hz for fan in fans]),
        "beam_width_deg": np.ones(len(fans)),
        "along_track_deg": np.ones(len(fans)),
    }
    assumed = [name for name in guesses if np.isnan(settings[name]).any()]
    for name in assumed:
        np.copyto(settings[name], guesses[name], where=np.isnan(settings[name]))
    np.copyto(effective, whole / _WHOLE_PER_EFFECTIVE, where=np.isnan(effective))
    return assumed


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_survey(sources: Sequence[Path], given: Mapping[str, float]) -> Survey:
    """`given` are settings that replace the files' own."""
    seen: dict[str, FileIndex] = {}
    rows: dict[tuple[float, int, int], tuple[FanPlace, Array]] = {}
    for group in (group for source in sources for group in _index_source(source, seen)):
        fans = [fan for index in group for fan in index.fans]
        time_s = np.array([fan.key[0] for fan in fans])
        values = np.column_stack([_setting_at(group, name, time_s) for name in SETTING_LIMITS])
        rows |= {
            fan.key: (fan, row) for fan, row in zip(fans, values, strict=True)
        }  # each fan once
    fans = [rows[key][0] for key in sorted(rows)]
    columns = np.array([rows[fan.key][1] for fan in fans]).T.copy()
    settings = dict(zip(SETTING_LIMITS, columns, strict=True))
    assumed = _complete(settings, fans, given)
    if assumed:
        options = " and ".join(f"--{name.replace('_', '-')}" for name in assumed)
        warn(
            "The files lack some of the sonar's settings, so Sv and estimates rest on guesses. "
            f"Put the .all or .kmall file beside them, or give {options}."
        )
    paths = [index.path for index in seen.values()]
    return Survey(
        fans,
        settings,
        _positions_at(seen.values(), np.array([fan.key[0] for fan in fans])),
        paths,
        sorted(set(map(_sha256, paths))),
        assumed,
        sum(index.damaged for index in seen.values()),
    )
