"""The look-ahead paths, weights and scores against a listing of every path."""

import numpy as np
import pytest
from scipy import stats

from pymc_msgarch.kernels.lookahead.importance_sample import draw_sample, empty_sample
from pymc_msgarch.kernels.lookahead.update import first_grid, tune_grid, update_paths
from pymc_msgarch.kernels.shocks.density import shock_of
from pymc_msgarch.kernels.state import Parameters, make_panel
from tests.enumeration import log_marginal, path_index, path_posterior, plain_log_likelihood
from tests.joint_checks import FALSE_ALARM

# The last regime multiplies the variance, so the grid is wide and its error shows.
TERMS = np.array(
    [[0.4, 0.02, 0.01, 0.3, 0.0], [-1.0, 0.9, 0.9, 0.99, 0.4], [0.0, 0.3, 0.2, 0.1, 0.1]]
)
RETURNS = np.array([np.nan, 0.3, -2.5, 0.4, np.nan, 0.45, 6.0, np.nan])
CASES = [(2, 8, np.inf), (3, 8, 5.0), (2, 16, np.inf), (2, 48, 5.0), (3, 16, 5.0), (3, 32, np.inf)]


def case(n_regimes):
    transition = np.array([[6.0, 1, 2], [3, 2, 1], [1, 2, 4]])[:n_regimes, :n_regimes]
    returns = RETURNS if n_regimes == 2 else RETURNS[1:-1]
    return returns, TERMS[:n_regimes], transition / transition.sum(axis=1, keepdims=True)


def run_chains(returns, terms, transition, dof, nodes, n_chains, n_steps):
    """The last paths of independent chains that all start in regime 0."""
    panel = make_panel(np.tile(returns, (n_chains, 1)), 0.8)
    tiled = (np.tile(x, (n_chains, 1, 1)) for x in (terms, transition))
    parameters, rng = Parameters(*tiled, np.full((n_chains, 1), dof)), np.random.default_rng(0)
    paths = np.zeros(panel.returns.shape, np.int8)
    sample = empty_sample(len(returns), len(terms), nodes)
    for _ in range(n_steps):
        update_paths(
            panel, parameters, paths, np.arange(n_chains), np.full(n_chains, nodes), sample, rng
        )
    return paths


@pytest.mark.parametrize(("n_regimes", "nodes", "dof"), CASES)
def test_paths_follow_the_enumerated_posterior(n_regimes, nodes, dof):
    paths = run_chains(*case(n_regimes), dof, nodes, n_chains=20_000, n_steps=5)
    expected = len(paths) * path_posterior(*case(n_regimes), 0.8, dof)[1]
    counts = np.bincount(path_index(paths, n_regimes), minlength=len(expected))
    common = expected > 10
    pooled = [np.r_[x[common], x[~common].sum()] for x in (counts, expected)]
    assert stats.chisquare(*pooled).pvalue > FALSE_ALARM


@pytest.mark.parametrize(("n_regimes", "nodes", "dof"), CASES)
def test_mean_weight_is_unbiased_for_the_likelihood(n_regimes, nodes, dof):
    returns, terms, transition = case(n_regimes)
    panel, rng = make_panel(returns[None], 0.8), np.random.default_rng(0)
    sample, unused = empty_sample(len(returns), n_regimes, nodes), np.zeros(len(returns), np.int8)
    exact, ratios = log_marginal(returns, terms, transition, 0.8, dof), []
    for _ in range(3000):
        draw_sample(
            panel,
            0,
            terms,
            transition,
            shock_of([dof]),
            nodes,
            unused,
            False,
            False,
            int(rng.integers(2**53)),
            sample,
        )
        ratios.append(np.exp(sample.log_weights - exact).mean())
    # Paths too rare to turn up in these draws carry about 1 / 48,000 of the mean.
    assert abs(np.mean(ratios) - 1) < 4 * stats.sem(ratios) + 1e-4
    assert np.std(ratios) < 0.05


def test_one_regime_gives_the_plain_likelihood_on_a_long_series():
    rng = np.random.default_rng(0)
    returns, terms = rng.standard_t(4, 3000), np.array([[0.1, 0.05, 0.08, 0.88, 0.05]])
    sample, path = empty_sample(3000, 1, 16), np.zeros(3000, np.int8)
    panel = make_panel(returns[None], 2.0)
    draw_sample(
        panel, 0, terms, np.ones((1, 1)), shock_of([6.0]), 16, path, False, False, 0, sample
    )
    expected = plain_log_likelihood(returns, terms, path, 2.0, 6.0)
    np.testing.assert_allclose(sample.log_weights, expected, rtol=1e-11)


@pytest.mark.parametrize("nodes", [8, 16])
def test_a_poor_table_is_corrected(nodes):
    """On a long series with one explosive regime, coarse and fine grids must agree."""
    returns = np.random.default_rng(1).standard_t(3, 60) * np.repeat([0.2, 4.0, 0.2], 20)
    _, terms, transition = case(2)
    chains = (run_chains(returns, terms, transition, np.inf, n, 3000, 8) for n in (nodes, 128))
    coarse, fine = chains
    table = np.stack([coarse.sum(axis=0), fine.sum(axis=0)])
    spread = np.sqrt(table.sum(axis=0) * (1 - table.mean(axis=0) / 3000) + 1)
    assert (abs(table[0] - table[1]) / spread).max() < stats.norm.isf(FALSE_ALARM / 120)


def test_grid_grows_where_weights_are_uneven_and_shrinks_unless_it_grew_twice():
    grid = first_grid(3)
    for _ in range(10):
        once = 1.0 if grid["nodes"][1] == 16 else 0.05
        tune_grid(grid, np.array([1.0, once, 0.05]), np.arange(3))
    assert list(grid["nodes"]) == [64, 32, 16]
    for _ in range(200):
        tune_grid(grid, np.zeros(3), np.arange(3))
    assert list(grid["nodes"]) == [64, 8, 8]
