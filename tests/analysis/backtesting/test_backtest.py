import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from pymc_msgarch.analysis.backtesting import scoring
from pymc_msgarch.analysis.backtesting.backtest import backtest
from pymc_msgarch.analysis.backtesting.coverage import coverage_tests
from pymc_msgarch.analysis.forecasting.forecast import forecast
from pymc_msgarch.analysis.forecasting.risk import risk
from pymc_msgarch.kernels.model.simulation import draw_paths, draw_returns
from pymc_msgarch.kernels.state import NO_SHIFTS
from pymc_msgarch.trace.new_rows import with_new_returns
from tests.analysis.forecasting.test_forecast import (
    MOVES,
    RETURNS,
    TERMS,
    enumerated_density,
    two_regime_trace,
)
from tests.traces import weekly_frame

PAST, LATER = RETURNS[:25], RETURNS[25:]
FORECASTS = ["value_at_risk", "expected_shortfall"]


def uncertain_trace(returns):
    return two_regime_trace(returns, gamma=[[[0.2, 1.5]], [[0.5, 3.0]]], dof=[4.0, 9.0])


def test_log_scores_match_enumeration():
    returns = RETURNS["S0"].to_numpy()[:11].copy()
    returns[7] = np.nan
    found = backtest(uncertain_trace(returns[:5]), returns[5:]).squeeze("series")
    other = TERMS.copy()
    other[:, 1] = [0.5, 3.0]
    for t in (5, 6, 8, 9, 10):
        densities = [
            enumerated_density(returns[:t], returns[t], *x) for x in ((TERMS, 4), (other, 9))
        ]
        assert found["log_score"][t - 5] == pytest.approx(np.log(np.mean(densities)), abs=1e-5)
    gap = found.isel(time=2)
    assert np.isnan(gap["log_score"]) and np.isnan(gap["pit"]) and not gap["exceeded"]
    assert gap["value_at_risk"] > 0 and found["n_scored"] == 5


@pytest.mark.parametrize("dof", [np.inf, 5.0])
def test_forecasts_are_calibrated_on_simulated_data(dof):
    n, rng = 20, np.random.default_rng(0)
    paths = draw_paths(np.tile(MOVES, (n, 1, 1)), np.zeros(n, np.int64), 1550, NO_SHIFTS, rng)
    arguments = (
        np.tile(TERMS, (n, 1, 1)),
        np.full((n, 1), dof),
        paths,
        np.full(n, 3.0),
        paths >= 0,
    )
    returns = weekly_frame(draw_returns(*arguments, NO_SHIFTS, rng)[0].T)
    trace = two_regime_trace(returns[:50], **({} if np.isinf(dof) else {"dof": dof}))
    found = backtest(trace, returns[50:], [0.01, 0.05])
    assert stats.kstest(found["pit"].values.ravel(), "uniform").pvalue > 1e-3
    for level in (0.01, 0.05):
        at = found.sel(level=level)
        hits = at["exceeded"].values
        assert stats.binomtest(hits.sum(), hits.size, level).pvalue > 1e-3
        assert (hits == (at["pit"] < level)).all()
        # As a ratio, since the raw differences are too heavy-tailed for a t-test.
        losses = (-at["returns"] / at["expected_shortfall"]).values[hits]
        assert stats.ttest_1samp(losses, 1).pvalue > 1e-3
    assert stats.kstest(found["christoffersen_p_value"].sel(level=0.05), "uniform").pvalue > 1e-3


def test_a_later_row_changes_no_earlier_forecast():
    altered = LATER.copy()
    altered.iloc[8] = -30.0
    before, after = (backtest(uncertain_trace(PAST), rows) for rows in (LATER, altered))
    for names, unchanged in ((FORECASTS, 9), (["log_score", "pit"], 8)):
        xr.testing.assert_identical(
            *(x[names].isel(time=slice(unchanged)) for x in (before, after))
        )
        assert (before[names] != after[names]).isel(time=unchanged).to_dataarray().all()


def test_each_forecast_is_that_of_the_rows_before_it(monkeypatch):
    monkeypatch.setattr(scoring, "_CELLS_AT_ONCE", 8)
    trace = uncertain_trace(PAST)
    found = backtest(trace, LATER.iloc[:, ::-1])
    expected = risk(forecast(with_new_returns(trace, LATER[:10]), 1))
    for name in FORECASTS:
        np.testing.assert_allclose(found[name][:, 10], expected[name][:, 0], rtol=1e-9)


def test_a_regression_mean_is_taken_out():
    mean = np.linspace(-2, 2, 40)
    shifted = RETURNS.add(mean, axis=0)
    trace = two_regime_trace(shifted[:25], mean=mean[:25])
    found, plain = (
        backtest(trace, shifted[25:], mean=mean[25:]),
        backtest(two_regime_trace(PAST), LATER),
    )
    np.testing.assert_allclose(found["log_score"], plain["log_score"])
    np.testing.assert_allclose(found["value_at_risk"] + mean[25:], plain["value_at_risk"])
    with pytest.raises(ValueError, match="pass mean="):
        backtest(trace, shifted[25:])


def test_coverage_tests_match_g_tests():
    hits = np.zeros((3, 200), bool)
    hits[0, [5, 6, 7, 50, 51, 120, 180]] = True
    observed = np.ones(hits.shape, bool)
    observed[0, 121], observed[2] = False, False
    exceeded = xr.DataArray(hits, dims=("series", "time"), coords={"level": 0.05})
    tests = coverage_tests(exceeded, exceeded.copy(data=observed))
    kupiec = stats.power_divergence([7, 192], [199 * 0.05, 199 * 0.95], lambda_=0)
    independence = stats.chi2_contingency([[187, 4], [3, 3]], correction=False, lambda_=0)
    first = tests.isel(series=0)
    assert first["kupiec_p_value"] == pytest.approx(kupiec.pvalue)
    assert first["independence_p_value"] == pytest.approx(independence.pvalue)
    both = kupiec.statistic + independence.statistic
    assert first["christoffersen_p_value"] == pytest.approx(np.exp(-both / 2))
    assert tests["christoffersen_statistic"][1] == pytest.approx(-400 * np.log(0.95))
    assert np.isnan(tests["kupiec_p_value"][2])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (RETURNS[24:], "overlaps the fit"),
        (LATER[::-1], "must rise"),
        (LATER[:0], "no rows"),
        (LATER[["S0", "S1"]], r"lacks the series \['S2'\]"),
        (LATER.assign(NEW=1.0), r"\['NEW'\].*not in the fit"),
        (LATER.assign(S1=np.inf), "'S1' has infinite values"),
        (LATER.assign(S1="x"), "'S1' is not numeric"),
        (LATER.reset_index(drop=True), "cannot follow"),
        (LATER.to_numpy().T, "Time comes first"),
        (pd.concat([LATER, LATER["S0"]], axis=1), "'S0' has a duplicate name"),
    ],
)
def test_bad_rows(rows, message):
    with pytest.raises(ValueError, match=message):
        backtest(two_regime_trace(PAST), rows)


@pytest.mark.parametrize(("rows", "message"), [(LATER[3:], "rows of NaN"), (LATER / 100, "units")])
def test_suspect_rows(rows, message):
    with pytest.warns(UserWarning, match=message):
        backtest(two_regime_trace(PAST), rows)


def test_refit_options_are_not_ignored():
    with pytest.raises(ValueError, match="window would have no effect"):
        backtest(two_regime_trace(PAST), LATER, window=10)
