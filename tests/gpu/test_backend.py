import subprocess
import sys

import numpy as np
import pytest

import imaging
from gpu import kernels
from imaging import InputError
from imaging.acoustics.instrument import Instrument
from imaging.backend.devices import gpu_backend
from tests.gpu.parity import beam_error_db, echo_error_db
from tests.gpu.test_parity import TINY
from tests.scenes import error_db

WATER_ONLY = TINY.with_overrides({"targets": []})


def test_a_ping_stays_on_the_device(stand_in):
    assert imaging.simulate(WATER_ONLY).attrs["device"] == "gpu"
    stand_in.reset()
    imaging.simulate(WATER_ONLY.with_overrides({"seed": 5}), device="gpu")
    assert [shape for shape in stand_in.uploads if all(shape)] == [], "tables go up once"
    assert stand_in.downloads == [Instrument.of(TINY).beam_shape] * 2


def test_running_out_of_memory_shrinks_the_tile(stand_in):
    wide = WATER_ONLY.with_overrides({"sonar.range_m": [3, 7], "regions": [{"name": "water"}]})
    stand_in.most_values = 12_000
    found = imaging.simulate(wide, device="gpu")
    assert stand_in.launches.count("spread") > 3
    assert error_db(found.beams.values, imaging.simulate(wide, device="cpu").beams.values) < -60
    stand_in.most_values = 2000
    with pytest.raises(InputError, match=r"GPU ran out of memory.*--device cpu"):
        imaging.simulate(wide, device="gpu")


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


def test_the_stand_in_refuses_misuse(stand_in):
    cupy = stand_in.modules["cupy"]
    array, host = cupy.zeros((1, 4, 8), np.float32), np.ones(8, np.float32)
    good = [array, *map(np.int32, (4, 8, 1)), *map(np.uint32, (0, 0)), *map(np.int32, (0, 0, 0))]

    def launch(index, value):
        kernels._kernel("normal_noise")((4,), (128,), (*good[:index], value, *good[index + 1 :]))

    launch(0, array)
    for misuse in (
        lambda: np.asarray(array),
        lambda: np.sum(array),
        lambda: array + host,
        lambda: host * array,
        lambda: cupy.maximum(array, host),
        lambda: cupy.zeros(3, like=None),
        lambda: launch(0, array[..., ::2]),
        lambda: launch(0, host),
        lambda: launch(1, 4),
        lambda: launch(1, np.int64(4)),
    ):
        with pytest.raises(TypeError):
            misuse()
    with pytest.raises(AttributeError):
        cupy.busday_count  # noqa: B018


def test_a_missing_barrier_and_a_missing_guard_are_caught(stand_in, tmp_path, monkeypatch):
    from tests.gpu.emulator import HostProgram

    broken = kernels.source().replace("    __syncthreads();\n\n    const int ray", "const int ray")
    broken = broken.replace("if (pixel >= pixels) return;", "")
    monkeypatch.setattr(stand_in, "program", HostProgram(broken, tmp_path, "-O0"))
    backend = gpu_backend()
    assert echo_error_db(backend, (97, 100), fast=True) > -20
    with pytest.raises(RuntimeError, match="heap-buffer-overflow"):
        beam_error_db(backend, (97, 100))


def test_a_launcher_that_drops_the_last_block_is_caught(stand_in, monkeypatch):
    monkeypatch.setattr(kernels, "_blocks", lambda items, threads: items // threads)
    assert echo_error_db(gpu_backend(), (97, 100), fast=True) > -20
