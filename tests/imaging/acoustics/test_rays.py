import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp

from imaging import Scenario
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.rays import trace_rays


def rays_in(profile, far_m, array_depth_m=0.0):
    speed = float(np.interp(array_depth_m, *np.transpose(profile)[:2]))
    water = {"sound_speed_m_s": speed, "absorption_db_km": 0}
    instrument = Instrument.of(Scenario(water=water, sonar={"range_m": [1, far_m]}))
    return trace_rays(tuple(profile), array_depth_m, np.inf, np.pi / 2, instrument)


def linear(speed, gradient, deepest_m):
    return (0, speed, 0), (deepest_m, speed + gradient * deepest_m, 0)


@pytest.mark.parametrize(
    ("speed", "gradient", "z_m", "x_m", "time_s"),
    [(1520, -0.5, 60, 122.1389, 0.0904157), (1480, 0.017, 1000, 2217.3804, 1.6341309)],
)
def test_published_rays(speed, gradient, z_m, x_m, time_s):
    rays = rays_in(linear(speed, gradient, 3 * z_m), 1.1 * speed * time_s)
    assert np.ravel(rays.follow(np.radians([65]), speed * time_s)[:2]) == pytest.approx(
        [x_m, z_m], abs=0.01
    )
    _, angle_rad, range_m, _ = rays.arrivals(np.array([x_m]), np.array([z_m]))
    assert np.degrees(angle_rad) == pytest.approx([65], abs=1e-3)
    assert range_m == pytest.approx([speed * time_s], abs=0.01)


@settings(max_examples=60)
@given(
    gradient=st.sampled_from([-0.5, 2.0]), launch_deg=st.floats(0.5, 89), range_m=st.floats(1, 100)
)
def test_rays_are_circles_in_a_constant_gradient_even_once_they_turn(gradient, launch_deg, range_m):
    rays, start = rays_in(linear(1500, gradient, 200), 100, 50.0), np.radians(launch_deg)
    speed = 1500 + 50 * gradient
    end = 2 * np.arctan(np.tan(start / 2) * np.exp(gradient * range_m / speed))
    radius_m = speed / (np.sin(start) * gradient)
    out_m, down_m = (
        radius_m * (np.cos(start) - np.cos(end)),
        radius_m * (np.sin(end) - np.sin(start)),
    )
    assert np.ravel(rays.follow(np.array([start]), range_m)[:2]) == pytest.approx(
        [out_m, down_m], abs=0.01
    )
    _, angle_rad, found_m, gain = rays.arrivals(np.array([out_m]), np.array([down_m]))
    assert (angle_rad[0] * range_m, found_m[0]) == pytest.approx(
        (start * range_m, range_m), abs=0.01
    )
    # Between circles, the pressure falls as sin(start) / out, times the root of the speeds' ratio.
    wanted = (range_m * np.sin(start) / out_m) ** 2 * np.sin(end) / np.sin(start)
    assert gain == pytest.approx([wanted], rel=2e-3)


def test_a_thermocline_against_the_integrals_of_snells_law():
    depths, speeds, losses = (
        [0, 20, 21.3, 24, 150],
        [1520, 1520.3, 1498, 1485, 1487],
        [70, 70, 55, 40, 40],
    )
    rays = rays_in(list(zip(depths, speeds, losses, strict=True)), 150)
    clear = rays_in(list(zip(depths, speeds, [0] * 5, strict=True)), 150)
    for launch in np.radians([10, 45, 70]):

        def integral(of, launch=launch):
            def part(z):
                speed = np.interp(z, depths, speeds)
                sine = speed * np.sin(launch) / 1520
                return of(z, speed, sine) / np.sqrt(1 - sine**2)

            return quad(part, 0, 45, points=depths[1:4])[0]

        out_m, range_m = integral(lambda z, c, s: s), integral(lambda z, c, s: 1520 / c)
        assert np.ravel(rays.follow(np.array([launch]), range_m)[:2]) == pytest.approx(
            [out_m, 45], abs=0.01
        )
        gains = [each.arrivals(np.array([out_m]), np.array([45.0]))[3][0] for each in (rays, clear)]
        loss_db = 2e-3 * integral(lambda z, c, s: np.interp(z, depths, losses))
        assert 20 * np.log10(gains[1] / gains[0]) == pytest.approx(loss_db, abs=0.02)


def test_a_shadow_gets_no_ray():
    rays = rays_in(linear(1540, -2, 60), 200)
    # The level ray is a circle of 770 m, and so lies 14.8 m down at 150 m.
    which = rays.arrivals(np.array([150.0, 150.0]), np.array([13.5, 15.6]))[0]
    assert which.tolist() == [1]
    assert np.isfinite(rays.table).all()


def test_beyond_a_caustic_several_rays_arrive_and_each_truly_does():
    depths, speeds = [0, 30, 34, 100], [1480, 1480, 1540, 1540]
    rays = rays_in([(z, c, 0) for z, c in zip(depths, speeds, strict=True)], 250, 15.0)
    _, angles_rad, ranges_m, _ = rays.arrivals(np.array([200.0]), np.array([5.0]))
    assert angles_rad.size >= 2

    def slope(_, state):
        speed = np.interp(15 + state[1], depths, speeds)
        return (
            speed * np.sin(state[2]),
            speed * np.cos(state[2]),
            15 * (15 < state[1] < 19) * np.sin(state[2]),
        )

    for angle_rad, range_m in zip(angles_rad, ranges_m, strict=True):
        ray = solve_ivp(slope, (0, range_m / 1480), [0, 0, angle_rad], max_step=1e-4, rtol=1e-9)
        assert ray.y[:2, -1] == pytest.approx([200, 5], abs=0.1)
