import numpy as np
import pytest
from scipy.signal import windows

import imaging
from imaging import Scenario
from imaging.acoustics.aperture import shading_weights
from imaging.beamforming import scan_convert
from tests.scenes import mean_db, target_at

PAPER_WATER = {"sound_speed_m_s": 1470, "absorption_db_km": 50}


def level_db(range_m, angle_deg, **sonar):
    scenario = Scenario(
        pings=1,
        water=PAPER_WATER,
        sonar={"range_m": [range_m - 1, range_m + 1], **sonar},
        targets=[target_at(range_m, angle_deg)],
    )
    return 20 * np.log10(abs(imaging.simulate(scenario).beams[0]) + 1e-20)


@pytest.mark.parametrize("angle_deg", [0, 30, 65, -65])
@pytest.mark.parametrize("range_m", [3, 30, 95])
def test_a_target_reads_its_strength_at_its_place(range_m, angle_deg):
    level = level_db(range_m, angle_deg, beam_step_deg=1)
    peak = level[level.argmax(...)]
    assert float(peak) == pytest.approx(-40, abs=0.1)
    assert (float(peak.angle), float(peak.range)) == (angle_deg, range_m)


@pytest.mark.parametrize(("angle_deg", "width_deg"), [(0, 1.32), (65, 3.16)])
def test_beam_width(angle_deg, width_deg):
    level = level_db(60, angle_deg, beam_step_deg=0.01, range_step_m=1).sel(range=60)
    assert 0.01 * int((level > level.max() - 3.01).sum()) == pytest.approx(width_deg, rel=0.025)


@pytest.mark.parametrize(
    ("shading", "side_lobe_db", "null_deg"),
    [
        ("hamming", -42.7, 2.1),
        ("uniform", -13.3, 1.03),
        ("hann", -31.5, 2.1),
        ("taylor", -35.2, 1.8),
        ("chebyshev", -50, 2.2),
    ],
)
def test_side_lobes(shading, side_lobe_db, null_deg):
    # A long pulse, because published side lobes are those of a single frequency.
    sonar = {"beam_step_deg": 0.05, "range_step_m": 1, "pulse_length_s": 2e-3, "shading": shading}
    level = level_db(60, 0, **sonar).sel(range=60)
    highest = level.where(abs(level.angle) > null_deg).max() - level.max()
    assert float(highest) == pytest.approx(side_lobe_db, abs=0.4)


def test_weights_match_scipy():
    for name, theirs in [
        ("hamming", windows.hamming(33)),
        ("blackman", windows.blackman(35)[1:-1]),
    ]:
        assert shading_weights(name, 33) == pytest.approx(theirs / theirs.sum())


def test_uniform_speckle_reads_its_closed_form_sv():
    scenario = Scenario(pings=8, water=PAPER_WATER, regions=[{"variance": 0.003}])
    sv = imaging.simulate(scenario).sv.sel(angle=slice(-60, 60), range=slice(5, 100))
    wanted = 10 * np.log10((2 * np.pi * 200e3 / 1470) ** 4 * 0.003 * 2e-4**3 / (16 * np.pi**2))
    for near_m in range(5, 100, 10):
        assert mean_db(sv.sel(range=slice(near_m, near_m + 10))) == pytest.approx(wanted, abs=0.2)
    assert np.abs(mean_db(sv, axis=(0, 2)) - wanted).max() < 0.3


def test_scan_conversion_takes_the_nearest_sample():
    angle_deg, range_m = np.arange(-40.0, 41, 2), np.arange(5.0, 20, 0.5)
    x_m, z_m = np.linspace(-20, 20, 83), np.linspace(0.1, 22, 47)
    angle, distance = scan_convert(
        np.array(np.meshgrid(angle_deg, range_m, indexing="ij")), angle_deg, range_m, x_m, z_m
    )
    true_angle = np.degrees(np.arctan2(x_m, z_m[:, None]))
    true_distance = np.hypot(x_m, z_m[:, None])
    inside = (abs(true_angle) <= 41) & (true_distance >= 4.75) & (true_distance <= 19.75)
    assert np.array_equal(np.isfinite(angle), inside)
    assert np.abs(angle - true_angle)[inside].max() <= 1
    assert np.abs(distance - true_distance)[inside].max() <= 0.25
