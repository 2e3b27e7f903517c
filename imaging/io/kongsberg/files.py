"""Find the recordings that a user names, each with its companions."""

import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from imaging.errors import InputError
from imaging.io.kongsberg.index import format_of

_KINDS = {"all", "wcd", "kmall", "kmwcd"}
_MOST_LEVELS = 4


def is_named_as_a_recording(path: Path) -> bool:
    return path.suffix[1:].lower() in _KINDS and not path.name.startswith("._") and path.is_file()


def _is_named_for_a_kind(folder: Path) -> bool:
    """As ships name them: ALL, wcd, raw_kmall."""
    words = "".join(letter if letter.isalpha() else " " for letter in folder.name.lower()).split()
    return not _KINDS.isdisjoint(words) and folder.is_dir()


def _listing(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []


def _files_near(folder: Path) -> dict[str, list[Path]]:
    """By their stems: those in the folder, and if it holds one kind, those in its sisters."""
    folder, by_stem = Path(os.path.abspath(folder)), defaultdict(list)
    folders = [folder, *filter(_is_named_for_a_kind, _listing(folder))]
    if _is_named_for_a_kind(folder):
        folders += [folder.parent, *filter(_is_named_for_a_kind, _listing(folder.parent))]
    for path in (path for each in dict.fromkeys(folders) for path in _listing(each)):
        if is_named_as_a_recording(path):
            by_stem[path.stem.lower()].append(path)
    return by_stem


def _files_within(folder: Path, level: int = 0) -> Iterator[Path]:
    """Subfolders count if they are named for a kind, or if the folder has no recordings itself."""
    listing = _listing(folder)
    yield from filter(is_named_as_a_recording if level else Path.is_file, listing)
    bare = not any(map(is_named_as_a_recording, listing))
    for inner in filter(Path.is_dir, listing if level < _MOST_LEVELS else ()):
        is_plain = not (inner.name.startswith(".") or (inner / "zarr.json").exists())
        if is_plain and (bare or _is_named_for_a_kind(inner)):
            yield from _files_within(inner, level + 1)


def file_groups(source: Path) -> list[list[Path]]:
    """Each group has the files of one name. A folder's may be of any kind, or of none."""
    if not source.is_dir():
        if not source.is_file():
            raise InputError(f"{source}: no such file or folder.")
        if not source.stat().st_size:
            raise InputError(f"{source}: is empty.")
        if format_of(source) is None:
            raise InputError(f"{source}: is not a Kongsberg .all, .wcd, .kmall or .kmwcd file.")
    groups: list[dict[str, Path]] = []
    group_of: dict[str, dict[str, Path]] = {}
    near: dict[Path, dict[str, list[Path]]] = {}
    for path in _files_within(source) if source.is_dir() else [source]:
        if path.parent not in near:
            near[path.parent] = _files_near(path.parent)
        own = {
            os.path.realpath(item): item for item in (*near[path.parent][path.stem.lower()], path)
        }
        if (group := next((group_of[real] for real in own if real in group_of), None)) is None:
            groups.append(group := {})
        group |= own
        group_of |= dict.fromkeys(own, group)
    return [list(group.values()) for group in groups]
