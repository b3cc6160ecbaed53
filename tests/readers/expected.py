import numpy as np
import pandas as pd


def assert_returns(returns, dates, **prices):
    """`returns` are the percent log returns of `prices`; `dates` leaves out the first price's."""
    assert list(returns.columns) == list(prices)
    assert list(returns.index) == [pd.Timestamp(date) for date in dates.split()]
    for name, values in prices.items():
        np.testing.assert_allclose(returns[name], 100 * np.diff(np.log(values)), rtol=1e-9)


def notes(returns):
    return "\n".join(returns.attrs["notes"])


def random_prices(names="AB", periods=40, start="2023-01-02", freq="B", seed=0):
    rng = np.random.default_rng(seed)
    steps = rng.normal(0, 0.015, (periods, len(names)))
    prices = (rng.uniform(20, 90, len(names)) * np.exp(steps.cumsum(axis=0))).round(3)
    dates = pd.date_range(start, periods=periods, freq=freq, name="Date")
    return pd.DataFrame(prices, dates, list(names))


def bars(close):
    """Bars that open at the close before."""
    opening = close.shift(fill_value=close.iloc[0])
    high, low = np.maximum(opening, close) + 0.25, np.minimum(opening, close) - 0.25
    columns = {"Open": opening, "High": high, "Low": low, "Close": close}
    return pd.DataFrame(columns).round(3).assign(Volume=5000 + np.arange(len(close)) * 37 % 900)


def assert_panel(returns, prices, names=None):
    """`returns` are the percent log returns of the table `prices`, on its dates."""
    prices = pd.DataFrame(prices)
    assert list(returns.columns) == list(prices.columns if names is None else names)
    assert list(returns.index) == list(prices.index[1:])
    np.testing.assert_allclose(returns, 100 * np.diff(np.log(prices), axis=0), atol=1e-9)
