"""Link the detections of all passes and frequencies to their sources."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from imaging.inference.detection.findings import Chart
from imaging.inference.detection.plumes import FoundPlume
from imaging.inference.sources import matching
from imaging.inference.sources.absences import look_from
from imaging.inference.sources.matching import cost_of, shared_height_m, size_m2
from imaging.inference.sources.pooling import best_of
from imaging.inference.sources.sightings import Hearsay, sightings_of
from imaging.inference.sources.slices import LevelSlices
from imaging.inference.sources.tracks import PassKey, PassTrack, in_one_band, key_of, tracks_of
from imaging.inference.sources.uniting import share_of, touch, united

# All were chosen by hand.
_LATEST = 3  # of a source's detections, with which a new one is compared
_NOTABLE_SHARE = 0.2  # of a merged detection, from which a vent has a part in it
_HALF_HEARD = 0.8  # of a piece, that the pass of the other piece may have heard
_ONE_MOMENT_S = 600.0

_Group = list[LevelSlices]
_Near = Mapping[LevelSlices, Sequence[LevelSlices]]


def _neighbours(found: Sequence[LevelSlices]) -> _Near:
    """Give for each those of other passes that lie near enough to be tried."""
    middles_m = np.array([own.middle_m for own in found])
    reaches_m = np.array([matching.reach_m(own) for own in found])
    planes = np.array([own.track.plane.number for own in found])
    points_m = np.c_[middles_m.real, middles_m.imag, 1e9 * planes]
    around = KDTree(points_m).query_ball_point(points_m, np.minimum(2 * reaches_m, 1e8))
    near: list[set[int]] = [set() for _ in found]
    for one, others in enumerate(map(np.array, around)):
        apart_m = np.abs(middles_m[others] - middles_m[one])
        for other in others[apart_m < reaches_m[others] + reaches_m[one]].tolist():
            if found[other].track is not found[one].track:
                near[one].add(other)
                near[other].add(one)
    return {own: [found[n] for n in sorted(near[one])] for one, own in enumerate(found)}


def _assigned(found: Sequence[LevelSlices], near: _Near) -> list[_Group]:
    """Give each pass's detections to the sources so far, one to each, at the least cost in all."""
    groups: list[_Group] = []
    number_of: dict[LevelSlices, int] = {}
    for _, of_a_pass in itertools.groupby(found, lambda own: own.track.key):
        new = list(of_a_pass)
        tried = [{number_of[other] for other in near[own] if other in number_of} for own in new]
        columns = {number: n for n, number in enumerate(sorted(set().union(*tried)))}
        costs = np.full((len(new), len(columns)), matching.WORST_COST)
        for row, own in enumerate(new):
            for number in tried[row]:
                least = min(cost_of(own, other) for other in groups[number][-_LATEST:])
                costs[row, columns[number]] = min(least, matching.WORST_COST)
        numbers = list(columns)
        for row, column in zip(*linear_sum_assignment(costs), strict=True):
            if costs[row, column] < matching.WORST_COST:
                number_of[new[row]] = numbers[column]
        for own in new:
            if own not in number_of:
                number_of[own] = len(groups)
                groups.append([])
            groups[number_of[own]].append(own)
    return groups


def _are_pieces(scraps: _Group, group: _Group) -> bool:
    """Whether they lie in a column that another pass heard whole, above or below the rest of it."""
    columns = [own for own in group if own.plume.rising]
    return all(
        any(
            column.track is not scrap.track
            and matching.may_be_part(scrap, column)
            and scrap.share_within(column) > 0.5
            for column in columns
        )
        and all(
            shared_height_m(scrap.plume, own.plume) < 0.3 * min(scrap.height_m, own.height_m)
            for own in group
            if own.track is scrap.track
        )
        for scrap in scraps
    )


