"""`pattern`, against closed forms and against simulated points."""

import json
import math

import numpy as np
import pytest

import imaging
from imaging import InputError, PlumesonarWarning

WATER = {"sound_speed_m_s": 1500, "absorption_db_km": 0}
LINE = {"elements": 128, "pitch_wavelengths": 0.5, "beam_step_deg": 0.5, "range_step_m": 0.02}
SQUARE = {"elements": 32, "rows": 32, "pitch_wavelengths": 1.5, "swath_deg": 30}


def beam(angle_deg=0, seed=1, **keys):
    scenario = {"seed": seed, "water": WATER, "sonar": LINE | keys}
    return imaging.pattern(scenario, angle_deg=angle_deg)


@pytest.mark.parametrize(
    ("shading", "lobes", "side_lobe_db", "noise_bins"),
    # Harris (1978), Table I, for long windows.
    [("uniform", 0.886, -13.26, 1.0), ("hamming", 1.30, -42.7, 1.363), ("hann", 1.44, -31.5, 1.5)],
)
def test_the_figures_are_the_published_ones(shading, lobes, side_lobe_db, noise_bins):
    found = beam(shading=shading, elements=512)
    assert math.radians(found.beam_width_deg) == pytest.approx(lobes / 256, rel=0.006)
    assert found.side_lobe_db == pytest.approx(side_lobe_db, abs=0.1)
    assert found.directivity_db == pytest.approx(10 * math.log10(512 / noise_bins), abs=0.02)


def test_a_steered_beam_widens_by_its_cosine():
    assert beam(60).beam_width_deg == pytest.approx(2 * beam().beam_width_deg, rel=0.002)
    assert beam(-60).angle_deg[beam(-60).power_db.argmax()] == pytest.approx(-60)


def test_the_floor_is_that_of_the_errors():
    floors = [beam(seed=seed, gain_error_db=1, phase_error_deg=10).floor_db for seed in range(30)]
    variance = (1 / 8.686) ** 2 + math.radians(10) ** 2
    wanted_db = 10 * math.log10(math.expm1(variance) * 1.37 / 128)
    assert 10 * np.log10(np.mean(10 ** (np.array(floors) / 10))) == pytest.approx(
        wanted_db, abs=0.5
    )
    assert beam().floor_db < -55


def test_a_grating_lobe_is_the_highest_side_lobe_but_no_part_of_the_floor():
    coarse = beam(pitch_wavelengths=1.5)
    assert coarse.side_lobe_db == pytest.approx(0, abs=0.05)
    assert coarse.floor_db < -45
    sine = 1 / 1.5
    tamed = beam(pitch_wavelengths=1.5, element_width_m=0.0075)
    assert tamed.side_lobe_db == pytest.approx(20 * math.log10(np.sinc(sine)), abs=0.1)


