import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import imaging
from imaging import InputError, PlumesonarWarning
from imaging.io.stores.lock import sole_writer
from tests.scenes import SMALL
from tests.stores import files_of

# Forks, so that each kill lands in the run itself and not in Python's start.
KILLER = """
import json, os, random, signal, sys, time
import imaging
scenario = imaging.load_scenario("small.toml")
def run(path):
    imaging.simulate(scenario, path, keep="channels,field", device="cpu")
imaging.simulate(scenario.with_overrides({"pings": 1}), device="cpu")
start = time.monotonic()
run("calm.zarr")
whole_s, killed = time.monotonic() - start, 0
random.seed(0)
while killed < 10:
    if not (child := os.fork()):
        run("killed.zarr")
        os._exit(0)
    time.sleep(random.uniform(0, whole_s * (killed + 1) / 50))
    os.kill(child, signal.SIGKILL)
    status = os.waitpid(child, 0)[1]
    assert os.WIFSIGNALED(status) or status == 0, "a resumed run failed"
    killed += 1
run("killed.zarr")
"""


def test_a_run_killed_ten_times_equals_an_undisturbed_one(tmp_path):
    (tmp_path / "small.toml").write_text(SMALL.with_overrides({"pings": 40}).to_toml())
    subprocess.run([sys.executable, "-c", KILLER], cwd=tmp_path, check=True, timeout=240)
    assert files_of(tmp_path / "killed.zarr") == files_of(tmp_path / "calm.zarr")


def test_an_interrupted_store_tells_its_readers_and_is_finished(tmp_path):
    path, scenario = tmp_path / "a.zarr", SMALL.with_overrides({"pings": 6})

    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        imaging.simulate(scenario, path, workers=1, progress=interrupt)
    with pytest.warns(PlumesonarWarning, match="unfinished: 2 of 6 pings"):
        partial = imaging.open_store(path)
    assert partial.written.values.tolist() == [1, 1, 0, 0, 0, 0]
    assert np.isnan(partial.beams[2:].values).all()
    assert imaging.estimate(partial, (-3, 3), (5, 8), method="sample").pings == 2

    finished_at = (path / "sv/c/0/0/0").stat().st_mtime_ns
    longer = scenario.with_overrides({"pings": 8})
    xr.testing.assert_equal(imaging.simulate(longer, path).load(), imaging.simulate(longer))
    assert (path / "sv/c/0/0/0").stat().st_mtime_ns == finished_at
    assert json.loads(imaging.simulate(scenario, path).attrs["scenario"])["pings"] == 8


def test_a_full_disk_is_told_plainly_and_loses_nothing(plumesonar):
    resource = pytest.importorskip("resource")
    Path("small.toml").write_text(SMALL.to_toml())
    command = "run", "small.toml", "--no-report", "--keep", "field"
    plumesonar(*command, "--pings", 1)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))  # a field's chunk is larger
    try:
        outcome = plumesonar(*command)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert outcome.status == 1
    assert "run the same command" in outcome.err
    assert "already holds 1 of 3" in plumesonar(*command).err
    xr.testing.assert_equal(
        imaging.open_store("small.zarr").load(), imaging.simulate(SMALL, keep="field")
    )


@pytest.mark.parametrize("scheme", ["", "memory:/"])
def test_a_second_writer_is_refused(scheme, tmp_path):
    location = f"{scheme}{tmp_path}/a.zarr"
    with sole_writer(location), pytest.raises(InputError, match="another process is writing"):
        imaging.simulate(SMALL, location)
    imaging.simulate(SMALL.with_overrides({"pings": 1}), location)
    xr.testing.assert_equal(imaging.simulate(SMALL, location).load(), imaging.simulate(SMALL))
    assert imaging.simulate(
        SMALL.with_overrides({"seed": 2}), location, overwrite=True
    ).written.all()


def test_a_later_format_is_refused(tmp_path):
    imaging.simulate(SMALL, tmp_path / "a.zarr")
    zarr.open_group(tmp_path / "a.zarr").attrs.update({"format_version": 2})
    with pytest.raises(InputError, match="Upgrade"):
        imaging.open_store(tmp_path / "a.zarr")
