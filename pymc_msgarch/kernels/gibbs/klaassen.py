"""The regime paths, by forward filtering and backward sampling (the paper's eqs. 51-57).

The filter's model has the true transitions and the densities `g[t, k]`, so backward sampling draws
a path with probability proportional to `p(s) * prod g[t, s[t]]`. The transitions cancel from the
Metropolis ratio, which leaves the ratio of

    w(s) = p(y | s) / prod g[t, s[t]]

A block is drawn given the regimes on both sides of it, and the variance it inherits. It changes
every later variance too, so `p(y | s)` is followed beyond the block until the two agree again.
"""

from typing import Any

import numpy as np

from pymc_msgarch.kernels.gibbs.klaassen_filter import (
    CollapsedFilter,
    empty_filter,
    run_collapsed_filter,
)
from pymc_msgarch.kernels.model.batches import (
    Batch,
    empty_batch,
    fill_batch,
    pack,
    regime_at,
    terms_in,
)
from pymc_msgarch.kernels.model.periods import Inputs, batch_inputs, lane_transition, lane_variance
from pymc_msgarch.kernels.model.recursion import last_news
from pymc_msgarch.kernels.numerics.elementary import log
from pymc_msgarch.kernels.numerics.jit import Floats, Paths, inlined, inner, kernel
from pymc_msgarch.kernels.numerics.lanes import WIDTH, double, load, pointer, store, where
from pymc_msgarch.kernels.numerics.variates import accept
from pymc_msgarch.kernels.shocks.density import log_kernel
from pymc_msgarch.kernels.shocks.family import Shock
from pymc_msgarch.kernels.state import MU, Panel, Parameters


@inner
def _sample_backwards(
    batch: Batch, forward: CollapsedFilter, begin: int, end: int, draws: Floats
) -> Any:
    """Turn the block's uniform `draws` into regimes. Returns log prod g(current) / g(proposed)."""
    n_periods, n_regimes = len(batch.returns), len(batch.terms)
    inputs = batch_inputs(batch, n_regimes, None, pointer(forward.transition, 0))
    cumulative = pointer(forward.scratch, 0)
    filtered, densities = pointer(forward.filtered, 0), pointer(forward.densities, 0)
    regimes, proposed = pointer(batch.regimes, 0), pointer(draws, 0)
    following = regime_at(regimes, end) if end < n_periods else double(0.0)
    log_ratio = double(0.0)
    for t in range(end - 1, begin - 1, -1):
        later = t + 1 if t + 1 < n_periods else 0  # all moves into period 0 are equally likely
        total = double(0.0)
        for j in range(n_regimes):
            move = double(0.0)
            for k in range(n_regimes):
                move = where(following == k, lane_transition(inputs, later, j, k), move)
            total += move * load(filtered, (t * n_regimes + j) * WIDTH)
            store(cumulative, j * WIDTH, total)
        threshold, following = total * load(proposed, t * WIDTH), double(0.0)
        current = regime_at(regimes, t)
        old_density = new_density = load(densities, t * n_regimes * WIDTH)
        for k in range(1, n_regimes):
            density = load(densities, (t * n_regimes + k) * WIDTH)
            passed = load(cumulative, (k - 1) * WIDTH) <= threshold
            following = where(passed, double(k), following)
            new_density = where(passed, density, new_density)
            old_density = where(current == k, density, old_density)
        store(proposed, t * WIDTH, following)
        log_ratio += log(old_density / new_density)
    return log_ratio


@inlined
def _advance(inputs: Inputs, t: int, regime: Any, value: Any, last: Any) -> Any:
    """One period of the true recursion, from and to a pair (residual, variance)."""
    terms = terms_in(inputs.terms, inputs.n_regimes, regime)
    square, down_square = last_news(last[0], last[1])
    updated = lane_variance(inputs, t, terms, square, down_square, last[1])
    return value - terms[MU], where(inputs.start <= t, updated, last[1])


@inner
def _compare_likelihoods(
    batch: Batch, shock: Shock, begin: int, end: int, draws: Floats, before: Any, spare: Floats
) -> Any:
    """log p(y | proposed) / p(y | current), and each path's (residual, variance) at `end - 1`."""
    inputs = batch_inputs(batch, len(batch.terms), pointer(batch.terms, 0), None)
    regimes, proposed = pointer(batch.regimes, 0), pointer(draws, 0)
    old = new = old_at_end = new_at_end = before
    log_ratio = double(0.0)
    for t in range(begin, len(batch.returns)):
        value, regime = load(inputs.returns, t * WIDTH), regime_at(regimes, t)
        old = _advance(inputs, t, regime, value, old)
        if t < end:
            regime = load(proposed, t * WIDTH)
        new = _advance(inputs, t, regime, value, new)
        change = log_kernel(new[0], 1.0 / new[1], shock) - 0.5 * log(new[1] / old[1])
        change -= log_kernel(old[0], 1.0 / old[1], shock)
        log_ratio += where(value == value, change, 0.0)
        if t < end:
            old_at_end, new_at_end = old, new
        elif t % 16 == 0:
            # Once every lane's variances are equal to the last bit, so is all that follows.
            store(spare, 0, abs(new[1] - old[1]))
            apart = 0.0
            for lane in range(WIDTH):
                apart += spare[lane]
            if apart == 0.0:
                break
    return log_ratio, old_at_end, new_at_end


@kernel
def update_paths(
    panel: Panel, parameters: Parameters, paths: Paths, block_length: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Update every path in blocks, or whole if `block_length` is at least the number of periods.

    Returns the share of proposals accepted and the share of cells that changed.
    """
    if block_length < 1:
        raise ValueError("block_length must be at least 1")
    n_series, n_periods = paths.shape
    n_regimes = parameters.terms.shape[1]
    batch, forward = empty_batch(panel, n_regimes), empty_filter(n_periods, n_regimes)
    draws, lanes = batch.variances, np.empty(WIDTH)
    n_proposed = n_accepted = n_changed = 0
    first = np.int64(0)
    while first < n_series:
        count, shock = fill_batch(panel, parameters, paths, first, batch)
        pack(parameters.transition, batch.series, forward.transition)
        for t in range(n_periods):
            for lane in range(WIDTH):
                draws[t, lane] = rng.random() if lane < count else 0.0
        # A first block of random length moves the boundaries from one sweep to the next.
        begin: Any = np.int64(0)
        end = 1 + int(rng.random() * block_length) if block_length < n_periods else n_periods
        before = (double(np.nan), load(batch.init_variance, 0))
        while begin < n_periods:
            run_collapsed_filter(batch, shock, begin, end, before[1], forward)
            correction = _sample_backwards(batch, forward, begin, end, draws)
            change, old, new = _compare_likelihoods(batch, shock, begin, end, draws, before, lanes)
            store(lanes, 0, change + correction)
            for lane in range(WIDTH):
                taken = lane < count and accept(lanes[lane], rng)
                lanes[lane] = taken
                n_accepted += taken
                for t in range(begin, end if taken else begin):
                    n_changed += draws[t, lane] != batch.regimes[t, lane]
                    paths[first + lane, t] = batch.regimes[t, lane] = np.int8(draws[t, lane])
            moved = load(lanes, 0) > 0.0
            before = (where(moved, new[0], old[0]), where(moved, new[1], old[1]))
            n_proposed += count
            begin, end = end, min(end + block_length, n_periods)
        first += count
    return n_accepted / max(n_proposed, 1), n_changed / max(paths.size, 1)
