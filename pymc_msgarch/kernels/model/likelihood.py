"""The likelihood of a panel given its regime paths, and its gradient: one series to a lane."""

from typing import Any

import numpy as np

from pymc_msgarch.kernels.model.batches import Batch, empty_batch, empty_lanes, fill_batch, unpack
from pymc_msgarch.kernels.model.path_likelihood import PathLanes, backward, forward
from pymc_msgarch.kernels.model.periods import batch_inputs
from pymc_msgarch.kernels.numerics.jit import Floats, Paths, inlined, kernel
from pymc_msgarch.kernels.numerics.lane_reductions import total as lane_total
from pymc_msgarch.kernels.numerics.lanes import WIDTH, double, load, pointer, stack, store, where
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.shocks.density import GAUSSIAN
from pymc_msgarch.kernels.shocks.family import NORMAL, Shock
from pymc_msgarch.kernels.shocks.parameters import N_SHOCK_PARAMETERS
from pymc_msgarch.kernels.state import N_TERMS, Panel, Parameters

# This many variances, none below the least factor, multiply without losing digits to underflow.
_FOLD, _LEAST_FACTOR = 32, 1e-9
_ONE_REGIME_ROWS = N_TERMS + N_SHOCK_PARAMETERS


@inlined
def batch_lanes(batch: Batch, n_regimes: int, complete: bool, terms: Any) -> PathLanes:
    """The batch as `path_likelihood` takes it, with its terms in either precision."""
    inputs = batch_inputs(batch, n_regimes, terms, None)
    return PathLanes(inputs, complete, 0, pointer(batch.regimes, 0), pointer(batch.variances, 0))


@inlined
def _reliable(found: tuple[Any, Any]) -> Any:
    return where(found[1] > _LEAST_FACTOR, found[0], np.nan)


@shared
def run_recursion(batch: Batch, shock: Shock, keep: bool, log_likelihoods: Floats) -> None:
    """Fill the (WIDTH,) log-likelihoods and, if `keep`, the batch's variances."""
    total, terms = double(np.nan), pointer(batch.terms, 0)
    # The commonest cases go without their masks. A gap makes them give up.
    if len(batch.terms) == 1:
        total = _reliable(forward(batch_lanes(batch, 1, True, terms), shock, _FOLD, keep))
    elif len(batch.terms) == 2 and shock.family == NORMAL and not keep:
        total = _reliable(forward(batch_lanes(batch, 2, True, terms), GAUSSIAN, _FOLD, False))
    for fold in (_FOLD, 1):
        if np.isnan(lane_total(total)):
            found = forward(batch_lanes(batch, len(batch.terms), False, terms), shock, fold, keep)
            total = where(total == total, total, _reliable(found) if fold > 1 else found[0])
    store(log_likelihoods, 0, where(total == total, total, -np.inf))


@shared
def run_scores(batch: Batch, shock: Shock, sums: Any) -> None:
    """After `run_recursion`: fill float32 `sums` as `backward` does. They only shape proposals."""
    short, quick = np.empty(batch.terms.size, np.float32), stack(_ONE_REGIME_ROWS)
    for index in range(0, len(short), WIDTH):
        store(short, index, load(batch.terms, index))
    if len(batch.terms) == 1:
        backward(batch_lanes(batch, 1, False, short), shock, quick)
        for row in range(_ONE_REGIME_ROWS):
            store(sums, row * WIDTH, load(quick, row * WIDTH))
    else:
        lanes = batch_lanes(batch, len(batch.terms), False, short)
        backward(lanes, shock, pointer(sums, 0))


@kernel
def log_likelihood(panel: Panel, parameters: Parameters, paths: Paths) -> Floats:
    """log p(y | s) for each series; minus infinity where a variance is not positive and finite."""
    n_series = len(paths)
    batch = empty_batch(panel, parameters.terms.shape[1])
    # Each batch writes all its lanes, and the next overwrites the spare ones.
    result, first = np.empty(n_series + WIDTH), np.int64(0)
    while first < n_series:
        count, shock = fill_batch(panel, parameters, paths, first, batch)
        run_recursion(batch, shock, False, result[first:])
        first += count
    return result[:n_series]


@kernel
def log_likelihood_gradient(
    panel: Panel, parameters: Parameters, paths: Paths
) -> tuple[Floats, ...]:
    """The log-likelihoods; derivatives in terms, shocks, init_variance, returns and shifts."""
    (n_series, n_periods), n_regimes = paths.shape, parameters.terms.shape[1]
    batch, shock_row = empty_batch(panel, n_regimes), N_TERMS * n_regimes
    value, d_initial = np.empty(n_series + WIDTH), np.empty(n_series + WIDTH)
    d_terms, d_shocks = np.empty(parameters.terms.shape), np.zeros(parameters.shocks.shape)
    d_returns, first = np.empty((n_series, n_periods)), np.int64(0)
    d_shifts = np.empty((n_series, len(batch.shifts)))
    sums = empty_lanes(np.int64(1), shock_row + d_shocks.shape[1])[0]
    while first < n_series:
        count, shock = fill_batch(panel, parameters, paths, first, batch)
        run_recursion(batch, shock, True, value[first:])
        lanes = batch_lanes(batch, n_regimes, False, pointer(batch.terms, 0))
        store(d_initial, first, backward(lanes, shock, pointer(sums, 0)))
        unpack(sums[:shock_row], first, count, d_terms)
        if shock.size:
            unpack(sums[shock_row:], first, count, d_shocks)
        unpack(batch.returns, first, count, d_returns)
        unpack(batch.shifts, first, count, d_shifts)
        first += count
    return value[:n_series], d_terms, d_shocks, d_initial[:n_series], d_returns, d_shifts
