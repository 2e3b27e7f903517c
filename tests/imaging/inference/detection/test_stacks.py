"""The search of a planar array's pings."""

import re
from dataclasses import replace

import numpy as np
import pytest

import imaging
from imaging.fans.lines import lines_of
from imaging.fans.reading import pings_of
from imaging.inference.detection.sizing import VoxelGrid
from imaging.inference.detection.stack_cells import StackCells
from imaging.inference.detection.stack_views import StackViews
from imaging.report.finding_words import plume_rows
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


COARSE = {"elements": 8, "rows": 8, "swath_deg": 24, "range_m": [8, 16], "range_step_m": 0.05}


def test_a_patch_beside_the_edge_of_the_view_is_not_carried_beyond_it():
    """The view ends 2.5 m from the axis there, in the middle of voxels 2 m wide."""
    box = (1.2, -1.2, 12), (2, 2, 3)
    pings = planar_pings(
        lambda *places_m: WATER_SV + 1e-5 * within(places_m, *box), pings=6, sonar=COARSE
    )
    findings = imaging.find(pings, workers=1)
    size = findings.plumes[0].cross_section_m2
    assert size.value == pytest.approx(1e-5 * 12, rel=0.12)
    assert size.low < 1e-5 * 12 < size.high
    assert re.fullmatch(r"1\.\d m E, 1\.\d m S", plume_rows(findings)[1][2])


def test_a_layer_has_the_cross_section_of_its_part_in_the_view():
    pings = planar_pings(
        lambda x, y, z: WATER_SV + 1e-5 * (np.abs(z - 12) < 0.5), pings=2, sonar=COARSE
    )
    (layer,) = imaging.find(pings, workers=1).plumes
    area_m2 = (2 * 12 * np.tan(np.radians(12))) ** 2
    assert layer.cross_section_m2.value == pytest.approx(1e-5 * area_m2, rel=0.1)


@pytest.mark.parametrize("step_m", [0, 1, 8])
def test_the_voxels_shares_add_up_to_the_water_that_a_slanting_pass_swept(step_m):
    """With steps of 8 m the views do not meet, and the water between them counts."""
    (line,) = lines_of(planar_pings(lambda x, y, z: 1 + 0 * x, pings=3, sonar=COARSE), "pings")
    place_m = np.outer(np.arange(3) * step_m, (0.6, 0.8, 0))
    heading_rad = np.full(3, np.arctan2(0.6, 0.8))
    line = line.part(
        np.arange(3), lambda own: replace(own, place_m=place_m, heading_rad=heading_rad)
    )
    indices = np.array([(i, j, 48) for i in range(-9, 30) for j in range(-9, 36)])
    rows = np.zeros(len(indices), int)
    share, _ = StackViews.of([line], 0).shares(VoxelGrid(0.5, 0.25), indices, rows, rows + 2)
    side_m = 2 * 12.125 * np.tan(np.radians(12))
    swept_m2 = side_m * (side_m + 2 * step_m)
    assert share[share > 1 / 64].sum() * 0.25 == pytest.approx(swept_m2, rel=0.04)
