"""Beams that are drawn directly, against those that go through the channels."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import imaging
from imaging.acoustics import pulse
from imaging.acoustics.aperture import shading_weights
from imaging.acoustics.instrument import Instrument
from imaging.beamforming.direct_layout import near_field_m
from imaging.pipeline.scenario_warnings import scenario_warnings
from tests.scenes import error_db, mean_db, target_at

pytestmark = pytest.mark.filterwarnings("ignore::imaging.PlumesonarWarning")

BASE = imaging.Scenario(
    pings=1,
    sonar={"elements": 96, "range_m": [10, 16], "beam_step_deg": 1.5, "range_step_m": 0.04},
    grid={"x_m": [-18, 18], "z_m": [0, 18]},
)
DESIGNS = {
    "the paper's": {"elements": 256, "beam_step_deg": 1.4, "range_step_m": 0.1},
    "oversampled": {"beam_step_deg": 0.4, "range_step_m": 0.011, "swath_deg": 60},
    "unshaded, odd, all round": {"shading": "uniform", "elements": 65, "swath_deg": 180},
    "chebyshev, long pulse": {"shading": "chebyshev", "pulse_length_s": 4e-4},
    "taylor, short pulse": {"shading": "taylor", "pulse_length_s": 4e-5, "range_step_m": 0.015},
    "hann at 70 kHz": {"shading": "hann", "frequency_hz": 70e3, "pitch_m": 0.009, "elements": 32},
    "grating lobes": {"pitch_m": 0.006, "elements": 32},
    "chirp": {"bandwidth_hz": 3e4, "pulse_length_s": 2e-3},
    "wide chirp": {"bandwidth_hz": 1e5, "pulse_length_s": 1e-3, "range_step_m": 0.01},
    "eight elements": {"elements": 8, "beam_step_deg": 10},
}
each_design = pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)

SEA = {"platform": {"waypoints_m": [[0, 0], [0, 20]]}}
OIL = {"covariance": "spherical", "variance": 0.01, "lengths_m": [2, 0.5], "z_m": [6, 13]}
DROPLETS = {"d50_m": 2e-3, "z_m": [5, 14], "x_m": [-9, 6]}
SCENES = {
    "a field at sea": {**SEA, "regions": [OIL]},
    "cells": {"regions": [OIL]},
    "bragg": {"regions": [OIL], "scattering.model": "bragg"},
    "seabed": {"seabed": {"z_m": 11, "slope_deg": 4}},
    "seabed at sea": {**SEA, "seabed": {"z_m": 11}, "regions": [OIL]},
    "single droplets": {"plumes": [{**DROPLETS, "concentration_mg_l": 20}]},
    "opaque droplets": {**SEA, "plumes": [{**DROPLETS, "concentration_mg_l": 5000}]},
    "bubbles": {"bubbles": [{"radius_m": 2e-3, "count": 3000, "x_m": [-9, 9], "z_m": [5, 15]}]},
}


def both_ways(design, changes):
    scenario = BASE.with_overrides({f"sonar.{key}": value for key, value in design.items()})
    scenario = scenario.with_overrides(changes)
    return [
        imaging.simulate(scenario.with_overrides({"scattering.method": method})).beams.values
        for method in ("beams", "fast")
    ]


def ratio_db(found, wanted, axis=None):
    return 10 * np.log10(np.sum(abs(found) ** 2, axis) / np.sum(abs(wanted) ** 2, axis))


def correlations(beams):
    """Between beams and between ranges that are one to three steps apart."""
    pairs = [(beams[:, n:], beams[:, :-n]) for n in (1, 2, 3)]
    pairs += [(beams[..., n:], beams[..., :-n]) for n in (1, 2, 3)]
    return np.array([np.vdot(a, b) / np.linalg.norm(a) / np.linalg.norm(b) for a, b in pairs])


def contrast(beams):
    """The variance of intensity over its squared mean."""
    intensity = abs(beams.astype(complex)) ** 2
    return intensity.var() / intensity.mean() ** 2


def assert_alike(found, wanted):
    assert abs(ratio_db(found, wanted)) < 0.2
    assert abs(correlations(found) - correlations(wanted)).max() < 0.02
    assert contrast(found) == pytest.approx(contrast(wanted), rel=0.03)


def side_lobes_db(found, wanted):
    """The mean difference, down to where the channels' own interpolation sets the floor."""
    heard = wanted > 1e-6 * wanted.max()
    return np.abs(10 * np.log10(found[heard] / wanted[heard])).mean()


