"""How well the chains have settled the next value at risk, and the present regime."""

from collections.abc import Container

import numpy as np
import pandas as pd

from pymc_msgarch.compat.roles import MARKET_ROLES
from pymc_msgarch.inputs.shifts import SHIFTS
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.posterior.filter import Filtered, FilterState, run_filter
from pymc_msgarch.kernels.posterior.tail_risk import mixture_risk
from pymc_msgarch.kernels.state import MU, make_panel
from pymc_msgarch.trace.chain_statistics import chain_statistics
from pymc_msgarch.trace.filtering import filter_draws
from pymc_msgarch.trace.fit import Fit
from pymc_msgarch.trace.later_inputs import followed_by, later_lags
from pymc_msgarch.trace.shifts import periods_of, shifts_of
from pymc_msgarch.trace.troubles import find_troubles

LEVEL, JUDGED_DRAWS = 0.01, 400
_DRAWS_FOR_THE_QUANTILE = 32  # it is only the point from which the rest take a Newton step


def future_input(roles: Container[str]) -> str | None:
    """In words, what a forecast would need and the trace cannot hold."""
    if "mean" in roles:
        return "regressors"
    if shifts := [name for name in SHIFTS if name in roles]:
        return f"a {shifts[0]}"
    own = "multiplier" in roles and MARKET_ROLES[0] not in roles
    return "a multiplier of your own" if own else None


def next_period(fit: Fit) -> Floats:
    """(N, 1 + K, chain, draw) values whose means are the value at risk and the regimes' chances.

    The value at risk is a quantile of the mixture over draws, and not a mean. So each draw gets its
    term in that quantile's linearisation: its own chance of the loss, over the mixture's density.
    """
    if needed := future_input(fit):
        raise ValueError(f"The model has {needed}, so the fit alone gives no forecast to judge.")
    shape = (fit.n_draws, len(fit.series), 1)
    lags = np.broadcast_to(later_lags(fit, np.full(shape[1:], np.nan)), shape)
    factors = fit.market.multiplier() if fit.market else np.ones(len(fit.series))
    fit = followed_by(fit, np.full(1, np.nan), {})
    found = np.array([_of_series(fit, i, lags[:, i] / g) for i, g in enumerate(factors)])
    found[:, 0] *= factors[:, None]
    return found.reshape(*found.shape[:2], len(fit.chains), -1)


def _of_series(fit: Fit, series: int, mean: Floats) -> Floats:
    def extract(result: Filtered, _: slice) -> Floats:
        now = result.filtered.probabilities[:, -1, :, None]
        return np.stack(np.broadcast_arrays(result.end.weights, result.end.variances, now), axis=1)

    weights, variances, now = filter_draws(fit, series, extract).swapaxes(0, 1).copy()
    parameters = fit.series_parameters(series)
    some = slice(None, None, 1 + fit.n_draws // _DRAWS_FOR_THE_QUANTILE)
    means, shocks = (parameters.terms[..., MU] + mean)[some, None], parameters.shocks[some]
    risks = mixture_risk(
        weights[some, None], variances[some, None], means, shocks, np.array([LEVEL])
    )
    loss, shifts = risks[0].item(), periods_of(shifts_of(fit, series), len(fit.time), 1)
    panel = make_panel(-loss - mean, fit.init_variance[series], shifts)
    state = FilterState(weights, variances, np.ones(fit.n_draws, bool))
    at = run_filter(panel, parameters, resume=state, pit=True)
    terms = loss + (at.pit[:, 0] - LEVEL) / np.exp(at.log_density).mean()
    return np.vstack([terms, now[..., 0].T])


def forecast_errors(fit: Fit) -> pd.DataFrame:
    """The table of `diagnose(forecasts=True)`. A series that has ended has no figures."""
    values = next_period(fit)
    ess = chain_statistics(values.reshape(-1, *values.shape[2:]))[:, 1].reshape(values.shape[:2])
    means, sds = values.mean(axis=(2, 3)), values.std(axis=(2, 3))
    errors = np.where(sds > 0, sds / np.sqrt(np.minimum(ess, fit.n_draws)), 0.0)
    names = ["value_at_risk", *(f"regime_{k}" for k in fit.regimes)]
    columns: dict[str, Floats] = {}
    for n, name in enumerate(names):
        columns |= {name: means[:, n], f"{name}_se": errors[:, n]}
    table = pd.DataFrame(columns, fit.series.rename("series"))
    table[find_troubles(fit.frame).have_ended(fit.series)] = np.nan
    return table


def largest_errors(table: pd.DataFrame) -> tuple[float, float]:
    """In that table, the largest relative error of a value at risk, and that of a probability."""
    table = table.dropna(subset="value_at_risk").fillna(np.inf)
    relative = table["value_at_risk_se"] / table["value_at_risk"].abs()
    return relative.max(), table.filter(regex=r"regime_\d+_se").max(axis=None)
