"""The likelihood of one series along sixteen paths at once, and its derivatives.

The likelihood is float64, since it decides acceptances. The scores only shape proposals, so they
are float32. They are laid out in rows of sixteen: the terms (K, 5), the transition counts (K, K),
and the degrees of freedom.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_msgarch.kernels.model.recursion import expected_news, news, next_variance, persistence
from pymc_msgarch.kernels.numerics.elementary import log
from pymc_msgarch.kernels.numerics.jit import Floats, Paths, inlined, kernel
from pymc_msgarch.kernels.numerics.lanes import (
    WIDTH,
    double,
    load,
    pointer,
    single,
    splat,
    stack,
    store,
    where,
    words,
)
from pymc_msgarch.kernels.shocks.density import (
    constant_dof_score,
    kernel_dof_score,
    log_constant,
    log_kernel,
    tail_weight,
)
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, MU

FOLD = 8  # factors multiplied together before one `log` is taken


class _Series(NamedTuple):
    returns: Floats
    start: int
    end: int
    init_variance: float
    dof: float


@inlined
def count_row(n_regimes: int, k: int, m: int) -> int:
    """The row that counts moves from `k` to `m`."""
    return n_regimes * (5 + k) + m


@inlined
def dof_row(n_regimes: int) -> int:
    """The row with the score of the degrees of freedom."""
    return n_regimes * (5 + n_regimes)


@inlined
def score_rows(n_regimes: int) -> int:
    """Rows needed in all."""
    return dof_row(n_regimes) + 1


@inlined
def pick(terms: Any, term: int, n_regimes: int, regime: Any) -> Any:
    """Each lane's value of a term, given a pointer to (K, 5) terms."""
    value = where(regime == 0, splat(terms[term]), terms[5 * (n_regimes - 1) + term])
    for k in range(1, n_regimes - 1):
        value = where(regime == k, terms[5 * k + term], value)
    return value


@inlined
def _add(sums: Any, row: int, value: Any) -> None:
    store(sums, row * WIDTH, load(sums, row * WIDTH) + value)


@inlined
def _variance_in(terms: Any, n_regimes: int, regime: Any, square: Any, down: Any, last: Any) -> Any:
    gamma, alpha = pick(terms, GAMMA, n_regimes, regime), pick(terms, ALPHA, n_regimes, regime)
    beta, leverage = pick(terms, BETA, n_regimes, regime), pick(terms, LEVERAGE, n_regimes, regime)
    return next_variance(gamma, alpha, beta, leverage, square, down, last)


@inlined
def _forwards(n_regimes: int, series: _Series, terms: Any, paths: Any, variances: Any) -> Any:
    """The log-likelihoods without their constants; fills in the variances."""
    y, dof, variance = pointer(series.returns, 0), series.dof, double(series.init_variance)
    square, down = expected_news(variance)
    total, product = double(0.0), double(1.0)
    for t in range(series.start, series.end):
        regime = double(words(load(paths, t * WIDTH)))
        variance = _variance_in(terms, n_regimes, regime, square, down, variance)
        store(variances, t * WIDTH, variance)
        if np.isnan(y[t]):
            square, down = expected_news(variance)
        else:
            square, down = news(y[t] - pick(terms, MU, n_regimes, regime))
            total += log_kernel(square / variance, dof)
            product *= variance
        if t % FOLD == 0:
            total -= 0.5 * log(product)
            product = double(1.0)
    return total - 0.5 * log(product)


@inlined
def _backwards(
    n_regimes: int, series: _Series, terms: Any, paths: Any, variances: Any, sums: Any
) -> None:
    """Reverse-mode derivatives. `adjoint` is that of the log-likelihood in the next variance."""
    for row in range(score_rows(n_regimes)):
        store(sums, row * WIDTH, 0.0)
    y, dof, adjoint, following = pointer(series.returns, 0), series.dof, single(0.0), words(0)
    for t in range(series.end - 1, series.start - 2, -1):
        begun, later_adjoint = t >= series.start, adjoint
        regime = words(load(paths, t * WIDTH)) if begun else following
        variance = load(variances, t * WIDTH) if begun else single(series.init_variance)
        alpha, beta = (
            pick(terms, ALPHA, n_regimes, following),
            pick(terms, BETA, n_regimes, following),
        )
        leverage = pick(terms, LEVERAGE, n_regimes, following)
        if begun and not np.isnan(y[t]):
            residual, inverse = y[t] - pick(terms, MU, n_regimes, regime), 1.0 / variance
            square, down = news(residual)
            weight = tail_weight(square * inverse, dof)
            by_mean = weight * residual * inverse
            by_mean -= 2.0 * adjoint * (alpha * residual + leverage * min(residual, 0.0))
            adjoint = beta * adjoint + 0.5 * (weight * square * inverse - 1.0) * inverse
            for k in range(n_regimes):
                _add(sums, 5 * k + MU, where(regime == k, by_mean, 0.0))
            if dof < np.inf:
                _add(sums, dof_row(n_regimes), kernel_dof_score(square * inverse, dof))
        else:
            square, down = expected_news(variance)
            adjoint *= persistence(alpha, beta, leverage)
        for k in range(n_regimes):
            own = where(following == k, later_adjoint, 0.0)
            _add(sums, 5 * k + GAMMA, own)
            _add(sums, 5 * k + ALPHA, own * square)
            _add(sums, 5 * k + BETA, own * variance)
            _add(sums, 5 * k + LEVERAGE, own * down)
        following = regime


@kernel
def score_paths(
    returns: Floats,
    start: int,
    end: int,
    init_variance: float,
    terms: Floats,
    transition: Floats,
    dof: float,
    paths: Paths,
    log_joint: Floats,
    sums: NDArray[np.float32],
    variances: NDArray[np.float32],
) -> None:
    """Add `log p(y, s)` for each of (T, 16) paths to `log_joint`, and put its scores in `sums`.

    `variances` is room for as many numbers as `paths` holds.
    """
    n_regimes, short_terms = len(terms), np.empty(terms.shape, np.float32)
    for k in range(n_regimes):
        for p in range(5):
            short_terms[k, p] = terms[k, p]
    exact, short = pointer(terms, 0), short_terms.reshape(terms.size)
    series = _Series(returns, start, end, init_variance, dof)
    lanes, room = pointer(paths, 0), pointer(variances, 0)
    if n_regimes == 2:
        total, quick_sums = _forwards(2, series, exact, lanes, room), stack(15)  # score_rows(2)
        _backwards(2, series, short, lanes, room, quick_sums)
        for row in range(score_rows(2)):
            store(sums, row * WIDTH, load(quick_sums, row * WIDTH))
    else:
        total = _forwards(n_regimes, series, exact, lanes, room)
        _backwards(n_regimes, series, short, lanes, room, pointer(sums, 0))

    for k in range(n_regimes):
        for m in range(n_regimes):
            count, before = words(0), words(n_regimes)
            for t in range(start, len(returns)):
                now = words(load(lanes, t * WIDTH))
                count += where(((before << 8) | now) == (k << 8) + m, words(1), 0)
                before = now
            store(sums, count_row(n_regimes, k, m) * WIDTH, count)
            total += where(count > 0, double(count) * np.log(transition[k, m]), 0.0)

    n_observed = 0
    for t in range(start, end):
        n_observed += not np.isnan(returns[t])
    if dof < np.inf:
        _add(sums, dof_row(n_regimes), n_observed * constant_dof_score(dof))
    total += n_observed * log_constant(dof) - (np.log(n_regimes) if n_observed else 0.0)
    total += load(log_joint, 0)
    store(log_joint, 0, where(total == total, total, -np.inf))
