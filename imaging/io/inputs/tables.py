"""Read tables as people and spreadsheets save them."""

import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imaging.backend.base import Array
from imaging.errors import InputError
from imaging.text import read_text

MOST_TABLE_BYTES = 50_000_000
_MOST_TITLE_ROWS = 200
_DELIMITERS = ",;\t| "
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_UNITS = {"", "m", "metres", "meters", "s", "db", "dbar", "c", "degc", "psu", "nmi"}
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?"}


def _plain_name(text: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).lower())


def _grouped(cell: str, mark: str) -> bool:
    """Whether `mark` could be a thousands separator here."""
    other = re.escape({".": ",", ",": "."}[mark])
    return bool(re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+({other}\d*)?", cell))


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file, as text, with the line on which each row stands."""

    source: str
    lines: Sequence[int]
    columns: Mapping[str, Sequence[str]]
    delimiter: str = " "

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def fault(self, row: int, text: str) -> InputError:
        return InputError(f"{self.source}, row {self.lines[row]}: {text}")

    def text(self, name: str) -> list[str]:
        for row, cell in enumerate(self.columns[name]):
            if not cell:
                raise self.fault(row, f"'{name}' is missing.")
        return list(self.columns[name])

    def numbers(self, name: str, *, gaps: bool = False) -> Array:
        """A column as floats. With `gaps`, a missing value is NaN instead of an error."""
        cells = [_bare_number(cell) for cell in self.columns[name]]
        decimal = self._decimal_mark(name, cells)
        grouping = "." if decimal == "," else ","
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if cell.lower() in _MISSING:
                if gaps:
                    continue
                raise self.fault(row, f"'{name}' is missing. Fill it in, or remove the row.")
            plain = cell.replace(grouping, "") if _grouped(cell, grouping) else cell
            mixed = grouping in plain
            plain = plain.replace(decimal, ".")
            if mixed or not _NUMBER.fullmatch(plain) or not math.isfinite(float(plain)):
                raise self.fault(
                    row,
                    f"'{name}' is '{self.columns[name][row][:40]}', which is not a number with "
                    f"the column's decimal mark '{decimal}'.",
                )
            values[row] = float(plain)
        return values

    def _decimal_mark(self, name: str, cells: list[str]) -> str:
        """The column's own evidence decides, then the other columns', then the delimiter."""
        if not any("," in cell or "." in cell for cell in cells):
            return "."
        everything = (_bare_number(c) for column in self.columns.values() for c in column)
        for evidence in (cells, everything):
            if mark := next(filter(None, map(_proven_mark, evidence)), None):
                if evidence is cells or any(mark in cell for cell in cells):
                    return mark
                break
        else:
            mark = "," if self.delimiter == ";" else "."
            if any(mark in cell for cell in cells):
                return mark
        row = next(row for row, cell in enumerate(cells) if "," in cell or "." in cell)
        raise self.fault(
            row,
            f"'{name}' is '{cells[row]}', which could have a decimal mark or a thousands "
            "separator. Save the numbers with a decimal point and without separators.",
        )


def _bare_number(cell: str) -> str:
    if cell.isascii() and " " not in cell and "'" not in cell:
        return cell
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").lstrip("'")
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(\D|$))", "", cell)


def _proven_mark(cell: str) -> str | None:
    """The decimal mark, if this cell can be read in only one way."""
    if not re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", cell):
        return None
    marks = re.findall(r"[.,]", cell)
    if len(marks) > 1:
        return {".": ",", ",": "."}[marks[0]] if _grouped(cell, marks[0]) else None
    return marks[0] if marks and not _grouped(cell, marks[0]) else None


def _match_header(cells: Sequence[str], wanted: Mapping[str, str]) -> dict[str, list[int]]:
    names = list(map(_plain_name, cells))
    found = {
        key: [place for place, name in enumerate(names) if re.fullmatch(pattern, name)]
        for key, pattern in wanted.items()
    }
    return {key: places for key, places in found.items() if places}


def _rows(text: str, delimiter: str) -> Iterable[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, [cell.strip().strip("\u200b") for cell in cells]


def parse_table(
    source: str, text: str, wanted: Mapping[str, str], choices: Sequence[Sequence[str]]
) -> Table:
    """Find the header, below any title, that has all the columns of one of the `choices`.

    `wanted` maps each column's name to a pattern for its heading, in lower case and without
    spaces or punctuation.
    """
    seen: set[str] = set()
    try:
        for delimiter in _DELIMITERS:
            rows = iter(_rows(text, delimiter))
            for line, header in itertools.islice(rows, _MOST_TITLE_ROWS):
                found = _match_header(header, wanted)
                seen = max(seen, set(found), key=len)
                if len(header) == 1 and delimiter == ",":
                    continue  # with one column, a comma can only be part of a number
                if any(set(choice) <= set(found) for choice in choices):
                    if twice := [key for key, places in found.items() if len(places) > 1]:
                        raise InputError(f"{source}, row {line}: two columns mean '{twice[0]}'.")
                    places = {key: place for key, (place,) in found.items()}
                    return _body(source, rows, header, places, delimiter)
    except csv.Error as error:
        raise InputError(f"{source}: not a readable table ({error}).") from error
    closest = max(choices, key=lambda choice: len(seen & set(choice)))
    lacking = ", ".join(f"'{name}'" for name in closest if name not in seen)
    raise InputError(f"{source}: has no header row with {', '.join(closest)}. It lacks {lacking}.")


def _body(
    source: str,
    rows: Iterable[tuple[int, list[str]]],
    header: list[str],
    places: Mapping[str, int],
    delimiter: str,
) -> Table:
    lines: list[int] = []
    columns: dict[str, list[str]] = {key: [] for key in places}
    width = max(place for place, name in enumerate(header) if name) + 1
    for line, cells in rows:
        filled = [cell for cell in cells if cell]
        is_comment = bool(filled) and filled[0].startswith("#") and filled[0].lower() != "#n/a"
        if not filled or is_comment or cells == header:
            continue
        if not lines and all(
            _plain_name(cells[i]) in _UNITS for i in places.values() if i < len(cells)
        ):
            continue  # a row of units
        if any(cells[max(width, len(header)) :]):
            raise InputError(
                f"{source}, row {line}: has more cells than the header. If its numbers have "
                "decimal commas, save it with semicolons between the cells."
            )
        lines.append(line)
        for key, place in places.items():
            columns[key].append(cells[place] if place < len(cells) else "")
    if not lines:
        raise InputError(f"{source}: has a header but no rows.")
    return Table(source, lines, columns, delimiter)


def read_table_text(path: Path) -> str:
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path}: is a workbook. Save the sheet as CSV.")
    return read_text(path, MOST_TABLE_BYTES, code_page="cp1252")
