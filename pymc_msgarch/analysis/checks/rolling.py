"""Volatility and kurtosis in a moving window: a look at the data before any model."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from pymc_msgarch.inputs.arguments import check_counts
from pymc_msgarch.inputs.dates import check_rising


def rolling_moments(returns: pd.DataFrame, window: int = 30) -> xr.Dataset:
    r"""The log-volatility and log-kurtosis of each series over its last `window` returns.

    With central moments :math:`m_j` of the window, they are :math:`\log \sqrt{m_2}` and
    :math:`\log(m_4 / m_2^2)`; normal returns have a log-kurtosis near :math:`\log 3`.

    Returns
    -------
    Dataset
        `log_volatility` and `log_kurtosis` over (series, time); NaN where the window is incomplete,
        has a gap, or is constant.
    """
    returns = pd.DataFrame(returns)
    check_counts(window=window)
    if not 4 <= window <= len(returns):
        raise ValueError(f"window must be from 4 to the {len(returns)} periods, got {window}.")
    check_rising(returns.index)
    second, fourth = np.full((2, returns.shape[1], len(returns)), np.nan)
    for row, (name, column) in enumerate(returns.items()):
        if not pd.api.types.is_numeric_dtype(column) or np.isinf(column).any():
            raise ValueError(f"Series {name!r} must hold finite numbers, or NaN where missing.")
        windows = sliding_window_view(column.to_numpy(float, na_value=np.nan), window)
        squares = (windows - windows.mean(axis=1, keepdims=True)) ** 2
        varies = np.ptp(windows, axis=1) > 0
        second[row, window - 1 :] = np.where(varies, squares.mean(axis=1), np.nan)
        fourth[row, window - 1 :] = (squares**2).mean(axis=1)
    dims = ("series", "time")
    return xr.Dataset(
        {
            "log_volatility": (dims, 0.5 * np.log(second)),
            "log_kurtosis": (dims, np.log(fourth / second**2)),
        },
        coords={"series": returns.columns.rename("series"), "time": returns.index.rename("time")},
    )
