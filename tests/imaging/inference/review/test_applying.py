"""Verdicts find their sources again in any search, and every result honours them."""

import json
from dataclasses import replace
from html import unescape

import numpy as np
import pytest
import rasterio
from pyproj import Geod

import imaging
from datasets.trials.surveys import ORIGIN_DEG, Flare, place_of
from imaging.inference.detection.plumes import every_detection
from imaging.inference.sources.linking import sources_of
from imaging.pipeline import finding
from tests.reviews import FAINT, HOSTILE, LINE, LOUD, read_rows, row_of, weigh, write_rows
from tests.ship import Ship


@pytest.fixture(autouse=True)
def _no_page(monkeypatch, request):
    if "page" not in request.node.name:
        monkeypatch.setattr(finding, "_write_page", lambda _: None)


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    LINE.write(path := tmp_path_factory.mktemp("line") / "line.all", [LOUD, FAINT])
    return path


@pytest.fixture(scope="module")
def before(line):
    found = weigh(line, None)
    assert [own.label for own in found.plumes] == ["seep", "seep"]
    return found


@pytest.fixture(scope="module")
def passes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("passes")
    ship = Ship(pings=range(8, 56))
    return [replace(ship, start_s=3600 * n).write(folder / f"{n}.all") for n in range(2)]


def searched(source, folder, **more):
    return imaging.find(source, folder, calibration_db=-75, workers=1, **more)


def said(found):
    return " ".join(text for text in found.warnings if text.startswith("review.csv"))


def at(east_m, north_m):
    way = np.degrees(np.arctan2(east_m, north_m)), np.hypot(east_m, north_m)
    longitude, latitude, _ = Geod(ellps="WGS84").fwd(*ORIGIN_DEG[::-1], *way)
    return {"latitude_deg": latitude, "longitude_deg": longitude}


def echo_m2(path):
    with rasterio.open(path) as file:
        return np.nansum(10 ** (file.read(1) / 10)) * file.res[0] ** 2


def test_a_rejection_leaves_the_totals_the_page_and_every_file(line, before, tmp_path):
    loud, faint = before.plumes
    rows = row_of(loud, verdict="rejected", note=HOSTILE), row_of(faint, verdict="accepted")
    write_rows(tmp_path, rows[0], rows[1] | {"note": "=SUM(A1)"})
    written = (tmp_path / "review.csv").read_bytes()
    found = weigh(line, tmp_path)
    assert (found.totals.seeps, said(found)) == (1, "")
    assert found.totals.flow_l_min.value == pytest.approx(faint.flow_l_min.value, rel=0.02)
    assert [own["review"]["note"] for own in found.to_dict()["rejected"]] == [HOSTILE]
    (row,) = read_rows(tmp_path / "plumes.csv")
    assert (row["review_verdict"], row["review_note"]) == ("accepted", "'=SUM(A1)")
    assert len(read_rows(tmp_path / "sightings.csv")) == 1
    for name in ("plumes", "outlines"):
        (feature,) = json.loads((tmp_path / f"{name}.geojson").read_text())["features"]
        assert feature["properties"]["review_verdict"] == "accepted"
    on_the_map_m2 = echo_m2(tmp_path / "integrated-sv.tif")
    assert on_the_map_m2 == pytest.approx(LINE.cross_section_m2(FAINT), rel=0.2)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Plume 1 is accepted. 1 source is rejected" in page
    assert (HOSTILE in unescape(page), "<img src=x" in page) == (True, False)
    weigh(line, tmp_path, overwrite=True)
    assert (tmp_path / "review.csv").read_bytes() == written


def test_a_verdict_holds_in_another_search_of_other_echoes(before, tmp_path):
    write_rows(tmp_path / "out", row_of(before.plumes[1], verdict="rejected", radius_m=3))
    louder = replace(FAINT, above_db=26, top_m=19)  # so that the numbers change places
    LINE.write(tmp_path / "b.all", [LOUD, louder], seed=5)
    found = searched(tmp_path / "b.all", tmp_path / "out", false_alarm=0.001)
    assert place_of(*found.rejected) == pytest.approx((-7, 30), abs=1)
    assert place_of(*found.plumes) == pytest.approx((8, 14), abs=1)


@pytest.mark.parametrize(
    "change",
    [
        at(8, 21) | {"radius_m": 4},
        {"top_m": 20, "bottom_m": 22},
        {"start_time": "2030-01-01", "end_time": "2030-01-02"},
        {"kind": "layer"},
    ],
    ids=["beside it", "a school within it", "another day", "a layer through it"],
)
def test_a_verdict_on_something_else_never_moves_to_a_plume(line, before, change, tmp_path):
    write_rows(tmp_path, row_of(before.plumes[0], verdict="rejected") | change)
    found = searched(line, tmp_path)
    assert (len(found.plumes), found.rejected) == (2, ())
    assert (
        said(found) == "review.csv, row 2: this search has no such source at that place and time."
    )


