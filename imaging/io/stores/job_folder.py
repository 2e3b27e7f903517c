"""The folder of a sweep or a study: a file for each finished row, so that none is done twice."""

import contextlib
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from imaging.errors import InputError
from imaging.io.files import write_whole
from imaging.io.stores import store
from imaging.io.stores.changes import differences
from imaging.io.stores.lock import sole_writer

_OUR_NAMES = ("rows", "results.csv", "results.zarr", "report.html")


@dataclass(frozen=True)
class JobFolder:
    """A path or URL. It pickles, so that a cluster's workers can record their own rows."""

    location: str

    def write(self, name: str, content: bytes) -> None:
        if store.is_url(self.location):
            filesystem, path = store.filesystem_of(f"{self.location}/{name}")
            filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
            filesystem.pipe_file(path, content)
        else:
            write_whole(Path(self.location, name), content)

    def read_json(self, name: str) -> Any:
        """None if it is not there, or not whole."""
        filesystem, path = store.filesystem_of(self.location)
        try:
            return json.loads(filesystem.cat_file(f"{path}/{name}"))
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return None

    def record(self, key: str, row: Mapping[str, Any]) -> None:
        if self.read_json("job.json") is None:
            raise InputError(f"{self.location}: a worker cannot see this folder.")
        self.write(f"rows/{key}.json", json.dumps(row).encode())

    def row(self, key: str) -> Any:
        return self.read_json(f"rows/{key}.json")


@contextlib.contextmanager
def open_job_folder(
    output: store.Location,
    kind: str,
    job: Mapping[str, Any],
    check: Callable[[str], None],
    *,
    overwrite: bool,
) -> Iterator[JobFolder]:
    """Claim the folder for this job, or take it up again if it holds the same one.

    `check` is given a file's place in the folder, before anything there changes.
    """
    folder = JobFolder(store.absolute(output))
    filesystem, path = store.filesystem_of(folder.location)
    if filesystem.isfile(path):
        raise InputError(f"{output}: is a file. Name a folder.")
    with sole_writer(f"{folder.location}/job.json"):
        check(f"{folder.location}/job.json")
        claim = json.loads(json.dumps({**store.stamp(kind), "job": job}))
        found = folder.read_json("job.json")
        if not (isinstance(found, dict) and found.get("software") == "plumesonar"):
            for name in ("job.json", *_OUR_NAMES):
                if filesystem.exists(f"{path}/{name}"):
                    raise InputError(
                        f"{output}: holds a {name} that plumesonar did not make, so it is left "
                        "alone. Choose another folder."
                    )
        elif overwrite:
            for name in _OUR_NAMES:
                if filesystem.exists(f"{path}/{name}"):
                    filesystem.rm(f"{path}/{name}", recursive=True)
        else:
            store.require_known_format(folder.location, found)
            changed = [
                *differences(found["kind"], kind, "kind"),
                *differences(found["job"], claim["job"]),
            ]
            if changed:
                raise InputError(
                    f"{output}: already holds another {found['kind']} ({changed[0]}). Choose "
                    "another folder, or replace it with --overwrite."
                )
        folder.write("job.json", json.dumps(claim, indent=1).encode())
        yield folder
