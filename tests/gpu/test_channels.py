"""Given channels are beamformed alike on both devices."""

import pytest

import imaging
from tests.imaging.beamforming.test_combiner import CoherenceFactor
from tests.scenes import error_db
from tests.tank import tank_channels, tank_with

pytestmark = pytest.mark.gpu


@pytest.mark.parametrize(
    ("channels", "beamformer"),
    [
        (tank_channels(), "das"),
        (tank_channels(2.3e6, 1e-5, real=True), "das"),
        (tank_channels(310e3, pings=2), CoherenceFactor()),
    ],
    ids=["at our rate", "real", "resampled, by a user's own"],
)
def test_given_channels(gpu, channels, beamformer):
    scenario = tank_with(range_m=[0.46, 0.54], beam_step_deg=10, dead_elements=[2])
    found, wanted = (
        imaging.beamform(channels, scenario, beamformer=beamformer, device=device)
        for device in ("gpu", "cpu")
    )
    assert found.attrs["device"] == "gpu"
    assert error_db(found.beams.values, wanted.beams.values) < -80
