import json
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    not (find_spec("cupy") and shutil.which("g++")), reason="CUDA on the host needs CuPy and g++"
)


def run_module(*words):
    ended = subprocess.run(
        [sys.executable, "-m", *words],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout


def test_the_gpus_tests_pass_under_the_real_cupy():
    said = run_module(
        "pytest",
        "-p",
        "tests.gpu.host.plugin",
        "-p",
        "no:cacheprovider",
        "-m",
        "gpu",
        "-q",
        "tests/gpu",
    )
    assert re.search(r"\d\d passed", said)
    assert "skipped" not in said


def test_a_ping_takes_few_launches_and_syncs():
    counts = json.loads(
        run_module("tests.gpu.host.launches", "--json", "--batches=1", "paper", "seep-survey")
    )
    assert counts.keys() == {"paper", "seep-survey"}
    for found in counts.values():
        assert 3 < found["launches"] <= 20
        assert 0 < found["syncs"] <= 1
        assert found["uploaded_bytes"] < 1e6 < found["downloaded_bytes"] < found["device_bytes"]
