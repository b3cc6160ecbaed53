import numpy as np
import pytest
from arch.univariate import SkewStudent
from scipy import integrate, stats

from pymc_msgarch.kernels.shocks import density

RESIDUALS, VARIANCE, STEP = np.array([-7.0, -1.1, -0.05, 0.3, 2.0, 25.0]), 1.7, 1e-6
LAWS = [(np.inf,), (2.5,), (7.0,), (6.0, -0.3), (2.4, 0.8), (30.0, 0.05)]


def reference(z, dof, skew=None):
    if skew is not None:
        return SkewStudent().loglikelihood([dof, skew], z, np.ones(np.shape(z)), individual=True)
    return (
        stats.norm.logpdf(z)
        if dof == np.inf
        else stats.t.logpdf(z, dof, scale=np.sqrt(1 - 2 / dof))
    )


def log_density(residual, variance, values):
    shock = density.shock_of(values)
    kernel = np.array([density.log_kernel(e, 1 / variance, shock) for e in np.atleast_1d(residual)])
    return density.log_constant(shock) - 0.5 * np.log(variance) + kernel


def difference(function):
    return (function(STEP) - function(-STEP)) / (2 * STEP)


@pytest.mark.parametrize("values", LAWS)
def test_density_and_derivatives(values):
    shock, e, h = density.shock_of(values), RESIDUALS, VARIANCE
    np.testing.assert_allclose(
        log_density(e, h, values), reference(e / np.sqrt(h), *values) - 0.5 * np.log(h)
    )
    expected = [
        difference(lambda step: log_density(e + step, h, values)),
        difference(lambda step: log_density(e, h * np.exp(step), values)),
    ]
    found = np.transpose([density.slopes(one, 1 / h, shock) for one in e])
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-7)
    for index, unit in enumerate(np.eye(len(values))[: shock.size]):
        score = [density.kernel_score(index, one, 1 / h, shock) for one in e]
        expected = difference(lambda step, unit=unit: log_density(e, h, values + step * unit))
        np.testing.assert_allclose(
            density.constant_score(index, shock) + np.array(score), expected, atol=1e-7
        )


@pytest.mark.parametrize("values", LAWS)
@pytest.mark.parametrize("z", [-6.0, -1.3, -0.1, 0.05, 2.2])
def test_tails_match_quadrature(values, z):
    shock, height = density.shock_of(values), np.exp(reference(z, *values))
    span = (-np.inf, z) if z < 0 else (z, np.inf)
    tail = integrate.quad(lambda u: np.exp(reference(u, *values)), *span, epsabs=0)[0]
    table = density.read_tail(density.tail_table(shock), z < 0, abs(z) / (1 + abs(z)))
    assert height * (1 + abs(z)) * table == pytest.approx(tail, rel=1e-5)
    moment = integrate.quad(lambda u: abs(u) * np.exp(reference(u, *values)), *span, epsabs=0)[0]
    below = tail if z < 0 else 1 - tail
    assert density.partial_moment(z, height, below, shock) == pytest.approx(moment, rel=1e-6)


@pytest.mark.parametrize("values", LAWS[2:])
def test_the_share_of_variance_below_zero_matches_quadrature(values):
    share = integrate.quad(lambda z: z * z * np.exp(reference(z, *values)), -np.inf, 0)[0]
    assert density.down_share(density.shock_of(values)) == pytest.approx(share, rel=1e-6)
    assert density.down_shares(np.array([values])) == pytest.approx(share, rel=1e-6)


def test_skewed_draws_follow_the_law():
    rng, shock = np.random.default_rng(0), density.shock_of((5.0, -0.4))
    draws = [density.draw_shock(rng, shock) for _ in range(20_000)]
    assert stats.kstest(draws, lambda z: SkewStudent().cdf(z, [5.0, -0.4])).pvalue > 1e-4
