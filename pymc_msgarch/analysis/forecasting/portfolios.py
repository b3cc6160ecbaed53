"""Portfolios: their weights, matched to the series by name, and their tails on simulated paths."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.inputs.series import listed, refuse
from pymc_msgarch.kernels.numerics.jit import Floats

_UNITS = {"percent": 100.0, "decimal": 1.0}


def as_weights(weights: Any, series: pd.Index) -> xr.DataArray:
    """Over (series), or (portfolio, series) for a table. A series that is not named weighs zero."""
    if isinstance(weights, str):
        if weights != "equal":
            raise ValueError(f'weights must be "equal", or numbers by series; got {weights!r}.')
        weights = np.full(len(series), 1 / len(series))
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


def check_compound(compound: Any, weights: Any) -> None:
    """Refuse an unknown unit, or one that nothing would use."""
    if compound is not None and not (isinstance(compound, str) and compound in _UNITS):
        raise ValueError(
            f'compound is the unit of the log returns, "percent" or "decimal"; got {compound!r}.'
        )
    if compound is not None and weights is None:
        raise ValueError("compound would have no effect without weights.")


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
