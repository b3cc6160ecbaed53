import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from pymc_msgarch.kernels.posterior.filter import run_filter
from pymc_msgarch.kernels.state import MU, Parameters, make_panel
from tests.enumeration import first_observation, log_marginal, path_posterior, plain_variances

INIT_VARIANCE = 2.0
# A calm regime and a brief, explosive crash, which spreads the variances widely.
CRASH = np.array([[0.4, 0.4, 0.01, 0.9, 0.0], [-3.0, 5.0, 0.6, 0.99, 0.0]])
CRASH_TRANSITION = np.array([[0.93, 0.07], [0.78, 0.22]])
seeded = settings(derandomize=True, deadline=None, max_examples=20)


def random_case(seed, n_regimes, n_periods, missing=()):
    rng = np.random.default_rng(seed)
    terms = rng.uniform([-1, 0.1, 0, 0.3, 0], [1, 2, 0.3, 0.9, 0.2], (n_regimes, 5))
    returns = 2 * rng.standard_normal(n_periods)
    returns[list(missing)] = np.nan
    return returns, terms, rng.dirichlet(np.full(n_regimes, 2.0), n_regimes)


def filter_one(returns, terms, transition, dof=np.inf, init_variance=INIT_VARIANCE, **options):
    parameters = Parameters(terms[None], transition[None], np.array([[dof]]))
    panel = make_panel(returns[None], init_variance)
    return run_filter(panel, parameters, pit=True, smooth=True, **options)


def enumerated(returns, terms, transition, dof, period, seen):
    """Each path's probability given the first `seen` returns, with its regime and variance."""
    known = returns[: max(seen, period + 1)].copy()
    known[seen:] = np.nan
    paths, probabilities = path_posterior(known, terms, transition, INIT_VARIANCE, dof)
    variances = plain_variances(returns[: len(known)], terms, paths, INIT_VARIANCE)
    return probabilities, paths[:, period], variances[:, period]


@pytest.mark.parametrize("dof", [np.inf, 4.5])
@pytest.mark.parametrize(
    ("n_regimes", "n_periods", "missing"),
    [(1, 20, [7]), (2, 12, []), (2, 12, [0, 1, 5, 6, 11]), (3, 8, [3]), (4, 6, [])],
)
@pytest.mark.parametrize(("n_bins", "error", "smoothing"), [(16, 1e-4, 3e-3), (256, 1e-7, 2e-5)])
def test_matches_enumeration(n_regimes, n_periods, missing, dof, n_bins, error, smoothing):
    case = returns, terms, _ = random_case(n_regimes, n_regimes, n_periods, missing)
    result = filter_one(*case, dof, n_bins=n_bins)
    exact = log_marginal(*case, INIT_VARIANCE, dof)
    assert_allclose(np.nansum(result.log_density), exact, atol=error)
    assert_array_equal(np.isnan(result.log_density[0]), np.isnan(returns))

    shock = stats.norm() if dof == np.inf else stats.t(dof, scale=np.sqrt(1 - 2 / dof))
    for t in range(first_observation(returns), n_periods):
        for beliefs, seen, tolerance in [
            (result.smoothed, n_periods, smoothing),
            (result.filtered, t + 1, error),
            (result.predicted, t, error),
        ]:
            weights, regimes, variances = enumerated(*case, dof, t, seen)
            assert_allclose(
                beliefs.probabilities[0, t], np.bincount(regimes, weights), atol=tolerance
            )
            assert_allclose(beliefs.variance[0, t], weights @ variances, rtol=tolerance)
        pit = weights @ shock.cdf((returns[t] - terms[regimes, MU]) / np.sqrt(variances))
        assert_allclose(result.pit[0, t], pit, atol=error + 1e-6)


def test_a_long_crash_prone_series_is_resolved_by_the_default_bins():
    rng = np.random.default_rng(0)
    returns = 3 * rng.standard_t(4, 1000) * np.exp(0.5 * np.sin(np.arange(1000) / 40))
    coarse, fine = (filter_one(returns, CRASH, CRASH_TRANSITION, n_bins=n) for n in (16, 256))
    assert_allclose(coarse.log_density.sum(), fine.log_density.sum(), atol=0.01)
    assert_allclose(coarse.filtered.probabilities, fine.filtered.probabilities, atol=1e-3)
    assert_allclose(coarse.smoothed.probabilities, fine.smoothed.probabilities, atol=0.02)


