"""The collapsed filter of Klaassen (2002; the paper's eqs. 53-56), which only proposes paths.

It forgets the path by keeping one variance for each regime. Given `s[t] = k`, the last mean and
variance are replaced by their expectations under

    Pr(s[t-1] = j | s[t] = k, y[..t-1]), proportional to filtered[t-1, j] * transition[j, k]

and the recursion takes one step from those. The densities `g[t, k]` of `y[t]` that follow are then
those of an ordinary hidden Markov model. They are found in float32 and kept above `exp(-85)`: the
Metropolis ratio uses the very numbers that the filter did, so their accuracy does not matter.
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.batches import Batch, empty_lanes, regime_at, terms_of
from pymc_msgarch.kernels.model.periods import batch_inputs, lane_transition, lane_variance
from pymc_msgarch.kernels.model.recursion import last_news
from pymc_msgarch.kernels.numerics.elementary import exp, log
from pymc_msgarch.kernels.numerics.jit import Floats, inner
from pymc_msgarch.kernels.numerics.lanes import WIDTH, double, load, pointer, single, store, where
from pymc_msgarch.kernels.shocks.density import log_kernel
from pymc_msgarch.kernels.shocks.family import Shock
from pymc_msgarch.kernels.state import MU


class CollapsedFilter(NamedTuple):
    """The filter's arrays for one batch."""

    transition: Floats  # (K, K, WIDTH)
    filtered: Floats  # (T * K, WIDTH)
    densities: Floats  # (T * K, WIDTH) the g[t, k], scaled so that each period's greatest is 1
    scratch: Floats  # (4, K, WIDTH)


@inner
def empty_filter(n_periods: int, n_regimes: int) -> CollapsedFilter:
    """Arrays to filter one batch."""
    block = empty_lanes(np.int64(2), n_periods * n_regimes)
    transition, scratch = empty_lanes(n_regimes, n_regimes), empty_lanes(np.int64(4), n_regimes)
    return CollapsedFilter(transition, block[0], block[1], scratch)


@inner
def run_collapsed_filter(
    batch: Batch, shock: Shock, begin: int, end: int, variance_before: Any, out: CollapsedFilter
) -> None:
    """Filter periods `begin` to `end - 1`, given the regime and the variance just before them."""
    n_regimes, start = len(batch.terms), load(batch.start, 0)
    row = n_regimes * WIDTH
    returns, terms = pointer(batch.returns, 0), pointer(batch.terms, 0)
    inputs = batch_inputs(batch, n_regimes, terms, pointer(out.transition, 0))
    filtered, weights = pointer(out.filtered, 0), pointer(out.scratch, 0)
    last_variances, variances = pointer(out.scratch, row), pointer(out.scratch, 2 * row)
    predicted, densities = pointer(out.scratch, 3 * row), pointer(out.densities, 0)
    regime = regime_at(batch.regimes, begin - 1) if begin else double(0.0)
    last_return = load(returns, (begin - 1) * WIDTH) if begin else double(np.nan)
    for k in range(n_regimes):
        store(weights, k * WIDTH, where(regime == k, double(1.0), 0.0))
        store(last_variances, k * WIDTH, variance_before)

    for t in range(begin, end):
        value, top = load(returns, t * WIDTH), double(-np.inf)
        for k in range(n_regimes):
            chance = last_mean = last_variance = double(0.0)
            for j in range(n_regimes):
                move = lane_transition(inputs, t, j, k)
                joint = load(weights, j * WIDTH) * move
                chance += joint
                last_mean += joint * terms_of(terms, j)[0]
                last_variance += joint * load(last_variances, j * WIDTH)
            share = 1.0 / max(chance, 1e-300)
            last_variance *= share
            square, down_square = last_news(last_return - last_mean * share, last_variance)
            own = terms_of(terms, k)
            mu, updated = own[MU], lane_variance(inputs, t, own, square, down_square, last_variance)
            variance = where(start <= t, updated, last_variance)
            variance32 = single(variance)
            log_density = double(
                log_kernel(single(value - mu), 1.0 / variance32, shock) - 0.5 * log(variance32)
            )
            log_density = where(value == value, log_density, 0.0)
            top = max(log_density, top)
            store(variances, k * WIDTH, variance)
            store(predicted, k * WIDTH, chance)
            store(densities, t * row + k * WIDTH, log_density)

        total = double(0.0)
        for k in range(n_regimes):
            density = double(exp(single(load(densities, t * row + k * WIDTH) - top)))
            weight = density * load(predicted, k * WIDTH)
            total += weight
            store(densities, t * row + k * WIDTH, density)
            store(weights, k * WIDTH, weight)
        share = 1.0 / total
        for k in range(n_regimes):
            weight = load(weights, k * WIDTH) * share
            store(weights, k * WIDTH, weight)
            store(filtered, t * row + k * WIDTH, weight)
        last_return, last_variances, variances = value, variances, last_variances
