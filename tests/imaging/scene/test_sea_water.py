"""Regions and interfaces as one body of water, heard through a slab."""

import numpy as np
import pytest
from scipy.integrate import quad

import imaging
from imaging import Covariance
from imaging.fields.noise import ping_keys
from imaging.scene.building import build_scene
from imaging.scene.sampling.lattice import Speckle, lattice_points
from imaging.scene.sampling.texture import Texture
from tests.scenes import AT_SEA, SWAYING, mean_db, slab_sv, transmitted

WAVENUMBER = 2 * np.pi * 200e3 / 1500
PER_VARIANCE = WAVENUMBER**4 * 2e-4**3 / (16 * np.pi**2)
UNIFORM = {"name": "water", "variance": 0, "mean": 0.03}
UNIFORM_DB = 10 * np.log10(PER_VARIANCE * 0.03**2)
OIL = {"name": "oil", "covariance": "spherical", "variance": 0.01, "lengths_m": [2, 0.5]}


def run(keep=(), **changes):
    keys = {key.replace("__", "."): value for key, value in changes.items()}
    return imaging.simulate(AT_SEA.with_overrides(keys), keep=keep)


@pytest.mark.parametrize("width_deg", [0.5, 2, 4])
@pytest.mark.parametrize("shading", ["hamming", "uniform"])
def test_uniform_water_reads_its_closed_form(width_deg, shading):
    way = {"waypoints_m": [[500, 0], [503, 4]], "stabilised": False, **SWAYING}
    sv = run(
        regions=[UNIFORM],
        sonar__along_track_deg=width_deg,
        sonar__shading=shading,
        platform=way,
        pings=24,
    ).sv
    for part in (
        sv.sel(angle=slice(-10, 10)),
        sv.sel(angle=slice(55, 70)),
        sv.sel(range=slice(0.5, 2)),
    ):
        assert mean_db(part) == pytest.approx(UNIFORM_DB, abs=0.25)
    assert float(sv.std()) == pytest.approx(5.57, rel=0.02), "fully developed speckle"


@pytest.mark.parametrize("model", ["speckle", "bragg"])
def test_the_level_is_that_of_the_plane(model):
    regions = [
        OIL | {"lengths_m": [0.4, 0.2], "angle_deg": 20, "mean": 0.05, "covariance": "exponential"}
    ]
    common = {"regions": regions, "scattering__model": model, "pings": 32}
    sea, plane = run(**common, platform__speed_m_s=5).sv, run(**common, platform=None).sv
    for beams in (slice(-60, -20), slice(-20, 20), slice(20, 60)):
        assert mean_db(sea.sel(angle=beams)) == pytest.approx(
            mean_db(plane.sel(angle=beams)), abs=0.4
        )


