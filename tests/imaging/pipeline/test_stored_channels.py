"""A simulation's channels, beamformed again."""

import json
import shutil
import tracemalloc

import numpy as np
import pytest

import imaging
from imaging import InputError, PlumesonarWarning
from imaging.fans.datasets import stored_scenario, true_scenario
from imaging.fans.reading import fans_of
from tests.scenes import AT_SEA, SMALL, SWAYING, error_db, mean_db, target_at

ERRORS = {"sonar.gain_error_db": 1, "sonar.phase_error_deg": 10, "sonar.dead_elements": [3]}
CHIRP = {"sonar.bandwidth_hz": 30e3, "sonar.pulse_length_s": 1e-3, "noise.level_db": 30}
POINTS = SMALL.with_overrides({"regions": [], "targets": [target_at(6, 21), target_at(9, -35)]})
SEA = AT_SEA.with_overrides(
    {"pings": 3, "seabed.z_m": 8, **{f"platform.{key}": SWAYING[key] for key in SWAYING}}
)
PLANAR = {"sonar.elements": 8, "sonar.rows": 6, "sonar.swath_deg": 60, "sonar.range_m": [4, 10]}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("channels") / "run.zarr"
    imaging.simulate(SMALL, path, keep="channels")
    return path


@pytest.mark.parametrize(
    "scenario",
    [
        SMALL,
        SMALL.with_overrides(CHIRP),
        SMALL.with_overrides(ERRORS),
        SEA,
        SEA.with_overrides(CHIRP | ERRORS),
        POINTS.with_overrides({"sonar.beamformer": "capon", "noise.level_db": 30}),
        POINTS.with_overrides(PLANAR),
    ],
    ids=["plain", "chirp", "errors", "at sea", "all of those", "capon", "planar"],
)
def test_they_give_the_stores_own_beams(scenario):
    dataset = imaging.simulate(scenario, keep="channels")
    found = imaging.beamform(dataset)
    assert error_db(found.beams.values, dataset.beams.values) < -60
    assert mean_db(found.sv) == pytest.approx(mean_db(dataset.sv), abs=0.01)
    assert true_scenario(found.attrs) == true_scenario(dataset.attrs)
    rest = ["beams", "sv", "channels"]
    kept = dataset.drop_vars(rest).drop_dims(dataset.channels.dims[1:])
    assert found.drop_vars(rest[:2]).equals(kept)


def test_a_planes_own_channels_bring_their_places():
    dataset = imaging.simulate(POINTS.with_overrides(PLANAR), keep="channels")
    sonar = {"swath_deg": 60, "range_m": [4, 10], "beam_step_deg": 3.5}
    found = imaging.beamform(dataset.channels, {"sonar": sonar})
    assert error_db(found.beams.values, dataset.beams.values) < -40
    narrow = imaging.beamform(dataset, overrides={"sonar.swath_y_deg": 30})
    assert narrow.sv.shape[1:3] == (9, 17)
    assert error_db(narrow.beams.values, dataset.beams[:, 4:13].values) < -60


@pytest.mark.parametrize(
    "change",
    [
        {"sonar.shading": "blackman"},
        {"sonar.shading": "chebyshev", "sonar.side_lobe_db": -30},
        {"sonar.weights": np.linspace(1, 2, 48)},
        {"sonar.dead_elements": [3, 20]},
        {"sonar.beam_step_deg": 2, "sonar.range_step_m": 0.07, "sonar.range_m": [4, 10]},
    ],
    ids=lambda change: next(iter(change)),
)
def test_changed_keys_give_what_a_simulation_with_them_would(change):
    scenario = POINTS.with_overrides(ERRORS | {"pings": 1, "sonar.transmit_shading": "hamming"})
    dataset = imaging.simulate(scenario, keep="channels")
    wanted = imaging.simulate(changed := scenario.with_overrides(change), keep="channels")
    for found in (imaging.beamform(dataset, overrides=change), imaging.beamform(dataset, changed)):
        assert error_db(found.beams.values, wanted.beams.values) < -60
        assert found.sv.max() == pytest.approx(wanted.sv.max().item(), abs=0.01)


