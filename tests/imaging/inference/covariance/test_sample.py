import numpy as np
import pytest

import imaging
from imaging.beamforming import scan_convert


@pytest.fixture(scope="module")
def runs():
    # Beams in the windows do not depend on water far from them.
    near = {"sonar.range_m": [47, 56], "grid.x_m": [-15, 15]}
    return [imaging.simulate(imaging.load_scenario("paper", near | {"seed": s})) for s in range(5)]


@pytest.mark.parametrize(
    ("z_m", "length_x_m", "length_z_m"), [((52.5, 53.5), 1.9, 0.3), ((48.5, 49.5), 1.2, 0.1)]
)
def test_the_papers_result(runs, z_m, length_x_m, length_z_m):
    results = [imaging.estimate(run, (-5, 5), z_m, method="sample") for run in runs]
    # One run of 20 pings scatters by about 12%.
    assert np.mean([r.length_x_m.value for r in results]) == pytest.approx(length_x_m, rel=0.15)
    assert np.mean([r.length_z_m.value for r in results]) == pytest.approx(length_z_m, rel=0.15)


def test_curves_equal_equation_22_summed_directly(runs):
    paper = runs[0]
    x_m, z_m = np.arange(-2.975, 3, 0.05), np.arange(52.025, 53, 0.05)
    image = scan_convert(abs(paper.beams.values), paper.angle.values, paper.range.values, x_m, z_m)
    image = image - image.mean(axis=(1, 2), keepdims=True)
    result = imaging.estimate(paper, (-3, 3), (52, 53), method="sample")
    variance = np.mean(image**2)
    assert result.variance.value == pytest.approx(variance, rel=1e-4)
    direct = np.sum(image[:, :, 7:] * image[:, :, :-7]) / image.size / variance
    assert result.curves["x"].measured[7] == pytest.approx(direct, rel=1e-4)
