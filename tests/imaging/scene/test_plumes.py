import json
from pathlib import Path

import numpy as np
import pytest

import imaging
from imaging import InputError, Scenario
from imaging.acoustics import sphere_scattering_length_m
from imaging.acoustics.array import power_pattern
from imaging.acoustics.fluids import Fluid, real_gas, water_at
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.rise import rise_speed_m_s
from imaging.pipeline import limits
from imaging.pipeline.scenario_warnings import scenario_warnings
from imaging.scene.building import build_scene
from tests.scenes import AT_SEA, SMALL, mean_db, target_at, transmitted

DEEP = {"temperature_c": 5, "depth_m": 1100}
OIL, WATER = (867.82, 1494.81), {"water_density_kg_m3": 1032.76, "water_sound_speed_m_s": 1488.75}
PLANE = SMALL.with_overrides({"regions": [], "water": DEEP, "pings": 8})
SEA = AT_SEA.with_overrides({"water": DEEP})
BOTH = pytest.mark.parametrize("base", [PLANE, SEA], ids=["plane", "sea"])


def with_plume(base, changes=None, **plume):
    return base.with_overrides({"plumes": [{"name": "a", **plume}], **(changes or {})})


def oil_m2(frequency_hz, diameter_m):
    return (
        np.abs(sphere_scattering_length_m(frequency_hz, np.divide(diameter_m, 2), *OIL, **WATER))
        ** 2
    )


def volume_m3(diameter_m):
    return np.pi / 6 * np.power(diameter_m, 3)


def lognormal(log_ratio, spread=0.3):
    return np.exp(-((log_ratio / spread) ** 2) / 2) / (spread * np.sqrt(2 * np.pi))


@BOTH
@pytest.mark.parametrize(
    ("frequency_hz", "d50_m"),
    [(38e3, 50e-6), (38e3, 5e-3), (200e3, 1e-3), (400e3, 50e-6), (400e3, 5e-3)],
)
def test_sv_is_the_integral_over_the_sizes(base, frequency_hz, d50_m):
    sonar = {"sonar.frequency_hz": frequency_hz, "sonar.pitch_m": 700 / frequency_hz}
    mg_l = 2e3 * d50_m * 30
    scenario = with_plume(base, sonar, d50_m=d50_m, size_log_sd=0.3, concentration_mg_l=mg_l)
    logs = np.linspace(-2, 2, 3001)
    sizes_m = d50_m * np.exp(logs)
    per_volume = np.trapezoid(
        lognormal(logs) * oil_m2(frequency_hz, sizes_m) / volume_m3(sizes_m), logs
    )
    sv = imaging.simulate(scenario).sv.sel(range=slice(4, 12))
    assert mean_db(sv) == pytest.approx(10 * np.log10(1e-3 * mg_l / OIL[0] * per_volume), abs=0.4)


def test_single_droplets_are_heard_in_the_strong_side_lobes_of_an_unshaded_beam():
    """Those hold a tenth of its energy, which is 0.4 dB."""
    changes = {"sonar.shading": "uniform", "pings": 64, "platform.speed_m_s": 0}
    scenario = with_plume(SEA, changes, d50_m=2e-3, size_log_sd=0, concentration_mg_l=0.1)
    sv = imaging.simulate(scenario).sv.sel(range=slice(4, 12))
    wanted = 1e-4 / OIL[0] * oil_m2(200e3, 2e-3) / volume_m3(2e-3)
    assert mean_db(sv) == pytest.approx(10 * np.log10(wanted), abs=0.15)


