"""Datagrams of .kmall and .kmwcd files. Each block states its size, and versions differ in it."""

import re
import struct
from collections.abc import Iterator, Sequence

import numpy as np

from imaging.io.kongsberg.records import (
    DamagedError,
    Fan,
    Part,
    Position,
    Settings,
    beam_starts,
    headers_at,
)

# A length under 128 MiB, and a name.
START = re.compile(rb"...[\x00-\x07]#[A-Z0-9]{3}", re.DOTALL)
_BEAM = np.dtype(
    [("angle", "<f4"), ("first", "<u2"), ("bottom", "<u2"), ("sector", "<u2"), ("count", "<u2")]
)


def size_of(head: bytes) -> int:
    return int.from_bytes(head[:4], "little")


def ends_well(tail: bytes, size: int) -> bool:
    """A datagram's last four bytes repeat its length."""
    return size_of(tail) == size


def adds_up(datagram: bytes) -> bool:
    return True  # this format has no checksum


def _after(datagram: bytes, block: int) -> int:
    return block + int(struct.unpack_from("<H", datagram, block)[0])


def records(datagram: bytes) -> Iterator[Part | Settings | Position]:
    kind, _, system, _, seconds, nanoseconds = struct.unpack_from("<4sBBHII", datagram, 4)
    time_s = seconds + nanoseconds / 1e9
    if kind == b"#MWC":
        count, number = struct.unpack_from("<HH", datagram, 20)
        # Before version 2, only a fan's first part has the common block.
        known = count == 1 or datagram[8] >= 2
        counter, _, swath, _, _, _, head = (
            struct.unpack_from("<H6B", datagram, 26) if known else [0] * 7
        )
        yield Part((time_s, 256 * system + head, counter + 65_536 * swath), number, count)
    elif kind == b"#MRZ" and struct.unpack_from("<H", datagram, 22)[0] == 1:
        info = _after(datagram, 24)
        whole, effective, _, absorption = struct.unpack_from("<4f", datagram, info + 28)
        along, across = struct.unpack_from("<2f", datagram, info + 72)
        yield Settings(time_s, whole, effective, absorption, across, along)
        yield Position(time_s, *struct.unpack_from("<2d", datagram, info + 124))
    elif kind == b"#SPO":
        yield Position(time_s, *struct.unpack_from("<2d", datagram, _after(datagram, 20) + 12))


def fan(datagrams: Sequence[bytes]) -> Fan:
    later = (part[_after(part, 24) if part[8] >= 2 else 24 : -4] for part in datagrams[1:])
    whole = b"".join([datagrams[0][:-4], *later])
    transmit = _after(whole, 24)
    _, sectors, sector_bytes = struct.unpack_from("<3H", whole, transmit)
    first_sector = _after(whole, transmit)
    if not sectors or sector_bytes < 12:
        raise DamagedError
    places = range(first_sector, first_sector + sectors * sector_bytes, sector_bytes)
    frequencies, widths = zip(
        *(struct.unpack_from("<2f", whole, at + 4) for at in places), strict=True
    )
    _, beams, beam_bytes, phase, tvg, gain, rate, speed = struct.unpack_from(
        "<HHBBBbff", whole, places.stop
    )
    data = np.frombuffer(whole, np.uint8)
    starts = beam_starts(data, _after(whole, places.stop), beams, _BEAM, beam_bytes, 1 + phase)
    beam = headers_at(data, starts, _BEAM)
    if not np.isfinite(beam["angle"]).all():
        raise DamagedError
    return Fan(
        speed,
        rate,
        tvg,
        gain,
        sum(frequencies) / sectors,
        sum(widths) / sectors,
        -beam["angle"].astype(float),
        beam["first"].astype(int),
        beam["count"].astype(int),
        beam["bottom"].astype(int),
        starts + beam_bytes,
        data,
    )
