"""The Born sum and delay-and-sum beside other packages, on one core. See benchmarks.speed."""

import sys

import numba
import numpy as np

import imaging
from benchmarks.measure import best_s, table
from imaging.acoustics.aperture import shading_weights
from imaging.acoustics.born import EchoSum, recorded
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.points import points_at
from imaging.backend.base import cpu_backend
from imaging.backend.terms import BATCH_PINGS
from imaging.beamforming.beamformer import time_varied_gain
from imaging.beamforming.delay_and_sum import DELAY_AND_SUM
from imaging.blas import one_blas_thread
from imaging.pipeline.limits import insonified_cells
from imaging.scene.building import build_scene
from imaging.scene.channels import received_channels
from imaging.scene.sampling.grid import cell_draw, cell_points
from imaging.scene.sampling.tiles import insonified_tiles

PAPER = imaging.load_scenario("paper", {"pings": 1})
SONAR = Instrument.of(PAPER)
ONLY_THE_MIDDLE_ELEMENT = np.where(np.arange(256) == 128, 0.0, np.nan)[None]


def error_db(actual, wanted):
    return 10 * np.log10(np.sum(np.abs(actual - wanted) ** 2) / np.sum(np.abs(wanted) ** 2))


def _summed(batches, fast):
    echoes = EchoSum(SONAR, cpu_backend(), fast=fast)
    for points in batches:
        echoes.add(points)
    return recorded(echoes.channels(), SONAR)[0]


def _summed_from_cells(tiles):
    """As a run does it, which makes the points as it spreads them."""
    held = dict(tiles)
    return received_channels(
        build_scene(PAPER), lambda _, tile, __: held[tile], [0], cpu_backend(), 2**18
    )


def _pymust_parameters():
    import pymust

    parameters = pymust.utils.Param()
    keys = {
        "fc": 200e3,
        "pitch": 1.6e-3,
        "width": 1e-4,
        "Nelements": 256,
        "c": 1470,
        "radius": np.inf,
    }
    for key, value in {**keys, "bandwidth": 5.5}.items():  # the pulse's, in percent
        setattr(parameters, key, value)
    return parameters


