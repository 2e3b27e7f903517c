"""The mean of each cell over a stretch's pings, without what only some of them have."""

import numpy as np

from imaging.backend.base import Array
from imaging.backend.gaps import is_known, known_or
from imaging.backend.simd import kernel
from imaging.inference.detection.cfar import mean_over_median
from imaging.inference.detection.medians import median_over_pings

# These were chosen by hand, and no trial of any one is on record.
ENOUGH_PINGS = 24
"""From so many on, a faint plume shows in its neighbourhood's mean."""
_LOUDEST_RATIO = 8  # over the median
_BOX_CELLS = 15  # five pings by three ranges
f32 = np.float32


@kernel
def _sum_quiet(
    values: Array, median: Array, limits: Array, ratio: Array, boxes: Array, sums: Array
) -> None:
    """Add to `sums[(total, count), beam, range]` what has no bright box within a ping of it.

    A box is bright if its values over their `median` add up to more than the beam's limit.
    `ratio` and `boxes` are scratch with a margin of zeros.
    """
    pings, beams, ranges = values.shape
    for beam in range(beams):
        usual = median[beam]
        for ping in range(pings):
            own = values[ping, beam]
            row = ratio[ping + 2, 1:]
            for n in range(ranges):
                row[n] = min(known_or(own[n], usual[n]) / usual[n], f32(_LOUDEST_RATIO))
        along = ratio[pings + 4]
        for ping in range(pings):
            for n in range(ranges + 2):
                near = ratio[ping + 2, n] + ratio[ping + 1, n] + ratio[ping + 3, n]
                along[n] = near + ratio[ping, n] + ratio[ping + 4, n]
            for n in range(ranges):
                boxes[ping + 1, n] = along[n + 1] + along[n] + along[n + 2]
        limit = limits[beam]
        for ping in range(pings):
            for n in range(ranges):
                value = values[ping, beam, n]
                brightest = max(boxes[ping, n], boxes[ping + 1, n], boxes[ping + 2, n])
                quiet = (brightest <= limit) & (ratio[ping + 2, n + 1] < f32(_LOUDEST_RATIO))
                kept = f32(quiet & is_known(value))
                sums[0, beam, n] += kept * known_or(value, 0)
                sums[1, beam, n] += kept


def quiet_means(values: Array, looks: Array) -> tuple[Array, Array]:
    """Give `[beam, range]` of `values[ping, beam, range]`, and how many pings heard each cell.

    A mean is NaN where too few of the pings are left.
    """
    pings, _, ranges = values.shape
    shape = np.maximum(looks, 1)[:, None]
    median, heard = median_over_pings(values)
    median = median * (mean_over_median(shape) if pings > 2 else 1)
    if pings < ENOUGH_PINGS:
        kept = values < median * (1 + 1.1 / np.sqrt(shape)) ** 3
        total = np.where(kept, values, 0).sum(axis=0)
        count = kept.sum(axis=0)
    else:
        sums = np.zeros((2, *median.shape), f32)
        _sum_quiet(
            np.ascontiguousarray(values, f32),
            np.fmax(median, 1e-37).astype(f32),
            (_BOX_CELLS * (1.1 + 0.9 / np.sqrt(shape[:, 0]))).astype(f32),
            np.zeros((pings + 5, ranges + 2), f32),
            np.zeros((pings + 2, ranges), f32),
            sums,
        )
        total, count = sums
    return np.asarray(total / np.where(count > 0.3 * pings, count, np.nan), f32), heard
