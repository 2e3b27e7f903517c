"""Gains that are learned blind from the seabed, against the true ones and on other pings."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest

import imaging
from imaging import InputError, PlumesonarWarning, Scenario
from imaging.acoustics.chirp import compress_chirps
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import cpu_backend
from imaging.beamforming.self_calibration import learn_gains
from tests.scenes import mean_db

SEABED = Scenario(
    pings=2,
    seed=3,
    sonar={
        "elements": 64,
        "pitch_m": 3.7e-3,
        "swath_deg": 130,
        "range_m": [9, 15],
        "gain_error_db": 1,
        "phase_error_deg": 10,
    },
    grid={"x_m": [-16, 16], "z_m": [0, 16]},
    seabed={"z_m": 10},
)
PERFECT = {"sonar.gain_error_db": 0, "sonar.phase_error_deg": 0}
WATER = {"seabed": None, "regions": [{"variance": 0, "mean": 0.05}]}
SPARSE_M = 3.7e-3 * (np.random.default_rng(0).permutation(64)[:40] - 31.5)


@functools.cache
def _heard(scenario):
    channels = imaging.simulate(scenario, keep="channels").channels.values
    instrument = Instrument.of(scenario)
    padding = (len(instrument.padded_samples) - channels.shape[2]) // 2
    channels = np.pad(channels, ((0, 0), (0, 0), (padding, padding)))
    compress_chirps(channels, instrument, cpu_backend())
    return channels


def heard(changes):
    """Give the channels, an instrument that does not know their errors, and one that does."""
    scenario = SEABED.with_overrides(changes)
    blind = Instrument.of(scenario.with_overrides(PERFECT))
    return _heard(scenario).copy(), blind, Instrument.of(scenario)


def missed(gains, instrument):
    """The beams' weighted error, but for a common factor and a common steering."""
    live = gains != 0
    error = np.log(gains[live] / instrument.aperture.gains[live])
    weights = instrument.aperture.weights[live]
    x_m = instrument.element_m[live]
    error -= np.polyval(np.polyfit(x_m, error, 1, w=weights), x_m)
    return np.sqrt(np.average(np.abs(error) ** 2, weights=weights**2))


def leak_db(dataset):
    """Give the mean Sv in the water, beyond the seabed's nearest range."""
    water = (dataset.range > 10.3) & (dataset.range * np.cos(np.radians(dataset.angle)) > 10)
    clear = np.abs(dataset.angle) < np.degrees(np.arccos(10 / dataset.range.clip(10))) - 8
    return mean_db(dataset.sv.values[:, (water & clear).transpose("angle", "range").values])


def test_it_takes_15_db_off_the_seabeds_side_lobes_on_other_pings(cpu):
    channels, blind, _ = heard({})
    gains = learn_gains([channels[:1]], blind, cpu).gains
    other = imaging.simulate(SEABED, keep="channels").isel(ping=[1])
    mended = other.assign(channels=other.channels / gains[:, None].astype(np.complex64))
    assert leak_db(imaging.beamform(mended)) < leak_db(other) - 15


def test_the_command_mends_all_pings_and_keeps_the_seabeds_level(plumesonar):
    before = imaging.simulate(SEABED.with_overrides({"pings": 4}), "a.zarr", keep="channels")
    assert plumesonar("beamform", "a.zarr", "--self-calibrate", "-o", "b.zarr").status == 0
    after = imaging.open_store("b.zarr")
    for ping in range(4):
        assert leak_db(after.isel(ping=[ping])) < leak_db(before.isel(ping=[ping])) - 15
    assert mean_db(after.sv) == pytest.approx(mean_db(before.sv), abs=0.5)


CASES = {
    "plain": {},
    "few": {"sonar.elements": 16},
    "sparse": {"sonar.element_x_m": SPARSE_M.tolist()},
    "chirp": {"sonar.bandwidth_hz": 4e4, "sonar.pulse_length_s": 5e-4, "pings": 1},
    "slope": {"seabed.slope_deg": 12},
    "dead": {"sonar.dead_elements": [0, 17, 18]},
    "noise": {"noise": {"receiver_level_db": 55}},
}


@pytest.mark.parametrize("changes", CASES.values(), ids=CASES)
def test_it_learns_the_true_gains_about_as_well_as_it_says(cpu, changes):
    channels, blind, true = heard(changes)
    learned = learn_gains([channels], blind, cpu)
    assert learned.dead_elements == blind.sonar.dead_elements
    assert blind.aperture.weights @ learned.gains == pytest.approx(1)
    assert missed(learned.gains, true) < min(0.035, 3 * learned.standard_error)
    assert learned.standard_error < 0.035


def test_it_is_blind(cpu):
    channels, blind, true = heard({})
    found = [learn_gains([channels], item, cpu) for item in (blind, replace(true, error_seed=9))]
    assert np.array_equal(found[0].gains, found[1].gains)


def test_it_finds_silent_noisy_and_reversed_elements(cpu):
    channels, blind, true = heard({})
    channels[:, 5] = 0
    noise = np.random.default_rng(0).normal(size=channels[:, 30].shape)
    channels[:, 30] = np.abs(channels).mean() * noise
    channels[:, 41] *= -1
    learned = learn_gains([channels], blind, cpu)
    assert learned.dead_elements == (5, 30)
    assert missed(learned.gains * np.where(np.arange(64) == 41, -1, 1), true) < 0.035


@pytest.mark.parametrize("scale", [1e-25, 1e20])
def test_any_scale_gives_the_same_gains(cpu, scale):
    channels, blind, _ = heard({"sonar.elements": 16})
    found = [learn_gains([channels * np.float32(by)], blind, cpu).gains for by in (1, scale)]
    assert np.abs(found[0] - found[1]).max() < 0.01


def test_a_perfect_array_is_left_alone(cpu):
    channels, blind, _ = heard(PERFECT)
    assert learn_gains([channels], blind, cpu).gains == pytest.approx(1)


@pytest.mark.parametrize(
    "changes",
    [{"seabed": None, "noise": {"level_db": 50}}, WATER, WATER | {"sonar.elements": 16}],
    ids=["noise", "speckle", "speckle on few elements"],
)
def test_it_refuses_without_a_compact_echo(cpu, changes):
    channels, blind, _ = heard(changes)
    with pytest.raises(InputError, match="no strong echo from a narrow sector"):
        learn_gains([channels], blind, cpu)


def test_it_gives_up_on_endless_silence(cpu):
    channels, blind, _ = heard({})
    with pytest.raises(InputError, match="and has 0"):
        learn_gains(itertools.repeat(0 * channels), blind, cpu)


def test_it_warns_where_a_wide_echo_hides_the_errors(cpu):
    channels, blind, true = heard(WATER | {"sonar.swath_deg": 20})
    with pytest.warns(PlumesonarWarning, match="knows the gains only to"):
        learned = learn_gains([channels], blind, cpu)
    assert missed(learned.gains, true) < 3 * learned.standard_error


@pytest.mark.parametrize(
    ("sonar", "cause"), [({"rows": 8}, "line arrays alone"), ({"elements": 12}, "not 12")]
)
def test_it_refuses_arrays_that_it_cannot_serve(cpu, sonar, cause):
    with pytest.raises(InputError, match=cause):
        learn_gains([], Instrument.of(Scenario(sonar={"elements": 16} | sonar)), cpu)