def test_rows_that_contradict_or_fit_two_alike_are_told_of(line, before, tmp_path):
    loud, faint = before.plumes
    rows = [row_of(loud, verdict=word) for word in ("accepted", "rejected")]
    rows += [row_of(faint, label=word) for word in ("fish", "surface")]
    write_rows(tmp_path, *rows, at(0.5, 22) | {"verdict": "rejected", "radius_m": 30})
    found = searched(line, tmp_path)
    assert [(own.label, own.review.verdict) for own in found.plumes] == [("seep", None)] * 2
    for text in ("rows 2 and 3: accept and reject", "rows 4 and 5: differ", "row 6: fits two"):
        assert text in said(found)


def test_a_label_and_a_fluid_decide_what_is_weighed_and_as_what(line, before, tmp_path):
    loud, faint = before.plumes
    sizes = {"d50_from_m": 2e-3, "d50_to_m": 3e-3}
    write_rows(tmp_path, row_of(loud, label="fish"), row_of(faint, fluid="methane", **sizes))
    found = weigh(line, tmp_path)
    fish, gas = found.plumes
    assert (fish.label, fish.mass_kg.value) == ("fish", None)
    assert fish.evidence["review"] == "The review says fish, and its own cues seep."
    stated = {"fluid": "methane", "d50_range_m": (2e-3, 3e-3), "upwelling": False}
    as_gas = imaging.quantify(line, **stated, calibration_db=-75, workers=1).plumes[1]
    assert gas.flow_l_min.high == pytest.approx(as_gas.flow_l_min.high, rel=0.02)
    assert gas.fluid == "methane"
    assert found.totals.flow_sm3_day.value == pytest.approx(as_gas.flow_sm3_day.value, rel=0.02)
    assert (found.totals.seeps, found.totals.flow_bbl_day) == (1, None)


def test_two_that_are_merged_are_one_with_the_echo_of_both(line, before, tmp_path):
    write_rows(tmp_path, *(row_of(own, merge="a") for own in before.plumes))
    (whole,) = searched(line, tmp_path).plumes
    both_m2 = LINE.cross_section_m2(LOUD) + LINE.cross_section_m2(FAINT)
    assert whole.cross_section_m2.value == pytest.approx(both_m2, rel=0.12)
    assert (whole.label, whole.merged) == ("seep", True)
    assert whole.foot.error_m > np.hypot(15, 16) / 2


def test_no_other_source_gets_a_share_of_what_is_merged(passes):
    """Its outline may span a school of another pass, which would then pass for a seep."""
    found = imaging.find(passes, workers=1)
    first, second = every_detection(found.plumes[0])

    def passes_of_the_other(wide):
        other = sources_of([[first, wide], [first]], found.charts)[1]
        return [own.found for own in other.sightings]

    merged = replace(second, body=replace(second.body, parts=(second, second)))
    assert (passes_of_the_other(second), passes_of_the_other(merged)) == ([True] * 2, [True, False])


def test_a_split_at_a_depth_shares_the_echo_by_the_heights(line, before, tmp_path):
    loud = before.plumes[0]
    upper = row_of(loud, split="a", verdict="rejected") | {"bottom_m": 20}
    write_rows(tmp_path, upper, row_of(loud, split="a") | {"top_m": 20})
    found = searched(line, tmp_path)
    (upper,), lower = found.rejected, found.plumes[0]
    assert (upper.bottom_m, lower.top_m) == pytest.approx((20, 20), abs=0.6)
    parts_m2 = np.array([own.cross_section_m2.value for own in (upper, lower)])
    assert parts_m2.sum() == pytest.approx(loud.cross_section_m2.value, rel=1e-4)
    assert parts_m2[0] / parts_m2.sum() == pytest.approx(6 / (loud.bottom_m - 14), abs=0.06)


