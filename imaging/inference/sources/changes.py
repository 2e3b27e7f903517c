"""Pool the sightings of a source where they agree, and say how it changed where they do not."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import ndtri

from imaging.inference.detection.findings import Chart
from imaging.inference.detection.plumes import FoundPlume, Sighting
from imaging.inference.sources.comparing import (
    HeardEcho,
    ShadowOf,
    Step,
    alike_in_level,
    heard_the_same_water,
    step_between,
)
from imaging.inference.sources.evidence import origin_sentence
from imaging.inference.sources.matching import may_be_a_source, size_m2
from imaging.inference.sources.pooling import best_of, is_calibrated, pooled
from imaging.inference.sources.tracks import footprints_of, in_one_band, key_of, track_of

FALSE_CHANGE = 0.02
"""The chance that a steady source is called changed, however often it is passed."""
# These were chosen by hand.
_WINDOW = 4  # the most sightings on either side of a change that are set against each other
_WHOLE_SHARE = 0.8  # of the best detection, from which another heard the whole source too
_LIKE_SHARE = 0.4  # below which one is not pooled with it, even if no change could be shown
_OF_THE_SOURCE = {"label", "evidence", "fed_by_a_seep", "like_life", "review"}

_Steps = Mapping[tuple[int, int], Step]


def _steps_of(
    sightings: Sequence[Sighting], charts: Sequence[Chart], shadow_of: ShadowOf
) -> _Steps:
    """Compare those that found it with the next few, at every frequency that they share."""
    numbers = [n for n, own in enumerate(sightings) if own.found and own.conclusive]
    echoes = {
        n: [
            HeardEcho.of(own, charts[own.body.map_number], shadow_of)
            for own in sightings[n].detections
        ]
        for n in (numbers if numbers[1:] else ())
    }
    steps = {}
    for place, earlier in enumerate(numbers):
        for later in numbers[place + 1 : place + 2 * _WINDOW]:
            each = [
                step
                for one in echoes[earlier]
                for other in echoes[later]
                if alike_in_level(one.plume, other.plume, charts)
                and (step := step_between(one, other))
            ]
            if each := [own for own in each if not own.bounded] or each:
                # Frequencies hear the same bubbles, so their errors do not average out.
                weights = [own.sd_db**-2 for own in each]
                rise_db = float(np.average([own.rise_db for own in each], weights=weights))
                steps[earlier, later] = replace(
                    min(each, key=lambda own: own.sd_db), rise_db=rise_db
                )
    return steps


def _score(steps: _Steps, pairs: Sequence[tuple[int, int]]) -> float:
    """Give the mean step over its standard error. Each sighting's error enters once."""
    weights = np.array([steps[pair].sd_db ** -2 for pair in pairs])
    weights /= weights.sum()
    errors_db: dict[int, float] = dict.fromkeys((n for pair in pairs for n in pair), 0.0)
    for pair, weight in zip(pairs, weights.tolist(), strict=True):
        for number in pair:
            errors_db[number] += weight * steps[pair].sd_db
    return float(weights @ [steps[own].rise_db for own in pairs]) / math.hypot(*errors_db.values())


def latest_step(steps: _Steps, first: int) -> tuple[int, str] | None:
    """Give the sighting with which the last change of level came, by binary segmentation."""
    numbers = sorted({n for pair in steps for n in pair if min(pair) >= first})
    scores: dict[tuple[tuple[int, int], ...], tuple[float, int]] = {}
    for place in range(1, len(numbers)):
        for width in (1, _WINDOW):
            before = numbers[max(place - width, 0) : place]
            after = numbers[place : place + width]
            if pairs := tuple((a, b) for a in before for b in after if (a, b) in steps):
                scores[pairs] = _score(steps, pairs), numbers[place]
    if not scores:
        return None
    score, number = max(scores.values(), key=lambda own: abs(own[0]))
    if abs(score) < -ndtri(FALSE_CHANGE / 2 / len(scores)):
        return None
    return latest_step(steps, number) or (number, "increased" if score > 0 else "decreased")


