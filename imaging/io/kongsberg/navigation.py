"""Where the transmit array was at each ping, and which way it headed."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from imaging.backend.base import Array
from imaging.io.kongsberg.index import FileIndex, records_of
from imaging.io.kongsberg.records import Attitude, Installation, Position

_MOST_GAP_S = 5.0
_MOST_SPEED_M_S = 30.0
_LEEWAY_M = 100.0
_RADIUS_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69438e-3


def _metres_per_degree(latitude_deg: Array) -> tuple[Array, Array]:
    """East and north, on WGS 84."""
    latitude = np.radians(latitude_deg)
    flat = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    across_m = math.radians(_RADIUS_M) / np.sqrt(flat)
    return across_m * np.maximum(np.cos(latitude), 1e-6), across_m * (
        1 - _ECCENTRICITY_SQUARED
    ) / flat


def _gap_s(known_s: Array, time_s: Array) -> Array:
    after = np.searchsorted(known_s, time_s)
    gaps_s = (np.abs(known_s.take(after - back, mode="clip") - time_s) for back in (0, 1))
    return np.asarray(np.minimum(*gaps_s))


def _chosen_fixes(indexes: Sequence[FileIndex], installed: Installation) -> list[Position]:
    """Those of the active system. A ping's own are better than the sensor's."""
    fixes = [
        fix
        for fix in records_of(indexes, Position)
        if abs(fix.latitude_deg) <= 90
        and abs(fix.longitude_deg) <= 180
        and (fix.latitude_deg or fix.longitude_deg)
    ]
    if active := [fix for fix in fixes if fix.active]:
        fixes = active
    elif counts := Counter(fix.system for fix in fixes):
        system = (
            installed.active_system
            if installed.active_system in counts
            else counts.most_common(1)[0][0]
        )
        fixes = [fix for fix in fixes if fix.system == system]
    if (own_s := np.array([fix.time_s for fix in fixes if fix.of_a_ping])).size:
        gaps_s = _gap_s(own_s, np.array([fix.time_s for fix in fixes]))
        fixes = [
            fix for fix, gap_s in zip(fixes, gaps_s, strict=True) if fix.of_a_ping or gap_s > 1
        ]
    return list({fix.time_s: fix for fix in fixes}.values())


def _reachable(time_s: Array, place_deg: Array, one: Array, other: Array) -> Array:
    """Whether a ship can get between these fixes. Places are longitude + i latitude."""
    east_m, north_m = _metres_per_degree(place_deg[one].imag)
    step = place_deg[other] - place_deg[one]
    distance_m = np.hypot(((step.real + 180) % 360 - 180) * east_m, step.imag * north_m)
    return np.asarray(
        distance_m <= _LEEWAY_M + _MOST_SPEED_M_S * np.abs(time_s[other] - time_s[one])
    )


def _without_spikes(fixes: list[Position]) -> list[Position]:
    """A fix must be within reach of at least half of its neighbours."""
    time_s = np.array([fix.time_s for fix in fixes])
    place_deg = np.array([complex(fix.longitude_deg, fix.latitude_deg) for fix in fixes])
    own = np.arange(len(fixes))[:, None]
    others = own + np.array([-3, -2, -1, 1, 2, 3])
    there = (others >= 0) & (others < len(fixes))
    agree = _reachable(time_s, place_deg, own, np.clip(others, 0, len(fixes) - 1)) & there
    kept = 2 * agree.sum(axis=1) >= there.sum(axis=1) - 1
    return [
        fix
        for fix, keep in zip(fixes, kept & (agree.any(axis=1) | ~there.any(axis=1)), strict=True)
        if keep
    ] or fixes


def _between_fixes(fixes: list[Position], time_s: Array) -> tuple[Array, Array, Array]:
    """Each time's place, its velocity in m/s east + i north, and the nearest fix."""
    known_s = np.array([fix.time_s for fix in fixes])
    east = np.unwrap([fix.longitude_deg for fix in fixes], period=360)
    place_deg = east + 1j * np.array([fix.latitude_deg for fix in fixes])
    later = np.clip(np.searchsorted(known_s, time_s), min(1, len(fixes) - 1), len(fixes) - 1)
    earlier = np.maximum(later - 1, 0)
    nearest = np.where(
        np.abs(known_s[later] - time_s) < np.abs(known_s[earlier] - time_s), later, earlier
    )
    east_m, north_m = _metres_per_degree(place_deg[nearest].imag)
    span_s = known_s[later] - known_s[earlier]
    joined = (
        (span_s > 0) & (span_s < 4 * _MOST_GAP_S) & _reachable(known_s, place_deg, earlier, later)
    )
    step = (place_deg[later] - place_deg[earlier]) / np.where(joined, span_s, 1)
    stated = np.array(
        [
            fix.speed_m_s * np.exp(1j * np.radians(90 - fix.course_deg))
            if 0 <= fix.speed_m_s < _MOST_SPEED_M_S and 0 <= fix.course_deg <= 360
            else 0
            for fix in fixes
        ]
    )
    velocity = np.where(joined, step.real * east_m + 1j * step.imag * north_m, stated[nearest])
    since_s = time_s - known_s[nearest]
    moved = velocity * np.where(np.abs(since_s) > _MOST_GAP_S, np.nan, since_s)
    return place_deg[nearest] + moved.real / east_m + 1j * moved.imag / north_m, velocity, nearest


