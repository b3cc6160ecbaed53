"""The multiplier of series that were not in a fit."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.compat.roles import market_record
from pymc_msgarch.inputs.halts import without_halts
from pymc_msgarch.kernels.multiplier.estimation import series_sds
from pymc_msgarch.kernels.multiplier.market import Averages, Market, history
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.trace.fit import Fit
from pymc_msgarch.trace.future_dates import typed
from pymc_msgarch.trace.later_inputs import (
    aligned,
    by_label,
    given_multiplier,
    positive_multiplier,
)


def multiplier_of_new_series(fit: Fit, frame: pd.DataFrame, multiplier: Any) -> dict[str, Any]:
    """The constant data that hold it; empty if the fit has none."""
    series, time, record = frame.columns.rename("series"), frame.index.rename("time"), {}
    if fit.market or "multiplier" not in fit or multiplier is None:
        given_multiplier(fit, multiplier, time)  # refuses one that is idle or absent
    if fit.market:
        values, market = _from_market(fit, fit.market, frame)
        record = market_record(market, len(time))
    elif "multiplier" in fit:
        array = aligned("multiplier", by_label(multiplier, series, time), series, time, fit)
        values = positive_multiplier(array, series, frame.notna().to_numpy().T)
    else:
        return {}
    return {"multiplier": xr.DataArray(values, {"series": series, "time": time}), **record}


def _from_market(fit: Fit, fitted: Market, frame: pd.DataFrame) -> tuple[Floats, Market]:
    if frame.index.equals(pd.RangeIndex(len(frame))) and 1 < len(frame) < len(fit.time):
        raise ValueError(
            "The market multiplier needs to know the periods of the new series. Label them as "
            "the fit's are, or pad them with NaN to its length."
        )
    places = typed(fit.time).get_indexer(typed(frame.index))
    if (outside := (places < 0) & frame.notna().any(axis=1).to_numpy()).any():
        raise ValueError(
            f"The market multiplier is unknown at {frame.index[outside][0]}, which is not a period "
            "of the fit. Cut the new series to its periods, or extend it with with_new_returns."
        )
    places = np.where(places < 0, len(fit.time) - 1, places)
    places = np.append(places, places[-1] + 1)
    sd = series_sds(frame.to_numpy(), float(np.median(fitted.sd)))
    own = history(without_halts(frame.to_numpy()) / sd)
    panel = history(without_halts(fit.returns.T) / fitted.sd)
    past = Averages(own.level, own.trend, panel.surprise[places], panel.market_trend[places])
    values = Market(sd, fitted.coefficients, past).multiplier()[:-1].T
    # From here the new series stand in for the market. Being few, their mean is the noisier.
    noisier = max(np.sqrt(np.mean(own.market_trend**2) / np.mean(panel.market_trend**2)), 1.0)
    end = Averages._make(x[-1] for x in past)
    end = end._replace(market_trend=end.market_trend * noisier)
    return values, Market(sd, fitted.coefficients / [1, 1, 1, 1, noisier], end)
