"""The market multiplier's coefficients, by penalised maximum likelihood.

The working model is `y = g * (one GJR-t that all series share, each at its own scale)`.
"""

import numpy as np
from scipy.optimize import minimize

from pymc_msgarch.inputs.halts import halted, repeated, without_halts
from pymc_msgarch.kernels.model.likelihood import log_likelihood_gradient
from pymc_msgarch.kernels.multiplier.market import Averages, Market, history, regressors
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, MU, Parameters, make_panel

# The regressors' usual spreads, and the prior sd of each one's effect on log g over that spread.
_SPREADS, _PRIOR_SD = np.array([0.3, 0.13, 0.3, 0.15]), 0.2
# mu, alpha, beta, leverage and log(dof - 2): the start, the bounds, and a step that matters.
_START = np.array([0.0, 0.03, 0.6, 0.03, 1.5])
_BOUNDS = np.array([(-1.0, 1.0), (0.0, 0.12), (0.0, 0.85), (0.0, 0.12), (-1.0, 4.5)])
_STEPS = np.array([1.0, 0.3, 1.0, 0.3, 3.0])
_N_SHARED = len(_START) + len(_SPREADS) + 1


def series_sds(returns: Floats, default: float | None = None) -> Floats:
    """Of (T, N) returns. A series with too few takes `default`, or else the others' median."""
    sd = np.ma.masked_invalid(returns).std(axis=0).filled(0.0)
    if default is None and not sd.any():
        raise ValueError("returns has too few periods to estimate the market multiplier.")
    return np.where(sd > 0, sd, default or np.median(sd[sd > 0]))


def estimate_market(all_returns: Floats) -> tuple[Floats, Market]:
    """The multipliers of (T, N) returns, with a mean log of zero, and the state after them.

    Halts and repeated prices are not scored, since a multiplier that shrank towards their zeros
    would gain without bound.
    """
    returns = all_returns.copy(order="K")  # the layout decides the rounding of sums
    returns[halted(all_returns)] = np.nan
    sd = series_sds(returns)
    past = history(returns / sd)
    returns[repeated(all_returns)] = np.nan
    panel = make_panel((returns / sd).T, np.ones(len(sd)))
    observed, paths = ~np.isnan(panel.returns), np.zeros(panel.returns.shape, np.int8)
    design = np.array([np.broadcast_to(x[:-1].T, paths.shape) for x in regressors(past)])
    centre, count = design[:, observed].mean(axis=1), observed.sum()
    design = (design - centre[:, None, None]) / _SPREADS[:, None, None]
    own_step = np.sqrt(len(sd))

    def loss(point: Floats) -> tuple[float, Floats]:
        (mu, alpha, beta, leverage, tail), effects = _STEPS * point[:5], point[5 : _N_SHARED - 1]
        scales = point[_N_SHARED - 1] + own_step * point[_N_SHARED:, None]
        log_g = np.tensordot(effects, design, 1) + scales
        scaled = panel._replace(returns=panel.returns * np.exp(-log_g))
        gamma = 1.1 - alpha - beta - 0.5 * leverage
        terms = np.tile([mu, gamma, alpha, beta, leverage], (len(sd), 1, 1))
        shocks = np.full((len(sd), 1), 2.0 + np.exp(tail))
        value, d_terms, d_shocks, _, d_returns, _ = log_likelihood_gradient(
            scaled, Parameters(terms, np.ones((len(sd), 1, 1)), shocks), paths
        )
        d, by_log_g = d_terms.sum(axis=(0, 1)), -np.nan_to_num(d_returns * scaled.returns + 1.0)
        own = d[[MU, ALPHA, BETA, LEVERAGE]] - d[GAMMA] * np.array([0.0, 1.0, 1.0, 0.5])
        gradient = np.r_[
            _STEPS * np.r_[own, d_shocks.sum() * np.exp(tail)],
            np.tensordot(design, by_log_g) - effects / _PRIOR_SD**2,
            by_log_g.sum(),
            own_step * by_log_g.sum(axis=1),
        ]
        total = value.sum() - log_g[observed].sum() - 0.5 * effects @ effects / _PRIOR_SD**2
        return -total / count, -gradient / count

    free = np.zeros(_N_SHARED - len(_START) + len(sd))
    bounds = [*(_BOUNDS / _STEPS[:, None]), *[(-2.0, 2.0)] * len(free)]
    options = {"maxiter": 100, "ftol": 1e-10}
    best = minimize(loss, np.r_[_START / _STEPS, free], jac=True, bounds=bounds, options=options).x
    slopes = best[5 : _N_SHARED - 1] / _SPREADS
    market = Market(sd, np.r_[-slopes @ centre, slopes], Averages._make(x[0] for x in past))
    return market.through(without_halts(all_returns))
