"""The CPU kernel that integrates sv through the transmit beam, and over each node of the lattice.

It takes a run of sixteen nodes at a time, one in each lane of a vector.
"""

import math
from typing import Any

import numpy as np

from imaging.backend.buffers import empty
from imaging.backend.cpu_strata import clamped, painted, ramp, survey
from imaging.backend.lanes import load_wide, store
from imaging.backend.simd import f32, kernel, routine, section, use_widest_vectors
from imaging.backend.terms import (
    COARSE_NODES,
    COARSE_RAYS,
    SLAB_POSE,
    SLAB_RULES,
    SLAB_SHIFTS,
    STRATUM,
    Array,
    Slab,
    SlabRule,
)
from imaging.backend.wide_lanes import filled, floats_at, floored, greater, square_root

_LANES = np.arange(COARSE_NODES, dtype=np.float32)
_MOST_SAMPLES = SLAB_RULES[-1]
_SAMPLES_NEAR_THE_AXIS = 21


def address_of(array: Array) -> int:
    return int(array.ctypes.data)


def slab_levels(slab: Slab, rule: SlabRule, beneath: Array, out: Array) -> None:
    """Fill `out[ping, ray, node]` with the weighted sum of sv over each node's samples.

    The rays' means are sharpened, so that their width does not widen the beams. Then the coarse
    `beneath` is added, unless it is empty.
    """
    beam = tuple(map(f32, (rule.reach, rule.extent, rule.spread, rule.ray_step_rad)))
    numbers = rule.first_m, rule.step_m, slab.bends_per_rad, slab.bends_per_m, slab.seabed_slope
    strata = slab.strata.view(STRATUM)
    _slab_levels(
        slab.poses.view(SLAB_POSE), strata, slab.bricks, slab.levels, slab.bends,
        rule.angles, rule.samples, rule.weights, rule.has_texture, beam, tuple(map(f32, numbers)),
        np.empty((strata.size, 4), np.float32),
        empty((4, -(-out.shape[2] // COARSE_NODES) * COARSE_NODES), np.float32),
        beneath, out,
    )  # fmt: skip


@section
def _first_shift(ping: Any, run: Any) -> Any:
    """Choose by MurmurHash3's last step, so that no two pings or runs err alike."""
    word = np.uint32(ping * 0x9E3779B9 + run)
    word = np.uint32((word ^ (word >> 16)) * 0x85EBCA6B)
    word = np.uint32((word ^ (word >> 13)) * 0xC2B2AE35)
    return np.intp((word ^ (word >> 16)) % SLAB_SHIFTS)


@section
def _arccos(cosine: Any) -> Any:
    """It is good to 7e-5 (Abramowitz and Stegun 4.4.45)."""
    sign = clamped(cosine * f32(1e9), f32(-1), f32(1))
    size = sign * cosine
    series = f32(1.5707288) + size * (
        f32(-0.2121144) + size * (f32(0.074261) - size * f32(0.0187293))
    )
    acute = square_root(greater(f32(1) - size, f32(0))) * series
    return f32(math.pi / 2) + sign * (acute - f32(math.pi / 2))


@routine
def _bends_of_a_run(bends: Array, rows: Any, near: Any, far: Any) -> Any:
    """Give the middle and the half span of the departures out, and of those down."""
    least_out = most_out = bends[rows[0], near, 0]
    least_down = most_down = bends[rows[0], near, 1]
    for corner in range(1, 4):
        row = rows[1] if corner & 1 else rows[0]
        column = far if corner & 2 else near
        least_out = min(least_out, bends[row, column, 0])
        most_out = max(most_out, bends[row, column, 0])
        least_down = min(least_down, bends[row, column, 1])
        most_down = max(most_down, bends[row, column, 1])
    half = f32(0.5)
    return (
        half * (most_out + least_out),
        half * (most_out - least_out),
        half * (most_down + least_down),
        half * (most_down - least_down),
    )


@section
def _sum(a: Any, first: Any, b: Any, second: Any) -> Any:
    """Give the vector `a * first + b * second`."""
    return a * first[0] + b * second[0], a * first[1] + b * second[1], a * first[2] + b * second[2]


@section
def _sizes(vector: Any) -> Any:
    return abs(vector[0]), abs(vector[1]), abs(vector[2])


@kernel
def _slab_levels(
    poses: Array, strata: Array, bricks: Array, levels: Array, bends: Array,
    angles: Array, samples: Array, weights: Array, has_texture: bool, beam: Any, numbers: Any,
    notes: Array, lines: Array, beneath: Array, out: Array,
) -> None:  # fmt: skip
    use_widest_vectors()
    reach, _, _, ray_step = beam
    first_m, step_m, rows_per_rad, columns_per_m, slope = numbers
    rays = out.shape[1]
    pitch = lines.shape[1]
    shifts = samples.shape[2]
    last_row = f32(bends.shape[0] - 1)
    last_column = f32(bends.shape[1] - 1)
    bends_at = np.int64(bends.ctypes.data)
    bricks_at = np.int64(bricks.ctypes.data)
    one = f32(1)
    half = f32(0.5)
    zeros = filled(f32(0))
    lanes_m = load_wide(_LANES, 0) * step_m
    half_run_m = half * f32(COARSE_NODES) * step_m
    for ping in range(poses.size):
        pose = poses[ping]
        starboard = pose.starboard_x, pose.starboard_y, pose.starboard_z
        forward = pose.forward_x, pose.forward_y, pose.forward_z
        down = pose.down_x, pose.down_y, pose.down_z
        stop = pose.first_stratum + pose.strata
        for ray in range(rays):
            sine = angles[ray, 0]
            cosine = angles[ray, 1]
            sideways = _sum(cosine, starboard, -sine, down)
            # The samples' directions lie within `play` of `middle`.
            sag = half * (cosine - np.sqrt(max(cosine * cosine - reach * reach, f32(0))))
            middle = _sum(sine, starboard, cosine - sag, down)
            play = _sum(reach, _sizes(forward), half * ray_step, _sizes(sideways))
            play = _sum(one, play, sag, _sizes(down))
            level = max(np.sqrt(middle[0] * middle[0] + middle[1] * middle[1]), f32(1e-6))
            outward = middle[0] / level, middle[1] / level, f32(0)
            turning = min(f32(2) * (play[0] + play[1]) / level, f32(2))
            rows = (
                int(min(np.arccos(min(middle[2] + play[2], one)) * rows_per_rad, last_row)),
                int(min(np.arccos(max(middle[2] - play[2], -one)) * rows_per_rad + one, last_row)),
            )
            fine_ray = ray if has_texture else COARSE_RAYS * ray + COARSE_RAYS // 2
            for run in range(pitch // COARSE_NODES):
                near_m = first_m + f32(run * COARSE_NODES) * step_m
                middle_m = near_m - half * step_m + half_run_m
                far_m = middle_m + half_run_m
                centre = _sum(middle_m, middle, f32(0), middle)
                sides = _sum(far_m, play, half_run_m, _sizes(middle))
                if columns_per_m:
                    near = int(min(near_m * columns_per_m, last_column))
                    far = int(min(far_m * columns_per_m + one, last_column))
                    out_m, wider_m, down_m, deeper_m = _bends_of_a_run(bends, rows, near, far)
                    wider_m += (abs(out_m) + wider_m) * turning
                    centre = _sum(
                        one, centre, one, (out_m * outward[0], out_m * outward[1], down_m)
                    )
                    sides = _sum(one, sides, one, (wider_m, wider_m, deeper_m))
                if not has_texture:
                    sides = f32(1e8), f32(1e8), f32(1e8)
                first, last, wanted = survey(
                    strata, pose.first_stratum, stop, centre, sides,
                    middle_m if has_texture else f32(1e30), forward, sideways, beam, notes,
                )  # fmt: skip
                above_m = pose.seabed + slope * centre[0] - centre[2]
                rough_m = sides[2] + abs(slope) * sides[0]
                if (last < first) | (above_m <= -rough_m) | (centre[2] + sides[2] < pose.top):
                    store(lines, run * COARSE_NODES, zeros)
                    continue
                is_cut = (above_m <= rough_m) | (centre[2] - sides[2] < pose.top)
                if is_cut:
                    wanted = f32(_MOST_SAMPLES)
                if cosine < f32(4) * reach:
                    wanted = max(wanted, f32(_SAMPLES_NEAR_THE_AXIS))
                start = 0
                count = weights.size
                if has_texture:
                    for count in SLAB_RULES:
                        if (f32(count) >= wanted) | (count == _MOST_SAMPLES):
                            break
                        start += count

                shift = _first_shift(pose.number, run)
                range_m = lanes_m + near_m
                column = floored(clamped(range_m * columns_per_m + half, f32(0), last_column))
                total = zeros
                for sample in range(start, start + count):
                    at = 3 * sample * shifts + shift
                    along = load_wide(samples, at)
                    across = load_wide(samples, at + shifts)
                    room = cosine * cosine - along * along
                    downward = square_root(greater(room, f32(0)))
                    # As `solid_angle_factor`.
                    weight = ramp(room) * (weights[sample] * cosine)
                    weight = weight / greater(downward, f32(0.05**0.5) * cosine)
                    way = _sum(sine, starboard, across, sideways)
                    way = _sum(one, way, one, _sum(along, forward, downward, down))
                    place = _sum(range_m, way, f32(0), middle)
                    if columns_per_m:
                        row = clamped(_arccos(way[2]) * rows_per_rad + half, f32(0), last_row)
                        bend = (floored(row) * (last_column + one) + column) * f32(4)
                        out_by = floats_at(bends_at, bend) / square_root(
                            way[0] * way[0] + way[1] * way[1] + f32(1e-12)
                        )
                        moved = out_by * way[0], out_by * way[1], floats_at(bends_at + 4, bend)
                        place = _sum(one, place, one, moved)
                        weight = weight * floats_at(bends_at + 8, bend)
                    within = _sum(one, place, load_wide(samples, at + 2 * shifts), way)
                    if is_cut:
                        weight = weight * ramp(pose.seabed + slope * within[0] - within[2])
                        weight = weight * ramp(within[2] - pose.top)
                    offsets_m = along * range_m, across * range_m
                    sv = zeros
                    for index in range(first, last + 1):
                        own = strata[index]
                        if notes[index, 0]:
                            own_sv = own.level
                            if own.level_row >= 0:
                                own_sv *= levels[own.level_row, fine_ray]
                            sv = painted(
                                own, notes[index], own_sv, sv, bricks_at,
                                within, place, offsets_m, forward, sideways,
                            )  # fmt: skip
                    total = total + weight * sv
                store(lines, run * COARSE_NODES, total)
            _sharpen(lines, ping, ray, beneath, out)
        _sharpen(lines, ping, rays, beneath, out)


@routine
def _sharpen(lines: Array, ping: int, ray: int, beneath: Array, out: Array) -> None:
    """Finish the ray before this one. `lines` has this one's means, that one's, and its gains.

    A mean over a ray's width exceeds the value at its middle by 1/24 of the second difference. So
    much moves from each ray to a brighter neighbour, but never more than half of what it holds.
    """
    use_widest_vectors()
    pitch = lines.shape[1]
    for run in range(pitch // COARSE_NODES):
        at = run * COARSE_NODES
        later = load_wide(lines, at)
        own = load_wide(lines, pitch + at) if ray else later
        given = clamped((later - own) * f32(1 / 24), later * f32(-0.5), own * f32(0.5))
        sharp = greater(own + (load_wide(lines, 2 * pitch + at) - given), f32(0))
        if (beneath.size > 0) & (ray > 0):
            sharp = sharp + beneath[ping, (ray - 1) // COARSE_RAYS, run]
        store(lines, pitch + at, later)
        store(lines, 2 * pitch + at, given)
        store(lines, 3 * pitch + at, sharp)
    if ray:
        for node in range(out.shape[2]):
            out[ping, ray - 1, node] = lines[3, node]
