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

from pymc_msgarch.kernels.lookahead.cubic import fill_cubic, interpolate
from pymc_msgarch.kernels.lookahead.grid import Table, place_grids
from pymc_msgarch.kernels.lookahead.polynomial import (
    NODES,
    evaluate,
    fill_polynomial,
    polynomial_row,
)
from pymc_msgarch.kernels.model.periods import Inputs, unrolled
from pymc_msgarch.kernels.numerics.jit import inlined
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.shocks.density import GAUSSIAN
from pymc_msgarch.kernels.shocks.family import NORMAL, Shock


@inlined
def read_table(values: Any, n_regimes: int, nodes: int, t: int, k: int, share: Any) -> Any:
    """`C[t](k, h)` at each `position` of `h`, given a pointer to the table's values."""
    if nodes == NODES:
        return evaluate(values, polynomial_row(n_regimes, t, k), share)
    return interpolate(values, (t * n_regimes + k) * nodes, nodes, share)


@inlined
def _fill(
    n_regimes: int, exact: Inputs, rough: Inputs, shock: Shock, nodes: int, table: Table
) -> None:
    place_grids(unrolled(exact, n_regimes), nodes, table)
    if nodes == NODES:
        fill_polynomial(unrolled(rough, n_regimes), shock, table)
    else:
        fill_cubic(unrolled(rough, n_regimes), nodes, shock, table)


@shared
def fill_table(exact: Inputs, rough: Inputs, shock: Shock, nodes: int, table: Table) -> None:
    """Tabulate a series on 8 `nodes` or a multiple of 16. `rough` is `exact`, once `rounded`."""
    # Constants let LLVM unroll the loops of the commonest case.
    if exact.n_regimes == 2 and shock.family == NORMAL:
        _fill(2, exact, rough, GAUSSIAN, nodes, table)
    elif exact.n_regimes == 2:
        _fill(2, exact, rough, shock, nodes, table)
    else:
        _fill(exact.n_regimes, exact, rough, shock, nodes, table)
