"""Search a folder again whenever its files change, and tell what is new."""

import contextlib
import logging
import os
import re
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from time import monotonic, sleep
from typing import TypeAlias

from imaging.errors import InputError, PlumesonarWarning, warn
from imaging.inference.detection.findings import Findings
from imaging.inference.sources.news import SourceEvent, SourceNews
from imaging.io.readers import Companions, is_named_as_a_recording
from imaging.io.recordings import NoPingsError
from imaging.io.review_files import REVIEW
from imaging.io.stores.folders import is_url
from imaging.pipeline.survey_lines import Source
from imaging.text import counted

Watcher: TypeAlias = Callable[[list[SourceEvent]], object]
Update: TypeAlias = Callable[[Callable[[Findings], bool]], Findings]
POLL_S = 0.5
SETTLING_S = 5.0
"""So long may a companion file or a fix lag, before its want is spoken of."""
_RETRY_S = 10.0
_MOST_PAGE_AGE_S = 30.0
_NUMBER = re.compile(
    r"(?<![\w./-])\d[\d,]*(\.\d+)?(?![\w/-]|\.\w)|(?<=[a-z])s\b|\b(have|ha|i|are)\b"
)
_RANK = re.compile(r"^Plume (\d+)")
_log = logging.getLogger("plumesonar")


@contextlib.contextmanager
def interrupts_put_off() -> Iterator[None]:
    """Hold back one Ctrl-C or SIGTERM until the end. A second acts at once."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    known = ((number, signal.getsignal(number)) for number in (signal.SIGINT, signal.SIGTERM))
    before = {number: handler for number, handler in known if handler is not None}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def note(number: int, _: object) -> None:
        caught.append(number)
        restore()

    for number in before:
        signal.signal(number, note)
    try:
        yield
    finally:
        restore()
    if caught:
        signal.raise_signal(caught[0])


def _below(top: Path, output: str | None) -> Iterator[Path]:
    """Give the files that a search may read, and none that it writes."""
    seen = set()
    for parent, folders, names in os.walk(top, followlinks=True):
        real = os.path.realpath(parent)
        in_a_store = parent != str(top) and not {"zarr.json", ".zgroup"}.isdisjoint(names)
        if real in seen or in_a_store:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = [name for name in folders if not name.startswith(".")]
        paths = (Path(parent, name) for name in names)
        yield from filter(is_named_as_a_recording, paths) if real == output else paths


def _state(sources: Sequence[Source], output: Path | None) -> set[tuple[Path, int, int]]:
    """Give the size and the time of change of each file."""
    companions = Companions()
    own = None if output is None else os.path.realpath(output)
    paths = [] if output is None else [output / REVIEW]
    for source in sources:
        if isinstance(source, str | os.PathLike) and not is_url(source):
            top = Path(source).expanduser()
            paths += _below(top, own) if top.is_dir() else (top, *companions.of(top))
    state = set()
    for path in paths:
        with contextlib.suppress(OSError):  # it may have gone since it was listed
            facts = path.stat()
            state.add((path, facts.st_size, facts.st_mtime_ns))
    return state


class _Remarks(logging.Filter):
    """Each note and warning is given once, though its counts change as the survey grows."""

    def __init__(self, news: SourceNews) -> None:
        super().__init__()
        self._news = news
        self._said = set[str]()
        self._waiting: dict[str, tuple[float, str]] = {}

    def _gist(self, text: str) -> str:
        rank = _RANK.match(text)
        source = self._news.numbers.get(int(rank[1])) if rank else None
        return f"{source} {_NUMBER.sub('', text)}"

    def filter(self, record: logging.LogRecord) -> bool:
        gist = self._gist(record.getMessage())
        is_new = gist not in self._said
        self._said.add(gist)
        return is_new or hasattr(record, "each_time")

    def hold(self, texts: Sequence[str]) -> None:
        """These take the place of those that wait, as the next file mends most faults."""
        now_s = monotonic()
        self._waiting = {
            gist: (self._waiting.get(gist, (now_s,))[0], text)
            for text in texts
            if (gist := self._gist(text)) not in self._said
        }

    def warn_of(self, least_age_s: float) -> None:
        for gist, (since_s, text) in list(self._waiting.items()):
            if monotonic() - since_s >= least_age_s:
                self._said.add(gist)
                del self._waiting[gist]
                warn(text)


class _Watch:
    def __init__(self, update: Update, state: Callable[[], object], tell: Watcher) -> None:
        self._update = update
        self._state = state
        self._tell = tell
        self.news = SourceNews()
        self.remarks = _Remarks(self.news)
        self.findings: Findings | None = None
        self.stopping = False
        self._searched: object = None
        self._searched_s = 0.0
        self._drawn_s = -_MOST_PAGE_AGE_S + monotonic()
        self._retry_s = float("inf")
        self._settled = True
        self._telling = False

    def tell(self, *, settled: bool) -> None:
        self._telling = True
        events = self.news.events(self.findings, settled=settled) if self.findings else []
        self.stopping |= self._tell(events) is True
        self._telling = False
        self._settled = settled

    def _mapped(self, findings: Findings) -> bool:
        """The voxels and the page are put off for a while if more pings are waiting already."""
        self.findings = findings
        self.tell(settled=False)
        where = f" in {Path(findings.files['table']).parent}" if findings.files else ""
        pings = f"{counted(findings.pings, 'ping')} up to {findings.end_time}"
        text = f"Mapped {pings}{where}: {counted(len(findings.plumes), 'source')}."
        _log.info(text, extra={"each_time": True})
        is_old = monotonic() - self._drawn_s >= _MOST_PAGE_AGE_S
        if due := self.stopping or is_old or self._state() == self._searched:
            self._drawn_s = monotonic()
        return due

    def _search(self) -> None:
        self._retry_s = float("inf")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PlumesonarWarning)
            try:
                self._update(self._mapped)
            except (InputError, OSError) as error:
                if self._telling or not (self.findings or isinstance(error, NoPingsError)):
                    raise
                if self.findings:
                    warn(f"{str(error).rstrip('.')}. The results are not updated meanwhile.")
                    self._retry_s = monotonic() + _RETRY_S
                else:
                    self.news.held_until = ""
                    _log.info("Waiting for the first whole ping.")
            finally:
                ours = (own for own in caught if own.category is PlumesonarWarning)
                self.remarks.hold([str(own.message) for own in ours])
        for own in caught:
            if own.category is not PlumesonarWarning:
                warnings.warn_explicit(own.message, own.category, own.filename, own.lineno)

    def step(self) -> None:
        state = self._state()
        if state != self._searched or monotonic() > self._retry_s:
            self._searched = state
            self._search()
            self._searched_s = monotonic()
        if self.stopping:
            return
        if not self._settled and monotonic() - self._searched_s >= SETTLING_S:
            self.tell(settled=True)
        else:
            self.stopping = self._tell([]) is True
        self.remarks.warn_of(SETTLING_S)
        if not self.stopping and self._state() == state:
            sleep(POLL_S)


def watched(
    update: Update, sources: Sequence[Source], output: Path | None, tell: Watcher
) -> Findings:
    """Go on until `tell` returns True, and give the last findings."""
    watch = _Watch(update, lambda: _state(sources, output), tell)
    _log.addFilter(watch.remarks)
    try:
        while not watch.stopping:
            watch.step()
    finally:
        _log.removeFilter(watch.remarks)
        watch.remarks.warn_of(0)
    if watch.findings is None:
        raise NoPingsError("The watch was stopped before any whole ping had come.")
    return watch.findings
