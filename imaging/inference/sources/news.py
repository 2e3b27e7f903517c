"""Follow the sources from one search of a growing survey to the next, and say what is new."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from imaging.geodesy import earth_centred_m
from imaging.inference.detection.findings import Chart, Findings
from imaging.inference.detection.plumes import FoundPlume, Sighting, every_detection
from imaging.inference.results import NOT_IN_JSON, Result

_PASSED_SHARE = 0.95  # of its echo, which must lie a voxel astern before it is told
_News = tuple[str, str, FoundPlume]
"""The time, the event, and the source as it is shown."""


@dataclass(frozen=True)
class SourceEvent(Result):
    """A source has appeared, changed or stopped, or has been placed or withdrawn."""

    time: str
    """When the pass that shows it came by. For a withdrawal, that of the latest ping."""
    event: str
    source: int
    """It stays the same for as long as the watch lasts."""
    rank: int | None
    """Its number in the table, which may change with the next update. A withdrawn one has none."""
    plume: FoundPlume
    findings: Findings = field(metadata=NOT_IN_JSON, repr=False, compare=False)


def _apart(one: FoundPlume, other: FoundPlume) -> float:
    """Give the distance of two detections over their reach; above 1 they are not of one body."""
    if max(one.top_m, other.top_m) > min(one.bottom_m, other.bottom_m):
        return np.inf
    together = one.start_time <= other.end_time and other.start_time <= one.end_time
    if not together or set(one.sources).isdisjoint(other.sources):
        return np.inf
    if one.kind == other.kind == "layer" or None in (one.latitude_deg, other.latitude_deg):
        return 1.0
    places_deg = np.array([(own.latitude_deg, own.longitude_deg) for own in (one, other)])
    points_m = earth_centred_m(*places_deg.T)
    reach_m = sum(float(np.ptp(own.body.places_m[:, :2], axis=0).max()) / 2 for own in (one, other))
    return float(np.linalg.norm(points_m[0] - points_m[1])) / (reach_m + one.body.grid.side_m)


def are_one_source(one: FoundPlume, other: FoundPlume) -> bool:
    """Whether two searches' sources share a detection."""
    return any(
        _apart(own, theirs) <= 1
        for own in every_detection(one)
        for theirs in every_detection(other)
    )


def _is_being_passed(source: FoundPlume, charts: Sequence[Chart]) -> bool:
    """Say whether the latest ping is still abeam of it, or is yet to reach it."""
    last_s = max(chart.area.times_s.max() for chart in charts)
    body = source.body
    area = charts[body.map_number].area
    rows = area.passes[-1]
    line, row = area.line_of(int(rows[-1]))
    course_m = area.places_m[rows[-1], :2] - area.places_m[rows[-min(rows.size, 20)], :2]
    sailed_m = np.ptp(area.places_m[rows, :2], axis=0).max()
    if source.kind == "layer" or line.stack is not None or area.times_s[rows].max() < last_s - 10:
        return False
    if sailed_m < body.grid.side_m and rows.size >= 20:  # a ship on station never gets past
        return False
    heading_rad = line.navigation.heading_rad[row]
    ahead = np.array([np.sin(heading_rad), np.cos(heading_rad)])
    apart_m = body.places_m[:, :2] - area.places_m[rows[-1], :2]
    in_reach = np.linalg.norm(apart_m, axis=1).min() < area.search.farthest_m
    astern = apart_m @ ahead * np.sign(course_m @ ahead) < -body.grid.side_m
    echo_m2 = np.maximum(body.excess_sv, 0) * body.volume_m3
    return bool(in_reach and echo_m2[astern].sum() < _PASSED_SHARE * echo_m2.sum())


def _is_half_heard(source: FoundPlume, charts: Sequence[Chart]) -> bool:
    """Say whether its last sighting is of the pass that is still going by."""
    number = source.body.map_number
    latest = number, len(charts[number].passes) - 1
    return latest in source.sightings[-1].passes and _is_being_passed(source, charts)


def _since(source: FoundPlume) -> Sighting:
    """Give the first sighting of its latest state."""
    return next((own for own in source.sightings if own.current), source.sightings[-1])


def _before_this_pass(source: FoundPlume) -> FoundPlume:
    """Give it with the figures of the last whole pass that found it, if it was still there."""
    earlier = source.sightings[:-1]
    change = None if _since(source) is source.sightings[-1] else source.change
    last = next((own for own in reversed(earlier) if own.found or own.conclusive), None)
    if last is None or not last.found or change == "stopped":
        return source
    figures = {item.name: getattr(last.detections[0], item.name) for item in fields(FoundPlume)}
    names = {item.name for item in fields(source)}
    figures |= {item.name: getattr(last, item.name) for item in fields(last) if item.name in names}
    kept = names & {"label", "evidence", "start_time", "fed_by_a_seep", "fluid"}
    figures |= {name: getattr(source, name) for name in kept}
    return replace(type(source)(**figures), sightings=earlier, changed=bool(change), change=change)


