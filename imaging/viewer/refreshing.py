"""Bring a folder's results up to date with its review, by its own search, in another process.

There it neither slows the pings nor shares its warnings with the caller. The process stays, as its
imports take longer than a search whose pings are known.
"""

import json
import logging
import math
import os
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from time import monotonic

from imaging.errors import InputError, PlumesonarWarning
from imaging.io.snapshots import read_snapshot

_POLL_S = 0.2
_LONGEST_PAUSE_S = 60.0
Overdue = Callable[[], tuple[str, float] | None]
"""It gives the digest of a review that the results lack, and how long to leave it to others."""


class Refresher:
    def __init__(self, folder: Path, overdue: Overdue) -> None:
        self.failure = ""
        self.is_running = False
        self._folder = folder
        self._overdue = overdue
        self._process: subprocess.Popen[str] | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_up, daemon=True)
        self._thread.start()

    def _started(self) -> "subprocess.Popen[str]":
        if self._process is None:
            # In a session of its own, Ctrl-C lets it finish the files that it has begun.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, self._folder],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                start_new_session=True,
            )
        return self._process

    def _stop(self) -> None:
        if self._process is not None:
            self._process.communicate()
            self._process = None

    def _refresh(self) -> None:
        self.is_running = True
        try:
            read_snapshot(self._folder).recipe.call(self._folder)
            process = self._started()
            assert process.stdin is not None
            assert process.stdout is not None
            print(file=process.stdin, flush=True)
            cause = json.loads(process.stdout.readline())
        except InputError as error:
            cause = str(error)
        except (OSError, ValueError):
            cause = "The search ended with a failure, which the terminal shows."
            self._stop()
        self.failure = cause and f"The review is saved, but the results do not have it yet. {cause}"
        self.is_running = False

    def _keep_up(self) -> None:
        digest = None
        due_s = math.inf
        pause_s = 1.0
        while not self._closing.wait(_POLL_S):
            if (overdue := self._overdue()) is None:
                digest = None
                continue
            if overdue[0] != digest:
                digest, pause_s = overdue[0], 1.0
                due_s = monotonic() + overdue[1]
                self.failure = ""
            if monotonic() >= due_s:
                self._refresh()
                due_s = monotonic() + pause_s
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def close(self) -> None:
        """It leaves the files in step with the review, or says why they are not."""
        log = logging.getLogger("plumesonar")
        if self.is_running or self._overdue():
            log.info("Bringing the results up to date with the review.")
        self._closing.set()
        self._thread.join()
        if self._overdue():
            self._refresh()
            if self.failure:
                log.warning(self.failure)
        self._stop()


def _search_again(folder: Path) -> str:
    from imaging.pipeline.finding import find
    from imaging.pipeline.quantifying import quantify

    try:
        recipe = read_snapshot(folder).recipe
        sources, stated = recipe.call(folder)
        with warnings.catch_warnings(action="ignore", category=PlumesonarWarning):  # on the page
            (quantify if recipe.command == "quantify" else find)(sources, folder, **stated)
    except (InputError, OSError, MemoryError) as error:
        return str(error) or "It ran out of memory."
    return ""


if __name__ == "__main__":
    # Libraries may print, so the answers get the output to themselves.
    with os.fdopen(os.dup(1), "w") as answers:
        os.dup2(2, 1)
        for _ in sys.stdin:
            print(json.dumps(_search_again(Path(sys.argv[1]))), file=answers, flush=True)
