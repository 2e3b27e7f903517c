"""What both of Kongsberg's formats hold, in one form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imaging.backend.base import Array
from imaging.backend.simd import kernel
from imaging.io.kongsberg.installation import Installation

MOST_BEAMS = 2048
MOST_FAN_VALUES = 2**25
MOST_VALUES_PER_BYTE = 64  # so that a damaged count cannot ask for much memory
BEAM_FIELDS = "angle", "first", "count", "bottom", "sector"
_FIRST = BEAM_FIELDS.index("first")
_COUNT = BEAM_FIELDS.index("count")
_ATTITUDE_STEP_S = 0.05


class DamagedError(ValueError):
    """A datagram whose contents contradict themselves."""


@dataclass(frozen=True)
class FanPart:
    """A datagram's place in a fan that may span several."""

    fan: tuple[float, int, int]
    """The time in seconds since 1970, the receiver, and the ping counter."""
    number: int
    count: int


@dataclass(frozen=True, slots=True)
class Sector:
    """A part of the fan with a pulse of its own. The tilt is from the transmit array's own face."""

    tilt_deg: float
    frequency_hz: float
    along_track_deg: float = math.nan


@dataclass(frozen=True)
class Fan:
    """One receiver's beams of one ping. Angles are positive to starboard."""

    sound_speed_m_s: float
    sample_rate_hz: float
    tvg_factor: int
    tvg_offset_db: int
    heave_m: float
    sectors: tuple[Sector, ...]
    sector: Array
    """Each beam's index in `sectors`."""
    angle_deg: Array
    first_sample: Array
    sample_count: Array
    bottom_sample: Array
    offsets: Array
    data: Array
    samples: int
    """Up to the last of any beam."""

    def __post_init__(self) -> None:
        sane = 1000 < self.sound_speed_m_s < 2000 and 10 < self.sample_rate_hz < 1e7
        if not (sane and 1e3 < self.frequency_hz < 1e7 and np.abs(self.angle_deg).max() < 180):
            raise DamagedError
        values = self.samples * self.angle_deg.size
        if not 0 < values <= min(MOST_FAN_VALUES, MOST_VALUES_PER_BYTE * self.data.size):
            raise DamagedError

    @property
    def frequency_hz(self) -> float:
        return sum(sector.frequency_hz for sector in self.sectors) / len(self.sectors)


@dataclass(frozen=True, slots=True)
class Settings:
    """What the sonar was set to from this time on; NaN where a datagram does not say.

    The beam widths are those at `widths_at_hz`, or without that at the pings' own frequency.
    """

    time_s: float
    effective_pulse_length_s: float = math.nan
    absorption_db_km: float = math.nan
    beam_width_deg: float = math.nan
    along_track_deg: float = math.nan
    widths_at_hz: float = math.nan


@dataclass(frozen=True, slots=True)
class Pulse:
    frequency_hz: float
    pulse_length_s: float
    effective_pulse_length_s: float
    bandwidth_hz: float
    absorption_db_km: float
    chirp: bool


@dataclass(frozen=True, slots=True)
class Transmission:
    """What one ping sent, by sector. The widths are nominal."""

    time_s: float
    pulses: tuple[Pulse, ...]
    beam_width_deg: float = math.nan
    along_track_deg: float = math.nan


@dataclass(frozen=True, slots=True)
class Position:
    """Of the antenna of this `system`, from 1; system 0 is the ship's reference point."""

    time_s: float
    latitude_deg: float
    longitude_deg: float
    system: int = 0
    active: bool = True
    speed_m_s: float = math.nan
    course_deg: float = math.nan
    of_a_ping: bool = False
    valid: bool = True
    heading_deg: float = math.nan


@dataclass(frozen=True, slots=True)
class PingPose:
    """What the sonar itself took for a ping. The depth is the transmit array's."""

    time_s: float
    receiver: int
    heading_deg: float
    array_depth_m: float


@dataclass(frozen=True, slots=True)
class Attitude:
    """Rows of a motion sensor's seconds after `time_s`, roll, pitch and heading in degrees.

    Roll is positive with the port side up, and pitch with the bow up. NaN marks an invalid value.
    """

    time_s: float
    sensor: int
    samples: Array
    active: bool
    heading_active: bool


def thinned_attitude(samples: Array) -> Array:
    """Sensors give up to 200 rows a second, which for a whole survey would fill the memory."""
    step = samples[:, 0] // _ATTITUDE_STEP_S
    kept = np.ones(len(samples), bool)
    kept[1:-1] = step[1:-1] != step[:-2]
    return np.asarray(samples[kept], np.float32)


@dataclass(frozen=True)
class SpeedProfile:
    time_s: float
    depth_m: tuple[float, ...]
    speed_m_s: tuple[float, ...]


Record = (
    FanPart | Settings | Transmission | Position | PingPose | Attitude | SpeedProfile | Installation
)


def header_places(header: np.dtype[np.void]) -> Array:
    """Give the places of each of `BEAM_FIELDS`' bytes in a header: the lowest first, then -1."""
    assert header.fields is not None
    places = np.full((len(BEAM_FIELDS), 4), -1)
    for own, name in zip(places, BEAM_FIELDS, strict=True):
        kind, at = header.fields[name][:2]
        own[: kind.itemsize] = at + np.arange(kind.itemsize)[:: -1 if kind.str[0] == ">" else 1]
    return places


@kernel
def _walk_beams(
    data: Array, runs: Array, places: Array, header_bytes: int, bytes_per_sample: int, table: Array
) -> int:
    """Fill `table`, and give the fan's number of samples, or -1 if a run oversteps its end."""
    beam = 0
    samples = 0
    for run in range(len(runs)):
        at = runs[run, 0]
        end = min(runs[run, 1], data.size)
        for _ in range(runs[run, 2]):
            if at + header_bytes > end:
                return -1
            for field in range(len(places)):
                value = np.int64(0)
                for byte in range(4):
                    if places[field, byte] >= 0:
                        value |= np.int64(data[at + places[field, byte]]) << (8 * byte)
                table[field, beam] = value
            table[len(places), beam] = at + header_bytes
            count = table[_COUNT, beam]
            samples = max(samples, table[_FIRST, beam] + count)
            at += header_bytes + count * bytes_per_sample
            beam += 1
        if at > end:
            return -1
    return samples


def beam_table(
    data: Array,
    runs: Sequence[tuple[int, int, int]],
    places: Array,
    header_bytes: int,
    bytes_per_sample: int,
) -> tuple[Array, int]:
    """Give `[field, beam]`, as unsigned bits, and the fan's number of samples.

    The fields are `BEAM_FIELDS`, and then the offset of the beam's samples. Each of the `runs` is
    the offset of its first beam, that of its end, and its number of beams.
    """
    counts = [run[2] for run in runs]
    if min(counts) < 1 or max(counts) > MOST_BEAMS:
        raise DamagedError
    table = np.empty((len(places) + 1, sum(counts)), np.int64)
    samples = _walk_beams(data, np.array(runs), places, header_bytes, bytes_per_sample, table)
    if samples < 0:
        raise DamagedError
    return table, samples
