"""Datagrams of .all and .wcd files. Offsets count from the length field; all is little-endian."""

import datetime
import math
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

# A length under 1 MiB, STX, and a date from 1992 to 2103.
START = re.compile(rb"..[\x00-\x0f]\x00\x02.....[\x30-\x40]\x01", re.DOTALL)
_BEAM = np.dtype([("angle", "<i2"), ("first", "<u2"), ("count", "<u2"), ("bottom", "<u2")])
_BEAM_BYTES = 10


def size_of(head: bytes) -> int:
    return int.from_bytes(head[:4], "little") + 4


def ends_well(tail: bytes, size: int) -> bool:
    """Of a datagram's last four bytes, the second is ETX."""
    return tail[1:2] == b"\x03"


def adds_up(datagram: bytes) -> bool:
    total = np.frombuffer(datagram, np.uint8)[5:-3].sum(dtype=np.uint16)
    return int(total) == int.from_bytes(datagram[-2:], "little")


def records(datagram: bytes) -> Iterator[Part | Settings | Position]:
    kind = datagram[5:6]
    if kind not in b"kRNP":
        return
    date, milliseconds, counter, serial = struct.unpack_from("<IIHH", datagram, 8)
    day = datetime.datetime(date // 10_000, date // 100 % 100, date % 100, tzinfo=datetime.UTC)
    time_s = day.timestamp() + milliseconds / 1e3
    if kind == b"k":
        count, number = struct.unpack_from("<HH", datagram, 20)
        yield Part((time_s, serial, counter), number, count)
    elif kind == b"R":
        absorption, pulse, along, _, across = struct.unpack_from("<HHHbB", datagram, 30)
        yield Settings(time_s, math.nan, pulse / 1e6, absorption / 100, across / 10, along / 10)
    elif kind == b"N":  # the first transmit sector's whole pulse
        yield Settings(time_s, struct.unpack_from("<f", datagram, 40)[0])
    else:
        latitude, longitude = struct.unpack_from("<ii", datagram, 20)
        yield Position(time_s, latitude / 2e7, longitude / 1e7)


def fan(datagrams: Sequence[bytes]) -> Fan:
    data = np.frombuffer(b"".join(datagrams), np.uint8)
    found, start = [], 0
    for datagram in datagrams:
        sectors, beams, here, speed, rate, _, tvg, gain = struct.unpack_from(
            "<4HIhBb", datagram, 24
        )
        first, start = start + 44 + 6 * sectors, start + len(datagram)
        found.append(beam_starts(data[: start - 3], first, here, _BEAM, _BEAM_BYTES, 1))
    starts = np.concatenate(found)
    beam = headers_at(data, starts, _BEAM)
    if beam.size != beams or not sectors:
        raise DamagedError
    frequencies = np.frombuffer(datagrams[-1], "<u2", 3 * sectors, 44)[1::3]
    return Fan(
        speed / 10,
        rate / 100,
        tvg,
        gain,
        10 * float(frequencies.mean()),
        math.nan,
        beam["angle"] / -100,
        beam["first"].astype(int),
        beam["count"].astype(int),
        beam["bottom"].astype(int),
        starts + _BEAM_BYTES,
        data,
    )
