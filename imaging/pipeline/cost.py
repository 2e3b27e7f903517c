"""A rough forecast of CPU time, from the work in a ping and one short FFT on this machine."""

import math
import time

import numpy as np
import scipy.fft

from imaging.acoustics import multipole
from imaging.backend.terms import BATCH_PINGS
from imaging.beamforming.direct import layout_of
from imaging.io.inputs.fields import load_scene
from imaging.pipeline.limits import batch_pings, points_per_ping
from imaging.pipeline.method import chosen_method
from imaging.pipeline.planar_checks import planar_products
from imaging.scenario.model import Scenario
from imaging.scene.protocol import Scene

# In units of the yardstick, from the stage times of full batches in benchmarks/stages.py.
_PER_CELL = 4e-8
_PER_LATTICE_POINT = 1.2e-7
_PER_DIRECT_PAIR = 2.3e-8
_PER_BEAM_PAIR = 3e-9
_CAPON = 8  # times delay-and-sum, from benchmarks/adaptive.py
_PER_MODE = 1e-7
_PER_RAY_SAMPLE = 3e-8
_PER_RAY_AND_BEAM = 1.3e-10
_PER_NOISE_SAMPLE = 4e-8
_PER_PLANAR_PAIR = 2e-6  # these three are from benchmarks/planar.py
_PER_PLANAR_PRODUCT = 6e-10
_PER_PLANAR_SAMPLE = 3e-7
_PER_PING = 0.03
_SHARED = 0.45  # of a lone ping's work, by the pings of a batch; how it was found is not recorded
ANALYSIS = 6.0


def yardstick_s() -> float:
    """Give the time of a 2048 x 4096 FFT and its inverse, from one of an eighth the size."""
    values = np.ones((1024, 1024), np.float32)
    times = []
    for _ in range(3):
        start = time.perf_counter()
        scipy.fft.irfft2(scipy.fft.rfft2(values))
        times.append(time.perf_counter() - start)
    return 14 * min(times)


def _through_the_channels(scene: Scene, points: float, *, fast: bool) -> float:
    instrument = scene.instrument
    elements = instrument.sonar.elements
    layout = multipole.plan_layout(instrument) if fast else None
    near_m, far_m = instrument.insonified_range_m
    direct = 1.0 if layout is None else (layout.nearest_m**2 - near_m**2) / far_m**2
    modes = layout.orders * layout.grid_shape[1] if layout and points else 0
    per_beam_pair = _PER_BEAM_PAIR * (_CAPON if instrument.sonar.beamformer == "capon" else 1)
    noisy = scene.scenario.noise is not None
    return (
        points * direct * elements * _PER_DIRECT_PAIR
        + modes * _PER_MODE
        + math.prod(instrument.beam_shape) * elements * per_beam_pair
        + noisy * elements * len(instrument.samples) * _PER_NOISE_SAMPLE
    )


def _drawn_directly(scene: Scene) -> float:
    layout = layout_of(scene)
    per_sample = _PER_RAY_SAMPLE + scene.instrument.beam_shape[0] * _PER_RAY_AND_BEAM
    return layout.rays * layout.samples * per_sample


def _of_a_planar_array(scene: Scene, points: float) -> float:
    elements = scene.scenario.sonar.all_elements
    exact = scene.scenario.scattering.method == "exact"
    return (
        _PER_PING
        + points * (_PER_LATTICE_POINT + exact * elements * _PER_PLANAR_PAIR)
        + planar_products(scene) * _PER_PLANAR_PRODUCT
        + elements * len(scene.instrument.samples) * _PER_PLANAR_SAMPLE
    )


def ping_yardsticks(scenario: Scenario) -> float:
    scene = load_scene(scenario)
    points = points_per_ping(scene)
    if scenario.sonar.planar:
        return _of_a_planar_array(scene, points)
    method = chosen_method(scenario)
    if method == "beams":
        receiving = _drawn_directly(scene)
    else:
        receiving = _through_the_channels(scene, points, fast=method == "fast")
    making = points * (_PER_CELL if scene.sampled("grid") else _PER_LATTICE_POINT)
    batch = min(scenario.pings, batch_pings(scenario, method=method))
    return (
        (1 - _SHARED + _SHARED / batch)
        / (1 - _SHARED + _SHARED / BATCH_PINGS)
        * (_PER_PING + making + receiving)
    )
