"""CPU kernels for a continuum of particles: their share of the lattice, loud ones, and extinction.

A run is `COARSE_NODES` of a ray's nodes, and `loss_np[ping, ray]` has a number for each run's start
and one for the end.
"""

from typing import Any

import numpy as np

from imaging.backend.cpu_sight import (
    between,
    cell_of,
    class_of,
    fine_uniform,
    from_vertical_rad,
    mixed_word,
    seen_by,
    two_uniforms,
    u64,
)
from imaging.backend.lanes import load, repeat_float, store
from imaging.backend.point_terms import (
    ALONG,
    ARRAY_Z,
    CROWDED_M2,
    DOWN,
    FORWARD,
    LOSS_NP_PER_SV,
    LOUD_PER_M2,
    LOUD_SHARE,
    MOST_POINTS_IN_A_RUN,
    SIZE_LEVEL,
    STARBOARD,
    SV_SCALE,
    Particles,
    PointArrays,
    Runs,
    Sight,
    padded_rows,
)
from imaging.backend.simd import f32, inline, kernel, phasor, use_widest_vectors
from imaging.backend.terms import COARSE_NODES, COARSE_RAYS, Array


def _layout(runs: Runs) -> tuple[Any, Any, Any, Any]:
    return f32(runs.first_m), f32(runs.step_m), f32(runs.ray_step_rad), f32(runs.row_step)


def add_particles(
    levels: Array, beyond: Array, sight: Sight, runs: Runs, particles: Particles, slots: int,
    sv: Array, loss_np: Array,
) -> PointArrays:  # fmt: skip
    """Add a continuum's many particles to `sv[ping, ray, node]`, and give its loud ones.

    `levels` is its level in the main lobe, and `beyond` the side lobes' coarse part. Each run's
    own loss is added at its end in `loss_np`.
    """
    numbers = particles.first_z_m, particles.rows_per_m, particles.run_m3_per_m2
    kinds = particles.by_depth, *map(f32, numbers), bool(particles.per_range)
    sizes = particles.thresholds, particles.lengths_m, particles.beam
    rows = []
    for ping in range(len(sv)):
        range_m, angle_rad, along = np.empty((3, slots), np.float32)
        points = range_m, angle_rad, np.empty(slots, np.complex64), along
        given = levels[ping], beyond[ping], seen_by(sight, ping), _layout(runs), kinds, sizes
        count = _add_particles(*given, sv[ping], loss_np[ping], points, np.empty(2, np.float32))
        if count > slots:
            raise RuntimeError(f"A plume has {count} loud particles, and room for {slots}.")
        rows.append([part[:count].copy() for part in points])
    return padded_rows(rows)


@inline
def _poisson(mean: Any, uniform: Any) -> int:
    """Invert the distribution from above, so that most small means need no exponential."""
    if uniform > mean:
        return 0
    term = np.exp(-np.float64(mean))
    left = 1.0 - uniform - term
    count = 0
    while left > 0 and term > 1e-30:
        count += 1
        term *= np.float64(mean) / count
        left -= term
    return count


@inline
def _four_nodes(nodes: Array, first: int) -> Any:
    pair = nodes[u64(first)] + nodes[u64(first + 1)]
    return pair + (nodes[u64(first + 2)] + nodes[u64(first + 3)])


@inline
def _run_sum(nodes: Array, first: int) -> Any:
    half = _four_nodes(nodes, first) + _four_nodes(nodes, first + 4)
    return half + (_four_nodes(nodes, first + 8) + _four_nodes(nodes, first + 12))


@inline
def _node_at(nodes: Array, first: int, wanted: Any) -> Any:
    """Give the node of a run at which the sum of its levels reaches this."""
    below = f32(0)
    node = 0
    for i in range(COARSE_NODES - 1):
        below += nodes[u64(first + i)]
        node += below < wanted
    return f32(node)


