"""Turn what the user does in the viewer into rows of the review."""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from imaging.errors import InputError, suggest
from imaging.geodesy import Origin, on_the_earth_deg
from imaging.inference.review.anchoring import around
from imaging.inference.review.verdicts import (
    FLUIDS,
    JUDGED,
    LABELS,
    MOST_NOTE_LETTERS,
    SIZES_M,
    VERDICTS,
    Anchor,
    Verdict,
    agreed,
    disputed,
    rounded_place,
)
from imaging.text import listed

_Metres = Annotated[float, Field(ge=-1e7, le=1e7)]
_Size = Annotated[float, Field(ge=SIZES_M[0], le=SIZES_M[1])]
_Rows = list[Verdict]


class Change(BaseModel):
    """What is None stays as it is, and an empty text unsays it."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    action: Literal["judge", "merge", "split", "restore"]
    source: str
    verdict: str | None = None
    label: str | None = None
    fluid: str | None = None
    note: str | None = Field(None, max_length=MOST_NOTE_LETTERS)
    d50_range_m: tuple[_Size, _Size] | tuple[()] | None = None
    onward: bool | None = None
    other: str = ""
    depth_m: _Metres | None = None
    after: int | None = Field(None, ge=0)
    map: int = Field(0, ge=0)
    places_m: tuple[tuple[_Metres, _Metres], tuple[_Metres, _Metres]] | None = None

    @classmethod
    def parsed(cls, keys: Mapping[str, Any]) -> "Change":
        try:
            change = cls.model_validate(keys)
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(": ".join([*map(str, first["loc"][:1]), first["msg"]])) from None
        for name, known in (("verdict", VERDICTS), ("label", LABELS), ("fluid", FLUIDS)):
            if (word := getattr(change, name)) and word not in known:
                raise InputError(f"{name}: is not known. {suggest(word, known)}")
        return change


def _meet(row: Anchor, source: Anchor) -> bool:
    """The parts of a split on the map keep their source's depths, wherever they were clicked."""
    place = "latitude_deg", "longitude_deg", "east_m", "north_m"
    return any(
        all(getattr(row, name) == getattr(source, name) for name in names)
        for names in (place, ("top_m", "bottom_m", "start_time", "radius_m"))
    )


@dataclass(frozen=True)
class ShownSource:
    """A source as the last search left it."""

    name: str
    anchor: Anchor
    passes: Sequence[Anchor]
    """Of each pass that found it."""
    keys: frozenset[tuple[object, ...]]
    """Those of the rows that spoke of it then, and of the row that it would get."""

    @classmethod
    def of(cls, words: Mapping[str, Any]) -> "ShownSource":
        anchor = Anchor(**words["anchor"])
        keys = frozenset([anchor.key, *(Anchor(**own).key for own in words["rows"])])
        return cls(words["id"], anchor, [Anchor(**own) for own in words["passes"]], keys)

    def is_touched_by(self, anchors: Iterable[Anchor]) -> bool:
        """Whether one of these rows of a merge or a split may be of it."""
        own = [self.anchor, *self.passes]
        return any(row.key in self.keys or any(_meet(row, one) for one in own) for row in anchors)

    def rows_in(self, verdicts: Sequence[Verdict]) -> _Rows:
        return [own for own in verdicts if own.anchor.key in self.keys]


def _with_end(rows: _Rows, source: ShownSource, onward: bool | None) -> _Rows:
    """Hold the latest of its rows to all that is now known of it, or to no end."""
    last = max(rows, key=lambda own: (not own.anchor.end_time, own.anchor.end_time))
    onward = not last.anchor.end_time if onward is None else onward
    end_time = "" if onward else max(last.anchor.end_time, source.anchor.end_time)
    longer = replace(last, anchor=replace(last.anchor, end_time=end_time))
    return [longer if own is last else own for own in rows]


def _judged(rows: _Rows, source: ShownSource, change: Change) -> _Rows:
    said = change.model_dump(include={*JUDGED, "note"}, exclude_none=True)
    if change.fluid is not None:  # one fluid's sizes are not another's
        said.setdefault("d50_range_m", ())
    if "note" in said:
        letters = (own if own.isprintable() or own == "\u200d" else " " for own in said["note"])
        said["note"] = " ".join("".join(letters).split())
    if change.verdict is not None or change.onward is not None:
        first = min(rows, key=lambda own: own.anchor.start_time)
        if first.anchor.start_time > source.anchor.start_time and not (first.merge or first.split):
            # Earlier pings have come since, and the verdict is on them too.
            earlier = replace(source.anchor, end_time=first.anchor.end_time)
            rows = [replace(own, anchor=earlier) if own is first else own for own in rows]
        rows = _with_end(rows, source, change.onward)
    return [replace(own, **said) for own in rows]


def _new_tag(verdicts: Sequence[Verdict], name: str) -> str:
    taken = {getattr(own, name) for own in verdicts}
    return next(tag for n in itertools.count(1) if (tag := f"{name} {n}") not in taken)


