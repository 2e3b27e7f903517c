import gstools
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from imaging import Covariance, InputError, RandomField, lazy_field

MODELS = ["gaussian", "exponential", "spherical", "matern"]


@given(
    model=st.sampled_from(MODELS),
    lengths=st.lists(st.floats(0.5, 5), min_size=1, max_size=3),
    angles=st.lists(st.floats(-180, 180), min_size=3, max_size=3),
    smoothness=st.floats(0.2, 5),
)
def test_covariances_match_gstools(model, lengths, angles, smoothness):
    ndim = len(lengths)
    ours = Covariance(model, 2.5, lengths, angles[: ndim * (ndim - 1) // 2], smoothness)
    theirs = getattr(gstools, model.title())(**ours.gstools_arguments())
    lags = np.random.default_rng(0).normal(size=(ndim, 40))
    assert ours(*lags) == pytest.approx(theirs.cov_spatial(lags), abs=1e-7)


@pytest.mark.parametrize("smoothness", [0.1, 0.5, 3])
def test_a_matern_length_leaves_five_percent(smoothness):
    assert Covariance("matern", 1, (7,), (), smoothness)(7) == pytest.approx(np.exp(-3))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("lengths", "angles", "shape"),
    [((6,), (), (600_000,)), ((5, 3, 2.5), (30, 20, 10), (110,) * 3)],
)
def test_fields_in_one_and_three_dimensions(model, lengths, angles, shape):
    covariance = Covariance(model, 2, lengths, angles, 1.5)
    values = RandomField(covariance, mean=5).sample(shape, start=-17).astype(float) - 5
    assert abs(values.mean()) < 0.03
    for lag in [(0, 0, 0), (1, 0, 0), (2, 1, 0), (2, -1, 0), (1, 0, 1), (9, 0, 0)]:
        lag = lag[: len(shape)]
        sample = np.mean(values * np.roll(values, lag, range(len(shape))))
        assert sample == pytest.approx(covariance(*lag), abs=0.05)


def test_the_same_seed_keeps_its_features_under_other_lengths():
    short, long = (
        RandomField(Covariance("gaussian", 1, (n, n)), seed=4).sample((400, 400)) for n in (6, 12)
    )
    # Two Gaussian kernels of widths a and b overlap by 2ab / (a² + b²).
    assert np.corrcoef(short.ravel(), long.ravel())[0, 1] == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize(
    ("model", "most"), [("gaussian", 0.02), ("exponential", 0.05), ("spherical", 0.05)]
)
def test_redrawing_is_local(model, most):
    before = RandomField(Covariance(model, 1, (4, 20)))
    for seed in range(20):
        after = before.redrawn((10, 10), (20, 50), seed=seed)
        change = np.abs(after.sample((50, 110)) - before.sample((50, 110)))
        assert change[20:30, 50:60].max() > 0.3
        change[16:34, 30:80] = 0
        assert change.max() < most


@pytest.mark.parametrize("model", MODELS)
def test_a_conditioned_field_honours_its_data(model):
    random = np.random.default_rng(1)
    cells = np.column_stack(np.unravel_index(random.choice(60 * 80, 40, replace=False), (60, 80)))
    values = random.normal(3, 1, 40)
    field = RandomField(Covariance(model, 1, (3, 5), (20,), 1.5), (0.5, 0.25), mean=3)
    given_data = field.conditioned((cells + 0.5) * (0.5, 0.25), values)
    assert given_data.sample((60, 80))[tuple(cells.T)] == pytest.approx(values, abs=1e-3)
    assert np.array_equal(given_data.sample((9, 9), 500), field.sample((9, 9), 500))


def test_conditioning_gives_the_kriging_mean_and_variance():
    covariance = Covariance("exponential", 1, (12,))
    draws = [
        RandomField(covariance, seed=seed)
        .conditioned([0.5], [2.0], error_variance=0.25)
        .sample(3)[2]
        for seed in range(1000)
    ]
    rho = np.exp(-3 * 2 / 12)
    assert np.mean(draws) == pytest.approx(2 * rho / 1.25, abs=0.08)
    assert np.var(draws) == pytest.approx(1 - rho**2 / 1.25, rel=0.13)


def test_a_lazy_field_larger_than_memory_has_no_seams():
    field = RandomField(Covariance("spherical", 1, (8, 20)), seed=2)
    lazy = lazy_field(field, (200_000, 200_000), chunks=(2000, 2000))
    assert lazy.nbytes == 160e9
    corner = lazy[101_950:102_050, 3990:4010].compute()
    assert np.abs(corner - field.sample((100, 20), (101_950, 3990))).max() < 1e-4


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda field: Covariance("gauss", 1, (1,)), "'gaussian'"),
        (lambda field: Covariance("gaussian", 1, (1, -1)), "lengths_m"),
        (lambda field: RandomField(field.covariance, 0), "step_m"),
        (lambda field: field.sample(5), "2 whole numbers"),
        (lambda field: field.sample((10**7, 10**7)), "lazy_field"),
        (lambda field: field.conditioned([[1, 1], [1.1, 1]], [0, 1]), "error_variance"),
        (lambda field: field.conditioned([[1, 1]], [np.nan]), "finite"),
    ],
)
def test_mistakes_are_named(mistake, words):
    with pytest.raises(InputError, match=words):
        mistake(RandomField(Covariance("gaussian", 1, (4, 4))))


@pytest.mark.parametrize(
    ("model", "lengths_m", "released"),
    [
        ("exponential", (5,), [0.29471, 0.08723, 0.05721]),
        ("gaussian", (3, 4), [-0.80073, -0.7481, -0.64089]),
        ("spherical", (3, 4, 5), [0.91072, 0.10958, 0.28498]),
    ],
)
def test_a_seed_gives_the_values_of_the_first_release(model, lengths_m, released):
    field = RandomField(Covariance(model, 1, lengths_m), seed=4)
    assert field.sample((1, 1, 3)[-len(lengths_m) :], -7).ravel() == pytest.approx(
        released, abs=2e-5
    )
