"""A quick stand-in for the simulation of a straight pass, for studies of many hundred runs.

It samples a periodic field through the transmit beam, draws the speckle, and applies the beams and
the pulse as plain weights. So it has no Born sum and no channels, and is some ten times faster.
"""

import functools

import numba
import numpy as np
import scipy.fft
import scipy.sparse

from imaging.acoustics import pulse
from imaging.acoustics.array import array_factor
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.transmit import transmit_amplitude, transmit_lobes
from imaging.beamforming.delay_and_sum import noise_sv
from imaging.fields.covariance import correlation
from imaging.pipeline.ping import empty_dataset
from imaging.scene.expected_levels import grain_sv_per_variance
from imaging.scene.slab import Lattice
from imaging.scene.way import poses_at


@functools.lru_cache(maxsize=4)
def _root_spectrum(model, shape, cells):
    axes = np.ix_(
        *((np.fft.fftfreq(n, 1 / n) / c).astype("f4") for n, c in zip(shape, cells, strict=True))
    )
    spectrum = scipy.fft.rfftn(correlation(model, np.sqrt(sum(a * a for a in axes)))).real
    return np.sqrt(np.maximum(spectrum, 0) * (np.prod(shape) / 2), dtype="f4")


@functools.lru_cache(maxsize=3)
def _unit_field(seed, model, shape, cells):
    """[x, z, y]"""
    root = _root_spectrum(model, shape, cells)
    noise = np.random.default_rng(seed).standard_normal((*root.shape, 2), "f4").view("c8")[..., 0]
    noise *= root
    noise[..., 0] *= 2**0.5  # only the real part of this plane counts
    return scipy.fft.irfftn(noise, shape, overwrite_x=True)


@numba.njit(fastmath=True)
def _through_the_slab(sv, steps_m, angle, range_m, along, weights, rows, out):
    for ray in range(angle.size):
        for node in range(range_m.size):
            x = int(np.floor(range_m[node] * np.sin(angle[ray]) / steps_m[0])) % sv.shape[0]
            for n in range(along.size):
                z_m = range_m[node] * np.sqrt(np.cos(angle[ray]) ** 2 - along[n] ** 2)
                first = sv.shape[2] // 2 + int(np.floor(range_m[node] * along[n] / steps_m[2]))
                line, total = sv[x, int(z_m / steps_m[1]) % sv.shape[1]], out[ray, node]
                for ping in range(rows.size):
                    total[ping] += weights[n] * line[np.uint32(first + rows[ping])]


def _levels(scenario, field_seed, item, angle, range_m, y_m):
    """[ray, node, ping]: of a region or a plume, over its mean."""
    lobe, out = (
        transmit_lobes(scenario.sonar).main,
        np.zeros((angle.size, range_m.size, y_m.size), "f4"),
    )
    if not item.variance:
        return out + 1
    lengths_m = np.array([*item.lengths_m, item.length_y_m])
    steps_m = lengths_m / 8
    large = range_m[-1] > 50
    spans_m = (54, 24, 208) if large else (32, 13.5, 80)
    shape = tuple(
        scipy.fft.next_fast_len(int(n), True)
        for n in (spans_m + lengths_m - lengths_m[0]) / steps_m + 24
    )
    field = _unit_field((field_seed, shape[0]), item.covariance, shape, tuple(lengths_m / steps_m))
    sd = np.float32(item.variance**0.5)
    if hasattr(item, "mean"):
        sv = np.square(field * sd + np.float32(item.mean)) / np.float32(item.mean**2 + sd**2)
    else:
        sv = np.exp(field * sd - sd**2 / 2)
    along = np.linspace(
        -lobe, lobe, int(np.clip(20 * lobe * range_m.mean() / lengths_m[2], 7, 96)) | 1
    )
    weights = (transmit_amplitude(scenario.sonar, along) ** 2).astype("f4")
    rows = np.rint(y_m / steps_m[2]).astype(int)
    _through_the_slab(sv, steps_m, angle, range_m, along, weights / weights.sum(), rows, out)
    return out


def quick_pass(scenario, field_seed):
    """For one region, or for plumes, on a way along y. Of a plume's bounds, only a soft top
    counts."""
    instrument, lattice, sonar = Instrument.of(scenario), Lattice.of(scenario), scenario.sonar
    poses, random = (
        poses_at(scenario, np.arange(scenario.pings)),
        np.random.default_rng(scenario.seed),
    )
    nodes = np.array(lattice.nodes)
    nodes = nodes[
        np.abs(nodes * lattice.step_m - np.mean(sonar.range_m)) < np.ptp(sonar.range_m) / 2 + 0.3
    ]
    angle, range_m, sv = lattice.angle_rad(), (nodes + 0.5) * lattice.step_m, np.float32(0)
    for item in scenario.plumes or scenario.regions[-1:]:
        mean = (
            1e-7 * item.concentration_mg_l
            if scenario.plumes
            else grain_sv_per_variance(scenario, instrument) * (item.mean**2 + item.variance)
        )
        if item.edge_m:
            mean = mean * np.clip(
                (np.outer(np.cos(angle), range_m)[..., None] - item.z_m[0]) / item.edge_m + 0.5,
                0,
                1,
            )
        sv = sv + np.float32(mean) * _levels(scenario, field_seed, item, angle, range_m, poses.y_m)
    points_m = (range_m[:, None] + np.array([-0.25, 0.25]) * lattice.step_m).ravel()
    echo = pulse.envelope(2 * (instrument.range_m[:, None] - points_m) / instrument.pulse_path_m)
    echo = scipy.sparse.csr_array(
        (echo * (np.abs(echo) > 3e-3) / np.sqrt(np.mean(np.sum(echo**2, 1)))).astype("f4")
    )
    roll = poses.roll_rad * (not scenario.platform.stabilised)
    sines = np.sin(angle + roll[:, None, None]) - np.sin(np.radians(instrument.angle_deg))[:, None]
    beam = array_factor(
        sonar.shading, sonar.elements, sines * sonar.pitch_m / instrument.wavelength_m
    )
    beam = (beam / np.sqrt(2 * np.sum(beam**2, axis=2, keepdims=True))).astype("f4")
    dataset, noise = (
        empty_dataset(scenario, (), "cpu")[0],
        noise_sv(scenario.noise, instrument).astype("f4"),
    )
    amplitude = np.sqrt(np.moveaxis(sv, 2, 0))
    for ping in range(scenario.pings):
        points = random.standard_normal((2, angle.size, points_m.size), "f4") * np.repeat(
            amplitude[ping], 2, 1
        )
        heard = (echo @ (beam[ping] @ points).reshape(-1, points_m.size).T).T.reshape(
            2, *noise.shape
        )
        heard += np.sqrt(noise / 2) * random.standard_normal(heard.shape, "f4")
        dataset.sv.values[ping] = 10 * np.log10(np.sum(heard**2, axis=0) + 1e-37)
    dataset.written.values[:] = 1
    return dataset.drop_vars("beams")
