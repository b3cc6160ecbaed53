"""The user's returns as a labelled array, or an error that says what is wrong with them."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from pymc_msgarch.inputs.dates import check_rising, is_dated
from pymc_msgarch.inputs.halts import FEWEST_TO_JUDGE, LONGEST_STILL_RUN, OFTEN_STILL
from pymc_msgarch.inputs.series import as_float_frame, listed, refuse
from pymc_msgarch.kernels.numerics.jit import Floats


def as_frame(returns: Any) -> pd.DataFrame:
    """A checked float64 table of periods by series, with NaN where a return is missing."""
    frame = _labelled(returns)
    if frame.empty:
        raise ValueError(f"returns is empty: {len(frame)} periods of {frame.shape[1]} series.")
    _check_labels(frame)
    frame = as_float_frame(frame)
    refuse(frame.columns, (frame.abs() > 1e100).any(), "has values too large to square")
    constant = (frame.count() > 1) & (frame.max() == frame.min())
    refuse(frame.columns, constant, "is constant, so it has no variance to model")
    _warn_of_likely_mistakes(frame)
    return frame


def _labelled(returns: Any) -> pd.DataFrame:
    if hasattr(returns, "to_pandas"):
        returns = returns.to_pandas()
    if isinstance(returns, pd.Series):
        return returns.to_frame()
    if isinstance(returns, pd.DataFrame):
        return returns
    values = np.ma.asarray(returns)
    if values.ndim not in (1, 2) or values.dtype.kind not in "fiu":
        raise ValueError(
            "returns must be a DataFrame, a Series, or numbers of shape (time,) or (time, series); "
            f"got a {type(returns).__name__} of shape {values.shape} and dtype {values.dtype}."
        )
    return pd.DataFrame(np.ma.filled(values.astype(np.float64), np.nan))


def _check_labels(frame: pd.DataFrame) -> None:
    if frame.columns.nlevels > 1 or frame.index.nlevels > 1:
        raise ValueError("returns has labels of several levels. Give each series one name.")
    if frame.index.has_duplicates:
        repeated = frame.index[frame.index.duplicated()].unique().tolist()
        raise ValueError(f"returns has duplicate periods: {listed(repeated)}.")
    check_rising(frame.index)


def _warn_of_likely_mistakes(frame: pd.DataFrame) -> None:
    n_periods, n_series = frame.shape
    wide = n_series > max(n_periods, FEWEST_TO_JUDGE)
    if not is_dated(frame.index) and (wide or is_dated(frame.columns)):
        _warn(
            f"returns looks transposed: it has {n_series} series of {n_periods} periods. "
            "Time goes down the rows."
        )
    observed = {name: column.dropna().to_numpy() for name, column in frame.items()}
    if prices := [name for name, values in observed.items() if _looks_like_prices(values)]:
        _warn(
            f"Series {listed(prices)} looks like prices, not returns. Use read_returns, or "
            "100 * np.log(prices).diff()."
        )
    if halted := [name for name, values in observed.items() if _looks_halted(values)]:
        _warn(
            f"Series {listed(halted)} has a long run or a large share of exact zeros, as when "
            "trading is halted. A regime's variance can collapse onto them. Mark periods without "
            "trading as missing, with NaN."
        )


def _looks_like_prices(values: Floats) -> bool:
    if len(values) < FEWEST_TO_JUDGE:
        return False
    centred = values - values.mean()
    wanders = centred[1:] @ centred[:-1] > 0.95 * (centred @ centred)
    return bool(wanders or np.all(values > 0))


def _looks_halted(values: Floats) -> bool:
    moves = np.flatnonzero(np.concatenate([[True], values != 0, [True]]))
    many = len(values) >= FEWEST_TO_JUDGE and np.mean(values == 0) >= OFTEN_STILL
    return bool(many or np.diff(moves).max() > LONGEST_STILL_RUN)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=6)
