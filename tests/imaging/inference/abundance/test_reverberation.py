"""Ehrenberg's estimators, against closed forms and independently simulated reference values."""

import numpy as np
import pytest
from scipy import integrate

from imaging.inference import echosounder, reverberation

TABLE = [
    # mean, n NMSE of the integrator, n bound, P(|x| <= 1); each real, then envelope
    (0.2, (47, 31), (5.522, 5.516), (0.9592, 0.9291)),
    (2, (6.5, 4), (1.291, 1.164), (0.6753, 0.4857)),
    (10, (2.9, 1.6), (2.357, 1.261), (0.2813, 0.0714)),
]


@pytest.mark.parametrize("envelope", [False, True])
@pytest.mark.parametrize(("mean", "integrator", "bound", "below_one"), TABLE)
def test_distribution_and_errors(mean, integrator, bound, below_one, envelope):
    kind = {"envelope": envelope}
    assert reverberation.cramer_rao_bound(mean, **kind) == pytest.approx(bound[envelope], rel=0.005)
    mass = integrate.quad(lambda x: reverberation.probability_density(x, mean, **kind), 0, 1)[0]
    assert np.exp(-mean) + mass * (2 - envelope) == pytest.approx(below_one[envelope], abs=1e-4)
    samples = reverberation.draw_samples(mean, (4000, 100), rate=3, seed=1, **kind)
    assert np.mean(np.abs(samples) <= 1 / 3) == pytest.approx(below_one[envelope], abs=0.003)
    errors = reverberation.integrate_echoes(samples, rate=3, **kind) / mean - 1
    assert 100 * np.mean(errors**2) == pytest.approx(integrator[envelope], rel=0.12)


def test_densities():
    real, envelope = (reverberation.probability_density([0.5, 1, 3], 2, envelope=e) for e in (0, 1))
    assert real == pytest.approx([0.23995, 0.14606, 0.02437], abs=1e-5)
    assert envelope == pytest.approx([0.36999, 0.31911, 0.09557], abs=1e-5)


def test_counter_likelihood_and_recursion():
    samples = reverberation.draw_samples(2, (2000, 100), seed=0)
    for found, mean, error in (
        (reverberation.count_echoes(samples, corrected=False), 0.865, 0.32254),
        (reverberation.recursive_estimate(samples)[:, -1], 1.94, 0.0137),
        (reverberation.maximum_likelihood(samples[:400]), 2.02, 0.0138),
    ):
        assert found.mean() == pytest.approx(mean, abs=0.03)
        assert np.mean((found / 2 - 1) ** 2) == pytest.approx(error, rel=0.12)


def test_planning_formulas():
    sounder = echosounder.Echosounder((10, 40), 1e-3)
    assert sounder.integrator(0.001) == pytest.approx((0.06597, 0.03835), abs=1e-5)
    assert sounder.integrator(0.02) == pytest.approx((1.3195, 0.02396), rel=3e-4)
    assert sounder.counter(0.001, 0.018)[:2] == pytest.approx((2.192, 1.874), abs=1e-3)
    assert sounder.counter(0.01, 0.018) == pytest.approx((11.242, 4.265, -0.527), abs=1e-3)
    counts = [echosounder.noise_counts_per_s(ratio, 1) for ratio in (4, 8, 12)]
    assert counts == pytest.approx([0.3917, 0.0750, 0.01243], rel=1e-3)
    assert echosounder.footprint_overlap_m2(2, 1, 1.5) == pytest.approx(3.35506, abs=1e-5)


def test_overlapping_pings_count_for_less():
    assert echosounder.pings_needed(0.04, 0.02) == 100
    # In the limit, correlation costs the integral of the overlap: 16 a / (3 pi) over the spacing.
    needed = echosounder.pings_needed(0.04, 0.002, spacing_m=0.1, along_m=2)
    assert needed == pytest.approx(10_000 * 16 * 2 / (3 * np.pi) / 0.1, rel=0.005)


def test_piston_moments():
    moments = [echosounder.piston_moment(6, power) for power in (4, 8)]
    assert moments == pytest.approx([2.5937e-3, 1.3504e-3], abs=1e-7)
    shares = echosounder.piston_share_above(6, [0.5, 0.1, 1e-3])
    assert shares == pytest.approx([0.001896, 0.005877, 0.01408], rel=5e-4)


def test_the_strength_distribution_comes_out_of_single_echoes():
    from scipy.special import j1
    from scipy.stats import lognorm

    random, mean_errors, cdf_errors = np.random.default_rng(0), [], []
    for _ in range(100):
        argument = 6 * np.pi * np.sin(np.arccos(random.uniform(0.98, 1, 3000)))
        levels = random.lognormal(3, 0.6, 3000) * (2 * j1(argument) / argument) ** 4
        edges, shares = echosounder.strength_distribution(levels[levels > 2][:300], 2, 6)
        mean_errors.append(shares @ np.sqrt(edges[1:] * edges[:-1]) / 24.047 - 1)
        cdf_errors.append(
            np.abs(shares.cumsum() - lognorm.cdf(edges[1:], 0.6, scale=np.exp(3))).max()
        )
    assert np.median(np.abs(mean_errors)) < 0.12
    assert np.median(cdf_errors) < 0.15
