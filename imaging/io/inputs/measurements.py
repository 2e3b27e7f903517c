"""The plain tables that the quantity commands read."""

import unicodedata
from pathlib import Path

import numpy as np

from imaging.backend.base import Array
from imaging.beamforming.recursive import LineArray
from imaging.errors import InputError, suggest
from imaging.inference.abundance.surveys import Lines, Transects
from imaging.inference.motion.tracking import Detections
from imaging.io.csv_export import csv_bytes
from imaging.io.inputs.tables import Table, parse_table, read_table_text

_ROLES = ("pilot", "random")
_SURVEY_HEADINGS = {
    "position_m": "position(m|metres|meters)?",
    "value": "value|nasc",
    "role": "role",
    "stratum": "stratum",
    "transect": "transect",
    "distance": "(distance|length)(nmi|km|m)?",
    "area": "area(nmi2|km2|m2)?",
}
_SURVEYS = ("position_m", "value", "role"), ("stratum", "transect", "distance", "value")


def _read(path: Path, **headings: str) -> Table:
    return parse_table(str(path), read_table_text(path), headings, [list(headings)])


def _labels(table: Table, name: str) -> list[str]:
    """Labels that differ only in letter case or spacing are one, spelt as at first."""
    spellings: dict[str, str] = {}
    tidy = (" ".join(unicodedata.normalize("NFKC", label).split()) for label in table.text(name))
    return [spellings.setdefault(label.casefold(), label) for label in tidy]


def read_survey_table(path: Path) -> tuple[Lines | Transects, dict[str, float]]:
    """Pilot and random lines, or transects with any areas of their strata, as the header says."""
    table = parse_table(str(path), read_table_text(path), _SURVEY_HEADINGS, _SURVEYS)
    if all(name in table for name in _SURVEYS[0]):
        roles = [role.lower() for role in table.text("role")]
        for row, role in enumerate(roles):
            if role not in _ROLES:
                raise table.fault(row, f"'role' is '{role[:40]}'. {suggest(role, _ROLES)}")
        numbers = table.numbers("position_m"), table.numbers("value")
        return Lines(*numbers, np.array(roles) == "pilot", table.lines), {}
    strata, areas = _labels(table, "stratum"), dict[str, float]()
    for row, area in enumerate(table.numbers("area", gaps=True) if "area" in table else ()):
        if not np.isnan(area) and areas.setdefault(strata[row], float(area)) != area:
            raise table.fault(row, f"'area' differs from an earlier row of '{strata[row]}'.")
    numbers = table.numbers("distance"), table.numbers("value")
    return Transects(strata, _labels(table, "transect"), *numbers, table.lines), areas


def lines_csv(lines: Lines) -> bytes:
    roles = np.where(lines.is_pilot, *_ROLES).tolist()
    rows = zip(lines.position_m.tolist(), lines.value.tolist(), roles, strict=True)
    return csv_bytes([_SURVEYS[0], *((float(f"{place:.9g}"), *rest) for place, *rest in rows)])


def read_sv_samples(path: Path) -> Array:
    return _read(path, sv_db="sv(db)?(re1m)?").numbers("sv_db")


def read_detections(path: Path) -> Detections:
    table = _read(path, time_s="t(ime)?s?", x_m="xm?", z_m="zm?")
    return Detections(table.numbers("time_s"), table.numbers("x_m"), table.numbers("z_m"))


def read_channels(
    path: Path, frequency_hz: float, sound_speed_m_s: float
) -> tuple[LineArray, Array]:
    """A row for each element and time, in any order."""
    if not (frequency_hz > 0 and 100 < sound_speed_m_s < 1e4):
        raise InputError(
            "frequency_hz must be positive, and sound_speed_m_s between 100 and 10,000."
        )
    table = _read(
        path, time_s="t(ime)?s?", element_m="(element|x)m?", real="real(pa)?", imag="imag(pa)?"
    )
    (element_m, element), (time_s, sample) = (
        np.unique(table.numbers(name), return_inverse=True) for name in ("element_m", "time_s")
    )
    _, firsts = np.unique(element * time_s.size + sample, return_index=True)
    if firsts.size < element.size:
        raise table.fault(
            int(np.setdiff1d(range(element.size), firsts)[0]), "repeats an element and time."
        )
    steps_s = np.diff(time_s)
    if (
        firsts.size < element_m.size * time_s.size
        or not steps_s.size
        or np.ptp(steps_s) > 0.1 * steps_s.mean()
    ):
        raise InputError(
            f"{path}: needs a row for every element at each of its evenly spaced times."
        )
    channels = (table.numbers("real") + 1j * table.numbers("imag"))[firsts].reshape(
        element_m.size, -1
    )
    return LineArray(
        element_m - element_m.mean(), frequency_hz, 1 / steps_s.mean(), sound_speed_m_s
    ), channels
