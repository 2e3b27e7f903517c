"""The plumes and layers that one pass found."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from imaging.backend.base import Array
from imaging.inference.detection.areas import Area
from imaging.inference.detection.beds import SoundedBed
from imaging.inference.detection.crossers import without_crossers
from imaging.inference.detection.describing import detection_of
from imaging.inference.detection.false_images import real_bodies
from imaging.inference.detection.feet import foot_of
from imaging.inference.detection.findings import Chart, PassChart
from imaging.inference.detection.layer_sums import is_cut_off, layers_of, take_from_the_layers
from imaging.inference.detection.pieces import Piece, united
from imaging.inference.detection.plumes import (
    Foot,
    FoundPlume,
    PlumeShape,
    gathered,
    some_of,
)
from imaging.inference.detection.scraps import with_scraps_joined
from imaging.inference.detection.search import Voxels
from imaging.inference.detection.stems import on_their_feet
from imaging.inference.detection.strings import with_strings
from imaging.inference.detection.vents import parted

# These were chosen by hand, and no trial of any one is on record. `benchmarks.finding` and the
# tests on the public recordings try them together.
_APART_FROM_A_LAYER_DB = 8.0
_NOTABLE_SHARE = 0.02  # of a body's echo, from which the user is told that it was left out
_LEAST_CLEAR_SHARE = 0.25  # of a body's core, that relief must leave unexplained


def _clear_of_relief(group: Voxels) -> Array:
    """Say which voxels relief cannot explain. None counts if it may explain most of the core."""
    clear: Array = (group.relief_sv == 0) | (group.excess_sv > group.relief_sv)
    if clear.all():
        return clear
    if clear[group.core].mean() < _LEAST_CLEAR_SHARE:
        return np.zeros_like(clear)
    # Where relief is fainter than the plume's core, it is no reason to thin the fringe.
    usual_sv = np.median(group.excess_sv[clear & group.core])
    return np.asarray(clear | (~group.core & (group.relief_sv < usual_sv)))


def _place_of_relief(area: Area, group: Voxels, clear: Array) -> list[Array]:
    """Give the centre of what is left out, unless that is a single echo or a trifle."""
    left_out = Piece(area, some_of(group, ~clear))
    if left_out.is_empty or left_out.echo_m2 < _NOTABLE_SHARE * Piece(area, group).echo_m2:
        return []
    return [] if left_out.is_a_single_echo else [left_out.shape.centre_m]


def _is_part_of_a_layer(shape: PlumeShape, layers: Iterable[FoundPlume], gap_m: float) -> bool:
    return any(
        item.top_m - gap_m < shape.bottom_m
        and shape.top_m < item.bottom_m + gap_m
        and 10 * math.log10(shape.mean_sv) < item.mean_sv_db + _APART_FROM_A_LAYER_DB
        for item in layers
    )


def _groups(area: Area, own_pass: PassChart) -> Iterator[Voxels]:
    """Yield the bodies that stand out, the strongest first."""
    if not own_pass.found:
        return
    found = gathered([own_pass.found[tile] for tile in sorted(own_pass.found)])
    groups = real_bodies(area, found, own_pass.soundings)
    yield from sorted(groups, key=lambda group: -(group.excess_sv @ group.volume_m3))


def _sorted_out(groups: Sequence[Piece], bed: SoundedBed) -> list[Piece]:
    """Cut and join them until each is one thing. The strongest comes first."""
    pieces = list[Piece]()
    for body in (part for own in groups for part in without_crossers(own)):
        columns = on_their_feet(body, bed)
        pieces += columns if len(columns) == 1 else chain(*map(without_crossers, columns))
    pieces = with_scraps_joined(pieces)
    pieces = with_scraps_joined(with_strings(pieces, bed))
    forks = dict[tuple[int, int], int]()
    parts = [
        part
        if part.fork is None
        else replace(part, fork=forks.setdefault((number, part.fork), len(forks)))
        for number, own in enumerate(pieces)
        for part in (parted(own, bed) if own.is_a_column else [own])
    ]
    return sorted(parts, key=lambda own: -own.echo_m2)


def _foot(column: Piece, pieces: Sequence[Piece], bed: SoundedBed) -> Foot:
    """The branches of one source have the foot of them all, and each its own lean."""
    own = foot_of(bed, column)
    if column.fork is None:
        return own
    branches = [other for other in pieces if other.fork == column.fork]
    whole = replace(branches[0], voxels=united([other.voxels for other in branches]))
    return replace(
        foot_of(bed, whole), lean_deg=own.lean_deg, lean_towards_deg=own.lean_towards_deg
    )


def described(
    piece: Piece, pieces: Sequence[Piece], bed: SoundedBed, numbers: tuple[int, int]
) -> FoundPlume:
    """`pieces` are all those of its pass, and `numbers` those of the map and the pass."""
    kind = "column" if piece.is_a_column else "patch"
    body = piece.body(*numbers)
    plume = detection_of(piece.area, piece.shape, piece.rows[:2], body, kind, piece.lies_at_an_edge)
    foot = _foot(piece, pieces, bed) if piece.is_a_column else None
    return replace(plume, foot=foot, merged=piece.merged, cut_off=is_cut_off(plume))


def detections_of(
    chart: Chart, number: int, pass_number: int
) -> tuple[list[FoundPlume], int, list[Array]]:
    """And the number of single echoes, and the places of those that relief may explain."""
    own_pass = chart.passes[pass_number]
    own_pass = replace(own_pass, layer_m2=dict(own_pass.layer_m2))
    area = chart.area
    grid = area.search.grid
    calibrated = all(line.response.calibrated for line in area.lines)
    bed = SoundedBed(chart, own_pass)
    groups = []
    relief_m = []
    for group in _groups(area, own_pass):
        clear = _clear_of_relief(group)
        if not clear.all():
            relief_m += _place_of_relief(area, group, clear)
        groups.append(Piece(area, some_of(group, clear)))
    pieces = _sorted_out([own for own in groups if not own.is_empty], bed)

    singles = 0
    plumes = []
    layers = list(layers_of(area, own_pass, (number, pass_number), calibrated))
    for piece in pieces:
        group, rising = piece.voxels, piece.is_a_column
        if not rising and piece.is_a_single_echo:
            singles += 1
            continue
        if not rising and _is_part_of_a_layer(piece.shape, layers, 2 * grid.height_m):
            continue
        if group.in_a_layer_sv.any():
            take_from_the_layers(own_pass, grid, group)
            layers = list(layers_of(area, own_pass, (number, pass_number), calibrated))
        plumes.append(described(piece, pieces, bed, (number, pass_number)))
    return layers + plumes, singles, relief_m
