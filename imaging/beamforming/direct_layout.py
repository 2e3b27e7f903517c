"""The grid and the blocks with which beams are drawn directly, and where that way holds."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from imaging.acoustics import pulse
from imaging.acoustics.aperture import Aperture
from imaging.acoustics.array import widest_pitch_m
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array
from imaging.backend.terms import SAMPLING_TAPS, fast_length, in_eights
from imaging.scene.sampling.lattice import Lattice

SPARE_POINTS = 2
"""So many lie before the first range that is heard, for the taps of the spreading."""
_SPARE_RAYS = 2  # on each side, likewise
_RAYS_PER_LOBE = 1.7  # 1 would be critical sampling
_NODES_PER_PULSE = 6
_SAMPLES_PER_PULSE = 4.4  # the receiver's whole band; an echo that is cut from it would ring
_LEAST_BLOCK_SAMPLES = 192
_BLOCK_PARTS = 16  # a block moves on by whole parts, which hold whole points and whole samples


class PatternPart(NamedTuple):
    """Any pattern is the sum of four, each even or odd in the offset, and real or imaginary."""

    odd: bool
    imaginary: bool


def pattern_parts(aperture: Aperture) -> list[PatternPart]:
    """Give those that this array has. The even, real one comes first."""
    parts = [PatternPart(odd=False, imaginary=False)]
    if not aperture.symmetric:
        parts.append(PatternPart(odd=True, imaginary=True))
    if aperture.excitation.imag.any():
        parts += [PatternPart(odd=False, imaginary=True), PatternPart(odd=True, imaginary=False)]
    return parts


@dataclass(frozen=True)
class DirectLayout:
    """Point n lies at the range `first_m + n * point_step_m`, and the rays lie about the vertical.

    The lattice's speckle has these points. Single scatterers are spread onto nodes that are
    `refinement` times as close. A block of either becomes `block_samples` of each beam's series.
    """

    rays: int
    ray_step_rad: float
    first_m: float
    point_step_m: float
    refinement: int
    blocks: int
    block_points: int
    block_samples: int
    hop_parts: int
    lead_samples: int
    pattern_parts: int

    @property
    def hop_points(self) -> int:
        return self.block_points // _BLOCK_PARTS * self.hop_parts

    @property
    def hop_samples(self) -> int:
        return self.block_samples // _BLOCK_PARTS * self.hop_parts

    @property
    def points(self) -> int:
        return self.blocks * self.hop_points

    @property
    def grid_shape(self) -> tuple[int, int]:
        return self.rays, self.refinement * self.points

    @property
    def samples(self) -> int:
        return (self.blocks - 1) * self.hop_samples + self.block_samples

    @property
    def sample_step_m(self) -> float:
        return self.point_step_m * self.block_points / self.block_samples

    @property
    def sample_range_m(self) -> Array:
        return self.first_m + (np.arange(self.samples) - self.lead_samples) * self.sample_step_m

    def table_bytes(self, angles: int) -> float:
        each = 4.0 * self.block_samples * self.rays * in_eights(angles // 2 + 1)
        return self.pattern_parts * each + 20.0 * min(self.pattern_parts, 2) * angles**2

    def working_bytes(self, angles: int) -> float:
        """Give what one ping needs on its way from the grid to the beams."""
        spectra = self.blocks * self.block_samples
        copies = 4 + (self.pattern_parts > 1)
        return 8.0 * (self.rays * (2 * self.points + spectra) + copies * angles * spectra)


def _reach_m(instrument: Instrument) -> float:
    """The short pulse's echo shows this far from its range, in the beam that lies farthest off."""
    across_m = instrument.half_aperture_m * math.sin(instrument.half_swath_rad)
    return pulse.HALF_SUPPORT * instrument.short_path_m / 2 + across_m


def _block(point_step_m: float, instrument: Instrument) -> tuple[int, int, int, int]:
    """Give the points, samples, hop and lead of the block that wastes the least."""
    widest_step_m = instrument.short_path_m / 2 / _SAMPLES_PER_PULSE
    reach_m = _reach_m(instrument)
    least = max(_LEAST_BLOCK_SAMPLES, 8 * reach_m / widest_step_m) * widest_step_m / point_step_m
    options = []
    for longer in (1, 1.1, 1.2, 1.35, 1.5):
        points = fast_length(math.ceil(longer * least - 1e-6), _BLOCK_PARTS)
        length_m = points * point_step_m
        samples = fast_length(math.ceil(length_m / widest_step_m - 1e-6), _BLOCK_PARTS)
        lead = math.ceil(reach_m / length_m * samples)
        hop = (samples - 2 * lead) * _BLOCK_PARTS // samples
        # A longer block wastes less on its ends, but has larger tables.
        options.append((samples / (hop * points) * longer**0.3, points, samples, hop, lead))
    return min(options)[1:]


@functools.lru_cache(maxsize=16)
def plan_direct(instrument: Instrument, lattice: Lattice | None) -> DirectLayout:
    """Without a lattice, it is the same for all shadings and for all steps between the beams."""
    near_m, far_m = instrument.insonified_range_m
    node_step_m = instrument.short_path_m / 2 / _NODES_PER_PULSE
    if lattice is None:
        band = 1 + pulse.SAMPLES_PER_PULSE / 2 / instrument.cycles
        lobe_rad = instrument.wavelength_m / (2 * instrument.half_aperture_m * band)
        ray_step_rad = min(lobe_rad / _RAYS_PER_LOBE, math.radians(5))
        each_side = math.ceil(instrument.half_swath_rad / ray_step_rad)
        point_step_m = 2 * node_step_m
    else:
        ray_step_rad = lattice.ray_step_rad
        each_side = lattice.rays // 2
        point_step_m = lattice.point_step_m
        near_m = lattice.nodes.start * lattice.step_m + point_step_m / 2
        far_m = lattice.nodes.stop * lattice.step_m
    points, samples, hop, lead = _block(point_step_m, instrument)
    needed = (far_m - near_m) / point_step_m + 2 * SPARE_POINTS + SAMPLING_TAPS // 2
    return DirectLayout(
        2 * in_eights(each_side + _SPARE_RAYS),
        ray_step_rad,
        near_m - SPARE_POINTS * point_step_m,
        point_step_m,
        math.ceil(point_step_m / node_step_m - 1e-6),
        math.ceil(needed / (points // _BLOCK_PARTS * hop)),
        points,
        samples,
        hop,
        lead,
        len(pattern_parts(instrument.aperture)),
    )


def near_field_m(instrument: Instrument) -> float:
    """Give the range within which focused beams depend on more than the offset from their axis.

    There the elements lie at unlike distances and in unlike directions, the pulse is longer than
    the depth of focus, and a grating lobe is out of focus.
    """
    half_m = instrument.half_aperture_m
    fresnel_m = instrument.wavenumber_rad_m * half_m**2 / 2
    grating = instrument.pitch_m > widest_pitch_m(instrument)
    unlike_m = 4 * half_m * max(1, 2 * instrument.sonar.element_width_m / instrument.wavelength_m)
    return max(unlike_m, math.sqrt(fresnel_m * instrument.pulse_path_m / 2), fresnel_m * grating)