def _simus_s(cells):
    """Scaled from 1000 points within 5 m: its work is points times frequencies, so times range."""
    import pymust

    def simus(x_m, z_m):
        return pymust.simus(
            x_m[None],
            z_m[None],
            np.ones((1, x_m.size)),
            ONLY_THE_MIDDLE_ELEMENT,
            _pymust_parameters(),
        )

    # Its pulse and 2-D spreading differ, so compare an echo's phase across the array.
    x_m = np.array([1.5])
    z_m = np.array([4.0])
    spectrum = simus(x_m, z_m)[1]
    channels = _summed([points_at(x_m, z_m, np.ones(1), SONAR, cpu_backend())], False)
    phases = np.angle(
        spectrum[len(spectrum) // 2]
        * channels.sum(axis=1)
        * np.conj(spectrum[len(spectrum) // 2, 0] * channels[0].sum())
    )
    assert np.abs(phases).max() < 0.05, phases
    random = np.random.default_rng(0)
    places = random.uniform(-3, 3, 1000), random.uniform(1, 4, 1000)
    return best_s(lambda: simus(*places), 1) * cells / 1000 * 100 / 5


def born_sum() -> None:
    water = build_scene(PAPER).contrast
    backend = cpu_backend()
    batches = [
        cell_points(water([0], tile, backend), cell_draw(PAPER, SONAR, [0], tile), backend)
        for tile in insonified_tiles(PAPER, SONAR, 2**18)
    ]
    tiles = [(tile, water([0], tile, backend)) for tile in insonified_tiles(PAPER, SONAR, 2**18)]
    with one_blas_thread:
        fast = _summed(batches, True)
        exact = []
        fast_s = best_s(lambda: _summed_from_cells(tiles))
        direct_s = best_s(lambda: exact.append(_summed(batches, False)), 1)
        simus_s = _simus_s(insonified_cells(PAPER))
    far = SONAR.time_s * 1470 / 2 > 20
    print(f"Fast against direct, beyond 20 m: {error_db(fast[:, far], exact[0][:, far]):.0f} dB")
    table(
        ("Born sum of `paper`", "seconds", "against the fast sum"),
        ("fast", f"{fast_s:.2f}", 1),
        ("our compiled direct sum", f"{direct_s:.0f}", f"{direct_s / fast_s:.0f}"),
        ("PyMUST `simus`, scaled", f"{simus_s:,.0f}", f"{simus_s / fast_s:,.0f}"),
    )


def _ultraspy(channels, x_m, z_m):
    sys.modules["cupy"] = None  # or it takes an installed CuPy for a GPU
    from ultraspy.cpu.kernels.numba_cores.das import delay_and_sum

    f32 = np.float32
    receivers = np.zeros((3, 1, 256), f32)
    receivers[0] = SONAR.element_m
    probes = np.zeros((3, 1, 1), f32), receivers, np.zeros((1, 1), f32), np.zeros((1, 256), f32)
    timing = (
        f32(SONAR.sample_rate_hz),
        f32(200e3),
        f32(SONAR.time_s[0]),
        f32(1470),
        np.zeros(2, f32),
    )
    pixels = x_m, np.zeros(x_m.size), z_m
    options = 1, 0, 0, f32(0.1), 0, 1, 1, False  # linear interpolation, and a plain sum
    return lambda: delay_and_sum(
        channels[None], True, *probes, np.zeros((1, 1), f32), 0, *timing, *pixels, *options
    )


def _pymust_matrix(channels, x_m, z_m):
    import pymust

    parameters = _pymust_parameters()
    parameters.fs = SONAR.sample_rate_hz
    parameters.t0 = np.array([SONAR.time_s[0]])
    parameters.fnumber = 0
    shape = 1j * np.array(channels.T.shape)  # imaginary, to say that the signals are I/Q
    matrix = pymust.dasmtx(shape, x_m[:, None], z_m[:, None], ONLY_THE_MIDDLE_ELEMENT, parameters)
    matrix, signals = matrix.tocsr().astype(np.complex64), channels.ravel()  # its quickest form
    return lambda: matrix @ signals


def delay_and_sum() -> None:
    channels = imaging.simulate(PAPER, keep="channels", device="cpu").channels.values[0]
    angle = np.radians(SONAR.angle_deg)
    x_m, z_m = (np.outer(part(angle), SONAR.range_m).ravel() for part in (np.sin, np.cos))
    shaded = (channels * shading_weights("hamming", 256)[:, None]).astype(np.complex64)
    numba.set_num_threads(1)
    ours = np.abs(DELAY_AND_SUM.beams(channels[None], SONAR, cpu_backend())[0])
    batch = np.array([channels] * BATCH_PINGS)
    rows = []
    for name, prepare in (("ultraspy", _ultraspy), ("PyMUST's prebuilt matrix", _pymust_matrix)):
        run = prepare(shaded, x_m, z_m)
        difference_db = error_db(np.abs(run()).reshape(ours.shape) * time_varied_gain(SONAR), ours)
        assert difference_db < -20, difference_db  # they interpolate linearly
        theirs_s = best_s(run, 3)
        alone_s = best_s(lambda: DELAY_AND_SUM.beams(channels[None], SONAR, cpu_backend()))
        batched_s = best_s(lambda: DELAY_AND_SUM.beams(batch, SONAR, cpu_backend())) / BATCH_PINGS
        ours_cells = (
            f"{seconds:.3f} ({theirs_s / seconds:.1f} times)" for seconds in (alone_s, batched_s)
        )
        rows.append((name, f"{theirs_s:.3f}", *ours_cells, f"{difference_db:.0f} dB"))
    table(
        ("delay-and-sum", "its seconds", "ours alone", "in a batch", "difference in magnitude"),
        *rows,
    )
