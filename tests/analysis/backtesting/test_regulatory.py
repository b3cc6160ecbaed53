"""The traffic light, the shortfall test, the joint loss, blocks and benchmarks."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_msgarch as pmg
from pymc_msgarch.analysis.backtesting.coverage import coverage_tests
from pymc_msgarch.analysis.backtesting.losses import fz_loss
from tests.joint_traces import add_copula, daily_returns

RETURNS = daily_returns(330)
FITTED, LATER = RETURNS[:300], RETURNS[300:]


def white(returns):
    return pmg.make_trace(returns, mu=0.0, gamma=1.0, alpha=0.0, beta=0.0, init_variance=1.0)


@pytest.fixture(scope="module")
def joint():
    return add_copula(white(FITTED))


def test_the_traffic_light_is_basels_at_250_days():
    exceeded = xr.DataArray(
        np.arange(250) < np.arange(13)[:, None], {"level": 0.01}, ("series", "time")
    )
    lights = coverage_tests(exceeded, xr.ones_like(exceeded))["traffic_light"]
    assert lights.values.tolist() == ["green"] * 5 + ["amber"] * 5 + ["red"] * 3


def test_the_shortfall_test_has_its_size_and_sees_deep_tails():
    rng, variance, rows = np.random.default_rng(0), 1.0, [np.ones(600)]
    for _ in range(250):
        variance = 0.1 + 0.1 * rows[-1] ** 2 + 0.8 * variance
        rows.append(np.sqrt(variance) * rng.normal(size=600))
    returns = pd.DataFrame(rows)
    trace = pmg.make_trace(returns[:1], mu=0.0, gamma=0.1, alpha=0.1, beta=0.8, init_variance=1.0)
    p_values = pmg.backtest(trace, returns[1:], 0.025)["shortfall_p_value"]
    assert stats.binomtest(int((p_values < 0.05).sum()), 600, 0.05).pvalue > 1e-4
    assert stats.kstest(p_values, "uniform").pvalue > 1e-4

    # As many exceedances as promised, but each is far too deep.
    deep = pd.Series(rng.normal(size=2001)).pipe(lambda y: y.where(y > stats.norm.ppf(0.05), 3 * y))
    scores = pmg.backtest(white(deep[:1]), deep[1:])
    assert scores["kupiec_p_value"] > 0.01 and scores["shortfall_p_value"] < 1e-4


def test_the_joint_loss_is_least_at_the_true_figures():
    outcomes = xr.DataArray(stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000), dims="time")
    factors, quantile = np.array([0.9, 1.0, 1.1]), stats.norm.isf(0.05)
    shortfall = stats.norm.pdf(quantile) / 0.05
    figures = {
        "value_at_risk": ("a", quantile * factors),
        "expected_shortfall": ("b", shortfall * factors),
    }
    losses = fz_loss(outcomes, xr.Dataset(figures, {"level": 0.05})).mean("time")
    assert losses.values.argmin() == 4
    assert losses[1, 1] == pytest.approx(np.log(shortfall), abs=1e-3)


def test_changing_holdings_earn_from_their_own_date(joint):
    table = pd.DataFrame({"A": [1e6, 0.0], "B": [-2e5, 3e5]}, [FITTED.index[-3], LATER.index[10]])
    scores = pmg.backtest(joint, LATER, holdings=table, compound="percent")
    held = table.reindex(LATER.index, method="ffill")
    np.testing.assert_allclose(
        scores["portfolio_return"], (held * np.expm1(LATER / 100)).sum(axis=1)
    )
    np.testing.assert_allclose(
        scores["portfolio_value_at_risk"][10:], 3e5 * -np.expm1(-0.01645), 5e-3
    )
    with pytest.raises(ValueError, match="no row for"):
        pmg.backtest(
            joint, LATER, holdings=table.set_axis(LATER.index[[1, 10]]), compound="percent"
        )


def test_blocks_do_not_overlap(joint):
    with pytest.warns(UserWarning, match="last 2 rows"):
        scores = pmg.backtest(joint, LATER, horizon=7, weights={"A": 1.0})
    assert scores.get_index("time").equals(LATER.index[6::7])
    np.testing.assert_allclose(scores["portfolio_return"], LATER["A"].rolling(7).sum()[6::7])
    error = scores["value_at_risk"] - np.sqrt(7) * stats.norm.isf(0.05)
    assert (abs(error) < 4.5 * scores["value_at_risk_se"]).all()


def test_benchmarks(joint):
    scores = pmg.backtest(joint, LATER, weights="equal", benchmark="historical")
    past = RETURNS.mean(axis=1).rolling(250).quantile(0.05).shift()[300:]
    np.testing.assert_allclose(scores["portfolio_benchmark_value_at_risk"], -past)

    own = scores[["portfolio_value_at_risk", "portfolio_expected_shortfall"]]
    same = pmg.backtest(joint, LATER, weights="equal", benchmark=own)
    assert same["portfolio_loss_difference"] == same["portfolio_loss_difference_se"] == 0
    table = (
        own.to_dataframe()
        .filter(like="portfolio")
        .rename(columns=lambda x: x.removeprefix("portfolio_"))
    )
    worse = pmg.backtest(joint, LATER, weights="equal", benchmark=table / 10)
    assert worse["portfolio_loss_difference"] < -worse["portfolio_loss_difference_se"] < 0
    for wrong, message in (
        (-table, "positive losses"),
        (table[1:], "lacks some"),
        ("other", "historical"),
    ):
        with pytest.raises(ValueError, match=message):
            pmg.backtest(joint, LATER, weights="equal", benchmark=wrong)


def test_flat_periods_and_a_benchmark_of_another_horizon_are_not_scored(joint):
    table = pd.DataFrame({"A": [1.0, 0.0]}, LATER.index[[0, 10]])
    daily = pmg.backtest(joint, LATER, weights=table)
    assert daily["portfolio_n_scored"] == 10
    with pytest.raises(ValueError, match="inside the blocks"):
        pmg.backtest(joint, LATER, weights="equal", horizon=10, benchmark=daily)
