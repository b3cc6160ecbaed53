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
