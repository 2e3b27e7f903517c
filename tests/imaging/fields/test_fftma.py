import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from imaging import Scenario
from imaging.fields.covariance import Covariance
from imaging.fields.fftma import box_kernel
from imaging.fields.separable import product_of, separable_terms
from imaging.scene.sampling.contrast import contrast_tile
from imaging.scene.sampling.tiles import Tile

FORMULAS = {
    "gaussian": lambda h: np.exp(-3 * h**2),
    "exponential": lambda h: np.exp(-3 * h),
    "spherical": lambda h: np.where(h < 1, 1 - 1.5 * h + 0.5 * h**3, 0),
}


def one_region(**keys):
    return Scenario(grid={"x_m": [-50, 50], "z_m": [0, 100], "step_m": 0.1}, regions=[keys])


@pytest.mark.parametrize("angle_deg", [0, 30])
@pytest.mark.parametrize("model", FORMULAS)
def test_sample_covariance_matches_the_model(model, angle_deg, cpu):
    scenario = one_region(covariance=model, variance=4, lengths_m=[1.2, 0.5], angle_deg=angle_deg)
    field = contrast_tile(scenario, [0], Tile.of(scenario.grid), cpu)[0].astype(float)
    cosine, sine = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    core = field[20:-20, 20:-20]
    for rows, columns in [(0, 0), (0, 2), (0, 6), (0, 15), (1, 0), (3, 0), (2, 4), (2, -4), (8, 0)]:
        x, z = 0.1 * columns, 0.1 * rows
        h = np.hypot((x * cosine + z * sine) / 1.2, (z * cosine - x * sine) / 0.5)
        sample = np.mean(core * np.roll(field, (-rows, -columns), (0, 1))[20:-20, 20:-20])
        # The standard error is at most 0.03.
        assert sample == pytest.approx(4 * FORMULAS[model](h), abs=0.1)


@pytest.mark.parametrize("model", FORMULAS)
def test_opposite_edges_are_unrelated(model, cpu):
    scenario = one_region(covariance=model, variance=1, lengths_m=[1.0, 1.0])
    fields = np.array(
        [contrast_tile(scenario, [p], Tile(range(64), range(64)), cpu)[0] for p in range(300)]
    )
    assert abs(np.mean(fields[:, 0] * fields[:, -1])) < 0.08
    assert abs(np.mean(fields[:, :, 0] * fields[:, :, -1])) < 0.08
    assert np.mean(fields[:, 0] ** 2) == pytest.approx(1, abs=0.1)


@given(
    model=st.sampled_from([*FORMULAS, "matern"]),
    length_m=st.sampled_from([0.2, 0.7, 3.0]),
    angle_deg=st.sampled_from([0, 20]),
    corner=st.tuples(st.integers(0, 150), st.integers(-101, 50)),
    size=st.tuples(st.integers(1, 50), st.integers(1, 50)),
)
def test_a_tile_alone_equals_its_part_of_the_whole(model, length_m, angle_deg, corner, size, cpu):
    keys = {
        "covariance": model,
        "variance": 1,
        "lengths_m": [length_m, 0.4],
        "angle_deg": angle_deg,
    }
    scenario = Scenario(
        grid={"x_m": [-20, 20], "z_m": [0, 20], "step_m": 0.1},
        regions=[keys, {**keys, "x_m": [-3, 2], "z_m": [6, 11]}],
    )
    whole = Tile.of(scenario.grid)
    tile = Tile(*(range(first, first + count) for first, count in zip(corner, size, strict=True)))
    expected = contrast_tile(scenario, [2], whole, cpu)[0][tile.within(whole)]
    assert np.abs(contrast_tile(scenario, [2], tile, cpu)[0] - expected).max() < 1e-4


@pytest.mark.parametrize("separable", [False, True])
@pytest.mark.parametrize("cells", [8, 13])
@pytest.mark.parametrize(
    ("model", "volume", "within"),
    [
        ("spherical", np.pi / 6, 0.02),
        ("gaussian", (np.pi / 3) ** 1.5, 0.002),
        ("exponential", 8 * np.pi / 27, 0.07),
    ],
)
def test_the_seas_short_kernel_keeps_the_covariance(model, volume, within, cells, separable):
    design = Covariance(model, 4, (1, 1, 1), (0, 0, 0)), (1 / cells,) * 3
    kernel = product_of(separable_terms(*design)) if separable else box_kernel(*design)
    made = scipy.signal.fftconvolve(kernel, kernel) / 4
    lag = np.linalg.norm(np.indices(made.shape) - len(made) // 2, axis=0) / cells
    assert np.abs(made - FORMULAS[model](lag)).max() < 0.008
    assert made.sum() / cells**3 == pytest.approx(volume, rel=within)