def test_rosin_rammler_sizes_and_a_measured_table(tmp_path):
    def level(**plume):
        return (
            10
            ** (
                mean_db(imaging.simulate(with_plume(PLANE, concentration_mg_l=8.6782, **plume)).sv)
                / 10
            )
            / 1e-5
        )

    edges = np.linspace(1e-6, 2e-3, 4000)
    middles, shares = (edges[1:] + edges[:-1]) / 2, np.diff(1 - 0.5 ** ((edges / 3e-4) ** 1.8))
    wanted = shares @ (oil_m2(200e3, middles) / volume_m3(middles))
    assert level(sizes="Rosin Rammler", d50_m=3e-4) == pytest.approx(wanted, rel=0.05)
    sizes = np.array([1e-4, 2.5e-4, 4e-4])
    (tmp_path / "a.csv").write_text(
        "Cruise 12\nDiameter (µm);Volume (%)\n100;20,5\n250;49,5\n400;30\n", "utf-16"
    )
    assert level(sizes=tmp_path / "a.csv") == pytest.approx(
        [0.205, 0.495, 0.3] @ (oil_m2(200e3, sizes) / volume_m3(sizes)), rel=0.05
    )
    (tmp_path / "a.csv").write_text("diameter_mm,count\n0.1,900\n0.25,90\n0.4,10\n")
    assert level(sizes=tmp_path / "a.csv") == pytest.approx(
        [90, 9, 1] @ oil_m2(200e3, sizes) / ([90, 9, 1] @ volume_m3(sizes)), rel=0.05
    )


@BOTH
@pytest.mark.parametrize("in_a_cell", [0.1, 0.5, 2, 10, 100, 1000])
def test_scintillation_is_that_of_poisson_scatterers(base, in_a_cell):
    changes = {
        "sonar.range_m": [40, 46],
        "sonar.swath_deg": 60,
        "pings": 48 if in_a_cell < 1 else 16,
    }
    instrument = Instrument.of(base.with_overrides(changes))
    sine, time = np.linspace(-0.5, 0.5, 4001), np.linspace(-0.5, 0.5, 401)
    beam, pulse = power_pattern(instrument, sine), (0.54 + 0.46 * np.cos(2 * np.pi * time)) ** 2
    along = transmitted(sine, 2) ** 2 if base.platform else np.abs(sine) < np.radians(1)
    # The volume in which one scatterer gives an excess of 1.
    cell_m3 = 43**2 * 1488.75 * 60e-6 * 1.04
    for weight, axis in ((beam, sine), (along * 1.0, sine), (pulse, time)):
        cell_m3 *= np.trapezoid(weight, axis) ** 2 / np.trapezoid(weight**2, axis)
    mg_l = 1e3 * in_a_cell / cell_m3 * volume_m3(5e-4) * OIL[0]
    sv = 10 ** (
        imaging.simulate(with_plume(base, changes, d50_m=5e-4, concentration_mg_l=mg_l)).sv.sel(
            angle=slice(-25, 25)
        )
        / 10
    )
    assert float(sv.mean()) == pytest.approx(in_a_cell / cell_m3 * oil_m2(200e3, 5e-4), rel=0.06)
    assert float(sv.var() / sv.mean() ** 2) == pytest.approx(1 + 1 / in_a_cell, rel=0.08)


@BOTH
def test_a_textured_plume_has_its_mean_and_covariance(base):
    texture = {"variance": 0.5, "covariance": "spherical", "lengths_m": [1, 0.4]}
    scenario = with_plume(base, d50_m=2e-4, concentration_mg_l=5, **texture)
    places_m = np.random.default_rng(0).uniform((-10, -0.1, 1), (10, 0.1, 12), (20_000, 3))
    pings = range(8) if base.platform is None else [0]
    places_m[:, 1] *= 1 if base.platform is None else 30
    scene = build_scene(scenario)
    here, across, below = (
        np.array([scene.concentration_mg_l(places_m + np.array(lag), ping) for ping in pings])
        for lag in ((0, 0, 0), (0.5, 0, 0), (0, 0, 0.1))
    )
    assert here.mean() == pytest.approx(5, rel=0.03)
    found = [
        np.cov(np.log(here).ravel(), np.log(other).ravel())[0, 1] for other in (here, across, below)
    ]
    assert found == pytest.approx(0.5 * np.array([1, 0.3125, 0.6328]), abs=0.025)
    sv_db = imaging.simulate(scenario).sv.sel(range=slice(4, 12))
    assert mean_db(sv_db) == pytest.approx(
        10 * np.log10(5e-3 / OIL[0] / volume_m3(2e-4) * oil_m2(200e3, 2e-4)), abs=0.3
    )
    assert sv_db.std() > 5.7, "more than speckle"


