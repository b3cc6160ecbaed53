"""One-step forecasts of later rows under one fit's draws."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from pymc_msgarch.analysis.backtesting.joint import NODES
from pymc_msgarch.analysis.forecasting.forecast import final_state
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.posterior.filter import DEFAULT_BINS, FilterState, run_filter
from pymc_msgarch.kernels.posterior.quantiles import mixture_quantiles, shock_tables
from pymc_msgarch.kernels.posterior.tail_risk import mixture_risk
from pymc_msgarch.kernels.state import MU, make_panel
from pymc_msgarch.trace.fit import Fit
from pymc_msgarch.trace.future_dates import typed
from pymc_msgarch.trace.later_inputs import followed_by, later_lags, later_multiplier
from pymc_msgarch.trace.shifts import panel_of, periods_of, shifts_of

_CELLS_AT_ONCE = 20_000  # draws by periods, each with a whole mixture


def score_rows(
    fit: Fit,
    frame: pd.DataFrame,
    levels: Floats,
    n_bins: int,
    regression: Floats | float = 0.0,
    multiplier: pd.DataFrame | None = None,
    quantiles: bool = False,
    shifts: dict[str, xr.DataArray] | None = None,
) -> xr.Dataset:
    """Score aligned new rows, each given the earlier ones.

    `regression` is their (D, N, T) mean, and `multiplier` a table that holds the user's for them.
    `shifts` are from `align_shifts`. With `quantiles`, each forecast's are tabulated too.
    """
    returns = frame.to_numpy().T
    given = multiplier.loc[frame.index] if multiplier is not None else None
    factors = later_multiplier(fit, frame, given)[0]
    mean = np.broadcast_to(regression + later_lags(fit, returns), (fit.n_draws, *returns.shape))
    if fit.shifted:
        fit = followed_by(fit, (returns - mean) / factors, shifts or {})
    ends = (final_state(fit, series, n_bins) for series in range(len(returns)))
    scores = _score(fit, ends, len(fit.time), frame, mean, factors, levels, quantiles)
    return scores.assign_coords(fit_end=("time", fit.time[[-1] * len(frame)].to_numpy()))


def score_last_rows(fit: Fit, count: int, levels: Floats, n_bins: int = DEFAULT_BINS) -> xr.Dataset:
    """The same for a fit's own last rows, with their quantiles. Its draws may have seen them."""
    first = len(fit.time) - count

    def before(series: int) -> FilterState:
        panel = panel_of(fit, series)
        earlier = make_panel(panel.returns[:, :first], panel.init_variance, panel.shifts)
        return run_filter(earlier, fit.series_parameters(series), n_bins=n_bins).end

    frame = fit.frame.set_axis(typed(fit.time)).iloc[first:]
    given = (fit.mean[..., first:], fit.multiplier[:, first:], levels, True)
    return _score(fit, map(before, range(len(fit.series))), first, frame, *given)


def _score(
    fit: Fit,
    states: Iterable[FilterState],
    offset: int,
    frame: pd.DataFrame,
    regression: Floats,
    factors: Floats,
    levels: Floats,
    quantiles: bool,
) -> xr.Dataset:
    """`states` are the series' filters after `offset` periods, which is where `frame` begins."""
    returns, tables = frame.to_numpy().T, []
    log_score, pit = np.empty((2, *returns.shape))
    value_at_risk, shortfall = np.empty((2, len(levels), *returns.shape))
    step = max(1, _CELLS_AT_ONCE // fit.n_draws)
    for series, state in enumerate(states):
        parameters, shifts = fit.series_parameters(series), shifts_of(fit, series)
        laws = shock_tables(parameters.shocks) if quantiles else np.empty(0)
        for first in range(0, len(frame), step):
            rows = slice(first, first + step)
            shift, g = regression[:, series, rows], factors[series, rows]
            own = periods_of(shifts, offset + first, step)
            panel = make_panel((returns[series, rows] - shift) / g, fit.init_variance[series], own)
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
    )
