"""Find a table in a file as people and spreadsheets save it: its header, and its rows."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from imaging.errors import InputError, warn
from imaging.io.inputs.columns import InputTable, is_error_value
from imaging.io.inputs.headers import (
    COMMENT_MARK,
    DELIMITERS,
    Choices,
    Header,
    Place,
    Row,
    Wanted,
    find_header,
    stripped,
    tidy,
    words_as_cells,
)
from imaging.io.inputs.numbers import looks_numeric
from imaging.io.inputs.workbooks import read_sheets
from imaging.text import decode_text, read_bytes

MOST_TABLE_BYTES = 50_000_000
_MOST_TITLE_ROWS = 1000
_NUMBER_STARTS = frozenset("0123456789+-.")
_SUMMARY = re.compile(
    r"(?i)\s*(m(in|ax)(imum)?|mean|median|av(g|erage)|s(td?)?\W*d(ev\w*)?|std|count|sum|total)\W*"
)

Sheets: TypeAlias = Mapping[str, list[list[str]]]


class NoHeaderError(InputError):
    """No row names the columns that are needed."""


@dataclass(frozen=True)
class _Found:
    """A header, and the rows below it."""

    source: str
    line: int
    header: Header
    rows: Iterator[Row]
    delimiter: str


@dataclass(frozen=True)
class Unread:
    """What a table holds besides its wanted columns."""

    remarks: Sequence[list[str]] = ()
    """Its titles and comments."""
    headings: Sequence[str] = ()
    cells: Mapping[int, Sequence[str]] = field(default_factory=dict)
    """Those under the `headings`, by their row's line."""


def read_contents(path: Path) -> str | Sheets:
    """Read a file's text, or a workbook's sheets."""
    return decode_contents(path, read_bytes(path, MOST_TABLE_BYTES))


def decode_contents(path: Path, raw: bytes) -> str | Sheets:
    if raw.startswith(b"\xd0\xcf\x11\xe0") or path.suffix.lower() == ".ods":
        raise InputError(
            f"{path}: is an .xls or .ods workbook, or locked. Save it as .xlsx or CSV."
        )
    if raw.startswith(b"PK\x03\x04"):
        return read_sheets(path, raw)
    return decode_text(path, raw, code_page="cp1252")


def _text_rows(source: str, text: str, delimiter: str) -> Iterator[Row]:
    text = text.replace("\t", " ") if delimiter == " " else text
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: is not readable ({error}).") from error


def _find(source: str, contents: str | Sheets, wanted: Wanted, choices: Choices) -> _Found:
    ways: Iterable[tuple[str, Iterator[Row], str]]
    if isinstance(contents, str):
        if not contents.strip():
            raise InputError(f"{source}: is empty.")
        ways = ((source, _text_rows(source, contents, mark), mark) for mark in DELIMITERS)
    else:
        ways = (
            (f"{source}, sheet '{name}'", enumerate(rows, 1), "") for name, rows in contents.items()
        )
    seen = set[str]()
    found = list[_Found]()
    for where, rows, delimiter in ways:
        head = list(itertools.islice(rows, _MOST_TITLE_ROWS))
        header = find_header(head, wanted, choices, delimiter)
        if isinstance(header, set):
            seen = max(seen, header, key=len)
            continue
        below = itertools.chain(head[header.position + 1 :], rows)
        found.append(_Found(where, head[header.position][0], header, below, delimiter))
        if delimiter and header.row_width:
            return found[-1]
    if len(found) > 1 and not isinstance(contents, str):
        raise InputError(
            f"{found[0].source}: is one of {len(found)} sheets with such a table. "
            "Save the one that you mean alone."
        )
    if found:
        return found[0]
    closest = max(choices, key=lambda choice: len(seen & set(choice)))
    lacking = ", ".join(f"'{name}'" for name in closest if name not in seen)
    raise NoHeaderError(
        f"{source}: has no header row with {', '.join(closest)}. It lacks {lacking}."
    )


