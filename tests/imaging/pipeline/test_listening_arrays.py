"""Listening, and the budget, with arrays that are not plain lines."""

import pytest

import imaging

SOURCE = imaging.Scenario(
    pings=1,
    sonar={"elements": 16, "pitch_m": 3.5e-3, "range_m": [1, 20]},
    sources=[{"bearing_deg": 50, "level_db": 100}],
    noise={"level_db": 30},
)


def level_db(changes, bearing_deg=50):
    dataset = imaging.simulate(SOURCE.with_overrides(changes), keep="channels")
    return imaging.listen(dataset, bearing_deg).delay_and_sum_level_db


@pytest.mark.parametrize(
    "changes", [{"sonar.dead_elements": [0, 3, 4, 9]}, {"sonar.element_width_m": 3.4e-3}]
)
def test_a_source_keeps_its_level(changes):
    assert level_db(changes) == pytest.approx(level_db({}), abs=0.1)


@pytest.mark.filterwarnings("ignore::imaging.PlumesonarWarning")
def test_a_bearing_at_which_the_elements_are_deaf_is_refused():
    with pytest.raises(imaging.InputError, match="deaf at 30 degrees"):
        level_db(
            {"sonar.pitch_m": 0.015, "sonar.element_width_m": 0.0147, "sonar.swath_deg": 20}, 30
        )


@pytest.mark.filterwarnings("ignore::imaging.PlumesonarWarning")
def test_a_planar_array_is_refused():
    sonar = {"elements": 4, "rows": 4, "swath_deg": 30, "range_m": [3, 4], "beam_step_deg": 10}
    scenario = imaging.Scenario(pings=1, sonar=sonar)
    with pytest.raises(imaging.InputError, match="line arrays alone"):
        imaging.budget(scenario)
    with pytest.raises(imaging.InputError, match="line arrays alone"):
        imaging.listen(imaging.simulate(scenario, keep="channels"), 0)
