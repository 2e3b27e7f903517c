"""Capon's beamformer and self-calibration, on the GPU against the CPU."""

import numpy as np
import pytest

import imaging
from imaging.acoustics.instrument import Instrument
from imaging.beamforming.capon import CAPON
from imaging.beamforming.self_calibration import learn_gains
from tests.gpu.parity import TINY
from tests.scenes import error_db

pytestmark = pytest.mark.gpu


@pytest.mark.parametrize(
    "sonar",
    [
        {"elements": 62, "range_m": [0.5, 2]},
        {"elements": 101, "pitch_m": 0.004, "dead_elements": [0, 9, 50], "range_m": [99, 100]},
    ],
    ids=["most staves", "far"],
)
def test_capons_beams(gpu, cpu, sonar):
    instrument = Instrument.of(imaging.Scenario(sonar=sonar | {"beam_step_deg": 9}))
    shape = 3, sonar["elements"], 2 * (len(instrument.samples) + 6)
    channels = np.random.default_rng(4).normal(size=shape).view(complex)
    channels *= np.array([1e-20, 0, 1e20])[:, None, None]
    found, wanted = (
        device.to_host(CAPON.beams(device.upload(channels, np.complex64), instrument, device))
        for device in (gpu, cpu)
    )
    assert error_db(found[0] * 1e20, wanted[0] * 1e20) < -60
    assert not found[1].any()
    assert error_db(found[2] * 1e-20, wanted[2] * 1e-20) < -60


def test_self_calibration(gpu, cpu):
    seabed = {"regions": [], "targets": [], "seabed": {"z_m": 4}, "sonar.elements": 33}
    scenario = TINY.with_overrides(seabed)
    errors = np.exp(0.2j * np.random.default_rng(0).normal(size=(33, 1)))
    channels = imaging.simulate(scenario, keep="channels", device="cpu").channels.values * errors
    found, wanted = (
        learn_gains([device.upload(channels, np.complex64)], Instrument.of(scenario), device).gains
        for device in (gpu, cpu)
    )
    assert np.abs(wanted - 1).max() > 0.2
    assert np.abs(found - wanted).max() < 0.01
