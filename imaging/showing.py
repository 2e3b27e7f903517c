"""How results and progress show in a notebook.

Results are made far from the figures, so this finds them by name, and only when they are wanted.
"""

import importlib
import sys
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SECONDS_BETWEEN_UPDATES = 0.25


def _displays() -> Any:
    return importlib.import_module("imaging.report.displays")


def _pages() -> Any:
    return importlib.import_module("imaging.report.findings")


def map_of(findings: Any) -> bytes:
    """Give a search's main map as a PNG."""
    return cast(bytes, _pages().map_picture(findings))


def page_of(findings: Any, picture: bytes | None = None) -> tuple[bytes, bytes]:
    """Give a search's HTML page and its main map, which is `picture` if that is already drawn."""
    picture = picture or map_of(findings)
    return _pages().findings_page(findings, picture), picture


def snapshot_of(findings: Any, verdicts: Any) -> tuple[Any, Any]:
    """Give the words and the arrays that the viewer shows of a search."""
    made = importlib.import_module("imaging.report.snapshot").snapshot_of(findings, verdicts)
    return cast(tuple[Any, Any], made)


def picture_of(result: Any, mark: str) -> bytes:
    """Give a result's figure as a PNG, which names `mark` as its maker."""
    return cast(bytes, _displays().png_of(result, mark))


class Tabled:
    def _repr_html_(self) -> str:
        return cast(str, _displays().html_of(self))


class Plotted(Tabled):
    def plot(self) -> "Figure":
        """Draw this result.

        Returns
        -------
        matplotlib.figure.Figure
            It shows in a notebook, and `savefig` writes it to a file.

        Examples
        --------
        >>> import imaging
        >>> imaging.budget("droplet-layer").plot().savefig("budget.png")
        """
        return cast("Figure", _displays().figure_of(self))


class _Bar:
    """One line of a notebook's output, which is rewritten as the work goes on."""

    def __init__(self, display: Callable[..., Any], unit: str) -> None:
        self._unit = unit
        self._lock = threading.Lock()
        self._last_s = 0.0
        # Made here, as what another thread shows first may land under another cell.
        self._handle = display({"text/plain": f"0 {unit}"}, raw=True, display_id=True)

    def __call__(self, done: int, total: int) -> None:
        with self._lock:
            if done < total and time.monotonic() - self._last_s < _SECONDS_BETWEEN_UPDATES:
                return
            self._last_s, text = time.monotonic(), f"{done}/{total} {self._unit}"
            bar = f'<progress value="{done}" max="{max(total, 1)}"></progress> {text}'
            self._handle.update({"text/plain": text, "text/html": bar}, raw=True)


def shown_progress(
    progress: Callable[[int, int], None] | None, unit: str
) -> Callable[[int, int], None] | None:
    """The caller's own, or else a bar if this is a notebook."""
    ipython = sys.modules.get("IPython")
    if progress is not None or ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
        return progress
    return _Bar(importlib.import_module("IPython.display").display, unit)
