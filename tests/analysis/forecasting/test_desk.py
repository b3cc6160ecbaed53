"""Holdings in money, scenarios, and the errors of simulated figures."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_msgarch as pmg
from pymc_msgarch.compat.arviz import get_group
from tests.joint_traces import add_copula, daily_returns

DOF, HOLDINGS = 6.0, {"A": 2e6, "B": -5e5, "D": 1e6}
RETURNS = daily_returns(200)


@pytest.fixture(scope="module")
def multivariate_t():
    """With the copula's own degrees of freedom and fixed variances, the returns are jointly t."""
    trace = pmg.make_trace(RETURNS, mu=0.0, gamma=1.0, alpha=0.0, beta=0.0, dof=DOF)
    trace = add_copula(trace, weights=(1.0, 0.0, 0.0, 0.0), dof=DOF)
    return trace, (1 - 2 / DOF) * pmg.forecast(trace, 1, n_paths=8)["copula_correlation"].values


@pytest.fixture(scope="module")
def garch():
    return add_copula(pmg.make_trace(RETURNS, mu=0.0, gamma=0.05, alpha=0.1, beta=0.85, dof=DOF))


def test_money_is_what_the_positions_gain_along_the_paths(garch):
    future = pmg.forecast(garch, 3, random_seed=0)
    found = pmg.risk(future, 0.05, holdings=HOLDINGS, compound="percent").isel(time=-1)
    growth = np.exp(future["returns"].sum("time").to_pandas() / 100)
    gains = sum(amount * (growth[name] - 1) for name, amount in HOLDINGS.items())
    assert found["cumulative_value_at_risk"] == pytest.approx(-gains.quantile(0.05))
    assert found["cumulative_expected_shortfall"] == pytest.approx(-gains.nsmallest(200).mean())
    assert found["cumulative_contribution"].sum() == pytest.approx(-gains.nsmallest(200).mean())


def test_the_unit_comes_from_the_reader_and_is_never_guessed(tmp_path, garch):
    np.exp(RETURNS.cumsum() / 100).rename_axis("Date").to_csv(tmp_path / "prices.csv")
    read = pmg.read_returns(tmp_path / "prices.csv")

    def risk(returns, **options):
        trace = add_copula(pmg.make_trace(returns, mu=0.0, gamma=1.0, alpha=0.0, beta=0.0))
        return pmg.risk(pmg.forecast(trace, 1, random_seed=0), holdings={"A": 1000}, **options)

    found = risk(read[:150])
    assert found["value_at_risk"].item() == pytest.approx(1000 * -np.expm1(-0.01645), rel=2e-3)
    for unknown in (RETURNS, read / 100):
        with pytest.raises(ValueError, match="needs the unit"):
            risk(unknown)
    with pytest.warns(UserWarning, match=r"read as percent|yearly volatility"):
        risk(read, compound="decimal")
    with pytest.warns(UserWarning, match="holdings="):
        pmg.risk(pmg.forecast(garch, 1), weights=HOLDINGS)


def test_a_portfolios_first_period_matches_the_t_formula(multivariate_t):
    (trace, scale), weights = multivariate_t, np.array([0.5, 0.4, -0.3, 0.4])
    found = pmg.risk(pmg.forecast(trace, 1, random_seed=0), 0.01, weights=weights).squeeze()
    expected = np.sqrt(weights @ scale @ weights) * stats.t.isf(0.01, DOF)
    assert found["value_at_risk_se"] < 0.015 * expected
    # The copula's quantiles are interpolated, to about a thousandth.
    assert abs(found["value_at_risk"] - expected) < 4 * found["value_at_risk_se"] + 1e-3 * expected


@pytest.mark.parametrize("given", [{"A": -4.0}, {"A": -3.0, "B": 2.0}])
def test_a_scenario_follows_the_conditional_t(multivariate_t, given):
    (trace, scale), fixed, n = multivariate_t, np.array(list(given.values())), len(given)
    future = pmg.forecast(trace, 1, given=given, random_seed=0)
    drawn = future["returns"].values[..., 0]
    assert (drawn[:, :n] == fixed).all()
    slopes = np.linalg.solve(scale[:n, :n], scale[:n, n:]).T
    stretch = (DOF + fixed @ np.linalg.solve(scale[:n, :n], fixed)) / (DOF + n)
    rest = stretch * (scale[n:, n:] - slopes @ scale[:n, n:])
    for weights in (np.eye(4 - n)[0], np.ones(4 - n)):
        law = stats.t(DOF + n, weights @ slopes @ fixed, np.sqrt(weights @ rest @ weights))
        assert stats.kstest(drawn[:, n:] @ weights, law.cdf).pvalue > 1e-4
    found = pmg.risk(future, weights=np.r_[np.zeros(n), weights]).squeeze()
    assert found["value_at_risk"] == pytest.approx(
        -law.ppf(0.05), abs=4 * found["value_at_risk_se"].item()
    )
    assert pmg.risk(future)["value_at_risk"][0] == -fixed[0]


