"""A planar array's beam pattern, and its integrals over the directions that sound comes from."""

import math

import numpy as np
import scipy.fft
import scipy.sparse

from imaging.acoustics.instrument import Instrument
from imaging.acoustics.planar.nodes import distinct_places
from imaging.acoustics.planar.view import beam_sines, face_pattern, view_sines
from imaging.backend.base import Array

_CELLS_IN_A_LOBE = 4
_LEAST_CELLS = 16  # on each side
_SPARE_CELLS = 6  # beyond the outermost beams, for their interpolation
_STRIPS = 4  # of a cell, which find the horizon in it
_STEPS_IN_A_LOBE = 16


def plane_power(
    instrument: Instrument, u: Array, v: Array, band: tuple[Array, Array] | None = None
) -> Array:
    """Give the share of a sound's energy that a beam takes at these `[v, u]` from its axis.

    `band` has frequencies and the share of the energy at each. Without it the sound is the carrier.
    """
    x_m, column = distinct_places(instrument.element_m)
    y_m, row = distinct_places(instrument.element_y_m)
    excitation = scipy.sparse.csr_array((instrument.aperture.excitation, (row, column)), dtype="F")
    power = np.zeros((v.size, u.size))
    for frequency, share in zip(*(band or ([0.0], [1.0])), strict=True):
        wavenumber = instrument.wavenumber_rad_m * (1 + frequency / instrument.cycles)
        across = np.exp(1j * wavenumber * np.outer(x_m, u)).astype(np.complex64)
        along = np.exp(1j * wavenumber * np.outer(v, y_m)).astype(np.complex64)
        power += share * np.abs(along @ (excitation @ across)) ** 2
    return power


def pattern_cells(instrument: Instrument, reaches: tuple[float, float]) -> tuple[int, int]:
    """Count the cells from the axis out to this u and this v."""
    per_m = _CELLS_IN_A_LOBE / instrument.wavelength_m
    across = math.ceil(reaches[0] * instrument.length_m * per_m)
    along = math.ceil(reaches[1] * instrument.length_y_m * per_m)
    return max(across, _LEAST_CELLS), max(along, _LEAST_CELLS)


def _solid_angles_sr(u_edges: Array, v_edges: Array) -> Array:
    """Give that of each `[v, u]` cell. Along v its integral is an arcsine."""
    step = u_edges[1] - u_edges[0]
    total = np.zeros((v_edges.size - 1, u_edges.size - 1))
    for strip in range(_STRIPS):
        room = np.sqrt(1 - (u_edges[:-1] + (strip + 0.5) * step / _STRIPS) ** 2)
        total += np.diff(np.arcsin(np.clip(v_edges[:, None] / room, -1, 1)), axis=0)
    return np.asarray(total * step / _STRIPS)


def gathered_sr(
    instrument: Instrument, reaches: tuple[float, float], band: tuple[Array, Array]
) -> Array:
    """Integrate the power pattern of each `[angle_y, angle]` over the directions out to a u and v.

    The pattern is 1 on the beam's own axis, the elements' own pattern included.
    """
    from scipy.ndimage import map_coordinates

    edges = []
    offsets = []
    places = []
    faces = []
    cells = pattern_cells(instrument, reaches)
    for reach, count, steered in zip(reaches, cells, beam_sines(instrument), strict=True):
        step = reach / count
        beams = math.ceil(steered[-1] / step) + _SPARE_CELLS
        edges.append(np.arange(-count, count + 1) * step)
        offsets.append(np.arange(count + beams - 1, -count - beams, -1) * step)
        places.append(steered / step + beams - 0.5)
        middles = edges[-1][1:] - step / 2
        faces.append([face_pattern(instrument, own) ** 2 for own in (middles, steered)])
    (cells_u, beams_u), (cells_v, beams_v) = faces
    weights = _solid_angles_sr(*edges) * np.outer(cells_v, cells_u)
    power = plane_power(instrument, offsets[0], offsets[1], band)
    shape = [scipy.fft.next_fast_len(size, real=True) for size in power.shape]
    sums = scipy.fft.irfft2(scipy.fft.rfft2(power, shape) * scipy.fft.rfft2(weights, shape), shape)
    sums = sums[len(weights) - 1 : len(power), weights.shape[1] - 1 : power.shape[1]]
    found = map_coordinates(sums, np.meshgrid(*places[::-1], indexing="ij"), mode="nearest")
    return np.asarray(found / np.outer(beams_v, beams_u))


def plane_side_lobe_db(instrument: Instrument) -> float:
    """Give the highest side lobe between two directions of the view, grating lobes aside."""
    from scipy.ndimage import maximum_filter

    lengths_m = instrument.length_m, instrument.length_y_m
    pitches_m = instrument.pitch_m, instrument.row_pitch_m
    offsets = []
    for sine, length_m, pitch_m in zip(
        view_sines(instrument.sonar), lengths_m, pitches_m, strict=True
    ):
        lobe = instrument.wavelength_m / length_m
        reach = min(max(2 * sine, 6 * lobe), instrument.wavelength_m / (2 * pitch_m))
        steps = min(math.ceil(_STEPS_IN_A_LOBE * reach / lobe), 1024)
        offsets.append(np.linspace(-reach, reach, 2 * steps + 1))
    power = plane_power(instrument, offsets[0], offsets[1])
    peaks = np.sort(power[power == maximum_filter(power, 3)])
    return float(10 * np.log10(max(peaks[-2] if peaks.size > 1 else power.min(), 1e-30)))