@pytest.mark.parametrize(
    ("fluid", "radius_m", "one_litre_db"),
    [
        ((110, 410), 1e-3, -20.14),
        ((110, 410), 3e-3, -27.03),
        ((865, 1494), 2.5e-4, -40.83),
        ((865, 1494), 1e-3, -36.18),
    ],
)
def test_the_cross_section_of_a_litre_a_minute(fluid, radius_m, one_litre_db):
    """The check values are for sizes that are log-normal in the layer, so these are released.

    Those for gas rest on a coarser sampling of its narrow resonances, which is good to 0.3 dB.
    """
    stated = {"density_kg_m3": 1032, "sound_speed_m_s": 1485, "temperature_c": 5.54}
    size_m = 2 * radius_m * np.exp(np.linspace(-1.5, 1.8, 2000))
    speed = rise_speed_m_s(
        size_m, Fluid(*fluid), water_at(Scenario(water=stated).water, np.zeros(1))
    )
    table = np.column_stack(
        [size_m, lognormal(np.log(size_m / 2 / radius_m)) * size_m**3 * speed * 1e9]
    )
    scenario = with_plume(
        PLANE,
        {"water": stated},
        fluid="oil",
        fluid_density_kg_m3=fluid[0],
        fluid_sound_speed_m_s=fluid[1],
        size_table=table,
        flow_l_min=1,
        source_m=[0, 0, 10],
        diffusivity_m2_s=1e-3,
    )
    volume = build_scene(scenario).scatterers[0].volume
    by_height = volume.table.values.mean(axis=(0, 1)) * np.ptp(volume.box_m, axis=0)[:2].prod()
    assert 10 * np.log10(by_height) == pytest.approx(
        one_litre_db, abs=0.1 if fluid[0] > 500 else 0.3
    )


def test_a_release_of_gas_carries_its_flow_through_every_height_as_it_expands_and_bends():
    changes = {
        "water": {"sonar_depth_m": 5, "current_m_s": [0.05, 0]},
        "sonar.range_step_m": 0.04,
        "sonar.beam_step_deg": 1.5,
        "platform": {"waypoints_m": [[0, -3], [0, 3]], "speed_m_s": 0.25},
    }
    plume = {
        "fluid": "methane",
        "d50_m": 2e-3,
        "flow_l_min": 0.005,
        "source_m": [-1, 0, 11],
        "diffusivity_m2_s": 0.004,
    }
    dataset = imaging.simulate(scenario := with_plume(SEA, changes, **plume))
    x_m, z_m = (dataset["range"] * part(np.radians(dataset.angle)) for part in (np.sin, np.cos))
    back_m2 = (
        (10 ** (dataset.sv / 10)).sum("ping") * 0.025 * dataset["range"] * np.radians(1.5) * 0.04
    )
    heights_m = np.array([11, 9, 7, 5.0])
    water = water_at(scenario.water, 5 + heights_m)
    gas = real_gas("methane", water)
    size_m = 2e-3 * np.cbrt(gas.density_kg_m3[0] / gas.density_kg_m3)
    speed = rise_speed_m_s(size_m, gas, water)
    one_m2 = (
        np.abs(
            sphere_scattering_length_m(
                200e3,
                size_m / 2,
                gas.density_kg_m3,
                gas.sound_speed_m_s,
                water_sound_speed_m_s=1474.8,
            )
        )
        ** 2
    )
    for level in (1, 2, 3):
        layer = back_m2.where(abs(z_m - heights_m[level]) < 1)
        flow_l_min = float(layer.sum()) / 2 / one_m2[level] * speed[level] * volume_m3(2e-3) * 60e3
        assert flow_l_min == pytest.approx(0.005, rel=0.07)
        drift_m = 0.05 * (11 - heights_m[level]) / speed[: level + 1].mean()
        assert float((layer * x_m).sum() / layer.sum()) == pytest.approx(drift_m - 1, abs=0.05)
    # Without the sonar's speckle, and by mass.
    puffs = build_scene(scenario).scatterers[0].puffs
    kg_per_m = np.interp(heights_m, puffs.centres_m[:, 2], puffs.mass_kg) * puffs.layers / 11
    assert kg_per_m * speed / gas.density_kg_m3[0] * 60e3 == pytest.approx(0.005, rel=0.01)


