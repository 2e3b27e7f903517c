"""The points that kernels draw, against closed forms and the host's own geometry."""

import numpy as np
import pytest
from scipy import stats

import imaging
from imaging.acoustics import sphere_scattering_length_m
from imaging.acoustics.fluids import water_at
from imaging.acoustics.spheres import sphere_echo
from imaging.fields.noise import stream_key
from imaging.scene import echoes
from imaging.scene.building import build_scene
from imaging.scene.sampling import swarms
from imaging.scene.sampling.discrete import PointEchoes, poisson_members, uploaded_points
from tests.scenes import AT_SEA, SMALL, SWAYING, Listener

PLANE = SMALL.with_overrides({"regions": []})
SWAYED = AT_SEA.with_overrides(
    {"platform": {"waypoints_m": [[0, 0], [1, 2]], "stabilised": False, **SWAYING}}
)
STEP = {"water.profile": [[0, 1500, 40], [3, 1500, 40], [4, 1700, 40]], "water.sonar_depth_m": 2}
STATED = {"density_kg_m3": 1027, "sound_speed_m_s": 1475}
CROWDED = {"plumes": [{"d50_m": 1e-3, "concentration_mg_l": 300, "z_m": [1, 9]}]}
DROPLETS = {"fluid": "oil", "fluid_density_kg_m3": 870, "fluid_sound_speed_m_s": 1430}


def heard(scenario, backend, pings):
    listener = Listener(len(pings), backend)
    echoes.add_echoes(listener, build_scene(scenario), None, pings, backend, 2**18)
    return listener


@pytest.mark.parametrize("water", [{}, STEP], ids=["straight", "bent"])
def test_a_clouds_spheres_arrive_as_the_host_traces_them(cpu, water):
    alike = {"model": "eq13", "compressibility_ratio": 100}  # at every depth
    cloud = {**alike, "radius_m": 1e-4, "density_per_m3": 20, "x_m": [-12, 12], "z_m": [0, 6]}
    scenario = SWAYED.with_overrides({**water, "bubbles": [cloud]})
    scene = build_scene(scenario)
    ping = scene.ping_geometry(3)
    box_m = scene.scatterers[0].bounds_m(0)
    key = stream_key(scenario.seed, "swarm", 0)
    (members,) = poisson_members(box_m, 20, key, ping, np.array(ping.place_m))
    which, angle_rad, range_m, gain, _ = ping.arrivals(members.offsets_m)
    assert (np.unique(which).size < which.size) == bool(water), "some are reached by several rays"
    order = np.argsort(which, kind="stable")
    places, amplitude_m = heard(scenario, cpu, [3]).points(0)
    assert places.size == which.size > 10_000
    assert np.quantile(np.abs(places - (range_m * np.exp(1j * angle_rad))[order]), 0.999) < 1e-4
    wanted = np.abs(gain / np.sqrt(members.share[which]))[order]
    ratios = np.abs(amplitude_m[wanted > 0.01]) / wanted[wanted > 0.01]
    assert np.quantile(ratios, [0.001, 0.999]) == pytest.approx(np.median(ratios), rel=0.02)


def test_a_clouds_sizes_are_log_normal_and_their_phase_is_that_of_their_range(cpu):
    cloud = {**DROPLETS, "radius_m": 2e-5, "radius_log_sd": 0.4, "count": 20_000, "z_m": [2, 8]}
    scenario = PLANE.with_overrides({"water": STATED, "bubbles": [cloud | {"x_m": [-5, 3]}]})
    places, amplitude_m = heard(scenario, cpu, [0]).points(0)
    assert places.size == 20_000
    assert stats.kstest(places.imag, "uniform", (-5, 8)).pvalue > 0.001
    # So far below the wavelength, a scattering length grows as the cube of the radius.
    ratios = amplitude_m / sphere_scattering_length_m(200e3, 2e-5, 870, 1430)
    assert stats.kstest(np.log(np.abs(ratios)) / 3, "norm", (0, 0.4)).pvalue > 0.001
    turned = ratios * np.exp(4j * np.pi * 200e3 / 1475 * np.abs(places))
    assert np.abs(np.angle(turned)).max() < 0.01


def test_rising_bubbles_echo_as_they_do_at_their_own_depths(cpu):
    cloud = {"radius_m": 2.2e-5, "count": 2000, "x_m": [-1, 1], "z_m": [9, 11]}
    changes = {"water.sonar_depth_m": 1, "bubbles": [cloud | {"drift_m_s": [0, -1]}]}
    scenario = PLANE.with_overrides(changes | {"ping_interval_s": 1})
    places, amplitude_m = heard(scenario, cpu, [8]).points(0)
    spheres = build_scene(scenario).scatterers[0].population
    wanted_m2 = spheres.cross_sections(200e3, 1 + places.real).backscatter_m2[:, 0]
    assert places.real.max() < 3
    assert wanted_m2.max() > 1.5 * wanted_m2.min()
    assert np.abs(amplitude_m) ** 2 == pytest.approx(wanted_m2, rel=0.03)


def test_a_cloud_is_the_same_in_parts_of_any_size(cpu, monkeypatch):
    scenario = AT_SEA.with_overrides({"bubbles": [{"radius_m": 1e-3, "density_per_m3": 1}]})
    whole = heard(scenario, cpu, [1])
    monkeypatch.setattr(swarms, "BATCH_POINTS", 701)
    parted = heard(scenario, cpu, [1])
    assert len(whole.parts[0]) == 1 < len(parted.parts[0])
    assert np.array_equal(whole.points(0), parted.points(0))


