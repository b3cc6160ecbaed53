import numpy as np
import pytest
from scipy import stats

from pymc_msgarch.kernels.gibbs.klaassen import update_paths
from pymc_msgarch.kernels.state import ALPHA, BETA, LEVERAGE, Parameters, make_panel
from tests import enumeration
from tests.kernels.gibbs.whole_filter import filter_panel
from tests.kernels.model.test_likelihood import random_case

TERMS = np.array(
    [[0.6, 0.1, 0.05, 0.85, 0.0], [-1.2, 1.5, 0.6, 0.7, 0.3], [0.0, 0.3, 0.9, 0.1, 0.1]]
)
TRANSITIONS = {
    2: np.array([[0.8, 0.2], [0.45, 0.55]]),
    3: np.array([[0.7, 0.3, 0.0], [0.3, 0.4, 0.3], [0.25, 0.15, 0.6]]),
}


def plain_filter(returns, terms, transition, init_variance, dof):
    mu, gamma, alpha, beta, leverage = terms.T
    result = np.full((len(returns), len(terms)), 1 / len(terms))
    start, variance = enumeration.first_observation(returns), np.full(len(terms), init_variance)
    for t in range(start, len(returns)):
        residual, chance = np.nan, result[t]
        if t > start:
            joint = result[t - 1][:, None] * transition
            chance = joint.sum(axis=0)
            residual, variance = returns[t - 1] - mu @ joint / chance, variance @ joint / chance
        seen = ~np.isnan(residual)
        square, falls = np.where(seen, residual**2, variance), np.where(seen, residual < 0, 0.5)
        variance = gamma + (alpha + leverage * falls) * square + beta * variance
        if not np.isnan(returns[t]):
            chance = chance * np.exp(enumeration.shock_log_density(returns[t] - mu, variance, dof))
        result[t] = chance / chance.sum()
    return result


def copies(size, returns, terms, transition, dof):
    stacked = [np.repeat(np.array([value]), size, axis=0) for value in (terms, transition, [dof])]
    return make_panel(np.tile(returns, (size, 1)), 1.4), Parameters(*stacked)


@pytest.mark.parametrize(("n_regimes", "dof"), [(1, np.inf), (2, np.inf), (3, 5.0)])
def test_filter_matches_a_plain_loop(n_regimes, dof):
    panel, parameters, paths = random_case(np.random.default_rng(0), 18, 20, n_regimes, (dof,))
    cases = panel.returns, parameters.terms, parameters.transition, panel.init_variance
    expected = [plain_filter(*case, dof) for case in zip(*cases, strict=True)]
    found = np.empty((*paths.shape, n_regimes))
    filter_panel(panel, parameters, paths, found)
    np.testing.assert_allclose(found, expected, atol=2e-4)  # its exp and log err by 2e-5


@pytest.mark.parametrize("block_length", [1, 3, 100])
@pytest.mark.parametrize(
    ("n_regimes", "dof", "returns"),
    [
        (2, np.inf, [0.4, -2.6, 1.9, 0.1, -0.8, 3.0]),
        (2, 4.0, [np.nan, 0.4, -2.6, np.nan, 1.9, -0.8, np.nan]),
        (3, np.inf, [-2.1, 0.3, 2.4, -0.2, 1.1]),
    ],
)
def test_paths_reach_the_enumerated_posterior(n_regimes, dof, returns, block_length):
    model = np.array(returns), TERMS[:n_regimes], TRANSITIONS[n_regimes]
    _, chances = enumeration.path_posterior(*model, 1.4, dof)
    size, rng = 6000, np.random.default_rng(1)
    panel, parameters = copies(size, *model, dof)
    paths = np.ones(panel.returns.shape, np.int8)
    for _ in range(40):
        update_paths(panel, parameters, paths, block_length, rng)
    counts = np.bincount(enumeration.path_index(paths, n_regimes), minlength=len(chances))
    assert not counts[chances == 0].any()
    bins = np.unique(np.where(size * chances < 8, -1, np.arange(len(chances))), return_inverse=True)
    pooled = np.bincount(bins[1], counts), np.bincount(bins[1], size * chances)
    assert stats.chisquare(*pooled).pvalue > 1e-4


def test_a_block_answers_for_returns_far_beyond_it():
    """Only the first regimes are in doubt, and the only informative return comes 40 periods on."""
    terms = np.array([[0.0, 0.01, 0.0, 0.99, 0.0], [0.0, 6.0, 0.0, 0.99, 0.0]])
    transition = np.array([[1.0, 0.0], [1.0, 0.0]])
    returns = np.r_[0.1, np.full(40, np.nan), 3.0]
    listed = np.zeros((2, 42), np.int8)
    listed[1, 0] = 1
    weights = np.exp(enumeration.plain_log_likelihood(returns, terms, listed, 1.4))
    panel, parameters = copies(2000, returns, terms, transition, np.inf)
    paths, rng = np.zeros((2000, 42), np.int8), np.random.default_rng(2)
    for _ in range(25):
        update_paths(panel, parameters, paths, 10, rng)
    assert stats.binomtest(int(paths[:, 0].sum()), 2000, weights[1] / weights.sum()).pvalue > 1e-4


@pytest.mark.parametrize("block_length", [7, 60])
def test_proposals_are_exact_without_path_dependence(block_length):
    rng = np.random.default_rng(3)
    panel, parameters, paths = random_case(rng, 40, 60, 3)
    parameters.terms[..., [ALPHA, BETA, LEVERAGE]] = 0
    before = paths.copy()
    accepted, changed = update_paths(panel, parameters, paths, block_length, rng)
    assert accepted > 0.99
    assert changed == (paths != before).mean()


def test_refuses_an_empty_block():
    rng = np.random.default_rng(4)
    with pytest.raises(ValueError, match="block_length"):
        update_paths(*random_case(rng, 1, 5, 2), 0, rng)
