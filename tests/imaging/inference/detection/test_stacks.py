"""The search of a planar array's pings."""

import numpy as np
import pytest

import imaging
from imaging.fans.reading import pings_of
from imaging.inference.detection.stack_cells import StackCells
from tests.volumes import planar_pings

NEAR = {"range_m": [14, 30]}
WATER_SV = 1e-7
SMALL = {
    "sonar.elements": 20,
    "sonar.rows": 20,
    "sonar.beam_step_deg": 1.5,
    "sonar.range_m": [8, 22],
    "regions": [{"variance": 0, "mean": 0.002, "lengths_m": [1, 1]}],
    "water.sonar_depth_m": 5,
}


def within(places_m, centre_m, sides_m):
    offsets = zip(places_m, centre_m, sides_m, strict=True)
    return np.all([np.abs(place - centre) < side / 2 for place, centre, side in offsets], axis=0)


def test_two_bodies_are_each_found_once_in_their_place_and_a_layer_beside_them():
    bodies = [((3, -2.5, 25), (3, 3, 3), 3e-6), ((-2.5, 2.5, 22), (1, 1, 7), 1e-5)]

    def sv_at(*places_m):
        layer = 2e-6 * (np.abs(places_m[2] - 16) < 1)
        return WATER_SV + layer + sum(sv * within(places_m, *box) for *box, sv in bodies)

    found = imaging.find(planar_pings(sv_at, sonar=NEAR), workers=1).plumes
    by_kind = {plume.kind: plume for plume in found}
    assert len(found) == 3
    assert (by_kind["layer"].top_m, by_kind["layer"].bottom_m) == pytest.approx((15, 17), abs=0.3)
    for kind, (centre_m, sides_m, sv) in zip(("patch", "column"), bodies, strict=True):
        plume = by_kind[kind]
        place_m = plume.east_m, plume.north_m, (plume.top_m + plume.bottom_m) / 2
        assert place_m == pytest.approx(centre_m, abs=0.3)
        assert plume.bottom_m - plume.top_m == pytest.approx(sides_m[2], abs=0.6)
        assert plume.cross_section_m2.value == pytest.approx(sv * np.prod(sides_m), rel=0.12)


def test_the_side_lobes_of_a_loud_body_are_neither_found_nor_lost():
    """With no shading they hold a fifth of its echo, and stand 20 dB over the water."""
    box = (1, 1, 22), (2, 2, 3)
    pings = planar_pings(
        lambda *places_m: WATER_SV + 1e-3 * within(places_m, *box),
        sonar=NEAR | {"shading": "uniform"},
    )
    (plume,) = imaging.find(pings, workers=1).plumes
    assert plume.cross_section_m2.value == pytest.approx(1e-3 * 12, rel=0.12)


def test_rows_that_share_their_speckle_do_not_count_as_new_looks():
    stack = pings_of(planar_pings(lambda *places_m: 1 + 0 * places_m[0], pings=4, sonar=NEAR))
    cells = StackCells.of(stack, 0.1)
    sv = np.array([cells.of_ping(ping).sv for ping in stack.pings(np.arange(4))])
    means = sv[:, 1:, 1:, 1:].reshape(4, 2, 15, 2, 15, 32, 5).mean(axis=(2, 4, 6))
    assert 1 / means.var() == pytest.approx(cells.looks.mean() * 15 * 15 * 5, rel=0.25)
    assert cells.looks.mean() < 0.25


def test_a_bare_seabed_in_noise_gives_nothing_even_through_the_errors_side_lobes():
    keys = {"seabed": {"z_m": 16, "slope_deg": 15}, "sonar.phase_error_deg": 10, "regions": []}
    pings = imaging.simulate(imaging.load_scenario("planar", SMALL | keys))
    assert not imaging.find(pings, workers=1).plumes


def test_a_rolling_pass_finds_a_seep_once_and_gives_its_flow():
    seep = {"fluid": "methane", "d50_m": 4e-3, "flow_l_min": 0.2, "source_m": [1.5, 1, 20]}
    way = {"waypoints_m": [[-1, -1], [1, 1]], "roll_deg": 3, "stabilised": False}
    keys = {
        "plumes": [seep | {"height_m": 8, "diffusivity_m2_s": 0.002}],
        "seabed": {"z_m": 20},
        "platform": way,
        "pings": 3,
        "ping_interval_s": 0.7,
    }
    pings = imaging.simulate(imaging.load_scenario("planar", SMALL | keys))
    (plume,) = imaging.quantify(pings, workers=1).plumes
    assert plume.rising
    assert plume.truth.offset_m < 0.3
    assert plume.flow_l_min.low < 0.2 < plume.flow_l_min.high < 0.4