def _is_absent(source: FoundPlume, sighting: Sighting, charts: Sequence[Chart]) -> bool:
    """Whether its silence means that the source was not flowing. What drifts or swims just goes."""
    if sighting.found or not sighting.conclusive:
        return False
    if source.kind == "layer":
        number = source.body.map_number
        return source.fed_by_a_seep and any(
            heard_the_same_water(source, charts[number], pass_number)
            for map_number, pass_number in sighting.passes
            if map_number == number
        )
    if source.label == "unknown":
        return source.foot is not None and may_be_a_source(source.foot)
    return source.label == "seep"


@dataclass(frozen=True)
class _History:
    """Numbers are those of sightings."""

    last_seen: range
    """Those of the last state in which it was found."""
    stopped: bool
    change: str | None


def _history(source: FoundPlume, steps: _Steps, charts: Sequence[Chart]) -> _History:
    sightings = source.sightings
    last = max(n for n, own in enumerate(sightings) if own.found)
    absent = [n for n, own in enumerate(sightings) if _is_absent(source, own, charts)]
    first = max((n + 1 for n in absent if n < last), default=0)
    end = min((n for n in absent if n > last), default=len(sightings))
    first, change = latest_step(steps, first) or (first, "appeared" if first else None)
    stopped = end < len(sightings)
    if source.label in ("fish", "surface"):
        change = None
    return _History(range(first, end), stopped, "stopped" if stopped else change)


def _heard_it_whole(plume: FoundPlume, best: FoundPlume) -> bool:
    """One that agrees metre for metre, but is smaller, had the rest outside its swath or hidden."""
    if plume.kind == "layer" or best.kind == "layer":
        return plume.kind == best.kind
    shorter = plume.bottom_m - plume.top_m < _WHOLE_SHARE * (best.bottom_m - best.top_m)
    doubted = plume.cut_off or shorter or plume.cross_section_m2.high is None
    return size_m2(plume) >= (_WHOLE_SHARE if doubted else _LIKE_SHARE) * size_m2(best)


def _layer_weights(layers: Sequence[FoundPlume], chart: Chart) -> list[float]:
    """Water that several passes swept is shared among them, so that all of it counts once."""
    tracks = [track_of(chart, key_of(own)) for own in layers]
    swept = footprints_of(tracks, (layers[0].top_m + layers[0].bottom_m) / 2)
    times = Counter(cell for cells in swept for cell in cells)
    return [sum(1 / times[cell] for cell in cells) / len(cells) for cells in swept]


def _pool(
    found: Mapping[int, Sighting], best: FoundPlume, charts: Sequence[Chart]
) -> tuple[dict[int, FoundPlume], list[float]]:
    """Give the detections, by their sightings, that are pooled with the best; and their weights."""
    pool = {
        number: own
        for number, sighting in found.items()
        for own in sighting.detections
        if alike_in_level(own, best, charts) and _heard_it_whole(own, best)
    }
    if best.kind == "layer":
        pool = {n: own for n, own in pool.items() if own.body.map_number == best.body.map_number}
        if len(pool) > 1:
            return pool, _layer_weights(list(pool.values()), charts[best.body.map_number])
    return pool, [1 / len(pool)] * len(pool)


def _adds_a_band(sighting: Sighting, best: FoundPlume) -> bool:
    return not any(in_one_band(hz, best.frequency_hz) for hz in sighting.frequencies_hz)


def _as_a_bound(sighting: Sighting) -> Sighting:
    """Of one whose echo is in part something else's."""
    detections = tuple(
        replace(own, cross_section_m2=replace(own.cross_section_m2, low=0.0, resolved=False))
        for own in sighting.detections
    )
    size = detections[0].cross_section_m2
    return replace(sighting, cross_section_m2=size, conclusive=False, detections=detections)


def _is_a_lower_bound(sighting: Sighting) -> bool:
    return all(own.opaque or own.cross_section_m2.high is None for own in sighting.detections)


def _is_spoiled(sighting: Sighting) -> bool:
    """Whether something else shaded it, or crossed it and may be what makes it opaque."""
    crossed = any(own.opaque and own.body.crossed_m for own in sighting.detections)
    return crossed or bool(sighting.shadow_db)


