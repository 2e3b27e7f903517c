"""CPU kernels that move signals: short filters, spreading, the direct sum, delay-and-sum."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from imaging.backend.simd import (
    complex_sum,
    f32,
    inline,
    kernel,
    load,
    load_repeated,
    multiply,
    multiply_add,
    phasor,
    splat,
    store,
    use_widest_vectors,
)

Array = NDArray[Any]

_BATCH = 1024
_STREAMS = 16


@inline
def _add_scaled(total: Array, line: Array, weight: Any) -> None:
    for i in range(total.size):
        total[i] += weight * line[i]


@kernel
def separable_filter(values: Array, row_taps: Array, column_taps: Array, out: Array) -> None:
    """Correlate with the outer product of the taps, where the taps fit wholly inside."""
    use_widest_vectors()
    line = np.empty(values.shape[1], np.float32)
    for j in range(out.shape[0]):
        line[:] = 0
        for tap in range(row_taps.size):
            _add_scaled(line, values[j + tap], row_taps[tap])
        result = out[j]
        result[:] = 0
        for tap in range(column_taps.size):
            _add_scaled(result, line[tap:], column_taps[tap])


@kernel
def _locate(
    range_m: Array, angle_rad: Array, window: Array, axes: Array, samples: int, places: Array
) -> Array:
    """Each point's first grid node, its two fractions of a step, and its gain."""
    use_widest_vectors()
    nearest_m, farthest_m, half_swath_rad = window[0], window[1], window[2]
    first_m, per_m, first_rad, per_rad = axes[0], axes[1], axes[2], axes[3]
    along, across, gain = places[0], places[1], places[2]
    node = np.empty(_BATCH, np.int32)
    node[range_m.size :] = -1
    for i in range(range_m.size):
        distance, angle = range_m[i], angle_rad[i]
        inside = (distance >= nearest_m) & (distance < farthest_m) & (abs(angle) <= half_swath_rad)
        sample, ray = (distance - first_m) * per_m, (angle - first_rad) * per_rad
        whole_sample, whole_ray = np.floor(sample), np.floor(ray)
        along[i], across[i] = sample - whole_sample, ray - whole_ray
        gain[i] = f32(1) / (distance * distance)
        first = np.int32((np.int32(whole_ray) - 1) * samples + np.int32(whole_sample) - 1)
        node[i] = first if inside else np.int32(-1)
    return node


@kernel
def _tap_weights(across: Array, gain: Array, polynomial: Array, weights: Array) -> None:
    use_widest_vectors()
    for tap in range(4):
        c0, c1, c2, c3, c4 = polynomial[:, tap]
        weight = weights[tap]
        for i in range(weight.size):
            t = across[i]
            weight[i] = gain[i] * (c0 + t * (c1 + t * (c2 + t * (c3 + t * c4))))