def parse_table(
    source: str, contents: str | Sheets, wanted: Wanted, choices: Choices, *, is_log: bool = False
) -> InputTable:
    """Find the header, below any title, that has all the columns of one of the `choices`.

    In an instrument's log, several columns may mean the same, a few rows may be broken, and rows
    of statistics are passed over.
    """
    return _body(_checked(_find(source, contents, wanted, choices), is_log), wanted, is_log)


def parse_whole_table(
    source: str, text: str, wanted: Wanted, choices: Choices
) -> tuple[InputTable, Unread]:
    """Read one that is to be written back, so keep the rest of it too. It may have no rows."""
    found = _checked(_find(source, text, wanted, choices), is_log=False)
    every = {line: tidy(cells) for line, cells in _text_rows(source, text, found.delimiter)}
    header = found.header
    if any(cells for line, cells in every.items() if line > found.line):
        table = _body(found, wanted, is_log=False)
    else:
        table = InputTable(source, [], {}, {}, {}, {})
    spare = sorted(set(range(len(header.cells))) - {place.at for place in header.places})
    padded = {line: every.pop(line) + [""] * len(header.cells) for line in table.lines}
    return table, Unread(
        [cells for cells in every.values() if cells and cells != every[found.line]],
        [header.cells[at] for at in spare],
        {line: [cells[at] for at in spare] for line, cells in padded.items()},
    )


def _checked(found: _Found, is_log: bool) -> _Found:
    header = found.header
    where = f"{found.source}, row {found.line}"
    names = [place.name for place in header.places]
    if (twice := [name for name in names if names.count(name) > 1]) and not is_log:
        raise InputError(f"{where}: two columns mean '{twice[0]}'.")
    # A word too many can stand only after the wanted columns, if those come first.
    come_first = {place.at for place in header.places} == set(range(len(header.places)))
    if found.delimiter == " " and 0 < header.row_width < len(header.cells) and not come_first:
        raise InputError(
            f"{where}: has {len(header.cells)} headings over {header.row_width} columns, so spaces "
            "do not tell which is which. Save it with commas or tabs between the cells."
        )
    return found


def tabulate(
    source: str, rows: Sequence[Row], places: Sequence[Place], wanted: Wanted, delimiter: str = " "
) -> InputTable:
    """A second column of one meaning gets a key such as "temperature 2"."""
    if not rows:
        raise InputError(f"{source}: has a header but no rows.")
    counts = Counter[str]()
    keyed = {}
    for place in places:
        counts[place.name] += 1
        keyed[place.name + f" {counts[place.name]}" * (counts[place.name] > 1)] = place
    cells = {key: _column(rows, place.at) for key, place in keyed.items()}
    return InputTable(
        source,
        [line for line, _ in rows],
        cells,
        {key: wanted[place.name] for key, place in keyed.items()},
        {key: place.heading for key, place in keyed.items()},
        {key: place.unit for key, place in keyed.items()},
        delimiter,
    )


def _column(rows: Sequence[Row], at: int) -> list[str]:
    cells = [row[at] if at < len(row) else "" for _, row in rows]
    return list(map(stripped, cells)) if re.search(r"[\s\u200b]", "".join(cells)) else cells


def _holds_a_row(cell: str, delimiter: str, least_gaps: int) -> bool:
    """A note may run over several lines, but none of them looks like a row of numbers."""
    later = (line.split(delimiter) for line in cell.split("\n")[1:])
    return any(len(cells) > least_gaps and any(map(looks_numeric, cells)) for cells in later)


def _is_comment(filled: Sequence[str]) -> bool:
    """A label may begin with # too, and so does a spreadsheet's error."""
    values = (cell for cell in filled if looks_numeric(cell) or is_error_value(cell))
    return filled[0].startswith("#") and not any(values)


