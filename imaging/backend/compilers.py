"""Processes that fill numba's cache on the idle cores, as one process compiles one thing at a time.

They only save time. If one fails or is late, the job compiles that kernel itself.
"""

import atexit
import contextlib
import math
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import filelock
import numba
import psutil

_MOST_COMPILERS = 7  # no job has more kernels that are worth a process
_COMPILER_BYTES = 500e6  # twice what one takes, so that the job keeps its room

_tasks: list[Callable[[], None]] = []
_lock = threading.Lock()
_running: list["subprocess.Popen[bytes]"] = []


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
    # A program that embeds Python names itself as the executable.
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return
    fitting = int(psutil.virtual_memory().available // _COMPILER_BYTES)
    with _lock, contextlib.suppress(OSError):
        _tasks.extend(tasks)
        for core in range(min(spare_cores(), _MOST_COMPILERS, fitting)):
            if len(_running) >= len(_tasks):
                return
            claim = filelock.FileLock(folder / f"core-{core}.lock", thread_local=False)
            with contextlib.suppress(filelock.Timeout):
                claim.acquire(blocking=False)
                _running.append(process := _start())
                threading.Thread(target=_feed, args=(process, claim), daemon=True).start()


def _start() -> "subprocess.Popen[bytes]":
    # Unlike multiprocessing, this neither forks our threads nor runs the user's script again.
    settings = {
        "PYTHONPATH": os.pathsep.join(os.path.abspath(folder) for folder in sys.path),
        "NUMBA_CACHE_DIR": numba.config.CACHE_DIR,  # type: ignore[attr-defined]
        "OPENBLAS_NUM_THREADS": "1",
    }
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        bufsize=0,
        env=os.environ | settings,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def _feed(process: Any, claim: filelock.BaseFileLock) -> None:
    with process, contextlib.suppress(OSError, IndexError):
        while process.stdout.readline():  # it is ready for more
            pickle.dump(_tasks.pop(), process.stdin)
    with _lock:
        _running.remove(process)
        claim.release()


@atexit.register
def _stop() -> None:
    _tasks.clear()
    for process in list(_running):
        process.kill()
        process.wait()


def _serve() -> None:
    """Do what comes in, and end at once when the input does, as it does if the job is killed."""
    tasks = queue.SimpleQueue[Callable[[], None]]()
    replies = os.dup(1)
    os.dup2(2, 1)

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        while os.write(replies, b"\n"):
            tasks.get()()
    finally:
        os._exit(1)


if __name__ == "__main__":
    _serve()
