"""A search's folder in the viewer: its results, its review, and the pings behind them."""

import contextlib
import math
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from imaging.beamforming.beamformer import SILENCE_DB
from imaging.errors import InputError
from imaging.inference.review.verdicts import (
    FLUIDS,
    LABELS,
    MOST_NOTE_LETTERS,
    Anchor,
    Verdict,
    agreed,
    reshaped,
)
from imaging.io.maps import SNAPSHOT
from imaging.io.review_files import REVIEW, ReviewFile, read_review, write_review
from imaging.io.snapshots import read_snapshot
from imaging.io.stores.lock import sole_writer
from imaging.text import readable
from imaging.viewer.editing import Change, ShownSource, edited
from imaging.viewer.refreshing import Refresher
from imaging.viewer.subjects import Json, Query, image, rows_in_view, usual_limits
from imaging.viewer.surveys import SurveySubject, Table

if TYPE_CHECKING:
    from imaging.viewer.fan_images import PlacedPing
    from imaging.viewer.searched_pings import SearchedPings

_WATCHERS_TURN_S = 3.0  # within which a watch would take up a changed review by itself


def _stamp(path: Path) -> str:
    try:
        facts = path.stat()
    except OSError:
        return ""
    return f"{facts.st_ino}-{facts.st_size}-{facts.st_mtime_ns}"


