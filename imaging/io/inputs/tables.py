"""Find a table in a file as people and spreadsheets save it: its header, and its rows."""

import csv
import io
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from imaging.errors import InputError, warn
from imaging.io.inputs.columns import Column, Table, is_error_value
from imaging.io.inputs.numbers import looks_numeric
from imaging.io.inputs.workbooks import read_sheets
from imaging.text import decode_text, read_bytes

MOST_TABLE_BYTES = 50_000_000
_MOST_TITLE_ROWS = 1000
_DELIMITERS = ",;\t| "

Rows: TypeAlias = Iterator[tuple[int, list[str]]]
Sheets: TypeAlias = Mapping[str, list[list[str]]]
Choices: TypeAlias = Sequence[Sequence[str]]
_Header: TypeAlias = dict[str, list[tuple[int, str]]]
"""For each wanted column, the places that mean it, each with its unit."""


def read_contents(path: Path, limit_bytes: int = MOST_TABLE_BYTES) -> str | Sheets:
    """A file's text, or a workbook's sheets."""
    raw = read_bytes(path, limit_bytes)
    if raw.startswith(b"\xd0\xcf\x11\xe0") or path.suffix.lower() == ".ods":
        raise InputError(
            f"{path}: is an .xls or .ods workbook, or locked. Save it as .xlsx or CSV."
        )
    if raw.startswith(b"PK\x03\x04"):
        return read_sheets(path, raw)
    return decode_text(path, raw, code_page="cp1252")


