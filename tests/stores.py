"""Looking at a store's files."""

from pathlib import Path

RELEASED_STORE = Path(__file__).parent / "imaging/io/stores/format-1"


def _each_file(folder):
    return ((p.relative_to(folder).as_posix(), p) for p in Path(folder).rglob("*") if p.is_file())


def files_of(folder):
    return {name: path.read_bytes() for name, path in _each_file(folder)}


def modification_times(folder):
    return {
        name: (path.stat().st_ino, path.stat().st_mtime_ns) for name, path in _each_file(folder)
    }


def changed_since(folder, times):
    return {name for name, time in modification_times(folder).items() if times.get(name) != time}