@BOTH
def test_a_dense_plume_dims_all_that_lies_behind_it(base):
    # Far above resonance and far below the wavelength, a bubble radiates evenly all that it takes.
    behind = {
        "targets": [target_at(8, 0, -40)],
        "seabed": {"z_m": 11},
        "sonar.range_step_m": 0.02,
        "water": {"depth_m": 0},
        "regions": [{"variance": 0, "mean": 0.02, "z_m": [6, 7]}],
        "sonar.range_m": [5.5, 12],
    }
    plume = {"fluid": "air", "d50_m": 4e-4, "concentration_mg_l": 0.008, "z_m": [2, 4]}
    clear, dimmed = (
        imaging.simulate(item).sv
        for item in (base.with_overrides(behind), with_plume(base, behind, **plume))
    )
    number = 8e-6 / (1.265 * volume_m3(4e-4))
    loss_db = (
        20
        / np.log(10)
        * 2
        * number
        * 4
        * np.pi
        * np.abs(sphere_scattering_length_m(200e3, 2e-4, 1.265, 335)) ** 2
    )
    assert loss_db > 1.5
    for range_m in (6.5, 8, 11.05):
        near = {"angle": slice(-8, 8), "range": slice(range_m - 0.4, range_m + 0.4)}
        assert mean_db(clear.sel(near)) - mean_db(dimmed.sel(near)) == pytest.approx(
            loss_db, rel=0.12
        )


@BOTH
def test_billions_of_droplets_in_a_cloud(base):
    cloud = {"fluid": "oil", "radius_m": 50e-6, "density_per_m3": 9e8, "z_m": [4, 9]}
    sv = imaging.simulate(base.with_overrides({"bubbles": [cloud]})).sv.sel(
        angle=slice(-30, 30), range=slice(5, 8.5)
    )
    assert mean_db(sv) == pytest.approx(10 * np.log10(9e8 * oil_m2(200e3, 1e-4)), abs=0.3)


def test_a_count_reads_the_same_either_side_of_the_limit_of_drawing(monkeypatch):
    cloud = {
        "fluid": "oil",
        "radius_m": 2e-4,
        "radius_log_sd": 0.2,
        "count": 20_000,
        "x_m": [-3, 3],
        "z_m": [2, 10],
    }
    scenario = PLANE.with_overrides({"bubbles": [cloud]})
    drawn = imaging.simulate(scenario).sv.sel(angle=slice(-12, 12))
    monkeypatch.setattr("imaging.scene.scatterers.cloud.MOST_DRAWN", 1000)
    summed = imaging.simulate(scenario.with_overrides({"ping_interval_s": 2})).sv.sel(
        angle=slice(-12, 12)
    )
    assert not np.allclose(drawn, summed)
    for part in (slice(2.5, 5), slice(7, 9.5)):
        assert mean_db(summed.sel(range=part)) == pytest.approx(
            mean_db(drawn.sel(range=part)), abs=0.5
        )