class SearchSubject(SurveySubject):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        self._lock = threading.RLock()
        self._opening = threading.Lock()
        self._stamps = {SNAPSHOT: _stamp(folder / SNAPSHOT), REVIEW: _stamp(folder / REVIEW)}
        self._snapshot = read_snapshot(folder)
        self._review = read_review(folder)
        self._faults: dict[str, str] = {}
        self._pings: SearchedPings | None = None
        self._refresher = Refresher(folder, self._overdue)
        threading.Thread(target=self._open_the_pings, daemon=True).start()

    def _open_the_pings(self) -> None:
        """It is done while the browser loads the page, which will be told of any failure."""
        with contextlib.suppress(InputError, OSError):
            self.placed(0, 0)

    def _look(self) -> None:
        """Read again what has changed. What cannot be read leaves what was last read."""
        with self._lock:
            for name, before in self._stamps.items():
                if (stamp := _stamp(self._folder / name)) == before:
                    continue
                self._stamps[name] = stamp
                try:
                    if name == SNAPSHOT:
                        self._snapshot = read_snapshot(self._folder)
                    else:
                        self._review = read_review(self._folder)
                    self._faults.pop(name, None)
                except InputError as error:
                    self._faults[name] = str(error)

    def _overdue(self) -> tuple[str, float] | None:
        self._look()
        if self._faults or self._review.digest == self._snapshot.review_digest:
            return None
        return self._review.digest, _WATCHERS_TURN_S * self._snapshot.recipe.watched

    def _sources(self) -> list[ShownSource]:
        return list(map(ShownSource.of, self._snapshot.words["sources"]))

    def _pending(self, review: ReviewFile) -> list[Anchor]:
        """Give the rows of the merges and splits that the results and the review differ in."""
        honoured = {(Anchor(**own), *tags) for own, *tags in self._snapshot.words["reshaped"]}
        return [own for own, *_ in honoured ^ reshaped(review.verdicts)]

    def state(self) -> Json:
        with self._lock:
            overdue = self._overdue() is not None
            words = self._snapshot.words
            pending = self._pending(self._review)
            by_key = _by_key(self._review.verdicts)  # the page asks twice a second
            reviews = [
                _review_of(own, by_key) | {"reshaping": own.is_touched_by(pending)}
                for own in self._sources()
            ]
            failure = self._refresher.failure if overdue else ""
            return {
                **words,
                "version": self._stamps[SNAPSHOT],
                "kind": "search",
                "name": readable(self._folder.resolve().name),
                "reviews": reviews,
                "choices": {"label": LABELS, "fluid": FLUIDS, "note": MOST_NOTE_LETTERS},
                "weighed": self._snapshot.recipe.command == "quantify",
                "stale": overdue or REVIEW in self._faults,
                "busy": (overdue and not failure) or self._refresher.is_running,
                "fault": " ".join(filter(None, [*self._faults.values(), failure])),
            }

    def edit(self, change: Mapping[str, Any]) -> Json:
        with self._lock, sole_writer(str(self._folder / REVIEW)):
            self._look()
            before = read_review(self._folder)  # a damaged one is refused here, and so is kept
            asked = Change.parsed(change)
            sources = self._sources()
            if asked.action != "judge":
                self._snapshot.recipe.call(self._folder)  # it takes effect only by a search
                if before.digest != self._snapshot.review_digest:
                    raise InputError("The results do not have the last change yet. Try again then.")
            pending = self._pending(before)
            if any(own.name == asked.source and own.is_touched_by(pending) for own in sources):
                raise InputError("It is still being merged or split. Judge what comes of that.")
            origins = [own["origin_deg"] for own in self._snapshot.words["maps"]]
            annotated = {row for row, cells in before.unread.cells.items() if any(cells)}
            verdicts = edited(before.verdicts, asked, sources, origins, annotated)
            write_review(self._folder, before, verdicts)
        return self.state()

    def close(self) -> None:
        self._refresher.close()

    @property
    def tables(self) -> Sequence[Table]:
        return self._snapshot.maps

    def placed(self, number: int, row: int, tilt: int | None = None) -> "PlacedPing":
        with self._opening:
            from imaging.viewer.searched_pings import SearchedPings

            self._pings = self._pings or SearchedPings(self._folder)
        return self._pings.placed(self._snapshot, number, row, tilt)

    def plan(self, query: Query) -> Json:
        table = self.table(query)
        title = "Map: the echo that stood out, summed over the depth"
        if "plan_db" not in table:
            return {"title": title}
        values = table["plan_db"].astype(np.float32)
        heard = np.isfinite(values)
        west_m, east_m, south_m, _ = table["plan_m"]
        step_m = (east_m - west_m) / values.shape[1]
        rows, columns = (np.flatnonzero(heard.any(axis=axis)) for axis in (1, 0))
        if not rows.size:
            return {"title": title}
        rows, columns = (np.arange(own[0], own[-1] + 1) for own in (rows, columns))
        high = math.ceil(values[heard].max())
        return image(
            values[np.ix_(rows, columns)],
            west_m + (columns + 0.5) * step_m,
            south_m + (rows + 0.5) * step_m,
            title=title,
            limits=(high - 40, high) if high > SILENCE_DB else (-80, -40),
        )

    def section(self, query: Query) -> Json:
        """Where it is thinned, the loudest of some pings stands for them."""
        table = self.table(query)
        words = self._snapshot.words["maps"][query.map]
        rows = rows_in_view(query, len(table["pass"]))
        starts = np.arange(0, len(rows), step := math.ceil(len(rows) / query.width))
        level_db = table["echogram_db"][rows.start : rows.stop].astype(np.float32)
        values = np.fmax.reduceat(level_db, starts).T
        depth_m = words["top_m"] + (np.arange(len(values)) + 0.5) / len(values) * words["reach_m"]
        return image(
            values,
            rows.start + starts + (step - 1) / 2,
            depth_m,
            title="Echogram: the mean of the beams",
            limits=usual_limits(values),
            seabed_m=np.array([rows.start + starts, table["bottom_m"][rows.start + starts]]),
        )

    def ground(self, query: Query) -> Json:
        return {name: own for name, own in self.table(query).items() if name.startswith("seabed")}


def _by_key(verdicts: Sequence[Verdict]) -> dict[object, list[Verdict]]:
    by_key: dict[object, list[Verdict]] = {}
    for own in verdicts:
        by_key.setdefault(own.anchor.key, []).append(own)
    return by_key


def _review_of(source: ShownSource, by_key: Mapping[object, Sequence[Verdict]]) -> Json:
    """Give what the file says now, which the results may not honour yet."""
    rows = [own for key in source.keys for own in by_key.get(key, ())]
    rows.sort(key=lambda own: own.row)
    return agreed(rows) | {
        "onward": any(not own.anchor.end_time for own in rows),
        "merged": any(own.merge for own in rows),
        "split": any(own.split for own in rows),
    }
