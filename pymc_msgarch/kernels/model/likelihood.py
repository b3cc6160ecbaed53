"""The likelihood given the regime paths, one series to a lane.

    log p(y | s) = sum over observed t of log_density((y[t] - mu[s[t]])^2, h[t], dof)

The logarithm would take most of the time, so the variances are multiplied instead, with the binary
exponent kept apart so that the product never overflows.
"""

import math
from typing import Any

import numpy as np

from pymc_msgarch.kernels.model.batches import Batch, empty_batch, fill_batch, regime_at, terms_in
from pymc_msgarch.kernels.model.recursion import expected_news, news, next_variance
from pymc_msgarch.kernels.numerics.elementary import log
from pymc_msgarch.kernels.numerics.jit import Floats, Paths, inlined, inner, kernel
from pymc_msgarch.kernels.numerics.lane_reductions import total as lane_total
from pymc_msgarch.kernels.numerics.lanes import (
    WIDTH,
    double,
    load,
    pointer,
    reinterpret,
    store,
    where,
)
from pymc_msgarch.kernels.shocks.density import log_constant, log_kernel
from pymc_msgarch.kernels.state import Panel, Parameters

# Outside these bounds a variance has, for all purposes, underflowed or overflowed.
_LEAST_VARIANCE, _GREATEST_VARIANCE = 1e-300, 1e300
# This many variances, none below the least factor, multiply without losing digits to underflow.
_FOLD, _LEAST_FACTOR = 32, 1e-9


@inlined
def last_news(residual: Any, variance: Any) -> tuple[Any, Any]:
    """`square` and `down_square` on lanes, where a NaN residual is an unobserved one."""
    observed = residual == residual
    seen, expected = news(residual), expected_news(variance)
    return where(observed, seen[0], expected[0]), where(observed, seen[1], expected[1])


@inner
def run_recursion(batch: Batch, dof: float, log_likelihoods: Floats) -> None:
    """Fill the batch's variances and (WIDTH,) log-likelihoods; its returns become residuals."""
    _recurse(batch, len(batch.terms), dof, True, log_likelihoods)


@inlined
def _recurse(batch: Batch, n_regimes: int, dof: float, keep: bool, out: Floats) -> None:
    returns, variances = pointer(batch.returns, 0), pointer(batch.variances, 0)
    regimes, terms = pointer(batch.regimes, 0), pointer(batch.terms, 0)
    n_periods = len(batch.returns)
    start, variance = load(batch.start, 0), load(batch.init_variance, 0)
    square, down_square = expected_news(variance)
    total, n_observed, mantissa = double(0.0), double(0.0), double(1.0)
    exponent = reinterpret(double(0.0))
    for t in range(n_periods):
        mu, gamma, alpha, beta, leverage = terms_in(terms, n_regimes, regime_at(regimes, t))
        updated = next_variance(gamma, alpha, beta, leverage, square, down_square, variance)
        variance = where(start <= t, updated, variance)
        value = load(returns, t * WIDTH)
        residual = value - mu
        square, down_square = last_news(residual, variance)
        if keep:
            store(returns, t * WIDTH, residual)
            store(variances, t * WIDTH, variance)

        observed = value == value
        usable = (variance > _LEAST_VARIANCE) & (variance < _GREATEST_VARIANCE)
        density = where(usable, log_kernel(residual * residual / variance, dof), -np.inf)
        total = where(observed, total + density, total)
        n_observed = where(observed, n_observed + 1.0, n_observed)
        bits = reinterpret(where(observed, mantissa * variance, mantissa))
        exponent += bits >> 52
        mantissa = reinterpret((bits & 0xFFFFFFFFFFFFF) | 0x3FF0000000000000)
    log_product = log(mantissa) + double(exponent - 1023 * n_periods) * math.log(2.0)
    total += n_observed * log_constant(dof) - 0.5 * log_product
    store(out, 0, where(total == total, total, -np.inf))


@inlined
def _recurse_plainly(batch: Batch, out: Floats) -> bool:
    """The commonest case without its masks: two regimes, normal shocks and nothing missing.

    False if a value was missing or a variance out of bounds after all.
    """
    returns, regimes = pointer(batch.returns, 0), pointer(batch.regimes, 0)
    terms, variance = pointer(batch.terms, 0), load(batch.init_variance, 0)
    square, down_square = expected_news(variance)
    total, product, least = double(0.0), double(1.0), variance
    for t in range(len(batch.returns)):
        mu, gamma, alpha, beta, leverage = terms_in(terms, 2, regime_at(regimes, t))
        variance = next_variance(gamma, alpha, beta, leverage, square, down_square, variance)
        square, down_square = news(load(returns, t * WIDTH) - mu)
        total += log_kernel(square / variance, np.inf)
        product, least = product * variance, min(variance, least)
        if t % _FOLD == 0:
            total, product = total - 0.5 * log(product), double(1.0)
            if np.isnan(lane_total(total)):
                return False
    total += len(batch.returns) * log_constant(np.inf) - 0.5 * log(product)
    store(out, 0, total)
    return np.isfinite(lane_total(where(least > _LEAST_FACTOR, total, np.nan)))


@kernel
def log_likelihood(panel: Panel, parameters: Parameters, paths: Paths) -> Floats:
    """log p(y | s) for each series; minus infinity where a variance is not positive and finite."""
    n_series, n_periods = paths.shape
    n_regimes = parameters.terms.shape[1]
    batch = empty_batch(n_periods, n_regimes)
    # Each batch writes all its lanes, and the next overwrites the spare ones.
    result = np.empty(n_series + WIDTH)
    first = np.int64(0)
    while first < n_series:
        count = fill_batch(panel, parameters, paths, first, batch)
        dof, out = parameters.dof[first], result[first:]
        if not (n_regimes == 2 and dof == np.inf and _recurse_plainly(batch, out)):
            _recurse(batch, n_regimes, dof, False, out)
        first += count
    return result[:n_series]