@each_design
@pytest.mark.parametrize("angle_deg", [0, -23.4])
def test_a_point_and_its_side_lobes(design, angle_deg):
    found, wanted = both_ways(design, {"targets": [target_at(13.013, angle_deg, -40)]})
    assert 20 * np.log10(abs(found).max() / abs(wanted).max()) == pytest.approx(0, abs=0.2)
    assert error_db(found, wanted) < -25
    found, wanted = abs(found[0]) ** 2, abs(wanted[0]) ** 2
    assert side_lobes_db(found.sum(1), wanted.sum(1)) < 1
    if "bandwidth_hz" in design:  # a plain pulse has none along the range
        assert side_lobes_db(found.sum(0), wanted.sum(0)) < 1
    beside = wanted < 1e-2 * wanted.max()
    assert abs(10 * np.log10(found[beside].sum() / wanted[beside].sum())) < 1


@pytest.mark.parametrize("name", [name for name in DESIGNS if "chirp" not in name])
def test_a_far_point_follows_the_sum_over_the_elements(name):
    changes = {f"sonar.{key}": value for key, value in DESIGNS[name].items()}
    changes |= {"sonar.range_m": [499, 501], "water.absorption_db_km": 0}
    scenario = BASE.with_overrides({**changes, "targets": [target_at(500.013, 17.3, 0)]})
    instrument, sonar = Instrument.of(scenario), scenario.sonar
    sine = np.sin(np.radians(17.3)) - np.sin(np.radians(instrument.angle_deg))
    apart_m = np.outer(sine, instrument.element_m)[:, None]
    path_m = 2 * (instrument.range_m - 500.013)[:, None] + apart_m
    each = pulse.envelope(path_m / instrument.pulse_path_m)
    each = each * np.exp(1j * instrument.wavenumber_rad_m * path_m)
    found = imaging.simulate(scenario)
    assert found.attrs["method"] == "beams"
    wanted = each @ shading_weights(sonar.shading, sonar.elements)
    assert error_db(found.beams.values[0], wanted) < -45


@each_design
def test_a_volume(design):
    found, wanted = both_ways(design, SCENES["a field at sea"])
    assert_alike(found, wanted)
    assert abs(ratio_db(found, wanted, (0, 2))).mean() < 0.2


@pytest.mark.parametrize("scene", SCENES.values(), ids=SCENES)
@pytest.mark.parametrize("name", ["the paper's", "oversampled", "chirp"])
def test_every_kind_of_scatterer(name, scene):
    found, wanted = both_ways(DESIGNS[name], {**scene, "pings": 3})
    assert_alike(found, wanted)
    assert error_db(found, wanted) < -25  # both take the same random numbers


@each_design
def test_the_seabeds_side_lobes(design):
    found, wanted = both_ways(design, {**SEA, "seabed": {"z_m": 11}, "pings": 4})
    assert side_lobes_db(*((abs(beams) ** 2).mean(0) for beams in (found, wanted))) < 1


@each_design
@pytest.mark.parametrize("noise", [{"level_db": 50}, {"thermal": True, "receiver_level_db": 35}])
def test_noise(design, noise):
    """The two draw their own, so it takes some 150,000 independent samples."""
    sonar = BASE.with_overrides({f"sonar.{key}": value for key, value in design.items()}).sonar
    instrument = Instrument(sonar, 1475, 0)
    angles = min(sonar.elements * sonar.pitch_m / instrument.wavelength_m, 100)
    angles *= np.sin(instrument.half_swath_rad)
    ranges = 20 / max(instrument.pulse_path_m / 3, sonar.range_step_m)
    changes = {"noise": noise, "sonar.range_m": [10, 30], "pings": int(1.5e5 / angles / ranges) + 1}
    found, wanted = both_ways(design, changes)
    gain = np.sqrt((abs(found) ** 2 + abs(wanted) ** 2).mean((0, 1)))
    found, wanted = found / gain, wanted / gain
    assert_alike(found, wanted)
    for axis in (1, 2):
        for parts in zip(*(np.array_split(each, 4, axis) for each in (found, wanted)), strict=True):
            assert abs(ratio_db(*parts)) < 0.2


