import contextlib
import shutil
import sys

import pytest

from gpu import kernels, runtime
from imaging.backend import devices


@pytest.fixture(scope="session")
def _stand_in(tmp_path_factory):
    pytest.importorskip("cupy")
    if not shutil.which("g++"):
        pytest.skip("running the CUDA kernels on the host needs g++")
    from tests.gpu.emulator import HostProgram
    from tests.gpu.stand_in import StandIn

    return StandIn(HostProgram(kernels.source(), tmp_path_factory.mktemp("host")))


@contextlib.contextmanager
def _looking_for_a_gpu(modules):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(devices, "gpu_problem", runtime.problem)
        for name, module in modules.items():
            patch.setitem(sys.modules, name, module)
        try:
            yield
        finally:
            kernels._kernel.cache_clear()
            devices.gpu_backend.cache_clear()


@pytest.fixture
def stand_in(_stand_in):
    _stand_in.reset()
    with _looking_for_a_gpu(_stand_in.modules):
        yield _stand_in


@pytest.fixture
def this_machine():
    """Why this machine has no GPU, or None."""
    with _looking_for_a_gpu({}):
        yield runtime.problem()


@pytest.fixture(params=["stand-in", pytest.param("real", marks=pytest.mark.gpu)])
def gpu(request):
    if request.param == "stand-in":
        request.getfixturevalue("stand_in")
    elif problem := request.getfixturevalue("this_machine"):
        pytest.skip(problem)
    return devices.gpu_backend()
