import json
from pathlib import Path

import numpy as np
import pytest
from arlpy import uwa

import imaging
from imaging import InputError, PlumesonarWarning, Scenario
from imaging.io.inputs.ctd import read_cast
from imaging.pipeline.scenario_files import resolve_files

CASTS = Path(__file__).parents[4] / "datasets" / "casts"
CLEAN = (CASTS / "thermocline.csv").read_text()


def water_of(path, **keys):
    return resolve_files(Scenario(water={"ctd": path, **keys})).water


def test_water_is_averaged_over_the_imaged_depths(tmp_path):
    (tmp_path / "a.csv").write_text("depth,temperature,salinity\n0,20,35\n400,4,35\n")
    scenario = Scenario(pings=1, water={"ctd": tmp_path / "a.csv", "sonar_depth_m": 200})
    water = json.loads(imaging.simulate(scenario).attrs["scenario"])["water"]
    assert (water["temperature_c"], water["depth_m"]) == pytest.approx((10, 250), abs=0.1)
    assert water["sound_speed_m_s"] == pytest.approx(uwa.soundspeed(10, 35, 250), abs=0.1)
    theirs = -20 * np.log10(uwa.absorption(200e3, 1000, 10, 35, 250, 8))
    assert water["absorption_db_km"] == pytest.approx(theirs, rel=0.005)
    assert water_of(tmp_path / "a.csv", sound_speed_m_s=1500).sound_speed_m_s == 1500


@pytest.mark.parametrize(
    "content",
    [
        (CASTS / "thermocline.cnv").read_bytes(),
        CLEAN.encode("utf-16"),
        CLEAN.upper().replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", ";").replace(".", ",").replace("degC", "°C").encode("cp1252"),
        CLEAN.replace(",", "\t").encode() + b"\t\t\n130\tNaN\t35\n",
    ],
    ids=["cnv", "utf-16", "capitals", "european", "tabs and gaps"],
)
def test_casts_as_people_save_them(content, tmp_path):
    (tmp_path / "cast").write_bytes(content)
    found, clean = read_cast(tmp_path / "cast"), read_cast(CASTS / "thermocline.csv")
    assert found.depth_m.size == 61
    for name in ("depth_m", "temperature_c", "salinity_psu"):
        assert np.array_equal(getattr(found, name), getattr(clean, name))


def test_pressure_becomes_depth_and_bad_flags_are_dropped(tmp_path):
    (tmp_path / "a.cnv").write_text(
        "# name 0 = prDM: Pressure\n# name 1 = t090C: T\n# name 2 = sal00: S\n"
        "# bad_flag = -9.990e-29\n*END*\n10 9 35\n500 -9.990e-29 35\n1000 4 35\n"
    )
    # UNESCO (1983) gives 989.5 m for 1000 dbar at 45°.
    assert read_cast(tmp_path / "a.cnv").depth_m == pytest.approx([9.9, 989.5], abs=0.5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("depth,temperature\n1,2\n", "lacks 'salinity'"),
        ("depth,temp,sal\n0,279,35\n9,278,35\n", "row 2: temperature is 279"),
        ("depth,temp,sal\n0,5,35\n9,warm,35\n", "row 3: 'temperature' is 'warm'"),
        ("depth,temp,sal\n0,5,5,35,1\n", "decimal commas"),
        ("depth\ttemp\tsal\n0\t5\t35\n1,250\t4\t35\n", "thousands"),
        ("depth,temp,sal\n500,5,35\n600,5,35\n", "sonar_depth_m"),
    ],
)
def test_an_unfit_cast_is_refused(text, words, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        water_of(tmp_path / "a.csv")


def test_a_short_cast_gets_a_warning():
    with pytest.warns(PlumesonarWarning, match="end values"):
        water_of(CASTS / "thermocline.csv", sonar_depth_m=60)
