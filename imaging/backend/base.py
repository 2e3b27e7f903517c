"""What a stage needs of a device: an array namespace, FFTs and the hot loops."""

import functools
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A NumPy array, or a CuPy array where a stage runs on the GPU."""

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


def built_once(kept: int) -> Callable[[Function], Function]:
    """A cache of costly tables under which threads wait, instead of building twins."""

    def decorate(build: Function) -> Function:
        cached = functools.lru_cache(maxsize=kept)(build)
        lock = threading.RLock()

        @functools.wraps(build)
        def fetch(*arguments: Any) -> Any:
            with lock:
                return cached(*arguments)

        return cast(Function, fetch)

    return decorate
