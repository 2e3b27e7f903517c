"""A first pass through a file: where its fans lie, and all that it says besides."""

import os
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from imaging.errors import InputError
from imaging.io.kongsberg import kmall_format
from imaging.io.kongsberg.all_format import AllFormat
from imaging.io.kongsberg.records import DamagedError, Fan, Part, Record, Sector

_FORMATS: dict[str, Any] = {
    "all": AllFormat("<"),
    "kmall": kmall_format,
    "big-endian all": AllFormat(">"),
}
_LEAST_BYTES = 23
_SEARCH_BYTES = 2**20
_MOST_OPEN_FANS = 64
Span = tuple[int, int]
Kind = TypeVar("Kind")


@dataclass(frozen=True, slots=True)
class FanPlace:
    path: Path
    format: str
    key: tuple[float, int, int]
    spans: tuple[Span, ...]
    beams: int
    samples: int
    sample_rate_hz: float
    sound_speed_m_s: float
    frequency_hz: float
    heave_m: float
    sectors: tuple[Sector, ...]
    tvg_factor: int
    tvg_offset_db: int

    def read(self) -> Fan:
        with self.path.open("rb", buffering=0) as file:
            datagrams = [_read(file, *span) for span in self.spans]
        try:
            fan: Fan = _FORMATS[self.format].fan(datagrams)
            if (fan.angle_deg.size, fan.samples) == (self.beams, self.samples):
                return fan
        except (struct.error, ValueError):
            pass
        raise InputError(f"{self.path}: changed while it was being imported.")


@dataclass
class FileIndex:
    path: Path
    fans: list[FanPlace] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    damaged: int = 0
    broken_fans: int = 0
    cut_short: bool = False


def records_of(indexes: Iterable[FileIndex], kind: type[Kind]) -> list[Kind]:
    """In order of time, for those that have one."""
    found = (item for index in indexes for item in index.records if isinstance(item, kind))
    return sorted(found, key=lambda item: getattr(item, "time_s", 0))


def _read(file: BinaryIO, offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)


def _whole(file: BinaryIO, form: Any, offset: int, end: int) -> bytes:
    """The datagram here, or nothing if there is no whole one."""
    head = _read(file, offset, 12)
    size = form.size_of(head) if form.START.match(head) else 0
    if not _LEAST_BYTES <= size <= end - offset:
        return b""
    # Its last bytes come first, so that a false length costs no large read.
    if not form.ends_well(_read(file, offset + size - 4, 4), size):
        return b""
    datagram = _read(file, offset, size)
    return datagram if form.adds_up(datagram) else b""


def _next_datagram(file: BinaryIO, form: Any, offset: int, stop: int, end: int) -> int | None:
    for first in range(offset, stop, _SEARCH_BYTES):
        block, at = _read(file, first, _SEARCH_BYTES + 11), 0
        while match := form.START.search(block, at):
            if _whole(file, form, first + match.start(), end):
                return first + int(match.start())
            at = match.start() + 1
    return None


def format_of(path: Path) -> str | None:
    """By content: a whole datagram near the start, or the cut beginning of one."""
    try:
        with path.open("rb") as file:
            end = os.fstat(file.fileno()).st_size
            for name, form in _FORMATS.items():
                if _whole(file, form, 0, end):
                    return name
            for name, form in _FORMATS.items():
                found = _next_datagram(file, form, 0, min(end, _SEARCH_BYTES), end)
                if found is not None or form.START.match(_read(file, 0, 12)):
                    return name
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    return None


def _datagrams(file: BinaryIO, form: Any, index: FileIndex) -> Iterator[tuple[Span, bytes]]:
    offset, end = 0, os.fstat(file.fileno()).st_size
    while offset < end:
        if datagram := _whole(file, form, offset, end):
            yield (offset, len(datagram)), datagram
            offset += len(datagram)
        elif (found := _next_datagram(file, form, offset + 1, end, end)) is not None:
            index.damaged += 1
            offset = found
        else:
            index.cut_short = True
            return


def index_file(path: Path, format_name: str) -> FileIndex:
    form, index = _FORMATS[format_name], FileIndex(path)
    unfinished: dict[tuple[float, int, int], dict[int, tuple[Span, bytes]]] = {}

    def take(part: Part, span: Span, datagram: bytes) -> None:
        if not 1 <= part.number <= part.count:
            raise DamagedError
        parts = unfinished.setdefault(part.fan, {})
        parts[part.number] = span, datagram
        if len(parts) == part.count:
            spans, datagrams = zip(*map(unfinished.pop(part.fan).get, sorted(parts)), strict=True)
            fan = form.fan(datagrams)
            numbers = (
                fan.sample_rate_hz,
                fan.sound_speed_m_s,
                fan.frequency_hz,
                fan.heave_m,
                fan.sectors,
            )
            shape, gain = (fan.angle_deg.size, fan.samples), (fan.tvg_factor, fan.tvg_offset_db)
            index.fans.append(FanPlace(path, format_name, part.fan, spans, *shape, *numbers, *gain))
        elif len(unfinished) > _MOST_OPEN_FANS:
            del unfinished[next(iter(unfinished))]
            index.broken_fans += 1

    with path.open("rb", buffering=0) as file:
        for span, datagram in _datagrams(file, form, index):
            try:
                for record in form.records(datagram):
                    if isinstance(record, Part):
                        take(record, span, datagram)
                    else:
                        index.records.append(record)
            except (struct.error, ValueError):
                index.damaged += 1
    index.broken_fans += len(unfinished)
    return index
