"""Simulated paths follow the law that `backtest` scores."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pymc_msgarch as pmg
from pymc_msgarch.kernels.comovement.simulation import PathCopula
from tests.joint_traces import add_copula, add_market, daily_returns
from tests.traces import build_trace, typical_parameters

pytestmark = pytest.mark.filterwarnings("ignore:Series|The holding|A portfolio is not scored")

# B is A's twin, and D is a duplicate of C.
HEDGES = {"twins": [1, -1, 0, 0], "duplicates": [0, 0, 1, -1], "long": [1, 1, 1, 1]}
HEDGES = pd.DataFrame(HEDGES, list("ABCD"))


def twins(n_periods=200, seed=0):
    returns = daily_returns(n_periods, seed=seed)
    noise = np.random.default_rng(seed + 1).normal(0, 0.03, n_periods)
    return returns.assign(B=returns["A"] + noise, D=returns["C"])


def uncertain(returns, n_regimes, seed):
    """Eight draws that differ widely, which each series takes in an order of its own."""
    rng, usual = np.random.default_rng(seed), typical_parameters(n_regimes)
    order = np.array([rng.permutation(8) for _ in returns]).T
    mu = (usual["mu"] + rng.normal(0, 0.1, (8, n_regimes)))[order]
    gamma = (usual["gamma"] * rng.uniform(0.5, 1.5, (8, n_regimes)))[order]
    shocks = {"dof": 7.0, "skew": -0.2} if seed % 2 else {}
    return build_trace(returns, mu=mu, gamma=gamma, leverage=0.05, init_variance=1.0, **shocks)


@pytest.fixture(scope="module", params=[(1, 0), (1, 3), (2, 2)], ids=str)
def joint(request):
    n_regimes, seed = request.param
    trace = uncertain(twins(seed=seed), n_regimes, seed)
    return add_copula(add_market(trace) if seed > 1 else trace)


def rows_of(future, path):
    return future["returns"][path].to_pandas().T


def test_a_portfolios_first_period_is_the_backtests_forecast(joint):
    levels, future = np.array([0.025, 0.25]), pmg.forecast(joint, 1, n_paths=8000, random_seed=0)
    scores = pmg.backtest(joint, rows_of(future, 0), levels, weights=HEDGES)
    losses = -(future["returns"].values[..., 0] @ HEDGES.to_numpy())
    rates = (losses[:, None] > scores["portfolio_value_at_risk"].values[..., 0]).mean(axis=0)
    # The backtest draws 4,000 rows of its own.
    error = np.sqrt(levels * (1 - levels) * (1 / 8000 + 1 / 4000))
    assert (abs(rates.T - levels) < 4 * error).all()


def test_later_periods_are_the_forecasts_made_after_the_simulated_rows(joint):
    future, level = pmg.forecast(joint, 100, n_paths=2, random_seed=0), 0.2
    scores = [pmg.backtest(joint, rows_of(future, n), level, weights=HEDGES) for n in range(2)]
    counts = sum(own["portfolio_exceeded"].sum("time").values for own in scores)
    assert (abs(counts - 200 * level) < 4 * stats.binom.std(200, level)).all()


def test_a_hedges_last_period_agrees_with_forecasts_after_appending_the_others(joint):
    def hedge(future):
        return future["returns"].values[..., -1] @ HEDGES["twins"].to_numpy()

    future, ranks = pmg.forecast(joint, 6, n_paths=12, random_seed=0), []
    for path, value in enumerate(hedge(future)):
        longer = pmg.with_new_returns(joint, rows_of(future, path)[:-1])
        others = hedge(pmg.forecast(longer, 1, n_paths=199, random_seed=path))
        ranks.append(((others < value).sum() + 0.5) / 200)
    assert 1e-4 < stats.chi2.cdf((special.ndtri(ranks) ** 2).sum(), 12) < 1 - 1e-4


@pytest.fixture
def drawn(monkeypatch):
    """The copula's normal scores, period by period."""
    scores, draw = [], PathCopula.draw
    monkeypatch.setattr(PathCopula, "draw", lambda *x: scores.append(draw(*x)) or scores[-1])
    return scores


def test_the_backtest_finds_the_scores_that_the_copula_drew(joint, drawn):
    future = pmg.forecast(joint, 30, n_paths=2, random_seed=0)
    for path in range(2):
        pit = pmg.backtest(joint, rows_of(future, path))["pit"].values.T
        # With two regimes, paths keep two points of the variance in each, for the filter's 32.
        tolerance = 1e-4 if future.sizes["regime"] == 1 else 2e-3
        np.testing.assert_allclose(pit, special.ndtr(drawn)[:, path], atol=tolerance)


