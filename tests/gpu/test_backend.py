import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import imaging
from gpu import runtime
from imaging import InputError
from imaging.backend import devices
from imaging.io.stores.writer import StoreWriter
from imaging.pipeline.engine.workers import start_workers
from tests.gpu.parity import TINY
from tests.scenes import error_db

WATER_ONLY = TINY.with_overrides({"targets": [], "seabed": None})


def forget_plans():
    runtime.release_memory()
    devices.run_on("gpu", lambda *_: runtime.release_memory())


@pytest.mark.gpu
@pytest.mark.parametrize("model", ["coherent", "speckle", "bragg"])
def test_a_designs_tables_go_up_once_and_only_results_come_down(card, model):
    shaped = {"regions.oil.x_m": [-2, 3], "regions.oil.edge_m": 0.5, "regions.oil.mean": 0.05}
    scenario = TINY.with_overrides({**shaped, "scattering.model": model, "noise": {"level_db": 70}})
    assert imaging.simulate(scenario).attrs["device"] == "gpu"
    card.counts.clear()
    found = imaging.simulate(scenario.with_overrides({"seed": 5}), device="gpu")
    assert card.counts["uploaded_bytes"] == 0
    assert card.counts["downloaded_bytes"] == found.beams.nbytes + found.sv.nbytes


@pytest.mark.gpu
def test_running_out_of_memory_shrinks_the_tile_and_then_the_batch(gpu, monkeypatch):
    import cupy

    wanted, sizes = imaging.simulate(WATER_ONLY, device="cpu").beams.values, set()
    spread_cells = gpu.kernels.spread_cells

    def cramped(values, *rest):
        if values.size > most_values:
            raise cupy.cuda.memory.OutOfMemoryError(values.nbytes, 0)
        sizes.add(len(values))
        spread_cells(values, *rest)

    monkeypatch.setattr(gpu.kernels, "spread_cells", cramped)
    for most_values, pings in ((15_000, 3), (5000, 1)):  # noqa: B007
        assert error_db(imaging.simulate(WATER_ONLY, device="gpu").beams.values, wanted) < -60
        assert pings in sizes
    most_values = 10
    with pytest.raises(InputError, match=r"GPU ran out of memory.*--device cpu"):
        imaging.simulate(WATER_ONLY, device="gpu")


@pytest.mark.gpu
def test_cufft_running_out_of_memory(card, monkeypatch):
    forget_plans()
    monkeypatch.setattr(card, "failing_fft_plans", 1)
    found, wanted = (imaging.simulate(TINY, device=name).beams.values for name in ("gpu", "cpu"))
    assert card.failing_fft_plans == 0
    assert error_db(found, wanted) < -60
    forget_plans()
    card.failing_fft_plans = 1000
    with pytest.raises(InputError, match=r"GPU ran out of memory.*--device cpu"):
        imaging.simulate(TINY, device="gpu")
    assert "no free memory" in runtime.problem()


@pytest.mark.gpu
def test_cublas_without_room_for_its_handle_is_a_full_card(gpu, monkeypatch):
    import cupy

    tiles = []

    def product(*_):
        raise RuntimeError("CUBLAS_STATUS_NOT_INITIALIZED")

    with pytest.raises(InputError, match=r"GPU ran out of memory.*--device cpu"):
        devices.run_on("gpu", lambda _, cells: product(tiles.append(cells)))
    assert tiles[0] > tiles[-1] == 4096
    monkeypatch.setattr(cupy, "matmul", product)
    assert "no free memory" in runtime.problem()


@pytest.mark.gpu
def test_all_threads_share_one_bounded_cache_of_fft_plans(gpu, monkeypatch):
    import cupy

    def transform(length):
        def job(backend, _):
            backend.fft.fft(backend.zeros((4, length), "complex64"))
            return cupy.fft.config.get_plan_cache().get_curr_size()

        with ThreadPoolExecutor(1) as new_thread:
            return new_thread.submit(devices.run_on, "gpu", job).result()

    forget_plans()
    assert [transform(length) for length in (64, 128, 256)] == [1, 2, 3]
    monkeypatch.setattr(runtime, "_PLANS_SHARE", -1)
    assert transform(512) == 1


@pytest.mark.gpu
def test_a_card_too_old_for_cuda_13(card, monkeypatch):
    import cupy

    monkeypatch.setattr(cupy.cuda, "Device", lambda: SimpleNamespace(compute_capability="61"))
    with pytest.raises(InputError, match=r"sm_61.*uninstall cupy-cuda13x.*plumesonar\[cuda12\]"):
        devices.choose_device("gpu", runtime.problem)


def test_two_cupy_packages(tmp_path, monkeypatch):
    pytest.importorskip("cupy")
    for name in ("cupy_cuda12x", "cupy_cuda13x"):
        (folder := tmp_path / f"{name}-14.0.dist-info").mkdir()
        (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 14.0\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="pip uninstall cupy-cuda12x cupy-cuda13x"):
        devices.choose_device("gpu", runtime.problem)


@pytest.mark.gpu
def test_the_card_computes_while_the_store_is_written(gpu, monkeypatch, tmp_path):
    batches, write, form = threading.Semaphore(0), StoreWriter.write, gpu.kernels.sample_beams
    overlapped = []

    def first_write_waits(self, blocks):
        if not overlapped:
            overlapped.append(None)
            overlapped[0] = batches.acquire(timeout=60) and batches.acquire(timeout=60)
        write(self, blocks)

    monkeypatch.setattr(
        gpu.kernels, "sample_beams", lambda *given: (form(*given), batches.release())
    )
    monkeypatch.setattr(StoreWriter, "write", first_write_waits)
    imaging.simulate(WATER_ONLY.with_overrides({"pings": 9}), tmp_path / "a.zarr", device="gpu")
    assert overlapped == [True]


@pytest.mark.gpu
@pytest.mark.usefixtures("gpu")
def test_analyses_run_side_by_side_on_the_host():
    both = threading.Barrier(2, timeout=60)

    def simulate_then_fit(_):
        devices.run_on("gpu", lambda backend, _: backend.xp.zeros(4))
        return both.wait()

    places = []
    with start_workers("gpu", 2, None, tasks=2, task_bytes=1) as pool:
        pool.run(simulate_then_fit, range(2), 2, None, lambda _, place: places.append(place))
    assert sorted(places) == [0, 1]


def test_without_a_gpu(this_machine, plumesonar):
    if this_machine is None:
        pytest.skip("this machine has a GPU")
    small = "paper", "--pings", 1, "--set", "sonar.range_m=[1,3]", "--no-report"
    for arguments in (("run", *small, "--device", "gpu"), ("devices", "--check")):
        outcome = plumesonar(*arguments)
        assert outcome.status == 2
        assert "plumesonar[cuda12]" in outcome.err
    assert plumesonar("run", *small).err.count(f"Using the CPU, as {this_machine}.\n") == 1
    assert this_machine in plumesonar("devices").out


def test_importing_touches_no_cuda():
    # zarr and dask import CuPy themselves where it is installed, so watch who asks for it.
    code = """
import builtins, sys
plain = builtins.__import__
def watched(name, globals=None, *rest, **more):
    ours = (globals or {}).get("__name__", "").startswith(("imaging", "gpu"))
    assert not (ours and name.startswith("cupy"))
    return plain(name, globals, *rest, **more)
builtins.__import__ = watched
import gpu.kernels, gpu.runtime
assert "imaging" not in sys.modules
import imaging.pipeline.device_check, imaging.report
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