def test_the_transmitter_stays_as_it_was():
    taylor = {"sonar.shading": "taylor", "sonar.side_lobe_db": -25, "pings": 1}
    dataset = imaging.simulate(POINTS.with_overrides(taylor), keep="channels")
    found = imaging.beamform(dataset, overrides={"sonar.side_lobe_db": -40})
    sonar = stored_scenario(found).sonar
    assert (sonar.transmit_shading, sonar.side_lobe_db) == ("taylor", -25)
    assert fans_of(found).response.side_lobe_db == pytest.approx(-40, abs=1)


def test_a_narrower_swath_keeps_its_edges_calibrated_and_a_wider_one_ends_with_the_sound(store):
    dataset = imaging.open_store(store)
    found = imaging.beamform(store, overrides={"sonar.swath_deg": 42})
    assert found.angle.values[[0, -1]].tolist() == [-21, 21]
    assert found.sv.values == pytest.approx(dataset.sv.sel(angle=found.angle).values, abs=0.01)
    wider = {"sonar.swath_deg": 170, "sonar.range_m": [0.5, 30]}
    with pytest.warns(PlumesonarWarning, match="got sound|only a part") as said:
        found = imaging.beamform(store, overrides=wider)
    assert sum("got sound" in str(w.message) or "a part" in str(w.message) for w in said) == 2
    assert (found.angle[-1], found.range[-1]) == (70, pytest.approx(12, abs=0.2))


def test_chosen_pings_keep_their_numbers_and_poses():
    dataset = imaging.simulate(SEA, keep="channels")
    found = imaging.beamform(dataset.isel(ping=2))
    assert found.ping.values.tolist() == [2]
    assert (found.array_y_m[0], found.time[0]) == (dataset.array_y_m[2], dataset.time[2])
    alone = imaging.beamform(dataset.channels[1:], SEA)
    assert alone.array_y_m.equals(dataset.array_y_m[1:])
    dataset["written"][1] = 0
    with pytest.warns(PlumesonarWarning, match="1 unfinished ping left out"):
        assert imaging.beamform(dataset).ping.values.tolist() == [0, 2]


@pytest.mark.parametrize(
    "key", ["sonar.frequency_hz=1e5", "regions.oil.variance=0.1", "seed=2", "sonar.elements=24"]
)
def test_keys_that_need_other_echoes_are_refused(store, plumesonar, key):
    outcome = plumesonar("beamform", store, "--set", key, "-o", "out.zarr")
    assert outcome.status == 2
    assert "would need other echoes" in outcome.err


def test_channels_that_were_tampered_with_are_checked_too(store):
    dataset = imaging.open_store(store)
    with pytest.raises(InputError, match="too slow for the carrier"):
        imaging.beamform(dataset.assign(channels=dataset.channels.real))
    with pytest.raises(InputError, match="must be in seconds"):
        imaging.beamform(dataset.assign_coords(time=dataset.time.values * 1e3))
    with pytest.raises(InputError, match="have 24 elements"):
        imaging.beamform(dataset.isel(element=slice(24)))


def test_the_dead_stay_dead():
    dataset = imaging.simulate(POINTS.with_overrides(ERRORS), keep="channels")
    with pytest.raises(InputError, match=r"must keep \[3\]"):
        imaging.beamform(dataset, overrides={"sonar.dead_elements": [4]})


def test_another_sound_speed_moves_the_echoes_and_drops_the_truth():
    dataset = imaging.simulate(POINTS, keep="channels")
    speed_m_s = 1.05 * stored_scenario(dataset).water.sound_speed_m_s
    with pytest.warns(PlumesonarWarning, match="apart from its truth"):
        found = imaging.beamform(dataset, overrides={"water.sound_speed_m_s": speed_m_s})
    assert true_scenario(found.attrs) is None
    assert abs(found.beams[0]).max("angle").sel(range=slice(5, 7)).idxmax() == pytest.approx(6.3)


