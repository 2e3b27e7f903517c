"""Datagrams of .kmall and .kmwcd files. Each block states its size, and versions differ in it."""

import math
import re
import struct
from collections.abc import Iterator, Sequence

import numpy as np

from imaging.backend.base import Array
from imaging.io.kongsberg.installation import kmall_installation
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
    SpeedProfile,
    Transmission,
    beam_table,
    header_places,
    thinned_attitude,
)

# A length under 128 MiB, and a name.
START = re.compile(rb"...[\x00-\x07]#[A-Z0-9]{3}", re.DOTALL)
_BEAM = np.dtype(
    [("angle", "<f4"), ("first", "<u2"), ("bottom", "<u2"), ("sector", "<u2"), ("count", "<u2")]
)
_BEAM_PLACES = header_places(_BEAM)
_ACTIVE = 1
_INVALID = 16


def size_of(head: bytes) -> int:
    return int.from_bytes(head[:4], "little")


def ends_well(tail: bytes, size: int) -> bool:
    """A datagram's last four bytes repeat its length."""
    return size_of(tail) == size


def adds_up(datagram: bytes) -> bool:
    return True  # this format has no checksum


def sonar_of(datagram: bytes) -> tuple[int, int]:
    """Give the model and the system's number."""
    return int.from_bytes(datagram[10:12], "little"), datagram[9]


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
        yield FanPart((time_s, 256 * system + head, counter + 65_536 * swath), number, count)
    elif kind == b"#MRZ" and struct.unpack_from("<H", datagram, 22)[0] == 1:
        yield from _of_a_ping(time_s, 256 * system + datagram[33], datagram)
    elif kind == b"#SPO":
        status = struct.unpack_from("<H", datagram, 24)[0]
        latitude, longitude, speed_m_s, course_deg = struct.unpack_from(
            "<2d2f", datagram, _after(datagram, 20) + 12
        )
        yield Position(
            time_s,
            latitude,
            longitude,
            active=bool(status & _ACTIVE),
            speed_m_s=speed_m_s,
            course_deg=course_deg,
            valid=not status & _INVALID,
        )
    elif kind == b"#SKM":
        yield _attitude(time_s, datagram)
    elif kind == b"#SVP":
        count = struct.unpack_from("<H", datagram, 22)[0]
        rows = np.frombuffer(datagram, "<f4", 5 * count, _after(datagram, 20))
        yield SpeedProfile(time_s, tuple(rows[::5].tolist()), tuple(rows[1::5].tolist()))
    elif kind == b"#IIP" and (installed := kmall_installation(datagram, 256 * system + 1)):
        yield installed


def _attitude(time_s: float, datagram: bytes) -> Attitude:
    sensor, status, _, count, size, contents = struct.unpack_from("<BB4H", datagram, 22)
    first = _after(datagram, 20)
    if size < 52 or first + count * size > len(datagram):
        raise DamagedError

    def column(kind: str, offset: int) -> Array:
        return np.ndarray(count, kind, datagram, first + offset, (size,))

    # Bit 1 stands for the roll and the pitch, and bit 2 for the heading.
    lacking = column("<u4", 16) | (~contents & 6 if contents else 0)
    with np.errstate(invalid="ignore"):
        turns_deg = [
            np.where(lacking & bit, np.nan, column("<f4", offset))
            for bit, offset in ((2, 40), (2, 44), (4, 48))
        ]
        since_s = column("<u4", 8) - time_s + column("<u4", 12) / 1e9
        samples = thinned_attitude(np.column_stack([since_s, *turns_deg]))
    active = bool(status & _ACTIVE)
    return Attitude(time_s, sensor, samples, active, active)


def _of_a_ping(time_s: float, receiver: int, datagram: bytes) -> Iterator[Record]:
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
        if sector_bytes >= 48:
            effective_s = struct.unpack_from("<f", datagram, at + 44)[0] or effective_s
        absorption = absorptions.get(index, absorption_db_km)
        pulses.append(Pulse(frequency_hz, whole_s, effective_s, band_hz, absorption, waveform > 0))
    whole_ping = Pulse(
        math.nan, longest_s, longest_effective_s, bandwidth_hz, absorption_db_km, False
    )
    yield Transmission(time_s, tuple(pulses or [whole_ping]), across_deg, along_deg)
    yield PingPose(time_s, receiver, heading_deg, depth_m)
    latitude, longitude = struct.unpack_from("<2d", datagram, info + 124)
    yield Position(time_s, latitude, longitude, of_a_ping=True)


def _absorptions(datagram: bytes, receiver: int) -> dict[int, float]:
    """Give them by sector. Only the soundings hold what the gain assumed."""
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
    block_bytes, sectors, sector_bytes, heave_m = struct.unpack_from("<3H2xf", whole, transmit)
    first_sector = _after(whole, transmit)
    if not sectors or sector_bytes < 12:
        raise DamagedError
    places = range(first_sector, first_sector + sectors * sector_bytes, sector_bytes)
    _, beams, beam_bytes, phase, tvg, gain, rate, speed = struct.unpack_from(
        "<HHBBBbff", whole, places.stop
    )
    if beam_bytes < _BEAM.itemsize:
        raise DamagedError
    data = np.frombuffer(whole, np.uint8)
    run = _after(whole, places.stop), data.size, beams
    table, samples = beam_table(data, [run], _BEAM_PLACES, beam_bytes, 1 + phase)
    angle, first_sample, count, bottom, sector, offsets = table
    port_deg = angle.astype(np.uint32).view(np.float32)
    if not np.isfinite(port_deg).all():
        raise DamagedError
    return Fan(
        speed,
        rate,
        tvg,
        gain,
        heave_m if block_bytes >= 12 and abs(heave_m) < 50 else math.nan,
        tuple(Sector(*struct.unpack_from("<3f", whole, at)) for at in places),
        np.minimum(sector, sectors - 1),
        -port_deg.astype(float),
        first_sample,
        count,
        bottom,
        offsets,
        data,
        samples,
    )
