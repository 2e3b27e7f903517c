"""Any line array, through the channels and drawn directly."""

import math

import numpy as np
import pytest

import imaging
from imaging.acoustics.instrument import Instrument
from imaging.beamforming.delay_and_sum import DELAY_AND_SUM
from imaging.beamforming.direct_layout import plan_direct
from imaging.beamforming.direct_tables import beam_tables
from tests.arrays import ARRAYS, ERRORS, EVEN, UNEVEN, instrument_of, summed_pattern
from tests.imaging.acoustics.test_born import assert_fast_matches_exact
from tests.imaging.beamforming.test_direct import SEA, correlations, ratio_db, side_lobes_db
from tests.scenes import error_db, mean_db, target_at

pytestmark = pytest.mark.filterwarnings("ignore::imaging.PlumesonarWarning")
each_array = pytest.mark.parametrize("sonar", ARRAYS.values(), ids=ARRAYS)
_TELLING = "lopsided weights", "off centre", "wide", "all at once"
some_arrays = pytest.mark.parametrize("sonar", [ARRAYS[name] for name in _TELLING], ids=_TELLING)
FAN = {"range_m": [10, 16], "beam_step_deg": 3, "range_step_m": 0.04, "swath_deg": 120}


def scenario_of(sonar, **tables):
    grid = {"x_m": [-18, 18], "z_m": [0, 18]}
    return imaging.Scenario(**{"pings": 1, "sonar": FAN | sonar, "grid": grid} | tables)


def both_ways(scenario):
    ways = ("beams", "fast")
    return [imaging.simulate(scenario.with_overrides({"scattering.method": way})) for way in ways]


def channels_of(sonar, **tables):
    return imaging.simulate(scenario_of(sonar, **tables), keep="channels").channels


@pytest.mark.parametrize("name", ["uneven and unsorted", "off centre", "wide", "all at once"])
def test_the_fast_sum_matches_the_exact_one(name, cpu):
    assert_fast_matches_exact(ARRAYS[name] | {"range_m": [0.5, 30]}, cpu, 1500)


@each_array
def test_a_point_reads_its_strength_with_the_same_side_lobes_both_ways(sonar):
    angle_deg = -57
    runs = both_ways(scenario_of(sonar, targets=[target_at(13, angle_deg, -40)]))
    for run in runs:
        level_db = 20 * np.log10(abs(run.beams.sel(angle=angle_deg, range=13).item()))
        assert level_db == pytest.approx(-40, abs=0.15)
    found, wanted = (run.beams.values[0] for run in runs)
    assert error_db(found, wanted) < -25
    assert abs(ratio_db(found, wanted)) < 0.2
    assert side_lobes_db(*((abs(beams) ** 2).sum(1) for beams in (found, wanted))) < 1


@pytest.mark.parametrize("name", ["errors", "lopsided weights", "off centre", "all at once"])
def test_a_long_pulses_beams_are_the_sum_over_the_elements(name):
    sonar = ARRAYS[name] | {"pulse_length_s": 2e-2, "range_m": [500, 502], "range_step_m": 1}
    scenario = scenario_of(sonar, targets=[target_at(501, 17.3, 0)], water={"absorption_db_km": 0})
    instrument = Instrument.of(scenario)
    sine = np.sin(np.radians(np.r_[17.3, instrument.angle_deg]))
    element = np.sinc(sine * scenario.sonar.element_width_m / instrument.wavelength_m)
    wanted = summed_pattern(instrument, sine[0] - sine[1:]) * element[0] / element[1:]
    for run in both_ways(scenario):
        assert error_db(run.beams.values[0, :, 1], wanted) < -35


@some_arrays
def test_uniform_water_reads_its_sv_both_ways(sonar):
    scenario = scenario_of(sonar, regions=[{"variance": 0, "mean": 1e-3}], pings=8, **SEA)
    instrument = Instrument.of(scenario)
    volume_m3 = scenario.scattering.grain_m**3
    wanted_db = 10 * math.log10(instrument.born_length_per_m3**2 * 1e-6 * volume_m3)
    direct, summed = both_ways(scenario)
    assert error_db(direct.beams.values, summed.beams.values) < -25
    assert abs(ratio_db(direct.beams.values, summed.beams.values)) < 0.2
    for run in (direct, summed):
        for part in np.array_split(run.sv.values, 3, axis=1):
            assert mean_db(part) == pytest.approx(wanted_db, abs=0.25)


