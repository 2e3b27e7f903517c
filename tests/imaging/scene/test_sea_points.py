"""Targets, bubbles and the seabed, passed by a platform."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

import imaging
from imaging.acoustics import pulse, sphere_scattering_length_m
from imaging.scene.building import build_scene
from tests.scenes import AT_SEA, SWAYING, error_db, mean_db, transmitted


def array_frame(dataset, ping):
    """The array's place, and its forward, starboard and down axes; as north, east and down."""
    row = dataset.isel(ping=ping)
    turns = [row.heading_deg, row.pitch_deg, row.roll_deg]
    place = np.array([row.array_y_m, row.array_x_m, row.array_depth_m])
    return place, Rotation.from_euler("ZYX", turns, degrees=True).as_matrix().T


@pytest.mark.parametrize("count", [40, 3000], ids=["direct", "fast"])
def test_against_a_direct_sum_in_three_dimensions(count):
    random = np.random.default_rng(1)
    north, east, down = random.uniform((-1.5, -2.5, 4), (1.5, 2.5, 10), (count, 3)).T
    targets = [
        {"x_m": x, "y_m": y, "z_m": z, "ts_db": -50}
        for x, y, z in zip(east, north, down, strict=True)
    ]
    way = {"waypoints_m": [[-0.3, -0.5], [0.3, 0.4]], "stabilised": False, **SWAYING}
    changes = {"platform": way, "targets": targets, "pings": 5, "sonar.along_track_deg": 4}
    dataset = imaging.simulate(AT_SEA.with_overrides(changes), keep="channels")
    for ping in (2, 4):
        place, (forward, starboard, _) = array_frame(dataset, ping)
        points = np.column_stack([north, east, down]) - place
        out_m = np.linalg.norm(points, axis=1)
        sent = 1e4 * 10**-2.5 * transmitted(points @ forward / out_m, 4) / out_m
        wanted = []
        for element_m in dataset.element.values[::5]:
            back_m = np.linalg.norm(points - element_m * starboard, axis=1)
            delay_s = (out_m + back_m) / 1500
            echo = (
                sent
                / back_m
                * 10 ** (-0.04 * (out_m + back_m) / 20)
                * np.exp(-2j * np.pi * 200e3 * delay_s)
            )
            wanted.append(
                pulse.envelope((dataset.echo_time.values[:, None] - delay_s) / 120e-6) @ echo
            )
        assert error_db(dataset.channels.values[ping, ::5], np.array(wanted)) < -40


@pytest.mark.parametrize("stabilised", [True, False])
def test_a_point_passed_obliquely_under_roll(stabilised):
    way = {
        "waypoints_m": [[0, 0], [1.2, 1.6]],
        "speed_m_s": 0.2,
        "roll_deg": 10,
        "period_s": 16,
        "stabilised": stabilised,
    }
    # It lies 4 m to starboard of where the 50th ping is made.
    changes = {
        "platform": way,
        "targets": [{"x_m": 0.6 + 3.2, "y_m": 0.8 - 2.4, "z_m": 9, "ts_db": -45}],
        "sonar.range_m": [9.5, 10.3],
        "sonar.range_step_m": 0.005,
        "sonar.beam_step_deg": 0.25,
        "sonar.along_track_deg": 3,
    }
    dataset = imaging.simulate(AT_SEA.with_overrides(changes))
    size_m, range_m = abs(dataset.beams), np.hypot(4, 9)
    peak = size_m.isel(size_m.argmax(...))
    roll_deg = 0 if stabilised else 10 * np.sin(2 * np.pi * 5 / 16)
    assert (dataset.sizes["ping"], peak.ping) == (101, 50)
    assert peak.angle == pytest.approx(np.degrees(np.arctan2(4, 9)) + roll_deg, abs=0.13)
    assert peak["range"] == pytest.approx(range_m, abs=0.003)
    assert 20 * np.log10(peak) == pytest.approx(-45, abs=0.1)
    trace = (size_m.max(["angle", "range"]) / peak).values ** 2
    half_m = 0.02 * (np.interp(-0.5, -trace[50:75], np.arange(25)))
    wanted = brentq(lambda along: transmitted(along, 3) ** 2 - 0.5, 0, 0.05)
    assert half_m / np.hypot(half_m, range_m) == pytest.approx(wanted, rel=0.02)
    assert trace.sum() * 0.02 / range_m == pytest.approx(np.radians(3), rel=0.02)
    assert -47 < 10 * np.log10(trace[:8].max()) < -41, "side lobes"


GRADIENT = {"sonar_depth_m": 0, "profile": [[0, 1520, 50], [100, 1470, 50]], "absorption_db_km": 50}


