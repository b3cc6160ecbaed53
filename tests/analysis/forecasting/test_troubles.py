"""A series' troubles stay its own, and it is named wherever it is held."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pymc_msgarch as pmg
from pymc_msgarch.inputs.halts import without_halts
from pymc_msgarch.kernels.multiplier.estimation import estimate_market
from pymc_msgarch.kernels.multiplier.market import Market, history
from tests.joint_traces import add_copula, add_market, daily_returns

RETURNS = daily_returns(500, 5)
PERIODS = np.arange(500)
TERMS = {"mu": 0.0, "gamma": 0.05, "alpha": 0.1, "beta": 0.85}


def spoilt(periods, value):
    returns = RETURNS.copy()
    returns.iloc[periods, 0] = value
    return returns


def joint_trace(returns, **terms):
    return add_copula(add_market(pmg.make_trace(returns, **TERMS | terms)))


def warned(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return call(*arguments, **options), [str(warning.message) for warning in caught]


def test_an_ended_series_cannot_be_held_and_moves_no_other():
    returns = spoilt(slice(200, None), np.nan)
    calm, wild = (joint_trace(returns, beta=np.c_[[beta, *[0.85] * 4]]) for beta in (0.85, 0.99))
    wild["copula"]["scores"][:], wild["copula"]["static"][:] = (
        calm["copula"][name].values for name in ("scores", "static")
    )
    with pytest.warns(UserWarning, match="'A' has ended: its last return was at 2020-10-06"):
        first, second = (pmg.forecast(x, 3, n_paths=1000, random_seed=0) for x in (calm, wild))
    assert second["variance"][0, 0] > 1e8
    with pytest.warns(UserWarning, match="equal portfolio leaves out 'A'"):
        found = pmg.risk(second, weights="equal", compound="percent")
    expected = pmg.risk(first, weights=dict.fromkeys("BCDE", 0.25), compound="percent")
    np.testing.assert_allclose(found["expected_shortfall"], expected["expected_shortfall"])
    later = returns[-5:].set_axis(returns.index[-5:].shift(5))
    for call in (
        lambda: pmg.risk(first.sel(series=["A", "B"]), weights={"A": 0.1, "B": 0.9}),
        lambda: pmg.backtest(calm, later, weights={"A": 0.1, "B": 0.9}),
    ):
        with pytest.raises(ValueError, match="'A' has ended"):
            call()


@pytest.mark.parametrize(
    ("periods", "value", "words"),
    [
        (-1, np.nan, "is stale: it has no return after 2021-11-29"),
        (slice(200, 330), 0.0, "stood still for 130 periods"),
        (slice(480, None), 1e-5, "stood still for 20 periods"),
        (PERIODS % 3 > 0, 0.0, "repeats its price in 33"),
        (PERIODS % 21 > 0, np.nan, "is stale.*lacks a return in 95%"),
        (-1, 230.0, "has a newest return of 230"),
    ],
)
def test_a_troubled_series_is_named_and_so_is_a_holding_of_it(periods, value, words):
    joint = joint_trace(spoilt(periods, value))
    with pytest.warns(UserWarning, match=f"Series 'A' {words}") as caught:
        future = pmg.forecast(joint, 1, n_paths=1000)
    assert len(caught) == 1
    with pytest.warns(UserWarning, match=f"The holding 'A' {words}"):
        pmg.risk(future, weights="equal")
    assert not warned(pmg.risk, future, weights={"B": 1})[1]


@pytest.mark.parametrize("frequency", ["B", "D", "W-FRI", "ME", "h", None])
def test_late_starts_holidays_and_empty_last_rows_are_no_trouble(frequency):
    time = pd.date_range("1980-01-01", periods=500, freq=frequency) if frequency else PERIODS
    returns = spoilt((PERIODS < 100) | (PERIODS % 37 < 2), np.nan).set_axis(time)
    returns.iloc[-1] = np.nan
    assert not warned(pmg.forecast, pmg.make_trace(returns, **TERMS), 2, n_paths=10)[1]


def test_a_share_beside_a_coin_moves_on_its_own_days():
    returns = daily_returns(140, 2).set_axis(pd.date_range("2024-01-01", periods=140))
    returns.loc[returns.index.day_of_week > 4, "B"] = np.nan
    trace = pmg.make_trace(returns, mu=0, gamma=1, alpha=0, beta=0)
    for _ in ("alone", "joint"):
        with pytest.warns(UserWarning, match="'B' does not trade on Saturday, Sunday"):
            future = pmg.forecast(trace, 7, n_paths=20_000, random_seed=0)
        losses = pmg.risk(future)
        assert not losses["value_at_risk"].sel(series="B")[5:].any()
        # A 5% quantile of these paths has a standard error of 0.9%.
        week = stats.norm.isf(0.05) * np.sqrt([7, 5])
        np.testing.assert_allclose(losses["cumulative_value_at_risk"][:, -1], week, rtol=0.04)
        add_copula(trace)
    with pytest.warns(UserWarning, match="'B' does not trade"):
        saturday = pmg.forecast(pmg.make_trace(returns[:-2], **TERMS), 1)
    assert (pmg.risk(saturday)["value_at_risk"][:, 0] > 0).values.tolist() == [True, False]


@pytest.fixture(scope="module")
def estimate():
    """The log multipliers, and their error: how far other panels' coefficients would move them."""
    own, market = estimate_market(RETURNS.to_numpy())
    past, errors = history(RETURNS.to_numpy() / market.sd), []
    for seed in range(1, 5):
        other = estimate_market(daily_returns(500, 5, seed).to_numpy())[1].coefficients
        errors.append(np.log(Market(market.sd, other, past).multiplier()[:-1] / own).var())
    return np.log(own), np.sqrt(np.mean(errors) / 2)