def _body(found: _Found, wanted: Wanted, is_log: bool) -> InputTable:
    source = found.source
    header = found.header.cells
    delimiter = found.delimiter
    places = found.header.places
    probe = next((place.at for place in places if wanted[place.name].units), places[0].at)
    rows = list[Row]()
    passed = list[int]()
    too_long = list[int]()
    full_width = min(len(header), found.header.row_width or len(header))
    usual_width = 0
    for row in found.rows:
        line, cells = row
        if (  # nearly every row is like the one before, and needs no closer look
            len(cells) == usual_width > probe
            and line == rows[-1][0] + 1
            and cells[probe][:1] in _NUMBER_STARTS
            and not any(cells[len(header) :])
            and (delimiter != " " or cells[full_width - 1])
            and (cells[0][:1] in _NUMBER_STARTS or not _SUMMARY.fullmatch(cells[0]))
        ):
            rows.append(row)
            continue
        cells = tidy(cells)
        filled = [cell for cell in cells if cell]
        if not filled or (len(filled) == 1 == len(filled[0]) and filled[0] in "#;%*"):
            continue
        if not rows and not "".join(filled).strip("-=_"):  # a rule under the header, or no units
            continue
        if not rows and (stated := _units_in(cells, found, wanted)):
            places = _with_units(f"{source}, row {line}", places, stated, wanted)
            continue
        if cells == header or _is_comment(filled) or (is_log and _SUMMARY.fullmatch(filled[0])):
            passed.append(line)
            continue
        last = max(place.at for place in places)
        if delimiter and any(_holds_a_row(cell, delimiter, last) for cell in filled):
            raise InputError(
                f"{source}, row {line}: ends a quotation that has swallowed other rows."
            )
        if delimiter and len(cells) > len(header):
            too_long.append(line)
            cells = []
        elif is_log and delimiter == " " and len(cells) < full_width:
            cells = []  # spaces do not tell which cell is missing
        elif len(cells) >= full_width or delimiter != " ":
            usual_width = len(row[1])
        rows.append((line, cells))
    if len(too_long) > is_log * (len(rows) // 5):
        raise InputError(
            f"{source}, row {too_long[0]}: has more cells than the header. If its numbers have "
            "decimal commas, save it with semicolons between the cells."
        )
    if passed and rows:
        listed = ", ".join(map(str, passed[:10])) + ", ..." * (len(passed) > 10)
        kinds = "comments, statistics" if is_log else "comments"
        warn(f"{source}: {kinds} and repeated headers are passed over, in row {listed}.")
    return tabulate(source, rows, places, wanted, delimiter)


def _units_in(cells: list[str], found: _Found, wanted: Wanted) -> dict[Place, str]:
    """Give what a row of units states; nothing if the row is not one."""
    shifts = [0]
    is_comment = COMMENT_MARK.match(cells[0])
    if found.delimiter == " ":  # a column without a unit leaves no cell
        cells = words_as_cells(cells[bool(COMMENT_MARK.fullmatch(cells[0])) :], units_apart=True)
        shifts.append(len(found.header.cells) - len(cells))

    def stated_at(shift: int) -> dict[Place, str]:
        row = {
            p: cells[p.at - shift] for p in found.header.places if 0 <= p.at - shift < len(cells)
        }
        return {p: cell for p, cell in row.items() if wanted[p.name].units and cell.strip("-")}

    def count_known(stated: Mapping[Place, str]) -> int:
        units = ((wanted[p.name], cell) for p, cell in stated.items() if cell[0] != "?")
        return sum(column.conversion(cell) is not None for column, cell in units)

    stated = max(map(stated_at, shifts), key=count_known)
    has_numbers = any(looks_numeric(cell) and cell not in ("1", "1e-3") for cell in stated.values())
    known = count_known({place: cell for place, cell in stated.items() if not cell[0].isdigit()})
    return stated if known > (len(stated) // 2 if is_comment else 0) and not has_numbers else {}


def _with_units(
    where: str, places: Sequence[Place], stated: Mapping[Place, str], wanted: Wanted
) -> list[Place]:
    units = {place.at: unit for place, unit in stated.items()}
    for place in places:
        column = wanted[place.name]
        unit = units.get(place.at, place.unit)
        if place.unit and column.conversion(unit) != column.conversion(place.unit):
            raise InputError(
                f"{where}: gives '{place.name}' the unit '{unit[:40]}', and its heading another."
            )
    return [place._replace(unit=units.get(place.at, place.unit)) for place in places]
