"""The joint density of one series and each of sixteen paths, and its derivatives.

The density is float64, since it decides acceptances. The derivatives only shape proposals, so they
are float32. They are laid out in rows of sixteen: the terms (K, 5), the shocks' parameters, and the
log transition probabilities (K, K). Without shifts those last are the counts of the moves.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_msgarch.kernels.model.path_likelihood import PathLanes, backward, forward
from pymc_msgarch.kernels.model.periods import Inputs, move_at, unrolled
from pymc_msgarch.kernels.numerics.elementary import log
from pymc_msgarch.kernels.numerics.jit import Floats, Paths, inlined
from pymc_msgarch.kernels.numerics.lanes import (
    WIDTH,
    double,
    load,
    pointer,
    single,
    stack,
    store,
    where,
    words,
)
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.shocks.density import GAUSSIAN
from pymc_msgarch.kernels.shocks.family import NORMAL, Shock
from pymc_msgarch.kernels.shocks.parameters import N_SHOCK_PARAMETERS
from pymc_msgarch.kernels.state import N_TERMS

FOLD = 8  # factors multiplied together before one `log` is taken
_TWO_REGIME_ROWS = 2 * N_TERMS + N_SHOCK_PARAMETERS


@inlined
def count_row(n_regimes: int, k: int, m: int) -> int:
    """The row that counts moves from `k` to `m`; `k = K` is one past the last row."""
    return n_regimes * (N_TERMS + k) + N_SHOCK_PARAMETERS + m


@inlined
def _lanes(n_regimes: int, inputs: Inputs, data: Any) -> PathLanes:
    return PathLanes(unrolled(inputs, n_regimes), False, inputs.start, data[0], data[1])


@inlined
def _two_regimes(exact: Any, rough: Any, data: Any, shock: Shock, scored: bool, sums: Any) -> Any:
    total, quick = forward(_lanes(2, exact, data), shock, FOLD, True)[0], stack(_TWO_REGIME_ROWS)
    if scored:
        backward(_lanes(2, rough, data), shock, quick)
        for row in range(_TWO_REGIME_ROWS):
            store(sums, row * WIDTH, load(quick, row * WIDTH))
    return total


@inlined
def _moves(inputs: Inputs, k: int, m: int, paths: Any, n_periods: int) -> tuple[Any, Any]:
    """The log probability of each path's moves from `k` to `m`, and the row of its derivative."""
    count, before = words(0), words(inputs.n_regimes)
    for t in range(inputs.start, n_periods):
        now = words(load(paths, t * WIDTH))
        count += where(((before << 8) | now) == (k << 8) + m, words(1), 0)
        before = now
    log_move = np.log(inputs.transition[k * inputs.n_regimes + m])
    return where(count > 0, double(count) * log_move, 0.0), single(count)


@inlined
def _shifted_moves(inputs: Inputs, k: int, m: int, paths: Any, n_periods: int) -> tuple[Any, Any]:
    total, product, slope = double(0.0), double(1.0), single(0.0)
    for t in range(inputs.start + 1, n_periods):
        move, left = move_at(inputs, t, k, m), words(load(paths, (t - 1) * WIDTH)) == k
        made = left & (words(load(paths, t * WIDTH)) == m)
        slope += where(made, single(1.0), 0.0) - where(left, single(move), 0.0)
        product *= where(made, double(move), 1.0)
        if t % FOLD == 0 or t == n_periods - 1:
            total, product = total + where(product > 1e-300, log(product), -np.inf), double(1.0)
    return total, slope


@shared
def score_paths(
    exact: Inputs,
    rough: Inputs,
    shock: Shock,
    scored: bool,
    paths: Paths,
    log_joint: Floats,
    sums: NDArray[np.float32],
    variances: NDArray[np.float32],
) -> None:
    """Add `log p(y, s)` for each of (T, 16) paths to `log_joint`, and fill `sums` if `scored`.

    `variances` is scratch space for as many numbers as `paths` holds.
    """
    n_regimes, start, lanes = exact.n_regimes, exact.start, pointer(paths, 0)
    data = (lanes, pointer(variances, 0))
    # Constants let LLVM unroll the loops of the commonest case, and keep its sums in registers.
    if n_regimes == 2 and shock.family == NORMAL:
        total = _two_regimes(exact, rough, data, GAUSSIAN, scored, sums)
    elif n_regimes == 2:
        total = _two_regimes(exact, rough, data, shock, scored, sums)
    else:
        total = forward(_lanes(n_regimes, exact, data), shock, FOLD, True)[0]
        if scored:
            backward(_lanes(n_regimes, rough, data), shock, pointer(sums, 0))

    for k in range(n_regimes):
        for m in range(n_regimes):
            if exact.shifts.n_factors:
                log_moves, slope = _shifted_moves(exact, k, m, lanes, len(paths))
            else:
                log_moves, slope = _moves(exact, k, m, lanes, len(paths))
            store(sums, count_row(n_regimes, k, m) * WIDTH, slope)
            total += log_moves
    total = total - np.log(n_regimes) if start < exact.end else double(0.0)
    total += load(log_joint, 0)
    store(log_joint, 0, where(total == total, total, -np.inf))
