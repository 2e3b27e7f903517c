"""One verdict, and the place and time to which it is tied."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from imaging.inference.detection.plumes import FoundPlume, every_detection

VERDICTS = "accepted", "rejected"
LABELS = "seep", "fish", "layer", "surface", "unknown"
FLUIDS = "oil", "methane", "air", "co2"
JUDGED = "verdict", "label", "fluid", "d50_range_m"
SIZES_M = 1e-6, 0.02
MOST_NOTE_LETTERS = 2000
USUAL_RADIUS_M = 10.0
_LEAST_VOXELS = 2  # in a radius, as another search may have other voxels


@dataclass(frozen=True)
class Anchor:
    """Where and when a source was heard. What is not stated holds anywhere, or at any time.

    One that has no position is placed east and north in the frame of its own line.
    """

    latitude_deg: float | None = None
    longitude_deg: float | None = None
    east_m: float | None = None
    north_m: float | None = None
    radius_m: float | None = None
    top_m: float | None = None
    bottom_m: float | None = None
    start_time: str = ""
    end_time: str = ""
    kind: str = ""

    @classmethod
    def of(cls, source: FoundPlume) -> "Anchor":
        own = _its_own(source)
        radius_m = max(own.width_m, _LEAST_VOXELS * own.body.grid.side_m)
        return cls(
            *rounded_place(own.latitude_deg, own.longitude_deg, own.east_m, own.north_m),
            math.ceil(10 * radius_m) / 10,
            round(own.top_m, 2),
            round(own.bottom_m, 2),
            source.start_time,
            source.end_time,
            own.kind,
        )

    @property
    def reach_m(self) -> float:
        return self.radius_m or USUAL_RADIUS_M

    @property
    def key(self) -> tuple[object, ...]:
        """It tells one row from another, and stays the same if a row is held to a later end."""
        place = self.latitude_deg, self.longitude_deg, self.east_m, self.north_m
        return *place, self.top_m, self.bottom_m, self.start_time, self.kind == "layer"

    def spans_the_time_of(self, detection: FoundPlume) -> bool:
        return self.start_time <= detection.end_time and (
            not self.end_time or detection.start_time <= self.end_time
        )


def _its_own(source: FoundPlume) -> FoundPlume:
    """A share of a detection that holds several vents lies where the others' shares do too."""
    detections = every_detection(source)
    return next((own for own in (source, *detections[::-1]) if own.cross_section_m2.low), source)


def rounded_place(
    latitude_deg: float | None, longitude_deg: float | None, east_m: float, north_m: float
) -> tuple[float | None, float | None, float | None, float | None]:
    """Give an anchor's first fields. Six decimals survive a spreadsheet, and are 0.1 m."""
    if latitude_deg is None or longitude_deg is None:
        return None, None, round(east_m, 2), round(north_m, 2)
    return round(latitude_deg, 6), round(longitude_deg, 6), None, None


@dataclass(frozen=True)
class Verdict:
    """One row of a review. Rows with one `merge` are one source; those with one `split` cut one."""

    anchor: Anchor
    verdict: str = ""
    label: str = ""
    fluid: str = ""
    note: str = ""
    merge: str = ""
    split: str = ""
    d50_range_m: tuple[float, ...] = ()
    """The low and the high end, for its `fluid`."""
    row: int = 0
    """Its line in the file."""

    @property
    def says_nothing(self) -> bool:
        return self == Verdict(self.anchor, row=self.row)


def disputed(rows: Sequence[Verdict]) -> list[str]:
    """Name the fields on which these rows contradict each other."""
    return [name for name in JUDGED if len(_said(rows, name)) > 1]


def _said(rows: Sequence[Verdict], name: str) -> list[Any]:
    return list(dict.fromkeys(filter(None, (getattr(own, name) for own in rows))))


def agreed(rows: Sequence[Verdict]) -> dict[str, Any]:
    """Give what these rows of one source say together. What is disputed counts as unsaid."""
    said = {name: own[0] if len(own := _said(rows, name)) == 1 else None for name in JUDGED}
    sizes_m = said["d50_range_m"] if said["fluid"] else None
    return said | {"d50_range_m": sizes_m, "note": " ".join(_said(rows, "note")) or None}


def reshaped(rows: Sequence[Verdict]) -> set[tuple[Anchor, str, str]]:
    """Give what these rows merge and split, whatever their ends are."""
    tagged = (own for own in rows if own.merge or own.split)
    return {(replace(own.anchor, end_time=""), own.merge, own.split) for own in tagged}
