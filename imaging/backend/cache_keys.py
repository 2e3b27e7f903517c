"""The name under which a kernel is cached. numba's own key ignores all that lies in other files."""

import functools
import hashlib
import inspect
import pickle
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

_CONSTANTS = (int, float, complex, str, bytes, np.generic, np.ndarray, np.dtype)


def digest_of(kernel: Any) -> str:
    """Hash the files of all that a kernel calls, and the constants that it freezes."""
    digest = hashlib.sha256(numba.__version__.encode())
    package = kernel.__module__.partition(".")[0]
    for part in _parts(kernel, {package, "imaging"}, set()):
        digest.update(part)
    return digest.hexdigest()[:8]


def _settings(options: dict[str, Any]) -> bytes:
    # A set's order differs from one process to the next.
    plain = {
        key: sorted(value) if isinstance(value, set) else value for key, value in options.items()
    }
    return repr(sorted(plain.items())).encode()


def _parts(value: Any, packages: set[str], seen: set[Any]) -> Iterator[bytes]:
    if isinstance(value, _CONSTANTS):
        yield pickle.dumps(value, protocol=4)
    elif isinstance(value, tuple):
        for item in value:
            yield from _parts(item, packages, seen)
    elif isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] in packages:
            yield _source(inspect.getfile(value))
    elif isinstance(function := inspect.unwrap(value), FunctionType):
        if function in seen or function.__module__.partition(".")[0] not in packages:
            return
        seen.add(function)
        yield _source(function.__code__.co_filename)
        yield _settings(getattr(value, "targetoptions", {}))
        for name in _names(function.__code__):
            yield from _parts(function.__globals__.get(name), packages, seen)
        for cell in function.__closure__ or ():
            yield from _parts(cell.cell_contents, packages, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@functools.cache
def _source(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()
