"""A figure as a PNG, with the pixels that `savefig` gives, in about half of its time."""

import contextlib
import io
from collections.abc import Callable, Iterator
from itertools import product
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COMPRESSION = 3  # twice as quick as the usual 6, and no larger once the alpha is dropped


def png_bytes(figure: "Figure", mark: str = "") -> bytes:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.colors import to_rgba
    from PIL import Image, PngImagePlugin

    canvas: Any = FigureCanvasAgg(figure)
    with _quicker_ticks(figure):
        canvas.draw()  # savefig would draw it all twice, once only for the layout
    height, width, _ = (pixels := canvas.buffer_rgba()).shape
    image = Image.frombuffer("RGBA", (width, height), pixels)
    is_opaque = to_rgba(figure.get_facecolor())[3] == 1
    notes = PngImagePlugin.PngInfo()
    notes.add_text("Software", mark or "plumesonar")
    (image.convert("RGB") if is_opaque else image).save(
        buffer := io.BytesIO(),
        "PNG",
        compress_level=_COMPRESSION,
        pnginfo=notes,
        dpi=(figure.dpi, figure.dpi),
    )
    return buffer.getvalue()


@contextlib.contextmanager
def _quicker_ticks(figure: "Figure") -> Iterator[None]:
    """The layout asks each axis a dozen times for its ticks and their extents."""
    shortcuts: dict[str, Callable[..., Any]] = {
        "_update_ticks": _until_moved,
        "_get_ticklabel_bboxes": _until_moved,
        "get_minorticklocs": _in_view,
    }
    with contextlib.ExitStack() as undo:
        for outer in figure.axes:
            for axes in (outer, *outer.child_axes):
                for axis, (name, wrap) in product((axes.xaxis, axes.yaxis), shortcuts.items()):
                    if hasattr(axis, name):  # a matplotlib that renames one is only slower
                        setattr(axis, name, wrap(axis, getattr(axis, name)))
                        undo.callback(delattr, axis, name)
        yield


def _in_view(axis: Any, method: Callable[[], Any]) -> Callable[[], Any]:
    """A logarithmic axis would also make the ticks of a decade beyond each end."""

    def places() -> Any:
        low, high = sorted(axis.get_view_interval())
        return [at for at in method() if low - 1e-6 * abs(low) <= at <= high + 1e-6 * abs(high)]

    return places


def _until_moved(axis: Any, method: Callable[..., Any]) -> Callable[..., Any]:
    last: list[Any] = [None, None]

    def remembered(*arguments: Any, **keywords: Any) -> Any:
        place = axis.axes.bbox.bounds, axis.axes.viewLim.bounds
        if place != last[0]:
            last[:] = place, method(*arguments, **keywords)
        return last[1]

    return remembered
