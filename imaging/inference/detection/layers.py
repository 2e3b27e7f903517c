"""The layers of a stretch of pings: levels that depend on the depth alone, and that last."""

import numpy as np
from scipy import ndimage

from imaging.backend.base import Array
from imaging.inference.detection.background import flat_quantile, quantile, running_median
from imaging.inference.detection.cells import Cells
from imaging.inference.detection.cfar import LOOKS_PER_MEDIAN, z_score

# These were chosen by hand, and no trial of any one is on record. `benchmarks.finding` and the
# tests on the public recordings try them together.
_LAYER_CONTRAST = 2.0
_LAYER_BEAMS = 8
_LAYER_SPAN_DEG = 12.0
_LAYER_SWATH_SHARE = 0.35
_MOST_ABSENT_SHARE = 0.15  # of the pings, for a layer


def layers_in(
    cells: Cells, usual: Array, clear: Array, sv: Array, z_m: Array, sds: float
) -> tuple[Array, list[tuple[float, float]]]:
    """Each cell's share of a level that depends on the depth alone, and those layers' depths.

    `sv` need reach only as far in range as `usual` is known.
    """
    known = np.isfinite(usual)
    above = usual - clear
    widest_deg = np.ptp(cells.fan.angle_deg)
    step_m = 1.5 * cells.step_m
    bins = np.floor(np.maximum(z_m, 0) / step_m).astype(int)
    excess, inside = np.zeros((2, bins.max() + 1))
    order = np.argsort(bins[known], kind="stable")
    beams, ranges = (index[order] for index in np.nonzero(known))
    for own in (
        np.split(np.arange(order.size), np.flatnonzero(np.diff(bins[beams, ranges])) + 1)
        if order.size
        else ()
    ):
        beam = beams[own]
        sample = ranges[own]
        quiet = clear[beam, sample] < 4 * flat_quantile(clear[beam, sample], 0.1)
        beam = beam[quiet]
        sample = sample[quiet]
        # Near the nearest bottom range little of a depth is seen, so a layer cannot begin there.
        span_deg = np.ptp(cells.fan.angle_deg[beam])
        at = bins[beam[0], sample[0]]
        wide = span_deg >= max(_LAYER_SPAN_DEG, _LAYER_SWATH_SHARE * widest_deg) or inside[at - 1]
        if np.count_nonzero(np.bincount(beam)) < _LAYER_BEAMS or not wide:
            continue
        ratio = usual[beam, sample] / clear[beam, sample]
        across = np.argsort(beam, kind="stable")
        fifths = [flat_quantile(part, 0.5) for part in np.array_split(ratio[across], 5)]
        level = flat_quantile(ratio, 0.5)
        excess[at] = max(flat_quantile(above[beam, sample], 0.5), 0) * (
            min(fifths) > 1 + (level - 1) / 8
        )
        inside[at] = (
            excess[at] > 0
            and level > _LAYER_CONTRAST
            and z_score(level, cells.looks[beam].sum() * len(sv) / LOOKS_PER_MEDIAN) > sds
        )
    parts = ndimage.label(ndimage.binary_closing(np.pad(inside > 0, 3), np.ones(4))[3:-3])[0]
    layers_m = []
    for (span,) in ndimage.find_objects(parts):
        beam, sample = np.nonzero(known & (bins >= span.start) & (bins < span.stop))
        scale = np.maximum(above, 0.3 * clear)[beam, sample]
        by_ping = quantile((sv[:, beam, sample] - clear[beam, sample]) / scale, 0.5, 1)
        lasts = np.mean(running_median(by_ping, 5, 0) < 0.1) < _MOST_ABSENT_SHARE
        if lasts and span.stop - span.start >= 2:
            strong = np.flatnonzero(excess[span] > 0.2 * np.median(excess[span])) + span.start
            layers_m.append((strong[0] * step_m, (strong[-1] + 1) * step_m))
        elif not lasts:  # the ship passed it, so it is a plume
            excess[max(span.start - 3, 0) : span.stop + 3] = 0
    return ndimage.maximum_filter1d(excess, 3)[bins], layers_m
