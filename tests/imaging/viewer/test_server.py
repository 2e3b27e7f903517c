"""What the viewer serves, and to whom."""

import base64
import json
import os
import signal
import socket
import time
from dataclasses import replace
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest

import imaging
from imaging import InputError
from imaging.io.kongsberg.index import FanPlace
from imaging.pipeline import finding
from imaging.report.event_words import event_line
from imaging.viewer import launching, refreshing, searches
from tests import fields, planar
from tests.reviews import LOUD, call, read_rows, row_of, write_rows
from tests.scenes import AT_SEA, SWAYING
from tests.ship import Ship


def array(packed):
    return np.frombuffer(base64.b64decode(packed["floats"]), "<f4").reshape(packed["shape"])


def picture(viewer, pane, **query):
    status, own = call(viewer, f"api/{pane}", **query)
    assert status == 200, own
    return picture(viewer, pane, **query) if own.get("unfinished") else own


def loudest(own):
    values = array(own["values"])
    row, column = np.unravel_index(np.nanargmax(values), values.shape)
    return array(own["x"])[column], array(own["y"])[row]


@pytest.fixture
def viewer(found, monkeypatch):
    """It searches again in this process, which is quicker, and only when `settle` asks."""
    monkeypatch.setattr(finding, "_write_page", lambda _: None)
    monkeypatch.setattr(refreshing.Refresher, "_keep_up", lambda _: None)
    monkeypatch.setattr(refreshing.Refresher, "_refresh", lambda _: None)
    with imaging.view(found, wait=False) as own:
        yield own


def edit(viewer, found, number, **change):
    names = [own["id"] for own in call(viewer, "api/state")[1]["sources"]]
    change |= {"other": names[change["other"]]} if "other" in change else {}
    status, state = call(viewer, "api/review", {"source": names[number], **change})
    assert status == 200, state
    assert refreshing._search_again(found) == ""
    state = call(viewer, "api/state")[1]
    assert (state["stale"], [own for own in state["warnings"] if ".csv" in own]) == (False, [])
    return state


