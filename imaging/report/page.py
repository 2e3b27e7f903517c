"""A self-contained HTML page. All text is escaped here, so users' text stays text."""

import base64
import contextlib
import io
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import TYPE_CHECKING

from imaging.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2530; max-width: 76rem;
       margin: 2rem auto; padding: 0 1.25rem; overflow-wrap: break-word; }
h1 { margin-bottom: .2rem; } h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5dbe1; }
p, figcaption { max-width: 58rem; } img { max-width: 100%; } figure { margin: 1rem 0; }
figcaption, footer { color: #55616e; font-size: .9rem; } footer { margin-top: 3rem; }
.table { overflow-x: auto; } table { border-collapse: collapse; font-size: .92rem; }
th, td { padding: .3rem .8rem; text-align: left; border-bottom: 1px solid #e3e7eb; }
th { background: #f3f5f7; } pre { background: #f3f5f7; padding: 1rem; columns: 20rem; }
.findings { font-size: 1.15rem; } details { margin-top: 1.5rem; }
summary { cursor: pointer; font-weight: 600; }
.warning { background: #fff5dc; border-left: 4px solid #d99a00; padding: .5rem .8rem; }
"""


def png_bytes(figure: "Figure", mark: str = "") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": mark or "plumesonar"})
    return buffer.getvalue()


class Page:
    def __init__(self, title: str, mark: str = "plumesonar") -> None:
        self._head = (
            f'<meta charset="utf-8"><meta name="generator" content="{escape(mark)}">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{escape(title)}</title><style>{_STYLE}</style>"
        )
        self._parts = [f"<h1>{escape(title)}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def warnings(self, texts: Iterable[str]) -> None:
        self._parts.extend(f'<p class="warning">{escape(text)}</p>' for text in texts)

    def findings(self, sentences: Iterable[str]) -> None:
        self._parts.append(f'<p class="findings">{escape(" ".join(sentences))}</p>')

    @contextlib.contextmanager
    def folded(self, title: str) -> Iterator[None]:
        self._parts.append(f"<details><summary>{escape(title)}</summary>")
        yield
        self._parts.append("</details>")

    def code(self, text: str) -> None:
        self._parts.append(f"<pre>{escape(text)}</pre>")

    def figure(self, figure: "Figure | bytes", caption: str) -> None:
        png = figure if isinstance(figure, bytes) else png_bytes(figure)
        self._parts.append(
            f'<figure><img alt="{escape(caption)}" '
            f'src="data:image/png;base64,{base64.b64encode(png).decode()}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def table(self, rows: Sequence[Sequence[str]]) -> None:
        """The first row is the header."""
        lines = (
            "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
            for row, tag in zip(rows, ["th"] + ["td"] * len(rows), strict=False)
        )
        body = "\n".join(f"<tr>{line}</tr>" for line in lines)
        self._parts.append(f'<div class="table"><table>{body}</table></div>')

    def to_bytes(self) -> bytes:
        body = "\n".join([*self._parts, f"<footer>Made by plumesonar {__version__}.</footer>"])
        page = f'<!doctype html>\n<html lang="en"><head>{self._head}</head>\n<body>{body}</body>'
        return f"{page}</html>\n".encode(errors="replace")
