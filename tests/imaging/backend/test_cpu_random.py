from functools import partial

import numba
import numpy as np
import pytest
from scipy import stats

from imaging.backend import simd
from imaging.backend.cpu_random import lasting_noise, philox
from imaging.fields.noise import stream_key, white_noise


def test_philox_gives_the_published_answer():
    words = numba.njit(lambda rounds: philox(0, 0, 0, 0, 0, rounds))
    # Random123's known-answer tests for Philox4x32-10 and -7.
    assert words(10) == (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)
    assert words(7) == (0x5F6FB709, 0x0D893F64, 0x4F121F81, 0x4F730A48)


def test_polynomials_match_numpy():
    phasor, arctan, log = (numba.njit(f.py_func) for f in (simd.phasor, simd.arctan, simd.log))
    for t in np.random.default_rng(0).uniform(-1, 1, 500).astype(np.float32):
        turns, positive = t * np.float32(50), np.float32(abs(t) ** 4 + 1e-9)
        assert abs(complex(*phasor(turns)) - np.exp(2j * np.pi * float(turns))) < 2e-6
        assert abs(arctan(t) - np.arctan(float(t))) < 2e-7
        assert abs(log(positive) / np.log(float(positive)) - 1) < 1e-6


@pytest.mark.parametrize("lasting", [False, True])
def test_noise_is_normal_white_and_independent_between_streams(cpu, lasting):
    draw = lasting_noise if lasting else partial(white_noise, backend=cpu)
    noise = draw(stream_key(1), (-200, -301), (500, 600))
    other = draw(stream_key(2), (-200, -301), (500, 600))
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.01
    shifted = [np.roll(noise, lag, axis) for lag in range(1, 9) for axis in (0, 1)]
    for partner in (other, *shifted):
        assert abs(np.mean(noise * partner)) < 4 / np.sqrt(noise.size)
        assert abs(np.mean((noise**2 - 1) * (partner**2 - 1))) < 8 / np.sqrt(noise.size)
