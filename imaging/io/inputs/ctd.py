"""CTD casts, from a table or a Sea-Bird .cnv file."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imaging.backend.base import Array
from imaging.errors import InputError
from imaging.io.inputs.tables import Table, parse_table, read_table_text

_HEADINGS = {
    "depth": r"dep(th)?(m|metres|meters|sm|fm)?",
    "pressure": r"pres(s|sure)?(dbar|db|decibars?)?|pr(d?m|sm)",
    "temperature": r"temp(erature)?(c|degc|celsius|its90)?(degc)?|t[v4]?[0-2]?(90|68)c?",
    "salinity": r"p?sal(inity)?(psu|ppt|pss78|00)?",
}
_CHOICES = [("depth", "temperature", "salinity"), ("pressure", "temperature", "salinity")]
_PLAUSIBLE = {"temperature": (-2.5, 40), "salinity": (0, 45), "depth": (-5, 11_000)}


@dataclass(frozen=True)
class Cast:
    """Rising depths. The down and up casts, and repeated depths, are merged."""

    depth_m: Array
    temperature_c: Array
    salinity_psu: Array


def _cnv_table(source: str, text: str) -> Table:
    head, body = re.split(r"(?im)^\*END\*.*", text, maxsplit=1)
    names = dict(re.findall(r"(?im)^#\s*name\s+(\d+)\s*=\s*([^:\s]+)", head))
    places = {
        key: min(matches)
        for key, pattern in _HEADINGS.items()
        if (matches := [int(i) for i, name in names.items() if re.fullmatch(pattern, name.lower())])
    }
    if not any(set(choice) <= set(places) for choice in _CHOICES):
        raise InputError(
            f"{source}: needs depth or pressure, temperature in °C, and salinity, but holds "
            f"{', '.join(names.values()) or 'no named columns'}."
        )
    flag = re.search(r"(?im)^#\s*bad_flag\s*=\s*(\S+)", head)
    lines, rows = [], []
    for line, row in enumerate(body.split("\n"), head.count("\n") + 1):
        cells = row.split()
        if cells and len(cells) != len(names):  # full fields touch: each is 11 wide
            cells = [row[first : first + 11].strip() for first in range(0, len(row.rstrip()), 11)]
        if cells and len(cells) != len(names):
            raise InputError(f"{source}, row {line}: needs {len(names)} values.")
        if cells:
            lines.append(line)
            rows.append(
                ["" if flag and cell.lower() == flag[1].lower() else cell for cell in cells]
            )
    return Table(source, lines, {key: [row[i] for row in rows] for key, i in places.items()})


def read_cast(path: Path) -> Cast:
    text = read_table_text(path)
    is_cnv = re.search(r"(?im)^\*END\*", text)
    table = (
        _cnv_table(str(path), text) if is_cnv else parse_table(str(path), text, _HEADINGS, _CHOICES)
    )
    values = {name: table.numbers(name, gaps=True) for name in ("temperature", "salinity")}
    if "depth" in table:
        values["depth"] = table.numbers("depth", gaps=True)
    else:
        dbar = table.numbers("pressure", gaps=True)
        values["depth"] = dbar * (0.99146 - 2.21e-6 * dbar)  # Saunders (1981), at 45°
    for name, (low, high) in _PLAUSIBLE.items():
        if (wild := np.flatnonzero((values[name] < low) | (values[name] > high))).size:
            raise table.fault(
                wild[0],
                f"{name} is {values[name][wild[0]]:g}, outside {low:g} to {high:g}. The units are "
                "metres down, °C and psu; leave a bad value empty.",
            )
    whole = np.isfinite(sum(values.values()))
    depth_m, level, count = np.unique(
        values["depth"][whole], return_inverse=True, return_counts=True
    )
    if depth_m.size < 2:
        raise InputError(f"{path}: needs whole rows at two depths at least.")
    means = (
        np.bincount(level, values[name][whole]) / count for name in ("temperature", "salinity")
    )
    return Cast(depth_m, *means)