def test_it_listens_on_the_loopback_and_answers_only_its_own_page(viewer, found):
    port = urlsplit(viewer.address).port
    listening = (own.laddr for own in psutil.Process().net_connections() if own.status == "LISTEN")
    assert [own.ip for own in listening if own.port == port] == ["127.0.0.1"]
    change = {"action": "judge", "source": call(viewer, "api/state")[1]["sources"][0]["id"]}
    for headers in (
        {"Host": f"example.org:{port}"},
        {"Origin": "http://example.org"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
        {"X-Viewer-Key": ""},
        {"X-Viewer-Key": "é"},
    ):
        assert call(viewer, "api/state", None, headers)[0] == 403, headers
        assert call(viewer, "api/review", change | {"note": "x"}, headers)[0] == 403, headers
    assert call(viewer, "", None, {"Host": "example.org"})[0] == 403
    assert not (found / "review.csv").exists()
    assert call(viewer, "api/state", None, {"Host": "localhost:9"})[0] == 200  # as by a tunnel


def test_it_serves_no_file_but_its_page(viewer, found):
    assert b"Detections" in call(viewer, "")[1]
    for path in ("plumes.csv", "../job.json", "%2e%2e/server.py", f"/{found}/job.json", "page/"):
        assert call(viewer, path)[0] == 404, path
    for query in ({"row": 56}, {"row": -1}, {"map": 1}, {"width": 10**6}, {"file": "job.json"}):
        assert call(viewer, "api/fan", **query)[0] == 400, query
    for body in ([], {"action": "judge"}, {"action": "judge", "source": "x", "note": "x" * 33_000}):
        assert call(viewer, "api/review", body)[0] == 400
    assert not (found / "review.csv").exists()


def test_a_search_shows_its_flare_in_each_pane_and_reads_one_ping(viewer, monkeypatch):
    picture(viewer, "fan")
    read = []
    datagrams = FanPlace.datagrams
    monkeypatch.setattr(FanPlace, "datagrams", lambda own: read.append(own) or datagrams(own))
    monkeypatch.setattr("imaging.io.kongsberg.shelf.KeptPings._recalled", lambda *_: None)
    own = picture(viewer, "fan", row=17, window=[-15, 15, 12, 30])
    assert loudest(own)[0] == pytest.approx(LOUD.east_m, abs=2)
    section = picture(viewer, "section", window=[10, 40, 0, 40])
    below = array(section["values"])[np.abs(array(section["y"]) - 22) < 3].mean(axis=0)
    assert array(section["x"])[below.argmax()] == pytest.approx(17.5, abs=2)
    track = picture(viewer, "track")
    east_m, north_m = loudest(picture(viewer, "plan")) - array(track["places_m"])[0, :2]
    assert (east_m, north_m) == pytest.approx((LOUD.east_m, LOUD.north_m), abs=2)
    assert np.nanmedian(array(picture(viewer, "scene")["seabed_m"])) == pytest.approx(41, abs=1)
    assert len(read) == 1


def test_a_merge_and_each_kind_of_split_are_made_and_undone(viewer, found):
    state = edit(viewer, found, 0, action="judge", note="mine", fluid="oil")
    whole = state["headline"]
    state = edit(viewer, found, 0, action="merge", other=1)
    assert [own["merged"] for own in state["reviews"]] == [True]
    state = edit(viewer, found, 0, action="restore")
    assert (state["headline"], state["reviews"][1]["fluid"]) == (whole, None)
    east_m, north_m = call(viewer, "api/state")[1]["detections"][0]["centre_m"]
    for way in ({"depth_m": 20}, {"places_m": [[east_m - 1, north_m], [east_m + 1, north_m]]}):
        state = edit(viewer, found, 0, action="split", **way)
        parts = [n for n, own in enumerate(state["reviews"]) if own["split"]]
        assert [state["reviews"][n]["note"] for n in parts] == ["mine", "mine"]
        state = edit(viewer, found, parts[0], action="judge", verdict="rejected")
        assert [own["number"] for own in state["sources"]] == [1, 2, None]
        state = edit(viewer, found, 2, action="restore")
        assert (state["headline"], state["reviews"][0]["note"]) == (whole, "mine")
    for way, cause in (({"depth_m": 99}, "a depth between"), ({"after": 0}, "No pass")):
        change = {"action": "split", "source": state["sources"][0]["id"], **way}
        assert cause in call(viewer, "api/review", change)[1]["error"]


def test_what_is_still_being_split_cannot_be_judged_but_the_rest_can(viewer, found):
    state = edit(viewer, found, 0, action="judge", label="seep")
    loud, faint = (own["id"] for own in state["sources"])
    east_m, north_m = state["detections"][0]["centre_m"]
    for way in ({"places_m": [[east_m - 1, north_m], [east_m + 1, north_m]]}, {"depth_m": 24}):
        assert call(viewer, "api/review", {"action": "split", "source": loud, **way})[0] == 200
        change = {"action": "judge", "verdict": "accepted"}
        assert "still being" in call(viewer, "api/review", change | {"source": loud})[1]["error"]
        state = edit(viewer, found, 1, **change)
        parts = [n for n, own in enumerate(state["reviews"]) if own["split"]]
        if "places_m" in way:
            edit(viewer, found, parts[0], action="restore")
    # The upper part is no second leak, unless the user insists.
    assert state["headline"].startswith("2 seeps")
    (upper,) = (n for n in parts if state["sources"][n]["label"] != "seep")
    assert "count that leak twice" in str(edit(viewer, found, upper, action="judge", label="seep"))
    state = call(viewer, "api/state")[1]
    edit(
        viewer,
        found,
        [own["id"] for own in state["sources"]].index(faint),
        action="judge",
        verdict="",
    )
    assert [row["split"] for row in read_rows(found / "review.csv")] == ["split 1"] * 2


def test_a_later_pass_is_split_off_or_rejected_with_the_rest(tmp_path, monkeypatch):
    monkeypatch.setattr(finding, "_write_page", lambda _: None)
    monkeypatch.setattr(refreshing.Refresher, "_keep_up", lambda _: None)
    ship, folder = Ship(pings=range(8, 56)), tmp_path / "found"
    imaging.find(ship.write(tmp_path / "log/1.all").parent, folder, workers=1)
    with imaging.view(folder, wait=False) as viewer:
        edit(viewer, folder, 0, action="judge", verdict="accepted")
        replace(ship, start_s=3600).write(tmp_path / "log/2.all")
        edit(viewer, folder, 0, action="judge", note="twice")
        assert "2.all" in picture(viewer, "fan", row=60)["title"]
        state = edit(viewer, folder, 0, action="judge", verdict="rejected")
        assert [(own["number"], len(own["when"])) for own in state["sources"]] == [(None, 2)]
        edit(viewer, folder, 0, action="judge", onward=True)
        assert read_rows(folder / "review.csv")[0]["end_time"] == ""
        state = edit(viewer, folder, 0, action="split", after=0)
        assert [(own["number"], len(own["when"])) for own in state["sources"]] == [(1, 1), (2, 1)]
        assert state["headline"] == "1 seep is flowing. 1 seep has stopped."


def test_without_its_pings_it_shows_the_rest_and_still_keeps_verdicts(found, caplog):
    snapshot = searches.read_snapshot(found)
    recipe = replace(snapshot.recipe, sources=[["gone.all", str(found / "gone.all")]])
    imaging.io.snapshots.write_snapshot(found, replace(snapshot, recipe=recipe))
    with imaging.view(found, wait=False) as viewer:
        assert "gone.all, which the search read" in call(viewer, "api/fan")[1]["error"]
        assert "seabed_m" in picture(viewer, "scene")
        source = call(viewer, "api/state")[1]["sources"][0]["id"]
        call(viewer, "api/review", {"action": "judge", "source": source, "verdict": "rejected"})
        while not (state := call(viewer, "api/state")[1])["fault"]:
            time.sleep(0.1)
    assert (state["stale"], state["reviews"][0]["verdict"]) == (True, "rejected")
    assert "the results do not have it yet" in caplog.text


def test_a_watch_takes_up_a_review_by_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(finding, "_write_page", lambda _: None)
    line = Ship(pings=range(8, 56)).write(tmp_path / "1.all")
    events = []

    def tell(news):
        events.extend(map(event_line, news))
        if news and len(events) == 1:
            write_rows(tmp_path / "found", row_of(news[0].plume, verdict="rejected"))
        return len(events) > 1

    assert imaging.find(line, tmp_path / "found", watch=tell, workers=1).plumes == ()
    assert events[1].endswith("The review has rejected it.")


def test_a_target_lies_where_it_is_under_a_rolling_ship_and_bent_rays(tmp_path):
    target = {"x_m": 30.0, "y_m": 0.0, "z_m": 25.0, "ts_db": -20}
    (cast := tmp_path / "cast.csv").write_text("depth,sound speed\n0,1530\n10,1520\n60,1450\n")
    scenario = AT_SEA.with_overrides(
        {
            "water": {"sonar_depth_m": 3, "ctd": str(cast)},
            "platform": {"waypoints_m": [[0, -0.3], [0, 0.3]], "speed_m_s": 2, "roll_deg": 8},
            "platform.period_s": SWAYING["period_s"],
            "sonar": {"elements": 96, "pitch_m": 3.5e-3, "range_m": [1, 45], "beam_step_deg": 0.5},
            "targets": [target],
        }
    )
    imaging.simulate(scenario, tmp_path / "a.zarr")
    with imaging.view(tmp_path / "a.zarr", wait=False) as viewer:
        for row in range(3):
            own = picture(viewer, "fan", row=row, window=[25, 35, 23, 33])
            sv = np.nan_to_num(10 ** (array(own["values"]) / 10))
            axes = np.meshgrid(array(own["x"]), array(own["y"]))
            assert [np.average(axis, weights=sv) for axis in axes] == pytest.approx(
                [30, 28], abs=0.2
            )
        assert loudest(picture(viewer, "section"))[1] == pytest.approx(28, abs=1)
        assert loudest(picture(viewer, "plan"))[0] == pytest.approx(30, abs=1.5)
        assert "Only a search" in call(viewer, "api/review", {})[1]["error"]


def test_the_truth_lies_where_the_scenario_has_it(tmp_path):
    leak = {"d50_m": 2e-3, "flow_l_min": 5, "source_m": [3, 0.5, 9], "height_m": 5}
    changes = {"plumes": [leak | {"diffusivity_m2_s": 0.002}], "water.sonar_depth_m": 4, "pings": 3}
    imaging.simulate(AT_SEA.with_overrides(changes), tmp_path / "a.zarr")
    with imaging.view(tmp_path / "a.zarr", wait=False) as viewer:
        truth_m = array(picture(viewer, "scene")["truth"])[:, :3]
    assert truth_m.mean(axis=0) == pytest.approx([3, 0.5, 10.5], abs=0.4)
    assert np.percentile(truth_m[:, 2], [1, 99]) == pytest.approx([8, 13], abs=0.4)


def test_a_planar_ping_has_its_rows_and_its_volume(tmp_path):
    target = {"x_m": 1.0, "y_m": 1.5, "z_m": 9.0, "ts_db": -20}
    imaging.simulate(planar.planar(planar.FULL, [7, 11], targets=[target]), tmp_path / "a.zarr")
    with imaging.view(tmp_path / "a.zarr", wait=False) as viewer:
        tilts_deg = call(viewer, "api/state")[1]["maps"][0]["tilts_deg"]
        each = [picture(viewer, "fan", tilt=n) for n in range(len(tilts_deg))]
        volume = picture(viewer, "scene")["volume"]
        assert loudest(picture(viewer, "plan")) == pytest.approx((1, 1.5), abs=0.7)
    best = np.argmax([np.nanmax(array(own["values"])) for own in each])
    assert tilts_deg[best] == pytest.approx(9.4, abs=np.diff(tilts_deg)[0])
    values = array(volume["values"])
    at = np.unravel_index(values.argmax(), values.shape)
    place_m = [array(volume[axis])[n] for axis, n in zip("zyx", at, strict=True)]
    assert place_m == pytest.approx([9, 1.5, 1], abs=0.6)


def test_a_reconstruction_is_cut_through_the_cursor_beside_its_truth(tmp_path):
    field = imaging.reconstruct(
        fields.patchy(), *fields.WINDOW, tmp_path / "f.zarr", **fields.STATED
    )
    heard = field.sv.where(field.insonified > 0)
    cursor = {"row": 9, "across_m": float(field.x[4]), "depth_m": float(field.depth[6])}
    with imaging.view(tmp_path / "f.zarr", wait=False) as viewer:
        for pane, cut in (("fan", {"y": 9}), ("section", {"x": 4}), ("plan", {"depth": 6})):
            own = array(picture(viewer, pane, **cursor)["values"])
            np.testing.assert_array_equal(own, heard.isel(cut))
        truth = array(picture(viewer, "fan", layer="truth", **cursor)["values"])
        assert {"volume", "true_volume", "track_m"} <= picture(viewer, "scene").keys()
        assert call(viewer, "api/fan", layer="crs")[0] == 400
    np.testing.assert_allclose(truth, fields.truth_of(field)[:, 9], atol=1e-3)
    titles = [axes.get_title() for axes in imaging.report.plot_scene(field).axes[:2]]
    assert titles == [f"{own}, with a quarter cut away" for own in ("Truth", "Reconstruction")]
    assert "Quiet water is" in imaging.write_report(field, tmp_path / "f.html").page.read_text(
        "utf-8"
    )


def test_the_command_prints_its_address_on_the_port_and_ends_well(found, plumesonar, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port: {port} cannot be used" in plumesonar("view", found, "--port", port).err
    seen = []
    wait = launching.Viewer.wait

    def look_and_interrupt(viewer):
        monkeypatch.setattr(launching.Viewer, "wait", wait)
        seen.append(call(viewer, "api/state")[1]["kind"])
        os.kill(os.getpid(), signal.SIGTERM)
        wait(viewer)

    monkeypatch.setattr(launching.Viewer, "wait", look_and_interrupt)
    outcome = plumesonar("view", found, "--port", port)
    assert (outcome.status, seen) == (0, ["search"])
    assert outcome.out.startswith(f"http://127.0.0.1:{port}/?key=")


def test_what_cannot_be_viewed_is_refused_with_its_cause(found, tmp_path, monkeypatch):
    def cause(source, **more):
        with pytest.raises(InputError) as caught:
            imaging.view(source, wait=False, **more)
        return str(caught.value)

    assert "no such file or folder" in cause(tmp_path / "none")
    assert "port: must be" in cause(found, port=70_000)
    assert "takes a path" in cause(fields.SHORT)
    (found / "review.csv").write_text("verdict,lat,lon\nmaybe,60,5\n")
    assert "review.csv, row 2" in cause(found)
    (found / "view.npz").write_bytes(b"PK")
    assert "view.npz is damaged" in cause(found)
    (found / "view.npz").unlink()
    assert "Run the same find or quantify again" in cause(found)
    (found / "job.json").write_text(json.dumps({"software": "plumesonar", "kind": "study"}))
    assert "is no search's folder" in cause(found)
    monkeypatch.setattr(launching, "_PACKAGES", ["no_such_package"])
    assert ".[view]" in cause(found)


def test_every_public_recording_shows_its_pings(public_data):
    for path in sorted((public_data / "multibeam").glob("em*wcd")):
        with imaging.view(path, wait=False) as viewer:
            own = picture(viewer, "fan")
            assert np.isfinite(array(own["values"])).mean() > 0.2, path
            assert np.isfinite(array(picture(viewer, "plan")["values"])).any(), path
