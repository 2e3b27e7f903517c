"""What a search leaves for the viewer, and how to ask for the same search again."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from imaging.backend.base import Array
from imaging.errors import InputError
from imaging.io import cache
from imaging.io.files import without_file_scheme
from imaging.io.maps import SNAPSHOT
from imaging.io.stores.folders import is_url

_FORMAT = 1
_FILES = "ctd", "calibration"
_Place = Sequence[str]
"""A path from the search's folder, and the same from the root."""


def _place_of(source: object, folder: Path) -> _Place | None:
    """Give None for what is in memory alone, or on a network, which the viewer never reaches."""
    source = getattr(source, "encoding", {}).get("source", source)
    if not isinstance(source, str | os.PathLike) or is_url(source):
        return None
    whole = os.path.abspath(os.path.expanduser(without_file_scheme(source)))
    try:
        return os.path.relpath(whole, os.path.realpath(folder)), whole
    except ValueError:  # Windows has it on another drive
        return whole, whole


def _path_at(place: _Place | None, folder: Path) -> Path:
    if place is None:
        raise InputError("The search was given something that is not a file on this machine.")
    paths = Path(os.path.normpath(folder.resolve() / place[0])), Path(os.path.abspath(place[1]))
    if (found := next(filter(os.path.exists, paths), None)) is None:
        raise InputError(f"{paths[1]}, which the search read, is no longer there.")
    return found


@dataclass(frozen=True)
class Recipe:
    """The call that made a folder's results. It holds if that moves, with its inputs or alone."""

    command: str
    arguments: Mapping[str, Any]
    sources: Sequence[_Place | None] = ()
    files: Mapping[str, _Place | None] = field(default_factory=dict)
    watched: bool = False

    @classmethod
    def of(
        cls,
        command: str,
        arguments: Mapping[str, Any],
        sources: Sequence[object],
        folder: Path,
        *,
        watched: bool,
    ) -> "Recipe":
        given = {name: value for name, value in arguments.items() if value is not None}
        files = {name: _place_of(given.pop(name), folder) for name in _FILES if name in given}
        plain = {name: np.asarray(value).tolist() for name, value in given.items()}
        return cls(command, plain, [_place_of(own, folder) for own in sources], files, watched)

    def call(self, folder: Path) -> tuple[list[Path], dict[str, Any]]:
        """Give the sources and the keywords, or say which input is not at hand."""
        if self.command not in ("find", "quantify") or {"scheduler", *_FILES} & {*self.arguments}:
            raise InputError(f"{folder / SNAPSHOT}: is not as a search wrote it.")
        files = {name: _path_at(self.files[name], folder) for name in _FILES if name in self.files}
        return [_path_at(own, folder) for own in self.sources], {**self.arguments, **files}


@dataclass(frozen=True)
class Snapshot:
    words: Mapping[str, Any]
    """The summary, the maps and the sources, as JSON holds them."""
    maps: Sequence[Mapping[str, Array]]
    recipe: Recipe
    review_digest: str
    """Of the review that these results honour."""
    digests: Sequence[str]
    """Of the inputs."""


def write_snapshot(folder: Path, snapshot: Snapshot) -> None:
    digests = snapshot.review_digest, snapshot.digests
    told = [_FORMAT, snapshot.words, asdict(snapshot.recipe), *digests]
    arrays = {
        f"{number} {name}": values
        for number, own in enumerate(snapshot.maps)
        for name, values in own.items()
    }
    cache.save(folder / SNAPSHOT, arrays | {"json": np.frombuffer(json.dumps(told).encode(), "u1")})


def _snapshot_in(held: Mapping[str, Array]) -> Snapshot | None:
    version, *told = json.loads(held["json"].tobytes())
    if version != _FORMAT:
        return None
    words, recipe, *digests = told
    maps = [
        {name.split()[1]: held[name] for name in held if name.startswith(f"{number} ")}
        for number in range(len(words["maps"]))
    ]
    return Snapshot(words, maps, Recipe(**recipe), *digests)


def read_snapshot(folder: Path) -> Snapshot:
    path = folder / SNAPSHOT
    if (snapshot := cache.recall(path, _snapshot_in)) is None:
        cause = (
            f"its {SNAPSHOT} is damaged, or is of another release"
            if path.exists()
            else f"has no {SNAPSHOT}, as its search is unfinished or is of an earlier release"
        )
        raise InputError(f"{folder}: {cause}. Run the same find or quantify again.")
    return snapshot


def honoured_review(folder: Path) -> str | None:
    """Give the digest of the review that the folder's results honour, if that is known."""
    snapshot = cache.recall(folder / SNAPSHOT, _snapshot_in)
    return snapshot.review_digest if snapshot else None
