"""The files of CTDs and sound-speed profilers, each read into a table of the same columns."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from imaging.errors import InputError
from imaging.io.inputs.columns import METRES, Column, Table, plain_name
from imaging.io.inputs.numbers import looks_numeric
from imaging.io.inputs.tables import Sheets, parse_table

_CELSIUS = "(deg(rees?)?)?(c|celsius)"
_FLAG = "flagw?"
COLUMNS = {
    "depth": Column(
        "(calc)?dep(th)?(saltwater|freshwater)?", {**METRES, "[sf]m": 1.0}, (-20, 12_000)
    ),
    "pressure": Column(
        "(sea|ctd)?pr(es|ess|essure|s)?",
        {"dbars?|db|decibars?|d?m|sm": 1.0, "psi[ag]?|de": 0.689476, "kpa": 0.1, "bars?": 10.0},
        (-20, 12_000),
    ),
    "temperature": Column(
        "(water|sea)?temp(erature)?|ctdtmp|t[v4]?[0-2]?(90|68)",
        {
            f"(its90)?({_CELSIUS})?|{_CELSIUS}(its90|degc)": 1.0,
            f"i(pt|t)s68({_CELSIUS})?": 1 / 1.00024,
            "(deg(rees?)?)?(f|fahrenheit)": (5 / 9, -160 / 9),
            "k|kelvin": (1.0, -273.15),
        },
        (-2.5, 40),
    ),
    "salinity": Column(
        "(calc|ctd|p|practical)?sal(inity)?(practical)?",
        {"psu|ppt|pss(78)?|00|1|practicalsalinityscale": 1.0},
        (0, 45),
    ),
    "conductivity": Column(
        "(ctd)?cond(uctivity)?",
        {
            "mscm|mmhocm|millisiemenspercentimet(er|re)": 1.0,
            "sm": 10.0,
            "[uμ]scm|microsiemenspercentimet(er|re)": 1e-3,
        },
    ),
    "speed": Column(
        "(calc)?(sound(velocity|speed)|speedofsound|velocity|speed|sv|sos)(calculated)?",
        {"ms1?|msec|met(er|re)spersecond": 1.0, "f(ee)?ts(ec)?": 0.3048},
        (1380, 1750),
    ),
    "pressure_flag": Column(f"ctdprs{_FLAG}"),
    "temperature_flag": Column(f"ctdtmp{_FLAG}"),
    "salinity_flag": Column(f"ctdsal{_FLAG}"),
}
_CHOICES = [
    (vertical, *measured)
    for measured in (("temperature", "salinity"), ("temperature", "conductivity"), ("speed",))
    for vertical in ("depth", "pressure")
]
_SEA_BIRD_NAMES = {
    "depth": r"dep([sf][mf]?)?",
    "pressure": r"pr([ds]|50)?[me]?1?",
    "temperature": r"t(\d|v2|49|nc)?(90|68)[cf]?m?",
    "salinity": r"sal(00|11)?",
    "conductivity": r"c(ond)?[\d_]?(s/m|[mu]s/cm)",
    "speed": r"sv[cdw][mf]?1?",
}
_SEA_BIRD_UNITS = {
    "depth": {r"\b(ft|feet)\b|^dep[sf]f": "ft"},
    "pressure": {r"\bpsi|^pr\w*e1?:": "psi"},
    "temperature": {r"deg f|^\w+f:": "degF", r"^\w+68": "IPTS-68"},
    "conductivity": {"ms/cm": "mS/cm", "us/cm": "uS/cm", "s/m": "S/m"},
    "speed": {r"ft/s|^sv[cdw]f": "ft/s"},
}
_PROFILE_MARKS = r"(?i)\s*(\(\s*SoundVelocity|\[SVP_VERSION|FTP NEW)"


def cast_table(path: Path, contents: str | Sheets) -> Table:
    """The kind of file is known by what it holds; its name counts only as a last resort."""
    source = str(path)
    if isinstance(contents, str):
        if re.search(r"(?im)^\*END\*", contents):
            return _sea_bird(source, contents)
        if re.match(_PROFILE_MARKS, contents):
            return _speed_profile(source, contents)
        if unit := re.search(r"(?im)^Pressure units: *(\S+)\s*\n(?=\s*[-+]?\d)", contents):
            return _valeport_mini(source, contents, unit[1], unit.end())
        if re.search(r"(?im)^NUMBER_HEADERS", contents):  # CCHDO exchange
            contents = re.sub(r"(?im)^#.*|^END_DATA(?s:.*)", "", contents)
    try:
        table = parse_table(source, contents, COLUMNS, _CHOICES, first_of_twins=True)
    except InputError as error:
        is_profile = path.suffix.lower() in (".asvp", ".svp", ".vel")
        if is_profile and isinstance(contents, str) and "no header row" in str(error):
            return _speed_profile(source, contents)
        raise
    return _with_depth_for_pressure(table)


def _with_depth_for_pressure(table: Table) -> Table:
    """Valeport's instruments may give their pressure in metres or feet. Sea-Bird's prM is dbar."""
    if "pressure" not in table or "depth" in table:
        return table
    is_length = COLUMNS["depth"].conversion(unit := table.units["pressure"]) is not None
    if not (unit and is_length) or plain_name(table.headings["pressure"]) in ("prm", "prsm"):
        return table
    cells, headings, units = (
        {"depth" if key == "pressure" else key: value for key, value in part.items()}
        for part in (table.cells, table.headings, table.units)
    )
    return replace(table, cells=cells, headings=headings, units=units)  # type: ignore[arg-type]


def _table_of(
    source: str,
    rows: Sequence[tuple[int, list[str]]],
    places: Mapping[str, int],
    units: Mapping[str, str],
) -> Table:
    """What an instrument wrote in place of a number, or never finished, is a gap."""
    if not rows:
        raise InputError(f"{source}: has a header but no readings.")
    cells = {
        key: [row[at] if at < len(row) and looks_numeric(row[at]) else "" for _, row in rows]
        for key, at in places.items()
    }
    named = {key: units.get(key, "") for key in places}
    return Table(source, [line for line, _ in rows], cells, COLUMNS, {k: k for k in places}, named)


def _split_lines(text: str, start: int = 0) -> Iterator[tuple[int, str]]:
    lines = enumerate(text[start:].split("\n"), text.count("\n", 0, start) + 1)
    return ((number, line) for number, line in lines if line.strip())


def _sea_bird(source: str, text: str) -> Table:
    end = next(re.finditer(r"(?im)^\*END\*.*", text)).end()
    head = text[:end].lower()
    names = {int(at): name for at, name in re.findall(r"(?m)^#\s*name\s+(\d+)\s*=\s*(.*)", head)}
    shorts = {at: re.split(r"[:\s]", name)[0] for at, name in names.items()}
    flag = re.search(r"(?m)^#\s*bad_flag\s*=\s*(\S+)", head)
    bad = re.compile(r"-9\.990*e-0?29" + (f"|{re.escape(flag[1])}" if flag else ""), re.IGNORECASE)
    scan_flag = next((at for at, short in shorts.items() if short == "flag"), None)
    rows = []
    for number, line in _split_lines(text, end):
        cells = line.split()
        if len(cells) != len(names):  # full fields touch: each is 11 wide
            cells = [line[first : first + 11].strip() for first in range(0, len(line.rstrip()), 11)]
        if len(cells) != len(names) or (scan_flag is not None and bad.fullmatch(cells[scan_flag])):
            cells = []
        rows.append(
            (number, ["" if bad.fullmatch(c) else c for c in cells] if bad.search(line) else cells)
        )
    places, units = {}, {}
    for key, pattern in _SEA_BIRD_NAMES.items():
        matches = sorted(at for at, short in shorts.items() if re.fullmatch(pattern, short))
        working = (at for at in matches if any(row and row[at] for _, row in rows))
        if (place := next(working, None)) is not None:  # the second sensor, if the first is dead
            places[key], signs = place, _SEA_BIRD_UNITS.get(key, {}).items()
            units[key] = next((u for sign, u in signs if re.search(sign, names[place])), "")
    if not any(set(choice) <= set(places) for choice in _CHOICES):
        raise InputError(
            f"{source}: needs readings of depth or pressure, with temperature and salinity or "
            "conductivity, or with sound speed. Its columns are "
            f"{', '.join(shorts.values()) or 'not named'}."
        )
    return _table_of(source, rows, places, units)


def _number_rows(text: str, start: int = 0) -> list[tuple[int, list[str]]]:
    """The rows from the first that holds two or more numbers and nothing else."""
    rows: list[tuple[int, list[str]]] = []
    for number, line in _split_lines(text, start):
        cells = [cell.strip(',"') for cell in re.split(r"[;\s]+", line.strip(" \t;"))]
        cells = cells[0].split(",") if len(cells) == 1 else cells
        if rows or (len(cells) > 1 and all(map(looks_numeric, cells))):
            rows.append((number, cells))
    return rows


def _speed_profile(source: str, text: str) -> Table:
    """Kongsberg's .asvp, CARIS's .svp and HYPACK's .vel: a header, then depth and speed."""
    if (count := len(re.findall(r"(?im)^\s*(?:Section\b|FTP NEW|\(\s*SoundVelocity)", text))) > 1:
        raise InputError(f"{source}: holds {count} profiles. Save the one that you mean alone.")
    return _table_of(source, _number_rows(text), {"depth": 0, "speed": 1}, {})


def _valeport_mini(source: str, text: str, unit: str, start: int) -> Table:
    """No heading names its columns: pressure, any temperature, then speed or conductivity."""
    rows = _number_rows(text, start)
    width = min(len(rows[0][1]), 3) if rows else 0
    is_ctd = re.search(r"(?im)^\w*CTD\s*:", text[:start])
    places = {"pressure": 0, "conductivity" if is_ctd else "speed": width - 1}
    places |= {"temperature": 1} if width == 3 else {}
    return _with_depth_for_pressure(
        _table_of(source, rows, places, {"pressure": unit, "conductivity": "mS/cm"})
    )


def latitude_deg(contents: str | Sheets) -> float:
    """From the header, to a degree and without its sign, which is all that gravity needs."""
    head = contents[:200_000] if isinstance(contents, str) else ""
    stated = re.findall(r"(?i)(?<!default )\blatitude[ \t]*[=:,;][ \t]*[-+NS]? ?(\d+)", head)
    return next((degrees for degrees in map(float, stated) if degrees <= 90), 45.0)
