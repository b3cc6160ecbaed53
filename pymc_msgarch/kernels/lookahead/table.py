"""The look-ahead table: the likelihood of the rest of a series, given its regime and variance.

The pair (regime, variance) is Markov, so

    C[t](l, h) = log p(y[t], ..., y[T] | s[t] = l, h[t] = h)
               = log f(y[t]; mu[l], h) + log sum_m transition[l, m] exp(C[t+1](m, h'))

where `h'` is the next variance. `C[t]` is smooth in `log h`: a backward pass tabulates it, up to a
constant, on nodes over the variances reachable at `t`. Eight nodes are joined by a polynomial, and
more by cubics. The table only shapes proposals, which are corrected exactly, so it is float32, with
lanes across nodes.
"""

from typing import Any

import numpy as np

from pymc_msgarch.kernels.lookahead.cubic import fill_cubic, interpolate
from pymc_msgarch.kernels.lookahead.grid import Table, place_grids
from pymc_msgarch.kernels.lookahead.polynomial import (
    NODES,
    evaluate,
    fill_polynomial,
    polynomial_row,
)
from pymc_msgarch.kernels.numerics.jit import Floats, inlined
from pymc_msgarch.kernels.numerics.lanes import pointer
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.shocks.density import GAUSSIAN
from pymc_msgarch.kernels.shocks.family import NORMAL, Shock
from pymc_msgarch.kernels.state import N_TERMS


@inlined
def read_table(values: Any, n_regimes: int, nodes: int, t: int, k: int, share: Any) -> Any:
    """`C[t](k, h)` at each `position` of `h`, given a pointer to the table's values."""
    if nodes == NODES:
        return evaluate(values, polynomial_row(n_regimes, t, k), share)
    return interpolate(values, (t * n_regimes + k) * nodes, nodes, share)


@inlined
def _fill(
    n_regimes: int,
    nodes: int,
    y: Any,
    start: int,
    end: int,
    variance: float,
    terms: Any,
    shock: Shock,
    table: Table,
) -> None:
    place_grids(n_regimes, nodes, y, start, end, variance, terms, table)
    if nodes == NODES:
        fill_polynomial(n_regimes, y, start, end, shock, table)
    else:
        fill_cubic(n_regimes, nodes, y, start, end, shock, table)


@shared
def fill_table(
    returns: Floats,
    start: int,
    end: int,
    init_variance: float,
    terms: Floats,
    transition: Floats,
    shock: Shock,
    nodes: int,
    table: Table,
) -> None:
    """Tabulate periods `start` to `end - 1` of one series on 8 `nodes` or a multiple of 16."""
    n_regimes = len(terms)
    for k in range(n_regimes):
        for p in range(N_TERMS):
            table.terms[k, p] = terms[k, p]
        for m in range(n_regimes):
            table.log_transition[k, m] = np.log(max(transition[k, m], 1e-300))
    y, exact = pointer(returns, 0), pointer(terms, 0)
    # Constants let LLVM unroll the loops of the commonest case.
    if n_regimes == 2 and shock.family == NORMAL:
        _fill(2, nodes, y, start, end, init_variance, exact, GAUSSIAN, table)
    elif n_regimes == 2:
        _fill(2, nodes, y, start, end, init_variance, exact, shock, table)
    else:
        _fill(n_regimes, nodes, y, start, end, init_variance, exact, shock, table)
