"""Datagrams of .all and .wcd files, in either byte order. Offsets count from the length field."""

import datetime
import math
import re
import struct
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from imaging.backend.base import Array
from imaging.backend.simd import kernel
from imaging.io.kongsberg.installation import all_installation
from imaging.io.kongsberg.records import (
    Attitude,
    DamagedError,
    Fan,
    FanPart,
    PingPose,
    Position,
    Pulse,
    Record,
    Sector,
    Settings,
    SpeedProfile,
    Transmission,
    beam_table,
    header_places,
    thinned_attitude,
)

# A length under 1 MiB, STX, and a date from 1992 to 2103.
_STARTS = {
    "<": rb"..[\x00-\x0f]\x00\x02.....[\x30-\x40]\x01",
    ">": rb"\x00[\x00-\x0f]..\x02...\x01[\x30-\x40]..",
}
_BEAM_BYTES = 10
_NOT_KNOWN = 65535
# The runtime datagram names an array by the size in which it is sold, whatever the frequency. By
# model, this is the frequency at which the maker's data sheet gives the array that beam width.
_NOMINAL_HZ = {120: 12e3, 122: 12e3, 300: 30e3, 302: 30e3, 710: 100e3, 712: 100e3, 2040: 300e3}
_SOLD_SIZES_DEG = {0.2, 0.3, 0.5, 1.0, 2.0, 4.0}
_NO_FIX = re.compile(rb"GGA(?:,[^,]*){5},0,")


@kernel
def _checksum(data: Array) -> int:
    total = np.uint16(0)
    for n in range(data.size):
        total = np.uint16(total + data[n])
    return int(total)


