"""Each kind of scatterer, as a planar array sees it."""

from dataclasses import replace

import numpy as np
import pytest

import imaging
from imaging.scene.building import build_scene
from imaging.scene.sampling.slab import integrate
from imaging.scene.sampling.texture import Texture
from tests.planar import LITTLE, WATER, on_axis_m, planar, targets_at
from tests.scenes import SWAYING, error_db, mean_db

SHARP = {"elements": 20, "rows": 20, "pitch_wavelengths": 1.5}
UNIFORM = {"variance": 0, "mean": 0.02}
GAS = {"fluid": "air", "d50_m": 1e-3, "size_log_sd": 0.2}
SAILING = {"waypoints_m": [[0, 0], [30, 40]], "stabilised": False, **SWAYING}
pytestmark = pytest.mark.filterwarnings("ignore:.*(grating|coarse|too far apart)")


def places_of(found):
    return on_axis_m(*np.ix_(found.angle_y.values, found.angle.values, found.range.values))


def peak_of(found, ping=0):
    size = abs(found.beams[ping])
    return size[size.argmax(...)]


@pytest.mark.parametrize(
    "keys",
    [
        {"regions": [UNIFORM]},
        {"plumes": [{"fluid": "oil", "d50_m": 1e-4, "concentration_mg_l": 5}]},
        {"plumes": [{**GAS, "concentration_mg_l": 5e-5}]},
        {"bubbles": [{"radius_m": 2e-4, "density_per_m3": 400}]},
    ],
    ids=["region", "many droplets", "few bubbles", "cloud"],
)
def test_a_body_lies_at_its_place_with_its_level(keys):
    ((kind, (table,)),) = keys.items()
    body = {**table, "x_m": [-8, 0], "y_m": [3, 11], "z_m": [8, 18]}
    scenario = planar(SHARP, [9, 16], position_y_m=3, pings=2, **{kind: [body]})
    found = imaging.simulate(scenario)
    sv = 10 ** (found.sv.values.astype(float) / 10)
    wanted = build_scene(scenario).mean_sv(places_of(found) + np.array([0, 3, 0]), 0)
    inside = np.ix_(found.angle_y > 4, found.angle < -4)
    level = sv.mean(axis=0)[inside].mean()
    assert 10 * np.log10(level / wanted[inside].mean()) == pytest.approx(0, abs=0.3)
    assert sv[:, found.angle_y < -5].mean() < 2e-3 * level
    assert sv[:, :, found.angle > 5].mean() < 2e-3 * level


def test_a_count_is_that_in_the_view():
    cloud = {"radius_m": 2e-4, "count": 4000, "x_m": [-1, 1], "z_m": [9, 11]}
    scene = build_scene(planar(SHARP, [8, 13], bubbles=[cloud]))
    parts = scene.points(scene.ping_geometry(0), scene.random(0), "discrete")
    heard = sum(np.count_nonzero(part.length_m) for part in parts)
    assert heard == pytest.approx(4000, rel=0.08)


def test_the_lattice_holds_the_texture_at_its_place(cpu):
    oil = {"name": "oil", "variance": 0.01, "lengths_m": [2.5, 2], "length_y_m": 2}
    scenario = planar(SHARP, [9, 12], regions=[oil], platform=SAILING, ping_interval_s=0.3)
    scene = build_scene(scenario)
    lattice = scene.lattice
    ping = scene.ping_geometry(1)
    sv = np.empty((lattice.rows, lattice.rays, len(lattice.nodes)), np.float32)
    integrate(lattice, scenario, [ping], [scene.first_volumes()], sv, cpu)
    ways = ping.directions(lattice.angle_rad(), lattice.row_along[:, None])
    range_m = (np.array(lattice.nodes) + 0.5) * lattice.step_m
    texture = Texture.of_region(scenario, scenario.regions[0])
    field = texture.at(ways[:, :, None] * range_m[:, None] + ping.place_m)
    heard = range_m < 12
    assert np.corrcoef(sv[..., heard].ravel(), field[..., heard].ravel() ** 2)[0, 1] > 0.96


def test_an_interface_and_bragg_scattering_have_their_levels():
    rough = planar(SHARP, [9, 12], interfaces=[{"z_m": 10, "length_m": 0.2}], pings=2)
    layered = {"covariance": "exponential", "lengths_m": [2, 1], "length_y_m": 6}
    bragg = planar(SHARP, [9, 16], regions=[layered], scattering={"model": "bragg"}, pings=2)
    for scenario, rows in (rough, slice(None)), (bragg, slice(9, 12)), (bragg, slice(1, 4)):
        found = imaging.simulate(scenario)
        scene = build_scene(scenario)
        scene.track_m = np.zeros((1, 2))  # as seen from the array itself
        wanted = scene.mean_sv(places_of(found)[rows], 0).mean()
        assert mean_db(found.sv[:, rows]) == pytest.approx(10 * np.log10(wanted), abs=0.4)


