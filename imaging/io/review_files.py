"""Read and write `review.csv`, which the viewer and a spreadsheet both edit."""

import datetime
import difflib
import hashlib
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from imaging.errors import InputError, suggest, warn
from imaging.inference.review.verdicts import (
    FLUIDS,
    LABELS,
    MOST_NOTE_LETTERS,
    SIZES_M,
    VERDICTS,
    Anchor,
    Verdict,
    disputed,
)
from imaging.io.csv_export import csv_bytes
from imaging.io.files import write_whole
from imaging.io.inputs.columns import METRES, Column, InputTable, is_error_value
from imaging.io.inputs.tables import Unread, decode_contents, parse_whole_table
from imaging.text import read_bytes

REVIEW = "review.csv"
MOST_BYTES = 5_000_000
MOST_ROWS = 5000
_NEAR_HEADING = 0.87
_DEGREES = {"deg(rees?)?": 1.0}
_COLUMNS = {
    "verdict": Column("verdict"),
    "label": Column("label"),
    "fluid": Column("fluid"),
    "d50_from_m": Column("d50from", METRES, SIZES_M),
    "d50_to_m": Column("d50to", METRES, SIZES_M),
    "note": Column("notes?"),
    "merge": Column("merge"),
    "split": Column("split"),
    "kind": Column("kind"),
    "start_time": Column("starttime"),
    "end_time": Column("endtime"),
    "top_m": Column("top", METRES, (-100, 12_000)),
    "bottom_m": Column("bottom", METRES, (-100, 12_000)),
    "radius_m": Column("radius", METRES, (0.01, 1e6)),
    "east_m": Column("east", METRES, (-1e7, 1e7)),
    "north_m": Column("north", METRES, (-1e7, 1e7)),
    "latitude_deg": Column("lat(itude)?", _DEGREES, (-90, 90)),
    "longitude_deg": Column("lon(g|gitude)?", _DEGREES, (-180, 360)),
}
_SIZES = "d50_from_m", "d50_to_m"
_CHOICES = ("verdict", "latitude_deg", "longitude_deg"), ("verdict", "east_m", "north_m")
_WORDS = {
    "verdict": VERDICTS,
    "label": LABELS,
    "fluid": FLUIDS,
    "kind": ("column", "patch", "layer"),
}
_SYNONYMS = {"accept": "accepted", "reject": "rejected", "co₂": "co2"}
_TIME = re.compile(
    r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[T ]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?)? *(.*)"
)
_FORMULA = re.compile(r"'*\s*([=+\-@#]|Err:)")  # or what would pass for a spreadsheet's error


@dataclass(frozen=True)
class ReviewFile:
    verdicts: tuple[Verdict, ...] = ()
    digest: str = ""
    """It is empty if there is no file."""
    unread: Unread = field(default_factory=Unread)
    """The user's own columns and remarks, which are written back."""


def _time(table: InputTable, name: str, row: int) -> str:
    """Give it in UTC. An end that lacks its seconds, or its hour, lasts to the last of them."""
    if not (cell := table.cells[name][row] if name in table else ""):
        return ""
    try:
        if (found := _TIME.fullmatch(cell.upper().removesuffix("UTC"))) is None:
            raise ValueError
        *parts, zone = found.groups()
        usual = (0, 0, 0, 23, 59, 59) if name == "end_time" else (0,) * 6
        numbers = (int(own or other) for own, other in zip(parts, usual, strict=True))
        text = "{:04}-{:02}-{:02}T{:02}:{:02}:{:02}".format(*numbers) + (zone or "Z")
        moment = datetime.datetime.fromisoformat(text)
        if moment.tzinfo is None:
            raise ValueError
        return f"{moment.astimezone(datetime.UTC).replace(tzinfo=None).isoformat()}Z"
    except (ValueError, OverflowError):
        raise table.fault(
            row,
            f"'{name}' is '{cell[:40]}'. Write the year first, and the hours to 24, as in "
            "2026-05-01T06:00:00Z.",
        ) from None


def _text(table: InputTable, name: str, row: int) -> str:
    cell = " ".join(table.cells[name][row].split()) if name in table else ""
    if is_error_value(cell):
        raise table.fault(row, f"'{name}' is the spreadsheet's error {cell[:40]}.")
    if len(cell) > MOST_NOTE_LETTERS + 1:
        raise table.fault(row, f"'{name}' has more than {MOST_NOTE_LETTERS:,} characters.")
    if name not in _WORDS or not cell:
        return cell.removeprefix("'") if _FORMULA.match(cell) else cell
    word = _SYNONYMS.get(cell.lower(), cell.lower())
    if word not in _WORDS[name]:
        raise table.fault(row, f"'{name}' is '{cell[:40]}'. {suggest(word, _WORDS[name])}")
    return word


def _numbers(table: InputTable, name: str) -> list[float | None]:
    values = table.numbers(name, gaps=True, codes=True).tolist()
    low, high = _COLUMNS[name].plausible
    for row, value in enumerate(values):
        if value < low or value > high:
            raise table.fault(row, f"'{name}' is {value:g}, and must lie from {low:g} to {high:g}.")
    return [None if math.isnan(value) else value for value in values]


