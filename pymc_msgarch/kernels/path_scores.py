"""The likelihood of one series along sixteen paths at once, and its derivatives.

The likelihood is float64, since it decides acceptances. The scores only shape proposals, so they
are float32. They are laid out in rows of sixteen: the terms (K, 5), the transition counts (K, K),
and the degrees of freedom.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_msgarch.kernels.elementary import log
from pymc_msgarch.kernels.jit import Floats, Paths, inlined, kernel
from pymc_msgarch.kernels.lanes import (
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
from pymc_msgarch.kernels.recursion import expected_news, news, next_variance, persistence
from pymc_msgarch.kernels.shocks import (
    constant_dof_score,
    kernel_dof_score,
    log_constant,
    log_kernel,
    tail_weight,
)
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, MU

FOLD = 8  # factors multiplied together before one `log` is taken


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
    """Rows needed in all: the variance's own derivatives, (K, 5), follow the results."""
    return dof_row(n_regimes) + 1 + 5 * n_regimes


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
def _follow(
    n_regimes: int,
    sums: Any,
    y: Any,
    start: int,
    end: int,
    init_variance: float,
    terms: Any,
    short: Any,
    dof: float,
    paths: Any,
) -> Any:
    slopes = dof_row(n_regimes) + 1
    for row in range(score_rows(n_regimes)):
        store(sums, row * WIDTH, 0.0)
    variance = double(init_variance)
    square, down = expected_news(variance)
    total, product = double(0.0), double(1.0)
    previous, residual, observed = words(n_regimes), single(0.0), False
    for t in range(start, end):
        regime = words(load(paths, t * WIDTH))
        last, last_square, last_down = single(variance), single(square), single(down)
        variance = next_variance(
            pick(terms, GAMMA, n_regimes, regime),
            pick(terms, ALPHA, n_regimes, regime),
            pick(terms, BETA, n_regimes, regime),
            pick(terms, LEVERAGE, n_regimes, regime),
            square,
            down,
            variance,
        )

        # How the new variance depends on the last variance, and on the last regime's mean.
        alpha, carry = pick(short, ALPHA, n_regimes, regime), pick(short, BETA, n_regimes, regime)
        leverage, through_mean = pick(short, LEVERAGE, n_regimes, regime), single(0.0)
        if observed:
            through_mean = -2.0 * (alpha * residual + leverage * min(residual, 0.0))
        else:
            carry = persistence(alpha, carry, leverage)

        observed = not np.isnan(y[t])
        by_variance = by_mean = single(0.0)
        if observed:
            exact_residual = y[t] - pick(terms, MU, n_regimes, regime)
            square, down = news(exact_residual)
            exact_inverse = 1.0 / variance
            total += log_kernel(square * exact_inverse, dof)
            product *= variance
            residual, inverse = single(exact_residual), single(exact_inverse)
            ratio = residual * residual * inverse
            weight = tail_weight(ratio, dof)
            by_variance = 0.5 * (weight * ratio - 1.0) * inverse
            by_mean = weight * residual * inverse
            if dof < np.inf:
                _add(sums, dof_row(n_regimes), kernel_dof_score(ratio, dof))
        else:
            square, down = expected_news(variance)
        if t % FOLD == 0:
            total -= 0.5 * log(product)
            product = double(1.0)

        for k in range(n_regimes):
            now, before = regime == k, previous == k
            direct = (through_mean, single(1.0), last_square, last, last_down)
            for p in range(5):
                slope = carry * load(sums, (slopes + 5 * k + p) * WIDTH)
                slope = where(before if p == MU else now, slope + direct[p], slope)
                store(sums, (slopes + 5 * k + p) * WIDTH, slope)
                _add(sums, 5 * k + p, by_variance * slope)
            _add(sums, 5 * k + MU, where(now, by_mean, 0.0))
        previous = regime
    return total - 0.5 * log(product)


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
) -> None:
    """Add `log p(y, s)` for each of (T, 16) paths to `log_joint`, and put its scores in `sums`."""
    n_regimes, short_terms = len(terms), np.empty(terms.shape, np.float32)
    for k in range(n_regimes):
        for p in range(5):
            short_terms[k, p] = terms[k, p]
    y, exact, short = pointer(returns, 0), pointer(terms, 0), short_terms.reshape(terms.size)
    lanes = pointer(paths, 0)
    if n_regimes == 2:
        room = stack(25)  # score_rows(2)
        total = _follow(2, room, y, start, end, init_variance, exact, short, dof, lanes)
        for row in range(dof_row(2) + 1):
            store(sums, row * WIDTH, load(room, row * WIDTH))
    else:
        room = pointer(sums, 0)
        total = _follow(n_regimes, room, y, start, end, init_variance, exact, short, dof, lanes)

    for k in range(n_regimes):
        for m in range(n_regimes):
            count = words(0)
            for t in range(start + 1, len(returns)):
                before, now = words(load(lanes, (t - 1) * WIDTH)), words(load(lanes, t * WIDTH))
                count = where((before == k) & (now == m), count + 1, count)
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