def _text_rows(source: str, text: str, delimiter: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [cell.strip().strip("\u200b") for cell in cells]
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: is not readable ({error}).") from error


def _match_header(cells: Sequence[str], wanted: Mapping[str, Column], choices: Choices) -> _Header:
    """A heading with an unknown unit counts if it must, so that its unit can be refused."""
    named = [(place, cell) for place, cell in enumerate(cells) if 0 < len(cell) < 100]
    found = {
        key: places
        for key, column in wanted.items()
        if (places := [(at, u) for at, cell in named if (u := column.known_unit(cell)) is not None])
    }
    enough, taken = _has_a_choice(found, choices), {at for p in found.values() for at, _ in p}
    for key in wanted.keys() - found.keys():
        for place, cell in named:
            in_brackets = cell.endswith((")", "]"))
            if (
                place not in taken
                and (in_brackets or not enough)
                and (unit := wanted[key].unknown_unit(cell))
            ):
                found.setdefault(key, [(place, unit)])
    return found


def _has_a_choice(found: Iterable[str], choices: Choices) -> bool:
    return any(set(choice) <= set(found) for choice in choices)


def parse_table(
    source: str,
    contents: str | Sheets,
    wanted: Mapping[str, Column],
    choices: Choices,
    *,
    first_of_twins: bool = False,
) -> Table:
    """Find the header, below any title, that has all the columns of one of the `choices`.

    Two columns that mean the same are an error, unless `first_of_twins`.
    """
    ways: list[tuple[str, Rows, str]]
    if isinstance(contents, str):
        ways = [(source, _text_rows(source, contents, mark), mark) for mark in _DELIMITERS]
    else:
        ways = [
            (f"{source}, sheet '{name}'", enumerate(rows, 1), "") for name, rows in contents.items()
        ]
    seen, tables = set[str](), list[Table]()
    for where, rows, delimiter in ways:
        for line, header in itertools.islice(rows, _MOST_TITLE_ROWS):
            if len(header) == 1 and _holds_several(header[0], wanted, delimiter):
                continue
            found = _match_header(header, wanted, choices)
            seen = max(seen, set(found), key=len)
            if _has_a_choice(found, choices):
                twice = [key for key, places in found.items() if len(places) > 1]
                if twice and not first_of_twins:
                    raise InputError(f"{where}, row {line}: two columns mean '{twice[0]}'.")
                tables.append(_body(where, rows, header, found, wanted, delimiter))
                break
        if tables and isinstance(contents, str):
            break
    if len(tables) > 1:
        raise InputError(
            f"{tables[0].source}: is one of {len(tables)} sheets with such a table. "
            "Save the one that you mean alone."
        )
    if tables:
        return tables[0]
    closest = max(choices, key=lambda choice: len(seen & set(choice)))
    lacking = ", ".join(f"'{name}'" for name in closest if name not in seen)
    raise InputError(f"{source}: has no header row with {', '.join(closest)}. It lacks {lacking}.")


def _holds_several(cell: str, wanted: Mapping[str, Column], delimiter: str) -> bool:
    """Whether a row's only cell is better read with another delimiter."""
    if delimiter == ",":
        return True  # with one column, a comma can only be part of a number
    is_known = any(column.known_unit(cell) is not None for column in wanted.values())
    return not is_known and any(mark in cell for mark in _DELIMITERS[:-1])


def _holds_a_row(cell: str, delimiter: str, least_gaps: int) -> bool:
    """A note may run over several lines, but none of them looks like a row of numbers."""
    later = (line.split(delimiter) for line in cell.split("\n")[1:])
    return any(len(cells) > least_gaps and any(map(looks_numeric, cells)) for cells in later)


def _is_comment(filled: Sequence[str]) -> bool:
    """A label may begin with # too, and so does a spreadsheet's error."""
    values = (cell for cell in filled if looks_numeric(cell) or is_error_value(cell))
    return filled[0].startswith("#") and not any(values)


def _body(
    source: str,
    rows: Rows,
    header: list[str],
    found: _Header,
    wanted: Mapping[str, Column],
    delimiter: str,
) -> Table:
    places = {key: matches[0][0] for key, matches in found.items()}
    units = {key: matches[0][1] for key, matches in found.items()}
    lines, passed = list[int](), list[int]()
    columns: dict[str, list[str]] = {key: [] for key in places}
    for line, cells in rows:
        if not (filled := [cell for cell in cells if cell]):
            continue
        if cells == header or _is_comment(filled):
            passed.append(line)
            continue
        if delimiter and any(
            _holds_a_row(cell, delimiter, max(places.values())) for cell in filled
        ):
            raise InputError(
                f"{source}, row {line}: ends a quotation that has swallowed other rows."
            )
        row = {key: cells[place] if place < len(cells) else "" for key, place in places.items()}
        if not lines and (stated := _units_in(row, wanted)):
            units = _merged_units(f"{source}, row {line}", units, stated, wanted)
            continue
        if delimiter and any(cells[len(header) :]):
            raise InputError(
                f"{source}, row {line}: has more cells than the header. If its numbers have "
                "decimal commas, save it with semicolons between the cells."
            )
        lines.append(line)
        for key, cell in row.items():
            columns[key].append(cell)
    if not lines:
        raise InputError(f"{source}: has a header but no rows.")
    if passed:
        listed = ", ".join(map(str, passed[:10])) + ", ..." * (len(passed) > 10)
        warn(f"{source}: comments and repeated headers are passed over, in row {listed}.")
    headings = {key: header[place] for key, place in places.items()}
    return Table(source, lines, columns, wanted, headings, units, delimiter)


def _units_in(row: Mapping[str, str], wanted: Mapping[str, Column]) -> dict[str, str]:
    """What a row of units states; nothing if the row is not one."""
    stated = {key: cell for key, cell in row.items() if wanted[key].units and cell.strip("-")}
    any_known = any(wanted[key].conversion(cell) for key, cell in stated.items() if cell[0] != "?")
    return stated if any_known and not any(map(looks_numeric, row.values())) else {}


def _merged_units(
    where: str, units: Mapping[str, str], stated: Mapping[str, str], wanted: Mapping[str, Column]
) -> dict[str, str]:
    for key, unit in stated.items():
        if units[key] and wanted[key].conversion(unit) != wanted[key].conversion(units[key]):
            raise InputError(
                f"{where}: gives '{key}' the unit '{unit[:40]}', and its heading another."
            )
    return {**units, **stated}
