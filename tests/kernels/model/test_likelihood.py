import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from pymc_msgarch.kernels.model.likelihood import log_likelihood, log_likelihood_gradient
from pymc_msgarch.kernels.model.simulation import draw_paths, draw_returns
from pymc_msgarch.kernels.state import GAMMA, MU, NO_SHIFTS, Parameters, make_panel
from tests import enumeration


def random_case(rng, n_series, n_periods, n_regimes, dofs=(np.inf,), missing=0.2):
    returns = rng.standard_t(5, (n_series, n_periods))
    returns[rng.random(returns.shape) < missing] = np.nan
    terms = rng.uniform([-1, 0.1, 0, 0.2, 0], [1, 1, 0.3, 0.8, 0.2], (n_series, n_regimes, 5))
    transition = rng.dirichlet(np.ones(n_regimes), (n_series, n_regimes))
    parameters = Parameters(terms, transition, rng.choice(dofs, (n_series, 1)))
    paths = rng.integers(n_regimes, size=returns.shape, dtype=np.int8)
    return make_panel(returns, rng.uniform(0.5, 2, n_series)), parameters, paths


def plain(panel, parameters, paths):
    cases = panel.returns, parameters.terms, paths, panel.init_variance, parameters.shocks[:, 0]
    return [enumeration.plain_log_likelihood(*case) for case in zip(*cases, strict=True)]


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    n_series=st.integers(1, 35),
    n_periods=st.integers(1, 50),
    n_regimes=st.integers(1, 4),
    dofs=st.sampled_from([(np.inf,), (4.5,), (np.inf, 2.1, 9.0)]),
    missing=st.sampled_from([0.0, 0.2, 0.9]),
)
def test_matches_a_plain_loop(n_series, n_periods, n_regimes, dofs, missing):
    case = random_case(np.random.default_rng(0), n_series, n_periods, n_regimes, dofs, missing)
    np.testing.assert_allclose(log_likelihood(*case), plain(*case), rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("unit", [1e-100, 1e-2, 1e100])
def test_long_series_in_any_unit(unit):
    panel, parameters, paths = random_case(np.random.default_rng(1), 2, 5000, 2)
    expected = plain(panel, parameters, paths) - np.isfinite(panel.returns).sum(1) * np.log(unit)
    parameters.terms[..., [MU, GAMMA]] *= [unit, unit**2]
    panel = make_panel(panel.returns * unit, panel.init_variance * unit**2)
    np.testing.assert_allclose(log_likelihood(panel, parameters, paths), expected, rtol=1e-11)


@pytest.mark.parametrize("dof", [np.inf, 5.0])
@pytest.mark.parametrize(
    ("term", "value"), [(GAMMA, -50.0), (GAMMA, np.inf), (GAMMA, np.nan), (MU, np.nan), (3, 1e30)]
)
def test_an_impossible_series_is_minus_infinity_and_spares_its_neighbours(term, value, dof):
    panel, parameters, paths = random_case(np.random.default_rng(2), 3, 20, 2, (dof,))
    expected = log_likelihood(panel, parameters, paths)
    parameters.terms[1, :, term], expected[1] = value, -np.inf
    np.testing.assert_array_equal(log_likelihood(panel, parameters, paths), expected)


@pytest.mark.parametrize("dof", [np.inf, 5.0])
def test_gradient_matches_finite_differences(dof):
    panel, parameters, paths = random_case(np.random.default_rng(3), 18, 21, 3, (dof,))
    panel.returns[0], panel.start[0] = np.nan, 21
    value, *gradients, _ = log_likelihood_gradient(panel, parameters, paths)
    np.testing.assert_allclose(value, log_likelihood(panel, parameters, paths), rtol=1e-14)
    inputs = parameters.terms, parameters.shocks, panel.init_variance, panel.returns
    for array, gradient in zip(inputs, gradients, strict=True):
        for index in np.ndindex(array.shape[1:]):
            cell, sides = (slice(None), *index), []
            held = array[cell].copy()
            for step in (1e-6, -1e-6):
                array[cell] = held + step
                sides.append(log_likelihood(panel, parameters, paths))
            array[cell] = held
            np.testing.assert_allclose(gradient[cell], (sides[0] - sides[1]) / 2e-6, atol=1e-6)


def test_simulated_paths_follow_their_prior():
    rng, size = np.random.default_rng(4), 40_000
    transition = np.array([[0.6, 0.4, 0.0], [0.2, 0.5, 0.3], [0.3, 0.3, 0.4]])
    paths = draw_paths(
        np.tile(transition, (size, 1, 1)), np.ones(size, np.int64), 4, NO_SHIFTS, rng
    )
    listed = np.array(list(np.ndindex(3, 3, 3, 3)))
    chances = np.exp(enumeration.plain_path_log_prior(listed, transition, start=1))
    counts = np.bincount(enumeration.path_index(paths, 3), minlength=81)
    assert not counts[chances == 0].any()
    assert stats.chisquare(counts[chances > 0], size * chances[chances > 0]).pvalue > 1e-4


@pytest.mark.parametrize("dof", [np.inf, 4.0])
def test_simulated_returns_have_the_model_s_variances_and_shocks(dof):
    rng = np.random.default_rng(5)
    panel, (terms, _, dofs), paths = random_case(rng, 20, 300, 2, (dof,))
    observed = np.isfinite(panel.returns)
    returns, variances = draw_returns(
        terms, dofs, paths, panel.init_variance, observed, NO_SHIFTS, rng
    )
    np.testing.assert_array_equal(np.isfinite(returns), observed)
    cases = zip(returns, terms, paths, panel.init_variance, strict=True)
    np.testing.assert_allclose(variances, [enumeration.plain_variances(*case) for case in cases])
    shocks = (returns - np.take_along_axis(terms[..., MU], paths, axis=1)) / np.sqrt(variances)
    law = stats.norm() if dof == np.inf else stats.t(dof, scale=np.sqrt(1 - 2 / dof))
    assert stats.kstest(shocks[observed], law.cdf).pvalue > 1e-4
