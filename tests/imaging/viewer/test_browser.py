"""The viewer's page, driven in a real browser."""

import re
import shutil
from dataclasses import replace

import pytest
from playwright.sync_api import expect, sync_playwright

import imaging
from imaging.pipeline import finding
from tests.reviews import HOSTILE, read_rows
from tests.ship import Ship

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
expect.set_options(timeout=120_000)
FLAGS = ["--enable-unsafe-swiftshader", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
PIXEL_OF = """([name, x, y]) => {
  const plot = document.querySelector(`#${name} .plot`), box = plot.getBoundingClientRect();
  const { xaxis, yaxis } = plot._fullLayout;
  return [box.left + xaxis._offset + xaxis.l2p(x), box.top + yaxis._offset + yaxis.l2p(y)];
}"""
CURSOR = """(name) => {
  const { xanchor, yanchor } = document.querySelector(`#${name} .plot`).layout.shapes.at(-1);
  return [xanchor, yanchor];
}"""


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=FLAGS)


@pytest.fixture
def page(browser):
    """It fails the test if a script fails, if one is injected, or if it asks another host."""
    page = browser.new_page(viewport={"width": 1300, "height": 800})
    page.set_default_timeout(120_000)
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
    own = "http://127.0.0.1:", "data:", "blob:"
    page.on("request", lambda asked: asked.url.startswith(own) or faults.append(asked.url))
    yield page
    assert (faults, page.evaluate("window.hacked"), page.locator("img").count()) == ([], None, 0)
    page.close()


def visit(page, viewer):
    page.goto(viewer.address)
    page.wait_for_selector("#plan[data-row]")


def click(page, name, x, y):
    page.mouse.click(*page.evaluate(PIXEL_OF, [name, x, y]))


def shows_ping(page, number):
    expect(page.locator("#fan figcaption")).to_contain_text(re.compile(rf"^Ping {number} of"))


def cursor_comes_to(page, name, place, within):
    near = f"Math.hypot(...({CURSOR})('{name}').map((at, n) => at - {list(place)}[n])) < {within}"
    for _ in range(600):
        if page.evaluate(near):
            return
        page.wait_for_timeout(100)
    assert page.evaluate(CURSOR, name) == place


def flow_in(page):
    return float(re.search(r": ([\d.]+) ", page.inner_text("#headline"))[1])


def test_step_reject_reload_and_see_the_total_change(found, page):
    with imaging.view(found, wait=False) as viewer:
        visit(page, viewer)
        expect(page.locator("#headline")).to_contain_text("2 seeps are flowing")
        expect(page.locator("#fan figcaption")).to_contain_text("<img src=x onerror=hacked=1>.all")
        both = flow_in(page)
        for key, number in (("Home", 0), ("ArrowRight", 1), ("Shift+ArrowRight", 11), ("End", 55)):
            page.keyboard.press(key)
            shows_ping(page, number)
        page.keyboard.press("ArrowDown")
        expect(page.locator("#chosen-name")).to_have_text("Plume 2: seep")
        shows_ping(page, "3[5-9]")
        page.focus("#fluid")  # where A would choose air
        page.keyboard.press("a")
        page.keyboard.press("Escape")
        page.keyboard.press("ArrowUp")
        page.fill("#note", HOSTILE)
        page.click("#reject")
        expect(page.locator("#sources .rejected")).to_have_count(1)
        kept = [(row["verdict"], row["note"]) for row in read_rows(found / "review.csv")]
        assert kept == [("accepted", ""), ("rejected", HOSTILE)]
        expect(page.locator("#headline")).to_contain_text("1 seep is flowing")
        page.reload()
        expect(page.locator("#note")).to_have_value(HOSTILE)
        expect(page.locator("#reject")).to_have_attribute("aria-pressed", "true")
        assert flow_in(page) < both / 2

        # A spreadsheet damages the file, and then mends it.
        whole = (found / "review.csv").read_text("utf-8")
        (found / "review.csv").write_text(
            damaged := whole.replace("rejected", "<b>no</b>"), "utf-8"
        )
        expect(page.locator("#fault")).to_contain_text(
            "review.csv, row 3: 'verdict' is '<b>no</b>'"
        )
        page.click("#accept")
        expect(page.locator("#advice")).to_contain_text("Not saved.")
        assert (found / "review.csv").read_text("utf-8") == damaged
        (found / "review.csv").write_text(whole.replace("rejected", "Accepted"), "utf-8")
        expect(page.locator("#headline")).to_contain_text("2 seeps are flowing")
        expect(page.locator("#fault")).to_be_hidden()

        page.get_by_role("button", name="2 seep").click()
        shows_ping(page, "3[5-9]")
        page.select_option("#fluid", "oil")
        page.fill("#d50-to", "2.5")
        page.keyboard.press("Enter")
        page.click("#reshape summary")
        expect(page.locator("#d50-from")).to_have_value("2.5")
        page.click("#merge")
        expect(page.locator("#sources li")).to_have_count(1)
        page.click("#restore")
        expect(page.locator("#sources li")).to_have_count(2)
        page.click("#sources li:first-child")
        page.select_option("#label", "fish")
    # To close it is to wait for the files.
    assert sorted(row["label"] for row in read_rows(found / "plumes.csv")) == ["fish", "seep"]
    assert "1 seep is flowing" in (found / "report.html").read_text("utf-8")