def _with_pieces(groups: Sequence[_Group], near: _Near) -> list[_Group]:
    """Give a column the scraps into which some pass or frequency broke it."""
    group_of = {own: group for group in groups for own in group}
    for scraps in sorted(groups, key=lambda group: max(own.height_m for own in group)):
        if any(own.plume.kind == "layer" for own in scraps):
            continue
        others = {id(group_of[other]): group_of[other] for other in near[scraps[0]]}
        for group in others.values():
            if group is not scraps and _are_pieces(scraps, group):
                group += scraps
                group_of |= dict.fromkeys(scraps, group)
                scraps.clear()
                break
    return [group for group in groups if group]


def _holds(wide: LevelSlices, group: _Group) -> bool:
    """Whether a source would lie within a detection. The tide may have moved all but its foot."""
    if wide.plume.kind == "layer" or group[0].plume.kind == "layer" or wide.plume.body.parts:
        return False
    at_once = [own for own in group if own.track.is_with(wide.track)]
    return any(
        own.share_within(wide) > 0.5 or (not at_once and matching.hides_the_foot(wide, own))
        for own in at_once or group[-_LATEST:]
    )


def _usual_m2(group: _Group, wide: LevelSlices) -> float:
    """Give its cross-section as other passes found it, at this one's frequency if any did."""
    others = [own.plume for own in group if own is not wide]
    alike = [own for own in others if in_one_band(own.frequency_hz, wide.plume.frequency_hz)]
    return max(map(size_m2, alike or others), default=0.0)


def _hearsay(groups: Sequence[_Group], near: _Near) -> list[dict[PassKey, Hearsay]]:
    """Find the detections that hold several sources, and take them from the one that had them."""
    number_of = {own: number for number, group in enumerate(groups) for own in group}
    held: dict[LevelSlices, list[int]] = defaultdict(list)
    for number, group in enumerate(groups):
        keys = {own.track.key for own in group}
        for wide in dict.fromkeys(other for own in group[-_LATEST:] for other in near[own]):
            if wide.track.key not in keys and _holds(wide, group):
                held[wide].append(number)
    told: list[dict[PassKey, Hearsay]] = [{} for _ in groups]
    for wide, numbers in held.items():
        owner = number_of[wide]
        sizes_m2 = {
            number: _usual_m2(groups[number], wide)
            for number in (owner, *numbers)
            if any(own is not wide and cost_of(own, wide) < math.inf for own in groups[number])
        }
        shares = {number: each / sum(sizes_m2.values()) for number, each in sizes_m2.items()}
        is_shared = 0 < shares.get(owner, 0) < 1 - _NOTABLE_SHARE
        if is_shared:
            groups[owner].remove(wide)
        for number in [owner] * is_shared + numbers:
            has_part = is_shared and number in shares
            share = share_of(wide.plume, shares[number]) if has_part else None
            told[number][wide.track.key] = Hearsay(wide.plume, share)
    return told


def _are_halves(one: LevelSlices, other: LevelSlices) -> bool:
    """Whether one pass's end or edge cut a plume, and the next heard the rest at once."""
    times_s = one.track.area.times_s
    return (
        one.track.area is other.track.area
        and "layer" not in (one.plume.kind, other.plume.kind)
        and abs(times_s[one.plume.body.row] - times_s[other.plume.body.row]) < _ONE_MOMENT_S
        and one.plume.cut_off
        and other.plume.cut_off
        and look_from(one.track, other).heard_share < _HALF_HEARD
        and look_from(other.track, one).heard_share < _HALF_HEARD
        and touch(one.plume, other.plume)
    )


def _whole(group: _Group) -> Iterator[LevelSlices]:
    """Yield one detection for each pass, and one for two passes that heard a half each."""

    def joined(pieces: _Group) -> LevelSlices:
        if len(pieces) == 1:
            return pieces[0]
        plume = united([own.plume for own in pieces], pieces[0].track.area)
        track = next(own.track for own in pieces if own.track.key == key_of(plume))
        return LevelSlices.of(plume, track)

    in_order = sorted(group, key=lambda own: own.track.key)
    each = [joined(list(own)) for _, own in itertools.groupby(in_order, lambda own: own.track.key)]
    last = each[0]
    for own in each[1:]:
        if _are_halves(last, own):
            last = joined([last, own])
        else:
            yield last
            last = own
    yield last


