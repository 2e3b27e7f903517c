"""Datagrams of .kmall and .kmwcd files. Each block states its size, and versions differ in it."""

import math
import re
import struct
from collections.abc import Iterator, Sequence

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
    Transmission,
    beam_starts,
    headers_at,
    number_in,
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


def records(datagram: bytes) -> Iterator[Record]:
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
        yield from _of_a_ping(time_s, datagram)
    elif kind == b"#SPO":
        status = struct.unpack_from("<H", datagram, 24)[0]
        latitude, longitude, speed_m_s, course_deg = struct.unpack_from(
            "<2d2f", datagram, _after(datagram, 20) + 12
        )
        yield Position(time_s, latitude, longitude, 0, bool(status & 1), speed_m_s, course_deg)
    elif kind == b"#SVP":
        count = struct.unpack_from("<H", datagram, 22)[0]
        rows = np.frombuffer(datagram, "<f4", 5 * count, _after(datagram, 20))
        yield Profile(time_s, tuple(rows[::5].tolist()), tuple(rows[1::5].tolist()))
    elif kind == b"#IIP" and (array := re.search(rb"TRAI_(?:TX|HD)1:[^,]*", datagram)):
        depth_m = number_in(array[0], "Z", math.nan) - number_in(datagram, "SWLZ")
        yield Installation((number_in(array[0], "X"), number_in(array[0], "Y")), depth_m)


def _of_a_ping(time_s: float, datagram: bytes) -> Iterator[Record]:
    info = _after(datagram, 24)
    longest_s, longest_effective_s, bandwidth_hz, absorption_db_km = struct.unpack_from(
        "<4f", datagram, info + 28
    )
    along_deg, across_deg = struct.unpack_from("<2f", datagram, info + 72)
    sectors, sector_bytes, heading_deg, _, depth_m = struct.unpack_from(
        "<HH3f", datagram, info + 92
    )
    first = _after(datagram, info)
    absorptions = _absorptions(datagram, first + sectors * sector_bytes)
    pulses = []
    for index in range(sectors):
        at = first + index * sector_bytes
        frequency_hz, band_hz, whole_s, _, waveform = struct.unpack_from("<3f2B", datagram, at + 20)
        effective_s = longest_effective_s * whole_s / (longest_s or math.nan)
        absorption = absorptions.get(index, absorption_db_km)
        pulses.append(Pulse(frequency_hz, whole_s, effective_s, band_hz, absorption, waveform > 0))
    whole_ping = Pulse(
        math.nan, longest_s, longest_effective_s, bandwidth_hz, absorption_db_km, False
    )
    yield Transmission(time_s, tuple(pulses or [whole_ping]), across_deg, along_deg)
    yield Attitude(time_s, heading_deg, depth_m)
    latitude, longitude = struct.unpack_from("<2d", datagram, info + 124)
    yield Position(time_s, latitude, longitude, of_a_ping=True)


def _absorptions(datagram: bytes, receiver: int) -> dict[int, float]:
    """By sector. Only the soundings hold what the gain assumed."""
    if receiver + 32 > len(datagram):
        return {}
    block, count, _, size, *_, classes, class_bytes = struct.unpack_from(
        "<4H4f4H", datagram, receiver
    )
    first = receiver + block + classes * class_bytes
    if size < 48 or first + count * size > len(datagram):
        return {}
    sector, value = (
        np.ndarray(count, kind, datagram, first + at, (size,))
        for kind, at in (("u1", 2), ("<f4", 44))
    )
    heard = value > 0
    return dict(zip(sector[heard].tolist(), value[heard].tolist(), strict=True))


def fan(datagrams: Sequence[bytes]) -> Fan:
    later = (part[_after(part, 24) if part[8] >= 2 else 24 : -4] for part in datagrams[1:])
    whole = b"".join([datagrams[0][:-4], *later])
    transmit = _after(whole, 24)
    _, sectors, sector_bytes = struct.unpack_from("<3H", whole, transmit)
    first_sector = _after(whole, transmit)
    if not sectors or sector_bytes < 12:
        raise DamagedError
    places = range(first_sector, first_sector + sectors * sector_bytes, sector_bytes)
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
        math.nan,
        tuple(Sector(*struct.unpack_from("<3f", whole, at)) for at in places),
        np.minimum(beam["sector"].astype(int), sectors - 1),
        -beam["angle"].astype(float),
        beam["first"].astype(int),
        beam["count"].astype(int),
        beam["bottom"].astype(int),
        starts + beam_bytes,
        data,
    )
