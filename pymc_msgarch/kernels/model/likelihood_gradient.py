"""The gradient of the likelihood given the paths, by running the recursion backwards.

Let `pull[t]` be the derivative of the whole log-likelihood in `h[t]`. It is period t's own score,
plus `pull[t + 1]` times the factor by which `h[t]` enters `h[t + 1]`: beta, and the news
coefficients too if period t is missing. Each term's derivative sums `pull[t]` times what that term
multiplies, over the periods of its regime.
"""

from typing import Any

import numpy as np

from pymc_msgarch.kernels.model.batches import (
    Batch,
    empty_batch,
    empty_lanes,
    fill_batch,
    regime_at,
    terms_in,
    unpack,
)
from pymc_msgarch.kernels.model.likelihood import last_news, run_recursion
from pymc_msgarch.kernels.model.recursion import persistence
from pymc_msgarch.kernels.numerics.jit import Floats, Paths, inlined, inner, kernel
from pymc_msgarch.kernels.numerics.lanes import WIDTH, double, load, pointer, store, where
from pymc_msgarch.kernels.shocks.density import constant_dof_score, kernel_dof_score, tail_weight
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, MU, Panel, Parameters


@inlined
def add_where(sums: Any, index: int, mask: Any, value: Any) -> None:
    """Add `value` to entry `index` of an array of lanes, in the lanes where `mask` holds."""
    total = load(sums, index * WIDTH)
    store(sums, index * WIDTH, where(mask, total + value, total))


@inner
def _run_backwards(
    batch: Batch, dof: float, d_terms: Floats, d_dof: Floats, d_init_variance: Floats
) -> None:
    """After `run_recursion`: fill the derivatives, and put those in the returns in their place."""
    residuals, variances = pointer(batch.returns, 0), pointer(batch.variances, 0)
    regimes, terms = pointer(batch.regimes, 0), pointer(batch.terms, 0)
    n_regimes, sums = len(batch.terms), pointer(d_terms, 0)
    start, initial = load(batch.start, 0), load(batch.init_variance, 0)
    for index in range(5 * n_regimes):
        store(sums, index * WIDTH, 0.0)
    constant_score = constant_dof_score(dof) if dof < np.inf else 0.0
    pull = dof_total = initial_total = alpha = beta = leverage = double(0.0)
    for t in range(len(batch.returns) - 1, -1, -1):
        residual, variance = load(residuals, t * WIDTH), load(variances, t * WIDTH)
        observed, started = residual == residual, start <= t
        ratio = residual * residual / variance
        weight = tail_weight(ratio, dof)
        if dof < np.inf:
            dof_total += where(observed, constant_score + kernel_dof_score(ratio, dof), 0.0)

        # Here `pull` and the three coefficients are still those of period t + 1.
        through_news = 2.0 * pull * (alpha * residual + leverage * min(residual, 0.0))
        d_residual = where(observed, through_news - weight * residual / variance, 0.0)
        store(residuals, t * WIDTH, d_residual)
        if_observed = 0.5 * (weight * ratio - 1.0) / variance + pull * beta
        pull = where(observed, if_observed, pull * persistence(alpha, beta, leverage))
        pull = where(started, pull, 0.0)

        regime = regime_at(regimes, t)
        _, _, alpha, beta, leverage = terms_in(terms, n_regimes, regime)
        initial_total += where(start == t, pull * persistence(alpha, beta, leverage), 0.0)
        last_residual = load(residuals, (t - 1) * WIDTH) if t else double(np.nan)
        last_variance = load(variances, (t - 1) * WIDTH) if t else initial
        square, down_square = last_news(last_residual, last_variance)
        for k in range(n_regimes):
            here = regime == k
            add_where(sums, 5 * k + MU, here, -d_residual)
            add_where(sums, 5 * k + GAMMA, here, pull)
            add_where(sums, 5 * k + ALPHA, here, pull * square)
            add_where(sums, 5 * k + BETA, here, pull * last_variance)
            add_where(sums, 5 * k + LEVERAGE, here, pull * down_square)
    store(d_dof, 0, dof_total)
    store(d_init_variance, 0, initial_total)


@kernel
def log_likelihood_gradient(
    panel: Panel, parameters: Parameters, paths: Paths
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Each series' log-likelihood, and its derivatives in terms, dof, init_variance and returns."""
    n_series, n_periods = paths.shape
    n_regimes = parameters.terms.shape[1]
    batch = empty_batch(n_periods, n_regimes)
    padded = n_series + WIDTH
    value, d_dof, d_initial = np.empty(padded), np.empty(padded), np.empty(padded)
    d_terms, d_returns = np.empty((n_series, n_regimes, 5)), np.empty((n_series, n_periods))
    sums = empty_lanes(n_regimes, np.int64(5))
    first = np.int64(0)
    while first < n_series:
        count = fill_batch(panel, parameters, paths, first, batch)
        run_recursion(batch, parameters.dof[first], value[first:])
        _run_backwards(batch, parameters.dof[first], sums, d_dof[first:], d_initial[first:])
        unpack(sums, first, count, d_terms)
        unpack(batch.returns, first, count, d_returns)
        first += count
    return value[:n_series], d_terms, d_dof[:n_series], d_initial[:n_series], d_returns
