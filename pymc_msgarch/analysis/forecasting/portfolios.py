"""Portfolios: their weights, matched to the series by name, and their tails on simulated paths."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.analysis.trace.future_dates import typed
from pymc_msgarch.analysis.trace.troubles import Troubles
from pymc_msgarch.inputs.series import listed, refuse
from pymc_msgarch.kernels.numerics.jit import Floats

_UNITS = {"percent": 100.0, "decimal": 1.0}
# Yearly volatilities: as decimals they are seldom above the second, as percent below the first.
_LEAST_IN_PERCENT, _MOST_IN_DECIMALS = 1.5, 3.0
_DAYS_A_YEAR, _TRADING_DAYS_A_YEAR = 365.25, 252


def as_weights(weights: Any, series: pd.Index, troubles: Troubles) -> xr.DataArray:
    """Over (series), or (portfolio, series) for a table. A series that is not named weighs zero.

    A holding that has ended is refused, and one with other troubles is named in a warning.
    """
    weights = holdable(weights, series, troubles)
    troubles.warn(series[np.atleast_2d(weights).any(axis=0)], "The holding")
    return weights


def holdable(weights: Any, series: pd.Index, troubles: Troubles) -> xr.DataArray:
    """`as_weights`, without its warnings on holdings."""
    ended = series.map(str).isin(troubles.ended)
    if isinstance(weights, str):
        if weights != "equal":
            raise ValueError(f'weights must be "equal", or numbers by series; got {weights!r}.')
        troubles.warn(series[ended], "The equal portfolio leaves out", ", which")
        weights = ~ended / max((~ended).sum(), 1)
    labelled = _by_series(weights, series)
    if len(gone := series[ended & np.atleast_2d(labelled).any(axis=0)]):
        raise ValueError(
            f"The holding {listed(gone)} {troubles.notes[str(gone[0])]}. Leave it out of the "
            "weights, or add its later returns."
        )
    return labelled


def _by_series(weights: Any, series: pd.Index) -> xr.DataArray:
    if isinstance(weights, xr.DataArray):
        weights = weights.transpose("series", ...).to_pandas()
    if isinstance(weights, Mapping):
        weights = pd.Series(weights, dtype=object)
    if not isinstance(weights, pd.Series | pd.DataFrame):
        if np.shape(weights) != series.shape:
            raise ValueError(
                f"weights without names must be one number for each of {len(series)} series, got "
                f"the shape {np.shape(weights)}."
            )
        weights = pd.Series(weights, series)
    table, names = pd.DataFrame(weights), series.map(str)
    if weights.ndim == 2 and not table.index.map(str).isin(names).all():
        table = table.T if table.columns.map(str).isin(names).all() else table
    elif table.shape[0] < table.shape[1] == len(names) and set(table.columns.map(str)) == {*names}:
        raise ValueError(
            "Both the rows and the columns of weights could be series. Name the portfolios."
        )
    # Names are compared as text, as a saved fit holds them.
    table = table.set_axis(table.index.map(str)).infer_objects()
    if len(unknown := table.index[~table.index.isin(names)]):
        raise ValueError(f"weights names {listed(unknown)}, which is not among the series.")
    refuse(table.index, table.index.duplicated(), "has several weights")
    numbers = table.map(lambda x: x if isinstance(x, int | float | np.number) else np.nan)
    numbers = numbers.astype(np.float64)
    refuse(table.index, ~np.isfinite(numbers).all(axis=1), "has a weight that is NaN or no number")
    if table.columns.has_duplicates:
        raise ValueError("weights has several portfolios of one name.")
    if numbers.empty or not numbers.any().all():
        raise ValueError("weights has a portfolio that holds nothing.")
    values = numbers.reindex(names, fill_value=0.0).to_numpy().T
    coords = {"portfolio": table.columns.rename("portfolio"), "series": series.rename("series")}
    labelled = xr.DataArray(values, coords, list(coords), name="weights")
    return labelled if weights.ndim == 2 else labelled.isel(portfolio=0, drop=True)


def check_compound(compound: Any, weights: Any, returns: pd.DataFrame) -> None:
    """Refuse an unknown or idle unit, and warn of one that the returns' size contradicts."""
    if compound is not None and not (isinstance(compound, str) and compound in _UNITS):
        raise ValueError(
            f'compound is the unit of the log returns, "percent" or "decimal"; got {compound!r}.'
        )
    if compound is not None and weights is None:
        raise ValueError("compound would have no effect without weights.")
    if compound is None:
        return
    size = _yearly_volatility(returns)
    if size < _LEAST_IN_PERCENT if compound == "percent" else size > _MOST_IN_DECIMALS:
        other = "decimal" if compound == "percent" else "percent"
        warnings.warn(
            f"With compound={compound!r} the typical series has a yearly volatility of "
            f"{100 * size / _UNITS[compound]:,.2f}%. If the returns' unit is {other}, give "
            f"compound={other!r}.",
            stacklevel=3,
        )


def _yearly_volatility(returns: pd.DataFrame) -> float:
    """The median series', in the returns' unit. Periods without dates are taken to be days."""
    time, a_year = typed(returns.index), float(_TRADING_DAYS_A_YEAR)
    time = time.to_timestamp() if isinstance(time, pd.PeriodIndex) else time
    if isinstance(time, pd.DatetimeIndex) and len(time) > 1:
        a_year = (len(time) - 1) * _DAYS_A_YEAR / ((time[-1] - time[0]) / pd.Timedelta(days=1))
    # A normal's sd from its mean size, which outliers sway less.
    return returns.abs().mean().median() * np.sqrt(0.5 * np.pi * a_year)


def holding_returns(returns: Floats, compound: str | None) -> Floats:
    """What adds up across a portfolio: the returns as they are, or log returns made simple."""
    if compound is None:
        return returns
    return _UNITS[compound] * np.expm1(np.minimum(returns / _UNITS[compound], 500.0))


def portfolio_tails(returns: Floats, weights: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """From (paths, N) returns and (P, N) weights: (L, P) values at risk, (L, P, N) contributions.

    A contribution is a holding's mean loss on the worst paths, so they add up to the shortfall.
    """
    outcomes = weights @ returns.T
    ranks = outcomes.argsort(axis=1).argsort(axis=1)
    in_tail = (levels * len(returns))[:, None, None]
    shares = np.clip(in_tail - ranks, 0.0, 1.0) / in_tail
    return -np.quantile(outcomes, levels, axis=1), -(shares @ returns) * weights
