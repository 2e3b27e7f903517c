"""The folder of a search: its claim, its results, and the work that an interrupted one keeps."""

import contextlib
import json
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from imaging.errors import InputError
from imaging.io.files import write_whole
from imaging.io.stores.changes import differences
from imaging.io.stores.description import is_ours, read_json, require_known_format, stamp
from imaging.io.stores.folders import Location, folder_at, is_url
from imaging.io.stores.lock import sole_writer

WORK = "unfinished"
_JOB = "job.json"
_OURS = re.compile(
    r"plumes\.(csv|geojson)|track\.geojson|report\.html|map\.png|unfinished"
    r"|integrated-sv(-\d+)?\.tif|\.?voxels(-\d+)?\.zarr(\.partial)?"
)


class FolderTakenError(InputError):
    """It holds something other than this search."""


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def own_paths(output: Location) -> list[Path]:
    """What a search would write or replace in this folder."""
    if is_url(output):
        raise InputError(f"{output}: the maps are written to a folder on a disk, not to a URL.")
    folder = Path(folder_at(output).location)
    if folder.is_file():
        raise InputError(f"{output}: is a file. Name a folder.")
    return [path for path in folder.glob("*") if _OURS.fullmatch(path.name) or path.name == _JOB]


@contextlib.contextmanager
def find_folder(
    output: Location | None,
    job: Mapping[str, Any],
    check: Callable[[str], None],
    *,
    overwrite: bool,
) -> Iterator[Path]:
    """Claim the folder, or go on with it if it holds the same search. Without one, a temporary."""
    if output is None:
        with tempfile.TemporaryDirectory(prefix="plumesonar-") as name:
            yield Path(name)
        return
    folder, claim = folder_at(output), json.loads(json.dumps({**stamp("find"), "job": job}))
    path, there = Path(folder.location), own_paths(output)
    with sole_writer(f"{folder.location}/{_JOB}"):
        check(f"{folder.location}/{_JOB}")
        found = read_json(folder, _JOB)
        if there and not (is_ours(found) and found.get("kind") == "find"):
            raise FolderTakenError(
                f"{output}: holds a {there[0].name} that no search made, so it is left alone. "
                "Choose another folder."
            )
        if there and not overwrite:
            require_known_format(folder.location, found)
            if changed := list(differences(found["job"], claim["job"])):
                raise FolderTakenError(
                    f"{output}: already holds another search ({changed[0]}). Choose another "
                    "folder, or replace it with --overwrite."
                )
        for old in there:
            kept = old.name == WORK and found.get("package_version") == claim["package_version"]
            if old.name != _JOB and (overwrite or (old.name == WORK and not kept)):
                _remove(old)
        write_whole(path / _JOB, json.dumps(claim, indent=1).encode())
        yield path
        _remove(path / WORK)
