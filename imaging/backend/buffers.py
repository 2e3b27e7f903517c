"""Large host arrays that a job uses again, as the system takes long to hand out fresh pages."""

import contextlib
import math
import threading
import weakref
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from imaging.backend.terms import Array

_LINE_BYTES = 64
_LEAST_BYTES = 2**19
_lock = threading.Lock()
_jobs: list[list[tuple[Array, "weakref.ref[Array]"]]] = []
"""For each running job, its buffers and the arrays that have them on loan."""


@contextlib.contextmanager
def reusing_buffers() -> Iterator[None]:
    """Outside of this, nothing is kept."""
    with _lock:
        _jobs.append(_jobs[0] if _jobs else [])
    try:
        yield
    finally:
        with _lock:
            _jobs.pop()


def _borrow(size: int) -> Array:
    with _lock:
        if not _jobs or size < _LEAST_BYTES:
            return np.empty(size, np.uint8)
        loans = _jobs[0]
        # One that is a little too small makes way, so that varied sizes do not pile up.
        free = [
            n
            for n, (raw, user) in enumerate(loans)
            if user() is None and size / 2 < raw.size < 2 * size
        ]
        best = min(free, key=lambda n: (loans[n][0].size < size, loans[n][0].size), default=None)
        raw = np.empty(0, np.uint8) if best is None else loans.pop(best)[0]
        raw = raw if raw.size >= size else np.empty(size, np.uint8)
        # By way of a memoryview, so that every view of the loan keeps the loan itself alive.
        lent = np.frombuffer(raw.data, np.uint8)
        loans.append((raw, weakref.ref(lent)))
        return lent


def empty(shape: Sequence[int], dtype: Any) -> Array:
    """It starts on a cache line, as no vector should straddle two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = _borrow(size + _LINE_BYTES)
    aligned = raw[-raw.__array_interface__["data"][0] % _LINE_BYTES :][:size]
    return np.asarray(aligned.view(dtype).reshape(shape))


def zeros(shape: Sequence[int], dtype: Any) -> Array:
    array = empty(shape, dtype)
    array.reshape(-1).view(np.uint8).fill(0)
    return array