def _flaw(anchor: Anchor) -> str | None:
    on_the_earth = anchor.latitude_deg, anchor.longitude_deg
    if None in on_the_earth and (any(on_the_earth) or None in (anchor.east_m, anchor.north_m)):
        return "needs both 'latitude_deg' and 'longitude_deg'."
    if anchor.top_m is not None and anchor.bottom_m is not None and anchor.top_m > anchor.bottom_m:
        return "'top_m' lies below 'bottom_m'."
    if anchor.end_time and anchor.start_time > anchor.end_time:
        return "'start_time' is later than 'end_time'."
    return None


def _verdicts(table: InputTable) -> Iterator[Verdict]:
    measured = [name for name, column in _COLUMNS.items() if column.units and name in table]
    numbers = {name: _numbers(table, name) for name in measured}
    for row, line in enumerate(table.lines):
        place: dict[str, Any] = {name: values[row] for name, values in numbers.items()}
        sizes_m = tuple(filter(None, (place.pop(name, None) for name in _SIZES)))
        place |= {name: _time(table, name, row) for name in ("start_time", "end_time")}
        anchor = Anchor(**place, kind=_text(table, "kind", row))
        if flaw := _flaw(anchor):
            raise table.fault(row, flaw)
        names = "verdict", "label", "fluid", "note", "merge", "split"
        said = {name: _text(table, name, row) for name in names}
        if sizes_m and not (said["fluid"] and sizes_m[1:] and sizes_m[0] <= sizes_m[1]):
            raise table.fault(row, "sizes need a 'fluid', and 'd50_from_m' up to 'd50_to_m'.")
        yield Verdict(anchor, **said, d50_range_m=sizes_m, row=line)


def _check_together(source: str, verdicts: Sequence[Verdict]) -> None:
    for name in ("merge", "split"):
        alike: dict[str, list[Verdict]] = {}
        for own in verdicts:
            alike.setdefault(getattr(own, name), []).append(own)
        alike.pop("", None)
        for tag, rows in alike.items():
            where = f"{source}, row {rows[-1].row}"
            if len(rows) == 1:
                raise InputError(f"{where}: is the only one whose '{name}' is '{tag[:40]}'.")
            in_part = len({own.verdict == "rejected" for own in rows}) > 1
            if name == "merge" and (names := ["verdict"] * in_part + disputed(rows)):
                raise InputError(f"{where}: is merged with a row that has another '{names[0]}'.")
            if len({own.anchor.latitude_deg is None for own in rows}) > 1:
                raise InputError(f"{where}: its '{name}' has rows with a position, and without.")


def read_review(folder: Path) -> ReviewFile:
    """Give a folder's review, which is empty if it has none. A damaged one is refused."""
    path = folder / REVIEW
    if path.is_symlink():  # it could show what lies elsewhere, and saving would cut it
        raise InputError(f"{path}: is a link. Put a copy of the file in its place.")
    if not path.exists():
        return ReviewFile()
    review = _parsed(path, read_bytes(path, MOST_BYTES))
    # A mistyped end_time would else leave a rejection without an end. plumes.csv has "merged".
    for heading in set(review.unread.headings) - {"merged"}:
        if near := difflib.get_close_matches(heading.lower(), list(_COLUMNS), 1, _NEAR_HEADING):
            warn(f"{REVIEW}: the column '{heading[:40]}' is not read. Did you mean '{near[0]}'?")
    return review


def _parsed(path: Path, raw: bytes) -> ReviewFile:
    contents = decode_contents(path, raw)
    if not isinstance(contents, str):
        raise InputError(f"{path}: is a workbook. Save it as CSV.")
    table, unread = parse_whole_table(str(path), contents, _COLUMNS, _CHOICES)
    if len(table.lines) > MOST_ROWS:
        raise InputError(f"{path}: has more than the limit of {MOST_ROWS:,} rows.")
    verdicts = tuple(_verdicts(table))
    _check_together(str(path), verdicts)
    return ReviewFile(verdicts, hashlib.sha256(raw).hexdigest(), unread)


def _cells(verdict: Verdict, others: Mapping[int, Sequence[str]]) -> list[Any]:
    values = asdict(verdict) | asdict(verdict.anchor)
    values |= dict(zip(_SIZES, verdict.d50_range_m or (None, None), strict=True))
    cells = [values[name] for name in _COLUMNS]
    # A quote that the user typed before a sign gets a second, since reading takes one away.
    cells = [f"'{own}" if isinstance(own, str) and _FORMULA.match(own) else own for own in cells]
    return [*cells, *map(_as_it_was, others.get(verdict.row, ()))]


def _as_it_was(cell: str) -> str | float:
    """A negative number of the user's would else be marked as text."""
    return float(cell) if re.fullmatch(r"-\d+(\.\d+)?", cell) else cell


def write_review(folder: Path, before: ReviewFile, verdicts: Sequence[Verdict]) -> None:
    """`before` is what was just read. Each verdict gets back the other cells of its `row`."""
    unread = before.unread
    # Excel's note of the delimiter would no longer be true.
    remarks = [own for own in unread.remarks if not own[0].lower().startswith("sep=")]
    rows = [*remarks, [*_COLUMNS, *unread.headings]]
    rows += [_cells(own, unread.cells) for own in verdicts]
    content = "\ufeff".encode() + csv_bytes(rows)  # the mark has Excel read it as UTF-8
    if len(content) > MOST_BYTES:
        raise InputError(f"{folder / REVIEW}: would be larger than its limit.")
    _parsed(folder / REVIEW, content)  # what could not be read back is never written
    write_whole(folder / REVIEW, content)
