"""Scenarios: returns that the user fixes in some of the periods to come."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_msgarch.inputs.series import listed, refuse
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.trace.future_dates import typed


def as_scenario(given: Any, series: pd.Index, time: pd.Index) -> Floats:
    """The (N, H) fixed returns, with NaN for those that are free."""
    if given is None:
        return np.full((len(series), len(time)), np.nan)
    if not isinstance(given, Mapping | pd.Series | pd.DataFrame):
        raise TypeError('given takes returns by series, such as {"VTI": -10}, or a table of them.')
    if not isinstance(given, pd.DataFrame):
        given = pd.DataFrame({name: pd.Series(x) for name, x in given.items()})
    table, names = given.set_axis(given.columns.map(str), axis=1), series.map(str)
    if len(unknown := table.columns[~table.columns.isin(names)]):
        raise ValueError(f"given names {listed(unknown)}, which is not among the series.")
    refuse(table.columns, table.columns.duplicated(), "is given twice")
    numbers = table.apply(pd.to_numeric, errors="coerce").astype(np.float64)
    refuse(
        table.columns, (table.notna() & ~np.isfinite(numbers)).any(), "is given no finite number"
    )
    if not numbers.notna().any(axis=None):
        raise ValueError("given fixes no return.")
    by_position = table.index.equals(pd.RangeIndex(len(table)))
    places = table.index if by_position else typed(time).get_indexer(typed(table.index))
    if min(places) < 0 or max(places) >= len(time) or not table.index.is_unique:
        raise ValueError(
            f"The rows of given must be among the {len(time)} forecast periods, {time[0]} to "
            f"{time[-1]}, or be numbered from 0. Raise the horizon, or change the rows."
        )
    return numbers.set_axis(places).reindex(index=range(len(time)), columns=names).to_numpy().T


def sample_moments(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A forecast's moments from its paths alone, since under a scenario they have no formula."""
    returns, n_paths = arrays["returns"], len(arrays["returns"])
    constant = np.ptp(returns, axis=0) == 0
    mean = np.where(constant, returns[0], returns.mean(axis=0))
    centred = returns - mean
    variance, regimes = (centred**2).mean(axis=0), range(arrays["regime_probabilities"].shape[-1])
    scaled = (centred / np.sqrt(np.where(constant, 1.0, variance) * n_paths)).T
    found = {
        "mean": mean,
        "variance": variance,
        "mean_se": np.sqrt(variance / n_paths),
        "variance_se": (centred**2).std(axis=0) / np.sqrt(n_paths),
        "regime_probabilities": np.stack(
            [(arrays["states"] == k).mean(axis=0) for k in regimes], -1
        ),
    }
    if "correlation" in arrays:
        found["correlation"] = np.where(np.eye(len(mean), dtype=bool), 1.0, scaled @ scaled.mT)
    return found
