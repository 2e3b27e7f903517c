"""Say what a recording lacks, and what stands in for it."""

import logging
from collections.abc import Iterator, Mapping

import numpy as np

from imaging.backend.base import Array
from imaging.errors import warn
from imaging.fans import masks
from imaging.geodesy import on_the_plane_m
from imaging.text import counted, listed

Table = Mapping[str, Array]
WHOLE_PER_EFFECTIVE = 1.5  # for a tapered pulse, where a file gives only one of the two
_LEAST_DEPTH_M = 0.01
# From one ping to the next, no survey ship or AUV moves farther than a leeway plus a speed.
_JUMPS = {"position": (15.0, 15.0), "depth": (8.0, 3.0)}
_MOST_CRAB_DEG = 60.0
_UNDER_WAY_M_S = 1.0
_COURSE_PINGS = 10


def _marked(table: Table, bit: int) -> Array:
    return np.asarray(table.get("pose_assumed", np.zeros(table["time"].size, int)) & bit > 0)


def _unknown(table: Table, name: str) -> Array:
    return np.asarray(np.isnan(table.get(name, np.full(table["time"].size, np.nan))))


def _lacks(table: Table) -> Iterator[tuple[Array, str, str]]:
    """Each thing's pings without it, its name, and its stand-in."""
    yield _unknown(table, "heading_deg"), "headings", "the course stands in for the heading"
    yield _unknown(table, "array_depth_m"), "the array's depth", "depths count from the array"
    yield (
        _marked(table, masks.INSTALLED_DEPTH),
        "the array's measured depth",
        "the installed depth stands in",
    )
    no_attitude = _marked(table, masks.NO_ATTITUDE) | _unknown(table, "pitch_deg")
    yield no_attitude, "the attitude", "the ship's roll and pitch are taken as steady"
    yield (
        _unknown(table, "yaw_deg"),
        "the arrays' mounting",
        "they are taken to lie square to the ship",
    )
    yield (
        _unknown(table, "absorption_db_km"),
        "the absorption in its gain",
        "the noise is taken to grow as in water of 6 °C",
    )
    no_profile = table.get("profile", np.full(table["time"].size, -1)) < 0
    yield no_profile, "a sound-speed profile", "rays are taken as straight"


def lacks(table: Table) -> tuple[str, bool]:
    """A sentence without its subject, or nothing; and whether it may matter.

    A sonar whose sectors never tilt, and which lacks nothing but its attitude, shows no motion.
    """
    found = [item for item in _lacks(table) if item[0].any()]
    if not found:
        return "", False
    names = [name for _, name, _ in found]
    things = [
        name if pings.all() else f"{name} for {counted(int(pings.sum()), 'ping')}"
        for pings, name, _ in found
    ]
    text = f"lacks {listed(things)}. So {listed([stand_in for *_, stand_in in found])}."
    tilted = np.nan_to_num(table.get("sector_tilt_deg", 0)).any()
    return text, bool(tilted or names != ["the attitude"])


def _impossible_motion(table: Table) -> Iterator[str]:
    rows = np.flatnonzero(np.isfinite(table["latitude"] + table["longitude"]))
    if rows.size < 2:
        return
    place_deg = table["latitude"][rows], table["longitude"][rows]
    east_m, north_m, north_rad = on_the_plane_m((place_deg[0][0], place_deg[1][0]), *place_deg)
    place_m = east_m + 1j * north_m
    time_s = table["time"][rows]
    paths_m = {"position": place_m, "depth": table.get("array_depth_m", 0 * table["time"])[rows]}
    for name, (leeway_m, speed_m_s) in _JUMPS.items():
        steps_m = np.abs(np.diff(paths_m[name]))
        if (wild := steps_m > leeway_m + speed_m_s * np.abs(np.diff(time_s))).any():
            yield (
                f"jumps by up to {steps_m[wild].max():,.0f} m in {name} from one ping to the next, "
                f"{counted(int(wild.sum()), 'time')}. A plume there may be misplaced, or be split."
            )
    step_m = place_m[_COURSE_PINGS:] - place_m[:-_COURSE_PINGS]
    span_s = np.abs(time_s[_COURSE_PINGS:] - time_s[:-_COURSE_PINGS])
    heading_rad = np.radians(table.get("heading_deg", np.nan * table["time"])[rows]) + north_rad
    crab_deg = np.abs(np.angle(-1j * step_m * np.exp(1j * heading_rad[_COURSE_PINGS:]), deg=True))
    crab_deg = crab_deg[(np.abs(step_m) > _UNDER_WAY_M_S * span_s) & np.isfinite(crab_deg)]
    if crab_deg.size and np.median(crab_deg) > _MOST_CRAB_DEG:
        yield (
            f"heads {np.median(crab_deg):.0f}° away from its course. If the compass was stuck or "
            "reversed, its plumes are misplaced."
        )


def navigation_faults(table: Table) -> Iterator[str]:
    """Sentences without their subject."""
    if steps := int(_marked(table, masks.AFTER_A_CLOCK_STEP).sum()):
        yield (
            f"has a clock that steps back {'once' if steps == 1 else f'{steps} times'}. Its pings "
            "are taken in the order of the file, each with the fixes of its own side of the step."
        )
    for bit, name in (
        (masks.BETWEEN_FAR_FIXES, "position fix"),
        (masks.BETWEEN_FAR_HEADINGS, "heading"),
    ):
        if count := int(_marked(table, bit).sum()):
            yield (
                f"has {counted(count, 'ping')} over 5 s from any {name}. The ship is taken to have "
                "gone on evenly in between, so a plume there may be misplaced."
            )
    yield from _impossible_motion(table)
    depth_m = table.get("array_depth_m", np.full(1, np.nan))
    if np.isfinite(depth_m).any() and np.nanmean(depth_m) < _LEAST_DEPTH_M:
        yield (
            "puts its array at or above the surface, as when no depth is fed to the sonar. State "
            "the depth with --array-depth-m."
        )


def announce(table: Table, name: str, *, searched: bool) -> None:
    """Tell of a line's faults, and of what it lacks.

    Nothing stands in until it is `searched`. A line without positions has its own warning then.
    """
    for text in navigation_faults(table):
        warn(f"{name} {text}")
    text, matters = lacks(table)
    if not text or (searched and np.isnan(table["latitude"] + table["longitude"]).all()):
        return
    if searched:
        text += " Give a cast with --ctd." * ("profile" in text)
        text += " State the depth with --array-depth-m." * ("depth" in text)
    (warn if searched and matters else logging.getLogger("plumesonar").info)(f"{name} {text}")
