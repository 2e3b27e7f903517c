"""What a stage needs of a device: an array namespace, FFTs and the hot loops."""

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A NumPy array, or a CuPy array where a stage runs on the GPU."""

_ABSENT = object()
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False)
class Backend:
    name: str
    xp: Any
    fft: Any
    kernels: Any
    to_host: Callable[[Array], Array]

    def upload(self, array: Array, dtype: Any) -> Array:
        return cast(Array, self.xp.asarray(np.ascontiguousarray(array, dtype=dtype)))


@functools.cache
def cpu_backend() -> Backend:
    import scipy.fft

    from imaging.backend import cpu

    return Backend("cpu", np, scipy.fft, cpu, np.asarray)


def built_once(kept: int, small_bytes: float = 0) -> Callable[[Function], Function]:
    """A cache of costly tables under which threads wait, instead of building twins.

    It holds the last `kept`, and as many more arrays as fit in `small_bytes` in all.
    """

    def decorate(build: Function) -> Function:
        tables, lock, held_bytes = OrderedDict[Any, Any](), threading.RLock(), 0

        @functools.wraps(build)
        def fetch(*arguments: Any) -> Any:
            nonlocal held_bytes
            with lock:
                if (table := tables.pop(arguments, _ABSENT)) is _ABSENT:
                    held_bytes += _size(table := build(*arguments))
                tables[arguments] = table
                while len(tables) > kept and held_bytes > small_bytes:
                    held_bytes -= _size(tables.popitem(last=False)[1])
                return table

        return cast(Function, fetch)

    return decorate


def _size(table: Any) -> int:
    return int(getattr(table, "nbytes", 0)) + 2000  # its key takes room too
