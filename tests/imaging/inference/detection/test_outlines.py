import numpy as np
import pytest
from skimage.measure import approximate_polygon

from imaging.inference.detection.outlines import thinned_outline


@pytest.mark.parametrize("closed", [True, False])
@pytest.mark.parametrize("tolerance_m", [0.05, 1, 100])
def test_it_keeps_the_corners_that_scikit_image_keeps(closed, tolerance_m):
    line_m = np.random.default_rng(1).normal(size=(500, 2)).cumsum(axis=0)
    line_m = np.vstack([line_m, line_m[:1]]) if closed else line_m
    wanted_m = approximate_polygon(line_m, tolerance_m)
    assert np.array_equal(thinned_outline(line_m, tolerance_m), wanted_m)
