"""Refuse a job that this machine has no room for, before anything is allocated."""

import contextlib
import shutil
from pathlib import Path

import psutil

from imaging.errors import InputError, format_bytes
from imaging.io.stores.folders import Folder, LocalFolder


def available_bytes() -> float:
    free = float(psutil.virtual_memory().available)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):  # a container's or a job's limit
        with contextlib.suppress(OSError, ValueError):
            free = min(free, int(Path("/sys/fs/cgroup", name).read_text()))
    return free


def workers_that_fit(
    each_bytes: float, held_bytes: float, free: float, workers: int, *, exact: bool
) -> int:
    """How many of `workers` memory has room for; with `exact`, all of them or an error."""
    fitting = min(workers, int((free - held_bytes) // each_bytes))
    least = workers if exact else 1
    if fitting < least:
        if fitting >= 1:
            mend = f"Use --workers {fitting}."
        elif held_bytes > each_bytes:
            mend = "Give an output path, so that the results go to disk."
        else:
            mend = "Reduce sonar.range_m or sonar.elements, or raise the steps."
        raise InputError(
            f"The run is too large: it needs about {format_bytes(held_bytes + least * each_bytes)} "
            f"of memory, and {format_bytes(free)} is available. {mend}"
        )
    return fitting


def require_disk(folder: Folder, needed_bytes: float) -> None:
    if not isinstance(folder, LocalFolder):
        return
    location = folder.location
    nearest = next(parent for parent in Path(location, "_").parents if parent.exists())
    if needed_bytes > (free := shutil.disk_usage(nearest).free):
        raise InputError(
            f"{location}: the store needs about {format_bytes(needed_bytes)} more, and the disk "
            f"has {format_bytes(free)} free. Keep less, ask for fewer pings, or make room."
        )