def _passes_near(groups: Sequence[_Group], tracks: Sequence[PassTrack]) -> list[list[PassTrack]]:
    near: list[list[PassTrack]] = [[] for _ in groups]
    firsts = [group[0] for group in groups]
    planes = np.array([own.track.plane.number for own in firsts])
    middles_m = np.array([own.middle_m for own in firsts])
    extents_m = np.array([np.abs(own.centre_m - own.middle_m).max() for own in firsts])
    for track in tracks:
        place_m = track.plane.on_the_map_m(middles_m)
        reach_m = track.area.search.farthest_m + extents_m
        apart_m = track.tree.query(np.c_[place_m.real, place_m.imag], 1, 0, 2, reach_m.max())[0]
        for number in np.flatnonzero((apart_m < reach_m) & (planes == track.plane.number)):
            near[number].append(track)
    return near


_Tracks = Mapping[PassKey, PassTrack]


def _ranks(tracks: _Tracks) -> dict[PassKey, int]:
    return {key: number for number, key in enumerate(tracks)}


def _sliced(detections: Sequence[FoundPlume], tracks: _Tracks) -> _Group:
    rank = _ranks(tracks)
    in_order = sorted(detections, key=lambda own: rank[key_of(own)])
    return [LevelSlices.of(plume, tracks[key_of(plume)]) for plume in in_order]


def _groups_of(detections: Sequence[FoundPlume], tracks: _Tracks) -> tuple[list[_Group], _Near]:
    found = _sliced(detections, tracks)
    near = _neighbours(found)
    return _with_pieces(_assigned(found, near), near), near


def linked(detections: Sequence[FoundPlume], charts: Sequence[Chart]) -> list[FoundPlume]:
    """Give the sources, each with its sightings, and with the fields of its best detection."""
    if not detections:
        return []
    tracks = tracks_of(charts)
    return _sources(*_groups_of(detections, tracks), tracks, charts)


def grouped(detections: Sequence[FoundPlume], charts: Sequence[Chart]) -> list[list[FoundPlume]]:
    """Take the first step of `linked`: give the detections of each source."""
    groups = _groups_of(detections, tracks_of(charts))[0] if detections else []
    return [[own.plume for own in group] for group in groups]


def sources_of(groups: Sequence[Sequence[FoundPlume]], charts: Sequence[Chart]) -> list[FoundPlume]:
    """Take its second step, for groups that may have been changed. Each gives one source."""
    if not groups:
        return []
    tracks = tracks_of(charts)
    sliced = [_sliced(own, tracks) for own in groups]
    return _sources(sliced, _neighbours([own for each in sliced for own in each]), tracks, charts)


def _sources(
    groups: Sequence[_Group], near: _Near, tracks: _Tracks, charts: Sequence[Chart]
) -> list[FoundPlume]:
    rank = _ranks(tracks)
    hearsay = _hearsay(groups, near)
    # A detection that is known to hold another source is wide for that reason.
    explained = {id(own.whole) for told in hearsay for own in told.values()}
    sources = []
    passing = _passes_near(groups, list(tracks.values()))
    for group, told, nearby in zip(groups, hearsay, passing, strict=True):
        keys = {own.track.key for own in group}
        others = dict.fromkeys([*(track.key for track in nearby), *told])
        whole = list(_whole(group))
        sightings = sightings_of(whole, told, [tracks[k] for k in others if k not in keys], rank)
        lead = best_of((own.plume for own in whole), charts)
        also_on = {own.plume.body.map_number for own in whole} - {lead.body.map_number}
        body = replace(lead.body, also_on=tuple(sorted(also_on)))
        marked = any(own.plume.merged and id(own.plume) not in explained for own in group)
        sources.append(replace(lead, sightings=sightings, body=body, merged=lead.merged or marked))
    return sources
