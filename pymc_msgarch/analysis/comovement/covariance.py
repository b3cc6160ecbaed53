"""Covariances and correlations of the returns, forecast or over the fitted span."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.kernels.comovement.copula import linear_correlation
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.trace.convergence import VERDICT, pass_on
from pymc_msgarch.trace.copula import NO_COMOVEMENT, copula_group, read_copula
from pymc_msgarch.trace.fit import Fit, read_fit
from pymc_msgarch.trace.future_dates import typed

_MOST_VALUES = 250_000_000  # 2 GB
OPTIMISM = "optimism"  # a forecast's attribute
_HALF_LIFE, _LARGEST_SQUARE = 250, 25.0


def covariance(
    source: xr.Dataset | Trace,
    *,
    correlation: bool = False,
    calibrated: bool = False,
    times: Any = None,
    panel: str | None = None,
) -> xr.DataArray:
    """The covariance matrix of each period's returns.

    The copula's correlations are those of t scores. They are converted, approximately, to those of
    the returns themselves, which are a little weaker. The first period has no simulation noise, and
    later ones only that of the paths' volatilities; they use the correlations' expected values.

    Parameters
    ----------
    source
        A `forecast`, or a trace from `with_comovement`. For a trace, each period's matrix is the
        one-step forecast from the returns before it.
    correlation
        Give the correlation matrices instead.
    calibrated
        For portfolios that an optimiser chooses, whose risk the matrix understates. It is scaled by
        how far the minimum-variance portfolio's variance has exceeded its forecasts, in the periods
        before. That leaves such a portfolio's weights alone, and overstates the risk of fixed ones.
    times : label, list or slice, optional
        Only these periods, as in `.sel(time=...)`.
    panel
        The panel's name, if the trace holds several.

    Returns
    -------
    DataArray
        Over (time, series, other_series).
    """
    if calibrated and correlation:
        raise ValueError("calibrated scales the covariances, and has no effect on correlations.")
    if isinstance(source, xr.Dataset):
        if "correlation" not in source:
            raise ValueError(NO_COMOVEMENT)
        pass_on(source.attrs.get(VERDICT, ""))
        source = source if times is None else source.sel(time=times)
        matrices = source["correlation"].sel(other_series=source["series"].values)
        sd = source["variance"] ** 0.5
        if calibrated and OPTIMISM not in source.attrs:
            raise ValueError(
                "This forecast cannot be calibrated: it has a scenario, or its co-movement is from "
                "an earlier release. For the latter, call with_comovement or with_new_returns "
                "first."
            )
        sd = sd * source.attrs[OPTIMISM] ** 0.5 if calibrated else sd
    else:
        matrices, sd = _over_fitted_span(source, times, panel, calibrated)
    if correlation:
        return matrices.rename("correlation")
    other = sd.rename(series="other_series")
    return (matrices * sd * other).rename("covariance")


def forecast_optimism(idata: Trace, fit: Fit) -> float | None:
    """The factor of `calibrated` after the data; None if the trace does not hold what it needs."""
    group = copula_group(idata, fit)
    known = group is not None and "minimum_variance_score" in group
    return float(_optimism(group)[-1]) if group is not None and known else None


def _optimism(group: xr.Dataset) -> Floats:
    """Before each period and after the last, a weighted average of the squared scores, from one."""
    squares = np.append(1.0, np.minimum(group["minimum_variance_score"] ** 2, _LARGEST_SQUARE))
    return (
        pd.Series(squares).ewm(halflife=_HALF_LIFE, adjust=False, ignore_na=True).mean().to_numpy()
    )


def _over_fitted_span(
    idata: Trace, times: Any, panel: str | None, calibrated: bool
) -> tuple[xr.DataArray, xr.DataArray]:
    fit = read_fit(idata, panel=panel, max_draws=1, forecasting=True)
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
    sd = group["sd"].drop_vars("time")
    if calibrated:
        sd = (
            sd
            * xr.DataArray(_optimism(copula.as_group(fit, sd.values, group))[:-1], dims="time")
            ** 0.5
        )
    return chosen, sd.isel(time=places)
