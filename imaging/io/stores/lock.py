"""One writer at a time for each output."""

import contextlib
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

import filelock
import psutil

from imaging.errors import InputError
from imaging.io.stores.folders import RemoteFolder, beside, is_url

_LEASE_S = 60.0


@contextlib.contextmanager
def sole_writer(location: str) -> Iterator[None]:
    """Hold `LOCATION.lock`. It dies with its process; on a URL, for other machines, a minute on."""
    with _lease(location) if is_url(location) else _file_lock(location):
        yield


def _in_the_way(path: object) -> str:
    return f"{path}: is in the way of the store's lock. Choose another output."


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
            raise InputError(_in_the_way(path))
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


def _died_here(token: str) -> bool:
    process, _, host = token.partition("@")
    number = process.partition("-")[0]
    return (
        host == socket.gethostname() and number.isdecimal() and not psutil.pid_exists(int(number))
    )


@contextlib.contextmanager
def _lease(location: str) -> Iterator[None]:
    parent, name = beside(RemoteFolder(location), ".lock")
    token = f"{os.getpid()}-{uuid.uuid4().hex}@{socket.gethostname()}"

    def holder() -> str | None:
        if not (content := parent.read(name)):
            return None
        try:
            owner, renewed = content.decode().split()
            return (
                owner if time.time() - float(renewed) < _LEASE_S and not _died_here(owner) else None
            )
        except ValueError:
            raise InputError(_in_the_way(f"{location}.lock")) from None

    def renew() -> None:
        parent.write([(name, f"{token} {time.time()}".encode())])

    def keep_renewing() -> None:
        while not finished.wait(_LEASE_S / 6):
            with contextlib.suppress(OSError):
                renew()

    if holder() is None:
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
        parent.remove([name])
