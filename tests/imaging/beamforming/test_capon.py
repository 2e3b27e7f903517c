"""Capon's beamformer, against its equations, and against what a user wants of it."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

import imaging
from imaging import InputError, Scenario
from imaging.acoustics.instrument import Instrument
from imaging.beamforming.capon import CAPON, capon_bytes, quiescent, widest_beam_step_deg
from imaging.beamforming.delay_and_sum import DELAY_AND_SUM
from imaging.beamforming.staves import staves_of
from imaging.fans.reading import fans_of
from tests.scenes import SMALL, error_db, mean_db, target_at

pytestmark = pytest.mark.filterwarnings("ignore::imaging.PlumesonarWarning")

LINE = Scenario(
    pings=1,
    water={"sound_speed_m_s": 1500, "absorption_db_km": 0},
    sonar={
        "elements": 128,
        "pitch_m": 3.7e-3,
        "pulse_length_s": 2e-4,
        "swath_deg": 8,
        "beam_step_deg": 0.125,
        "range_m": [29.7, 30.3],
        "range_step_m": 0.075,
        "beamformer": "capon",
    },
)
ERRORS = {"sonar.gain_error_db": 1, "sonar.phase_error_deg": 10}
JITTERED_M = 3.5e-3 * (np.arange(48) - 23.5 + np.random.default_rng(1).uniform(-0.4, 0.4, 48))
ARRAYS = {
    "even": {},
    "five": {"sonar.elements": 5},
    "short": {"sonar.elements": 12, "sonar.pitch_m": 1.6e-3, "sonar.dead_elements": [4]},
    "long": {"sonar.elements": 150},
    "errors": ERRORS,
    "dead": {"sonar.dead_elements": [0, 5, 20, 21, 22, 40]},
    "uneven": {"sonar.element_x_m": np.random.default_rng(2).permutation(JITTERED_M).tolist()},
    "wide elements": {"sonar.element_width_m": 3.4e-3},
    "chirp": {"sonar.bandwidth_hz": 4e4, "sonar.pulse_length_s": 5e-4},
}


def small(changes):
    return SMALL.with_overrides({"sonar.beamformer": "capon", "regions": [], **changes})


def white(instrument, pings, seed=0):
    shape = pings, instrument.sonar.elements, 2 * len(instrument.samples)
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32).view(np.complex64)


def test_it_solves_capons_equations(cpu):
    """The channels are sums of tones, so their delayed values are known without interpolating."""
    sonar = {"sonar.elements": 21, "sonar.range_m": [2, 3], "sonar.beam_step_deg": 7}
    instrument = Instrument.of(small(sonar))
    random = np.random.default_rng(0)
    tones_hz = np.linspace(-1, 1, 9) / instrument.short_pulse_s
    heights = random.normal(size=(21, 18)).view(complex)

    def heard(time_s):
        return (heights * np.exp(2j * np.pi * tones_hz * time_s[..., None])).sum(axis=-1)

    channels = heard(instrument.time_s[:, None]).T[None].astype(np.complex64)
    found = CAPON.beams(channels, instrument, cpu)[0, :, 3:-3]

    range_m = instrument.range_m[3:-3, None]
    angle = np.radians(instrument.angle_deg)[:, None, None]
    slant_m = np.hypot(range_m * np.sin(angle) - instrument.element_m, range_m * np.cos(angle))
    time_s = (range_m + slant_m) / instrument.sound_speed_m_s
    looks_s = np.arange(-2, 3)[:, None, None, None] * instrument.short_pulse_s / 2
    delayed = heard(time_s + looks_s) * np.exp(2j * np.pi * 2e5 * time_s)
    butler = np.exp(2j * np.pi * np.outer(np.arange(11) - 5, [-1, 0, 1]) / 11) / 11
    beams = sliding_window_view(delayed, 11, axis=-1) @ butler
    covariance = np.einsum("tarsi,tarsj->arij", beams, beams.conj()).real
    covariance += np.eye(3) * 0.01 / 11 * np.einsum("arii->ar", covariance)[..., None, None]
    weights = np.linalg.inv(covariance)[..., 1]
    wanted = (beams[2].mean(axis=2) * weights).sum(axis=-1) / weights[..., 1]
    loss = np.exp(-2 * instrument.absorption_np_m * range_m.T) / range_m.T**2
    assert error_db(found * loss * instrument.source_pa_m, wanted) < -40


def parted(beamformer, apart_deg, changes):
    """Say whether there is a dip of 3 dB between two points, in three of four relative phases."""
    dips = 0
    for quarter in range(4):
        targets = [target_at(30, 0), target_at(30 + quarter * 7.5e-3 / 8, apart_deg)]
        keys = {"targets": targets, "sonar.beamformer": beamformer, **changes}
        beams = imaging.simulate(LINE.with_overrides(keys), workers=1).beams
        level = np.abs(beams.sel(range=30)[0])
        middle = level.sel(angle=slice(apart_deg / 4, 3 * apart_deg / 4)).min()
        ends = level.sel(angle=0), level.sel(angle=apart_deg)
        dips += bool(middle**2 < min(ends) ** 2 / 2)
    return dips >= 3


@pytest.mark.parametrize("changes", [{}, ERRORS], ids=["perfect", "errors"])
def test_it_parts_two_points_at_half_of_the_angle_that_hamming_needs(changes):
    changes = {**changes, "noise": {"receiver_level_db": 40}, "scattering.method": "fast"}
    assert parted("das", 2, changes)
    assert not parted("das", 1.5, changes)
    assert parted("capon", 0.75, changes)


@pytest.mark.parametrize("changes", ARRAYS.values(), ids=ARRAYS)
def test_speckle_reads_its_level_in_every_beam(changes):
    even = {"regions": [{"variance": 0, "mean": 0.05}], "sonar.range_m": [4, 11], "pings": 8}
    even["scattering.method"] = "fast"
    levels_db = [
        mean_db(imaging.simulate(small(even | changes | {"sonar.beamformer": name})).sv, (0, 2))
        for name in ("capon", "das")
    ]
    excess_db = levels_db[0] - levels_db[1]
    assert -0.5 < excess_db.mean() < 0
    assert np.abs(excess_db).max() < 1


@pytest.mark.parametrize("changes", ARRAYS.values(), ids=ARRAYS)
def test_a_point_on_a_beam_reads_its_strength(changes):
    point = {"targets": [target_at(10, 49, -40)], "pings": 1, "sonar.range_m": [9, 11]}
    beams = imaging.simulate(small(point | changes)).beams
    level_db = 20 * np.log10(np.abs(beams.sel(angle=49, range=10).item()))
    assert level_db == pytest.approx(-40, abs=1.0 if changes is ERRORS else 0.2)


def test_the_noise_reads_what_the_analyses_expect():
    fans = fans_of(imaging.simulate(small({"noise": {"level_db": 50, "receiver_level_db": 50}})))
    assert -1 < 10 * np.log10(np.mean(fans.mean_sv / fans.noise_sv)) < 0


@pytest.mark.parametrize("elements", [24, 128])
def test_a_point_between_two_beams_loses_what_the_step_foretells(elements):
    scenario = LINE.with_overrides({"sonar.elements": elements})
    step_deg = widest_beam_step_deg(Instrument.of(scenario))
    beams = imaging.simulate(scenario.with_overrides({"targets": [target_at(30, step_deg / 2)]}))
    level_db = 20 * np.log10(np.abs(beams.beams.sel(angle=0, range=30).item()))
    assert level_db == pytest.approx(-43, abs=0.5)


def test_a_sample_depends_on_neither_the_batch_nor_the_padding_nor_the_steps(cpu):
    instrument = Instrument.of(small({"sonar.range_m": [1, 4], "sonar.range_step_m": 0.02}))
    channels = (
        white(instrument, 8) * np.float32(10) ** np.arange(8, dtype=np.float32)[:, None, None]
    )
    whole = CAPON.beams(channels, instrument, cpu)
    for count in range(1, 8):
        assert np.array_equal(CAPON.beams(channels[-count:], instrument, cpu), whole[-count:])
    padded = np.pad(channels, ((0, 0), (0, 0), (9, 9)), constant_values=1)
    assert np.array_equal(CAPON.beams(padded, instrument, cpu), whole)
    coarse = {"sonar.range_m": [1, 4], "sonar.range_step_m": 1, "sonar.beam_step_deg": 35}
    few = CAPON.beams(channels, Instrument.of(small(coarse)), cpu)
    assert error_db(few, whole[:, ::10, ::50]) < -50


@pytest.mark.parametrize("scale", [0, 1e-30, 1e30])
def test_any_scale_gives_the_same_beams(cpu, scale):
    instrument = Instrument.of(small({"sonar.range_m": [1, 4]}))
    channels = white(instrument, 1)
    channels[..., 60:] *= 1e-3
    channels[..., 100:] = 0
    found = CAPON.beams(channels * np.float32(scale), instrument, cpu).astype(complex)
    wanted = CAPON.beams(channels, instrument, cpu).astype(complex) * scale
    assert np.allclose(found, wanted, rtol=0, atol=1e-4 * np.abs(wanted).max(axis=1, keepdims=True))


def test_beside_a_loud_point_it_is_quieter_than_its_own_quiescent_beams(cpu):
    scenario = small({"targets": [target_at(10, 0)], "pings": 1, "sonar.range_m": [9, 11]})
    channels = imaging.simulate(scenario, keep="channels").channels.values
    instrument = Instrument.of(scenario)
    adapted = np.abs(CAPON.beams(channels, instrument, cpu))[0, :, 10]
    fixed = np.abs(DELAY_AND_SUM.beams(channels, quiescent(instrument), cpu))[0, :, 10]
    aside = instrument.angle_deg != 0
    assert np.sum(adapted[aside] ** 2) < 0.01 * np.sum(fixed[aside] ** 2)


@given(st.integers(5, 400), st.floats(0, 0.45), st.floats(0, 0.1), st.integers(0, 99))
def test_any_staves_pass_the_axis_whole(elements, jitter, dead_share, seed):
    random = np.random.default_rng(seed)
    places = np.arange(elements) + random.uniform(-jitter, jitter, elements) * (elements > 20)
    dead = random.permutation(elements)[: int(dead_share * elements) * (elements > 30)]
    sonar = {"element_x_m": (3e-3 * places).tolist(), "dead_elements": dead.tolist()}
    instrument = Instrument.of(Scenario(sonar=sonar))
    staves = staves_of(instrument.sonar)
    fed = np.add.outer(staves.first_stave, (0, 1)).ravel()
    assert np.bincount(fed, staves.shares.ravel())[1 : staves.count + 1] == pytest.approx(1)
    weights = np.array(quiescent(instrument).sonar.weights)
    assert staves.count <= 64
    assert weights.sum() == pytest.approx(1)
    assert set(np.flatnonzero(weights == 0)) == set(dead)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sonar.elements": 4}, "has only 4"),
        ({"sonar.dead_elements": list(range(12, 36))}, "a gap of 52%"),
        ({"sonar.weights": [1] * 48}, "exclude each other"),
        ({"scattering.method": "beams"}, "another beamformer"),
    ],
)
def test_what_it_cannot_serve_is_refused_before_a_store_is_made(changes, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        imaging.simulate(small(changes), tmp_path / "a.zarr")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("pings", [1, 8])
def test_it_holds_no_more_memory_than_it_says(cpu, pings):
    sonar = {"elements": 2000, "range_m": [30, 30.1], "beam_step_deg": 60}
    instrument = Instrument.of(Scenario(sonar=sonar))
    channels = white(instrument, pings)
    CAPON.beams(channels, instrument, cpu)
    tracemalloc.start()
    CAPON.beams(channels, instrument, cpu)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.5 < peak / capon_bytes(instrument, pings) < 1
