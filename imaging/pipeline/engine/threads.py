"""Run independent tasks with dask, on this machine's threads."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import Any, TypeAlias, TypeVar

from imaging.backend.buffers import reusing_buffers
from imaging.backend.interrupts import INTERRUPTED
from imaging.blas import one_blas_thread
from imaging.errors import InputError

Item = TypeVar("Item")
Progress: TypeAlias = Callable[[int, int], None]
"""Called with the number of tasks done, and the number in all."""

MOST_WORKERS = 1024
_GRAPH_TASKS = 4096  # so that the graph's memory does not grow with the job


def worker_count(workers: int | None) -> int:
    if workers is None:
        from dask.system import CPU_COUNT

        return int(CPU_COUNT)
    if not 1 <= workers <= MOST_WORKERS:
        raise InputError(f"workers: must lie between 1 and {MOST_WORKERS}, not {workers}.")
    return workers


def _batches(items: Sequence[Item]) -> Iterator[list[Item]]:
    remaining = iter(items)
    return iter(lambda: list(islice(remaining, _GRAPH_TASKS)), [])


def _wait_after_an_interrupt(pool: ThreadPoolExecutor) -> None:
    INTERRUPTED.set()
    try:
        pool.shutdown()
    finally:
        INTERRUPTED.clear()


def run_locally(
    task: Callable[[Item], Any],
    items: Sequence[Item],
    workers: int,
    finished: Callable[[Item, Any], None],
    stopping: threading.Event | None = None,
) -> None:
    """`finished(item, result)` is called for one item at a time, in the order they end.

    `stopping` is set when the run fails or is interrupted.
    """
    import dask.threaded

    lock = threading.Lock()

    def perform(item: Item) -> None:
        result = task(item)
        with lock:
            finished(item, result)

    # Leaving the pool waits for running tasks, so none writes after an error or Ctrl-C.
    with one_blas_thread, reusing_buffers(), ThreadPoolExecutor(workers) as pool:
        for batch in _batches(items):
            names = [f"task-{len(batch) - index:06d}" for index in range(len(batch))]
            graph = {
                name: (partial(perform, item),) for name, item in zip(names, batch, strict=True)
            }
            try:
                dask.threaded.get(graph, names, pool=pool)
            except BaseException as error:
                if stopping is not None:
                    stopping.set()
                if isinstance(error, KeyboardInterrupt):
                    _wait_after_an_interrupt(pool)
                raise


def run_steps_locally(
    task: Callable[[Item], Iterator[int]],
    items: Sequence[Item],
    workers: int,
    advance: Callable[[int], None],
) -> None:
    """So many `workers` take tasks' first steps, while as many more threads wait on the disk."""
    computing = threading.Semaphore(workers)
    lock = threading.Lock()
    stopping = threading.Event()

    def perform(item: Item) -> None:
        try:
            with computing:
                if stopping.is_set():
                    return
                next(steps := task(item))
            while not stopping.is_set() and (count := next(steps, None)) is not None:
                with lock:
                    advance(count)
        except BaseException:
            stopping.set()
            raise

    run_locally(perform, items, 2 * workers, lambda *_: None, stopping)
