"""Results go to standard output; progress, notes and warnings to standard error."""

import contextlib
import json
import signal
import sys
import textwrap
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from imaging.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from imaging.inference.detection.findings import Findings

_COLUMNS = 80


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_json(result: Any) -> None:
    from imaging.inference.results import jsonable

    print(json.dumps(jsonable(result), indent=2, allow_nan=False))


def print_sentences(sentences: Sequence[str]) -> None:
    print(textwrap.fill(" ".join(sentences), _COLUMNS, break_on_hyphens=False))


def print_lines(texts: Sequence[str]) -> None:
    for text in texts:
        print_sentences([text])


def _widest(cells: Sequence[str]) -> int:
    return max((len(line) for cell in cells for line in cell.splitlines()), default=0)


def _unbroken(columns: Sequence[Sequence[str]], room: int) -> list[Sequence[str]]:
    """Join the lines of each column's cells if there is room, those that need the least first."""
    kept = list(columns)
    joined = [[cell.replace("\n", " ") for cell in column] for column in columns]
    for n in sorted(range(len(kept)), key=lambda n: _widest(joined[n]) - _widest(columns[n])):
        if sum(map(_widest, kept)) + _widest(joined[n]) - _widest(kept[n]) <= room:
            kept[n] = joined[n]
    return kept


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """The first row is the header. To fit, cells wrap at their line breaks, and then at spaces."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(width=None if sys.stdout.isatty() else _COLUMNS)
    room = console.width - 2 * (len(rows[0]) - 1)
    columns = _unbroken(list(zip(*rows, strict=True)), room)
    rows = list(zip(*columns, strict=True))
    widths = list(map(_widest, columns))
    least = [
        max(len(word) for cell in column for word in [*cell.split(), ""]) for column in columns
    ]
    while sum(widths) > room:
        # A header gives way first, then the widest cells, and a word is cut only if it must be.
        bodies = [_widest(column[1:]) for column in columns]
        order = [
            (w > max(body, word), w > word, w)
            for w, body, word in zip(widths, bodies, least, strict=True)
        ]
        widths[order.index(max(order))] -= 1
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for title, width in zip(rows[0], widths, strict=True):
        table.add_column(Text(title), overflow="fold", width=max(width, 1))
    for row in rows[1:]:
        table.add_row(*map(Text, row))
    console.print(table)


def print_findings(findings: "Findings") -> None:
    """Print a search's summary, and then its sources and their amounts."""
    from imaging.report.finding_words import amount_rows, plume_rows
    from imaging.report.situation import headline, situation

    print_sentences([headline(findings)])
    print()
    topics = situation(findings)
    indent = " " * (max(map(len, topics)) + 2)
    for topic, text in topics.items():
        lines = textwrap.wrap(text, _COLUMNS - len(indent), break_on_hyphens=False)
        print(f"{topic}:".ljust(len(indent)) + f"\n{indent}".join(lines))
    for rows in (plume_rows(findings), amount_rows(findings)):
        if rows[1:]:
            print()
            print_table(rows)


@contextlib.contextmanager
def progress(unit: str) -> Iterator[Callable[[int, int], None]]:
    try:
        with _meter(unit) as advance:
            yield advance
    except KeyboardInterrupt:
        note("Interrupted. The same command takes up what was stored.")
        raise


@contextlib.contextmanager
def _meter(unit: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal; in a log, a line at most every two seconds."""
    if not sys.stderr.isatty():
        last_s = -float("inf")

        def log(done: int, total: int) -> None:
            nonlocal last_s
            if done == total or time.monotonic() - last_s > 2:
                last_s = time.monotonic()
                note(f"{done}/{total} {unit}")

        yield log
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = (
        BarColumn(),
        MofNCompleteColumn(),
        unit,
        TimeRemainingColumn(elapsed_when_finished=True),
    )
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(unit, visible=False)
        yield lambda done, total: bar.update(task, completed=done, total=total, visible=True)


def require_outputs_free(
    figure: Path | None, *others: Path | None, inputs: Sequence[str | Path], overwrite: bool
) -> None:
    from imaging.io.files import require_apart, require_free

    if figure is not None and figure.suffix.lower() != ".png":
        raise InputError(f"--figure {figure}: must end in .png.")
    require_apart([figure, *others], inputs)
    for path in filter(None, (figure, *others)):
        require_free(path, overwrite=overwrite)


def write_figure(path: Path, figure: "Figure") -> None:
    from imaging.io.files import write_whole
    from imaging.report.rendering import png_bytes

    write_whole(path, png_bytes(figure))


def present(
    result: Any,
    rows: Sequence[tuple[str, object]],
    figure: Path | None,
    as_json: bool,
    json_form: Any = None,
) -> None:
    """Draw a result if that was asked for, and print it. Rows without a value are left out."""
    if figure is not None:
        from imaging.report import plot_result

        write_figure(figure, plot_result(result))
    if as_json:
        print_json(json_form or result)
    elif rows:
        known = ((label, value) for label, value in rows if value is not None)
        print_table([(label, f"{v:.5g}" if isinstance(v, float) else str(v)) for label, v in known])


@contextlib.contextmanager
def until_interrupted() -> Iterator[None]:
    """Ctrl-C and SIGTERM are how a watch and the viewer end, so they are no failure."""
    numbers = signal.SIGINT, signal.SIGTERM
    before = [signal.signal(number, signal.default_int_handler) for number in numbers]
    try:
        with contextlib.suppress(KeyboardInterrupt):
            yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
