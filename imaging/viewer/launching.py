"""Open the viewer on a search's folder, a store or a reconstruction."""

import contextlib
import importlib.util
import os
import secrets
import socket
import threading
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from imaging.errors import InputError, noting_warnings
from imaging.io.stores.description import is_ours, read_description, read_json
from imaging.io.stores.folders import Location, folder_at, is_url

if TYPE_CHECKING:
    from imaging.viewer.subjects import Subject

_HOST = "127.0.0.1"
_PACKAGES = "plotly", "starlette", "uvicorn"


class Viewer:
    """A running viewer, as `view` gives it. A ``with`` block closes it."""

    def __init__(self, subject: "Subject", listener: socket.socket) -> None:
        import uvicorn

        from imaging.viewer.server import application

        key = secrets.token_hex(16)
        self.address = f"http://{_HOST}:{listener.getsockname()[1]}/?key={key}"
        self._subject = subject
        settings = uvicorn.Config(
            application(subject, key),
            log_config=None,
            access_log=False,
            proxy_headers=False,
            ws="none",
            lifespan="off",
            timeout_graceful_shutdown=5,
        )
        self._server = uvicorn.Server(settings)
        # An event, since a join that Ctrl-C breaks takes its thread for ended.
        self._ended = threading.Event()
        threading.Thread(target=self._serve, args=(listener,), daemon=True).start()

    def _serve(self, listener: socket.socket) -> None:
        try:
            with listener:
                self._server.run([listener])
        finally:
            self._ended.set()

    def wait(self) -> None:
        while not self._ended.wait(0.2):  # Windows would not take Ctrl-C in an endless wait
            pass

    def close(self) -> None:
        """Stop listening, and wait until the folder's results have the last verdict."""
        self._server.should_exit = True
        self.wait()
        self._subject.close()

    def __enter__(self) -> "Viewer":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _repr_html_(self) -> str:
        return f'<a href="{escape(self.address)}" target="_blank">Open the viewer</a>'


def _subject_at(source: Location) -> "Subject":
    folder = folder_at(source)
    is_a_folder = is_url(source) or os.path.isdir(folder.location)
    job = read_json(folder, "job.json") if is_a_folder else {}
    if is_ours(job) and job.get("kind") == "find" and not is_url(source):
        from imaging.viewer.searches import SearchSubject

        return SearchSubject(Path(folder.location))
    kind = (read_description(folder) or {}).get("kind") if is_a_folder else None
    if kind == "reconstruction":
        from imaging.io.stores.reading import open_store
        from imaging.viewer.fields import FieldSubject

        said: list[str] = []
        with noting_warnings(said):
            field = open_store(source, chunks=False)
        return FieldSubject(field, said)
    if is_ours(job) or kind == "sweep":
        raise InputError(f"{source}: is no search's folder, store of pings or reconstruction.")
    from imaging.viewer.stores import StoreSubject

    return StoreSubject(source)


def _listening(port: int) -> socket.socket:
    if isinstance(port, bool) or not (isinstance(port, int) and 0 <= port <= 65535):
        raise InputError(f"port: must be a whole number from 0 to 65535, not {port!r}.")
    try:
        return socket.create_server((_HOST, port))
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"port: {port} cannot be used ({cause}). Leave it out.") from None


def view(source: Location, *, port: int = 0, wait: bool = True) -> Viewer:
    """Show a search, a store or a reconstruction in a browser, and print its address.

    It needs the extra `view`, and listens on 127.0.0.1 alone. Verdicts on a search's detections
    are kept in `review.csv`, in its folder.

    Parameters
    ----------
    source : path
        The folder of `find` or `quantify`, a store of pings, a reconstruction, or raw files.
    port : int
        The port to listen on. By default any free one is taken.
    wait : bool
        Whether to go on until Ctrl-C. If not, it returns at once, as suits a notebook.

    Returns
    -------
    Viewer
        It has the `address`, and runs until its `close` is called or its ``with`` block ends.
        That waits until the folder's results have the last verdict.

    Examples
    --------
    >>> import imaging
    >>> _ = imaging.simulate({"pings": 1, "noise": {"level_db": 40}}, "noise.zarr")
    >>> with imaging.view("noise.zarr", wait=False):  # doctest: +ELLIPSIS
    ...     pass
    http://127.0.0.1:...
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError("view: takes a path. Give the job an output, and name that.")
    if lacking := [name for name in _PACKAGES if importlib.util.find_spec(name) is None]:
        raise InputError(
            f"view: needs {', '.join(lacking)}. Install plumesonar with its extra, as in "
            'pip install ".[view]".'
        )
    with contextlib.ExitStack() as undo:
        listener = undo.enter_context(_listening(port))
        viewer = Viewer(_subject_at(source), listener)
        undo.pop_all()
    print(viewer.address, flush=True)
    if wait:
        with viewer, contextlib.suppress(KeyboardInterrupt):
            viewer.wait()
    return viewer
