"""Write a result file whole or not at all, and never over someone else's."""

import os
from pathlib import Path

from imaging.errors import InputError


def require_free(path: Path, *, overwrite: bool, mark: bytes | None = None) -> None:
    """Refuse an existing file, unless it may be overwritten or begins with our `mark`."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Name a file.")
    if overwrite or not path.exists():
        return
    with path.open("rb") as file:
        if mark is None or mark not in file.read(2048):
            raise InputError(
                f"{path}: exists. Choose another name, or replace it with --overwrite."
            )


def write_whole(path: Path, content: bytes) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = partial.open("wb")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}).") from error
    try:
        with file:
            file.write(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
