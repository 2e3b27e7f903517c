"""Find the source that a verdict means, among those of any search."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from imaging.geodesy import on_the_earth_deg, on_the_plane_m
from imaging.inference.detection.findings import Chart
from imaging.inference.detection.layer_sums import layer_columns
from imaging.inference.detection.plumes import FoundPlume
from imaging.inference.review.verdicts import Anchor, rounded_place

# A judgement. A school that has swum into a plume shares far less of their height.
_LEAST_SHARED_HEIGHT = 0.3

Detections = Sequence[FoundPlume]
"""Those of one source."""


def place_on(chart: Chart, anchor: Anchor) -> complex | None:
    """Give east + i north. An anchor with a position is on no map that lacks one, and back."""
    origin_deg = chart.area.origin_deg
    if anchor.latitude_deg is None or anchor.longitude_deg is None:
        return None if origin_deg else complex(anchor.east_m or 0, anchor.north_m or 0)
    if origin_deg is None:
        return None
    east_m, north_m, _ = on_the_plane_m(origin_deg, anchor.latitude_deg, anchor.longitude_deg)
    return complex(east_m, north_m)


def _shared_height(anchor: Anchor, detection: FoundPlume) -> float:
    """Give the depths that both have, as a share of those that either has."""
    top_m = detection.top_m if anchor.top_m is None else anchor.top_m
    bottom_m = detection.bottom_m if anchor.bottom_m is None else anchor.bottom_m
    slack_m = detection.body.grid.height_m
    shared_m = min(bottom_m, detection.bottom_m) - max(top_m, detection.top_m)
    either_m = max(bottom_m, detection.bottom_m) - min(top_m, detection.top_m)
    return (shared_m + slack_m) / (either_m + slack_m)


def _distance_m(place_m: complex, anchor: Anchor, detection: FoundPlume, chart: Chart) -> float:
    """A layer's centre moves as the survey grows, so its row may lie anywhere over it."""
    points_m = [complex(own.east_m, own.north_m) for own in (detection, detection.foot) if own]
    if anchor.kind == "layer":
        columns = layer_columns(chart.passes[detection.body.pass_number], detection)
        points_m += ((columns + 0.5) @ (1, 1j) * detection.body.grid.side_m).tolist()
    return float(np.abs(np.subtract(points_m, place_m)).min())


def misfits(anchor: Anchor, sources: Sequence[Detections], charts: Sequence[Chart]) -> list[float]:
    """Give 0 for each source that is just what the anchor says, and infinity if it cannot be."""
    places_m = [place_on(chart, anchor) for chart in charts]

    def misfit(detection: FoundPlume) -> float:
        number = detection.body.map_number
        unlike = bool(anchor.kind) and (anchor.kind == "layer") != (detection.kind == "layer")
        if (place_m := places_m[number]) is None or unlike:
            return math.inf
        shared = _shared_height(anchor, detection)
        if shared < _LEAST_SHARED_HEIGHT or not anchor.spans_the_time_of(detection):
            return math.inf
        apart = _distance_m(place_m, anchor, detection, charts[number]) / anchor.reach_m
        return apart + 1 - shared if apart <= 1 else math.inf

    return [min(map(misfit, own), default=math.inf) for own in sources]


def around(anchors: Sequence[Anchor]) -> Anchor:
    """Give that of the source whose parts these are."""
    first = anchors[0]
    if first.latitude_deg is None or first.longitude_deg is None:
        places_m = np.array([complex(own.east_m or 0, own.north_m or 0) for own in anchors])
        whole = replace(first, east_m=places_m.mean().real, north_m=places_m.mean().imag)
    else:
        origin_deg = first.latitude_deg, first.longitude_deg
        places_deg = np.array([(own.latitude_deg, own.longitude_deg) for own in anchors], float)
        east_m, north_m, _ = on_the_plane_m(origin_deg, *places_deg.T)
        places_m = east_m + 1j * north_m
        latitude, longitude = on_the_earth_deg(origin_deg, east_m.mean(), north_m.mean())
        latitude_deg, longitude_deg, *_ = rounded_place(float(latitude), float(longitude), 0, 0)
        whole = replace(first, latitude_deg=latitude_deg, longitude_deg=longitude_deg)
    tops_m = [own.top_m for own in anchors if own.top_m is not None]
    bottoms_m = [own.bottom_m for own in anchors if own.bottom_m is not None]
    ends = [own.end_time for own in anchors]
    return replace(
        whole,
        radius_m=float(np.abs(places_m - places_m.mean()).max()) + first.reach_m,
        top_m=min(tops_m) if len(tops_m) == len(anchors) else None,
        bottom_m=max(bottoms_m) if len(bottoms_m) == len(anchors) else None,
        start_time=min(own.start_time for own in anchors),
        end_time=max(ends) if all(ends) else "",
    )
