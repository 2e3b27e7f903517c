"""Imaged levels against theory."""

import numpy as np
import pytest

import imaging
from imaging import PlumesonarWarning, Scenario
from imaging.acoustics.instrument import Instrument
from imaging.fans.reading import fans_of
from imaging.scene.bragg import TABLE_ANGLES_RAD, bragg_sv_table
from tests.scenes import mean_db

WATER = {"sound_speed_m_s": 1475}
OIL = {"covariance": "spherical", "variance": 0.01, "lengths_m": [2, 0.5]}


def test_a_bubble_cloud_reads_density_times_cross_section():
    cloud = {"radius_m": 5e-4, "density_per_m3": 20, "x_m": [-40, 40], "z_m": [5, 45]}
    scenario = Scenario(pings=3, water=WATER, sonar={"range_m": [15, 40]}, bubbles=[cloud])
    sv = imaging.simulate(scenario).sv.sel(angle=slice(-60, 60))
    for ranges in (slice(15, 25), slice(30, 40)):
        assert mean_db(sv.sel(range=ranges)) == pytest.approx(-67.509 + 10 * np.log10(20), abs=0.2)


@pytest.mark.parametrize("step_m", [0.05, 0.1])
def test_bragg_reads_its_closed_form_at_any_grid_step(step_m):
    scenario = Scenario(
        pings=8,
        sonar={"range_m": [20, 40], "beam_step_deg": 5},
        grid={"step_m": step_m},
        scattering={"model": "bragg"},
        regions=[OIL],
    )
    sv = imaging.simulate(scenario).sv
    for angle_deg, wanted_db in [(0, -23.2), (20, -32.0), (-45, -41.8)]:
        assert mean_db(sv.sel(angle=angle_deg)) == pytest.approx(wanted_db, abs=0.5)


@pytest.mark.parametrize("step_m", [0.025, 0.1])
def test_speckle_does_not_depend_on_the_grid_step(step_m):
    region = {"variance": 0.002, "mean": 0.02, "density_ratio": -0.5, "lengths_m": [0.2, 0.2]}
    scenario = Scenario(
        pings=2, water=WATER, sonar={"range_m": [10, 25]}, grid={"step_m": step_m}, regions=[region]
    )
    sv = (2 * np.pi * 200e3 / 1475) ** 4 * 1.5**2 * 0.0024 * 2e-4**3 / (16 * np.pi**2)
    assert mean_db(imaging.simulate(scenario).sv) == pytest.approx(10 * np.log10(sv), abs=0.2)


@pytest.mark.parametrize("model", ["gaussian", "exponential", "spherical", "matern"])
def test_bragg_equals_the_covariances_own_transform(model):
    # Lengths near the wavelength, where no asymptote holds; a long pulse, for one frequency.
    region = {"covariance": model, "lengths_m": [2e-3, 2e-3], "variance": 1, "smoothness": 1.3}
    scenario = Scenario(water=WATER, sonar={"pulse_length_s": 0.01}, regions=[region])
    k, covariance = 2 * np.pi * 200e3 / 1475, imaging.Covariance(model, 1, (2e-3,), (), 1.3)
    r = np.linspace(0, 0.02, 100_001)
    transform = np.trapezoid(r * covariance(r) * np.sin(2 * k * r), r)
    wanted = np.pi / 2 * k**4 * transform / (2 * np.pi**2 * 2 * k)
    table = bragg_sv_table(scenario.regions[0], Instrument.of(scenario))
    assert table == pytest.approx(wanted, rel=0.002)


def test_a_tilted_layer_echoes_most_along_its_normal():
    scenario = Scenario(regions=[{**OIL, "angle_deg": 20}])
    table = bragg_sv_table(scenario.regions[0], Instrument.of(scenario))
    assert np.degrees(TABLE_ANGLES_RAD[table.argmax()]) == pytest.approx(-20, abs=0.1)


@pytest.fixture(scope="module")
def noise_only():
    scenario = Scenario(pings=6, water=WATER, sonar={"range_m": [1, 60]}, noise={"level_db": 40})
    return imaging.simulate(scenario, keep="channels")


def passband_level_db(dataset):
    time_s = dataset.time.values
    step_s = time_s[1] - time_s[0]
    density = np.abs(np.fft.fft(dataset.channels.values)) ** 2 * step_s / time_s.size
    in_band = np.abs(np.fft.fftfreq(time_s.size, step_s)) < 1.4 / 120e-6
    return 10 * np.log10(density[..., in_band].mean()) + 120


def test_noise_has_its_level_and_the_sinc_coherence(noise_only):
    assert passband_level_db(noise_only) == pytest.approx(40, abs=0.05)
    channels = noise_only.channels.values
    for lag in (1, 2, 3, 7, 100, 250):
        coherence = np.mean(channels[:, lag:] * channels[:, :-lag].conj()) / np.mean(
            abs(channels) ** 2
        )
        assert coherence == pytest.approx(np.sinc(2 * lag * 1.6e-3 * 200e3 / 1475), abs=0.015)


def test_thermal_and_receiver_noise():
    small = Scenario(pings=2, sonar={"elements": 32, "range_m": [1, 60]})
    thermal, own = (
        imaging.simulate(small.with_overrides({"noise": noise}), keep="channels")
        for noise in ({"thermal": True}, {"receiver_level_db": 20})
    )
    assert passband_level_db(thermal) == pytest.approx(31.0, abs=0.1)  # Mellen, at 200 kHz
    assert passband_level_db(own) == pytest.approx(20, abs=0.1)
    fans = fans_of(own)
    assert np.mean(fans.mean_sv / fans.noise_sv) == pytest.approx(1, abs=0.04)


def test_the_predicted_noise_floor_matches_the_image(noise_only):
    fans = fans_of(noise_only)
    ratio = fans.mean_sv / fans.noise_sv
    assert ratio.mean() == pytest.approx(1, abs=0.01)
    assert np.abs(ratio.mean(axis=1) - 1).max() < 0.1


def test_the_seabed_follows_lamberts_rule_and_leaves_an_arc():
    scenario = Scenario(
        pings=40,
        sonar={"range_m": [15, 45], "elements": 128, "beam_step_deg": 5, "range_step_m": 0.05},
        seabed={"z_m": 20, "lambert_db": -20},
    )
    sv = 10 ** (imaging.simulate(scenario).sv.astype(float) / 10)
    sv = sv.mean("ping")
    for angle_deg in (15, 35, 55):
        # Through a plane at incidence i, sv integrates to its scattering strength over cos i.
        through = sv.sel(angle=[-angle_deg, angle_deg]).mean("angle").integrate("range")
        assert float(through) == pytest.approx(0.01 * np.cos(np.radians(angle_deg)), rel=0.15)
    outer = sv.sel(angle=50)
    assert outer.sel(range=slice(15, 19.5)).max() < 1e-6 * outer.sel(range=20)
    assert outer.sel(range=slice(20, 20.3)).mean() > 2 * outer.sel(range=slice(22, 26)).mean()


def test_strong_scattering_gets_a_warning():
    cloud = {"radius_m": 2e-3, "density_per_m3": 20_000, "x_m": [-1, 1], "z_m": [4, 8]}
    with pytest.warns(PlumesonarWarning, match="too strong for Born"):
        imaging.simulate(
            Scenario(pings=1, sonar={"range_m": [1, 9], "elements": 16}, bubbles=[cloud])
        )
