"""Gather files and their companions, and give each fan its settings and its place."""

import hashlib
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np

from imaging.backend.base import Array
from imaging.errors import InputError, warn
from imaging.io.kongsberg.files import file_groups, is_named_as_a_recording
from imaging.io.kongsberg.index import FanPlace, FileIndex, format_of, index_file, records_of
from imaging.io.kongsberg.navigation import poses
from imaging.io.kongsberg.records import Profile
from imaging.io.kongsberg.settings import complete, stated_settings

_MOST_LEVELS = 2000
_NEIGHBOURS_S = 10.0
Mapper = Callable[[Callable[[Path], FileIndex | str], list[Path]], Iterable[FileIndex | str]]


@dataclass(frozen=True)
class Survey:
    """Fans in order of time. `per_ping` has a value for each, or a row of its sectors' values."""

    fans: list[FanPlace]
    per_ping: dict[str, Array]
    profiles: Array
    """`[(depth, sound speed), profile, level]`, padded with NaN."""
    paths: list[Path]
    assumed: list[str]
    damaged: int

    @property
    def sizes(self) -> list[tuple[str, int]]:
        return sorted((path.name, path.stat().st_size) for path in self.paths)

    @cached_property
    def digests(self) -> list[str]:
        """The SHA-256 of each distinct file, in sorted order."""
        return sorted(set(map(_sha256, self.paths)))

    def part(self, pings: Array) -> "Survey":
        per_ping = {name: values[pings] for name, values in self.per_ping.items()}
        fans = [self.fans[ping] for ping in pings]
        return Survey(fans, per_ping, self.profiles, self.paths, self.assumed, self.damaged)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _index_or_problem(path: Path) -> FileIndex | str:
    try:
        name = format_of(path)
        return index_file(path, name) if name else "is not a Kongsberg recording"
    except (InputError, OSError):
        return "cannot be read"


def _indexed(sources: Sequence[Path], each: Mapper, *, lenient: bool) -> list[list[FileIndex]]:
    named: list[tuple[Path, list[list[Path]]]] = []
    for source in sources:
        try:
            named.append((source, file_groups(source)))
        except InputError as error:
            if not (lenient and source.is_file() and len(sources) > 1):
                raise
            warn(f"{error} It is passed over.")
    paths = {
        os.path.realpath(path): path for _, groups in named for group in groups for path in group
    }
    indexes = {}
    for (real, path), index in zip(
        paths.items(), each(_index_or_problem, list(paths.values())), strict=True
    ):
        if isinstance(index, FileIndex):
            indexes[real] = index
            _warn_of_damage(index)
        elif is_named_as_a_recording(path):
            warn(f"{path} {index}, and is passed over.")
    found: list[list[FileIndex]] = []
    for source, groups in named:
        own = [
            [indexes[real] for real in map(os.path.realpath, group) if real in indexes]
            for group in groups
        ]
        heard = [group for group in own if any(index.fans for index in group)]
        if not heard and not (lenient and len(sources) > 1):
            raise InputError(
                f"{source}: holds no Kongsberg file with water-column data."
                if source.is_dir()
                else f"{source}: holds no whole ping of water column, and nor does a file of its "
                "name beside it. Water-column logging may have been off."
            )
        for group in own:
            if group and not any(index.fans for index in group):
                warn(f"{group[0].path} holds no water column, and is passed over.")
        found += filter(None, own)
    if not any(index.fans for group in found for index in group):
        raise InputError("None of the files holds a whole ping of water column.")
    return found


def _warn_of_damage(index: FileIndex) -> None:
    said = [
        "is cut short; its whole pings are kept" * index.cut_short,
        f"has {index.damaged} damaged datagrams, which are skipped" * bool(index.damaged),
        f"has {index.broken_fans} incomplete pings, which are skipped" * bool(index.broken_fans),
    ]
    if any(said):
        warn(f"{index.path} {', and '.join(filter(None, said))}.")


