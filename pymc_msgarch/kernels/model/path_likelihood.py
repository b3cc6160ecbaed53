"""The likelihood along sixteen given paths at once, and its gradient.

    log p(y | s) = sum over observed t of log f(y[t] - mu[s[t]]; h[t])

The lanes are either different series, or different paths of one series. The logarithm would take
most of the time, so several variances are multiplied before one is taken.

The gradient runs the recursion backwards. Its adjoint is the derivative of the whole log-likelihood
in `h[t]`: period t's own, plus the next adjoint times the slope of `h[t + 1]` in `h[t]`.
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.batches import add_to, terms_in
from pymc_msgarch.kernels.model.periods import Inputs, lane_variance
from pymc_msgarch.kernels.model.recursion import (
    expected_news,
    last_news,
    news,
    persistence,
    residual_slope,
    term_slopes,
)
from pymc_msgarch.kernels.numerics.jit import inlined
from pymc_msgarch.kernels.numerics.lane_reductions import total as lane_total
from pymc_msgarch.kernels.numerics.lanes import WIDTH, double, like, load, store, where, words
from pymc_msgarch.kernels.shocks import density
from pymc_msgarch.kernels.shocks.family import Shock
from pymc_msgarch.kernels.state import GAMMA, MU, N_TERMS


class PathLanes(NamedTuple):
    """Pointers to the data. Give the flags as constants, so that unused branches vanish."""

    inputs: Inputs  # the dtype of its terms is that of the arithmetic
    complete: bool  # assume that no return is missing
    first: int
    paths: Any  # (T, WIDTH)
    variances: Any  # (T, WIDTH)


@inlined
def _period(lanes: PathLanes, t: int) -> tuple[Any, Any, Any, bool]:
    """The regimes, their terms, the returns, and whether all of those are known to be observed."""
    inputs = lanes.inputs
    regime = like(inputs.terms, words(load(lanes.paths, t * WIDTH)))
    terms = terms_in(inputs.terms, inputs.n_regimes, regime, inputs.shared)
    if inputs.shared:
        return regime, terms, like(inputs.terms, inputs.returns[t]), not np.isnan(inputs.returns[t])
    return regime, terms, like(inputs.terms, load(inputs.returns, t * WIDTH)), lanes.complete


@inlined
def forward(lanes: PathLanes, shock: Shock, fold: int, keep: bool) -> tuple[Any, Any]:
    """The log-likelihoods, NaN if a product of `fold` variances overflows; and the least variance.

    `fold` is a power of two. With `keep`, the variances are stored.
    """
    inputs, start = lanes.inputs, double(lanes.inputs.start)
    variance = least = double(inputs.init_variance)
    square, down_square = expected_news(variance)
    total, count = double(0.0), double(inputs.end - lanes.first)
    product = factors = double(1.0)
    for t in range(lanes.first, inputs.end):
        _, terms, value, observed = _period(lanes, t)
        mu, updated = terms[MU], lane_variance(inputs, t, terms, square, down_square, variance)
        started = inputs.shared or lanes.complete
        variance = counted = updated if started else where(start <= t, updated, variance)
        if keep:
            store(lanes.variances, t * WIDTH, variance)
        fit, factor = density.kernel_parts(value - mu, variance, shock)
        square, down_square = news(value - mu)
        if not observed:
            seen = value == value
            square, down_square = last_news(value - mu, variance)
            fit, factor = where(seen, fit, 0.0), where(seen, factor, 1.0)
            count, counted = where(seen, count, count - 1.0), where(seen, variance, 1.0)
        total, least = total + fit, min(counted, least)
        product, factors = product * counted, factors * factor
        if t & (fold - 1) == 0:
            total += density.log_factors(factors, product, shock)
            product = factors = double(1.0)
            if lanes.complete and np.isnan(lane_total(total)):
                return double(np.nan), least
    total += density.log_factors(factors, product, shock)
    return total + count * density.log_constant(shock), least


@inlined
def backward(lanes: PathLanes, shock: Shock, sums: Any) -> Any:
    """After `forward`: fill `sums` with the derivatives in the (K, 5) terms, then in the shocks'.

    Unless shared, the returns and the variances' shifts are replaced by their derivatives, and
    that in `init_variance` is returned.
    """
    inputs, start = lanes.inputs, double(lanes.inputs.start)
    shock_row = N_TERMS * inputs.n_regimes
    for row in range(shock_row + shock.size):
        store(sums, row * WIDTH, 0.0)
    zero = adjoint = following = alpha = beta = leverage = count = initial = like(inputs.terms, 0.0)
    # One period before the first stands for the start, as if it were missing.
    for t in range(inputs.end - 1, lanes.first - 2 if inputs.end > lanes.first else inputs.end, -1):
        regime, terms, value, observed = _period(lanes, max(t, lanes.first))
        variance = like(inputs.terms, load(lanes.variances, max(t, lanes.first) * WIDTH))
        if t < lanes.first:
            value, observed = zero + np.nan, False
            variance = like(inputs.terms, inputs.init_variance)
        residual, precision = value - terms[MU], 1.0 / variance
        seen, later = value == value, adjoint
        by_residual, by_log_variance = density.slopes(residual, precision, shock)
        by_residual += later * residual_slope(alpha, leverage, residual)
        adjoint = by_log_variance * precision + later * beta
        square, down_square = news(residual)
        if not observed:
            by_residual = where(seen, by_residual, 0.0)
            adjoint = where(seen, adjoint, later * persistence(alpha, beta, leverage))
            square, down_square = last_news(residual, variance)
        if not inputs.shared:
            initial += where(start == t + 1, adjoint, 0.0)
            adjoint = where(start <= t, adjoint, 0.0)
            if t >= lanes.first:
                store(inputs.returns, t * WIDTH, by_residual)
            if lanes.first <= t < inputs.shifts.n_variances:
                store(inputs.shifts.variance, t * WIDTH, adjoint)

        slopes = term_slopes(square, down_square, variance, zero + 1.0)
        for k in range(inputs.n_regimes):
            add_to(sums, N_TERMS * k + MU, where(regime == k, -by_residual, 0.0))
            own = where(following == k, later, 0.0)
            for p in range(GAMMA, N_TERMS):
                add_to(sums, N_TERMS * k + p, own * slopes[p - GAMMA])
        for index in range(shock.size):
            score = density.kernel_score(index, residual, precision, shock)
            add_to(sums, shock_row + index, where(seen, score, 0.0))
        if shock.size:
            count += where(seen, zero + 1.0, 0.0)
        following, (_, _, alpha, beta, leverage) = regime, terms
    for index in range(shock.size):
        add_to(sums, shock_row + index, count * density.constant_score(index, shock))
    return initial