@some_arrays
def test_noise_reads_what_the_response_says_both_ways(sonar):
    noise = {"level_db": 40, "receiver_level_db": 40}
    scenario = scenario_of(sonar | {"range_m": [10, 40], "beam_step_deg": 2}, noise=noise, pings=8)
    noise_db = 10 * np.log10(DELAY_AND_SUM.noise_sv(scenario.noise, Instrument.of(scenario)))
    runs = both_ways(scenario)
    for run in runs:
        for part in np.array_split(run.sv.values - noise_db, 5, axis=1):
            assert mean_db(part) == pytest.approx(0, abs=0.2)
    found, wanted = (run.beams.values / run.range.values**2 for run in runs)
    assert abs(ratio_db(found, wanted)) < 0.2
    assert abs(correlations(found) - correlations(wanted)).max() < 0.03


def test_a_chirp_over_a_seabed_is_alike_both_ways():
    sonar = ARRAYS["all at once"] | {"bandwidth_hz": 6e4, "pulse_length_s": 1e-3}
    found, wanted = (
        run.beams.values for run in both_ways(scenario_of(sonar, seabed={"z_m": 11}, **SEA))
    )
    assert abs(ratio_db(found, wanted)) < 0.2
    assert side_lobes_db(*((abs(beams) ** 2).mean(0) for beams in (found, wanted))) < 1


def test_a_simulated_points_floor_follows_the_closed_form():
    sonar = {**EVEN, **ERRORS, "range_m": [12.6, 13.4], "range_step_m": 0.02}
    floors = []
    for seed in range(32):
        scenario = scenario_of(sonar, targets=[target_at(13, 0)], seed=seed)
        run = imaging.simulate(scenario.with_overrides({"scattering.method": "exact"}))
        energy = (abs(run.beams[0] / run.range**2) ** 2).sum("range")
        floors.append(energy[abs(energy.angle) > 20].mean() / energy.sel(angle=0))
    wanted = math.expm1(8.686**-2 + math.radians(10) ** 2) * 1.37 / 48
    assert 10 * np.log10(np.mean(floors) / wanted) == pytest.approx(0, abs=0.5)


def test_stored_channels_hold_the_errors_and_dead_elements_are_silent():
    tables = {"targets": [target_at(13, 20)], "noise": {"level_db": 40, "receiver_level_db": 30}}
    tables["sources"] = [{"bearing_deg": 9, "level_db": 90}]
    perfect = channels_of(EVEN, **tables).values[0]
    flawed = channels_of({**EVEN, **ERRORS, "dead_elements": [7]}, **tables).values[0]
    gains = (flawed * perfect.conj()).sum(1) / (abs(perfect) ** 2).sum(1)
    assert error_db(flawed, gains[:, None] * perfect) < -100
    assert not flawed[7].any()
    alive = np.delete(gains, 7)
    assert np.std(20 * np.log10(abs(alive))) == pytest.approx(1, rel=0.3)
    assert np.std(np.angle(alive, deg=True)) == pytest.approx(10, rel=0.3)


def test_a_source_reaches_each_element_by_its_place_and_its_pattern():
    tables = {"sources": [{"bearing_deg": 50, "level_db": 90, "bandwidth_hz": 20}]}
    points, faces = (channels_of(UNEVEN | {"element_width_m": w}, **tables)[0] for w in (0, 5e-3))
    turns_per_m = math.sin(math.radians(50)) / instrument_of(UNEVEN).wavelength_m
    x_m = points.element.values
    assert x_m == pytest.approx(UNEVEN["element_x_m"])
    first = points.values[0]
    gains = points.values @ first.conj() / np.vdot(first, first)
    assert error_db(gains, np.exp(2j * np.pi * (x_m - x_m[0]) * turns_per_m)) < -30
    level = np.linalg.norm(faces) / np.linalg.norm(points)
    assert level == pytest.approx(np.sinc(5e-3 * turns_per_m), rel=0.03)


def test_wide_elements_dim_a_ghost():
    sonar = {"elements": 32, "pitch_wavelengths": 1, "swath_deg": 160, "beam_step_deg": 1}
    levels = []
    for width_m in (0, 6e-3):
        scenario = scenario_of(sonar | {"element_width_m": width_m}, targets=[target_at(13, -56)])
        levels.append(float(abs(imaging.simulate(scenario).beams.sel(angle=10)).max()))
    gains = np.sinc(np.sin(np.radians([-56, 10])) * 6e-3 / Instrument.of(scenario).wavelength_m)
    assert levels[1] / levels[0] == pytest.approx(gains[0] / gains[1], rel=0.03)


@pytest.mark.parametrize(("name", "parts"), [("wide", 1), ("dead", 2), ("errors", 4)])
def test_the_direct_tables_are_as_large_as_is_forecast(name, parts, cpu):
    instrument = instrument_of(FAN | ARRAYS[name])
    layout = plan_direct(instrument, None)
    patterns = beam_tables(instrument, layout, cpu).patterns
    assert len(patterns) == parts
    assert 1 <= layout.table_bytes(instrument.beam_shape[0]) / patterns.nbytes < 1.1
