"""Datagrams of .all and .wcd files, in either byte order. Offsets count from the length field."""

import datetime
import math
import re
import struct
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from imaging.io.kongsberg.records import (
    Attitude,
    DamagedError,
    Fan,
    Installation,
    Part,
    Position,
    Profile,
    Pulse,
    Record,
    Sector,
    Settings,
    Transmission,
    beam_starts,
    headers_at,
    number_in,
)

# A length under 1 MiB, STX, and a date from 1992 to 2103.
_STARTS = {
    "<": rb"..[\x00-\x0f]\x00\x02.....[\x30-\x40]\x01",
    ">": rb"\x00[\x00-\x0f]..\x02...\x01[\x30-\x40]..",
}
_BEAM_BYTES = 10
_NOT_KNOWN = 65535


class AllFormat:
    def __init__(self, order: str) -> None:
        self.order, self.START = order, re.compile(_STARTS[order], re.DOTALL)
        kinds = {"angle": "i2", "first": "u2", "count": "u2", "bottom": "u2", "sector": "u1"}
        self._beam = np.dtype([(name, order + kind) for name, kind in kinds.items()])

    def _read(self, layout: str, data: bytes, offset: int) -> tuple[Any, ...]:
        return struct.unpack_from(self.order + layout, data, offset)

    def size_of(self, head: bytes) -> int:
        return int(self._read("I", head, 0)[0]) + 4

    def ends_well(self, tail: bytes, size: int) -> bool:
        """Of a datagram's last four bytes, the second is ETX."""
        return tail[1:2] == b"\x03"

    def adds_up(self, datagram: bytes) -> bool:
        total = np.frombuffer(datagram, np.uint8)[5:-3].sum(dtype=np.uint16)
        return bool(total == self._read("H", datagram, len(datagram) - 2)[0])

    def records(self, datagram: bytes) -> Iterator[Record]:
        kind = datagram[5:6]
        if kind not in b"kRNPXUI":
            return
        date, milliseconds, counter, serial = self._read("IIHH", datagram, 8)
        day = datetime.datetime(date // 10_000, date // 100 % 100, date % 100, tzinfo=datetime.UTC)
        time_s = day.timestamp() + milliseconds / 1e3
        if kind == b"k":
            count, number = self._read("HH", datagram, 20)
            yield Part((time_s, serial, counter), number, count)
        elif kind == b"R":
            absorption, pulse, along, _, across = self._read("HHHbB", datagram, 30)
            yield Settings(time_s, pulse / 1e6, absorption / 100, across / 10, along / 10)
        elif kind == b"N":
            yield Transmission(time_s, tuple(self._pulses(datagram)))
        elif kind == b"P":
            yield from self._navigation(time_s, datagram)
        elif kind == b"X":
            heading, _, depth_m = self._read("HHf", datagram, 20)
            yield Attitude(time_s, heading / 100, depth_m)
        elif kind == b"U":
            count, step_cm = self._read("HH", datagram, 28)
            rows = np.frombuffer(datagram, self.order + "u4", 2 * count, 32).astype(float)
            yield Profile(time_s, tuple(rows[::2] * step_cm / 100), tuple(rows[1::2] / 10))
        else:
            yield _installation(datagram[22:-3])

    def _pulses(self, datagram: bytes) -> Iterator[Pulse]:
        for sector in range(self._read("H", datagram, 22)[0]):
            whole_s, _, frequency_hz, absorption, waveform, _, bandwidth_hz = self._read(
                "fffHBBf", datagram, 40 + 24 * sector
            )
            yield Pulse(
                frequency_hz, whole_s, math.nan, bandwidth_hz, absorption / 100, waveform > 0
            )

    def _navigation(self, time_s: float, datagram: bytes) -> Iterator[Record]:
        latitude, longitude = self._read("ii", datagram, 20)
        if len(datagram) < 40:
            yield Position(time_s, latitude / 2e7, longitude / 1e7)
            return
        *hundredths, descriptor = self._read("HHHB", datagram, 30)
        speed_m_s, course_deg, heading_deg = (
            math.nan if value == _NOT_KNOWN else value / 100 for value in hundredths
        )
        system, active = descriptor & 3, descriptor >= 128
        yield Position(
            time_s, latitude / 2e7, longitude / 1e7, system, active, speed_m_s, course_deg
        )
        yield Attitude(time_s, heading_deg)

    def fan(self, datagrams: Sequence[bytes]) -> Fan:
        data = np.frombuffer(b"".join(datagrams), np.uint8)
        found, start = [], 0
        for datagram in datagrams:
            sectors, beams, here, speed, rate, heave_cm, tvg, gain = self._read(
                "4HIhBb", datagram, 24
            )
            first, start = start + 44 + 6 * sectors, start + len(datagram)
            found.append(beam_starts(data[: start - 3], first, here, self._beam, _BEAM_BYTES, 1))
        starts = np.concatenate(found)
        beam = headers_at(data, starts, self._beam)
        if beam.size != beams or not sectors:
            raise DamagedError
        rows = [self._read("hH", datagrams[-1], 44 + 6 * index) for index in range(sectors)]
        return Fan(
            speed / 10,
            rate / 100,
            tvg,
            gain,
            heave_cm / 100,
            tuple(Sector(tilt / 100, 10.0 * frequency) for tilt, frequency in rows),
            np.minimum(beam["sector"].astype(int), sectors - 1),
            beam["angle"] / -100,
            beam["first"].astype(int),
            beam["count"].astype(int),
            beam["bottom"].astype(int),
            starts + _BEAM_BYTES,
            data,
        )


def _installation(text: bytes) -> Installation:
    array_m, *antennas_m = (
        (number_in(text, f"{name}X"), number_in(text, f"{name}Y"))
        for name in ("S1", "P1", "P2", "P3")
    )
    depth_m = number_in(text, "S1Z", math.nan) - number_in(text, "WLZ")
    return Installation(array_m, depth_m, tuple(antennas_m), int(number_in(text, "APS", -1)) + 1)