def test_two_close_elements_have_no_side_lobe():
    pair = beam(elements=2, pitch_wavelengths=0.1)
    assert (pair.side_lobe_db, pair.floor_db) == (None, None)
    assert pair.beam_width_deg == pytest.approx(180, abs=0.2)
    assert pair.directivity_db == pytest.approx(-10 * math.log10((1 + np.sinc(0.2)) / 2), abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_directivity_of_any_array_is_the_sum_over_its_pairs(seed):
    random = np.random.default_rng(seed)
    x_m, y_m = random.uniform(-0.04, 0.04, (2, 40))
    weights = random.uniform(0.2, 1, 40)
    for keys in ({"element_y_m": y_m}, {}):
        sonar = {"element_x_m": x_m, "weights": weights, "swath_deg": 40, **keys}
        found = imaging.pattern({"water": WATER, "sonar": sonar})
        apart_m = np.hypot(x_m - x_m[:, None], (y_m - y_m[:, None]) * bool(keys))
        mean = weights @ np.sinc(2 * apart_m / 0.0075) @ weights / weights.sum() ** 2
        assert found.directivity_db == pytest.approx(-10 * math.log10(mean), abs=0.05)


def test_a_planar_array_has_a_width_each_way():
    found = beam(**SQUARE | {"rows": 16, "shading": "uniform"})
    assert found.beam_width_deg == pytest.approx(1.06, abs=0.005)
    assert found.along_track_width_deg == pytest.approx(2.12, abs=0.01)
    assert found.side_lobe_db == pytest.approx(-13.15, abs=0.1)  # of 16 rows; no grating lobe
    assert found.plot().axes[3].get_ylabel() == "sine to the bow"


def test_the_width_along_the_track_is_the_transmitter_s():
    found = beam(transmit_shading="uniform", along_track_deg=3)
    assert found.along_track_width_deg == pytest.approx(0.886 * 3, rel=0.002)


@pytest.mark.parametrize("pulse", [{}, {"bandwidth_hz": 30e3, "pulse_length_s": 2e-3}])
def test_the_point_spread_is_what_a_simulated_point_gives(pulse):
    sonar = LINE | pulse | {"range_m": [29.5, 30.5], "range_step_m": 0.002, "swath_deg": 20}
    scenario = {"pings": 1, "water": WATER, "sonar": sonar, "scattering": {"method": "exact"}}
    found = imaging.pattern(scenario)
    run = imaging.simulate(scenario | {"targets": [{"x_m": 0, "z_m": 30, "ts_db": 0}]})
    power = abs(run.beams[0]) ** 2
    half_m = (power.sel(angle=0) > 0.5).sum().item() * 0.002
    assert found.range_resolution_m == pytest.approx(half_m, abs=0.0025)
    # A beam that is steered past the point sees what the middle one sees of a mirrored point.
    near = power.sel(angle=[0, 0.5, 1, 1.5])
    for angle_deg, own in zip(near.angle.values, near, strict=True):
        row = np.array(
            [
                np.interp(-angle_deg, found.point_angle_deg, column)
                for column in found.point_spread_db.T
            ]
        )
        simulated = np.interp(found.point_range_m, own.range - 30, own)
        assert np.sqrt(simulated) == pytest.approx(10 ** (row / 20), abs=0.025)


def test_a_sweep_ranks_the_sharper_pulse_first(tmp_path):
    pulses = {"sonar.bandwidth_hz": ["none", 15e3], "sonar.pulse_length_s": [100e-6, 2e-3]}
    rows = imaging.sweep({"scenario": "droplet-layer", "vary": pulses}, quick=True)
    plain_m, *_, chirp_m = rows.range_resolution_m.values.ravel()
    assert 1.9 < chirp_m / plain_m < 2.5
    own = imaging.load_scenario("droplet-layer", {"sonar.pulse_length_s": 100e-6})
    assert plain_m == imaging.pattern(own).range_resolution_m


def test_the_command(plumesonar, tmp_path):
    words = "pattern", "paper", "--set", "sonar.shading=uniform", "--angle-deg", 30
    found = json.loads(plumesonar(*words, "--json", "--figure", "beam.png").out)
    assert found["side_lobe_db"] == pytest.approx(-13.26, abs=0.05)
    assert found["steered_deg"] == 30
    assert found.keys() >= {
        "beam_width_deg",
        "along_track_width_deg",
        "floor_db",
        "directivity_db",
        "range_resolution_m",
        "loss_between_beams_db",
        "loss_between_ranges_db",
        "warnings",
    }
    assert plumesonar(*words, "--figure", "beam.png").status == 2
    (tmp_path / "beam.png").write_text("old")
    shown = plumesonar(*words, "--figure", "beam.png", "--overwrite")
    assert "-13.3" in shown.out
    assert not shown.err
    assert (tmp_path / "beam.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("keys", "angle_deg", "cause"),
    [
        ({}, 71, "outside the swath"),
        ({}, math.nan, "outside the swath"),
        ({"beamformer": "capon"}, 0, "no pattern of its own"),
        ({"elements": 10**8}, 0, "limited to 8192"),
    ],
)
def test_what_has_no_pattern_is_refused(keys, angle_deg, cause):
    with pytest.raises(InputError, match=cause):
        beam(angle_deg, **keys)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"beam_step_deg": 5}, r"beam_step_deg = 5 is too coarse.*over 40 dB"),
        ({"range_step_m": 0.3}, r"range_step_m = 0.3 is too coarse"),
        ({"along_track_deg": 0.5}, "transmitter's near field"),
        ({"bandwidth_hz": 60e3, "pulse_length_s": 1e-3, "range_m": [1, 99]}, "grating lobes"),
    ],
)
def test_a_doubtful_design_is_warned_of(keys, cause):
    assert not beam().warnings
    with pytest.warns(PlumesonarWarning, match=cause):
        assert len(beam(**keys).warnings) == 1


def test_a_target_between_the_samples_is_warned_of_by_what_it_loses():
    def run(z_m):
        target = {"x_m": 0, "z_m": z_m, "ts_db": 0}
        return imaging.simulate({"pings": 1, "water": WATER, "targets": [target]})

    with pytest.warns(PlumesonarWarning, match=r"targets\.0 can read \d+ dB low") as caught:
        lost_db = -20 * math.log10(abs(run(30.04).beams).max())
    assert f"read {lost_db:.0f} dB low" in str(caught[0].message)
    assert lost_db > 10


def test_the_transmitter_s_near_field_is_where_its_sum_loses_a_decibel():
    from scipy.special import fresnel

    with pytest.warns(PlumesonarWarning, match="near field") as caught:
        beam(transmit_shading="uniform", along_track_deg=0.5)
    range_m = float(str(caught[0].message).split("reaches to ")[1].split()[0])
    edge = 0.0075 / math.radians(0.5) / math.sqrt(2 * 0.0075 * range_m)
    assert 20 * math.log10(math.hypot(*fresnel(edge)) / edge) == pytest.approx(-1, abs=0.05)