def test_the_command(store, plumesonar, tmp_path):
    words = "beamform", store, "--set", "sonar.shading=hann", "--output", "hann.zarr"
    facts = json.loads(plumesonar(*words, "--json", "--device", "cpu", "--workers", 1).out)
    assert (facts["pings"], facts["beams"], facts["device"]) == (3, 41, "cpu")
    wanted = imaging.beamform(store, overrides={"sonar.shading": "hann"}).beams
    assert imaging.open_store("hann.zarr").beams.equals(wanted)
    (patch,) = imaging.segment(imaging.open_store("hann.zarr")).patches
    assert patch.truth.name == "oil"

    shutil.rmtree(tmp_path / "hann.zarr/beams/c/1")
    assert "already holds 2 of 3" in plumesonar(*words).err
    assert imaging.open_store("hann.zarr").beams.equals(wanted)
    imaging.simulate(SMALL.with_overrides({"seed": 2}), "other.zarr", keep="channels")
    refusals = {
        "holds other beams (sonar.shading": (store, "-o", "hann.zarr"),
        "beams of other channels": ("other.zarr", "-o", "hann.zarr"),
        "another kind": (store, "-o", "other.zarr"),
        "is the input": ("other.zarr", "-o", "other.zarr", "--overwrite"),
        "has no channels": ("hann.zarr", "-o", "new.zarr"),
        "is for your own": (store, "-o", "new.zarr", "--calibration-db", 3),
    }
    for cause, arguments in refusals.items():
        outcome = plumesonar("beamform", *arguments)
        assert (outcome.status, cause in outcome.err) == (2, True), outcome.err
    opened = imaging.open_store("other.zarr")
    for source in (opened, opened.channels):
        with pytest.raises(InputError, match="is the input"):
            imaging.beamform(source, SMALL, output="other.zarr", overwrite=True)


def test_memory_does_not_grow_with_the_pings(tmp_path):
    dataset = imaging.simulate(POINTS.with_overrides({"pings": 1}), keep="channels")
    imaging.beamform(dataset)  # so that its tables are built
    peaks = []
    for pings in (16, 48):
        channels = dataset.channels[0].drop_vars("ping").expand_dims(ping=pings)  # only a view
        tracemalloc.start()
        imaging.beamform(channels, POINTS, output=tmp_path / f"{pings}.zarr", workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.5 * 32 * dataset.channels.nbytes


def test_self_calibration_lowers_the_seabeds_side_lobes(plumesonar):
    sonar = {"elements": 64, "pitch_m": 3.7e-3, "range_m": [8, 20], "beam_step_deg": 2}
    scenario = {"pings": 2, "sonar": sonar, "seabed": {"z_m": 12}}
    imaging.simulate(imaging.load_scenario(scenario, ERRORS), "run.zarr", keep="channels")
    outcome = plumesonar("beamform", "run.zarr", "--self-calibrate", "-o", "mended.zarr")
    assert "Dead elements: 3" in outcome.out
    before, after = map(imaging.open_store, ("run.zarr", "mended.zarr"))
    assert error_db(after.element_gain.values, fans_of(before).instrument.aperture.gains) < -28
    assert fans_of(after).instrument.sonar.phase_error_deg < 2

    # A dead element leaks as much as the errors do, so the ring is judged without one.
    alive = imaging.load_scenario(scenario, ERRORS | {"sonar.dead_elements": None})
    before = imaging.simulate(alive, keep="channels")
    ring = {"angle": slice(25, 55), "range": slice(12, 12.1)}
    short = {"sonar.range_m": [8, 12.2]}  # it still learns from all of the record
    after = imaging.beamform(before, self_calibrate=True, overrides=short)
    assert mean_db(before.sv.sel(ring)) - mean_db(after.sv.sel(ring)) > 12

    broken = before.channels.where(before.element != before.element[20], 0)
    found = imaging.beamform(broken, {"sonar": sonar}, self_calibrate=True)
    assert stored_scenario(found).sonar.dead_elements == (20,)


def test_a_wrong_sound_speed_bends_the_bearing_and_leaves_the_elements():
    keys = {"sonar.pitch_wavelengths": 0.5, "water.sound_speed_m_s": 1500, "sonar.swath_deg": 130}
    keys |= {"targets": [target_at(9, 60)], "sonar.beam_step_deg": 0.2, "sonar.range_step_m": 0.02}
    dataset = imaging.simulate(POINTS.with_overrides(keys), keep="channels")
    found = abs(imaging.beamform(dataset, overrides={"water.sound_speed_m_s": 1450}).beams[0])
    wanted_deg = np.degrees(np.arcsin(np.sin(np.radians(60)) * 1450 / 1500))
    assert found.max("range").idxmax() == pytest.approx(wanted_deg, abs=0.2)
