"""What the page may ask of whatever the viewer was opened on."""

import base64
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from imaging.backend.base import Array
from imaging.beamforming.beamformer import SILENCE_DB
from imaging.errors import InputError
from imaging.inference.results import jsonable

Json = dict[str, Any]
_Metres = Annotated[float, Field(ge=-1e8, le=1e8)]
_Pixels = Annotated[int, Field(ge=8, le=1600)]
_SPAN_DB = 35.0, 60.0  # of a colour scale that nobody has set


class Query(BaseModel):
    """The cursor, and what a pane shows. Nothing in it names a file."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    map: int = Field(0, ge=0)
    row: int = Field(0, ge=0)
    across_m: _Metres = 0.0
    depth_m: _Metres | None = None
    tilt: int | None = Field(None, ge=0)
    layer: str = ""
    window: tuple[_Metres, _Metres, _Metres, _Metres] | None = None
    """The left, right, top and bottom of a pane that is zoomed."""
    width: _Pixels = 480
    height: _Pixels = 320


class Subject(ABC):
    """The three panes are a plan, a section along the track, and a fan across it."""

    @abstractmethod
    def state(self) -> Json:
        """Give the words of the page. Its `version` changes whenever its pictures may."""

    @abstractmethod
    def track(self, query: Query) -> Json:
        """Give each row's `places_m`, `heading_rad` and `pass`, and the detections' `cloud`."""

    @abstractmethod
    def plan(self, query: Query) -> Json: ...

    @abstractmethod
    def section(self, query: Query) -> Json: ...

    @abstractmethod
    def fan(self, query: Query) -> Json: ...

    @abstractmethod
    def scene(self, query: Query) -> Json:
        """Give what is drawn in three dimensions besides the track."""

    def edit(self, change: Mapping[str, Any]) -> Json:
        raise InputError("Only a search's folder has detections to review.")

    def close(self) -> None:  # noqa: B027
        """Finish what is under way."""


def require_below(name: str, number: int, count: int) -> None:
    if number >= count:
        raise InputError(f"There is no {name} {number}: there are {count}.")


def rows_in_view(query: Query, count: int) -> range:
    left, right = query.window[:2] if query.window else (0, count)
    first = int(np.clip(left, 0, count - 1))
    return range(first, int(np.clip(right + 2, first + 1, count)))


def usual_limits(level_db: Array) -> tuple[float, float]:
    """Give a colour scale from the quiet water up to its loudest echoes."""
    heard = level_db[level_db > SILENCE_DB]
    if not heard.size:
        return -100.0, -40.0
    low, high = np.percentile(heard.astype(float), [15, 99.9])
    high = max(high, low + _SPAN_DB[0])
    return round(max(low, high - _SPAN_DB[1])), round(high)


def image(values: Array, x: Array, y: Array, **more: Any) -> Json:
    """`values[y, x]` at the middles of even steps."""
    return {"values": values, "x": x, "y": y, **more}


def encoded(value: Any) -> Any:
    """Make it fit for JSON. An array becomes the bytes of its 32-bit floats, and its shape."""
    if isinstance(value, np.ndarray):
        content = np.ascontiguousarray(value, "<f4").tobytes()
        return {"floats": base64.b64encode(content).decode(), "shape": value.shape}
    if isinstance(value, Mapping):
        return {key: encoded(own) for key, own in value.items()}
    return list(map(encoded, value)) if isinstance(value, list | tuple) else jsonable(value)
