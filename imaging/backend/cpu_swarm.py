"""The CPU kernel that draws discrete spheres from their boxes."""

from typing import Any

import numpy as np

from imaging.backend.cpu_sight import (
    between,
    cell_of,
    class_of,
    count_below,
    fine_uniform,
    from_vertical_rad,
    mixed_word,
    seen_by,
    two_uniforms,
)
from imaging.backend.point_terms import (
    ARRAY_Z,
    DOWN,
    FORWARD,
    SEABED_BELOW,
    STARBOARD,
    PointArrays,
    Sight,
    SphereEchoes,
    Swarm,
    padded_rows,
)
from imaging.backend.simd import arctan, f32, inline, kernel, phasor
from imaging.backend.terms import Array

_ALIKE_ROWS = 8  # of the table of paths; rays that start farther apart are not of one family


def swarm_points(sight: Sight, swarm: Swarm, echoes: SphereEchoes, members: range) -> PointArrays:
    """Give a point for each path by which sound reaches one of these members of each ping."""
    sizes = echoes.thresholds, echoes.edges_z_m, echoes.lengths_m
    plane = float(echoes.slice_rad), float(echoes.turns_per_m)
    sea = echoes.beam, f32(echoes.beam_per_along), echoes.paths, f32(echoes.paths_per_m)
    slots = len(members) * len(echoes.paths)
    rows = []
    for ping in range(len(swarm.ends)):
        boxes = swarm.boxes[ping], swarm.ends[ping], swarm.words[ping], swarm.shapes[ping]
        drawn = float(swarm.taper_per_m), members.start, members.stop
        points = *np.empty((2, slots), np.float32), np.empty(slots, np.complex64)
        count = _swarm_points(seen_by(sight, ping), boxes, drawn, sizes, plane, sea, points)
        rows.append([part[:count] for part in points])
    return padded_rows(rows)


@inline
def _path(paths: Array, row: Any, column: Any, per_rad: Any) -> tuple[Any, Any, Any]:
    """Give how a path's angle and range differ from the straight one's, and its gain."""
    weakest = least_rad = f32(1e9)
    most_rad = f32(-1e9)
    for corner in range(4):
        node = paths[row[0] + (corner >> 1), column[0] + (corner & 1)]
        weakest = min(weakest, node[2])
        least_rad = min(least_rad, node[0])
        most_rad = max(most_rad, node[0])
    # At the edge of a shadow, the nearest corner serves alone.
    if weakest <= 0 or (most_rad - least_rad) * per_rad >= _ALIKE_ROWS:
        row = row[0], f32(row[1] > 0.5)
        column = column[0], f32(column[1] > 0.5)
    return (
        between(paths, row, column, 0),
        between(paths, row, column, 1),
        between(paths, row, column, 2),
    )


@inline
def _along(pose: Array, axis: int, x: Any, y: Any, z: Any) -> Any:
    return pose[axis] * x + pose[axis + 1] * y + pose[axis + 2] * z


@inline
def _keep(points: Any, slot: int, range_m: Any, angle_rad: Any, length_m: Any, turn: Any) -> None:
    gain, turns = turn
    cosine, sine = phasor(turns)
    points[0][slot] = range_m
    points[1][slot] = angle_rad
    points[2][slot] = length_m * complex(gain * cosine, gain * sine)


@kernel
def _swarm_points(
    seen: Any, given: Any, drawn: Any, sizes: Any, plane: Any, sea: Any, points: Any
) -> int:
    pose, key, _, per_rad, bends_per_m, slope, top_m, far_m = seen
    boxes, ends, words, shape = given
    taper_per_m, first, stop = drawn
    thresholds, edges_z_m, lengths_m = sizes
    slice_rad, turns_per_m = plane
    beam, beam_per_along, paths, paths_per_m = sea
    count = box = 0
    for member in range(first, min(stop, ends[-1])):
        while ends[box] <= member:
            box += 1
        word = mixed_word(words[box], member - (ends[box - 1] if box else 0))
        x_m = boxes[box, 0] + fine_uniform(mixed_word(word, 0)) * shape[0]
        y_m = boxes[box, 1] + fine_uniform(mixed_word(word, 1)) * shape[1]
        z_m = boxes[box, 2] + fine_uniform(mixed_word(word, 2)) * shape[2]
        if z_m < top_m or z_m >= pose[SEABED_BELOW] + slope * x_m:
            continue
        if taper_per_m > 0:
            _, root = phasor(f32(0.5 * max(min((y_m - shape[3]) * taper_per_m, 1.0), 0.0)))
            if two_uniforms(mixed_word(word, 3))[0] >= root * root:
                continue
        level = count_below(edges_z_m, f32(z_m) + pose[ARRAY_Z])
        length_m = lengths_m[level, class_of(thresholds, mixed_word(word, 4))]
        louder = f32(boxes[box, 3])
        if slice_rad > 0:
            exact_m = np.sqrt(x_m * x_m + z_m * z_m)
            if z_m > 0 and exact_m < far_m and abs(y_m) <= slice_rad * exact_m:
                turns = -turns_per_m * exact_m
                angle_rad = f32(2) * arctan(f32(x_m) / f32(exact_m + z_m))
                turn = louder, f32(turns - np.rint(turns))
                _keep(points, count, f32(exact_m), angle_rad, length_m, turn)
                count += 1
            continue
        out_m = max(f32(np.sqrt(x_m * x_m + y_m * y_m)), f32(1e-12))
        distance_m = np.sqrt(out_m * out_m + f32(z_m) * f32(z_m))
        for arrival in range(len(paths)):
            range_m = distance_m
            gain = f32(1)
            sine = out_m / distance_m
            z = f32(z_m) / distance_m
            if bends_per_m > 0:
                bearing_rad = from_vertical_rad(sine, z, f32(1))
                row = cell_of(bearing_rad * per_rad, paths.shape[1])
                column = cell_of(distance_m * paths_per_m, paths.shape[2])
                turn_rad, more_m, gain = _path(paths[arrival], row, column, per_rad)
                range_m += more_m
                z, sine = phasor((bearing_rad + turn_rad) * f32(0.5 / np.pi))
            x = f32(x_m) / out_m * sine
            y = f32(y_m) / out_m * sine
            down = _along(pose, DOWN, x, y, z)
            if gain <= 0 or down < 0 or range_m >= far_m:
                continue
            along = _along(pose, FORWARD, x, y, z)
            room = np.sqrt(along * along + down * down)
            angle_rad = f32(2) * arctan(_along(pose, STARBOARD, x, y, z) / (f32(1) + room))
            node, within = cell_of(abs(along) * beam_per_along, beam.size)
            gain *= beam[node] + within * (beam[node + 1] - beam[node])
            # Real ones jostle by more than a wavelength from ping to ping.
            turn = louder * gain, two_uniforms(mixed_word(word ^ key, arrival))[0]
            _keep(points, count, range_m, angle_rad, length_m, turn)
            count += 1
    return count
