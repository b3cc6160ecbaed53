"""The quick look-ahead table: one polynomial for each period and regime.

It passes through eight Chebyshev nodes, so two regimes share one set of lanes, and reading it needs
no look-up by index. That is several times cheaper than cubics, and as good where `C` is smooth.
"""

from typing import Any

import numpy as np

from pymc_msgarch.kernels.lookahead.grid import BLOCK, LEAST_FIT, Table, position
from pymc_msgarch.kernels.model.periods import Inputs, log_transition_at, term, variance_in
from pymc_msgarch.kernels.model.recursion import expected_news, news
from pymc_msgarch.kernels.numerics.elementary import exp, log_add
from pymc_msgarch.kernels.numerics.jit import inlined
from pymc_msgarch.kernels.numerics.lanes import WIDTH, load, pointer, single, stack, store, where
from pymc_msgarch.kernels.shocks.density import log_kernel
from pymc_msgarch.kernels.shocks.family import Shock
from pymc_msgarch.kernels.state import MU

NODES = WIDTH // 2

_CENTRED = 0.5 * np.polynomial.chebyshev.chebpts1(NODES)
_SHARES = np.tile(_CENTRED + 0.5, 2).astype(np.float32)
# Row n holds the coefficients of the polynomial that is one at node n and zero at the others.
_BASIS = np.tile(np.linalg.inv(np.vander(_CENTRED, increasing=True)).T, 2).astype("f4").ravel()
_LANE = np.arange(WIDTH, dtype=np.uint32)


@inlined
def polynomial_row(n_regimes: int, t: int, k: int) -> int:
    """Where a period's and regime's coefficients begin. Regimes are padded to an even number."""
    return (t * (n_regimes + n_regimes % 2) + k) * NODES


@inlined
def evaluate(values: Any, row: int, share: Any) -> Any:
    """The polynomial at each `position`, by Estrin's scheme."""
    x = share - 0.5
    square = x * x
    low = (values[row + 3] * x + values[row + 2]) * square + (values[row + 1] * x + values[row])
    high = (values[row + 7] * x + values[row + 6]) * square + (
        values[row + 5] * x + values[row + 4]
    )
    return high * (square * square) + low


@inlined
def _halves(lower: Any, upper: Any) -> Any:
    return where(load(_LANE, 0) < NODES, single(lower), upper)


@inlined
def _prepare(inputs: Inputs, first: int, last: int, shock: Shock, table: Table) -> None:
    """The part of the recursion that needs no later entry: densities, and next variances."""
    values, places = pointer(table.values, 0), pointer(table.places, 0)
    low, density = pointer(table.low, 0), pointer(table.density, 0)
    n_regimes, y = inputs.n_regimes, inputs.returns
    for t in range(first, last):
        log_variance = low[t] + load(_SHARES, 0) * (np.float32(1.0) / density[t])
        grid = exp(log_variance)
        for k in range(0, n_regimes, 2):
            square, down = expected_news(grid)
            value = single(0.0)
            if not np.isnan(y[t]):
                mu = _halves(term(inputs, k, MU), term(inputs, min(k + 1, n_regimes - 1), MU))
                square, down = news(single(y[t]) - mu)
                value = max(log_kernel(single(y[t]) - mu, 1.0 / grid, shock), LEAST_FIT)
                value -= 0.5 * log_variance
            store(values, polynomial_row(n_regimes, t, k), value)
            for m in range(n_regimes):
                slot = polynomial_row(n_regimes, (t - first) * n_regimes + m, k)
                store(places, slot, variance_in(inputs, t + 1, m, square, down, grid))
    for t in range(first, last):
        slots = polynomial_row(n_regimes, (t - first) * n_regimes, 0)
        for slot in range(slots, slots + polynomial_row(n_regimes, n_regimes, 0), WIDTH):
            store(places, slot, position(load(places, slot), low[t + 1], density[t + 1]))


@inlined
def _accumulate(inputs: Inputs, first: int, last: int, table: Table) -> None:
    """Add to each period, last first, the later periods' log-likelihood; fit its polynomials."""
    values, places = pointer(table.values, 0), pointer(table.places, 0)
    n_regimes, found = inputs.n_regimes, stack(1)
    for t in range(last - 1, first - 1, -1):
        ahead = polynomial_row(n_regimes, t + 1, 0)
        for k in range(0, n_regimes, 2):
            here, other = polynomial_row(n_regimes, t, k), min(k + 1, n_regimes - 1)
            value = future = load(values, here)
            if t + 1 < inputs.end:
                for m in range(n_regimes):
                    slot = polynomial_row(n_regimes, (t - first) * n_regimes + m, k)
                    branch = evaluate(values, ahead + m * NODES, load(places, slot))
                    move = log_transition_at(inputs, t + 1, k, m)
                    branch += _halves(move, log_transition_at(inputs, t + 1, other, m))
                    future = log_add(future, branch) if m else branch
                # Removing a constant each period keeps the entries small enough for float32.
                value = (value - values[ahead]) + future
            store(found, 0, value)
            even = odd = single(0.0)
            for n in range(0, NODES, 2):
                even += load(_BASIS, n * WIDTH) * _halves(found[n], found[NODES + n])
                odd += load(_BASIS, (n + 1) * WIDTH) * _halves(found[n + 1], found[NODES + n + 1])
            store(values, here, even + odd)


@inlined
def fill_polynomial(inputs: Inputs, shock: Shock, table: Table) -> None:
    """The backward pass."""
    for last in range(inputs.end, inputs.start, -BLOCK):
        first = max(last - BLOCK, inputs.start)
        _prepare(inputs, first, last, shock, table)
        _accumulate(inputs, first, last, table)
