import ctypes
import re
from importlib import metadata

import pytest

from gpu import kernels, launching
from imaging.backend import cpu
from tests.gpu.host.driver import KERNEL


@pytest.fixture(scope="module")
def nvrtc():
    try:
        files = metadata.files("nvidia-cuda-nvrtc")
    except metadata.PackageNotFoundError:
        pytest.skip("nvidia-cuda-nvrtc is not installed")
    for pattern in (r"libnvrtc-builtins\.so.*", r"libnvrtc\.so.*"):
        path = next(file.locate() for file in files if re.fullmatch(pattern, file.name))
        library = ctypes.CDLL(str(path), ctypes.RTLD_GLOBAL)
    return library


@pytest.mark.parametrize("architecture", [75, 80, 86, 89, 90, 100, 120])
def test_every_kernel_compiles_without_spills(nvrtc, architecture):
    program, size = ctypes.c_void_p(), ctypes.c_size_t()
    nvrtc.nvrtcCreateProgram(
        ctypes.byref(program), launching.source().encode(), b"a.cu", 0, None, None
    )
    # A cached result would come without ptxas's report.
    words = [
        *launching.COMPILE_OPTIONS,
        f"-arch=sm_{architecture}",
        "--ptxas-options=-v",
        "--no-cache",
    ]
    options = (ctypes.c_char_p * len(words))(*(word.encode() for word in words))
    status = nvrtc.nvrtcCompileProgram(program, len(words), options)
    nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    buffer = ctypes.create_string_buffer(size.value)
    nvrtc.nvrtcGetProgramLog(program, buffer)
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    log = buffer.value.decode()
    assert status == 0, log
    assert "warning" not in log
    spills = re.findall(
        r"properties for (\w+)\s.*?(\d+) bytes spill stores, (\d+) bytes spill", log, re.S
    )
    names = sorted(name for name, _, _ in KERNEL.findall(launching.source()))
    assert sorted(spills) == [(name, "0", "0") for name in names]


def test_each_cpu_kernel_has_a_twin():
    assert [name for name in cpu.__all__ if not hasattr(kernels, name)] == []
