"""The choice of device, and running a job within a GPU's memory."""

import functools
import importlib.util
import logging
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from imaging.backend.base import Backend, cpu_backend
from imaging.errors import InputError, format_bytes, suggest

if TYPE_CHECKING:
    from gpu.runtime import Card

Outcome = TypeVar("Outcome")
DEVICES = ("auto", "cpu", "gpu")
INSTALL_ADVICE = (
    "It needs an NVIDIA card with its driver, and CuPy: install plumesonar[cuda12] or "
    "plumesonar[cuda13], whichever matches the CUDA version that nvidia-smi shows; a card "
    "older than sm_75 needs cuda12."
)

_CPU_TILE_CELLS = 2**18  # a tile and its points fit in a core's share of the cache
_GPU_TILE_CELLS = [4**power for power in range(12, 5, -1)]
_GPU_BYTES_PER_CELL = 256  # a batch's cell takes about 200; the rest is for its other arrays
# CuPy keeps FFT plans and a cuBLAS handle for each thread, and no other thread can free them.
_gpu_thread = ThreadPoolExecutor(1, "gpu")


@functools.cache
def gpu_problem() -> str | None:
    # A user's own gpu.py must not be imported, or even run, in the place of our kernels.
    found = importlib.util.find_spec("gpu")
    origin = Path(found.origin) if found and found.origin else None
    if origin is None or not origin.with_name("cuda").joinpath("spread.cu").is_file():
        return f"{origin or 'another module'} hides plumesonar's own package `gpu`; rename it"
    from gpu import runtime

    return _gpu_thread.submit(runtime.problem).result()


def gpu_cards() -> list["Card"]:
    from gpu import runtime

    return _gpu_thread.submit(runtime.cards).result()


def choose_device(device: str, problem: Callable[[], str | None] | None = None) -> str:
    """Give "cpu" or "gpu". `problem` tells why there is no GPU where the work will run."""
    wanted = device.lower()
    if wanted not in DEVICES:
        raise InputError(f"device: '{device}' is not known. {suggest(wanted, DEVICES)}")
    if wanted == "cpu":
        return "cpu"
    if (reason := (problem or gpu_problem)()) is None:
        return "gpu"
    if wanted == "gpu":
        raise InputError(f"device: no GPU can be used, as {reason}. {INSTALL_ADVICE}")
    logging.getLogger("plumesonar").info(f"Using the CPU, as {reason}.")
    return "cpu"


@functools.cache
def gpu_backend() -> Backend:
    import cupy
    import cupyx.scipy.fft

    from gpu import kernels, runtime

    return Backend(
        "gpu", cupy, cupyx.scipy.fft, kernels, cupy.empty, cupy.zeros, runtime.download, True
    )


class _GpuIsFullError(InputError):
    pass


def run_on(device: str, job: Callable[[Backend, int], Outcome]) -> Outcome:
    """`job(backend, cells per tile)`. A GPU that runs out of memory tries smaller tiles."""
    if device == "cpu":
        return job(cpu_backend(), _CPU_TILE_CELLS)
    return _gpu_thread.submit(_run_on_the_gpu, job).result()


def _run_on_the_gpu(job: Callable[[Backend, int], Outcome]) -> Outcome:
    from gpu import runtime

    runtime.limit_fft_plans()
    room = max(runtime.free_bytes() // _GPU_BYTES_PER_CELL, _GPU_TILE_CELLS[-1])
    for cells in (size for size in _GPU_TILE_CELLS if size <= room):
        try:
            return job(gpu_backend(), cells)
        except (MemoryError, RuntimeError) as error:
            if not runtime.is_out_of_memory(error):
                raise
        runtime.release_memory()  # the failed job's arrays are freed only with its error
    raise _GpuIsFullError(
        f"The GPU ran out of memory, even for one ping in the smallest tiles: it has "
        f"{format_bytes(runtime.free_bytes())} free. Close other programs that use it, "
        "reduce sonar.range_m or sonar.elements, or use --device cpu."
    )


def run_batch_on(
    device: str, job: Callable[[Sequence[int], Backend, int], Outcome], pings: Sequence[int]
) -> list[Outcome]:
    """`job(pings, backend, cells per tile)`, in as many parts as a GPU's memory needs."""
    try:
        return [run_on(device, functools.partial(job, pings))]
    except _GpuIsFullError:
        if (half := len(pings) // 2) == 0:
            raise
    return run_batch_on(device, job, pings[:half]) + run_batch_on(device, job, pings[half:])