def test_an_edge_along_the_track_rises_as_the_beams_integral(cpu):
    regions = [UNIFORM | {"y_m": [0, 50]}]
    scenario = AT_SEA.with_overrides(
        {"regions": regions, "sonar.along_track_deg": 4, "platform.speed_m_s": 1}
    )
    lattice = build_scene(scenario).lattice
    sv = slab_sv(scenario, range(21), cpu)[:, lattice.rays // 2, int(8 / lattice.step_m)]
    for ping in (0, 7, 10, 12, 20):
        y_m = -1 + 0.1 * ping
        share = quad(
            lambda v: transmitted(v, 4) ** 2 / np.sqrt(1 - v * v), -y_m / 8, 0.99, limit=400
        )[0] / np.radians(4)
        assert sv[ping] / 10 ** (UNIFORM_DB / 10) == pytest.approx(
            share, abs=min(0.025, 0.3 * share)
        )


@pytest.mark.parametrize("shape", ["box", "ellipse", "file"])
def test_a_region_lies_on_the_map_whatever_the_heading(shape, tmp_path):
    np.save(tmp_path / "a.npy", np.full((3, 4), 0.03))
    own = {"file": tmp_path / "a.npy", "mean": 0} if shape == "file" else {"shape": shape}
    region = UNIFORM | {"x_m": [290, 310], "y_m": [1, 5], "z_m": [3, 9], **own}
    dataset = run("field", regions=[region], platform__waypoints_m=[[299, 0], [301, 0]])
    # Heading east, north is to port.
    x_m, z_m = (dataset["range"] * part(np.radians(dataset.angle)) for part in (np.sin, np.cos))
    sv, middle = (10 ** (dataset.sv / 10)).mean("ping"), abs(z_m - 6) < 2
    assert 10 * np.log10(float(sv.where(middle & (abs(x_m + 3) < 1.3)).mean())) == pytest.approx(
        UNIFORM_DB, abs=0.5
    )
    assert 10 * np.log10(float(sv.where(middle & (x_m > 0.5)).mean())) < UNIFORM_DB - 30
    assert dataset.field.sel(x=[-3, 3], z=6, method="nearest")[5].values == pytest.approx([0.03, 0])


@pytest.mark.parametrize("length_m", [0.1, 3])
def test_an_interface_scatters_as_the_volume_in_its_roughness(length_m):
    rough = {"z_m": 6, "rms_height_m": 0.2, "length_m": length_m, "contrast": 0.1}
    sv = run(
        interfaces=[rough],
        platform={"waypoints_m": [[0, 0], [60, 80]], "speed_m_s": 20},
        sonar__range_step_m=0.04,
    ).sv
    near = (10 ** (sv / 10)).sel(angle=slice(-45, 45))
    thickness_m = float((near.sum("range") * 0.04 * np.cos(np.radians(near.angle))).mean()) / (
        PER_VARIANCE * 0.01
    )
    assert thickness_m == pytest.approx(0.2 * np.sqrt(2 / np.pi), rel=0.12)


def test_the_field_has_its_covariance_across_the_bricks():
    scenario = AT_SEA.with_overrides({"regions": [OIL | {"length_y_m": 4, "angle_deg": 15}]})
    texture = Texture.of_region(scenario, scenario.regions[0])
    places_m = np.random.default_rng(0).uniform((-20, -40, -6), (20, 40, 6), (40_000, 3))
    values, in_plane = texture.at(places_m), Covariance("spherical", 1, (2, 0.5), (15,))
    assert values.var() == pytest.approx(1, abs=0.04)
    for x_m, y_m, z_m, wanted in [
        (1, 0, 0.25, in_plane(1, 0.25)),
        (1, 0, -0.25, in_plane(1, -0.25)),
        (0, 2, 0, 0.3125),
    ]:
        assert np.mean(values * texture.at(places_m + np.array([x_m, y_m, z_m]))) == pytest.approx(
            wanted, abs=0.04
        )


DEEP = {
    "regions": [OIL],
    "sonar": {"range_m": [45, 65], "swath_deg": 60, "range_step_m": 0.2},
    "ping_interval_s": 0.25,
}


def fluctuation(sv_db):
    sv = 10 ** (np.asarray(sv_db, float) / 10)
    return sv / sv.mean() - 1


def test_texture_lasts_from_ping_to_ping_as_the_slab_predicts_and_speckle_does_not():
    dataset = run(**DEEP, platform__waypoints_m=[[0, 0], [0, 32]])
    found = fluctuation(dataset.sv.sel(angle=slice(-10, 10)))

    # Twice the squared correlation, over all pairs of places in two resolution cells at 55 m.
    random = np.random.default_rng(0)

    def drawn(places, weights):
        return np.diff(random.choice(places, (2, 400_000), p=weights / weights.sum()), axis=0)[0]

    sine, share = np.linspace(-0.1, 0.1, 2001), np.linspace(-0.5, 0.5, 101)
    receive_deg = np.degrees(1.363 * 7.5e-3 / (256 * 1.6e-3))
    x_m, y_m = (drawn(55 * sine, transmitted(sine, width) ** 2) for width in (receive_deg, 2))
    along_m = drawn(0.09 * share, (0.54 + 0.46 * np.cos(2 * np.pi * share)) ** 2)
    angle = random.uniform(-1, 1, x_m.size) * np.radians(10.5)
    z_m, correlation = along_m - x_m * np.sin(angle), Covariance("spherical", 1, (2, 2, 0.5))
    texture = [2 * np.mean(correlation(x_m, y_m + 0.5 * lag, z_m) ** 2) for lag in range(9)]
    for lag in (1, 2, 4, 8):
        assert np.mean(found[lag:] * found[:-lag]) == pytest.approx(texture[lag], abs=0.03)
    assert texture[1] > 0.15
    assert found.var() == pytest.approx(1 + 2 * texture[0], rel=0.06)


@pytest.mark.parametrize("pulse_s", [120e-6, 425e-6, 1.2e-3])
def test_a_long_pulse_hears_thin_layers_about_as_an_integral_would(pulse_s, cpu):
    """Along single rays of a very thin slab, where nothing else averages the error away."""
    sonar = {"range_m": [18, 32], "swath_deg": 20, "along_track_deg": 0.2}
    layers = OIL | {"lengths_m": [6, 0.5], "length_y_m": 6}
    way = {"platform.waypoints_m": [[0, 0.125], [0, 1]]}
    scenario = AT_SEA.with_overrides(
        {"regions": [layers], "sonar": sonar | {"pulse_length_s": pulse_s}, **way}
    )
    lattice, samples_m = build_scene(scenario).lattice, np.arange(20, 30, 0.037)

    def heard(sv, at_m):
        lag = (at_m[:, None] - samples_m) / (1500 * pulse_s / 2)
        power = np.where(np.abs(lag) < 0.5, 0.54 + 0.46 * np.cos(2 * np.pi * lag), 0) ** 2
        return sv @ power / power.sum(axis=0)

    sv = slab_sv(scenario, [0], cpu)[0] / (PER_VARIANCE * 0.01)
    bands = lattice_points(Speckle(lattice, sv[None], ping_keys(1, [0]), 0), cpu, 10**9)
    points_m = np.unique(np.concatenate([band.range_m for band in bands]))
    made = heard(sv[:, (points_m / lattice.step_m).astype(int) - lattice.nodes.start], points_m)

    fine_m, angle_rad = np.arange(19, 31, 0.005), lattice.angle_rad()[:, None]
    places_m = np.stack([np.sin(angle_rad), 0 * angle_rad, np.cos(angle_rad)], -1) * fine_m[:, None]
    field = Texture.of_region(scenario, scenario.regions[0])
    exact = heard(field.at(places_m + np.array([0, 0.125, 0])) ** 2, fine_m)
    assert np.std(made - exact) < 0.35 * exact.std()
    assert made.var() == pytest.approx(exact.var(), rel=0.1)


def test_holding_station_only_the_speckle_changes():
    found = fluctuation(run(regions=[UNIFORM], platform__speed_m_s=0).sv)
    assert found.shape[0] == 20
    assert abs(np.mean(found[1:] * found[:-1])) < 0.02


def agreement(one, other):
    return np.corrcoef(np.ravel(one), np.ravel(other))[0, 1]


def test_crossing_lines_agree_where_they_cross_and_a_current_carries_the_texture():
    def beneath(waypoints_m, **more):
        sonar = DEEP["sonar"] | {"swath_deg": 8, "along_track_deg": 1.4, "range_m": [30, 65]}
        way = {"waypoints_m": waypoints_m, "speed_m_s": 0}
        return run(**DEEP | {"sonar": sonar, "platform": way, "pings": 32} | more).sv.sel(angle=0)

    north, east, elsewhere = (
        beneath(way) for way in ([[3, 4], [3, 9]], [[3, 4], [9, 4]], [[3, 9], [9, 9]])
    )
    # The speckle of one half of the pings is no part of the other's.
    assert agreement(mean_db(north[:16], 0), mean_db(east[16:], 0)) > 0.7
    assert abs(agreement(mean_db(north[:16], 0), mean_db(elsewhere[16:], 0))) < 0.3
    drifting = beneath([[3, 4], [9, 4]], platform__speed_m_s=1, water__current_m_s=[1, 0])
    assert agreement(mean_db(north[:16], 0), mean_db(drifting[16:], 0)) > 0.7


def test_the_stored_field_is_the_water_that_is_heard():
    grid = {"x_m": [-10, 10], "z_m": [46, 60], "step_m": 0.1}
    regions, sonar = (
        [OIL | {"lengths_m": [6, 2]}],
        DEEP["sonar"] | {"swath_deg": 30, "along_track_deg": 0.5},
    )
    way = {"waypoints_m": [[5, 5], [8, 9]], "speed_m_s": 0}
    dataset = run("field,image", grid=grid, regions=regions, sonar=sonar, platform=way)
    assert agreement(dataset.field[0] ** 2, (10 ** (dataset.image / 10)).mean("ping")) > 0.75


def test_a_layer_shows_at_its_true_depth_under_turning_rays_and_beside_a_shadow():
    water = {
        "sonar_depth_m": 10,
        "profile": [[0, 1540, 0], [10, 1540, 0], [14, 1480, 0], [18, 1480, 0], [22, 1560, 0]],
    }
    changes = {
        "water": water | {"absorption_db_km": 0},
        "regions": [UNIFORM | {"z_m": [5, 7]}],
        "pings": 8,
        "sonar": {
            "elements": 128,
            "pitch_m": 3.5e-3,
            "swath_deg": 180,
            "range_m": [1, 60],
            "beam_step_deg": 0.5,
        },
        "grid": {"x_m": [0, 60], "z_m": [0, 20], "step_m": 0.1},
    }
    dataset = run("image", **changes)
    assert np.isfinite(dataset.sv).all()
    image = (10 ** (dataset.image / 10)).mean("ping").sel(x=slice(8, 14)).mean("x")
    profile_db = (
        10 * np.log10(image.sel(z=[4.4, 5.5, 6.5, 7.6], method="nearest").values) - UNIFORM_DB
    )
    assert np.abs(profile_db[1:3]).max() < 2
    assert profile_db[[0, 3]].max() < -10
