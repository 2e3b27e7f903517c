"""The folder of a sweep or a study: a file for each finished row, so that none is done twice."""

import contextlib
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from imaging.errors import InputError
from imaging.io.files import require_apart
from imaging.io.stores.changes import differences
from imaging.io.stores.description import is_ours, read_json, require_known_format, stamp
from imaging.io.stores.folders import Folder, Location, folder_at, is_draft
from imaging.io.stores.layout import remove_store
from imaging.io.stores.lock import sole_writer
from imaging.io.stores.writer import Claim

_JOB = "job.json"
_RESULTS = ("results.csv", "report.html")
_ROW = re.compile(r"rows/[-+.\de]+-\d+\.json")
_OUR_NAMES = (_JOB, "rows", "results.zarr", *_RESULTS)


@dataclass(frozen=True)
class JobFolder:
    """It pickles, so that a cluster's workers can record their own rows."""

    claim: Claim

    @classmethod
    def at(cls, output: Location) -> "JobFolder":
        return cls(Claim.on(folder_at(output), _JOB))

    @property
    def results_store(self) -> Folder:
        return folder_at(f"{self.claim.folder.location}/results.zarr")

    def write(self, name: str, content: bytes) -> None:
        self.claim.write([(name, content)])

    def record(self, key: str, row: Mapping[str, Any]) -> None:
        self.write(f"rows/{key}.json", json.dumps(row).encode())

    def row(self, key: str) -> dict[str, Any] | None:
        return read_json(self.claim.folder, f"rows/{key}.json") or None


def require_job_apart(output: Location | None, inputs: Iterable[Location | None]) -> None:
    """The folder itself may hold inputs, as a job writes only a few names in it."""
    if output is not None:
        require_apart([f"{folder_at(output).location}/{name}" for name in _OUR_NAMES], inputs)


def _clear(job: JobFolder) -> None:
    """Remove what a job made, but nothing that a user put among it."""
    folder = job.claim.folder
    while rows := [f for f in folder.sizes("rows") if _ROW.fullmatch(f) or is_draft(f)]:
        folder.remove(rows)
    folder.remove(_RESULTS)
    remove_store(job.results_store)


@contextlib.contextmanager
def open_job_folder(
    output: Location,
    kind: str,
    job: Mapping[str, Any],
    check: Callable[[str], None],
    *,
    overwrite: bool,
) -> Iterator[JobFolder]:
    """Claim the folder for this job, or go on with it if it holds the same one.

    `check` is given a file's place in the folder, before anything there changes.
    """
    folder = folder_at(output)
    if folder.is_file():
        raise InputError(f"{output}: is a file. Name a folder.")
    with sole_writer(f"{folder.location}/{_JOB}"):
        check(f"{folder.location}/{_JOB}")
        claim = json.loads(json.dumps({**stamp(kind), "job": job}))
        found = read_json(folder, _JOB)
        if not is_ours(found):
            for name in filter(folder.exists, _OUR_NAMES):
                raise InputError(
                    f"{output}: holds a {name} that plumesonar did not make, so it is left "
                    "alone. Choose another folder."
                )
        elif overwrite or "job" not in found:
            # Without its job, the folder takes no late rows, and a kill leaves none to be trusted.
            folder.write([(_JOB, json.dumps(stamp(kind)).encode())])
            _clear(JobFolder.at(output))
        else:
            require_known_format(folder.location, found)
            changed = [
                *differences(found["kind"], kind, "kind"),
                *differences(found["job"], claim["job"]),
            ]
            if changed:
                raise InputError(
                    f"{output}: already holds another {found['kind']} ({changed[0]}). Choose "
                    "another folder, or replace it with --overwrite."
                )
        folder.write([(_JOB, json.dumps(claim, indent=1).encode())])
        yield JobFolder.at(output)
