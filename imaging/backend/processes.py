"""Another Python process, for work that holds the interpreter's lock or numba's.

Unlike multiprocessing, it neither forks our threads nor runs the user's script again. It only ever
saves time: a caller must be ready to do the work itself.
"""

import atexit
import contextlib
import gc
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

_LEAST_FREE_BYTES = 500e6  # twice what one takes, so that the job keeps its room
_running: set["SideProcess"] = set()


def processes_that_fit() -> int:
    import psutil

    # A program that embeds Python names itself as the executable.
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return 0
    return int(psutil.virtual_memory().available // _LEAST_FREE_BYTES)


class SideProcess:
    """It calls one function for us. Any failure, of its own or of the call, is an `OSError`."""

    def __init__(self, settings: Mapping[str, str]) -> None:
        shared = {
            "PYTHONPATH": os.pathsep.join(os.path.abspath(folder) for folder in sys.path),
            "OPENBLAS_NUM_THREADS": "1",
        }
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **shared, **settings},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        _running.add(self)

    def serve(self, function: Callable[[Any], Any]) -> None:
        """Send it the function, and wait until it has imported all that this needs."""
        self(function)

    def __call__(self, argument: Any) -> Any:
        try:
            pickle.dump(argument, self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except Exception as error:
            raise OSError("the other process gave no answer") from error

    def stop(self) -> None:
        """End it, which any thread may do."""
        self._process.kill()
        self._process.wait()
        _running.discard(self)

    def close(self) -> None:
        """End it, from the thread that calls it."""
        self.stop()
        self._process.stdout.close()
        with contextlib.suppress(OSError):
            self._process.stdin.close()


@atexit.register
def _stop_all() -> None:
    for process in list(_running):
        process.stop()


def _serve() -> None:
    """Answer what comes in, and end at once when the input does, as it does after a kill."""
    requests = queue.SimpleQueue[Any]()
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        function = requests.get()
        answer = None
        while True:
            pickle.dump(answer, answers)
            answers.flush()
            answer = function(requests.get())
    finally:
        os._exit(1)


if __name__ == "__main__":
    gc.set_threshold(50_000, 2)
    _serve()