def test_volatility_responds_to_a_scenario_over_several_periods(garch):
    future = pmg.forecast(garch, 3, given=pd.DataFrame({"A": [-10.0, 2.0]}), n_paths=50).sel(
        series="A"
    )
    h = future["volatility"].values ** 2
    np.testing.assert_allclose(
        h[:, 1:], 0.05 + 0.1 * np.array([100, 4]) + 0.85 * h[:, :2], rtol=1e-6
    )
    assert future["returns"][:, 2].std() > 1


@pytest.mark.parametrize(
    ("given", "message"),
    [({"Z": 1}, "not among"), ({"A": "x"}, "no finite"), ({"A": [1, 2, 3]}, "Raise the horizon")],
)
def test_bad_scenarios(garch, given, message):
    with pytest.raises(ValueError, match=message):
        pmg.forecast(garch, 2, given=given)


def test_standard_errors_match_the_spread_over_seeds(garch):
    futures = [pmg.forecast(garch, 2, random_seed=seed) for seed in range(20)]
    low, high = np.sqrt(stats.chi2.ppf([1e-5, 1 - 1e-5], 19) / 19)
    for options in ({"weights": "equal"}, {}):
        found = xr.concat([pmg.risk(own, 0.01, **options) for own in futures], "seed")
        found = found if options else found.isel(time=1)
        for name in (name for name in found if f"{name}_se" in found):
            ratio = found[name].std("seed", ddof=1) / np.sqrt(
                (found[f"{name}_se"] ** 2).mean("seed")
            )
            assert low < ratio.min() and ratio.max() < high, name


def test_a_calibrated_covariance_corrects_an_optimistic_model_from_the_past():
    returns = pd.DataFrame(
        np.random.default_rng(0).normal(size=(2000, 3)), pd.bdate_range("2010", periods=2000)
    )
    trace = add_copula(pmg.make_trace(returns[:100], mu=0.0, gamma=0.5, alpha=0.0, beta=0.0))
    whole, part = (pmg.with_new_returns(trace, returns[100:end]) for end in (2000, 1500))
    assert "minimum_variance_score" in get_group(whole, "copula")
    ratio = (pmg.covariance(whole, calibrated=True) / pmg.covariance(whole))[:, 0, 0]
    assert ratio[-1] == pytest.approx(2, abs=4 * 2 * np.sqrt(2 / 720))
    future = pmg.forecast(part, 1, n_paths=8)
    assert (pmg.covariance(future, calibrated=True) / pmg.covariance(future))[
        0, 0, 0
    ] == pytest.approx(ratio[1500].item())


def test_a_scenario_keeps_its_dates_and_warns_beyond_the_models_reach(garch):
    third = RETURNS.index[-1] + pd.offsets.BDay(3)
    future = pmg.forecast(garch, 3, given={"A": pd.Series([-5.0], [third])}, n_paths=8)
    assert (future["returns"][:, 0] == -5).all("path").values.tolist() == [False, False, True]
    normal = add_copula(pmg.make_trace(RETURNS, mu=0.0, gamma=1.0, alpha=0.0, beta=0.0))
    with pytest.warns(UserWarning, match="'A' in this scenario a chance under"):
        pmg.forecast(normal, 1, given={"A": -10}, n_paths=8)


def test_correlations_allow_for_lags():
    terms = {"mu": 0.0, "gamma": 1.0, "alpha": 0.0, "beta": 0.0, "dof": 30.0}
    trace = pmg.make_trace(RETURNS, **terms, lag_coefficients=[[0.8], [0.0], [-0.8], [0.8]])
    future = pmg.forecast(add_copula(trace, (1.0, 0.0, 0.0, 0.0), 30.0), 5, random_seed=0).isel(
        time=-1
    )
    np.testing.assert_allclose(
        future["correlation"], np.corrcoef(future["returns"].T), atol=4 / 4000**0.5
    )
