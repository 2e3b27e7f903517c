"""A user's own beamformer is one method, and all else is measured from it."""

import numpy as np
import pytest

import imaging
from imaging import InputError
from imaging.fans.reading import fans_of
from tests.imaging.beamforming.test_another_beamformer import MiddleHalf
from tests.scenes import SMALL, error_db, mean_db, target_at


class CoherenceFactor:
    """Delay-and-sum, dimmed where the elements disagree (Mallart and Fink 1994)."""

    def combine(self, delayed, weights):
        beam = delayed @ weights
        return beam * abs(beam) ** 2 / (abs(delayed) ** 2 @ weights)


class Using:
    def __init__(self, combine):
        self.combine = combine


POINT = {"pings": 1, "regions": [], "targets": [target_at(10, 0)], "sonar.beam_step_deg": 0.25}


@pytest.fixture(scope="module")
def point():
    return imaging.simulate(SMALL.with_overrides(POINT | {"sonar.swath_deg": 40}), keep="channels")


@pytest.fixture(scope="module")
def water():
    even = {"regions": [{"variance": 0, "mean": 0.05}], "pings": 6}
    return imaging.simulate(SMALL.with_overrides(even), keep="channels")


def reopened(channels, beamformer, folder):
    imaging.beamform(channels, beamformer=beamformer, output=folder / "own.zarr")
    return imaging.open_store(folder / "own.zarr")


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"sonar.bandwidth_hz": 30e3, "sonar.pulse_length_s": 5e-4},
        {"sonar.phase_error_deg": 10, "sonar.dead_elements": [7], "sonar.element_width_m": 3e-3},
    ],
)
def test_a_plain_sum_is_delay_and_sum_whatever_its_gain(change):
    dataset = imaging.simulate(SMALL.with_overrides({"pings": 1, **change}), keep="channels")
    found = imaging.beamform(dataset, beamformer=Using(lambda x, w: 3j * x @ w))
    assert error_db(found.beams.values, dataset.beams.values) < -50
    assert mean_db(found.sv) == pytest.approx(mean_db(dataset.sv), abs=0.01)


def test_the_store_keeps_its_weights_for_the_analyses(point, tmp_path):
    found = reopened(point, Using(lambda x, _: x.sum(axis=1)), tmp_path)
    wanted = imaging.beamform(point, overrides={"sonar.shading": "uniform"})
    assert error_db(found.beams.values, wanted.beams.values) < -50
    assert found.attrs["beamformer"] == "Using"
    response = fans_of(found).response
    assert response.beamformer.linear
    assert response.side_lobe_db == pytest.approx(-13.25, abs=0.1)
    with pytest.raises(InputError, match="whether your beamformer has changed"):
        reopened(point, Using(lambda x, _: x.sum(axis=1)), tmp_path)


BLURRED = Using(lambda x, w: x @ (w * np.exp(2j * np.linspace(-1, 1, w.size) ** 2)))
KINDS = {"coherence": CoherenceFactor(), "complex weights": BLURRED, "all methods": MiddleHalf()}


@pytest.mark.parametrize("kind", KINDS)
def test_a_point_reads_its_strength_and_has_the_stored_width(point, kind, tmp_path):
    found = reopened(point, KINDS[kind], tmp_path)
    beam = abs(found.beams[0].sel(range=10)).values
    assert beam.max() == pytest.approx(0.01, rel=0.02)
    response = fans_of(found).response
    assert response.beamformer.linear == (kind != "coherence")
    power = np.interp(np.arange(0, beam.size, 0.1), np.arange(beam.size), beam**2)
    width_rad = np.radians(0.025 * (power > power.max() / 2).sum())
    assert response.beam_width_rad() == pytest.approx(width_rad, rel=0.03)
    overlap = (beam**2).sum() ** 2 / (beam**4).sum() * np.radians(0.25)
    assert response.point_spread.across_power.width == pytest.approx(overlap, rel=0.03)


@pytest.mark.parametrize("kind", KINDS)
def test_uniform_water_reads_its_sv(water, kind):
    found = imaging.beamform(water, beamformer=KINDS[kind])
    for angles in (slice(-25, 25), slice(40, 60), slice(-70, -60)):
        part = {"angle": angles, "range": slice(4, 12)}
        assert mean_db(found.sv.sel(part)) == pytest.approx(mean_db(water.sv.sel(part)), abs=1)


@pytest.mark.parametrize(
    "combine",
    [
        CoherenceFactor().combine,
        lambda x, w: abs(x @ w),
        lambda x, w: np.where(abs(x) < 1e3, x, 0) @ w,
    ],
    ids=["coherence", "magnitude", "blanking"],
)
def test_the_fit_refuses_what_is_not_linear(combine, tmp_path):
    few = imaging.simulate(SMALL.with_overrides({"pings": 1, "sonar.elements": 6}), keep="channels")
    with pytest.warns(imaging.PlumesonarWarning, match="for uniform water alone"):
        found = reopened(few, Using(combine), tmp_path)
    with pytest.raises(InputError, match="Using beamformer is not linear"):
        imaging.estimate(found)


@pytest.mark.parametrize(
    ("beamformer", "cause"),
    [
        (CoherenceFactor, "not its class"),
        (np.sum, "the method combine"),
        ("mvdr", "capon"),
        (Using(lambda x, w: x.sum(axis=0)), "a number for each range"),
        (Using(lambda x, w: None), "a number for each range"),
        (Using(lambda x, w: x @ w * np.nan), "NaN"),
        (Using(lambda x, w: x[:, 0] - x[:, 1]), "gives nothing"),
        (Using(lambda x, w: abs(x @ w) ** 2), "take the square root"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(point, beamformer, cause):
    with pytest.raises(InputError, match=cause):
        imaging.beamform(point, beamformer=beamformer)
