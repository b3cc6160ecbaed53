import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.tsa.stattools import acf

from pymc_msgarch.analysis.checks.predictive import with_posterior_predictive
from pymc_msgarch.analysis.checks.residuals import residuals
from pymc_msgarch.analysis.checks.statistics import predictive_checks
from pymc_msgarch.compat.arviz import get_group
from pymc_msgarch.trace.handwritten import make_trace
from tests.enumeration import path_posterior
from tests.traces import build_trace, typical_parameters

MU = typical_parameters()["mu"]


def repeated(values, n_draws):
    return np.broadcast_to(values, (1, n_draws, 1, len(values)))


def replicates(trace, *args, seed=0):
    result = with_posterior_predictive(trace, *args, max_draws=None, random_seed=seed)
    return get_group(result, "posterior_predictive")["returns"].values[0]


def simulated(n_periods, n_series, **parameters):
    template = build_trace(np.ones((n_periods, n_series)), init_variance=2.0, **parameters)
    return replicates(template)[0].T


@pytest.mark.parametrize("paths", ["fresh", "smoothed"])
def test_replicates_follow_the_prior_or_the_posterior_of_the_paths(paths):
    returns, n_draws = np.array([0.5, -4.0, np.nan, 3.0, 0.1, -2.0]), 3000
    fixed = {**typical_parameters(), "mu": [2.0, -2.0], "transition": [[0.9, 0.1], [0.4, 0.6]]}
    terms = np.column_stack([*(fixed[n] for n in ("mu", "gamma", "alpha", "beta")), [0, 0]])
    transition = np.array(fixed["transition"])
    if paths == "smoothed":
        listed, weights = path_posterior(returns, terms, transition, 2.0)
        expected = weights @ terms[listed, 0]
    else:
        expected = [np.linalg.matrix_power(transition, t).mean(0) @ fixed["mu"] for t in range(6)]
    trace = build_trace(
        returns, init_variance=2.0, **fixed | {"mu": repeated([2.0, -2.0], n_draws)}
    )
    drawn = replicates(trace, paths)[:, 0]
    assert_array_equal(np.isnan(drawn).all(axis=0), np.isnan(returns))
    z = (drawn.mean(axis=0) - expected) / drawn.std(axis=0) * np.sqrt(n_draws)
    assert np.nanmax(np.abs(z)) < 4


@pytest.mark.parametrize("n_regimes", [1, 3])
def test_one_step_replicates_fall_below_each_return_as_often_as_its_forecast_says(n_regimes):
    rng, n_draws = np.random.default_rng(0), 1500
    returns = 3 * rng.standard_t(4, 25)
    returns[[0, 1, 9]] = np.nan
    given = typical_parameters(n_regimes) | {"dof": 5.0, "skew": -0.4, "leverage": 0.3}
    given |= {"mean": rng.normal(size=25), "multiplier": rng.uniform(0.5, 2, 25)}
    given["mu"] = xr.DataArray(rng.normal(given["mu"], 1, (n_draws, n_regimes)), dims=("draw", "k"))
    trace = make_trace(returns, **given)
    result = with_posterior_predictive(trace, one_step=True, max_draws=None, random_seed=0)
    drawn = get_group(result, "posterior_predictive")["returns"].values[0, :, 0]
    pit = residuals(trace, max_draws=None)["pit"].values[0]
    assert_array_equal(np.isnan(drawn).any(axis=0), np.isnan(returns))
    tail = stats.binom.cdf((drawn < returns).sum(axis=0), n_draws, pit)
    assert np.nanmax(abs(tail - 0.5)) < 0.5 - 1e-5


def test_stored_paths_and_the_regression_mean_are_used():
    states, mean = np.array([0, 1, 1, 0], np.int8), np.array([10.0, 20, 30, 40])
    quiet = {"gamma": [1e-12, 1e-12], "alpha": 0.0, "beta": 0.0}
    trace = build_trace(np.arange(4.0), states=states, mean=mean, **quiet)
    assert_allclose(replicates(trace, "smoothed")[0, 0], MU[states] + mean, atol=1e-4)


def test_a_seed_fixes_the_replicates():
    trace = build_trace(np.arange(20.0))
    assert_array_equal(replicates(trace, seed=3), replicates(trace, seed=3))
    assert (replicates(trace, seed=3) != replicates(trace, seed=4)).all()


def test_residuals_of_the_true_model_are_standard_and_uniform():
    options = {"leverage": [0.05, 0.1], "dof": 8.0}
    result = residuals(build_trace(simulated(2000, 10, **options), init_variance=2.0, **options))
    assert stats.kstest(result["pit"].values.ravel(), "uniform").pvalue > 1e-3
    assert stats.ttest_1samp(result["standardized"].values.ravel() ** 2, 1).pvalue > 1e-3


def test_observed_statistics_match_scipy_and_statsmodels():
    returns = simulated(300, 1)[:, 0]
    trace = build_trace(returns)
    expected = [
        returns.std(),
        stats.skew(returns),
        stats.kurtosis(returns, fisher=False),
        acf((returns - returns.mean()) ** 2, nlags=4)[1:].mean(),
        stats.kstest(residuals(trace)["pit"][0].values, "uniform").statistic,
    ]
    assert_allclose(predictive_checks(trace, lags=4)["observed"][0], expected)


def test_p_values_are_uniform_under_the_truth_and_extreme_without_garch():
    returns = simulated(400, 40)
    returns[100:110, ::2] = np.nan
    truth = build_trace(returns, mu=repeated(MU, 100), init_variance=2.0)
    for p_values in predictive_checks(truth, random_seed=1)["p_value"].values.T:
        assert stats.kstest(p_values, "uniform").pvalue > 1e-3

    returns = simulated(3000, 1, mu=[0.0], alpha=[0.25], beta=[0.7], dof=5.0)
    white = build_trace(returns, mu=repeated([0.0], 100), gamma=returns.var(), alpha=0.0, beta=0.0)
    p_values = predictive_checks(white, random_seed=1)["p_value"][0]
    assert (
        p_values.sel(statistic=["kurtosis", "squares_autocorrelation", "pit_distance"]) == 0
    ).all()


def test_explosive_draws_are_reported():
    beta = np.array([0.5, 3.0]).reshape(1, 2, 1, 1)
    trace = build_trace(simulated(1000, 1), beta=beta)
    with pytest.warns(UserWarning, match="'S0' overflowed in 1 of 2"):
        checks = predictive_checks(trace, random_seed=0)
    assert np.isfinite(checks.to_dataarray()).all()