@pytest.mark.parametrize(
    "periods",
    [slice(200, 330), slice(370, None), slice(300), PERIODS % 5 > 0],
    ids=["halt", "halt at the end", "halt at the start", "weekly price"],
)
def test_the_others_multipliers_withstand_a_price_that_stands_still(estimate, periods):
    own, error = estimate
    change = np.log(estimate_market(spoilt(periods, 0.0).to_numpy())[0]) - own
    assert change[:, 1:].std() < 2 * error


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 10**6), st.integers(21, 59))
def test_no_later_row_decides_whether_an_earlier_one_is_in_a_halt(seed, cut):
    rng = np.random.default_rng(seed)
    returns = rng.normal(size=(60, 3)) * np.repeat(rng.choice([0, 1e-3, 1, 50], (10, 3)), 6, axis=0)
    whole = without_halts(returns, 20)
    np.testing.assert_array_equal(without_halts(returns[:cut], 20), whole[:cut])


def test_a_halt_in_later_rows_does_not_calm_the_others():
    trace = add_market(pmg.make_trace(RETURNS[:400], **TERMS), [0.0, 0.0, 0.0, 1.0, 0.0])
    blank, still = (
        pmg.backtest(trace, spoilt(slice(400, None), value)[400:])["value_at_risk"][1:, -1]
        for value in (np.nan, 0.0)
    )
    np.testing.assert_allclose(still, blank, rtol=1e-3)


@pytest.mark.parametrize(("unit", "size"), [("percent", 1.0), ("decimal", 0.01)])
@pytest.mark.parametrize("frequency", ["B", "ME"])
def test_a_unit_that_the_returns_contradict_gets_a_warning(unit, size, frequency):
    size *= 5 if frequency == "ME" else 1
    returns = size * RETURNS[:105].set_axis(pd.date_range("2000", periods=105, freq=frequency))
    joint = joint_trace(returns[:100], gamma=0.05 * size**2)
    future, wrong = pmg.forecast(joint, 1), ({"percent", "decimal"} - {unit}).pop()
    for call, given_ in ((pmg.risk, (future,)), (pmg.backtest, (joint, returns[100:]))):
        assert not warned(call, *given_, weights="equal", compound=unit)[1]
        with pytest.warns(UserWarning, match=f"give compound='{unit}'"):
            call(*given_, weights="equal", compound=wrong)


@pytest.mark.parametrize("label", [lambda x: x, lambda x: x.astype(str), lambda x: x.date])
def test_a_backtest_takes_weights_by_date(label):
    joint, later = joint_trace(RETURNS[:100]), RETURNS[100:110]
    table = pd.DataFrame(
        np.random.default_rng(0).random(later.shape), label(later.index), later.columns
    )
    for weights in (table, table.T):
        found = pmg.backtest(joint, later, weights=weights)["portfolio_return"]
        np.testing.assert_allclose(found, (later * table.to_numpy()).sum(axis=1))