def test_a_closed_day_is_passed_as_a_missing_return_is(drawn):
    returns = daily_returns(140, 2).set_axis(pd.date_range("2024-01-01", periods=140))
    returns.loc[returns.index.day_of_week > 4, "B"] = np.nan
    joint = add_copula(add_market(uncertain(returns, 2, 1)))
    rows = rows_of(pmg.forecast(joint, 21, n_paths=1, random_seed=0), 0)
    pit = pmg.backtest(joint, rows.mask(rows == 0))["pit"].values.T
    seen = ~np.isnan(pit)
    assert seen.sum(axis=0).tolist() == [21, 15]
    np.testing.assert_allclose(pit[seen], special.ndtr(drawn)[:, 0][seen], atol=2e-3)


def test_a_tight_hedge_keeps_its_size():
    returns = twins(500)
    rng, shape = np.random.default_rng(0), (32, 1, 1)
    order = np.array([rng.permutation(32) for _ in returns]).T
    terms = {"mu": rng.normal(0, 0.04, shape), "gamma": rng.uniform(0.03, 0.07, shape)}
    terms = {name: values[order, 0] for name, values in terms.items()}
    trace = build_trace(returns, alpha=0.1, beta=0.85, dof=8.0, **terms)
    future = pmg.forecast(add_copula(trace, (1, 0, 0, 0)), 10, n_paths=2000, random_seed=0)
    losses = pmg.risk(future, weights=HEDGES)["cumulative_value_at_risk"]
    daily = pmg.risk(future, weights=HEDGES)["value_at_risk"].sel(portfolio="twins")
    # The copula scales the tracking error with the volatility, which here is not how it arose.
    scale = np.sqrt(future["variance"].sel(series="A") / returns["A"].var()).values
    assert np.all((daily > 0.5 * 0.049 * scale) & (daily < 1.5 * 0.049 * scale))
    assert losses.sel(portfolio="twins")[-1] < 1.5 * 0.156 * scale.mean()
    assert losses.sel(portfolio="duplicates")[-1] < 0.02


def test_series_that_share_their_regimes_do_not_drift_apart():
    rng, moves, state, rows = np.random.default_rng(1), [[0.96, 0.04], [0.2, 0.8]], 0, []
    for _ in range(1000):
        state = state if rng.random() < moves[state][state] else 1 - state
        rows.append([1.0, 3.0][state] * (0.95 * rng.normal() + 0.31 * rng.normal(size=3)))
    terms = {"mu": [0.0, 0.0], "gamma": [1.0, 9.0], "alpha": 0.0, "beta": 0.0}
    joint = add_copula(pmg.make_trace(np.array(rows), transition=moves, **terms), (1, 0, 0, 0))
    returns = pmg.forecast(joint, 10, n_paths=10_000, random_seed=0)["returns"].values
    # The truth is 0.90. Series that each keep a regime of their own reach 0.80.
    assert np.corrcoef(returns.sum(axis=2).T)[0, 1] > 0.86


def test_the_regimes_and_volatilities_of_joint_paths_are_the_models():
    trace = build_trace(daily_returns(60, 2))
    alone = pmg.forecast(trace, 3, n_paths=20_000, random_seed=1)
    joint = pmg.forecast(add_copula(trace), 3, n_paths=20_000, random_seed=0)
    for statistic in (
        lambda x: x["states"][..., 0] * x["states"][..., 1],
        lambda x: x["states"][..., 1] * x["returns"][..., 2] ** 2,
        lambda x: x["volatility"][..., 1],
    ):
        assert stats.ttest_ind(statistic(alone), statistic(joint)).pvalue.min() > 1e-4


@pytest.mark.parametrize("how", ["isel", "where", "where and drop"])
def test_risk_on_a_selection_of_paths_is_conditional_throughout(how):
    joint = add_copula(build_trace(daily_returns(100, 2)))
    future = pmg.forecast(joint, 2, random_seed=0)
    fell = future["returns"].sel(series="A", drop=True).isel(time=0, drop=True) < -1
    some = future.isel(path=fell) if how == "isel" else future.where(fell, drop=how != "where")
    expected = -np.quantile(future["returns"].values[fell, 1], 0.1, axis=0)
    np.testing.assert_allclose(pmg.risk(some, 0.1)["value_at_risk"].sel(series="B"), expected)
    np.testing.assert_allclose(pmg.risk(some, 0.1, weights={"B": 1})["value_at_risk"], expected)
