"""A strict stand-in for CuPy: NumPy inside, kernels on the host emulator.

It refuses what CuPy refuses (implicit conversion, host operands) and what CuPy would silently
get wrong (strided kernel arguments, scalars of the wrong width). Every name and keyword that
is asked of it is first looked up in the real, installed CuPy.
"""

import inspect
import operator
import re
from types import SimpleNamespace

import cupy as real_cupy
import cupyx.scipy.fft as real_fft
import dask.array  # noqa: F401  (it looks for CuPy on import, and must find the real one)
import numpy as np
import scipy.fft
from cupy.fft._cache import PlanCache

from tests.gpu.emulator import DTYPES


def check_call(real, arguments, keywords):
    if isinstance(real, real_cupy.ufunc):
        assert len(arguments) == real.nin
        assert set(keywords) <= {"out", "dtype", "casting"}, keywords
        return
    try:
        signature = inspect.signature(real)
    except ValueError:  # compiled, with the signature in the docstring
        assert set(keywords) <= set(re.findall(r"\w+", real.__doc__.split("\n")[0])), keywords
    else:
        signature.bind_partial(*arguments, **keywords)


def unwrap(value):
    if isinstance(value, DeviceArray):
        return value._host
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was used with device arrays")
    if isinstance(value, tuple | list):
        return type(value)(map(unwrap, value))
    return value


def wrap(value):
    if isinstance(value, tuple):
        return tuple(map(wrap, value))
    return DeviceArray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


def on_device(function, real=None):
    def call(*arguments, **keywords):
        if real is not None:
            check_call(real, arguments, keywords)
        options = {name: unwrap(value) for name, value in keywords.items()}
        return wrap(function(*unwrap(arguments), **options))

    return call


class DeviceArray:
    __array_ufunc__ = None

    def __init__(self, host):
        self._host = host

    def __array__(self, *_, **__):
        raise TypeError("implicit conversion of a device array to NumPy")

    def __array_function__(self, *_):
        raise TypeError("a NumPy function was called on a device array")

    def __getattr__(self, name):
        real = getattr(real_cupy.ndarray, name)
        if name.startswith("__"):
            raise AttributeError(name)
        if not callable(real):
            return wrap(getattr(self._host, name))
        method = on_device(getattr(np.ndarray, name), real)
        return lambda *arguments, **keywords: method(self, *arguments, **keywords)


def _reflected(function):
    return lambda self, other: function(other, self)


for _name in ["add", "sub", "mul", "truediv", "pow", "matmul", "and", "or"]:
    _plain = on_device(getattr(operator, f"__{_name}__"))
    setattr(DeviceArray, f"__{_name}__", _plain)
    setattr(DeviceArray, f"__r{_name}__", _reflected(_plain))
    setattr(DeviceArray, f"__i{_name}__", on_device(getattr(operator, f"__i{_name}__")))
for _name in ["lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert", "getitem", "setitem"]:
    setattr(DeviceArray, f"__{_name}__", on_device(getattr(operator, f"__{_name}__")))
for _cast in (float, int, bool, len):
    setattr(DeviceArray, f"__{_cast.__name__}__", on_device(_cast))


class Checked:
    """A namespace whose names, and their keywords, must exist in `real`."""

    def __init__(self, real, fallback=None, **members):
        self._real, self._fallback, self._members = real, fallback, members

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        real = getattr(self._real, name)
        if name not in self._members:
            return on_device(getattr(self._fallback, name), real)
        member = self._members[name]
        if not callable(member):
            return member

        def call(*arguments, **keywords):
            check_call(real, arguments, keywords)
            return member(*arguments, **keywords)

        return call


class StandIn:
    """`modules` go into `sys.modules`. The other attributes let a test watch and limit it."""

    def __init__(self, program):
        self.program = program
        self.reset()
        card = {"name": b"Stand-in", "major": 8, "minor": 6, "totalGlobalMem": 8 * 10**9}
        runtime = Checked(
            real_cupy.cuda.runtime,
            getDeviceCount=lambda: 1,
            getDeviceProperties=lambda _: card,
            memGetInfo=lambda: (self.free_bytes, card["totalGlobalMem"]),
        )
        pool = Checked(
            real_cupy.cuda.MemoryPool, free_bytes=lambda: 0, free_all_blocks=lambda: None
        )
        plans = Checked(PlanCache, clear=lambda: None)
        config = Checked(real_cupy.fft.config, get_plan_cache=lambda: plans)
        cupy = Checked(
            real_cupy,
            np,
            asarray=self._upload,
            asnumpy=self._download,
            empty=self._empty,
            RawKernel=self._raw_kernel,
            get_default_memory_pool=lambda: pool,
            cuda=Checked(real_cupy.cuda, runtime=runtime),
            fft=Checked(real_cupy.fft, config=config),
        )
        fft = Checked(real_fft, scipy.fft)
        package = SimpleNamespace(fft=fft)
        self.modules = {
            "cupy": cupy,
            "cupyx": SimpleNamespace(scipy=package),
            "cupyx.scipy": package,
            "cupyx.scipy.fft": fft,
        }

    def reset(self):
        self.free_bytes, self.most_values = 8 * 10**9, np.inf
        self.uploads, self.downloads, self.launches = [], [], []

    def _upload(self, array):
        self.uploads.append(array.shape)
        return DeviceArray(array.copy())

    def _download(self, array):
        self.downloads.append(array.shape)
        return unwrap(array).copy()

    def _empty(self, shape, dtype):
        if dtype == np.float32 and np.prod(shape) > self.most_values:  # the tiles' arrays
            raise real_cupy.cuda.memory.OutOfMemoryError(int(np.prod(shape)), 0)
        return DeviceArray(np.full(shape, np.nan, dtype))

    def _raw_kernel(self, code, name, options):
        def launch(grid, block, arguments):
            check_call(real_cupy.RawKernel.__call__, (None, grid, block, arguments), {})
            assert len(block) == 1
            assert block[0] <= 1024
            assert 0 < grid[0] < 2**31
            assert all(0 < size < 65536 for size in grid[1:])
            for argument, wanted in zip(arguments, self.program.parameters[name], strict=True):
                if not isinstance(argument, DeviceArray if wanted.pointer else np.generic):
                    raise TypeError(f"{name}: {type(argument)} passed for {wanted}")
                if argument.dtype != DTYPES[wanted.kind]:
                    raise TypeError(f"{name}: {argument.dtype} passed for {wanted}")
                if wanted.pointer and not argument.flags.c_contiguous:
                    raise TypeError(f"{name}: a strided array was passed")
            self.launches.append(name)
            self.program.launch(name, grid, block[0], unwrap(arguments))

        return launch
