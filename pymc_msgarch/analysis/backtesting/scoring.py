"""One-step forecasts of later rows under one fit's draws."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from pymc_msgarch.analysis.backtesting.joint import NODES
from pymc_msgarch.analysis.forecasting.forecast import final_state
from pymc_msgarch.analysis.trace.fit import Fit
from pymc_msgarch.analysis.trace.later_inputs import later_multiplier
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.posterior.filter import run_filter
from pymc_msgarch.kernels.posterior.quantiles import mixture_quantiles, shock_tables
from pymc_msgarch.kernels.posterior.tail_risk import mixture_risk
from pymc_msgarch.kernels.state import MU, make_panel

_CELLS_AT_ONCE = 20_000  # draws by periods, each with a whole mixture


def score_rows(
    fit: Fit,
    frame: pd.DataFrame,
    levels: Floats,
    n_bins: int,
    regression: Floats | float = 0.0,
    multiplier: pd.DataFrame | None = None,
    quantiles: bool = False,
) -> xr.Dataset:
    """Score aligned new rows, each given the earlier ones.

    `regression` is their (D, N, T) mean, and `multiplier` a table that holds the user's for them.
    With `quantiles`, each forecast's are tabulated too.
    """
    returns, tables = frame.to_numpy().T, []
    given = multiplier.loc[frame.index] if multiplier is not None else None
    factors = later_multiplier(fit, frame, given)[0]
    regression = np.broadcast_to(regression, (fit.n_draws, *returns.shape))
    log_score, pit = np.empty((2, *returns.shape))
    value_at_risk, shortfall = np.empty((2, len(levels), *returns.shape))
    step = max(1, _CELLS_AT_ONCE // fit.n_draws)
    for series in range(len(returns)):
        parameters, state = fit.series_parameters(series), final_state(fit, series, n_bins)
        for first in range(0, len(frame), step):
            rows = slice(first, first + step)
            shift, g = regression[:, series, rows], factors[series, rows]
            panel = make_panel((returns[series, rows] - shift) / g, fit.init_variance[series])
            result = run_filter(
                panel, parameters, resume=state, keep=range(shift.shape[1]), pit=True
            )
            state = result.end
            log_score[series, rows] = logsumexp(result.log_density, axis=0) - np.log(
                fit.n_draws * g
            )
            pit[series, rows] = result.pit.mean(axis=0)
            known = np.nan_to_num(g, nan=1.0)[:, None]
            means = known * parameters.terms[:, None, :, MU] + shift[..., None]
            weights, variances = result.mixtures
            mixture = (weights, variances * known[..., None] ** 2, means, parameters.shocks)
            value_at_risk[:, series, rows], shortfall[:, series, rows] = mixture_risk(
                *mixture, levels
            )
            if quantiles:
                laws = shock_tables(parameters.shocks)
                tables.append(mixture_quantiles(*mixture[:3], laws, NODES))
    value_at_risk[:, np.isnan(factors)] = shortfall[:, np.isnan(factors)] = np.nan

    cells = ("series", "time")
    tabulated = (
        {"quantiles": ((*cells, "node"), np.concatenate(tables).reshape(*returns.shape, -1))}
        if quantiles
        else {}
    )
    return xr.Dataset(
        {
            **tabulated,
            "returns": (cells, returns),
            "log_score": (cells, log_score),
            "pit": (cells, pit),
            "value_at_risk": (("level", *cells), value_at_risk),
            "expected_shortfall": (("level", *cells), shortfall),
        },
        {"level": levels, "series": fit.series, "time": frame.index.rename("time")},
    ).assign_coords(fit_end=("time", fit.time[[-1] * len(frame)].to_numpy()))
