"""Tables that once gave a wrong total without a word."""

import json
import math
from pathlib import Path

import openpyxl
import pytest

from imaging import InputError, PlumesonarWarning
from imaging.io import read_detections, read_survey_table, read_sv_samples

HEADER = "stratum,transect,distance,NASC,area\n"
NORTH = "North,1,1,10,100\nNorth,2,1,12,100\n"


@pytest.fixture
def estimate(plumesonar):
    def run(text, *options):
        Path("a.csv").write_text(text)
        return plumesonar("survey", "estimate", "a.csv", "--json", *options)

    return run


def value(outcome, name="total"):
    return json.loads(outcome.out)[name]["value"]


def test_a_label_may_begin_with_a_hash_and_a_comment_is_mentioned(estimate):
    outcome = estimate(HEADER + NORTH + "# day two, windy\n#2 S,3,1,500,100\n#2 S,4,1,520,100\n")
    assert value(outcome) == 100 * 11 + 100 * 510
    assert "passed over, in row 4" in outcome.err


@pytest.mark.parametrize(
    "cell", ["#VALUE!", "#DIV/0!", "#N/A", "#NAME?", "#WERT!", "####", "Err:502"]
)
@pytest.mark.parametrize("row", ["{},North,3,1,100", "{},,,,", "10,{},3,1,100"])
def test_a_spreadsheets_error_is_refused_by_its_row(cell, row, estimate):
    text = "NASC,stratum,transect,distance,area\n10,North,1,1,100\n12,North,2,1,100\n"
    outcome = estimate(text + row.format(cell))
    assert (outcome.status, "row 4" in outcome.err) == (2, True)


@pytest.mark.parametrize("code", ["-9999", "-999.0", "-99", "99999", "-9.9e37", "-32768", "-5"])
def test_a_code_for_a_missing_value_is_refused_by_its_row(code, estimate):
    outcome = estimate(f"{HEADER}{NORTH}North,2,1,{code},100\n")
    assert (outcome.status, "row 4" in outcome.err) == (2, True)


def test_but_not_where_it_is_one_value_among_its_like(estimate):
    lines = "position_m,value,role\n-1200,1,pilot\n-999,1,random\n-500,1,random\n0,1,pilot\n"
    assert value(estimate(lines)) == pytest.approx(1200)
    assert value(estimate(lines.replace("position_m", "Position (km)"))) == pytest.approx(1.2e6)


@pytest.mark.parametrize(
    ("heading", "area"),
    [("area_km2", 342.9904), ("Area (km²)", 342.9904), ("area [ha]", 34299.04), ("area_nmi2", 100)],
)
def test_an_areas_unit_is_honoured(heading, area, estimate):
    text = f"stratum,transect,distance_km,NASC,{heading}\nA,1,2,90,{area}\nA,2,2,110,{area}\n"
    for table in (text, text.replace("NASC", "value")):
        count = value(estimate(table, "--ts-db", -40), "count")
        assert count == pytest.approx(100 * 100 / (4 * math.pi * 1e-4))
    assert value(estimate(text.replace("NASC", "value"))) == pytest.approx(100 * area)


def test_so_is_a_row_of_units(estimate):
    assert value(estimate(HEADER + ",,nmi,m2/nmi2,km2\n" + NORTH)) == pytest.approx(1100 / 1.852**2)


@pytest.mark.parametrize(
    ("old", "new"), [("area", "area (acres)"), ("NASC", "NASC (dB)"), ("NASC", "value_kg")]
)
def test_an_unknown_unit_is_refused(old, new, estimate):
    outcome = estimate(HEADER.replace(old, new) + NORTH)
    assert (outcome.status, f"'{new}'" in outcome.err) == (2, True)


def test_an_open_quotation_swallows_no_rows(estimate):
    text = HEADER.replace("\n", ",note\n") + NORTH + 'North,3,1,14,100,"calm\nNorth,4,1,90,100,x\n'
    assert estimate(text).status == 2


@pytest.mark.parametrize("mark", ".,")
def test_a_value_with_one_plausible_reading_is_read(mark, tmp_path):
    (tmp_path / "a.csv").write_text("sv_db\n-46.675\n-44.916\n".replace(".", mark))
    assert read_sv_samples(tmp_path / "a.csv").tolist() == [-46.675, -44.916]


def test_detections_in_other_units(tmp_path):
    (tmp_path / "a.csv").write_text("Time (min),x [ft],z_cm\n# calm\n2,10,350\n")
    with pytest.warns(PlumesonarWarning, match="row 2"):
        found = read_detections(tmp_path / "a.csv")
    assert (*found.time_s, *found.x_m, *found.z_m) == pytest.approx((120, 3.048, 3.5))


def test_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    book.active.append(["Notes on the cruise"])
    sheet = book.create_sheet("Data")
    for row in (
        ["A title"],
        [],
        HEADER.strip().split(","),
        [7, 1, 1, 1.234, 5],
        [7, 2, 1, "2,5", 5],
    ):
        sheet.append(row)
    book.save(path)
    transects, areas = read_survey_table(path)
    assert (transects.value.tolist(), areas) == ([1.234, 2.5], {"7": 5})
    for cell in ("#REF!", "=D4*2"):  # a formula that was saved without its value
        sheet["D5"] = cell
        book.save(path)
        with pytest.raises(InputError, match="sheet 'Data', row 5"):
            read_survey_table(path)
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="2 sheets"):
        read_survey_table(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="not a readable"):
        read_survey_table(path)