@kernel
def _add_particles(
    levels: Array, beyond: Array, seen: Any, layout: Any, kinds: Any, sizes: Any,
    sv: Array, loss_np: Array, points: Any, factors: Array,
) -> int:  # fmt: skip
    pose, key, bends, per_rad, per_m, _, _, _ = seen
    first_m, step_m, ray_step_rad, row_step = layout
    by_depth, first_z_m, rows_per_m, run_m3_per_m2, per_range = kinds
    thresholds, lengths_m, beam = sizes
    range_m, angle_rad, amplitude_m, along = points
    rays = len(levels)
    runs = beyond.shape[1]
    last_row = f32(len(by_depth) - 1)
    count = 0
    for ray in range(rays):
        edge_rad = (f32(ray) - f32(0.5) * f32(rays)) * ray_step_rad
        cosine, sine = phasor((edge_rad + f32(0.5) * ray_step_rad) * f32(0.5 / np.pi))
        downward = np.sqrt(max(cosine * cosine - pose[ALONG] * pose[ALONG], f32(1e-18)))
        down = sine * pose[STARBOARD + 2] + downward * pose[DOWN + 2]
        down += pose[ALONG] * pose[FORWARD + 2]
        # A tilted fan's levels are weighed by its wider solid angle, which takes no more sound.
        narrower = downward / cosine
        level = np.sqrt(max(f32(1) - down * down, f32(0)))
        bend = cell_of(from_vertical_rad(level, down, f32(1)) * per_rad, bends.shape[0])
        nodes = levels[ray]
        sides = beyond[ray // COARSE_RAYS]
        out = sv[ray]
        for run in range(runs):
            first = run * COARSE_NODES
            total = _run_sum(nodes, first)
            if total == 0 and sides[run] == 0:
                continue
            start_m = first_m + f32(first) * step_m
            middle_m = start_m + f32(COARSE_NODES / 2) * step_m
            z_m = pose[ARRAY_Z] + middle_m * down
            if per_m > 0:
                z_m += between(bends, bend, cell_of(middle_m * per_m, bends.shape[1]), 1)
            row = u64(max(min((z_m - first_z_m) * rows_per_m + f32(0.5), last_row), f32(0)))
            scale = by_depth[row, SV_SCALE] / middle_m if per_range else by_depth[row, SV_SCALE]
            mean_sv = scale * total * f32(1 / COARSE_NODES)
            loss_np[ray, run + 1] += narrower * mean_sv * by_depth[row, LOSS_NP_PER_SV]
            back_m2 = mean_sv * middle_m * middle_m * run_m3_per_m2
            share = f32(0)
            if back_m2 > 0 and back_m2 < by_depth[row, CROWDED_M2]:
                number = back_m2 * by_depth[row, LOUD_PER_M2]
                most = f32(MOST_POINTS_IN_A_RUN)
                kept = np.sqrt(most / number) if number > most else f32(1)
                share = kept * by_depth[row, LOUD_SHARE]
                word = mixed_word(key, ray * runs + run)
                size_level = u64(by_depth[row, SIZE_LEVEL])
                for serial in range(_poisson(min(number, most), fine_uniform(word))):
                    if count < range_m.size:
                        within, turns = two_uniforms(mixed_word(word, 3 * serial + 1))
                        part, across = two_uniforms(mixed_word(word, 3 * serial + 2))
                        own = mixed_word(word, 3 * serial + 3)
                        length_m = lengths_m[size_level, class_of(thresholds[size_level], own)]
                        length_m *= beam[own & u64(255)] / np.sqrt(kept)
                        node = _node_at(nodes, first, part * total)
                        real, imaginary = phasor(turns)
                        range_m[count] = start_m + (node + within) * step_m
                        angle_rad[count] = edge_rad + across * ray_step_rad
                        aside = f32(np.int32((own >> u64(8)) & u64(0xFFFF))) - f32(32767.5)
                        along[count] = pose[ALONG] + aside * f32(2.0**-16) * row_step
                        amplitude_m[count] = complex(length_m * real, length_m * imaginary)
                    count += 1
            factors[0] = scale * (f32(1) - share)
            factors[1] = scale * sides[run]
            for at in (first, first + 8):
                many = load(nodes, at) * repeat_float(factors, 0) + repeat_float(factors, 1)
                store(out, at, load(out, at) + many)
    return count


def attenuate_lattice(loss_np: Array, sv: Array) -> None:
    """Sum each ray's losses from the array outward, and dim `sv[ping, ray, node]` by them."""
    _attenuate_lattice(loss_np.reshape(-1, loss_np.shape[2]), sv.reshape(-1, sv.shape[2]))


@kernel
def _attenuate_lattice(loss_np: Array, sv: Array) -> None:
    use_widest_vectors()
    for ray in range(len(sv)):
        losses = loss_np[ray]
        nodes = sv[ray]
        before = both = f32(0)
        left = f32(1)
        for run in range(losses.size - 1):
            after = before + losses[run + 1]
            losses[run + 1] = after
            if before + after != both:
                both = before + after
                left = np.exp(-both)
            before = after
            if left < 1:
                for i in range(COARSE_NODES):
                    nodes[u64(run * COARSE_NODES + i)] *= left


def attenuate_points(
    loss_np: Array, runs: Runs, range_m: Array, angle_rad: Array, amplitude_m: Array
) -> Array:
    """Give what is left of `amplitude_m[ping, point]`, by the summed losses of its nearest ray."""
    left_m = np.empty_like(amplitude_m)
    parts = amplitude_m.view(np.float32), left_m.view(np.float32)
    _attenuate_points(loss_np, _layout(runs), range_m, angle_rad, *parts)
    return left_m


@kernel
def _attenuate_points(
    loss_np: Array, layout: Any, range_m: Array, angle_rad: Array, parts: Array, left: Array
) -> None:
    first_m, step_m, ray_step_rad, _ = layout
    pings, rays, edges = loss_np.shape
    per_m = f32(1) / (f32(COARSE_NODES) * step_m)
    per_rad = f32(1) / ray_step_rad
    for ping in range(pings):
        for i in range(range_m.shape[1]):
            place = angle_rad[ping, i] * per_rad + f32(0.5) * f32(rays)
            ray = u64(max(min(np.int32(place), rays - 1), 0))
            run, within = cell_of((range_m[ping, i] - first_m) * per_m, edges)
            before = loss_np[ping, ray, u64(run)]
            loss = before + within * (loss_np[ping, ray, u64(run + 1)] - before)
            share = np.exp(-loss) if loss > 0 else f32(1)
            left[ping, 2 * i] = parts[ping, 2 * i] * share
            left[ping, 2 * i + 1] = parts[ping, 2 * i + 1] * share
