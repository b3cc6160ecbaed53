"""The joint loss of a value at risk and a shortfall, and that of another model's beside it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.analysis.backtesting.coverage import coverage_tests, shortfall_test
from pymc_msgarch.analysis.forecasting.portfolios import Portfolio
from pymc_msgarch.analysis.forecasting.tails import MEASURES, Outcomes
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.trace.future_dates import typed

_RISKS = MEASURES[:2]
_WINDOW = 250  # periods of historical simulation


def judged(scores: xr.Dataset, outcome: str, benchmark: xr.Dataset | None = None) -> xr.Dataset:
    """`scores` of the variable `outcome`, with their exceedances, tests and losses."""
    realised = scores[outcome]
    scores = scores.assign(
        exceeded=-scores["value_at_risk"] > realised, fz_loss=fz_loss(realised, scores)
    )
    scores = scores.assign(coverage_tests(scores["exceeded"], realised.notnull()))
    scores = scores.assign(shortfall_test(scores["pit"], scores["level"]))
    if benchmark is None:
        return scores
    gaps = scores["fz_loss"] - fz_loss(realised, benchmark)
    errors = xr.apply_ufunc(
        lambda own: newey_west(own[~np.isnan(own)]),
        gaps,
        input_core_dims=[["time"]],
        vectorize=True,
    )
    theirs = {f"benchmark_{name}": benchmark[name].broadcast_like(gaps) for name in _RISKS}
    theirs |= {"loss_difference": gaps.mean("time"), "loss_difference_se": errors}
    return scores.assign(theirs)


def fz_loss(realised: xr.DataArray, forecasts: xr.Dataset) -> xr.DataArray:
    """Fissler and Ziegel's, in the form FZ0 of Patton, Ziegel and Chen (2019). Lower is better.

    Differences in it do not depend on the unit. It is NaN unless the shortfall is positive.
    """
    value_at_risk, shortfall = (forecasts[name] for name in _RISKS)
    shortfall = shortfall.where(shortfall > 0)
    beyond = (-realised - value_at_risk).clip(min=0) / forecasts["level"]
    return (beyond + value_at_risk) / shortfall + np.log(shortfall) - 1


def newey_west(values: Floats) -> float:
    """The standard error of the mean, with the lags of Newey and West (1994)."""
    if len(values) < 2:
        return np.nan
    size, centred = len(values), values - values.mean()
    lags = np.arange(1, int(4 * (size / 100) ** (2 / 9)) + 1)
    covariances = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    total = centred @ centred + 2 * (1 - lags / (len(lags) + 1)) @ covariances
    return float(np.sqrt(np.maximum(total, 0.0)) / size)


def given_benchmark(benchmark: Any, like: xr.Dataset, periods: pd.Index) -> xr.Dataset:
    """Another model's figures, for the levels, periods and series or portfolios that `like` has.

    `periods` are all the new ones, of which `like` may have only the ends of blocks.
    """
    if not isinstance(benchmark, Mapping | pd.DataFrame):
        raise ValueError(
            f'benchmark must be "historical", or hold {" and ".join(_RISKS)} by period.'
        )
    prefix = "portfolio_" * ("series" not in like.dims and f"portfolio_{_RISKS[0]}" in benchmark)
    if missing := [name for name in _RISKS if prefix + name not in benchmark]:
        raise ValueError(f"benchmark has no {missing[0]}.")
    found = xr.Dataset(
        {name: _aligned(benchmark[prefix + name], name, like, periods) for name in _RISKS}
    )
    if (found[_RISKS[1]] < found[_RISKS[0]]).any() or not (found[_RISKS[1]] > 0).any():
        raise ValueError(
            "benchmark must give positive losses, with no shortfall below its value at risk."
        )
    return found.assign_coords(level=like["level"])


def _aligned(values: Any, name: str, like: xr.Dataset, periods: pd.Index) -> xr.DataArray:
    if not isinstance(values, xr.DataArray):
        dims = ("time", "series" if "series" in like.dims else "portfolio")[: np.ndim(values)]
        labels = [axis.rename(None) for axis in values.axes] if hasattr(values, "axes") else None
        values = xr.DataArray(np.asarray(values, np.float64), labels, dims)
    within = periods.difference(like.get_index("time"))
    if "time" in values.indexes and typed(values.get_index("time")).isin(within).any():
        raise ValueError(
            "benchmark has figures inside the blocks. With horizon, give one for each block's sum, "
            "labelled by its last period."
        )
    if "level" in values.coords and "level" not in values.dims:
        values = values.expand_dims("level")
    for dim in {*like.dims, *values.dims} - {"time"}:
        if dim not in like.dims or (dim not in values.dims and like.sizes[dim] > 1):
            raise ValueError(
                f"The benchmark's {name} must be over {', '.join(map(str, like.dims))}."
            )
    for dim in values.dims:
        wanted, places = like.get_index(dim), np.arange(values.sizes[dim])
        if dim in values.indexes:
            places = typed(values.get_index(dim)).get_indexer(wanted)
        if len(places) != len(wanted) or places.min() < 0:
            raise ValueError(
                f"The benchmark's {name} lacks some of the backtest's {dim}: {wanted[0]} to "
                f"{wanted[-1]}."
            )
        values = values.isel({dim: places}).assign_coords({dim: wanted})
    return values.reset_coords(drop=True)


def historical(
    whole: pd.DataFrame, first: int, horizon: int, like: xr.Dataset, held: Portfolio | None
) -> xr.Dataset:
    """Historical simulation, for the periods or blocks of `whole` from row `first`.

    Each gets the outcomes that its own portfolio would have had over the window before it.
    """
    returns = pd.DataFrame(held.additive(whole.to_numpy()) if held else whole.to_numpy())
    past = returns.rolling(horizon).sum().to_numpy()
    dim, levels = "portfolio" if held else "series", like["level"].values
    found = np.full((2, len(levels), like.sizes.get(dim, 1), like.sizes["time"]), np.nan)
    for t, end in enumerate(first + horizon * np.arange(like.sizes["time"])):
        window = past[max(end - _WINDOW, 0) : end].T
        if held:
            table = np.atleast_2d(held.amounts[t] if "time" in held.amounts.dims else held.amounts)
            window = np.array([own[own != 0] @ held.earned(window[own != 0]) for own in table])
        for n, values in enumerate(window):
            if len(values := values[~np.isnan(values)]) > 1:
                outcomes = Outcomes(values)
                found[:, :, n, t] = np.transpose([outcomes.measures(level)[:2] for level in levels])
    variables = {
        name: (("level", dim, "time"), own) for name, own in zip(_RISKS, found, strict=True)
    }
    result = xr.Dataset(variables, like.coords)
    return result if dim in like.dims else result.squeeze(dim)
