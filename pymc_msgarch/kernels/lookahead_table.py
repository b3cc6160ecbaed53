"""The look-ahead table: what the rest of a series says about today's regime and variance.

The pair (regime, variance) is Markov, so

    C[t](l, h) = log p(y[t], ..., y[T] | s[t] = l, h[t] = h)
               = log f(y[t]; mu[l], h) + log sum_m transition[l, m] exp(C[t+1](m, h'))

where `h'` is the next variance. `C[t]` is smooth in `log h`: a backward pass tabulates it, up to a
constant, on nodes evenly spaced over the variances reachable at `t`, and interpolates with cubics.
The table only shapes proposals, which are corrected exactly, so it is float32, with lanes across
nodes.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_msgarch.kernels.elementary import exp, log, log_add
from pymc_msgarch.kernels.jit import Floats, inlined, inner, kernel
from pymc_msgarch.kernels.lanes import (
    PAGE,
    WIDTH,
    load,
    lookup,
    pointer,
    single,
    store,
    where,
    words,
)
from pymc_msgarch.kernels.recursion import expected_news, news, next_variance
from pymc_msgarch.kernels.shocks import log_kernel
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, MU

_LANE = np.arange(WIDTH, dtype=np.float32)
_LEAST_VARIANCE, _MOST_VARIANCE = 1e-25, 1e25
_MOST_RATIO = 1e5
_BLOCK = 32

# Staying in the wildest regime for ever reaches variances that no plausible path does. The grid
# stops at this multiple of the least variance plus the recent mean square.
_REACH = 12.0
_MEMORY = 0.85


class Table(NamedTuple):
    """Room for one series' table."""

    values: NDArray[np.float32]  # (T, K, nodes), flat
    low: NDArray[np.float32]  # (T,) log variance at the first node
    density: NDArray[np.float32]  # (T,) nodes per unit of log variance
    places: NDArray[np.float32]  # (block, K, K, nodes), flat: where each node leads
    terms: NDArray[np.float32]  # (K, 5)
    log_transition: NDArray[np.float32]  # (K, K)


@inner
def empty_table(n_periods: int, n_regimes: int, most_nodes: int) -> Table:
    """Room for tables of up to `most_nodes` nodes, padded for reads past the end."""
    return Table(
        np.empty(n_periods * n_regimes * most_nodes + PAGE, np.float32),
        np.ones(n_periods + WIDTH, np.float32),
        np.ones(n_periods + WIDTH, np.float32),
        np.empty(_BLOCK * n_regimes * n_regimes * most_nodes, np.float32),
        np.empty((n_regimes, 5), np.float32),
        np.empty((n_regimes, n_regimes), np.float32),
    )


@inlined
def advance(terms: Any, regime: int, square: Any, down_square: Any, variance: Any) -> Any:
    """The next variance in `regime`, given a pointer to (K, 5) terms."""
    row = 5 * regime
    gamma, alpha, beta = terms[row + GAMMA], terms[row + ALPHA], terms[row + BETA]
    return next_variance(gamma, alpha, beta, terms[row + LEVERAGE], square, down_square, variance)


@inlined
def position(variance: Any, low: Any, density: Any, nodes: int) -> Any:
    """Where variances lie on a period's grid, counted in nodes."""
    return min(max((log(variance) - low) * density, 0.0), nodes - 1)


@inlined
def interpolate(values: Any, offset: int, nodes: int, place: Any) -> Any:
    """The cubic through the four nodes around each `place`, for the grid at `offset`."""
    first = words(min(max(place - 1.0, 0.0), nodes - 4))
    second, third, fourth = first + 1, first + 2, first + 3
    a, b = lookup(values, offset, first), lookup(values, offset, second)
    c, d = lookup(values, offset, third), lookup(values, offset, fourth)
    for page in range(PAGE, nodes, PAGE):
        a = where(first >= page, lookup(values, offset + page, first), a)
        b = where(second >= page, lookup(values, offset + page, second), b)
        c = where(third >= page, lookup(values, offset + page, third), c)
        d = where(fourth >= page, lookup(values, offset + page, fourth), d)
    # Newton's form, with the nodes taken in the order b, c, a, d.
    u = place - single(second)
    second_order = 0.5 * u * (u - 1.0)
    third_order = second_order * (u * (1.0 / 3.0) + 1.0 / 3.0)
    step = c - b
    return b + u * step + second_order * (step + (a - b)) + third_order * (d - a - 3.0 * step)


@inlined
def _place_grids(
    n_regimes: int, y: Any, start: int, end: int, variance: float, terms: Any, low: Any, high: Any
) -> None:
    """The least and greatest variance at each period."""
    least = most = recent = variance
    for t in range(start, end):
        observed = t > start and not np.isnan(y[t - 1])
        if observed:
            small, small_down = large, large_down = news(y[t - 1] - terms[MU])
            for k in range(1, n_regimes):
                square, down = news(y[t - 1] - terms[5 * k + MU])
                small, small_down = min(small, square), min(small_down, down)
                large, large_down = max(large, square), max(large_down, down)
        else:
            small, small_down = expected_news(least)
            large, large_down = expected_news(most)
        next_least, next_most = _MOST_VARIANCE, _LEAST_VARIANCE
        for k in range(n_regimes):
            next_least = min(next_least, advance(terms, k, small, small_down, least))
            next_most = max(next_most, advance(terms, k, large, large_down, most))
        recent = _MEMORY * recent + (1.0 - _MEMORY) * large
        least, most = max(next_least, _LEAST_VARIANCE), min(next_most, _MOST_VARIANCE)
        low[t], high[t] = least, min(most, _REACH * (least + max(recent, variance)))


