"""One verdict, and the place and time to which it is tied."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from imaging.inference.detection.plumes import FoundPlume

VERDICTS = "accepted", "rejected"
LABELS = "seep", "fish", "layer", "surface", "unknown"
FLUIDS = "oil", "methane", "air", "co2"
JUDGED = "verdict", "label", "fluid"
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
        radius_m = max(source.width_m, _LEAST_VOXELS * source.body.grid.side_m)
        places = source.latitude_deg, source.longitude_deg, source.east_m, source.north_m
        return cls(
            *rounded_place(*places),
            math.ceil(10 * radius_m) / 10,
            round(source.top_m, 2),
            round(source.bottom_m, 2),
            source.start_time,
            source.end_time,
            source.kind,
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
    row: int = 0
    """Its line in the file."""


def disputed(rows: Sequence[Verdict]) -> list[str]:
    """Name the fields on which these rows contradict each other."""
    return [name for name in JUDGED if len({getattr(own, name) for own in rows} - {""}) > 1]


def agreed(rows: Sequence[Verdict]) -> dict[str, str | None]:
    """Give what these rows of one source say together. What is disputed counts as unsaid."""
    said = {name: max((getattr(own, name) for own in rows), default="") for name in JUDGED}
    said |= dict.fromkeys(disputed(rows), "")
    said["note"] = " ".join(dict.fromkeys(own.note for own in rows if own.note))
    return {name: text or None for name, text in said.items()}
