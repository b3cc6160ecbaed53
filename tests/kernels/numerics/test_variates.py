"""The variates are plain Python too, which these tests run uncompiled."""

import numpy as np
import pytest
from scipy import special, stats

from pymc_msgarch.kernels.gibbs.transitions import count_transitions
from pymc_msgarch.kernels.numerics import variates
from pymc_msgarch.kernels.numerics.slice_sampling import slice_draw
from tests.joint import weights_of

SIZE = 5000


def logit_beta_cdf(logit, a, b):
    """Far in a tail, where the probability itself underflows, the leading term is exact."""
    shape, other = np.where(logit < 0, a, b), np.where(logit < 0, b, a)
    near = special.betainc(shape, other, special.expit(-abs(logit)))
    far = np.exp(-shape * abs(logit) - special.betaln(a, b)) / shape
    tail = np.where(abs(logit) < 50, near, far)
    return np.where(logit < 0, tail, 1 - tail)


@pytest.mark.parametrize(
    ("a", "b"), [(1e-4, 3.0), (1e-4, 2e-4), (0.6, 1.0), (1.0, 11.0), (1.0, 1e-3), (900.0, 2.5)]
)
def test_logit_beta(a, b):
    rng = np.random.default_rng(0)
    logits = np.array([variates.logit_beta_variate(a, b, rng) for _ in range(SIZE)])
    assert np.isfinite(logits).all()
    assert stats.kstest(logit_beta_cdf(logits, a, b), "uniform").pvalue > 1e-4


def test_dirichlet_margins():
    rng, shapes, logits = np.random.default_rng(1), np.array([0.3, 4, 1, 2]), np.empty((SIZE, 3))
    for row in logits:
        variates.draw_dirichlet_logits(shapes, row, rng)
    for share, shape in zip(weights_of(logits).T, shapes, strict=True):
        assert stats.kstest(share, stats.beta(shape, shapes.sum() - shape).cdf).pvalue > 1e-4


@pytest.mark.parametrize(("trials", "chance"), [(7, 0.3), (26, 0.5), (1000, 0.04)])
def test_binomial(trials, chance):
    rng, law = np.random.default_rng(2), stats.binom(trials, chance)
    draws = np.array([variates.binomial_variate(trials, chance, rng) for _ in range(SIZE)])
    spread_evenly = law.cdf(draws) - rng.random(SIZE) * law.pmf(draws)
    assert stats.kstest(spread_evenly, "uniform").pvalue > 1e-4


def test_category_with_extreme_weights():
    rng, chances = np.random.default_rng(3), np.array([0.2, 0.5, 0.3])
    log_weights = np.r_[-np.inf, np.log(chances) - 5000, -np.inf, 0.0]
    draws = [variates.draw_from_logs(log_weights[:5], rng) for _ in range(SIZE)]
    assert set(draws) == {1, 2, 3}
    assert stats.chisquare(np.bincount(draws)[1:], SIZE * chances).pvalue > 1e-4


@pytest.mark.parametrize("width", [0.02, 30.0], ids=["out of steps", "too wide"])
def test_slice_draw_preserves_a_skewed_law(width):
    rng = np.random.default_rng(4)
    before = np.log(rng.gamma(0.5, size=SIZE))
    after = np.array(
        [slice_draw(lambda x, a: a * x - np.exp(x), 0.5, x, width, rng) for x in before]
    )
    assert (after != before).all()
    assert abs(stats.ttest_rel(after, before).statistic) < 4
    assert stats.kstest(after, stats.loggamma(0.5).cdf).pvalue > 1e-4


def test_transition_counts_begin_at_each_start():
    paths = np.random.default_rng(5).integers(3, size=(4, 300), dtype=np.int8)
    start, expected = np.array([0, 41, 299, 300]), np.zeros((4, 3, 3), int)
    for path, first, counts in zip(paths, start, expected, strict=True):
        np.add.at(counts, (path[first:-1], path[first + 1 :]), 1)
    np.testing.assert_array_equal(count_transitions(paths, start, 3), expected)