def _profile_numbers(
    group: Sequence[FileIndex], time_s: Array, known: dict[tuple[tuple[float, float], ...], int]
) -> Array:
    """Each ping's, or -1. New profiles are added to `known`."""
    numbers, from_s = [], []
    for item in records_of(group, Profile):
        levels = {
            depth: speed
            for depth, speed in zip(item.depth_m, item.speed_m_s, strict=True)
            if 0 <= depth <= 12_000 and 1300 < speed < 1800
        }
        if levels:
            rows = tuple(sorted(levels.items())[:: -(-len(levels) // _MOST_LEVELS)])
            numbers.append(known.setdefault(rows, len(known)))
            from_s.append(item.time_s)
    return np.take(numbers or [-1], np.searchsorted(from_s, time_s, "right") - 1, mode="clip")


def _span_s(index: FileIndex) -> tuple[float, float]:
    times_s = [fan.key[0] for fan in index.fans] or [
        getattr(item, "time_s", np.nan) for item in index.records
    ]
    known = [time_s for time_s in times_s if np.isfinite(time_s)]
    return min(known, default=np.inf), max(known, default=-np.inf)


def read_survey(
    sources: Sequence[Path],
    given: Mapping[str, float],
    each: Mapper = map,
    *,
    lenient: bool = False,
) -> Survey:
    """`given` are settings that replace the files' own. `each` maps a function over the files.

    If `lenient`, one of several named files may be unfit, and is passed over with a warning.
    """
    groups = _indexed(sources, each, lenient=lenient)
    indexes = list({id(index): index for group in groups for index in group}.values())
    spans_s = np.array(list(map(_span_s, indexes)))
    taken = {id(index) for group in groups if any(i.fans for i in group) for index in group}
    spare = np.array([id(index) not in taken for index in indexes])
    profiles: dict[tuple[tuple[float, float], ...], int] = {}
    fans, parts = [], []
    for group in groups:
        if not (own := [fan for index in group for fan in index.fans]):
            continue
        time_s, heave_m = np.transpose([(fan.key[0], fan.heave_m) for fan in own])
        # Pings at the same time are another sonar's; a file that adjoins is of this line.
        apart_s = np.maximum(spans_s[:, 0] - time_s.max(), time_s.min() - spans_s[:, 1])
        others = list(compress(indexes, (apart_s < _NEIGHBOURS_S) & ((apart_s > 0) | spare)))
        fans += own
        parts.append(
            stated_settings(group, own)
            | poses(group, [*group, *others], time_s, heave_m)
            | {"profile": _profile_numbers(group, time_s, profiles)}
        )
    rows = {fan.key: row for row, fan in enumerate(fans)}  # each fan once
    order = [rows[key] for key in sorted(rows)]
    fans = [fans[row] for row in order]
    per_ping = {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
    borrowed = int(per_ping["settings_assumed"].sum())
    assumed = complete(per_ping, fans, given)
    if assumed:
        options = " and ".join(f"--{name.replace('_', '-')}" for name in assumed)
        warn(
            "The files lack some of the sonar's settings, so Sv and estimates rest on guesses. "
            f"Put the .all or .kmall file beside them, or give {options}."
        )
    if borrowed and "pulse_length_s" not in (*assumed, *given):
        assumed.append("pulse_length_s")
        warn(
            f"The settings of {borrowed} of the {len(fans)} pings are missing. Those of the "
            f"nearest "
            "ping of the same frequency are assumed, and `settings_assumed` marks them."
        )
    table = np.full((2, len(profiles), max(map(len, profiles), default=0)), np.nan)
    for levels, number in profiles.items():
        table[:, number, : len(levels)] = np.transpose(levels)
    paths, damaged = [index.path for index in indexes], sum(index.damaged for index in indexes)
    return Survey(fans, per_ping, table, paths, assumed, damaged)
