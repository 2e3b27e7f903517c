"""Apply a review to the detections of each source: split, strike out, merge and mark them."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from imaging.errors import warn
from imaging.inference.detection.plumes import FoundPlume, Review, components
from imaging.inference.review.anchoring import Detections, around, misfits
from imaging.inference.review.reshaping import Reshaper
from imaging.inference.review.verdicts import Anchor, Verdict, agreed, disputed
from imaging.inference.sources.labels import CONTINUES
from imaging.inference.sources.tracks import PassKey, key_of, tracks_of
from imaging.text import listed, named

_LEAST_LEAD = 0.25  # of misfit, by which a row that states no depths must prefer one source
_Item = TypeVar("_Item")


@dataclass(eq=False)
class ReviewedGroup:
    """The detections of one source, and the rows that speak of it."""

    detections: list[FoundPlume]
    rows: list[Verdict] = field(default_factory=list)

    @property
    def review(self) -> Review | None:
        rows = tuple(own.row for own in self.rows)
        splits = frozenset(own.split for own in self.rows if own.split)
        return Review(**agreed(self.rows), splits=splits, rows=rows) if rows else None


def _by(key: Callable[[_Item], Hashable], items: Iterable[_Item]) -> list[list[_Item]]:
    alike = defaultdict(list)
    for item in items:
        alike[key(item)].append(item)
    return list(alike.values())


def _warn_of(rows: Sequence[Verdict], text: str) -> None:
    numbers = named(map(str, sorted(own.row for own in rows)), 12)
    warn(f"review.csv, row{'s' * (len(rows) > 1)} {numbers}: {text}")


class _Applier:
    def __init__(self, groups: Sequence[Detections], reshaper: Reshaper) -> None:
        self.groups = [ReviewedGroup(list(own)) for own in groups]
        self.unmatched: list[Verdict] = []
        self._reshaper = reshaper

    def _misfits(self, anchor: Anchor) -> list[float]:
        """There is one more, of infinity, so that a search that found nothing has a least."""
        sources = [own.detections for own in self.groups]
        return [*misfits(anchor, sources, self._reshaper.charts), math.inf]

    def attach(self, row: Verdict) -> None:
        each = self._misfits(row.anchor)
        best, *others = np.argsort(each, kind="stable").tolist()
        is_vague = row.anchor.top_m is None or row.anchor.bottom_m is None
        if math.isinf(each[best]):
            self.unmatched.append(row)
        elif is_vague and each[others[0]] < each[best] + _LEAST_LEAD:
            _warn_of([row], "fits two sources alike, and is not applied. Give top_m and bottom_m.")
        else:
            self.groups[best].rows.append(row)

    def split(self, rows: Sequence[Verdict]) -> None:
        whole = around([own.anchor for own in rows])
        as_one = self._misfits(whole)
        widened = (replace(own.anchor, radius_m=whole.radius_m) for own in rows)
        each = list(map(self._misfits, widened))
        nearest = [int(np.argmin(own)) for own in each]
        is_parted = len(set(nearest)) == len(rows) and all(
            own[number] <= min(as_one[number], 1) for own, number in zip(each, nearest, strict=True)
        )
        host = int(np.argmin(as_one))
        if is_parted:  # this search has done it by itself
            for row, number in zip(rows, nearest, strict=True):
                self.groups[number].rows.append(row)
        elif math.isinf(as_one[host]):
            self.unmatched += rows
        else:
            self._cut(host, rows)

    def _cut(self, number: int, rows: Sequence[Verdict]) -> None:
        host = self.groups[number]
        parts = [ReviewedGroup([], [row]) for row in rows]
        for detection in host.detections:
            for side, own in self._reshaper.parts(detection, [row.anchor for row in rows]).items():
                parts[side].detections.append(own)
        if host.rows:
            _warn_of(rows, "split a source that other rows have split, and are not applied.")
        elif not all(own.detections for own in parts):
            _warn_of(rows, "leave a part with no echo in it, and are not applied.")
        else:
            self.groups[number : number + 1] = parts

    def strike_out(self) -> list[ReviewedGroup]:
        """A rejection holds for its own times alone, so that it cannot hide a later leak."""
        struck = []
        for group in self.groups:
            against = [own for own in group.rows if own.verdict == "rejected"]
            others = [own for own in group.rows if own.verdict != "rejected"]
            out = [own for own in group.detections if _spanned(own, against)]
            accepted = [own for own in others if own.verdict == "accepted"]
            if any(_spanned(own, accepted) for own in out):
                _warn_of(against + accepted, "accept and reject one source, so it is kept.")
            elif out:
                left = [own for own in group.detections if not _spanned(own, against)]
                group.rows = [row for row in others if any(_spanned(own, [row]) for own in left)]
                group.detections = left
                gone = [row for row in others if row not in group.rows]
                struck.append(ReviewedGroup(out, against + gone))
        self.groups = [own for own in self.groups if own.detections]
        return struck

    def merged(self, groups: Sequence[ReviewedGroup]) -> list[ReviewedGroup]:
        tagged = [(row.merge, n) for n, own in enumerate(groups) for row in own.rows if row.merge]
        if not tagged:
            return list(groups)
        last = dict(tagged)
        labels = components(len(groups), np.array([(n, last[tag]) for tag, n in tagged]))
        return [
            whole
            for numbers in _by(labels.__getitem__, range(len(groups)))
            for whole in self._joined([groups[number] for number in numbers])
        ]

    def _joined(self, groups: list[ReviewedGroup]) -> list[ReviewedGroup]:
        if len(groups) == 1:
            return groups
        rows = [row for own in groups for row in own.rows]
        passes = _by(key_of, (detection for own in groups for detection in own.detections))
        tracks = tracks_of(self._reshaper.charts)
        if len({tracks[key_of(own[0])].plane.number for own in passes}) > 1:
            _warn_of(rows, "are of sources on maps that lie far apart, which are not merged.")
        elif any(own.kind == "layer" for each in passes if each[1:] for own in each):
            _warn_of(rows, "are not merged, as a layer cannot join another echo of its pass.")
        else:
            return [ReviewedGroup(list(map(self._reshaper.joined, passes)), rows)]
        return groups


def _spanned(detection: FoundPlume, rows: Sequence[Verdict]) -> bool:
    return any(row.anchor.spans_the_time_of(detection) for row in rows)


def reviewed(
    groups: Sequence[Detections], verdicts: Sequence[Verdict], reshaper: Reshaper
) -> tuple[list[ReviewedGroup], list[ReviewedGroup]]:
    """Give the sources that stand, and those that are struck out."""
    applier = _Applier(groups, reshaper)
    for rows in _by(lambda own: own.split, (own for own in verdicts if own.split)):
        applier.split(rows)
    for row in verdicts:
        if not row.split:
            applier.attach(row)
    if applier.unmatched:
        _warn_of(applier.unmatched, "this search has no such source at that place and time.")
    struck = applier.merged(applier.strike_out())
    kept = applier.merged(applier.groups)
    for group in kept:
        if names := [name for name in disputed(group.rows) if name != "verdict"]:
            _warn_of(group.rows, f"differ in the {listed(names)} of one source, so none counts.")
    return kept, struck


def with_successors(sources: Sequence[FoundPlume]) -> list[FoundPlume]:
    """Of two seeps that are split between passes, neither was there when the other was.

    The other's echo would else only hide it, and so one place would give two flows.
    """
    parts = [own for own in sources if own.label == "seep" and own.review and own.review.splits]

    def heard_in(source: FoundPlume) -> set[PassKey]:
        return {key for own in source.sightings if own.found for key in own.passes}

    def told(source: FoundPlume) -> FoundPlume:
        if not (source.label == "seep" and source.review):
            return source
        others = (own for own in parts if own.review and own.review.splits & source.review.splits)
        taken = set().union(*(own for own in map(heard_in, others) if not own & heard_in(source)))
        sightings = (
            replace(own, conclusive=True, covered=False) if taken.intersection(own.passes) else own
            for own in source.sightings
        )
        return replace(source, sightings=tuple(sightings))

    return list(map(told, sources))


def warn_of_double_counts(sources: Sequence[FoundPlume]) -> None:
    for number, source in enumerate(sources, 1):
        if source.label == "seep" and CONTINUES in source.evidence:
            warn(
                f"Plume {number} is a seep by the review, but seems to be the upper part of "
                "another. If so, the totals count that leak twice. Merge them, or unlabel it."
            )