def test_the_seabeds_points_lie_where_circular_rays_meet_it(cpu):
    water = {"water.profile": [[0, 1500, 40], [20, 1300, 40]], "water.sonar_depth_m": 0}
    changes = {"seabed": {"z_m": 5}, "sonar.along_track_deg": 0.2}
    places, amplitude_m = heard(AT_SEA.with_overrides(water | changes), cpu, [0]).points(0)
    # In a constant gradient, the time between two angles from the vertical has a closed form.
    launch_rad = np.abs(np.angle(places))
    arrival_rad = np.arcsin(np.sin(launch_rad) * 1450 / 1500)
    time_s = np.log(np.tan(launch_rad / 2) / np.tan(arrival_rad / 2)) / 10
    errors_m = np.abs(places) - 1500 * time_s
    assert np.abs(np.average(errors_m, weights=np.abs(amplitude_m) ** 2)) < 1e-3
    assert np.quantile(np.abs(errors_m), 0.9) < 5e-3
    assert launch_rad.max() > np.arccos(5 / 12.7) + 0.02, "straight rays would miss it"


@pytest.mark.parametrize("base", [PLANE, AT_SEA], ids=["plane", "sea"])
def test_the_seabeds_speckle_is_rayleighs(base):
    changes = {"seabed": {"z_m": 5}, "pings": 200, "ping_interval_s": 0.01}
    sv = 10 ** (imaging.simulate(base.with_overrides(changes)).sv.values / 10)
    mean = sv.mean(axis=0)
    on_it = sv[:, mean > 0.03 * mean.max()] / mean[mean > 0.03 * mean.max()]
    assert on_it.shape[1] > 50
    assert on_it.var() == pytest.approx(1, abs=0.06)
    assert abs(np.mean((on_it[1:] - 1) * (on_it[:-1] - 1))) < 0.03, "it is new in each ping"


def test_the_slots_hold_more_loud_droplets_than_any_ping_will_have():
    lattice = build_scene(PLANE.with_overrides(CROWDED)).lattice
    most_on_average = 8 * lattice.rays * len(lattice.nodes) / 16
    assert stats.poisson.sf(echoes.loud_slots(lattice), most_on_average) < 1e-30


def test_a_plume_with_no_room_for_its_loud_droplets_is_an_error(cpu, monkeypatch):
    scenario = PLANE.with_overrides(CROWDED)
    count = heard(scenario, cpu, [0]).points(0).shape[1]
    monkeypatch.setattr(echoes, "loud_slots", lambda lattice: count - 1)
    with pytest.raises(RuntimeError, match=f"has {count} loud particles"):
        heard(scenario, cpu, [0])


@pytest.mark.parametrize("base", [PLANE, SWAYED], ids=["plane", "sea"])
def test_a_pings_points_are_the_same_in_any_batch(cpu, base):
    cloud = {"radius_m": 1e-3, "radius_log_sd": 0.1, "density_per_m3": 5, "y_m": [-1, 2]}
    changes = {**CROWDED, "seabed": {"z_m": 8, "slope_deg": 4}, "bubbles": [cloud]}
    together, alone = (heard(base.with_overrides(changes), cpu, own) for own in ([0, 1, 2], [2]))
    assert np.array_equal(together.points(2), alone.points(0))
    assert np.array_equal(together.sv[2], alone.sv[0])


def test_the_hosts_echoes_of_several_pings_fill_up_their_rows(cpu):
    def part(*range_m):
        return PointEchoes(np.zeros(len(range_m)), np.array(range_m, float), np.ones(len(range_m)))

    each_ping = [[part(3, 4), part(7)], [], [part(2)]]
    first, second = uploaded_points(each_ping, build_scene(PLANE).instrument, cpu)
    assert first.range_m.tolist() == [[3, 4], [0, 0], [2, 0]]
    assert np.abs(second.amplitude_m) == pytest.approx(np.array([[1], [0], [0]]))
    assert (first.nearest_m, second.nearest_m) == pytest.approx((2, 7), rel=0.002)


def test_a_small_clouds_table_misses_no_narrow_resonance():
    cloud = {"fluid": "methane", "radius_m": 2e-3, "radius_log_sd": 0.3, "count": 5, "z_m": [2, 9]}
    scene = build_scene(PLANE.with_overrides({"water.sonar_depth_m": 2, "bubbles": [cloud]}))
    spheres = scene.scatterers[0].population
    turn = scene.turn_on_host(scene.ping_geometry(0), scene.random(0))
    table = swarms.sphere_echoes(spheres, np.array([2.0, 9]), turn)
    found_m2 = np.abs(table.lengths_m) ** 2 @ np.diff(table.thresholds / 2**32, prepend=0)
    edges_m = np.r_[2, table.edges_z_m, 9]
    log_sds = np.linspace(-4, 4, 20_001)
    for level in (0, len(found_m2) // 2, len(found_m2) - 1):
        water = water_at(scene.scenario.water, 2 + edges_m[level : level + 2].mean(keepdims=True))
        radius_m = 2e-3 * np.exp(0.3 * log_sds)
        length_m, _ = sphere_echo(200e3, radius_m, spheres.fluid.at(water), water)
        wanted_m2 = np.average(np.abs(length_m) ** 2, weights=stats.norm.pdf(log_sds))
        assert 10 * np.log10(found_m2[level] / wanted_m2) == pytest.approx(0, abs=0.15)
