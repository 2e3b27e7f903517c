"""A real `dask scheduler` and two `dask worker` processes, on 127.0.0.1."""

import json
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr
from distributed import Client

import imaging
from imaging import InputError
from imaging.pipeline.engine import cluster as cluster_module
from tests.scenes import AT_SEA, SMALL


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    contact = folder / "scheduler.json"
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, *local, "--scheduler-file", contact]
        return subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)

    processes = [start("scheduler", "--port", "0")]
    processes += [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        with Client(scheduler_file=contact, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        yield json.loads(contact.read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_search_equals_the_local_one(cluster, tmp_path):
    files = Path(__file__).parents[4] / "datasets/recordings"
    (plume,) = imaging.find(files, tmp_path, scheduler=cluster[0]).plumes
    assert (plume,) == imaging.find(files).plumes


def test_a_sweep_equals_the_local_one(cluster, tmp_path):
    sweep = {"scenario": SMALL, "replicates": 2, "vary": {"sonar.elements": [32, 48]}}
    remote = imaging.sweep(sweep, f"file://{tmp_path}", scheduler=cluster[0], device="cpu")
    xr.testing.assert_equal(remote, imaging.sweep(sweep))
    assert len(list((tmp_path / "rows").iterdir())) == 4


def test_storage_that_workers_cannot_see_is_an_error_at_the_start(cluster):
    with pytest.raises(InputError, match="cannot see"):
        imaging.simulate(SMALL, "memory://mine/a.zarr", scheduler=cluster[0], device="cpu")


def test_a_run_equals_the_local_one_though_a_worker_is_killed(cluster, tmp_path):
    address, (victim, _) = cluster
    scenario = SMALL.with_overrides({"pings": 48})

    def kill_midway(done, total):
        if 0 < done < total:
            victim.kill()
            time.sleep(0.1)

    remote = imaging.simulate(
        scenario,
        tmp_path / "a.zarr",
        keep="channels",
        scheduler=address,
        device="cpu",
        progress=kill_midway,
    )
    assert victim.poll() is not None
    xr.testing.assert_equal(remote.load(), imaging.simulate(scenario, keep="channels"))


def test_a_pass_over_a_plume_equals_the_local_one(cluster, tmp_path):
    plume = {"d50_m": 1e-3, "concentration_mg_l": 5, "variance": 0.5, "lengths_m": [2, 1]}
    scenario = AT_SEA.with_overrides({"plumes": [plume]})
    remote = imaging.simulate(scenario, tmp_path / "a.zarr", scheduler=cluster[0], device="cpu")
    xr.testing.assert_equal(remote.load(), imaging.simulate(scenario))


def test_an_absent_scheduler_is_named(plumesonar, monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_S", 0.5)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        outcome = plumesonar("run", "paper", "--scheduler", address)
    assert outcome.status == 2
    assert address in outcome.err
