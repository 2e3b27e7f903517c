"""The tests, the benchmarks and the manual stand apart, and each benchmark still starts."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.test_layout import imported_by

ROOT = Path(__file__).parents[1]
APART = {"tests", "benchmarks", "docs"}
START_EACH = """
import runpy, sys
for name in sys.argv[1:]:
    sys.argv = [name, "--help"]
    try:
        runpy.run_module(name, run_name="__main__")
    except SystemExit as ended:
        assert ended.code == 0, name
"""


@pytest.mark.parametrize("folder", [*sorted(APART), "datasets", "notebooks", "imaging", "gpu"])
def test_nothing_imports_the_tests_the_benchmarks_or_the_manual(folder):
    others = APART - {folder} | ({"datasets"} if folder in ("imaging", "gpu") else set())
    assert [found for found in imported_by(ROOT / folder) if found[1][0] in others] == []


def test_every_benchmark_starts():
    files = sorted((ROOT / "benchmarks").glob("[a-z]*.py"))
    names = [f"benchmarks.{path.stem}" for path in files]
    ended = subprocess.run(
        [sys.executable, "-c", START_EACH, *names], cwd=ROOT, capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stderr
    commands = [path for path in files if "__main__" in path.read_text("utf-8")]
    assert ended.stdout.count("usage:") == len(commands) > 5


def test_the_speed_of_a_search_is_measured_beside_its_floor():
    command = [sys.executable, "-m", "benchmarks.finding_speed", "--quick", "--release", ""]
    ended = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    rows = {line.split(" | ")[0]: line for line in ended.stdout.splitlines()}
    assert "1.00 (1.00 to 1.00)" in rows["| `find`"]
    assert rows["| `find`"].endswith(" GB |")
    assert "| reading the bytes" in rows
