"""The stores and the sweep that each released format wrote: `format-N.tar.gz`."""

import json
import os
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import imaging


@pytest.fixture
def released(plumesonar):
    """Unpacked in the folder where the command runs."""
    if not (folder := os.environ.get("PLUMESONAR_RELEASED_STORES")):
        pytest.skip("PLUMESONAR_RELEASED_STORES does not name the folder of released stores")
    with tarfile.open(Path(folder, "format-1.tar.gz")) as archive:
        archive.extractall(filter="data")


@pytest.mark.usefixtures("released")
@pytest.mark.parametrize("name", ["simulated.zarr", "imported.zarr"])
def test_a_store_opens_whole_and_is_analysed(name, plumesonar):
    dataset = imaging.open_store(name).load()
    assert set(dataset.variables) == set(json.loads(Path("digests.json").read_text())[name])
    assert dataset.equals(xr.open_zarr(name, consolidated=False, decode_timedelta=False))
    assert dataset.written.all()
    window = "--x", -2, 2, "--z", 9, 13
    for command in (["report"], ["segment"], ["estimate", *window], ["density", "--ts-db", -60]):
        outcome = plumesonar(command[0], name, *command[1:])
        assert (outcome.status, "damaged" in outcome.err) == (0, False), outcome.err


@pytest.mark.usefixtures("released")
def test_its_run_is_extended(plumesonar):
    old = imaging.open_store("simulated.zarr").load()
    outcome = plumesonar("run", "small.toml", "-o", "simulated.zarr", "--pings", 5, "--no-report")
    assert "already holds 3 of 5" in outcome.err
    new = imaging.open_store("simulated.zarr").load()
    assert new.isel(ping=slice(3)).equals(old)
    assert new.written.all()
    assert np.isfinite(new.channels).all()


@pytest.mark.usefixtures("released")
def test_its_sweep_is_taken_up_again():
    old, counts = imaging.open_store("sweep/results.zarr").load(), []
    Path("sweep.toml").write_text(Path("sweep.toml").read_text().replace("= 2", "= 3"))
    new = imaging.sweep("sweep.toml", "sweep", progress=lambda *count: counts.append(count))
    assert (counts[0], counts[-1]) == ((4, 6), (6, 6))
    assert new.length_z_m[:, :2].equals(old.length_z_m)
    assert (new.status == "ok").all()


@pytest.mark.usefixtures("released")
def test_its_import_is_recognised(public_data):
    old = imaging.open_store("imported.zarr").load()
    again = imaging.import_recordings(public_data / "multibeam/em2040_simon.wcd", "imported.zarr")
    assert again.load().equals(old)
