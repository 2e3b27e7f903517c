"""A planar array's channels and beams, against the direct spherical sum and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import imaging
from imaging.acoustics.instrument import Instrument
from imaging.beamforming.planar import PLANAR_DELAY_AND_SUM, equivalent_beam_sr
from imaging.errors import PlumesonarWarning
from imaging.scene import planar_channels
from tests.planar import (
    FULL,
    LITTLE,
    DirectSum,
    anywhere,
    on_axis_m,
    places_m,
    planar,
    targets_at,
    thinned,
)
from tests.scenes import error_db, mean_db

FLAWED = {**LITTLE, "gain_error_db": 1, "phase_error_deg": 10, "dead_elements": [3, 50]}
UNEVEN = {"element_x_m": [0, 0.01, 0.025, 0.03, 0.05, 0.08], "rows": 9, "row_pitch_m": 0.01}
CHIRP = {"pulse_length_s": 1e-3, "bandwidth_hz": 2e4}
WIDE = {"elements": 16, "rows": 16, "pitch_wavelengths": 0.5, "swath_deg": 80, "beam_step_deg": 5}
FACED = {**LITTLE, "element_width_m": 0.009}
pytestmark = pytest.mark.filterwarnings("ignore:.*(grating|coarse|too far apart)")


def errors_db(sonar, range_m, seed=1, count=12):
    """Give those of the channels, the loudest beams and any beams, for points at random."""
    random = np.random.default_rng(seed)
    scenario = planar(sonar, [range_m - 0.3, range_m + 0.4])
    own = Instrument.of(scenario)
    sines = random.uniform(-1, 1, (2, count))
    sines[:, 0] = 0.99, -0.99
    sines *= np.sin([[own.half_swath_rad], [own.half_swath_y_rad]])
    places = places_m(*sines, range_m + random.uniform(-0.1, 0.1, count))
    found = imaging.simulate(
        scenario.with_overrides({"targets": targets_at(places)}), keep="channels"
    )
    wanted = DirectSum(scenario, places, 0.01)
    beams = found.beams.values[0]
    errors = [error_db(found.channels.values[0], wanted.channels(found.time.values))]
    for some in np.argsort(-np.abs(beams).ravel())[:30], random.integers(0, beams.size, 60):
        row, beam, sample = np.unravel_index(some, beams.shape)
        axes = found.angle_y.values[row], found.angle.values[beam], found.range.values[sample]
        errors.append(error_db(beams[row, beam, sample], wanted.beams(on_axis_m(*axes))))
    return errors


@pytest.mark.parametrize(
    ("sonar", "range_m"),
    [
        (FULL, 10),
        (FULL, 50),
        ({**FULL, "shading": "uniform"}, 10),
        (thinned(256), 10),
        (anywhere(256, 0.36), 10),
        (WIDE, 2),
        (FLAWED, 5),
        (UNEVEN, 5),
    ],
    ids=["near", "far", "unshaded", "thinned", "anywhere", "wide", "flawed", "uneven"],
)
@pytest.mark.parametrize("way", ["each point", "through a grid"])
def test_beams_are_those_of_the_direct_sum(sonar, range_m, way, monkeypatch):
    if way == "through a grid":
        monkeypatch.setattr(planar_channels, "FEW_PAIRS", 0)
    channels_db, loudest_db, any_db = errors_db(sonar, range_m)
    assert channels_db < (-65 if way == "each point" else -36)
    assert loudest_db < (-53 if way == "each point" else -45)
    assert any_db < -40


@settings(max_examples=5)
@given(st.integers(3, 14), st.integers(2, 14), st.floats(0.4, 1.6), st.integers(0, 99))
def test_so_are_those_of_any_small_grid(elements, rows, pitch, seed):
    sonar = {"elements": elements, "rows": rows, "pitch_wavelengths": pitch, "beam_step_deg": 3}
    assert max(errors_db(sonar, 4, seed, 4)) < -45


def test_the_near_field_that_is_warned_of_is_where_the_beams_err():
    unshaded = {**FULL, "shading": "uniform", "beam_step_deg": 2.5}
    assert errors_db(unshaded, 3)[1] < -40
    with pytest.warns(PlumesonarWarning, match=r"Within 2\.\d+ m .* near field"):
        assert errors_db(unshaded, 1)[1] > -30


SONARS = {
    "full": LITTLE,
    "anywhere": {**anywhere(150, 0.12), "swath_y_deg": 24},
    "flawed": FLAWED,
    "faced": FACED,
    "chirp": LITTLE | CHIRP,
    "wide": WIDE,
}
EACH_SONAR = pytest.mark.parametrize("sonar", SONARS.values(), ids=SONARS)


@EACH_SONAR
def test_a_point_reads_its_strength_in_the_middle_and_in_a_corner(sonar):
    scenario = planar(sonar, [6, 9])
    own = Instrument.of(scenario)
    spots = [(0, 0, 6.7), (own.angle_y_deg[-1], own.angle_deg[0], 8.1)]
    targets = targets_at([on_axis_m(*spot) for spot in spots], -37)
    beams = imaging.simulate(scenario.with_overrides({"targets": targets})).beams[0]
    for angle_y, angle, range_m in spots:
        own_m = beams.sel(angle_y=angle_y, angle=angle, range=range_m, method="nearest")
        assert 20 * np.log10(abs(own_m.item())) == pytest.approx(-37, abs=0.1)


def assert_level_everywhere(excess_db, within_db=0.3):
    """Judge `[ping, angle_y, angle, range]` as a whole, on its edges, and in its corners."""
    assert mean_db(excess_db) == pytest.approx(0, abs=0.1)
    for part in (
        excess_db[:, [0, -1]],
        excess_db[:, :, [0, -1]],
        excess_db[:, [0, -1]][:, :, [0, -1]],
    ):
        assert mean_db(part) == pytest.approx(0, abs=within_db)


@EACH_SONAR
def test_uniform_water_reads_its_sv_out_to_the_corners(sonar):
    keys = {"regions": [{"variance": 0, "mean": 0.02}], "pings": 2}
    scenario = planar(sonar | {"beam_step_deg": sonar.get("beam_step_deg", 3)}, [5, 35], **keys)
    wanted = (2 * np.pi * 200e3 / 1500) ** 4 * 0.02**2 * 2e-4**3 / (16 * np.pi**2)
    assert_level_everywhere(imaging.simulate(scenario).sv.values - 10 * np.log10(wanted))


@EACH_SONAR
@pytest.mark.parametrize("noise", [{"level_db": 40}, {"level_db": 30, "receiver_level_db": 40}])
def test_noise_reads_what_the_beamformer_says(sonar, noise):
    sonar = sonar | {"beam_step_deg": sonar.get("beam_step_deg", 3)}
    scenario = planar(sonar, [5, 35], noise=noise, pings=2)
    wanted = PLANAR_DELAY_AND_SUM.noise_sv(scenario.noise, Instrument.of(scenario))
    assert_level_everywhere(imaging.simulate(scenario).sv.values - 10 * np.log10(wanted))


@pytest.mark.parametrize("sonar", [{"elements": 3, "rows": 3, "pitch_m": 2e-3}, anywhere(7, 0.006)])
def test_isotropic_noise_has_its_level_and_its_coherence(sonar):
    found = imaging.simulate(
        planar(sonar, [5, 300], noise={"level_db": 60}, water={"absorption_db_km": 0}),
        keep="channels",
    )
    channels = found.channels.values[0]
    places = found.element.values + 1j * found.element_y.values
    covariance = channels @ channels.conj().T / channels.shape[1]
    wavelength_m = Instrument.of(planar(sonar, [5, 6], water={})).wavelength_m
    wanted = np.sinc(2 * np.abs(places[:, None] - places) / wavelength_m)
    # The receiver passes about 3.3 / T.
    assert covariance.diagonal().real.mean() == pytest.approx(1e-6 * 3.3 / 2e-4, rel=0.05)
    assert np.abs(covariance / covariance.diagonal().mean() - wanted).max() < 0.05


def test_the_figures_of_a_uniform_grid_are_the_closed_forms():
    own = Instrument.of(planar({**FULL, "rows": 16, "shading": "uniform"}, [10, 11]))
    assert PLANAR_DELAY_AND_SUM.beam_width_rad(own) == pytest.approx(0.886 / 48, rel=0.005)
    assert PLANAR_DELAY_AND_SUM.beam_width_y_rad(own) == pytest.approx(0.886 / 24, rel=0.005)
    assert PLANAR_DELAY_AND_SUM.side_lobe_db(own) == pytest.approx(-13.2, abs=0.15)
    # The side lobes beyond the view hold the rest.
    assert equivalent_beam_sr(own)[10, 10] == pytest.approx(0.99 / (48 * 24), rel=0.015)
    across, along = PLANAR_DELAY_AND_SUM.point_spread(own), PLANAR_DELAY_AND_SUM.point_spread_y(own)
    assert along.across.reach(0.5) / across.across.reach(0.5) == pytest.approx(2, rel=0.05)
