"""Share plain Python work among the cores, which threads cannot do."""

import contextlib
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from imaging.backend.processes import SideProcess, processes_that_fit
from imaging.errors import PlumesonarWarning, warn

Part = TypeVar("Part")
Answer = TypeVar("Answer")

_WORTH_A_PROCESS_S = 1.5  # of work for each, as one takes most of a second to start


def shared_map(
    function: Callable[[Part], Answer],
    parts: Sequence[Part],
    workers: int,
    finished: Callable[[Part], None],
) -> list[Answer]:
    """Do the parts from the first on. If that proves long, other processes begin from the last.

    Whatever they have not finished in time is done here, so none is ever waited for, and errors and
    warnings arise as they would without them. `finished` is called on this thread.
    """
    waiting = list(range(len(parts)))
    given: dict[int, tuple[Answer, list[str]]] = {}
    told: set[int] = set()
    answers: list[Answer] = []

    def feed(process: SideProcess) -> None:
        with contextlib.closing(process), contextlib.suppress(OSError, IndexError):
            process.serve(partial(_with_warnings, function))
            while (index := waiting.pop()) > len(answers):
                given[index] = process(parts[index])

    with contextlib.ExitStack() as processes:
        for index, part in enumerate(parts):
            start_s = time.thread_time()
            answer, texts = given.get(index) or (function(part), [])
            answers.append(answer)
            for text in texts:
                warn(text)
            for done in sorted({index, *given.copy()} - told):
                told.add(done)
                finished(parts[done])
            if index == 1:  # the first part also paid for imports and tables
                left_s = (time.thread_time() - start_s) * (len(parts) - 2)
                cores = min(workers, int(left_s / _WORTH_A_PROCESS_S))
                for _ in range(min(cores - 1, processes_that_fit())):
                    with contextlib.suppress(OSError):
                        process = SideProcess({})
                        processes.callback(process.stop)
                        threading.Thread(target=feed, args=(process,), daemon=True).start()
    return answers


def _with_warnings(function: Callable[[Part], Answer], part: Part) -> tuple[Answer, list[str]]:
    with warnings.catch_warnings(record=True, action="always") as caught:
        answer = function(part)
    ours = (each for each in caught or () if each.category is PlumesonarWarning)
    return answer, [str(each.message) for each in ours]
