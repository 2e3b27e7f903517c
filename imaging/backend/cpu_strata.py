"""The parts of the slab's kernel that know a `STRATUM`: which ones count, and their sv.

Vectors are tuples of x, y and z, which hold either numbers or the lanes of a run of nodes.
"""

from typing import Any

import numpy as np

from imaging.backend.simd import f32, section
from imaging.backend.terms import BRICK_CELLS, NO_TEXTURE, SLAB_RULES, Array
from imaging.backend.wide_lanes import (
    any_positive,
    filled,
    floats_at,
    floats_by_bytes,
    floored,
    greater,
    lesser,
)

_SAMPLES_OF_AN_EDGE = SLAB_RULES[-1]
_SAMPLES_OF_A_TABLE = 21
_MOST_SAMPLES_OF_TEXTURE = 34
# How a run of nodes lies in a stratum.
_APART = 0
_ASTRIDE = 1
_INSIDE = 2


@section
def clamped(lanes: Any, low: Any, high: Any) -> Any:
    return lesser(greater(lanes, low), high)


@section
def ramp(lanes: Any) -> Any:
    """Give 1 for what is positive, and otherwise 0."""
    return clamped(lanes * f32(1e18), f32(0), f32(1))


@section
def _span(vector: Any, per_x: Any, per_y: Any, per_z: Any) -> Any:
    """Give a vector's length, in units that differ between the axes."""
    x = vector[0] * per_x
    y = vector[1] * per_y
    z = vector[2] * per_z
    return np.sqrt(x * x + y * y + z * z)


@section
def _pull(cells: Any) -> Any:
    """Give the share by which samples that span so many cells move toward their middle.

    A constant cell is one cell wide itself, and would otherwise add that to the beam's variance.
    """
    return f32(1) - np.sqrt(f32(1) - f32(1) / max(cells * cells, f32(1)))


@section
def survey(
    strata: Array, start: Any, stop: Any, centre: Any, sides: Any, range_m: Any,
    forward: Any, sideways: Any, beam: Any, notes: Array,
) -> Any:  # fmt: skip
    """Give the first and the last stratum that count in a run's box, and the samples they want.

    `notes[stratum]` gets how the box lies, whether it takes the texture, and the two pulls.
    """
    _, extent, spread, ray_step = beam
    first = int(start)
    last = -1
    wanted = f32(1)
    for index in range(stop - 1, start - 1, -1):
        own = strata[index]
        x_m = max(own.west - centre[0], centre[0] - own.east)
        y_m = max(own.south - centre[1], centre[1] - own.north)
        z_m = max(own.top - centre[2], centre[2] - own.bottom)
        if max(x_m - sides[0], y_m - sides[1], z_m - sides[2]) > f32(0.5) * own.edge:
            notes[index, 0] = _APART
            continue
        inside = max(x_m + sides[0], y_m + sides[1], z_m + sides[2]) < f32(-0.5) * own.edge
        last = max(last, index)
        notes[index, 0] = _INSIDE if inside & (own.outline == 0) else _ASTRIDE
        notes[index, 1] = (range_m < own.textured_within) & (own.bricks_x > 0)
        if range_m < own.textured_within:
            per_m = own.samples_per_x, own.samples_per_y, own.samples_per_z
            along = range_m * extent * _span(forward, per_m[0], per_m[1], per_m[2])
            across = range_m * ray_step * _span(sideways, per_m[0], per_m[1], per_m[2])
            # The beam's own pattern needs three, and the ray's one.
            needed = np.sqrt((along * along + f32(9)) * (across * across + f32(1)))
            wanted = max(wanted, min(needed, f32(_MOST_SAMPLES_OF_TEXTURE)))
            cells = _span(forward, own.cells_per_x, own.cells_per_y, f32(0))
            notes[index, 2] = _pull(range_m * spread * cells)
            cells = _span(sideways, own.cells_per_x, own.cells_per_y, f32(0))
            notes[index, 3] = _pull(range_m * ray_step * cells)
        if inside & (own.outline == 0) & (own.table == 0):
            first = index
            break
        wanted = max(wanted, f32(_SAMPLES_OF_A_TABLE if inside else _SAMPLES_OF_AN_EDGE))
    return first, last, wanted


@section
def _index(place: Any, count: Any) -> Any:
    return floored(clamped(place, f32(0), count - f32(1)))


@section
def _brick_and_cell(place: Any, bricks: Any) -> Any:
    cell = _index(place, f32(BRICK_CELLS) * bricks)
    brick = floored(cell * f32(1 / BRICK_CELLS))
    return brick, cell - brick * f32(BRICK_CELLS)


@section
def _texture(own: Any, bricks_at: Any, x_m: Any, y_m: Any, z_m: Any) -> Any:
    east, i = _brick_and_cell(own.cell_x + x_m * own.cells_per_x, own.bricks_x)
    north, j = _brick_and_cell(own.cell_y + y_m * own.cells_per_y, own.bricks_y)
    down, k = _brick_and_cell(own.cell_z + z_m * own.cells_per_z, own.bricks_z)
    cell = (j * f32(BRICK_CELLS) + i) * f32(BRICK_CELLS if own.cells_per_z else 1) + k
    brick = (east * own.bricks_y + north) * own.bricks_z + down
    return floats_by_bytes(own.factors + 4 * 128, bricks_at + 8 * own.first_brick, brick, cell)


@section
def painted(
    own: Any, notes: Array, level: Any, under: Any, bricks_at: Any,
    within: Any, place: Any, offsets_m: Any, forward: Any, sideways: Any,
) -> Any:  # fmt: skip
    """Give the sv of one sample of each node, once this stratum lies over what is `under` it.

    Edges and tables are sampled `within` the node's length, and texture at its middle, `place`.
    """
    x_m, y_m, z_m = within
    factor = cover = filled(f32(1))
    outside_m = filled(f32(-1e9))
    if notes[0] == _ASTRIDE:
        outside_m = greater(own.west - x_m, x_m - own.east)
        outside_m = greater(outside_m, greater(own.south - y_m, y_m - own.north))
        outside_m = greater(outside_m, greater(own.top - z_m, z_m - own.bottom))
    if not any_positive(f32(0.5) * own.edge - outside_m):
        return under
    if own.outline | own.table:
        column = _index((x_m - own.table_x) * own.table_per_x, own.columns)
        layer = _index((y_m - own.table_y) * own.table_per_y, own.layers)
        row = _index((z_m - own.table_z) * own.table_per_z, own.rows)
        at = (column * own.layers + layer) * own.rows + row
        if own.outline:
            outside_m = greater(outside_m, floats_at(own.outline, at))
        if own.table:
            factor = floats_at(own.table, at)
    if notes[0] == _ASTRIDE:
        depth = f32(0.5) - outside_m * (f32(1) / max(own.edge, f32(1e-9)))
        depth = clamped(depth, f32(0), f32(1))
        cover = depth * depth * (f32(3) - f32(2) * depth)
    if notes[1]:
        back_m = offsets_m[0] * notes[2]
        inward_m = offsets_m[1] * notes[3]
        found = _texture(
            own,
            bricks_at,
            place[0] - back_m * forward[0] - inward_m * sideways[0],
            place[1] - back_m * forward[1] - inward_m * sideways[1],
            place[2] - back_m * forward[2],
        )
        if own.spread:
            below_m = z_m - own.rough_z
            between = ramp(below_m * (found * own.spread - below_m))
            found = factor + ramp(found - f32(NO_TEXTURE)) * (between - factor)
        factor = found
    return cover * level * factor + (under if own.spread else (f32(1) - cover) * under)