def test_a_sloping_seabed_lies_at_its_place_with_lamberts_level():
    seabed = {"z_m": 12, "slope_deg": 10, "lambert_db": -20}
    scenario = planar(SHARP, [11, 14.5], seabed=seabed, pings=6)
    found = imaging.simulate(scenario)
    sv = (10 ** (found.sv.astype(float) / 10)).mean("ping").values
    normal = np.array([-np.sin(np.radians(10)), 0, np.cos(np.radians(10))])
    cosine = places_of(found)[:, :, 0] / 11 @ normal
    met_m = (sv @ found.range.values) / sv.sum(axis=2)
    inner = slice(2, -2), slice(2, -2)
    assert np.abs(met_m - 12 * normal[2] / cosine)[inner].max() < 0.06
    # Along a beam, sv sums to the strength over the cosine of incidence.
    excess_db = 10 * np.log10(sv.sum(axis=2) * 0.07 / cosine) + 20
    assert mean_db(excess_db) == pytest.approx(0, abs=0.25)
    assert mean_db(excess_db[[0, -1]]) == pytest.approx(0, abs=0.8)  # 3 sd of speckle


def test_a_plume_shades_only_what_lies_behind_it():
    plume = {**GAS, "concentration_mg_l": 0.2, "y_m": [0.1, 9], "z_m": [2, 4]}
    spots = [(-12, 6, 15), (12, 6, 15), (3, 0, 16.4)]
    targets = targets_at([on_axis_m(*spot) for spot in spots], 0)
    scenario = planar(SHARP, [15, 17], plumes=[plume], targets=targets)
    beams = abs(imaging.simulate(scenario).beams[0])
    clear, slant, steep = (
        beams.sel(angle_y=row, angle=beam, range=range_m, method="nearest").item()
        for row, beam, range_m in spots
    )
    (gas,) = (item for item in build_scene(scenario).scatterers if item.attenuates)
    loss_np_m = gas.population.cross_sections(200e3, np.array([50.0])).class_extinction_m2.sum()
    assert clear == pytest.approx(1, abs=0.02)
    assert 0.1 < slant < 0.8
    for left, spot in (slant, spots[1]), (steep, spots[2]):
        through_m = 2 * spot[2] / on_axis_m(*spot)[2]
        assert -np.log(left) == pytest.approx(loss_np_m * through_m, rel=0.04)


def test_a_target_is_seen_from_a_swaying_platform_along_bent_rays():
    water = {**WATER, "profile": [[0, 1500, 40], [30, 1560, 40]], "sonar_depth_m": 0}
    fine = SHARP | {"beam_step_deg": 0.5, "range_step_m": 0.02}
    scenario = planar(
        fine, [19.6, 20.4], platform=SAILING, ping_interval_s=0.3, water=water, pings=2
    )
    ping = build_scene(scenario).ping_geometry(1)
    way = ping.directions(np.radians(-7), np.sin(np.radians(11)))
    bent_m, straight_m = (
        own.offsets_m(way, np.array(20.0))[0] + ping.place_m
        for own in (ping, replace(ping, rays=None))
    )
    assert np.linalg.norm(bent_m - straight_m) > 0.25
    peak = peak_of(imaging.simulate(scenario.with_overrides({"targets": targets_at(bent_m)})), 1)
    assert (peak.angle_y, peak.angle, peak.range) == (11, -7, 20)
    assert peak.item() == pytest.approx(0.01, rel=0.1)


def test_nothing_echoes_beyond_the_view():
    outside = targets_at([on_axis_m(13, 0, 6), on_axis_m(0, 16, 6)])
    with pytest.warns(imaging.errors.PlumesonarWarning, match="never passes through targets.0"):
        assert not imaging.simulate(planar(LITTLE, [5, 7], targets=outside)).beams.values.any()


def test_a_source_comes_from_its_bearing_at_its_level():
    scenario = planar(
        LITTLE, [20, 60], sources=[{"bearing_deg": -9, "level_db": 100, "bandwidth_hz": 5e3}]
    )
    found = imaging.simulate(scenario, keep="channels")
    assert np.mean(np.abs(found.channels.values) ** 2) == pytest.approx(0.01, rel=0.2)
    power = (abs(found.beams[0]) ** 2).mean("range")
    peak = power[power.argmax(...)]
    assert (peak.angle_y, peak.angle) == (0, -9)


def test_the_exact_sum_gives_the_same_beams_of_a_whole_scene():
    small = {"elements": 6, "rows": 5, "pitch_m": 0.01, "swath_deg": 12, "swath_y_deg": 10}
    cloud = {"radius_m": 1e-3, "density_per_m3": 20, "z_m": [5, 7]}
    scenario = planar(
        small, [5, 6], regions=[UNIFORM], bubbles=[cloud], seabed={"z_m": 5.8, "lambert_db": -60}
    )
    fast, exact = (
        imaging.simulate(scenario.with_overrides({"scattering.method": way}))
        for way in ("fast", "exact")
    )
    assert exact.attrs["method"] == "exact"
    assert -100 < error_db(fast.beams.values, exact.beams.values) < -40
