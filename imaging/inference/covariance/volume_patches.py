"""Choose a box inside each patch that a planar array's pings show."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from imaging.backend.base import Array
from imaging.fans.stacks import FanStack
from imaging.inference.covariance.volume_window import WaterBox, on_course, spread_out
from imaging.inference.detection.cfar import box_sums
from imaging.inference.detection.stack_background import clear_sv
from imaging.inference.detection.stack_cells import StackCells

_MOST_PINGS = 24
_LEVELS = 100  # of voxels, over the ranges
_SMOOTHING = 3, 3, 3
_CONTRAST = 2.0
_EDGE_SHARE = 0.35  # of a patch's usual excess, at which it ends
_LEAST_FILLED = 0.8  # of each face of the box
_LEAST_VOXELS = 100


def _voxels(stack: FanStack) -> tuple[Array, Array, Array, Array, Array]:
    """Give `[x, y, z]` of the smoothed excess, of the clear level, and of whether it was seen.

    The last two are the first voxel's corner, and the voxels' sides, in metres.
    """
    blur = stack.blur
    height_m = max(np.ptp(stack.range_m) / _LEVELS, stack.response.instrument.pulse_path_m)
    cells = StackCells.of(stack, height_m / 2)
    widths_rad = np.maximum(
        [blur.across.width_rad, blur.ahead.width_rad], np.radians(cells.steps[1::-1])
    )
    sides_m = np.r_[widths_rad * stack.range_m[-1], max(height_m, cells.steps[2])]
    chosen = spread_out(on_course(stack), _MOST_PINGS)
    pings = list(map(cells.of_ping, stack.pings(chosen)))
    clear = clear_sv(cells, pings[:: 1 + len(pings) // 8])
    heard = [np.isfinite(ping.sv) & (cells.axes[2] < ping.nearest_bottom_m) for ping in pings]
    places_m = np.hstack(
        [stack.in_the_water_m(n, *cells.axes)[:, own] for n, own in zip(chosen, heard, strict=True)]
    )
    corner_m = places_m.min(axis=1, initial=np.inf)
    indices = ((places_m.T - corner_m) // sides_m).astype(int)
    shape = tuple(indices.max(axis=0, initial=0) + 1)
    flat = np.ravel_multi_index(tuple(indices.T), shape)
    sv = np.concatenate([ping.sv[own] for ping, own in zip(pings, heard, strict=True)])
    water = np.concatenate([clear[own] for own in heard])
    count, total, quiet = (
        np.bincount(flat, weights, int(np.prod(shape))).reshape(shape).astype(float)
        for weights in (None, sv, water)
    )
    around = np.maximum(box_sums(count, _SMOOTHING), 1)
    excess, level = (box_sums(part, _SMOOTHING) / around for part in (total - quiet, quiet))
    return excess, level, count > 0, corner_m, sides_m


def _filled_box(inside: Array, seen: Array) -> Array:
    """Give `[axis, (first, end)]`, by trimming the emptiest face until all are nearly filled."""
    ends = np.array([(own.min(), own.max() + 1) for own in np.nonzero(inside)])
    while (np.diff(ends) > 1).all():
        box = tuple(slice(*pair) for pair in ends)
        shares = np.array(
            [
                (inside[box].take(face, axis).sum() + 1e-9)
                / (seen[box].take(face, axis).sum() + 1e-9)
                for axis in range(3)
                for face in (0, -1)
            ]
        )
        if shares.min() >= _LEAST_FILLED:
            break
        axis, side = divmod(int(shares.argmin()), 2)
        ends[axis, side] += 1 - 2 * side
    return ends


def box_within(inside: Array, seen: Array, corner_m: Array, sides_m: Array) -> WaterBox | None:
    """Give a box in a mask of voxels, a voxel clear of each edge beyond which water is seen."""
    if not inside.any():
        return None
    ends = _filled_box(inside, seen)
    padded = np.pad(seen, 1)
    margins = np.zeros((3, 2))
    for axis, side in np.ndindex(3, 2):
        beyond = [slice(first + 1, end + 1) for first, end in ends]
        at = ends[axis, side] + side
        beyond[axis] = slice(at, at + 1)
        margins[axis, side] = padded[tuple(beyond)].any()
    bounds_m = corner_m[:, None] + (ends + margins * (1, -1)) * sides_m[:, None]
    if (np.diff(bounds_m) <= 0).any():
        return None
    return WaterBox(*((round(low, 2), round(high, 2)) for low, high in bounds_m.tolist()))


def patch_boxes(stack: FanStack, most: int) -> Iterator[WaterBox]:
    """Yield them with the largest patch first, or the whole view if no patch stands out."""
    excess, level, seen, corner_m, sides_m = _voxels(stack)
    labels = ndimage.label(seen & (excess > (_CONTRAST - 1) * level))[0]
    sizes = np.bincount(labels.ravel())[1:]
    largest = [label for label in np.argsort(-sizes)[:most] if sizes[label] >= _LEAST_VOXELS]
    for label in largest:
        own = labels == label + 1
        # Its texture leaves holes in it, which are no edges.
        inside = own & (excess > _EDGE_SHARE * np.median(excess[own]))
        inside = ndimage.binary_closing(np.pad(inside, 1), np.ones((3, 3, 3)))[1:-1, 1:-1, 1:-1]
        if (box := box_within(inside & seen, seen, corner_m, sides_m)) is not None:
            yield box
    if not largest:
        yield WaterBox.of(stack, None, None, None)
