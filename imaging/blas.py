"""Hold BLAS to one thread: jobs bring their own, and small matrices gain nothing from more."""

import contextlib
import threading

from threadpoolctl import threadpool_limits


class _OneBlasThread(contextlib.ContextDecorator):
    """The limit is the whole process's, so overlapping holders share it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._restore = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._restore.enter_context(threadpool_limits(1, "blas"))
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._restore.close()


one_blas_thread = _OneBlasThread()