def test_under_refraction_the_store_keeps_the_launch_and_the_image_the_true_place():
    changes = {
        "water": GRADIENT,
        "pings": 1,
        "platform.waypoints_m": [[0, 0], [0, 1]],
        "targets": [{"x_m": 122.1389, "z_m": 60, "ts_db": -40}],
        "sonar": {"range_m": [135, 140], "range_step_m": 0.01, "beam_step_deg": 0.5},
        "grid": {"x_m": [118, 126], "z_m": [54, 66], "step_m": 0.02},
    }
    dataset = imaging.simulate(AT_SEA.with_overrides(changes), keep="image").isel(ping=0)
    peak = abs(dataset.beams).isel(abs(dataset.beams).argmax(...))
    assert (peak.angle, peak["range"]) == pytest.approx((65, 1520 * 0.0904157), abs=0.01)
    assert 20 * np.log10(peak) == pytest.approx(-40, abs=0.5)
    brightest = dataset.image.where(dataset.image == dataset.image.max()).to_series().dropna()
    assert np.mean(brightest.index.tolist(), axis=0) == pytest.approx([60, 122.14], abs=0.1)


@pytest.mark.parametrize(
    "water", [{}, {"profile": [[0, 1500, 40], [50, 1500, 40]]}], ids=["straight", "traced"]
)
def test_the_seabed_follows_lamberts_rule_and_lies_where_the_platform_is(water):
    slope, way = np.radians(8), {"waypoints_m": [[20, 0], [20, 5]], "speed_m_s": 1}
    changes = {
        "seabed": {"z_m": 4, "slope_deg": 8, "lambert_db": -20},
        "platform": way,
        "sonar.range_step_m": 0.02,
        "sonar.elements": 96,
        **{f"water.{k}": v for k, v in water.items()},
    }
    dataset = imaging.simulate(AT_SEA.with_overrides(changes))
    sv, normal_m = 10 ** (dataset.sv / 10), (4 + 20 * np.tan(slope)) * np.cos(slope)
    for angle_deg in (-49, -7, 21, 35):
        beam, cosine = sv.sel(angle=angle_deg).mean("ping"), np.cos(np.radians(angle_deg) + slope)
        assert float((beam * beam["range"]).sum() / beam.sum()) == pytest.approx(
            normal_m / cosine, rel=0.01
        )
        assert 10 * np.log10(float(beam.sum()) * 0.02 / cosine) == pytest.approx(-20, abs=1.2)
    near = sv.sel(angle=slice(-40, 30))
    found = (near.sum("range") * 0.02 / np.cos(np.radians(near.angle) + slope)).mean()
    assert 10 * np.log10(float(found)) == pytest.approx(-20, abs=0.25)


def test_a_cloud_reads_its_density_where_it_lies_along_the_track():
    cloud = {
        "radius_m": 1e-3,
        "density_per_m3": 2000,
        "x_m": [-4, 4],
        "y_m": [-3, 3],
        "z_m": [4, 9],
    }
    changes = {"bubbles": [cloud], "platform": {"waypoints_m": [[0, -4], [0, 4]], "speed_m_s": 2.5}}
    dataset = imaging.simulate(AT_SEA.with_overrides(changes))
    one_m2 = (
        abs(sphere_scattering_length_m(200e3, 1e-3, 7.57, 335, water_sound_speed_m_s=1500)) ** 2
    )
    level_db = mean_db(dataset.sv.sel(angle=slice(-20, 20), range=slice(5, 8.5)), axis=(1, 2))
    y_m = dataset.array_y_m.values
    excess_db = level_db - 10 * np.log10(2000 * one_m2 * np.cos(np.pi * y_m / 6) ** 2 + 1e-30)
    assert excess_db[np.abs(y_m) < 2.1].mean() == pytest.approx(0, abs=0.3)
    assert -60 < level_db[0] - level_db.max() < -33, "through the side lobes alone"


def test_a_bubble_keeps_its_place_in_the_drifting_water():
    cloud = {"radius_m": 1e-3, "density_per_m3": 3, "z_m": [4, 9], "drift_m_s": [0, -0.2]}
    changes = {"bubbles": [cloud], "water.current_m_s": [0, 2], "pings": 11}
    scenario = AT_SEA.with_overrides(changes)

    scene = build_scene(scenario)

    def places_m(ping):
        ((angle, range_m, length_m, _),) = scene.points(
            scene.ping_geometry(ping), scene.random(ping), "discrete"
        )
        return (range_m * np.exp(1j * angle))[np.abs(length_m) > 0.5 * np.abs(length_m).max()]

    # The platform goes with the current, so they only rise.
    first, last = places_m(0), places_m(10)
    assert first.size > 20
    assert np.median(np.abs(first[:, None] - 0.2 - last).min(axis=1)) < 1e-3