@inlined
def _prepare(
    n_regimes: int, nodes: int, y: Any, first: int, last: int, dof: float, table: Table
) -> None:
    """The part of the recursion that needs no later entry: densities, and where nodes lead."""
    values, places = pointer(table.values, 0), pointer(table.places, 0)
    low, density = pointer(table.low, 0), pointer(table.density, 0)
    terms = pointer(table.terms, 0)
    for t in range(first, last):
        for node in range(0, nodes, WIDTH):
            grid = exp(low[t] + (load(_LANE, 0) + node) / density[t])
            store(values, t * n_regimes * nodes + node, grid)
    for t in range(first, last):
        observed, spacing = not np.isnan(y[t]), np.float32(1.0) / density[t]
        next_low, next_density = low[t + 1], density[t + 1]
        for node in range(0, nodes, WIDTH):
            grid = load(values, t * n_regimes * nodes + node)
            inverse, log_variance = 1.0 / grid, low[t] + (load(_LANE, 0) + node) * spacing
            for k in range(n_regimes):
                if observed:
                    square, down = news(single(y[t]) - terms[5 * k + MU])
                    value = log_kernel(min(square * inverse, _MOST_RATIO), dof) - 0.5 * log_variance
                else:
                    square, down = expected_news(grid)
                    value = single(0.0)
                store(values, (t * n_regimes + k) * nodes + node, value)
                for m in range(n_regimes):
                    reached = advance(terms, m, square, down, grid)
                    slot = (((t - first) * n_regimes + k) * n_regimes + m) * nodes + node
                    store(places, slot, position(reached, next_low, next_density, nodes))


@inlined
def _accumulate(n_regimes: int, nodes: int, first: int, last: int, table: Table) -> None:
    """Add to each period, last first, what the periods after it say."""
    values, places = pointer(table.values, 0), pointer(table.places, 0)
    log_transition = pointer(table.log_transition, 0)
    for t in range(last - 1, first - 1, -1):
        ahead = (t + 1) * n_regimes * nodes
        # Removing a constant each period keeps the entries small enough for float32.
        level = values[ahead + nodes // 2]
        for node in range(0, nodes, WIDTH):
            slots = (t - first) * n_regimes * n_regimes * nodes + node
            # All branches first, then all sums: independent work side by side hides latency.
            for k in range(n_regimes):
                for m in range(n_regimes):
                    slot = slots + (k * n_regimes + m) * nodes
                    branch = interpolate(values, ahead + m * nodes, nodes, load(places, slot))
                    store(places, slot, branch + log_transition[k * n_regimes + m])
            for k in range(n_regimes):
                future = load(places, slots + k * n_regimes * nodes)
                for m in range(1, n_regimes):
                    future = log_add(future, load(places, slots + (k * n_regimes + m) * nodes))
                here = (t * n_regimes + k) * nodes + node
                store(values, here, load(values, here) - level + future)


@inlined
def _fill(
    n_regimes: int,
    nodes: int,
    y: Any,
    start: int,
    end: int,
    variance: float,
    terms: Any,
    dof: float,
    table: Table,
) -> None:
    low, density = pointer(table.low, 0), pointer(table.density, 0)
    _place_grids(n_regimes, y, start, end, variance, terms, low, density)
    for t in range(start, end, WIDTH):
        log_low = log(load(low, t))
        store(density, t, (nodes - 1) / max(log(load(density, t)) - log_low, 1e-2))
        store(low, t, log_low)
    # Short loops over a block of periods keep the processor busier than one long loop body.
    for last in range(end, start, -_BLOCK):
        first = max(last - _BLOCK, start)
        _prepare(n_regimes, nodes, y, first, last, dof, table)
        _accumulate(n_regimes, nodes, first, min(last, end - 1), table)


@kernel
def fill_table(
    returns: Floats,
    start: int,
    end: int,
    init_variance: float,
    terms: Floats,
    transition: Floats,
    dof: float,
    nodes: int,
    table: Table,
) -> None:
    """Tabulate periods `start` to `end - 1` of one series on `nodes` nodes, a multiple of 16."""
    n_regimes = len(terms)
    for k in range(n_regimes):
        for p in range(5):
            table.terms[k, p] = terms[k, p]
        for m in range(n_regimes):
            table.log_transition[k, m] = np.log(max(transition[k, m], 1e-300))
    y, exact = pointer(returns, 0), pointer(terms, 0)
    # Constants let LLVM unroll the loops of the commonest case.
    if n_regimes == 2 and nodes == WIDTH:
        _fill(2, WIDTH, y, start, end, init_variance, exact, dof, table)
    elif n_regimes == 2:
        _fill(2, nodes, y, start, end, init_variance, exact, dof, table)
    else:
        _fill(n_regimes, nodes, y, start, end, init_variance, exact, dof, table)