@seeded
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(0, 39))
def test_later_returns_change_nothing_earlier(seed, n_regimes, cut):
    returns, *parameters = random_case(seed, n_regimes, 40, [0, 9])
    altered = np.concatenate([returns[:cut], np.full(40 - cut, 50.0)])
    before, after = filter_one(returns, *parameters), filter_one(altered, *parameters)
    assert_array_equal(
        before.filtered.probabilities[0, :cut], after.filtered.probabilities[0, :cut]
    )
    assert_array_equal(
        before.predicted.variance[0, : cut + 1], after.predicted.variance[0, : cut + 1]
    )
    assert_array_equal(before.pit[0, :cut], after.pit[0, :cut])
    assert before.log_density[0, -1] != after.log_density[0, -1]


@seeded
@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from([0, 2, 3, 9, 10, 25, 30]))
def test_resuming_equals_one_pass(seed, n_regimes, cut):
    returns, *parameters = random_case(seed, n_regimes, 30, [0, 1, 2, 9, 10])
    whole = filter_one(returns, *parameters, keep=[cut, 30])
    first = filter_one(returns[:cut], *parameters)
    second = filter_one(returns[cut:], *parameters, resume=first.end)
    assert_array_equal(second.log_density, whole.log_density[:, cut:])
    assert_array_equal(first.end.weights, whole.mixtures.weights[:, 0])
    assert_array_equal(second.end.variances, whole.mixtures.variances[:, 1])


@seeded
@given(st.integers(0, 10**6), st.sampled_from([1e-4, 0.01, 1e3]))
def test_units_and_a_late_start_do_not_matter(seed, unit):
    returns, terms, transition = random_case(seed, 2, 60)
    plain = filter_one(returns, terms, transition)
    late = np.concatenate([np.full(5, np.nan), unit * returns])
    scaled = filter_one(late, terms * [unit, unit**2, 1, 1, 1], transition, np.inf, 2 * unit**2)
    assert_allclose(scaled.log_density[:, 5:] + np.log(unit), plain.log_density, atol=1e-6)
    assert_allclose(scaled.smoothed.probabilities[:, 5:], plain.smoothed.probabilities, atol=1e-4)
    assert_allclose(scaled.smoothed.probabilities[:, :5], 0.5)


@pytest.mark.parametrize("dof", [np.inf, 2.1])
@pytest.mark.parametrize(
    "transition", [CRASH_TRANSITION, np.eye(2), np.eye(2)[::-1], np.array([[1.0, 0], [1, 0]])]
)
def test_outliers_halts_long_gaps_and_zero_transitions_stay_finite(transition, dof):
    returns = np.random.default_rng(1).standard_normal(4000)
    returns[[10, 11, 500]] = 300, -1e5, 80
    returns[600:900], returns[1000:3500] = 0, np.nan
    result = filter_one(returns, CRASH, transition, dof, keep=range(4001))
    observed = ~np.isnan(returns)
    assert np.isfinite(result.log_density[0, observed]).all()
    assert np.isfinite(result.pit[0, observed]).all()
    for beliefs in (result.predicted, result.filtered, result.smoothed):
        assert_allclose(beliefs.probabilities.sum(axis=-1), 1)
        assert np.isfinite(beliefs.variance).all()
    assert (result.mixtures.weights >= 0).all()
    assert (result.mixtures.variances > 0).all()


@pytest.mark.parametrize("dof", [np.inf, 3.0, 200.0])
def test_pit_keeps_its_digits_in_the_lower_tail(dof):
    returns = -np.linspace(0, 20, 50)
    result = filter_one(returns, np.array([[0.0, 1, 0, 0, 0]]), np.ones((1, 1)), dof)
    shock = stats.norm() if dof == np.inf else stats.t(dof, scale=np.sqrt(1 - 2 / dof))
    assert_allclose(result.pit[0], shock.cdf(returns), rtol=1e-3)


def test_refuses_bins_and_shapes_that_do_not_fit():
    returns, terms, transition = random_case(0, 2, 5)
    with pytest.raises(ValueError, match="multiple of 16"):
        filter_one(returns, terms, transition, n_bins=20)
    with pytest.raises(ValueError, match="do not fit"):
        filter_one(returns, terms, np.eye(3))


@seeded
@given(st.integers(0, 10**6), st.sampled_from([np.inf, 4.5]))
def test_one_regime_needs_one_point_and_equals_two_that_are_alike(seed, dof):
    returns, terms, transition = random_case(seed, 1, 30, [0, 1, 9, 29])
    one = filter_one(returns, terms, transition, dof)
    two = filter_one(returns, terms[[0, 0]], np.full((2, 2), 0.5), dof)
    assert one.end.weights.shape == (1, 1, 1)
    assert_allclose(one.log_density, two.log_density, rtol=1e-8)
    assert_allclose(one.pit, two.pit, atol=1e-8)
    assert_allclose(one.smoothed.variance, two.smoothed.variance, rtol=1e-8)
