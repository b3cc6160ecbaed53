"""The joint density of one series and each of sixteen paths, and its derivatives.

The density is float64, since it decides acceptances. The derivatives only shape proposals, so they
are float32. They are laid out in rows of sixteen: the terms (K, 5), the shocks' parameters, and the
transition counts (K, K).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_msgarch.kernels.model.path_likelihood import PathLanes, backward, forward
from pymc_msgarch.kernels.numerics.jit import Floats, Paths, inlined
from pymc_msgarch.kernels.numerics.lanes import (
    WIDTH,
    double,
    load,
    pointer,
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
def _lanes(n_regimes: int, terms: Any, data: Any) -> PathLanes:
    returns, start, end, paths, variances, initial = data
    return PathLanes(
        True, False, n_regimes, start, end, returns, terms, paths, variances, initial, initial
    )


@inlined
def _two_regimes(exact: Any, short: Any, data: Any, shock: Shock, scored: bool, sums: Any) -> Any:
    total, quick = forward(_lanes(2, exact, data), shock, FOLD, True)[0], stack(_TWO_REGIME_ROWS)
    if scored:
        backward(_lanes(2, short, data), shock, quick)
        for row in range(_TWO_REGIME_ROWS):
            store(sums, row * WIDTH, load(quick, row * WIDTH))
    return total


@shared
def score_paths(
    returns: Floats,
    start: int,
    end: int,
    init_variance: float,
    terms: Floats,
    transition: Floats,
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
    n_regimes, short = len(terms), np.empty(terms.size, np.float32)
    exact, lanes = pointer(terms, 0), pointer(paths, 0)
    for index in range(terms.size):
        short[index] = exact[index]
    data = (pointer(returns, 0), start, end, lanes, pointer(variances, 0), double(init_variance))
    # Constants let LLVM unroll the loops of the commonest case, and keep its sums in registers.
    if n_regimes == 2 and shock.family == NORMAL:
        total = _two_regimes(exact, short, data, GAUSSIAN, scored, sums)
    elif n_regimes == 2:
        total = _two_regimes(exact, short, data, shock, scored, sums)
    else:
        total = forward(_lanes(n_regimes, exact, data), shock, FOLD, True)[0]
        if scored:
            backward(_lanes(n_regimes, short, data), shock, pointer(sums, 0))

    for k in range(n_regimes):
        for m in range(n_regimes):
            count, before = words(0), words(n_regimes)
            for t in range(start, len(returns)):
                now = words(load(lanes, t * WIDTH))
                count += where(((before << 8) | now) == (k << 8) + m, words(1), 0)
                before = now
            store(sums, count_row(n_regimes, k, m) * WIDTH, count)
            total += where(count > 0, double(count) * np.log(transition[k, m]), 0.0)
    total = total - np.log(n_regimes) if start < end else double(0.0)
    total += load(log_joint, 0)
    store(log_joint, 0, where(total == total, total, -np.inf))
