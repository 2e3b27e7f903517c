"""Make the manual's pictures, and the made-up recording in datasets: `python -m docs.pictures`."""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image

import imaging
from imaging.fans.reading import fans_of
from imaging.report import charts, plot_scene, source_figures
from imaging.report.drawing import Picture
from imaging.report.plumes import plume_figure
from imaging.report.true_fan import draw_true_fan

DOCS = Path(__file__).parent
DATASETS = DOCS.parent / "datasets"
RECORDED = {
    "seed": 3,
    "ping_interval_s": 0.3,
    "platform": {"waypoints_m": [[0, -16], [6, 16]], "origin_deg": [60, 5], "speed_m_s": 2},
    "water": {"sonar_depth_m": 4, "depth_m": 20, "current_m_s": [0.02, 0]},
    "sonar": {
        "elements": 72,
        "pitch_m": 3.6e-3,
        "pulse_length_s": 450e-6,
        "swath_deg": 120,
        "beam_step_deg": 2,
        "along_track_deg": 2.5,
        "range_m": [0.5, 42],
        "range_step_m": 0.25,
    },
    "noise": {"level_db": 45},
    "seabed": {"z_m": 30, "lambert_db": -35},
    "grid": {"step_m": 0.2},
    "regions": [{"variance": 0, "mean": 0.002, "lengths_m": [1, 1]}],
    "plumes": [
        {
            "fluid": "methane",
            "d50_m": 4e-3,
            "size_log_sd": 0.3,
            "flow_l_min": 0.5,
            "source_m": [-7, 2, 30],
            "height_m": 22,
            "diffusivity_m2_s": 0.003,
        }
    ],
}


def save(figure, name, dpi=90):
    """With a palette, which makes it a third of the size."""
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=dpi)
    Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        DOCS / name, optimize=True
    )


def survey():
    dataset = imaging.simulate("seep-survey")
    findings = imaging.quantify(dataset)
    fans = fans_of(dataset)
    figure = Picture((13, 4.6))
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    draw_true_fan(left, fans, dataset.sv[40].values, 40, "Sv (dB re 1/m)", vmin=-70, vmax=-25)
    left.set(
        xlim=(-65, 65), ylim=(66, 0), title="One ping, with gas on the left and oil on the right"
    )
    charts.draw_chart(right, findings, 0)
    save(figure, "survey.png")
    save(plume_figure(fans, {}, 40), "plumes.png")


def spill():
    scenario = DATASETS / "scenarios" / "spill.toml"
    save(imaging.budget(scenario).plot(), "spill-budget.png")
    dataset = imaging.simulate(scenario)
    save(plot_scene(dataset), "spill-pass.png")
    save(
        imaging.quantify(dataset, fluid="oil", api_gravity=35, d50_m=2e-3, size_log_sd=0.3).plot(),
        "spill-map.png",
    )


def planar():
    save(plot_scene(imaging.simulate("planar")), "planar.png", dpi=70)


def spills():
    for name in ("deep-blowout", "wreck"):
        save(plot_scene(imaging.simulate(name)), f"{name}.png", dpi=70)


def viewer():
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        imaging.simulate("wreck", store := Path(folder, "wreck.zarr"))
        imaging.quantify(store, found := Path(folder, "wreck-plumes"))
        flags = ["--enable-unsafe-swiftshader"]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(viewport={"width": 1400, "height": 820})
        with imaging.view(found, wait=False) as opened:
            page.goto(opened.address)
            page.wait_for_selector("#plan[data-row]")
            page.keyboard.press("3")
            page.get_by_text("Drag to turn it").wait_for()
            page.wait_for_timeout(1000)
            page.screenshot(path=DOCS / "viewer.png")


def recording():
    (folder := DATASETS / "recordings").mkdir(exist_ok=True)
    imaging.export(imaging.simulate(RECORDED), folder / "made-up-line.wcd", overwrite=True)


def recorded_line():
    findings = imaging.find(DATASETS / "recordings")
    save(findings.plot(), "line-map.png")
    save(source_figures.plume_figure(findings, findings.plumes[0]), "line-plume.png")


if __name__ == "__main__":
    recording()
    recorded_line()
    planar()
    spill()
    spills()
    survey()
    viewer()
    save(plot_scene(imaging.simulate(imaging.load_scenario("paper", {"pings": 1}))), "paper.png")
    save(plot_scene(imaging.simulate(DATASETS / "scenarios" / "crossing.toml")), "crossing.png")
