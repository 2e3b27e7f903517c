"""One writer at a time for each output."""

import contextlib
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

import filelock

from imaging.errors import InputError
from imaging.io.stores.store import filesystem_of, is_url

_LEASE_S = 60.0


@contextlib.contextmanager
def sole_writer(location: str) -> Iterator[None]:
    """Hold `LOCATION.lock`. A lock dies with its process, or on a URL within a minute of it."""
    with _lease(location) if is_url(location) else _file_lock(location):
        yield


def _busy(location: str) -> str:
    return (
        f"{location}: another process is writing it. Wait for that one, or choose another output."
    )


@contextlib.contextmanager
def _file_lock(location: str) -> Iterator[None]:
    path = Path(f"{location}.lock")
    lock = filelock.FileLock(path, blocking=False)
    try:
        if path.is_file() and path.stat().st_size:
            raise InputError(f"{path}: is in the way of the store's lock. Choose another output.")
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(_busy(location)) from None
    except OSError as error:
        raise InputError(f"{location}: cannot be written ({error.strerror}).") from error
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            path.unlink()
        lock.release()


@contextlib.contextmanager
def _lease(location: str) -> Iterator[None]:
    filesystem, path = filesystem_of(f"{location}.lock")
    token = uuid.uuid4().hex

    def holder() -> str | None:
        try:
            name, renewed = filesystem.cat_file(path).decode().split()
            return str(name) if time.time() - float(renewed) < _LEASE_S else None
        except (FileNotFoundError, ValueError):
            return None

    def renew() -> None:
        filesystem.pipe_file(path, f"{token} {time.time()}".encode())

    def keep_renewing() -> None:
        while not finished.wait(_LEASE_S / 6):
            with contextlib.suppress(OSError):
                renew()

    if holder() is None:
        filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
        renew()
    if holder() != token:
        raise InputError(f"{_busy(location)} The lock of a killed run lapses in {_LEASE_S:.0f} s.")
    finished = threading.Event()
    renewer = threading.Thread(target=keep_renewing, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        finished.set()
        renewer.join()
        filesystem.rm_file(path)