@pytest.mark.parametrize(
    ("design", "beams"),
    [
        ({"pitch_m": 0.0036, "shading": "uniform", "swath_deg": 180}, [0, 1, -2, -1]),
        ({"pulse_length_s": 1.5e-5}, slice(40, 50)),
    ],
    ids=["beside a grating lobe", "three cycles"],
)
def test_noise_has_a_wider_band_than_an_echo(design, beams):
    changes = {"noise": {"level_db": 50}, "sonar.range_m": [20, 30], "pings": 60}
    found, wanted = (each[:, beams] for each in both_ways({**design, "elements": 48}, changes))
    assert abs(ratio_db(found, wanted)) < 0.2


@pytest.mark.parametrize("bandwidth_hz", [None, 5e3])
def test_the_gain_lifts_no_rounding_where_absorption_takes_170_db(bandwidth_hz):
    sonar = {"frequency_hz": 7e5, "elements": 32, "pitch_m": 1e-3, "pulse_length_s": 5e-3}
    sonar |= {"range_m": [4, 400], "range_step_m": 0.5, "bandwidth_hz": bandwidth_hz}
    scenario = imaging.Scenario(
        pings=4, sonar=sonar, regions=[{"variance": 0, "mean": 1e-3}], **SEA
    )
    sv = imaging.simulate(scenario.with_overrides({"scattering.method": "beams"})).sv
    near, far = (mean_db(sv.sel(range=slice(first, first + 100))) for first in (20, 300))
    assert far == pytest.approx(near, abs=0.5)
    if bandwidth_hz:
        (said,) = scenario_warnings(scenario.with_overrides({"scattering.method": "fast"}))
        assert "rounding" in said


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.integers(2, 160),
    st.floats(0.2, 0.55),
    st.floats(3, 150),
    st.sampled_from(["hamming", "blackman", "uniform"]),
    st.floats(-0.99, 0.99),
    st.floats(1, 3),
)
def test_any_design_hears_a_point_alike_beyond_its_near_field(
    elements, pitch, cycles, shading, place, farther
):
    design = {
        "elements": elements,
        "pitch_m": pitch * 0.0075,
        "pulse_length_s": cycles / 200e3,
        "shading": shading,
    }
    instrument = Instrument(imaging.Scenario(sonar=design).sonar, 1475, 0)
    pulse_m = instrument.pulse_path_m
    range_m = farther * max(near_field_m(instrument), pulse_m)
    design |= {"range_m": [range_m - pulse_m / 4, range_m + 1], "range_step_m": pulse_m / 8}
    target = target_at(range_m, 1.5 * round(46 * place), -40)
    found, wanted = both_ways(design, {"targets": [target]})
    assert 20 * np.log10(abs(found).max() / abs(wanted).max()) == pytest.approx(0, abs=0.2)
    assert abs(ratio_db(found, wanted)) < 0.2


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.floats(4e-5, 2e-3),
    st.none() | st.floats(2e3, 6e4),
    st.floats(0.05, 3),
    st.floats(5, 180),
    st.floats(0.01, 0.1),
)
def test_any_pulse_hears_any_lattice_alike(pulse_s, bandwidth_hz, length_m, swath_deg, cell_m):
    design = {"elements": 24, "swath_deg": swath_deg, "beam_step_deg": 5}
    design |= {"pulse_length_s": pulse_s, "bandwidth_hz": bandwidth_hz}
    region = {"variance": 0.01, "lengths_m": [3, length_m], "y_m": [-1, 1]}
    changes = {**SEA, "regions": [region], "grid.step_m": cell_m, "seabed": {"z_m": 15}}
    assert error_db(*both_ways(design, changes)) < -25


def test_the_papers_coherent_model_can_be_drawn_directly_too():
    found, wanted = both_ways({}, {"regions": [OIL], "scattering.model": "coherent"})
    assert error_db(found, wanted) < -25
