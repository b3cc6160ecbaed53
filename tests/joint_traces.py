"""Traces with a market multiplier or a copula, made without sampling."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.compat.arviz import get_group
from pymc_msgarch.compat.roles import market_record
from pymc_msgarch.kernels.comovement.copula import normal_scores
from pymc_msgarch.kernels.multiplier.market import Averages, Market, history
from pymc_msgarch.trace.copula import Copula
from pymc_msgarch.trace.filtering import one_step_forecasts
from pymc_msgarch.trace.fit import read_fit
from tests.traces import set_group


def daily_returns(n_periods=300, n_series=4, seed=0):
    """Correlated GARCH series with fat tails, on weekdays."""
    rng = np.random.default_rng(seed)
    shocks = rng.normal(size=(n_periods, 1)) + rng.normal(size=(n_periods, n_series))
    shocks *= np.sqrt(3 / rng.chisquare(8, (n_periods, 1)))
    variance, rows = np.ones(n_series), []
    for shock in shocks:
        rows.append(np.sqrt(variance) * shock)
        variance = 0.05 + 0.1 * rows[-1] ** 2 + 0.85 * variance
    dates = pd.bdate_range("2020-01-01", periods=n_periods)
    return pd.DataFrame(rows, dates, list("ABCDEFGH"[:n_series]))


def add_market(trace, coefficients=(0.1, 0.2, -0.2, 0.2, -0.4)):
    """In place, to a trace without a multiplier."""
    fit = read_fit(trace, warn=False)
    returns = fit.returns.T
    start = Averages._make(x[0] for x in history(returns[:1]))
    values, market = Market(np.nanstd(returns, 0), np.array(coefficients), start).through(returns)
    record = market_record(market, len(returns))
    record["multiplier"] = xr.DataArray(values.T, {"series": fit.series, "time": fit.time})
    set_group(trace, "constant_data", get_group(trace, "constant_data").assign(record))
    return trace


def add_copula(trace, weights=(0.3, 0.2, 0.3, 0.2), dof=8.0):
    """In place, with the normal scores' sample correlations."""
    fit = read_fit(trace, warn=False)
    _, sd, pit = one_step_forecasts(fit)
    scores, size = normal_scores(pit.T), len(pit)
    static = (1 - 1e-6) * pd.DataFrame(scores).corr().to_numpy() + 1e-6 * np.eye(size)
    group = Copula(static, np.array(weights), dof, np.ones(size), scores).as_group(fit, sd)
    set_group(trace, "copula", group.assign(prior_n_groups=np.nan))
    return trace
