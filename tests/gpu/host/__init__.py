"""Run the real, unchanged CuPy without a GPU, by putting the host beneath it.

Only the floor is replaced: the CUDA runtime and driver, cuFFT, cuBLAS and Thrust's sort. NVRTC
compiles every kernel as it would for a card, CuPy's own too, and g++ compiles it again to be run.
`install` must be called before anything imports CuPy, so this needs a process of its own.
"""

import os
import sys

from tests.gpu.host import driver, libraries, runtime
from tests.gpu.host.card import BUILD, card


def install():
    assert "cupy" not in sys.modules, "CuPy has already bound the real CUDA"
    os.environ.update(CUPY_ACCELERATORS="", CUPY_CACHE_DIR=str(BUILD / "nvrtc"))
    runtime.install()
    driver.install()
    libraries.install()

    import cupy

    driver.watch_sources(cupy)
    cupy.cuda.thrust.argsort = libraries.argsort
    card.installed = True
    return card
