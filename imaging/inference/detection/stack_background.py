"""The background of a planar array's cells: the clear water, the layers and the side lobes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from imaging.backend.base import Array
from imaging.inference.detection.background import FanGrid, quantile, smoothed, water_and_noise
from imaging.inference.detection.cfar import USUAL_CONTRAST_DB, z_score
from imaging.inference.detection.sizing import LOBES_MARGIN
from imaging.inference.detection.stack_cells import PingCells, StackCells

# These were chosen by hand. `benchmarks.volumes` tries them together.
_SMOOTHING = 5, 5, 5
_SECTORS = 4  # each way, all of which a layer must fill
_LEAST_SECTOR_SHARE = 0.35  # of the usual sector's excess
_IN_A_LAYER = 2.0  # on the threshold, as in a line's
_CONTRAST = 10 ** (USUAL_CONTRAST_DB / 10)


@dataclass(frozen=True)
class CellLevels:
    """Each is `[row, beam, range]`, as in a `LineBackground`."""

    level: Array
    threshold_level: Array
    layer_sv: Array


def clear_sv(cells: StackCells, pings: Sequence[PingCells]) -> Array:
    """Give the level of even water and of the noise, which is the quietest that the pings hold."""
    stack = cells.stack
    _, angle_deg, range_m = cells.axes
    shape = pings[0].sv.shape
    smooth = np.concatenate([smoothed(ping.sv, _SMOOTHING)[::2, ::2] for ping in pings])
    level = smooth.reshape(-1, range_m.size)
    noise = cells.noise_sv
    if noise is not None:
        noise = np.tile(noise[::2, ::2], (len(pings), 1, 1)).reshape(level.shape)
    fan = FanGrid(stack.response, angle_deg, range_m, np.zeros(angle_deg.size, int), noise, False)
    clear = water_and_noise(fan, level, quantile(level, 0.5, 0))
    if noise is None or cells.noise_sv is None:
        return np.broadcast_to(clear[0], shape)
    return np.asarray(max(clear[0, 0] - noise[0, 0], 1e-37) + cells.noise_sv)


@dataclass(frozen=True, eq=False)
class StackBackground:
    cells: StackCells
    clear: Array
    """`[row, beam, range]`: the water's level, with the noise."""
    step_m: float
    layer_sv: Array
    """By steps of depth from the array's mean level: what the layers have above clear water."""
    layers_m: list[tuple[float, float]]

    @classmethod
    def learned(
        cls, cells: StackCells, pings: Sequence[PingCells], depths_m: Sequence[Array], sds: float
    ) -> "StackBackground":
        """Learn it from a few pings that are spread along a stretch, and their cells' depths."""
        clear = clear_sv(cells, pings)
        step_m = 2 * float(cells.steps[2])
        count = int(max(depth_m.max() for depth_m in depths_m) / step_m) + 2
        bare = cls(cells, clear, step_m, np.zeros(count), [])
        sums = np.array([bare._by_sector(*pair) for pair in zip(pings, depths_m, strict=True)])
        return bare._with_layers(sums.swapaxes(0, 1), sds)

    def _bins(self, depth_m: Array) -> Array:
        return np.asarray((depth_m / self.step_m).astype(int).clip(0, self.layer_sv.size - 1))

    def _excess(self, ping: PingCells) -> Array:
        """Give what the water in each main lobe has above clear water."""
        noise = 0 if self.cells.noise_sv is None else self.cells.noise_sv
        return np.asarray(
            (ping.sv - noise - ping.leak) / self.cells.main_share - self.clear + noise
        )

    def _by_sector(self, ping: PingCells, depth_m: Array) -> Array:
        """Give `[(excess, clear level, looks, cells), sector, depth]`, as sums."""
        rows, beams = (np.arange(size) * min(_SECTORS, size) // size for size in ping.sv.shape[:2])
        sector = np.add.outer(rows * (beams[-1] + 1), beams)[..., None]
        heard = np.isfinite(ping.sv) & (self.cells.axes[2] < ping.nearest_bottom_m)
        which = (sector * self.layer_sv.size + self._bins(depth_m))[heard]
        shape = sector.max() + 1, self.layer_sv.size
        parts = np.broadcast_arrays(self._excess(ping), self.clear, self.cells.looks, 1.0)
        sums = [np.bincount(which, part[heard], shape[0] * shape[1]) for part in parts]
        return np.reshape(sums, (4, *shape))

    def _with_layers(self, sums: Array, sds: float) -> "StackBackground":
        """Add the depths that are loud in every `[ping, sector]`, and so have no other place."""
        excess, clear, looks, counts = sums
        each_sv = (excess / np.where(counts, counts, np.nan)).reshape(-1, counts.shape[2])
        heard = counts.sum(axis=(0, 1))
        water_sv = clear.sum(axis=(0, 1)) / np.maximum(heard, 1)
        usual_sv = np.nan_to_num(quantile(each_sv, 0.5, 0))
        ratio = 1 + usual_sv / np.maximum(water_sv, 1e-37)
        sure = z_score(ratio, np.maximum(looks.sum(axis=(0, 1)) / 2, 0.1)) > sds
        loud = ndimage.binary_closing(np.pad((ratio > _CONTRAST) & sure, 3), np.ones(3))[3:-3]
        layer_sv = np.zeros(usual_sv.size)
        layers_m = []
        for (span,) in ndimage.find_objects(ndimage.label(loud)[0]):
            own = counts[..., span].sum(axis=2)
            by_sector = excess[..., span].sum(axis=2)[own > 0] / own[own > 0]
            fills = by_sector.min() > _LEAST_SECTOR_SHARE * np.median(by_sector)
            if fills and (own > 0).mean() > 0.5:
                wider = slice(max(span.start - 1, 0), span.stop + 1)
                layer_sv[wider] = np.maximum(usual_sv[wider], 0)
                strong = np.flatnonzero(usual_sv[span] > 0.5 * np.median(usual_sv[span]))
                top_m, bottom_m = (span.start + strong[[0, -1]] + (0, 1)) * self.step_m
                layers_m.append((float(top_m), float(bottom_m)))
        return StackBackground(self.cells, self.clear, self.step_m, layer_sv, layers_m)

    def levels(self, ping: PingCells, depth_m: Array) -> CellLevels:
        cells = self.cells
        bins = self._bins(depth_m)
        layer_sv = ndimage.maximum_filter1d(self.layer_sv, 3)[bins]
        excess = self._excess(ping)
        noise = 0 if cells.noise_sv is None else cells.noise_sv
        # Off the axis an echo comes to the elements at different times, and so spreads in range.
        leak = ndimage.maximum_filter1d(ping.leak, 3, 2)
        own = noise + cells.main_share * (self.clear - noise + layer_sv)
        threshold = own * np.where(layer_sv > 0, _IN_A_LAYER, 1) + leak
        if (floor_db := cells.stack.response.side_lobe_floor_db) is not None:
            # An array whose errors are not known may leak this much from any beam into any other.
            threshold += 10 ** (floor_db / 10) * _loud_beams(cells, ping)
        # What side lobes take from the seabed is far louder than the water, and less sure.
        beyond = cells.axes[2] > ping.nearest_bottom_m
        ring = np.nan_to_num(
            quantile(ping.sv[..., beyond].reshape(depth_m[..., 0].size, -1), 0.5, 0)
        )
        threshold[..., beyond] = LOBES_MARGIN * np.maximum(threshold[..., beyond], ring)
        in_layer = np.where(layer_sv > 0, excess, 0)
        return CellLevels(ping.sv - excess + layer_sv, np.maximum(threshold, 1e-37), in_layer)


def _loud_beams(cells: StackCells, ping: PingCells) -> Array:
    """Give the sum at each range over whole beams, of what stands far above most of them."""
    blur = cells.stack.blur
    beams = np.radians(cells.steps[:2]).prod() / (blur.ahead.width_rad * blur.across.width_rad)
    sv = np.nan_to_num(ping.sv).reshape(-1, ping.sv.shape[2])
    return np.asarray(min(beams, 1) * np.maximum(sv - 10 * np.median(sv, axis=0), 0).sum(axis=0))
