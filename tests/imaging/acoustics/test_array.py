"""The patterns of line arrays, against their closed forms and the plain sum over the elements."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import imaging
from imaging.acoustics import array
from imaging.acoustics.transmit import transmit_amplitude
from imaging.beamforming.delay_and_sum import DELAY_AND_SUM
from tests.arrays import ARRAYS, EVEN, EVEN_M, instrument_of, summed_pattern

LONG = {"elements": 512, "pitch_wavelengths": 0.5}


def width_in_lobes(instrument):
    return array.beam_width_rad(instrument) * instrument.length_m / instrument.wavelength_m


@pytest.mark.parametrize(
    ("shading", "width", "side_lobe_db"),
    [
        ("uniform", 0.886, -13.26),
        ("hann", 1.44, -31.47),
        ("hamming", 1.303, -42.68),
        ("blackman", 1.644, -58.11),
    ],
)
def test_a_cosine_shading_has_its_known_width_and_side_lobes(shading, width, side_lobe_db):
    instrument = instrument_of({**LONG, "shading": shading})
    assert width_in_lobes(instrument) == pytest.approx(width, rel=0.004)
    assert array.side_lobe_db(instrument) == pytest.approx(side_lobe_db, abs=0.05)


@pytest.mark.parametrize("level_db", [-25, -40, -70])
def test_a_shading_keeps_the_side_lobes_that_it_is_asked_for(level_db):
    dolph, taylor, kaiser = (
        instrument_of({**LONG, "shading": shading, "side_lobe_db": level_db})
        for shading in ("chebyshev", "taylor", "kaiser")
    )
    assert array.side_lobe_db(dolph) == pytest.approx(level_db, abs=0.02)
    assert array.side_lobe_db(taylor) == pytest.approx(level_db, abs=0.9)
    assert array.side_lobe_db(kaiser) == pytest.approx(level_db, abs=0.3)
    ratio = 10 ** (-level_db / 20)
    ideal = 2 / math.pi * math.sqrt(math.acosh(ratio) ** 2 - math.acosh(ratio / 2**0.5) ** 2)
    assert width_in_lobes(dolph) == pytest.approx(ideal, rel=0.004)
    a = math.acosh(ratio) / math.pi
    level_lobes = round(2 * a**2 + 0.5)
    dilation = level_lobes / math.hypot(a, level_lobes - 0.5)
    assert width_in_lobes(taylor) == pytest.approx(dilation * ideal, rel=0.015)
    # Kaiser's pattern is sinh(z) / z, whose first side lobe lies 13.26 dB below the level at z = 0.
    z = np.linspace(0.01, 12, 12_000)
    beta, at_half = np.interp(ratio * 0.21723 * np.array([1, 0.5**0.5]), np.sinh(z) / z, z)
    assert width_in_lobes(kaiser) == pytest.approx(
        2 / math.pi * math.sqrt(beta**2 - at_half**2), rel=0.01
    )


@pytest.mark.parametrize(
    ("gain_db", "phase_deg", "dead"),
    [(0.25, 1.5, 0), (1, 0, 0), (0, 10, 0), (0, 0, 6), (1, 5, 6)],
)
def test_the_floor_from_errors_follows_its_closed_form(gain_db, phase_deg, dead):
    line = {"elements": 128, "pitch_m": 3.7e-3}
    sine = np.linspace(0.3, 0.9, 200) * [[-1], [1]]
    powers = []
    for seed in range(80):
        silent = np.random.default_rng(seed).choice(128, dead, replace=False).tolist()
        errors = {"gain_error_db": gain_db, "phase_error_deg": phase_deg, "dead_elements": silent}
        instrument = instrument_of(line | errors, seed)
        turns = sine * instrument.pitch_m / instrument.wavelength_m
        powers.append(np.mean(abs(array.array_factor(instrument.aperture, turns)) ** 2))
    weights = np.hamming(128) / np.hamming(128).sum()
    variance = (gain_db / 8.686) ** 2 + math.radians(phase_deg) ** 2
    wanted = np.mean(abs(summed_pattern(instrument_of(line), sine)) ** 2)
    wanted += (math.exp(variance) / (1 - dead / 128) - 1) * (weights @ weights)
    assert 10 * np.log10(np.mean(powers) / wanted) == pytest.approx(0, abs=0.5)


@given(st.integers(2, 40), st.floats(1, 300), st.floats(-3, 3), st.integers(0, 99))
def test_any_arrays_factor_is_the_sum_over_its_elements(count, wavelengths, off_centre, seed):
    random = np.random.default_rng(seed)
    x_m = (random.permutation(400)[:count] / 400 + off_centre) * wavelengths * 0.0075
    sonar = {"element_x_m": x_m.tolist(), "weights": random.uniform(0.1, 1, count).tolist()}
    instrument = instrument_of(sonar | {"phase_error_deg": 10}, seed)
    sine = random.uniform(-2, 2, 50)
    found = array.array_factor(
        instrument.aperture, sine * instrument.pitch_m / instrument.wavelength_m
    )
    assert abs(found - summed_pattern(instrument, sine)).max() < 3e-4


@pytest.mark.parametrize("sonar", ARRAYS.values(), ids=ARRAYS)
def test_width_and_side_lobes_are_those_of_the_sum(sonar):
    instrument = instrument_of(sonar | {"swath_deg": 30})
    reach = min(1 + math.sin(math.radians(15)), 0.7 * instrument.wavelength_m / instrument.pitch_m)
    sine, step = np.linspace(-reach, reach, 20_001, retstep=True)
    power = abs(summed_pattern(instrument, sine)) ** 2
    power /= power.max()
    assert array.beam_width_rad(instrument) == pytest.approx((power > 0.5).sum() * step, rel=0.005)
    peaks = power[1:-1][(power[1:-1] > power[2:]) & (power[1:-1] > power[:-2])]
    highest = max(np.sort(peaks)[-2], power[0], power[-1])
    assert array.side_lobe_db(instrument) == pytest.approx(10 * np.log10(highest), abs=0.1)


def test_the_pitch_may_be_given_in_wavelengths():
    for frequency_hz in (7e4, 4e5):
        instrument = instrument_of({**LONG, "frequency_hz": frequency_hz, "shading": "uniform"})
        assert array.beam_width_rad(instrument) == pytest.approx(0.886 / 256, rel=0.002)


def test_the_transmitter_may_have_a_shading_of_its_own():
    along = np.linspace(0.08, 0.5, 4000)
    own, shared = (instrument_of(keys) for keys in ({"transmit_shading": "uniform"}, {}))
    wanted = np.sinc(along / math.radians(2))
    assert transmit_amplitude(own.sonar, along) == pytest.approx(wanted, abs=2e-3)
    assert abs(transmit_amplitude(shared.sonar, along)).max() < 0.008
    assert array.side_lobe_db(own) == array.side_lobe_db(shared)


@pytest.mark.parametrize(
    ("sonar", "level_db"),
    [
        ({"pitch_wavelengths": 0.5}, None),
        ({"pitch_wavelengths": 0.6}, 0),
        ({"pitch_wavelengths": 0.5, "bandwidth_hz": 6e4}, 0),
        ({"pitch_wavelengths": 1.5, "swath_deg": 30}, None),
        ({"element_x_m": (3 * EVEN_M[np.arange(48) % 5 > 0]).tolist()}, 0),
        ({"element_x_m": np.random.default_rng(1).uniform(-0.5, 0.5, 100).tolist()}, None),
        ({"elements": 16, "rows": 16, "row_pitch_m": 0.02, "swath_deg": 40}, 0),
    ],
    ids=["full", "sparse", "chirp", "narrow swath", "thinned", "random", "between the rows"],
)
def test_grating_lobes_are_found_wherever_they_get_sound(sonar, level_db):
    instrument = instrument_of(sonar)
    assert array.grating_lobe_db(instrument) == pytest.approx(level_db, abs=0.05)
    assert array.side_lobe_db(instrument) < -8


def test_a_grating_lobe_beyond_the_swath_hears_only_noise():
    instrument = instrument_of({"pitch_wavelengths": 1.5, "swath_deg": 30})
    assert array.grating_lobe_db(instrument, all_round=True) == pytest.approx(0, abs=0.05)


def test_wide_elements_tame_a_grating_lobe():
    sonar = {"pitch_m": 0.0075, "element_width_m": 0.007, "swath_deg": 30, "pulse_length_s": 1e-2}
    instrument = instrument_of(sonar)
    edge = math.sin(math.radians(15))
    ghost = edge - instrument.wavelength_m / 0.0075
    gains = np.sinc(np.array([ghost, edge]) * 0.007 / instrument.wavelength_m)
    wanted_db = 20 * np.log10(gains[0] / gains[1])
    assert array.grating_lobe_db(instrument, all_round=True) == pytest.approx(wanted_db, abs=0.1)


@pytest.mark.parametrize("sonar", ARRAYS.values(), ids=ARRAYS)
def test_the_point_spread_function_gives_the_correlation_of_two_beams(sonar):
    instrument = instrument_of(sonar)
    lag = np.linspace(0, 0.12, 13)
    sine = np.linspace(-1, 1, 500) * math.sin(instrument.half_swath_rad)
    beams = summed_pattern(instrument, sine - lag[:, None]) * array.element_pattern(
        instrument, sine
    )
    wanted = abs(beams @ beams[0].conj())
    found = abs(DELAY_AND_SUM.point_spread(instrument).across(lag))
    assert found == pytest.approx(wanted / wanted[0], abs=0.02)


@pytest.mark.parametrize(
    ("sonar", "words"),
    [
        ({**EVEN, "element_width_m": 0.008}, "element_width_m: .* deaf"),
        ({"element_x_m": [0, 1, 20]}, "element_x_m: .* wavelengths"),
    ],
)
def test_an_array_that_cannot_work_is_refused(sonar, words):
    for job in (imaging.simulate, imaging.budget):
        with pytest.raises(imaging.InputError, match=words):
            job({"sonar": sonar})