def test_the_panes_are_linked_and_fit_a_wide_window_and_a_narrow_one(found, page):
    with imaging.view(found, wait=False) as viewer:
        visit(page, viewer)
        east_m, north_m = page.evaluate(
            "() => ['x', 'y'].map((n) => document.querySelector('#plan .plot').data[1][n][0])"
        )
        click(page, "section", 38, 24)
        shows_ping(page, 38)
        expect(page.locator("#chosen-name")).to_have_text("Plume 2: seep")
        cursor_comes_to(page, "fan", (-7, 24), 1)
        click(page, "fan", 12, 18)
        cursor_comes_to(page, "plan", (east_m + 12, north_m + 38 * 0.8), 0.6)
        cursor_comes_to(page, "section", (38, 18), 0.4)
        click(page, "plan", east_m - 20, north_m + 4)
        shows_ping(page, 5)
        cursor_comes_to(page, "fan", (-20, 18), 0.8)

        page.fill("#low", "-75")
        page.fill("#high", "-45")
        page.select_option("#colours", "Jet")
        page.wait_for_function(
            """() => ["fan", "section"].every((name) => {
              const { zmin, zmax, colorscale } = document.querySelector(`#${name} .plot`).data[0];
              return `${[zmin, zmax, colorscale]}` === "-75,-45,Jet";
            })"""
        )
        page.mouse.move(*page.evaluate(PIXEL_OF, ["section", 10, 10]))
        page.mouse.down()
        page.mouse.move(*page.evaluate(PIXEL_OF, ["section", 25, 30]), steps=3)
        page.mouse.up()
        page.wait_for_function(
            "() => document.querySelector('#section .plot').data[0].x.length < 20"
        )

        page.click("#turn")
        expect(page.locator("#scene figcaption")).to_contain_text("Drag to turn")
        assert page.locator("#scene .legendtext").all_text_contents() == [
            "Plumes",
            "Seabed",
            "Track",
            "Fan",
        ]
        assert page.locator("#scene canvas").count() == 1
        for width in (1300, 390):
            page.set_viewport_size({"width": width, "height": 800})
            page.wait_for_function(
                """() => document.documentElement.scrollWidth <= innerWidth
                  && [...document.querySelectorAll(".plot")].every((plot) =>
                    plot.clientWidth > 300 && plot.layout.width === plot.clientWidth)"""
            )
        page.goto(viewer.address.partition("?")[0])
        expect(page.locator("#fault")).to_contain_text("Open the whole address")


def test_a_folder_that_grows_updates_the_page_by_itself(page, tmp_path, monkeypatch):
    monkeypatch.setattr(finding, "_write_page", lambda _: None)
    ship = Ship(pings=range(8, 56), flare=None)
    log = ship.write(tmp_path / "log/1.all").parent
    imaging.find(log, tmp_path / "found", workers=1)
    with imaging.view(tmp_path / "found", wait=False) as viewer:
        visit(page, viewer)
        expect(page.locator("#headline")).to_have_text("No plume stands out in 48 pings.")
        page.keyboard.press("End")
        replace(ship, start_s=3600, flare=Ship.flare).write(log / "2.all")
        imaging.find(log, tmp_path / "found", workers=1, watch=lambda _: True)
        expect(page.locator("#sources button")).to_have_count(1)
        expect(page.locator("#fan figcaption")).to_contain_text("Ping 47 of 2.all")