def _merged(rows: _Rows, both: Sequence[ShownSource], tag: str) -> _Rows:
    one, other = both
    if one is other:
        raise InputError("Choose another source to merge it with.")
    if names := disputed(rows):
        raise InputError(f"The two differ in their {listed(names)}. Make them alike first.")
    together = any(
        own.start_time <= theirs.end_time and theirs.start_time <= own.end_time
        for own, theirs in itertools.product(one.passes, other.passes)
    )
    if together and "layer" in (one.anchor.kind, other.anchor.kind):
        raise InputError("A layer cannot be merged with another echo of its pass.")
    if len({own.verdict == "rejected" for own in rows}) > 1:
        raise InputError("Only one of the two is rejected. Make them alike first.")
    # Each row keeps its own words, so that the merge can be undone.
    return [replace(own, merge=tag) for own in rows]


def _halves(source: ShownSource, change: Change, origins: Sequence[Origin | None]) -> list[Anchor]:
    anchor = source.anchor
    if change.after is not None:
        before, after = source.passes[: change.after + 1], source.passes[change.after + 1 :]
        if not after or before[-1].end_time >= after[0].start_time:
            raise InputError("No pass with a later time found it.")
        return [
            replace(own[-1], start_time=own[0].start_time, end_time=own[-1].end_time)
            for own in (before, after)
        ]
    if anchor.kind == "layer":
        raise InputError("A layer can only be split between its passes.")
    if change.depth_m is not None:
        at_m = round(change.depth_m, 2)
        if not (anchor.top_m or 0) < at_m < (anchor.bottom_m or 0):
            raise InputError(f"Give a depth between {anchor.top_m:g} and {anchor.bottom_m:g} m.")
        return [replace(anchor, bottom_m=at_m), replace(anchor, top_m=at_m)]
    if change.places_m is None or change.map >= len(origins):
        raise InputError("A split needs a depth, a pass, or two places on a map.")
    if math.dist(*change.places_m) < 0.3:
        raise InputError("Click two different places, one in each part.")
    halves = []
    for place_m in change.places_m:
        origin_deg = origins[change.map]
        on_the_earth = map(float, on_the_earth_deg(origin_deg, *place_m)) if origin_deg else None
        latitude, longitude = on_the_earth or (None, None)
        place = Anchor(*rounded_place(latitude, longitude, *place_m))
        names = "latitude_deg", "longitude_deg", "east_m", "north_m"
        halves.append(replace(anchor, **{name: getattr(place, name) for name in names}))
    return halves


def _split(rows: _Rows, halves: Sequence[Anchor], tag: str) -> _Rows:
    if rows[1:] or rows[0].merge:
        raise InputError("It is merged of several. Undo that first.")
    # What the whole was judged to be, its parts need not be.
    part = replace(rows[0], verdict="", label="", split=rows[0].split or tag)
    return [replace(part, anchor=own) for own in halves]


def _restored(rows: _Rows, verdicts: Sequence[Verdict]) -> tuple[_Rows, _Rows]:
    """Undo its merge, or else its split. Give the rows that go, and those that come."""
    if tags := {own.merge for own in rows} - {""}:
        old = [own for own in verdicts if own.merge in tags]
        return old, [replace(own, merge="") for own in old]
    tags = {own.split for own in rows} - {""}
    if not (old := [own for own in verdicts if own.split in tags]):
        raise InputError("It is neither merged nor split.")
    if any(own.merge for own in old):
        raise InputError("Another of its parts is merged. Undo that first.")
    # What holds for one part need not hold for the whole.
    said = {n: getattr(old[0], n) for n in JUDGED if len({getattr(own, n) for own in old}) == 1}
    whole = replace(around([own.anchor for own in old]), radius_m=old[0].anchor.radius_m)
    note = (agreed(old)["note"] or "")[:MOST_NOTE_LETTERS]
    return old, [Verdict(whole, **said, note=note, row=old[0].row)]


def edited(
    verdicts: Sequence[Verdict],
    change: Change,
    sources: Sequence[ShownSource],
    origins: Sequence[Origin | None],
    annotated: Collection[int],
) -> _Rows:
    """Give the whole review after the change.

    `origins` are those of the maps. The rows that are `annotated` stay even if they say nothing.
    """
    names = [change.source, change.other][: 1 + (change.action == "merge")]
    by_name = {own.name: own for own in sources}
    if not by_name.keys() >= set(names):
        raise InputError("That source has changed meanwhile, so nothing is saved. Look again.")
    chosen = [by_name[name] for name in names]
    source = chosen[0]
    old = [row for own in chosen for row in own.rows_in(verdicts)]
    rows = [row for own in chosen for row in own.rows_in(verdicts) or [Verdict(own.anchor)]]
    match change.action:
        case "judge":
            new = _judged(rows, source, change)
        case "merge":
            new = _merged(rows, chosen, _new_tag(verdicts, "merge"))
        case "split":
            new = _split(rows, _halves(source, change, origins), _new_tag(verdicts, "split"))
        case "restore":
            old, new = _restored(old, verdicts)
    kept = [own for own in verdicts if own not in old]
    new = [own for own in new if own.row in annotated or not own.says_nothing]
    return sorted(kept + new, key=lambda own: own.row or math.inf)