def test_a_split_on_the_map_follows_the_lean_of_two_plumes_that_touch(tmp_path):
    def leaning(north_m, top_m, above_db):
        tops_m = range(top_m, 32, 2)
        return [Flare(0, north_m + 0.4 * (top - 22), top, top + 2, 2, above_db) for top in tops_m]

    pair = leaning(20, 12, 20), leaning(23.6, 12, 20)
    LINE.write(tmp_path / "a.all", pair[0] + pair[1])
    (whole,) = searched(tmp_path / "a.all", None).plumes
    rows = (row_of(whole, split="a") | at(0, north_m - 0.4) for north_m in (20, 23.6))
    write_rows(tmp_path / "out", *rows)
    parts = sorted(searched(tmp_path / "a.all", tmp_path / "out").plumes, key=lambda p: p.north_m)
    for part, flares in zip(parts, pair, strict=True):
        assert (part.top_m, part.bottom_m) == pytest.approx((12, 32), abs=2)
        true_m2 = sum(map(LINE.cross_section_m2, flares))
        assert part.cross_section_m2.value == pytest.approx(true_m2, rel=0.2)


def test_a_search_that_parts_them_by_itself_gives_each_its_row(line, before, tmp_path):
    loud, faint = before.plumes
    write_rows(tmp_path, row_of(loud, split="a", note="one"), row_of(faint, split="a", note="two"))
    found = searched(line, tmp_path)
    assert [own.review.note for own in found.plumes] == ["one", "two"]
    assert [own.cross_section_m2 for own in found.plumes] == [
        own.cross_section_m2 for own in before.plumes
    ]


def test_a_rejection_hides_no_later_pass_unless_it_has_no_end(passes, tmp_path):
    (first,) = imaging.find(passes[0], workers=1).plumes
    write_rows(tmp_path, row_of(first, verdict="rejected"))
    found = imaging.find(passes, tmp_path, workers=1)
    assert [own.start_time[11:13] for own in (*found.rejected, *found.plumes)] == ["01", "02"]
    assert found.plumes[0].review is None
    write_rows(tmp_path, row_of(first, verdict="rejected") | {"end_time": ""})
    found = imaging.find(passes, tmp_path, workers=1)
    assert (found.plumes, len(found.rejected[0].sightings)) == ((), 2)
    write_rows(tmp_path, row_of(first, label="fish"))
    (later,) = imaging.find(passes, tmp_path, workers=1).plumes
    assert (later.label, len(later.sightings)) == ("fish", 2)


def test_passes_are_split_apart_and_merged_again(passes, tmp_path):
    (source,) = imaging.find(passes, workers=1).plumes
    rows = [row_of(own.detections[0], split="a") for own in source.sightings]
    write_rows(tmp_path, *rows)
    found = imaging.find(passes, tmp_path, workers=1)
    assert [sum(one.found for one in own.sightings) for own in found.plumes] == [1, 1]
    write_rows(tmp_path, *(row | {"merge": "b"} for row in rows))
    (again,) = imaging.find(passes, tmp_path, workers=1).plumes
    assert again.cross_section_m2 == source.cross_section_m2


def test_a_split_cuts_a_later_pass_too_though_only_one_part_is_held_to_it(passes, tmp_path):
    (first,) = imaging.find(passes[0], workers=1).plumes
    row = row_of(first, split="a")
    write_rows(tmp_path, row | {"bottom_m": 36, "end_time": ""}, row | {"top_m": 36})
    parts = imaging.find(passes, tmp_path, workers=1).plumes
    assert [sum(one.found for one in own.sightings) for own in parts] == [2, 2]


def test_a_rejected_layer_leaves_the_map_and_the_other_stays(tmp_path):
    layers = [Flare(0, 20, top_m, top_m + 3, 500, 14) for top_m in (12, 24)]
    LINE.write(tmp_path / "a.all", layers)
    both = searched(tmp_path / "a.all", tmp_path / "out")
    lower, upper = both.plumes
    whole_m2 = echo_m2(both.files["geotiff"])
    # It is not at the centre, as after the survey has grown.
    write_rows(tmp_path / "out", row_of(lower, verdict="rejected", kind="layer") | at(5, 3))
    (left,) = searched(tmp_path / "a.all", tmp_path / "out").plumes
    share = upper.cross_section_m2.value / sum(own.cross_section_m2.value for own in both.plumes)
    assert left.top_m == upper.top_m
    assert echo_m2(both.files["geotiff"]) / whole_m2 == pytest.approx(share, rel=0.2)


def test_a_search_that_leaves_a_review_behind_says_so(line, before, plumesonar):
    flags = line, "--calibration-db", -75
    assert plumesonar("quantify", *flags, "--fluid", "oil", "--d50-m", 2e-3).status == 0
    write_rows("line-plumes", row_of(before.plumes[0], verdict="rejected"))
    assert "its review.csv has changed since. Run quantify" in plumesonar("find", *flags).err
    other = plumesonar("find", *flags, "--false-alarm", 0.01)
    assert "its review.csv does not count for this one" in other.err
