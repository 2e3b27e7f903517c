"""A search's tables: its sources, each pass over them, and the soundings."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from imaging.geodesy import on_the_earth_deg
from imaging.inference.abundance.amounts import MeasuredFindings
from imaging.inference.detection.findings import Chart, Findings
from imaging.inference.detection.plumes import Foot, FoundPlume
from imaging.inference.results import jsonable
from imaging.io.csv_export import csv_bytes
from imaging.text import utc_time

MOST_SOUNDINGS = 100_000
"""In a table. A larger survey gives every second ping, or every third, and so on."""
_TIMES = "start_time", "end_time"
_AMOUNTS = "mass_kg", "concentration_mg_l", "d50_m", "flow_l_min", "flow_bbl_day", "flow_sm3_day"


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        name = prefix.rstrip("_") if key == "value" else prefix + key
        if isinstance(value, Mapping):
            yield from _flat(value, f"{name}_")
        elif key == "sources":
            yield name, "; ".join(value)
        elif key == "d50_range_m":
            yield name, value and "; ".join(map(str, value))
        elif key == "frequencies_hz":
            yield name, "; ".join(f"{each:.0f}" for each in value)
        elif not isinstance(value, list):
            yield name, value


def shown_place(plume: FoundPlume) -> Foot | FoundPlume:
    """A seep is shown at its foot, and all else at its centre."""
    return plume.foot if plume.foot and plume.label == "seep" else plume


def plume_rows(findings: Findings) -> list[dict[str, Any]]:
    return [
        {
            "plume": number,
            **dict(_flat(jsonable(plume))),
            "passes": len(plume.sightings),
            "passes_found": sum(own.found for own in plume.sightings),
            "map": plume.body.map_number + 1,
        }
        for number, plume in enumerate(findings.plumes, 1)
    ]


def _table(rows: Sequence[Mapping[str, Any]], if_empty: Sequence[str]) -> bytes:
    """A column that no row fills is left out, unless it is a place's."""
    filled = (
        name
        for row in rows
        for name, value in row.items()
        if value is not None or name.endswith("_deg")
    )
    names = list(dict.fromkeys(filled)) or if_empty
    return csv_bytes([names, *([row.get(name) for name in names] for row in rows)])


def _with_bounds(*names: str) -> list[str]:
    return [name + part for name in names for part in ("", "_low", "_high", "_resolved")]


def plumes_csv(findings: Findings) -> bytes:
    """An empty one has the columns on which a layer in a GIS may be built."""
    names = ["plume", "latitude_deg", "longitude_deg", "top_m", "bottom_m", "frequency_hz"]
    names += [*_with_bounds("cross_section_m2"), "kind"]
    names += [f"foot_{item.name}" for item in fields(Foot)]
    names += ["cut_off", "sources", *_TIMES, "label", "opaque", "merged", "changed", "change"]
    if isinstance(findings, MeasuredFindings):
        names += ["fluid", *_with_bounds(*_AMOUNTS)]
    return _table(plume_rows(findings), [*names, "passes", "passes_found", "map"])


def sightings_csv(findings: Findings) -> bytes:
    rows = [
        {
            "plume": number,
            "sighting": count,
            "label": plume.label,
            "latitude_deg": shown_place(plume).latitude_deg,
            "longitude_deg": shown_place(plume).longitude_deg,
            **dict(_flat(jsonable(sighting))),
        }
        for number, plume in enumerate(findings.plumes, 1)
        for count, sighting in enumerate(plume.sightings, 1)
    ]
    place = "latitude_deg", "longitude_deg"
    return _table(
        rows, ["plume", "sighting", "label", *place, *_TIMES, "found", "cross_section_m2"]
    )


def soundings_csv(chart: Chart) -> bytes:
    area = chart.area
    stretches = [(own, own.sounded()) for each in chart.passes for own in each.soundings]
    by_row = np.zeros(len(area.times_s), int)
    for own, sounded in stretches:
        by_row[own.rows] = sounded.sum(axis=1)
    some = np.flatnonzero(by_row)
    every = math.ceil(by_row.sum() / MOST_SOUNDINGS)
    while by_row[some[::every]].sum() > MOST_SOUNDINGS:
        every += 1
    rows = []
    places_m = []
    for own, sounded in stretches:
        pings, beams = np.nonzero(sounded & np.isin(own.rows, some[::every])[:, None])
        rows.append(own.rows[pings])
        places_m.append(own.sounded_m()[pings, beams])
    row = np.concatenate(rows)
    east_m, north_m, depth_m = np.concatenate(places_m).T
    numbers = area.of_rows("numbers")
    of_a_ping = {
        n: f"{utc_time(area.times_s[n])},{area.pass_of_row[n] + 1},{numbers[n]}"
        for n in some[::every].tolist()
    }
    columns = [depth_m, east_m, north_m]
    form = ",,%.2f,%.2f,%.2f,%s\r\n"
    if area.origin_deg:
        columns[:0] = on_the_earth_deg(area.origin_deg, east_m, north_m)
        form = "%.7f,%.7f" + form[1:]
    # No cell is a user's text, and the csv module would take several times as long.
    cells = zip(*(own.tolist() for own in columns), map(of_a_ping.get, row.tolist()), strict=True)
    heading = "latitude_deg,longitude_deg,depth_m,east_m,north_m,time,pass,ping\r\n"
    return (heading + "".join(map(form.__mod__, cells))).encode()