@kernel
def spread(
    range_m: Array,
    angle_rad: Array,
    amplitude: Array,
    window: Array,
    axes: Array,
    polynomial: Array,
    grid: Array,
) -> None:
    """Add `amplitude / range²` of the points in `window` to 4 x 4 nodes of `grid[ray, sample]`.

    `window` is (nearest m, farthest m, half swath rad); `axes` is (first m, samples per m,
    first rad, rays per rad); `polynomial[power, tap]` gives the four taps' weights.
    """
    samples = grid.shape[1]
    paired = np.empty((5, 8), np.float32)
    for power in range(5):
        for lane in range(8):
            paired[power, lane] = polynomial[power, lane // 2]
    c0, c1, c2 = load(paired, 0), load(paired, 8), load(paired, 16)
    c3, c4 = load(paired, 24), load(paired, 32)
    places = np.zeros((3, _BATCH), np.float32)
    weights = np.empty((4, _BATCH), np.float32)
    along = places[0]
    for start in range(0, range_m.size, _BATCH):
        stop = start + _BATCH
        node = _locate(range_m[start:stop], angle_rad[start:stop], window, axes, samples, places)
        _tap_weights(places[1], places[2], polynomial, weights)
        # Neighbouring cells overlap on the grid, and a load that straddles a pending store
        # stalls. Interleaving distant cells gives each store time to land.
        for offset in range(_BATCH // _STREAMS):
            for stream in range(_STREAMS):
                i = np.uint64(stream * (_BATCH // _STREAMS) + offset)
                first = np.intp(node[i])
                if first < 0:
                    continue
                t = splat(along[i])
                taps = multiply_add(multiply_add(c4, t, c3), t, c2)
                taps = multiply_add(multiply_add(taps, t, c1), t, c0)
                taps = multiply(taps, load_repeated(amplitude, start + np.intp(i)))
                for ray in range(4):
                    at = first + ray * samples
                    store(grid, at, multiply_add(taps, splat(weights[ray, i]), load(grid, at)))


@inline
def _path_excess(distance: Any, sine: Any, element_m: Any) -> tuple[Any, Any]:
    """The range `d` from an element, and `d - r` without the cancellation of subtracting."""
    excess_m2 = element_m * (element_m - f32(2) * distance * sine)
    slant = np.sqrt(max(distance * distance + excess_m2, f32(1e-8)))
    return slant, excess_m2 / (slant + distance)


@kernel
def direct_sum(
    range_m: Array,
    angle_rad: Array,
    amplitude: Array,
    window: Array,
    element_m: Array,
    first_sample: float,
    samples_per_m: float,
    turns_per_m: Any,
    pulse: Array,
    channels: Array,
) -> None:
    """Add each point's echo, `amplitude / (r d)` delayed and turned, to every channel.

    An echo over a path of `p` metres starts at sample `p * samples_per_m - first_sample`.
    `pulse[phase, tap]` is the pulse for starts a fraction `phase / (phases - 1)` late.
    """
    elements, length = channels.shape
    phases, taps = pulse.shape[0] - 1, pulse.shape[1]
    paired = np.empty((phases + 1, 2 * taps), np.float32)
    paired[:, 0::2], paired[:, 1::2] = pulse, pulse
    echo = np.empty(elements, np.complex64)
    parts = echo.view(np.float32)
    late = np.empty(elements, np.float32)
    for point in range(range_m.size):
        distance, angle = range_m[point], angle_rad[point]
        if not (window[0] <= distance < window[1] and abs(angle) <= window[2]):
            continue
        sine = np.sin(angle)
        real, imaginary = amplitude[point].real / distance, amplitude[point].imag / distance
        centre = 2.0 * distance * samples_per_m - first_sample
        whole = int(centre)
        fraction = f32(centre - whole)
        for q in range(elements):
            slant, excess_m = _path_excess(distance, sine, element_m[q])
            cosine, sine_q = phasor(-excess_m * turns_per_m)
            parts[2 * q] = (real * cosine - imaginary * sine_q) / slant
            parts[2 * q + 1] = (real * sine_q + imaginary * cosine) / slant
            late[q] = fraction + excess_m * f32(samples_per_m)
        for q in range(elements):
            shift = np.floor(late[q])
            position = (late[q] - shift) * f32(phases)
            phase = min(int(position), phases - 1)
            upper = position - f32(phase)
            lower_share, upper_share = splat(f32(1) - upper), splat(upper)
            value = load_repeated(echo, q)
            for tap in range(0, taps, 4):
                entry = 2 * (phase * taps + tap)
                shape = multiply(load(paired, entry), lower_share)
                shape = multiply_add(load(paired, entry + 2 * taps), upper_share, shape)
                at = q * length + whole + int(shift) + tap
                store(channels, at, multiply_add(shape, value, load(channels, at)))


@kernel
def _focus(
    distance: Any,
    sine: Any,
    element_m: Array,
    weight: Array,
    late: Any,
    samples_per_m: Any,
    turns_per_m: Any,
    phases: int,
    indices: Array,
    phasors: Array,
) -> None:
    """For one pixel and every element: the sample shift, its fraction, and the weight."""
    use_widest_vectors()
    shifts, entries, cosines, sines = indices[0], indices[1], phasors[0], phasors[1]
    for q in range(element_m.size):
        _, excess_m = _path_excess(distance, sine, element_m[q])
        cosine, sine_q = phasor(excess_m * turns_per_m)
        cosines[q], sines[q] = weight[q] * cosine, weight[q] * sine_q
        position = late + excess_m * samples_per_m
        shift = np.floor(position)
        shifts[q] = np.int32(shift)
        entries[q] = np.int32(np.int32((position - shift) * f32(phases) + f32(0.5)) * 16)


@kernel
def delay_and_sum(
    channels: Array,
    range_m: Array,
    sine: Array,
    element_m: Array,
    weight: Array,
    first_sample: float,
    samples_per_m: float,
    turns_per_m: Any,
    interpolator: Array,
    beams: Array,
) -> None:
    """Focus on every (sine, range), leaving out the carrier phase of the two-way range.

    `interpolator[phase, tap]` weighs the 8 samples from `floor(path * samples_per_m -
    first_sample)` on. Beams, elements and weights must be symmetric about the middle: a beam
    and its mirror image share their delays.
    """
    elements, length = channels.shape
    phases = interpolator.shape[0] - 1
    paired = np.empty((phases + 1, 16), np.float32)
    paired[:, 0::2], paired[:, 1::2] = interpolator, interpolator
    indices = np.empty((2, elements), np.int32)
    phasors = np.empty((2, elements), np.float32)
    shifts, entries, cosines, sines = indices[0], indices[1], phasors[0], phasors[1]
    unit = np.complex64(1j)
    for j in range(range_m.size):
        centre = 2.0 * range_m[j] * samples_per_m - first_sample
        whole = int(centre)
        for beam in range((sine.size + 1) // 2):
            _focus(
                f32(range_m[j]), sine[beam], element_m, weight, f32(centre - whole),
                f32(samples_per_m), turns_per_m, phases, indices, phasors,
            )  # fmt: skip
            port_cos = port_sin = mirror_cos = mirror_sin = splat(f32(0))
            for q in range(elements):
                early, late = load(paired, entries[q]), load(paired, entries[q] + 8)
                cosine, sine_q = splat(cosines[q]), splat(sines[q])
                at = q * length + whole + shifts[q]
                value = multiply(load(channels, at), early)
                value = multiply_add(load(channels, at + 4), late, value)
                port_cos = multiply_add(value, cosine, port_cos)
                port_sin = multiply_add(value, sine_q, port_sin)
                at += (elements - 1 - 2 * q) * length
                value = multiply(load(channels, at), early)
                value = multiply_add(load(channels, at + 4), late, value)
                mirror_cos = multiply_add(value, cosine, mirror_cos)
                mirror_sin = multiply_add(value, sine_q, mirror_sin)
            beams[sine.size - 1 - beam, j] = complex_sum(mirror_cos) + unit * complex_sum(
                mirror_sin
            )
            beams[beam, j] = complex_sum(port_cos) + unit * complex_sum(port_sin)