def _rests_on_guesses(source: FoundPlume, charts: Sequence[Chart]) -> bool:
    """A .wcd file's levels are guesses until its .all file has come."""
    for own in source.sightings[-1].detections:
        line, row = charts[own.body.map_number].area.line_of(own.body.row)
        if line.marks is not None and line.marks[row, 1]:
            return True
    return False


@dataclass(eq=False)
class _Followed:
    number: int
    source: FoundPlume
    told: set[tuple[object, ...]] = field(default_factory=set)
    """Each change, with the last pass that found the source before it."""
    withdrawn: bool = False


class SourceNews:
    def __init__(self) -> None:
        self._followed: list[_Followed] = []
        self.numbers: dict[int, int] = {}
        """Of the latest sources, by their ranks."""
        self.held_until: str | None = None
        """The time of the last ping that the folder held at the start."""

    def _matched(self, sources: Sequence[FoundPlume]) -> dict[int, _Followed]:
        """Give by its rank each source that shares a detection with a known one."""
        by_file: dict[str, list[tuple[_Followed, FoundPlume]]] = {}
        for known in self._followed:
            for own in every_detection(known.source):
                for name in own.sources:
                    by_file.setdefault(name, []).append((known, own))
        pairs = [
            (known.withdrawn, apart, known.number, rank)
            for rank, source in enumerate(sources, 1)
            for own in every_detection(source)
            for name in own.sources
            for known, other in by_file.get(name, ())
            if (apart := _apart(own, other)) <= 1
        ]
        matched: dict[int, _Followed] = {}
        for *_, number, rank in sorted(pairs):
            if rank not in matched and self._followed[number - 1] not in matched.values():
                matched[rank] = self._followed[number - 1]
        return matched

    def _first_news(self, known: _Followed, charts: Sequence[Chart]) -> list[_News]:
        """What the folder held at the start is told once, as its whole passes left it."""
        source = known.source
        start_time = next(own for own in source.sightings if own.found).start_time
        shown = _before_this_pass(source) if _is_half_heard(source, charts) else source
        if start_time <= (self.held_until or "") and shown.change and (key := _key_of(source)):
            known.told.add(key)
            if shown.change == "stopped":
                return [(_since(source).start_time, "stopped", shown)]
        return [(start_time, "appeared", shown)]

    def events(self, findings: Findings, *, settled: bool) -> list[SourceEvent]:
        """Until the files have `settled`, a new source waits for a position, and to be passed."""
        charts = findings.charts
        matched = self._matched(findings.plumes)
        if self.held_until is None:
            self.held_until = findings.end_time
        self.numbers = {}
        events = []
        for rank, source in enumerate(findings.plumes, 1):
            news: list[_News] = []
            if (known := matched.get(rank)) is None or known.withdrawn:
                if not settled and _is_unripe(source, charts):
                    continue
                if known is None:
                    self._followed.append(known := _Followed(len(self._followed) + 1, source))
                known.source = source
                known.withdrawn = False
                news += self._first_news(known, charts)
            elif known.source.latitude_deg is None and source.latitude_deg is not None:
                news.append((source.start_time, "placed", source))
            known.source = source
            self.numbers[rank] = known.number
            for time, event, shown in news + _changes(known, charts):
                events.append(SourceEvent(time, event, known.number, rank, shown, findings))
        standing = set(self.numbers.values())
        for known in self._followed:
            if not known.withdrawn and known.number not in standing:
                known.withdrawn = True
                known.told.clear()
                about = known.number, None, known.source, findings
                events.append(SourceEvent(findings.end_time, "withdrawn", *about))
        return sorted(events, key=lambda own: own.time)


def _is_unripe(source: FoundPlume, charts: Sequence[Chart]) -> bool:
    """Say whether it lacks a position, or has only been heard in part."""
    heard_before = any(own.found for own in source.sightings[:-1])
    return source.latitude_deg is None or (not heard_before and _is_half_heard(source, charts))


def _key_of(source: FoundPlume) -> tuple[object, ...] | None:
    """Give its change, with the last pass that found it before that, if any did."""
    since = _since(source)
    earlier = source.sightings[: [own is since for own in source.sightings].index(True)]
    found = [own for own in earlier if own.found]
    return (source.change, found[-1].sources, found[-1].start_time) if found else None


def _changes(known: _Followed, charts: Sequence[Chart]) -> list[_News]:
    source = known.source
    if source.change is None or _is_being_passed(source, charts):
        return []
    if (key := _key_of(source)) is None or key in known.told:
        return []
    if source.change in ("increased", "decreased") and _rests_on_guesses(source, charts):
        return []
    known.told.add(key)
    event = source.change if source.change in ("appeared", "stopped") else "changed"
    return [(_since(source).start_time, event, source)]
