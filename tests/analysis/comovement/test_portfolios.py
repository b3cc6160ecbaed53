import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_msgarch as pmg
from pymc_msgarch.compat.arviz import get_group

PATHS = 40_000
WEIGHTS = pd.Series({"S3": 0.7, "S0": 0.8, "S7": -0.5})


@pytest.fixture(scope="module")
def future(joint):
    return pmg.forecast(joint, 4, n_paths=PATHS, random_seed=0)


def test_each_series_keeps_its_own_forecast(alone, future):
    own = pmg.forecast(alone, 4, n_paths=PATHS, random_seed=1)
    xr.testing.assert_equal(own["variance"], future["variance"])
    for name in ("S0", "S7"):
        paths = [x["returns"].sel(series=name).values for x in (own, future)]
        for pick in (lambda x: x[:, 0], lambda x: x[:, 3], lambda x: (x**2).sum(axis=1)):
            assert stats.ks_2samp(*map(pick, paths)).pvalue > 1e-4
    wild = future["regime_probabilities"].sel(regime=1)
    np.testing.assert_allclose(future["states"].mean("path"), wild, atol=4.5 * 0.5 / PATHS**0.5)


def test_the_paths_have_the_stated_covariance(future):
    stated = pmg.covariance(future)
    assert stated.dims == ("time", "series", "other_series")
    assert stated.sel(series="S0", other_series="S7").max() < 0
    # The conversion from the copula's correlations is approximate, and later regimes differ more.
    for step, tolerance in ((0, 0.04), (3, 0.06)):
        paths = future["returns"].values[..., step]
        correlation = pmg.covariance(future, correlation=True)[step]
        np.testing.assert_allclose(np.corrcoef(paths.T), correlation, atol=tolerance)
        np.testing.assert_allclose(np.diag(stated[step]), future["variance"][:, step])


def test_risk_is_that_of_the_weighted_paths(future):
    found = pmg.risk(future, 0.01, weights=WEIGHTS)
    paths = future["returns"].sel(series=WEIGHTS.index.to_numpy()).values
    total = np.sort(paths.sum(axis=2) @ WEIGHTS.to_numpy())
    assert found["cumulative_value_at_risk"][-1] == pytest.approx(-np.quantile(total, 0.01))
    assert found["cumulative_expected_shortfall"][-1] == pytest.approx(-total[:400].mean())
    np.testing.assert_allclose(found["contribution"].sum("series"), found["expected_shortfall"])
    assert not found["contribution"].sel(series="S1").any()
    grown = 100 * np.expm1(paths.sum(axis=2) / 100) @ WEIGHTS.to_numpy()
    exact = pmg.risk(future, 0.01, weights=WEIGHTS, compound="percent")
    assert exact["cumulative_value_at_risk"][-1] == pytest.approx(-np.quantile(grown, 0.01))


def test_a_table_holds_several_portfolios_either_way_round(future):
    table = pd.DataFrame({"hedged": WEIGHTS, "long": WEIGHTS.abs()})
    single = pmg.risk(future, [0.01, 0.05], weights=WEIGHTS.to_dict())
    for weights in (table, table.T):
        found = pmg.risk(future, [0.01, 0.05], weights=weights)
        xr.testing.assert_allclose(found.sel(portfolio="hedged", drop=True), single)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"S0": 1, "SO": 1}, "'SO'"),
        ({"S0": 1, "S1": np.nan}, "'S1' has a weight that is NaN"),
        ({"S0": "1"}, "'S0' has a weight"),
        (pd.Series([1, 2], ["S0", "S0"]), "several weights"),
        ([1, 2], "each of 8 series"),
        ({"S0": 0}, "holds nothing"),
        ("even", "equal"),
    ],
)
def test_bad_weights(future, weights, message):
    with pytest.raises(ValueError, match=message):
        pmg.risk(future, weights=weights)


def test_later_rows_change_no_earlier_forecast(joint, rows):
    changed = rows[400:].copy()
    changed[30:] *= -3
    first, second = (pmg.backtest(joint, x, weights=WEIGHTS) for x in (rows[400:432], changed[:33]))
    for name, same in (("joint_log_score", 30), ("portfolio_value_at_risk", 31)):
        np.testing.assert_allclose(first[name][:same], second[name][:same], rtol=1e-9)
        assert first[name][same] != second[name][same]
    first, second = (pmg.covariance(pmg.with_new_returns(joint, x)) for x in (rows[400:], changed))
    np.testing.assert_allclose(first[:431], second[:431])


def test_backtests_forecasts_and_new_returns_agree(alone, joint, rows):
    scores = pmg.backtest(joint, rows[400:], [0.01, 0.05], weights=WEIGHTS.to_frame("own"))
    xr.testing.assert_equal(
        scores["log_score"], pmg.backtest(alone, rows[400:], [0.01])["log_score"]
    )
    later = pmg.with_new_returns(joint, rows[400:450])
    again = pmg.backtest(later, rows[450:])
    np.testing.assert_allclose(again["joint_log_score"], scores["joint_log_score"][50:])
    future = pmg.forecast(later, 1, n_paths=PATHS, random_seed=2)
    whole = pmg.with_new_returns(later, rows[450:])
    np.testing.assert_allclose(
        pmg.covariance(future)[0], pmg.covariance(whole, times=rows.index[450])
    )
    assert get_group(whole, "copula")["mean_correlation"].notnull().sum() == 460
    # Four standard errors of a 1% quantile of 10,000 paths.
    np.testing.assert_allclose(
        scores["portfolio_value_at_risk"][:, 0, 50],
        pmg.risk(future, [0.01, 0.05], weights=WEIGHTS)["value_at_risk"][:, 0],
        rtol=0.1,
    )
    loss = -(rows[400:][WEIGHTS.index] @ WEIGHTS).to_numpy()
    np.testing.assert_array_equal(
        scores["portfolio_exceeded"], loss > scores["portfolio_value_at_risk"]
    )


def test_a_period_with_a_holding_missing_is_not_scored(joint, rows):
    with pytest.warns(UserWarning, match="'S2' in 1 of the 60 periods"):
        scores = pmg.backtest(joint, rows[400:], weights="equal")
    assert scores["portfolio_n_scored"] == 59
    assert np.isfinite(scores["joint_log_score"]).all()


def test_skfolio_minimises_the_shortfall_that_risk_reports(joint):
    pytest.importorskip("skfolio")
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "minimum_shortfall.py"))
    future = pmg.forecast(joint, 3, n_paths=1000, random_seed=0)
    best = example["minimum_shortfall"](future)
    assert best.sum() == pytest.approx(1)
    others = np.random.default_rng(0).dirichlet(np.ones(8), 50).T
    table = pd.DataFrame(0.9 * best.to_numpy()[:, None] + 0.1 * others, best.index).assign(
        best=best
    )
    losses = pmg.risk(future, weights=table, compound="percent")["cumulative_expected_shortfall"]
    assert losses.isel(time=-1).to_pandas().idxmin() == "best"
