"""The pages in a real browser, and results in a notebook."""

import json
import re
import shutil
import subprocess
from html import unescape
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import imaging
from imaging.scene.scatterers import release
from tests.scenes import SMALL

HOSTILE = '<img src=x onerror="document.title=1"></script>$x$'
CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
PROBE = """<script>addEventListener("load", () => {
  const input = document.querySelector("input"), seen = [];
  for (const value of [2, 0, 1]) {
    input.value = value;
    input.dispatchEvent(new Event("input"));
    const shown = [...document.querySelectorAll(".slide")].filter(slide => slide.offsetWidth);
    seen.push([document.querySelector("output").textContent, ...shown.map(slide => slide.src)]);
  }
  document.body.dataset.probe = JSON.stringify({
    seen,
    title: document.title,
    broken: [...document.images].filter(image => !image.naturalWidth).length,
    overflow: document.documentElement.scrollWidth - innerWidth,
    first: document.querySelector("h1 + p").textContent,
    text: document.body.innerText,
  });
})</script>"""


@pytest.fixture(scope="module")
def dataset():
    return imaging.simulate(SMALL.with_overrides({"regions.oil.name": HOSTILE}))


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_the_slider_works_and_names_stay_text_on_a_phone(dataset, tmp_path):
    page = imaging.write_report(dataset, tmp_path / "a.html").page
    assert not re.search(r'(src|href)="(?!data:)', page.read_text("utf-8"))
    page.write_bytes(page.read_bytes() + PROBE.encode())
    flags = "--headless --no-sandbox --disable-gpu --disable-background-networking --dump-dom"
    more = (
        "--window-size=390,800",
        f"--user-data-dir={tmp_path}/own",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    )
    ended = subprocess.run(
        [CHROMIUM, *flags.split(), *more, page.as_uri()],
        capture_output=True,
        text=True,
        timeout=200,
    )
    found = json.loads(unescape(re.search(r'data-probe="(.*?)"', ended.stdout)[1]))
    labels, pictures = zip(*found["seen"], strict=True)
    assert (labels, len(set(pictures))) == (("Ping 2", "Ping 0", "Ping 1"), 3)
    assert (found["title"], found["broken"]) == ("a", 0)
    assert found["overflow"] <= 0
    assert found["first"].startswith("One patch stands out")
    assert HOSTILE in found["text"]
    assert "frequency_hz" not in found["text"]  # the settings are folded away


def test_results_show_as_tables_and_draw_themselves(dataset):
    detections = imaging.io.read_detections(
        Path(__file__).parents[3] / "datasets/tables/detections.csv"
    )
    results = [
        imaging.segment(dataset),
        imaging.estimate(dataset, (-7, 7), (5, 9), method="sample"),
        imaging.estimate(dataset, (-7, 7), (5, 9)),
        imaging.density(dataset, (-5, 5), (6, 8), ts_db=-90),
        imaging.budget(imaging.inference.scenario_of(dataset)),
        imaging.plan_survey([0, 1, 2]),
        imaging.track(detections),
        detections,
    ]
    for result in results:
        assert "<table>" in result._repr_html_()
        assert "<img" not in result._repr_html_()
        assert isinstance(figure := result.plot(), Figure)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_the_report_of_a_run_builds_no_plume_a_second_time(plumesonar, monkeypatch):
    built = []
    released = release.released
    monkeypatch.setattr(release, "released", lambda *given: built.append(1) or released(*given))
    spill = Path(__file__).parents[3] / "datasets/scenarios/spill.toml"
    outcome = plumesonar("run", spill, "--pings", 2, "--set", "plumes.leak.flow_l_min=4.321")
    assert outcome.status == 0
    assert len(built) == 1


def test_an_interface_that_is_thinner_than_a_pixel_is_drawn_whole():
    interface = {"z_m": 6.02, "rms_height_m": 0.01, "length_m": 0.1, "contrast": 0.1}
    changes = {"pings": 1, "regions": [], "interfaces": [interface], "grid.step_m": 0.005}
    figure = imaging.report.plot_scene(imaging.simulate(SMALL.with_overrides(changes)))
    drawn = abs(figure.axes[0].images[0].get_array()).max(axis=0)
    assert (drawn > 0.01).mean() > 0.9
