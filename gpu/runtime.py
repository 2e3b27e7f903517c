"""What CUDA devices there are, whether they work, and their memory."""

import importlib.util
import sys
import warnings
from dataclasses import dataclass

import numpy as np

from gpu import kernels


@dataclass(frozen=True)
class Card:
    index: int
    name: str
    compute_capability: str
    memory_bytes: int


def problem() -> str | None:
    """Why the GPU cannot be used, or None once a kernel, an FFT and a product have run on it."""
    if "cupy" not in sys.modules and importlib.util.find_spec("cupy") is None:
        return "CuPy is not installed"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the cause comes back in one line instead
            import cupy

            if not cupy.cuda.runtime.getDeviceCount():
                return "CUDA finds no device"
            import cupyx.scipy.fft

            noise = cupy.empty((1, 32, 32), np.float32)
            kernels.normal_noise(noise, np.zeros(2, np.uint32), 0, 0, 0)
            spectrum = cupyx.scipy.fft.fft(noise[0], axis=1)
            power = float(cupy.abs(cupy.matmul(spectrum, spectrum)).mean())
    except Exception as error:  # a broken CUDA install fails in many ways
        lines = [line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))]
        return f"CuPy cannot use a GPU ({lines[0][:160] if lines else type(error).__name__})"
    return None if 30 < power < 1000 else "the GPU gave a wrong result in a trial"


def cards() -> list[Card]:
    import cupy

    found = []
    for index in range(cupy.cuda.runtime.getDeviceCount()):
        facts = cupy.cuda.runtime.getDeviceProperties(index)
        capability = f"{facts['major']}.{facts['minor']}"
        found.append(Card(index, facts["name"].decode(), capability, facts["totalGlobalMem"]))
    return found


def free_bytes() -> int:
    """Free on the current device, counting what CuPy's pool holds unused."""
    import cupy

    return int(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())


def release_memory() -> None:
    """Free the pool, and the FFT plans, whose work areas CuPy keeps without limit."""
    import cupy

    cupy.fft.config.get_plan_cache().clear()
    cupy.get_default_memory_pool().free_all_blocks()
