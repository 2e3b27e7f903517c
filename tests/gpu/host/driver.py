"""The CUDA driver: it loads kernels, checks each launch, and runs it on the host."""

import ctypes
import functools
import math
import re
from dataclasses import dataclass
from pathlib import Path

from tests.gpu.host.card import card, compiled, replace

KERNEL = re.compile(
    r'extern "C" __global__\s+void(?: __launch_bounds__\(\w+\))?\s+(\w+)'
    r'\s*\((.*?)\)\s*\{(.*?)(?=extern "C"|\Z)',
    re.S,
)
_ITEM_BYTES = {"bool": 1, "float": 4, "int": 4}  # the rest take 8
_sources, _kernels = [None], [None]  # a handle is a place in these, and 0 would mean none


@dataclass
class _Kernel:
    name: str
    source: str
    parameters: list

    @functools.cached_property
    def run(self):
        import cupy

        entries = "".join(
            f'extern "C" bool run_{name}(int columns, int rows, int threads, void** given)'
            f"{{ return run_grid<{name}, {int('__syncthreads' in body)}>"
            "(columns, rows, threads, given); }\n"
            for name, _, body in KERNEL.findall(self.source)
        )
        text = re.sub("#include <cupy/.*>", "", self.source) + "\n" + entries
        include = Path(cupy.__file__).parent / "_core" / "include"
        options = "-O1", "-fPIC", "-fpermissive", "-fno-gnu-unique", f"-I{include}"
        header = compiled('#include "fibres.hpp"', *options, header=True).removesuffix(".gch")
        library = compiled(text, *options, "-shared", "-include", header)
        function = getattr(ctypes.PyDLL(library), f"run_{self.name}")
        function.restype = ctypes.c_bool
        return function

    def touched_bytes(self, addresses):
        """Each array counts once. CuPy's are (data, size, shape, strides), raw ones too."""
        total, values = 0, ctypes.cast(addresses, ctypes.POINTER(ctypes.POINTER(ctypes.c_ssize_t)))
        for place, text in enumerate(self.parameters):
            if array := re.search(r"CArray<(.*), (\d+), \w+, \w+>", text):
                shape, strides = (
                    values[place][2 + n * int(array[2]) : 2 + (n + 1) * int(array[2])]
                    for n in (0, 1)
                )
                total += _ITEM_BYTES.get(array[1], 8) * math.prod(
                    size for size, step in zip(shape, strides, strict=True) if step
                )
            elif "*" in text:
                total += _ITEM_BYTES.get(re.search(r"(\w+)\*", text)[1], 8) * values[place][1]
        return total


def _function(module, name):
    (listed,) = (listed for found, listed, _ in KERNEL.findall(_sources[module]) if found == name)
    parameters = re.findall(r"(?:<(?:<[^<>]*>|[^<>])*>|[^,<])+", listed)
    _kernels.append(_Kernel(name, _sources[module], parameters))
    return len(_kernels) - 1


def _launch(
    handle, columns, rows, layers, threads, down, deep, shared_bytes, stream, addresses, extra
):
    kernel = _kernels[handle]
    assert (layers, down, deep, shared_bytes) == (1, 1, 1, 0), "the host runs no such launch"
    for size, most in ((columns, 2**31 - 1), (rows, 65535), (threads, 1024)):
        assert 0 < size <= most, f"a card would refuse this launch of {kernel.name}"
    card.launched(kernel.name, kernel.touched_bytes(addresses))
    if card.computes:
        whole = kernel.run(columns, rows, threads, ctypes.c_void_p(addresses))
        assert whole, f"only some threads of {kernel.name} reached a barrier"


def install():
    from cupy_backends.cuda.api import driver

    replace(
        driver,
        moduleLoadData=lambda cubin: len(_sources) - 1,
        moduleGetFunction=_function,
        launchKernel=_launch,
        moduleUnload=lambda module: None,
    )


def watch_sources(cupy):
    """The driver is given only machine code, so note the source as CuPy compiles it."""
    compile_module = cupy.cuda.compiler._compile_module_with_cache

    def noting(source, *arguments, **keywords):
        _sources.append(source)
        return compile_module(source, *arguments, **keywords)

    cupy.cuda.compiler._compile_module_with_cache = noting
