"""Portfolios: their weights or holdings, matched to the series by name, and what they return."""

import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.inputs.dates import check_rising, is_dated
from pymc_msgarch.inputs.series import listed, refuse
from pymc_msgarch.inputs.units import UNITS, log_growth
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.trace.future_dates import typed
from pymc_msgarch.trace.troubles import Troubles

LARGEST_WEIGHTS = 10  # the gross exposure beyond which numbers are hardly fractions
LARGE_WEIGHTS = "These weights look like money or percent"
# Yearly volatilities: as decimals they are seldom above the second, as percent below the first.
_LEAST_IN_PERCENT, _MOST_IN_DECIMALS = 1.5, 3.0
_DAYS_A_YEAR, _TRADING_DAYS_A_YEAR = 365.25, 252


class Portfolio(NamedTuple):
    """One or several. The `amounts` are over (portfolio), (time) or neither, and then (series)."""

    amounts: xr.DataArray
    unit: str | None  # of the returns, if they are to be compounded
    money: bool

    def additive(self, returns: Floats) -> Floats:
        """What adds up over periods."""
        return log_growth(returns, self.unit) if self.unit else returns

    def earned(self, sums: Floats) -> Floats:
        """From sums of `additive` returns, what adds up over the series: the gain on one unit."""
        if self.unit is None:
            return sums
        return (1.0 if self.money else UNITS[self.unit][0]) * np.expm1(np.minimum(sums, 500.0))


def as_portfolio(
    weights: Any,
    holdings: Any,
    compound: Any,
    unit: str | None,
    returns: pd.DataFrame,
    troubles: Troubles,
    time: pd.Index | None = None,
) -> Portfolio | None:
    """From a call's arguments. `unit` is the recorded one, and `time` a backtest's periods.

    A holding that has ended is refused, and one with other troubles is named in a warning.
    """
    money, series = holdings is not None, returns.columns
    if money and (weights is not None or isinstance(holdings, str)):
        raise ValueError("holdings takes amounts of money by series, in place of weights.")
    check_compound(compound, holdings if money else weights, returns)
    if money and not (compound or unit):
        raise ValueError(
            "holdings needs the unit of the returns, and the fit does not record it. For log "
            'returns give compound="percent" or compound="decimal".'
        )
    if money and compound and unit not in (None, compound):
        warnings.warn(
            f"These returns were read as {unit}, but compound={compound!r} overrides that.",
            stacklevel=3,
        )
    if not money and weights is None:
        return None
    amounts = holdable(holdings if money else weights, series, troubles, time)
    troubles.warn(series[np.atleast_2d(amounts).any(axis=0)], "The holding")
    if not money and (gross := abs(amounts).sum("series").max().item()) > LARGEST_WEIGHTS:
        warnings.warn(
            f"{LARGE_WEIGHTS}: their sizes add up to {gross:,.6g}, and they are not rescaled. Give "
            "fractions, or give amounts of money as holdings=.",
            stacklevel=3,
        )
    name = "holdings" if money else "weights"
    return Portfolio(amounts.rename(name), compound or (unit if money else None), money)


def holdable(
    weights: Any, series: pd.Index, troubles: Troubles, time: pd.Index | None = None
) -> xr.DataArray:
    """The amounts of a `Portfolio`. A series that is not named has none."""
    ended = troubles.have_ended(series)
    if isinstance(weights, str):
        if weights != "equal":
            raise ValueError(f'weights must be "equal", or numbers by series; got {weights!r}.')
        troubles.warn(series[ended], "The equal portfolio leaves out", ", which")
        weights = ~ended / max((~ended).sum(), 1)
    labelled = _by_series(weights, series)
    if time is not None and labelled.ndim == 2:
        labelled = _by_period(labelled, time)
    if not np.atleast_2d(labelled).any(axis=None if "time" in labelled.dims else 1).all():
        raise ValueError("weights has a portfolio that holds nothing.")
    if len(gone := series[ended & np.atleast_2d(labelled).any(axis=0)]):
        raise ValueError(
            f"The holding {listed(gone)} {troubles.notes[str(gone[0])]}. Leave it out of the "
            "weights, or add its later returns."
        )
    return labelled


def _by_period(amounts: xr.DataArray, time: pd.Index) -> xr.DataArray:
    """A table whose rows are periods. Each row holds from its own period until the next row's."""
    names = typed(amounts.get_index("portfolio"))
    if all(isinstance(name, str) and re.match(r"\d{4}-\d\d", name) for name in names):
        names = pd.DatetimeIndex(names)
    if len(names) < 2 or not (is_dated(names) or names.isin(time).all()):
        return amounts
    check_rising(names, "weights")
    try:
        places = names.get_indexer(
            time, method="pad" if is_dated(names) or names.dtype.kind in "iuf" else None
        )
    except TypeError as error:
        raise ValueError(
            f"The dates of weights ({names.dtype}) are unlike the returns' ({time.dtype})."
        ) from error
    if places.min() < 0:
        raise ValueError(
            f"weights has no row for {time[places.argmin()]}, or for a period before it."
        )
    return xr.DataArray(
        amounts.values[places], {"time": time.rename("time"), "series": amounts["series"]}
    )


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
    if numbers.empty:
        raise ValueError("weights has a portfolio that holds nothing.")
    values = numbers.reindex(names, fill_value=0.0).to_numpy().T
    coords = {"portfolio": table.columns.rename("portfolio"), "series": series.rename("series")}
    labelled = xr.DataArray(values, coords, list(coords), name="weights")
    return labelled if weights.ndim == 2 else labelled.isel(portfolio=0, drop=True)


def check_compound(compound: Any, weights: Any, returns: pd.DataFrame) -> None:
    """Refuse an unknown or idle unit, and warn of one that the returns' size contradicts."""
    if compound is not None and not (isinstance(compound, str) and compound in UNITS):
        raise ValueError(
            f'compound is the unit of the log returns, "percent" or "decimal"; got {compound!r}.'
        )
    if compound is not None and weights is None:
        raise ValueError("compound would have no effect without weights or holdings.")
    if compound is None:
        return
    size, in_percent = _yearly_volatility(returns), compound.endswith("percent")
    if size < _LEAST_IN_PERCENT if in_percent else size > _MOST_IN_DECIMALS:
        other = compound[: -len("percent")] + ("decimal" if in_percent else "percent")
        warnings.warn(
            f"With compound={compound!r} the typical series has a yearly volatility of "
            f"{100 * size / UNITS[compound][0]:,.2f}%. If the returns' unit is {other}, give "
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