def _headings_deg(attitudes: list[Attitude], time_s: Array) -> Array:
    if not (
        known := [
            (item.time_s, item.heading_deg) for item in attitudes if 0 <= item.heading_deg <= 360
        ]
    ):
        return np.full(time_s.shape, np.nan)
    known_s, heading_deg = np.transpose(known)
    found = np.interp(time_s, known_s, np.unwrap(heading_deg, period=360)) % 360
    return np.where(_gap_s(known_s, time_s) > _MOST_GAP_S, np.nan, found)


def _depths_m(
    attitudes: list[Attitude], installed: Installation, time_s: Array, heave_m: Array
) -> Array:
    """A ping that states no depth gets that of its neighbours, and its own heave."""
    heave_m = np.nan_to_num(heave_m)
    if not (
        known := [
            (item.time_s, item.array_depth_m)
            for item in attitudes
            if -50 < item.array_depth_m < 12_000
        ]
    ):
        return np.asarray(installed.array_depth_m + heave_m)
    known_s, depth_m = np.transpose(known)
    order = np.argsort(time_s)
    still_m = depth_m - np.interp(known_s, time_s[order], heave_m[order])
    return np.asarray(np.interp(time_s, known_s, still_m) + heave_m)


def poses(
    group: Sequence[FileIndex], everything: Sequence[FileIndex], time_s: Array, heave_m: Array
) -> dict[str, Array]:
    """For the pings of a group of files. Other files' fixes serve where its own run out."""
    installed = next(iter(records_of(group, Installation)), Installation((0, 0), math.nan))
    attitudes = records_of(everything, Attitude)
    heading_deg, place_deg = (
        _headings_deg(attitudes, time_s),
        np.full(time_s.shape, complex(np.nan, np.nan)),
    )
    if fixes := _chosen_fixes(everything, installed):
        fixes = _without_spikes(fixes)
        place_deg, velocity, nearest = _between_fixes(fixes, time_s)
        course_deg = np.where(
            np.abs(velocity) > 0.2, (90 - np.angle(velocity, deg=True)) % 360, np.nan
        )
        heading_deg = np.where(np.isnan(heading_deg), course_deg, heading_deg)
        antennas_m = np.zeros((4, 2))
        antennas_m[1 : 1 + len(installed.antennas_m)] = np.reshape(installed.antennas_m, (-1, 2))
        forward_m, starboard_m = (
            installed.array_m - antennas_m[[fix.system for fix in fixes]][nearest]
        ).T
        arm_m = np.nan_to_num(
            (starboard_m + 1j * forward_m) * np.exp(-1j * np.radians(heading_deg))
        )
        east_m, north_m = _metres_per_degree(place_deg.imag)
        place_deg = place_deg + arm_m.real / east_m + 1j * arm_m.imag / north_m
    return {
        "latitude": np.clip(place_deg.imag, -90, 90),
        "longitude": (place_deg.real + 180) % 360 - 180,
        "heading_deg": heading_deg,
        "array_depth_m": _depths_m(records_of(group, Attitude), installed, time_s, heave_m),
    }
