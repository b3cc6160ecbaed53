"""Covariances and correlations of the returns, forecast or over the fitted span."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.analysis.trace.convergence import VERDICT, pass_on
from pymc_msgarch.analysis.trace.copula import NO_COMOVEMENT, copula_group, read_copula
from pymc_msgarch.analysis.trace.fit import read_fit
from pymc_msgarch.analysis.trace.future_dates import typed
from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.kernels.comovement.copula import linear_correlation
from pymc_msgarch.kernels.numerics.jit import Floats

_MOST_VALUES = 250_000_000  # 2 GB


def covariance(
    source: xr.Dataset | Trace,
    *,
    correlation: bool = False,
    times: Any = None,
    panel: str | None = None,
) -> xr.DataArray:
    """The covariance matrix of each period's returns.

    The copula's correlations are those of t scores. They are converted, approximately, to those of
    the returns themselves, which are a little weaker. The first period has no simulation noise, and
    later ones only that of the paths' volatilities.

    Parameters
    ----------
    source
        A `forecast`, or a trace from `with_comovement`. For a trace, each period's matrix is the
        one-step forecast from the returns before it.
    correlation
        Give the correlation matrices instead.
    times : label, list or slice, optional
        Only these periods, as in `.sel(time=...)`.
    panel
        The panel's name, if the trace holds several.

    Returns
    -------
    DataArray
        Over (time, series, other_series).
    """
    if isinstance(source, xr.Dataset):
        if "correlation" not in source:
            raise ValueError(NO_COMOVEMENT)
        pass_on(source.attrs.get(VERDICT, ""))
        source = source if times is None else source.sel(time=times)
        matrices = source["correlation"].sel(other_series=source["series"].values)
        sd = source["variance"] ** 0.5
    else:
        matrices, sd = _over_fitted_span(source, times, panel)
    if correlation:
        return matrices.rename("correlation")
    other = sd.rename(series="other_series")
    return (matrices * sd * other).rename("covariance")


def _over_fitted_span(
    idata: Trace, times: Any, panel: str | None
) -> tuple[xr.DataArray, xr.DataArray]:
    fit = read_fit(idata, panel=panel, max_draws=1)
    copula, group = read_copula(idata, fit), copula_group(idata, fit)
    if copula is None or group is None:
        raise ValueError(NO_COMOVEMENT)
    places = xr.DataArray(np.arange(len(fit.time)), {"time": typed(fit.time).rename("time")})
    places = places if times is None else places.sel(time=times)
    periods = np.unique(places)
    if len(periods) * copula.static.size > _MOST_VALUES:
        raise ValueError(
            f"{len(periods):,} matrices of {len(fit.series):,} series are more than "
            f"{_MOST_VALUES:,} values. Choose periods with times=."
        )
    values: Floats = np.empty((len(periods), *copula.static.shape))
    for batch, matrices in copula.correlations(periods):
        values[np.searchsorted(periods, batch)] = linear_correlation(matrices, copula.linearity)
    labelled = fit.label(values, "place", "series", "other_series")
    labelled = labelled.assign_coords(other_series=pd.Index(fit.series, name="other_series"))
    chosen = labelled.isel(place=places.copy(data=np.searchsorted(periods, places)))
    return chosen, group["sd"].drop_vars("time").isel(time=places)
