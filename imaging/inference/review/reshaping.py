"""Cut a detection into parts, or make one of several, and describe them anew."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from imaging.backend.base import Array
from imaging.inference.detection.axes import core_m2
from imaging.inference.detection.beds import SoundedBed
from imaging.inference.detection.detections import described
from imaging.inference.detection.findings import Chart
from imaging.inference.detection.pieces import Piece, portion, united
from imaging.inference.detection.plumes import FoundPlume
from imaging.inference.review.anchoring import place_on
from imaging.inference.review.verdicts import Anchor
from imaging.inference.sources.tracks import key_of, level_m

_ROUNDS = 8
_LOW_SHARE = 0.25  # of a merged column's height, within which a part has a vent of its own


def _in_turn(anchors: Sequence[Anchor], detection: FoundPlume) -> list[int]:
    """Give those that hold at its time. Each holds from its start until one succeeds it."""
    first = min(own.start_time for own in anchors)
    begun = [n for n, own in enumerate(anchors) if own.start_time <= max(detection.end_time, first)]
    latest = max(anchors[n].start_time for n in begun)
    return [n for n in begun if not anchors[n].end_time or anchors[n].end_time >= latest]


def _sides(detection: FoundPlume, anchors: Sequence[Anchor], places_m: Array) -> Array:
    """Give each voxel the nearest of the anchors that have its depth, along the parts' lean."""
    assert detection.body.voxels is not None
    own_m = level_m(detection.body.places_m)
    depth_m = detection.body.places_m[:, 2]
    weight = core_m2(detection.body.voxels)
    tops_m = np.array([[-math.inf if own.top_m is None else own.top_m] for own in anchors])
    bottoms_m = np.array([[math.inf if own.bottom_m is None else own.bottom_m] for own in anchors])
    outside_m = np.maximum(np.maximum(tops_m - depth_m, depth_m - bottoms_m), 0)
    barred = np.where(outside_m > outside_m.min(axis=0), np.inf, 0)
    # An anchor's place is that of the middle of its depths.
    middles_m = (tops_m.clip(detection.top_m) + bottoms_m.clip(None, detection.bottom_m)) / 2
    side = np.zeros(depth_m.size, int)
    for _ in range(_ROUNDS):
        # The lean is fitted within the parts, or a short plume beside a tall one would tilt it.
        totals = np.bincount(side, weight) + 1e-300
        apart_m = depth_m - (np.bincount(side, weight * depth_m) / totals)[side]
        lean = (weight * apart_m) @ own_m / ((weight * apart_m) @ apart_m + 1e-300)
        axes_m = places_m[:, None] + lean * (depth_m - middles_m)
        side = (np.abs(own_m - axes_m) + barred).argmin(axis=0)
    return side


@dataclass(frozen=True)
class Reshaper:
    charts: Sequence[Chart]
    completed: Callable[[FoundPlume], FoundPlume]
    """It adds all that a search adds to a detection once that is described."""

    def _described(self, piece: Piece, like: FoundPlume) -> FoundPlume:
        number, pass_number = key_of(like)
        bed = SoundedBed(self.charts[number], self.charts[number].passes[pass_number])
        return self.completed(described(piece, [piece], bed, (number, pass_number)))

    def parts(self, detection: FoundPlume, anchors: Sequence[Anchor]) -> dict[int, FoundPlume]:
        """Give them by their anchors' numbers. A layer has no voxels, and so stays whole."""
        body = detection.body
        chart = self.charts[body.map_number]
        numbers = _in_turn(anchors, detection)
        if body.voxels is None or len(numbers) == 1:
            return {numbers[0]: detection}
        anchors = [anchors[number] for number in numbers]
        places_m = np.array([place_on(chart, own) or 0j for own in anchors])
        side = _sides(detection, anchors, places_m)
        pieces = {
            number: Piece(
                chart.area,
                portion(body.voxels, 1.0 * (side == place)),
                crossed_m=body.crossed_m,
                shared_m=body.shared_m,
            )
            for place, number in enumerate(numbers)
        }
        pieces = {number: own for number, own in pieces.items() if not own.is_empty}
        if len(pieces) < 2:
            return {next(iter(pieces), numbers[0]): detection}
        return {number: self._described(own, detection) for number, own in pieces.items()}

    def joined(self, detections: Sequence[FoundPlume]) -> FoundPlume:
        """They are of one pass, and none is a layer."""
        if len(detections) == 1:
            return detections[0]
        bodies = [own.body for own in detections]
        piece = Piece(
            self.charts[bodies[0].map_number].area,
            united([own.voxels for own in bodies if own.voxels is not None]),
            known_column=any(own.rising for own in detections),
            crossed_m=tuple(span for own in bodies for span in own.crossed_m),
            beads=sum(own.beads for own in bodies) * all(own.beads for own in bodies),
        )
        whole = self._described(piece, detections[0])
        whole = replace(whole, body=replace(whole.body, parts=tuple(detections)))
        low_m = whole.bottom_m - _LOW_SHARE * (whole.bottom_m - whole.top_m)
        feet = [own.foot for own in detections if own.foot and own.foot.depth_m > low_m]
        if (foot := whole.foot) is None or len(feet) < 2:
            return whole
        # Its foot lies between its vents, and so is no surer than they are far apart.
        apart_m = (math.hypot(own.east_m - foot.east_m, own.north_m - foot.north_m) for own in feet)
        return replace(whole, foot=replace(foot, error_m=max(foot.error_m, *apart_m)), merged=True)
