"""Processes that fill numba's cache on the idle cores, as one process compiles one thing at a time.

They only save time. If one fails or is late, the job compiles that kernel itself.
"""

import contextlib
import math
import operator
import threading
from collections.abc import Callable, Sequence
from pathlib import Path

import filelock
import numba

from imaging.backend.processes import SideProcess, processes_that_fit

_MOST_COMPILERS = 7  # no job has more kernels that are worth a process

_tasks: list[Callable[[], None]] = []
_lock = threading.Lock()
_running: list[SideProcess] = []


def spare_cores() -> int:
    """Count the cores beside the job's own, within a container's quota."""
    cores: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    with contextlib.suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores - 1


def run_aside(tasks: Sequence[Callable[[], None]], folder: Path) -> None:
    """Have other processes call the tasks, the last one first, and do not wait for them.

    All commands that share the cache's `folder` also share the spare cores.
    """
    settings = {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR}  # type: ignore[attr-defined]
    with _lock, contextlib.suppress(OSError):
        _tasks.extend(tasks)
        for core in range(min(spare_cores(), _MOST_COMPILERS, processes_that_fit())):
            if len(_running) >= len(_tasks):
                return
            claim = filelock.FileLock(folder / f"core-{core}.lock", thread_local=False)
            with contextlib.suppress(filelock.Timeout):
                claim.acquire(blocking=False)
                _running.append(process := SideProcess(settings))
                threading.Thread(target=_feed, args=(process, claim), daemon=True).start()


def _feed(process: SideProcess, claim: filelock.BaseFileLock) -> None:
    with contextlib.closing(process), contextlib.suppress(OSError, IndexError):
        process.serve(operator.call)
        while True:
            process(_tasks.pop())
    with _lock:
        _running.remove(process)
        claim.release()