class AllFormat:
    def __init__(self, order: str) -> None:
        self.order = order
        self.START = re.compile(_STARTS[order], re.DOTALL)
        kinds = {"angle": "i2", "first": "u2", "count": "u2", "bottom": "u2", "sector": "u1"}
        self._beam = header_places(np.dtype([(name, order + kind) for name, kind in kinds.items()]))

    def _read(self, layout: str, data: bytes, offset: int) -> tuple[Any, ...]:
        return struct.unpack_from(self.order + layout, data, offset)

    def size_of(self, head: bytes) -> int:
        return int(self._read("I", head, 0)[0]) + 4

    def ends_well(self, tail: bytes, size: int) -> bool:
        """Of a datagram's last four bytes, the second is ETX."""
        return tail[1:2] == b"\x03"

    def adds_up(self, datagram: bytes) -> bool:
        total = _checksum(np.frombuffer(datagram, np.uint8)[5:-3])
        return bool(total == self._read("H", datagram, len(datagram) - 2)[0])

    def sonar_of(self, datagram: bytes) -> tuple[int, int]:
        """Give the model and the serial number."""
        return self._read("H", datagram, 6)[0], self._read("H", datagram, 18)[0]

    def records(self, datagram: bytes) -> Iterator[Record]:
        kind = datagram[5:6]
        if kind not in b"kRNPXAUI":
            return
        model, date, milliseconds, counter, serial = self._read("HIIHH", datagram, 6)
        day = datetime.datetime(date // 10_000, date // 100 % 100, date % 100, tzinfo=datetime.UTC)
        time_s = day.timestamp() + milliseconds / 1e3
        if kind == b"k":
            count, number = self._read("HH", datagram, 20)
            yield FanPart((time_s, serial, counter), number, count)
        elif kind == b"R":
            absorption, pulse, along, _, across = self._read("HHHbB", datagram, 30)
            widths_deg = across / 10, along / 10
            nominal = _SOLD_SIZES_DEG.issuperset(widths_deg)
            at_hz = _NOMINAL_HZ.get(model, math.nan) if nominal else math.nan
            yield Settings(time_s, pulse / 1e6, absorption / 100, *widths_deg, at_hz)
        elif kind == b"N":
            yield Transmission(time_s, tuple(self._pulses(datagram)))
        elif kind == b"P":
            yield self._position(time_s, datagram)
        elif kind == b"X":
            heading, _, depth_m = self._read("HHf", datagram, 20)
            yield PingPose(time_s, serial, heading / 100, depth_m)
        elif kind == b"A":
            yield self._attitude(time_s, datagram)
        elif kind == b"U":
            count, step_cm = self._read("HH", datagram, 28)
            rows = np.frombuffer(datagram, self.order + "u4", 2 * count, 32).astype(float)
            yield SpeedProfile(time_s, tuple(rows[::2] * step_cm / 100), tuple(rows[1::2] / 10))
        else:
            yield all_installation(datagram[22:-3], model, self._read("H", datagram, 20)[0])

    def _pulses(self, datagram: bytes) -> Iterator[Pulse]:
        for sector in range(self._read("H", datagram, 22)[0]):
            whole_s, _, frequency_hz, absorption, waveform, _, bandwidth_hz = self._read(
                "fffHBBf", datagram, 40 + 24 * sector
            )
            yield Pulse(
                frequency_hz, whole_s, math.nan, bandwidth_hz, absorption / 100, waveform > 0
            )

    def _position(self, time_s: float, datagram: bytes) -> Position:
        latitude, longitude = self._read("ii", datagram, 20)
        if len(datagram) < 40:
            return Position(time_s, latitude / 2e7, longitude / 1e7)
        *hundredths, descriptor = self._read("HHHB", datagram, 30)
        speed_m_s, course_deg, heading_deg = (
            math.nan if value == _NOT_KNOWN else value / 100 for value in hundredths
        )
        return Position(
            time_s,
            latitude / 2e7,
            longitude / 1e7,
            system=descriptor & 3,
            active=descriptor >= 128,
            speed_m_s=speed_m_s,
            course_deg=course_deg,
            valid=not _NO_FIX.search(datagram, 38),  # the sensor's own sentence follows
            heading_deg=heading_deg,
        )

    def _attitude(self, time_s: float, datagram: bytes) -> Attitude:
        (count,) = self._read("H", datagram, 20)
        unsigned, signed = (
            np.frombuffer(datagram, self.order + kind, 6 * count, 22).reshape(count, 6)
            for kind in ("u2", "i2")
        )
        samples = np.column_stack(
            [unsigned[:, 0] / 1e3, signed[:, 2:4] / 100, unsigned[:, 5] / 100]
        )
        (descriptor,) = self._read("B", datagram, 22 + 12 * count)
        # A set bit means active for the heading, and inactive for the roll and the pitch.
        return Attitude(
            time_s,
            sensor=descriptor >> 4 & 3,
            samples=thinned_attitude(samples),
            active=not descriptor & 6,
            heading_active=bool(descriptor & 1),
        )

    def fan(self, datagrams: Sequence[bytes]) -> Fan:
        data = np.frombuffer(b"".join(datagrams), np.uint8)
        runs = []
        start = 0
        for datagram in datagrams:
            sectors, beams, here, speed, rate, heave_cm, tvg, gain = self._read(
                "4HIhBb", datagram, 24
            )
            first = start + 44 + 6 * sectors
            start = start + len(datagram)
            runs.append((first, start - 3, here))
        table, samples = beam_table(data, runs, self._beam, _BEAM_BYTES, 1)
        angle, first_sample, count, bottom, sector, offsets = table
        if angle.size != beams or not sectors:
            raise DamagedError
        rows = [self._read("hH", datagrams[-1], 44 + 6 * index) for index in range(sectors)]
        return Fan(
            speed / 10,
            rate / 100,
            tvg,
            gain,
            heave_cm / 100,
            tuple(Sector(tilt / 100, 10.0 * frequency) for tilt, frequency in rows),
            np.minimum(sector, sectors - 1),
            angle.astype(np.int16) / -100,
            first_sample,
            count,
            bottom,
            offsets,
            data,
            samples,
        )
