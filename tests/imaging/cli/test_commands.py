import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import imaging
from tests.scenes import SMALL


@pytest.fixture
def small(plumesonar):
    Path("small.toml").write_text(SMALL.to_toml())
    return "small.toml"


def test_run_leaves_a_store_a_picture_and_a_page(plumesonar, small):
    outcome = plumesonar("run", small, "--set", "regions.oil.variance=0.03", "--pings", 2)
    assert outcome.status == 0
    assert re.search(r"oil +truth +spherical +0.03 +1.5 +0.5", outcome.out)
    assert "2/2 pings" in outcome.err
    assert imaging.open_store("small.zarr").sizes["ping"] == 2
    assert Path("small.png").read_bytes().startswith(b"\x89PNG")
    page = Path("small.html").read_text()
    assert all(source.startswith("data:") for source in re.findall(r'(?:src|href)="([^"]*)', page))
    assert "variance = 0.03" in page


def test_json_is_all_that_standard_output_holds(plumesonar, small):
    ran = plumesonar("run", small, "--json", "--no-report", "--set", "sonar.pitch_m=5e-3")
    assert json.loads(ran.out)["store"] == "small.zarr"
    assert "warning: sonar.pitch_m" in ran.err
    assert not Path("small.html").exists()
    window = "--x", -3, 3, "--z", 5.5, 8.5
    result = json.loads(
        plumesonar("estimate", "small.zarr", *window, "--method", "sample", "--json").out
    )
    assert set(result["length_x_m"]) == {"value", "low", "high", "resolved"}
    assert result["length_x_m"]["low"] is None
    assert json.loads(plumesonar("report", "small.zarr", "--json").out)["report"] == "small.html"


def test_init_prints_a_scenario_that_loads(plumesonar):
    assert "paper-lengths" in plumesonar("init").out
    Path("mine.toml").write_text(plumesonar("init", "paper").out)
    assert imaging.load_scenario("mine.toml") == imaging.load_scenario("paper")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "papr"], "Did you mean 'paper'"),
        (["run", "paper", "--set", "sonar.frequency_hz=200"], "sonar.frequency_hz"),
        (["run", "paper", "--set", "sonar.elments=8"], "'elements'"),
        (["run", "paper", "--set", "grid.step_m=nan"], "grid.step_m"),
        (["run", "paper", "--set", "seed"], "KEY=VALUE"),
        (["run", "paper", "--pings", "0"], "pings"),
        (["run", "paper", "--workers", "0"], "workers"),
        (["run", "paper", "--keep", "feild"], "'field'"),
        (["run", "paper", "--set", "grid.step_m=1e-4"], "too large"),
        (["init", "nothing"], "paper"),
        (["report", "absent.zarr"], "no such store"),
        (["estimate", "."], "not a plumesonar store"),
    ],
)
def test_a_mistake_exits_with_2_and_leaves_nothing(plumesonar, arguments, words):
    outcome = plumesonar(*arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err
    assert list(Path().iterdir()) == []


def test_a_foreign_page_is_not_overwritten(plumesonar, small):
    Path("small.html").write_text("mine")
    assert plumesonar("run", small).status == 2
    assert Path("small.html").read_text() == "mine"
    assert not Path("small.zarr").exists()


def test_a_name_stays_text_in_the_report(plumesonar, small):
    name = r"<script>$\frac$[/b]"
    outcome = plumesonar("run", small, "--set", f"regions.oil.name={name}")
    assert name in outcome.out
    page = Path("small.html").read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page


def test_help_imports_nothing_heavy():
    code = "import sys, imaging.cli.main; print({'numpy', 'pydantic', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