@BOTH
def test_a_ping_with_plumes_is_the_same_in_any_batch(base):
    plumes = [
        {
            "d50_m": 1e-3,
            "size_log_sd": 0.4,
            "concentration_mg_l": 50,
            "z_m": [4, 6],
            "variance": 1,
            "lengths_m": [1, 1],
        },
        {"fluid": "air", "d50_m": 3e-3, "flow_l_min": 1, "source_m": [1, 0, 10], "height_m": 5},
    ]
    scenario = base.with_overrides(
        {"plumes": plumes, "regions": [{"variance": 0, "mean": 1e-3}], "pings": 5}
    )
    assert imaging.simulate(scenario, workers=1).equals(imaging.simulate(scenario, workers=5))


def test_the_report_gives_the_truth(plumesonar):
    plume = {
        "d50_m": 3e-4,
        "concentration_mg_l": 50,
        "shape": "ellipse",
        "x_m": [-4, 4],
        "y_m": [-5, 5],
        "z_m": [4, 8],
    }
    Path("a.toml").write_text(
        with_plume(PLANE, {"noise": {"level_db": 40}}, name="<b>$x^$", **plume).to_toml()
    )
    (found,) = json.loads(plumesonar("run", "a.toml", "--json").out)["plumes"]
    assert (found["mass_kg"], found["mean_depth_m"]) == pytest.approx(
        (0.05 * np.pi * 4 * 2 * 10, 6), rel=0.005
    )
    assert "<td>&lt;b&gt;$x^$</td>" in Path("a.html").read_text()
    assert imaging.segment(imaging.open_store("a.zarr")).intersection_over_union > 0.75
    assert build_scene(with_plume(PLANE, **LAYER)).amounts()[0].mass_kg is None


LAYER = {"d50_m": 1e-3, "concentration_mg_l": 1}


@pytest.mark.parametrize(
    ("plume", "words"),
    [
        (
            LAYER | {"flow_l_min": 1, "source_m": [0, 0, 9]},
            "plumes.a: needs just one .* not concentration_mg_l and flow_l_min",
        ),
        ({"d50_m": 1e-3}, "plumes.a: needs just one"),
        (LAYER | {"d50_m": 0.5}, "plumes.a.d50_m: .* for 0.5 mm write"),
        (LAYER | {"api_gravity": 0.85}, "plumes.a.api_gravity: must lie between"),
        (LAYER | {"height_m": 5}, "height_m goes with flow_l_min"),
        (LAYER | {"variance": 1}, "variance needs lengths_m"),
        (LAYER | {"shape": "ellipse"}, "plumes.a: an ellipse needs"),
        ({"concentration_mg_l": 1, "sizes": "weibull"}, "plumes.a.sizes: .* is no file"),
        (
            {"d50_m": 1e-3, "flow_l_min": 1, "source_m": [0, 0, 9], "api_gravity": 6},
            "flow_l_min: .* does not rise",
        ),
    ],
)
def test_bad_plumes_are_refused_by_their_keys(plume, words):
    with pytest.raises(InputError, match=words):
        imaging.simulate(with_plume(PLANE, **plume))


@BOTH
@pytest.mark.parametrize(
    ("plume", "words"),
    [
        (LAYER | {"api_gravity": 20}, "plumes.a: this oil is near its acoustic null"),
        (LAYER | {"x_m": [500, 600]}, "never passes through plumes.a"),
        (
            {"d50_m": 1e-3, "flow_l_min": 1, "source_m": [0, 900, 9]},
            "never passes through plumes.a",
        ),
        ({"fluid": "air", "d50_m": 1e-3, "concentration_mg_l": 1e5}, "scatter many times"),
    ],
)
def test_warnings(base, plume, words):
    assert scenario_warnings(with_plume(base, **LAYER)) == []
    (text,) = scenario_warnings(with_plume(base, **plume))
    assert words in text


def test_a_cloud_that_drifts_beyond_the_limit_of_drawing_is_refused():
    cloud = {"radius_m": 1e-3, "density_per_m3": 1000, "drift_m_s": [0, 1e6]}
    with pytest.raises(InputError, match=r"bubbles.0: is too large"):
        limits.ping_bytes(PLANE.with_overrides({"bubbles": [cloud]}))