def _speaking_for(seen: Sequence[Sighting], charts: Sequence[Chart]) -> FoundPlume:
    """Of unlike calibrations, which cannot show a change, the latest has the say."""
    each = [own for sighting in seen for own in sighting.detections]
    best = best_of(each, charts)
    sound = [
        own
        for own in each
        if in_one_band(own.frequency_hz, best.frequency_hz)
        and own.kind == best.kind
        and own.cut_off <= best.cut_off
        and own.cross_section_m2.resolved >= best.cross_section_m2.resolved
    ]
    if alike_in_level(sound[-1], best, charts):
        return best
    latest = best_of((own for own in sound if alike_in_level(own, sound[-1], charts)), charts)
    return latest if is_calibrated(latest, charts) >= is_calibrated(best, charts) else best


def with_changes(
    source: FoundPlume, charts: Sequence[Chart], shadow_of: ShadowOf = lambda *_: 0.0
) -> FoundPlume:
    """Give it the shape of its best detection in its last state, and that state's cross-section."""
    sightings = source.sightings
    steps = _steps_of(sightings, charts, shadow_of)
    swollen = {pair[step.rise_db > 0] for pair, step in steps.items() if step.swollen}
    steps = {pair: step for pair, step in steps.items() if swollen.isdisjoint(pair)}
    sightings = tuple(
        _as_a_bound(own) if number in swollen else own for number, own in enumerate(sightings)
    )
    history = _history(source, steps, charts)
    seen = {n: sightings[n] for n in history.last_seen if sightings[n].found}
    seen = {n: own for n, own in seen.items() if own.conclusive} or seen
    spoiled = {n for n, own in seen.items() if _is_spoiled(own)}
    seen = {n: own for n, own in seen.items() if n not in spoiled} or seen
    best = _speaking_for(list(seen.values()), charts)
    pool, weights = _pool(seen, best, charts)
    weight_of = dict(zip(pool, weights, strict=True))
    compared = {n for pair, step in steps.items() for n in pair if not step.bounded}

    def tells(number: int, own: Sighting) -> bool:
        if own.shadow_db or (number in spoiled and number not in seen):
            return False
        if number in compared or number not in seen:
            return True
        if history.change or len(sightings) == 1:
            return number in pool
        # Of those that could not be compared, one is that against which the next will be.
        return any(each is best for each in own.detections) and not _is_a_lower_bound(own)

    def settled(number: int, own: Sighting) -> Sighting:
        if history.stopped:
            current = number >= history.last_seen.stop
        elif own.found:
            current = number in pool or (number in seen and _adds_a_band(own, best))
        else:
            current = number in history.last_seen
        conclusive = own.conclusive and tells(number, own)
        weight = weight_of.get(number, 0.0)
        return replace(own, current=current, conclusive=conclusive, weight=weight)

    found = [own for own in sightings if own.found]
    maps = {own.body.map_number for sighting in found for own in sighting.detections}
    shape = {item.name: getattr(best, item.name) for item in fields(FoundPlume)}
    sizes = [own.cross_section_m2 for own in pool.values()]
    size = pooled(sizes, weights, independent=best.kind != "layer") if sizes[1:] else sizes[0]
    same_pass = "pass", origin_sentence(source, best)
    return replace(
        replace(source, **{name: shape[name] for name in shape.keys() - _OF_THE_SOURCE}),
        cross_section_m2=size,
        evidence=dict(item for item in source.evidence.items() if item != same_pass),
        sources=tuple(dict.fromkeys(name for own in found for name in own.sources)),
        body=replace(best.body, also_on=tuple(sorted(maps - {best.body.map_number}))),
        start_time=min(own.start_time for own in found),
        end_time=max(own.end_time for own in found),
        opaque=any(own.opaque for sighting in seen.values() for own in sighting.detections),
        merged=source.merged or best.merged,
        changed=history.change is not None,
        change=history.change,
        sightings=tuple(settled(number, own) for number, own in enumerate(sightings)),
    )
