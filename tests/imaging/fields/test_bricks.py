"""Bricks of texture, against SciPy's convolution of the same noise."""

import numpy as np
import pytest
import scipy.signal

from imaging import Covariance
from imaging.fields.bricks import draw_bricks
from imaging.fields.fftma import box_kernel
from imaging.fields.noise import white_noise
from imaging.fields.separable import product_of, separable_terms

CASES = {
    "one term": Covariance("gaussian", 1, (1, 0.5, 0.3)),
    "several terms": Covariance("spherical", 1, (1, 1, 1)),
    "tilted, by FFT": Covariance("spherical", 1, (1, 1, 0.5), (0, 0, 20)),
    "a tilted plane": Covariance("exponential", 1, (2, 0.5), (30,)),
}


@pytest.mark.parametrize("covariance", CASES.values(), ids=CASES)
def test_two_bricks_are_one_moving_average(covariance, cpu):
    step_m = (0.125,) * covariance.ndim
    origins = np.array([[7, 2**32 - 1, 128, -64, -64], [7, 2**32 - 1, 128, -64, 0]])
    made = np.concatenate(draw_bricks(covariance, step_m, origins, cpu), axis=-1) / 25

    terms = separable_terms(covariance, step_m) if covariance.ndim == 3 else None
    kernel = np.array(product_of(terms) if terms else box_kernel(covariance, step_m), ndmin=3)
    start = origins[0, 2:] - np.array(kernel.shape) // 2
    noise = white_noise(origins[0, :2], start, np.add(made.shape, kernel.shape) - 1, cpu)
    wanted = scipy.signal.fftconvolve(noise, kernel, "valid").clip(-5.08, 5.08)
    assert np.abs(made - wanted).max() < 0.025
