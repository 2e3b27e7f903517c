"""Write tables that are safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any


def _safe_cell(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@"):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return "" if value is None or value != value else value


def csv_bytes(rows: Iterable[Sequence[Any]]) -> bytes:
    """None and NaN become empty cells, and text stays text in a spreadsheet."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(_safe_cell, row) for row in rows)
    return buffer.getvalue().encode()
