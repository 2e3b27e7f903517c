"""Arrays that are uneven, flawed or wide, on the GPU against the CPU."""

import pytest

import imaging
from tests.arrays import ARRAYS
from tests.scenes import error_db, target_at

pytestmark = [pytest.mark.gpu, pytest.mark.filterwarnings("ignore::imaging.PlumesonarWarning")]


@pytest.mark.parametrize("method", ["fast", "beams"])
def test_an_uneven_array_with_errors(gpu, method):
    scenario = imaging.Scenario(
        pings=2,
        sonar=ARRAYS["all at once"] | {"range_m": [4, 5], "beam_step_deg": 9, "swath_deg": 60},
        grid={"x_m": [-3, 3], "z_m": [3, 5.5]},
        scattering={"method": method},
        regions=[{"variance": 0, "mean": 1e-3}],
        targets=[target_at(4.5, 20, -90)],
        noise={"level_db": 60, "receiver_level_db": 55},
        sources=[{"bearing_deg": 9, "level_db": 90}] * (method == "fast"),
    )
    found, wanted = (imaging.simulate(scenario, device=name).beams for name in ("gpu", "cpu"))
    assert error_db(found.values, wanted.values) < -60
