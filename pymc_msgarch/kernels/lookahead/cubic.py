"""The fine look-ahead table: evenly spaced nodes, one a lane, joined by cubics."""

from typing import Any

import numpy as np

from pymc_msgarch.kernels.lookahead.grid import BLOCK, LEAST_FIT, Table, position
from pymc_msgarch.kernels.model.periods import Inputs, log_transition_at, term, variance_in
from pymc_msgarch.kernels.model.recursion import expected_news, news
from pymc_msgarch.kernels.numerics.elementary import exp, log_add
from pymc_msgarch.kernels.numerics.jit import inlined
from pymc_msgarch.kernels.numerics.lane_lookup import four_from
from pymc_msgarch.kernels.numerics.lanes import WIDTH, load, pointer, single, store, words
from pymc_msgarch.kernels.shocks.density import log_kernel
from pymc_msgarch.kernels.shocks.family import Shock
from pymc_msgarch.kernels.state import MU

_LANE = np.arange(WIDTH, dtype=np.float32)


@inlined
def interpolate(values: Any, offset: int, nodes: int, share: Any) -> Any:
    """The cubic through the four nodes around each `position`, for the grid at `offset`."""
    place = share * (nodes - 1)
    first = words(min(max(place - 1.0, 0.0), nodes - 4))
    a, b, c, d = four_from(values, offset, nodes, first)
    # Newton's form, with the nodes taken in the order b, c, a, d.
    u = place - single(first + 1)
    second_order = 0.5 * u * (u - 1.0)
    third_order = second_order * (u * (1.0 / 3.0) + 1.0 / 3.0)
    step = c - b
    return b + u * step + second_order * (step + (a - b)) + third_order * (d - a - 3.0 * step)


@inlined
def _prepare(inputs: Inputs, nodes: int, first: int, last: int, shock: Shock, table: Table) -> None:
    """The part of the recursion that needs no later entry: densities, and next variances."""
    values, places = pointer(table.values, 0), pointer(table.places, 0)
    low, density = pointer(table.low, 0), pointer(table.density, 0)
    n_regimes, y, step = inputs.n_regimes, inputs.returns, np.float32(1.0 / (nodes - 1))
    for t in range(first, last):
        for node in range(0, nodes, WIDTH):
            grid = exp(low[t] + (load(_LANE, 0) + node) * (step / density[t]))
            store(values, t * n_regimes * nodes + node, grid)
    for t in range(first, last):
        observed, spacing = not np.isnan(y[t]), step / density[t]
        next_low, next_density = low[t + 1], density[t + 1]
        for node in range(0, nodes, WIDTH):
            grid = load(values, t * n_regimes * nodes + node)
            inverse, log_variance = 1.0 / grid, low[t] + (load(_LANE, 0) + node) * spacing
            for k in range(n_regimes):
                if observed:
                    residual = single(y[t]) - term(inputs, k, MU)
                    square, down = news(residual)
                    value = (
                        max(log_kernel(residual, inverse, shock), LEAST_FIT) - 0.5 * log_variance
                    )
                else:
                    square, down = expected_news(grid)
                    value = single(0.0)
                store(values, (t * n_regimes + k) * nodes + node, value)
                for m in range(n_regimes):
                    reached = variance_in(inputs, t + 1, m, square, down, grid)
                    slot = (((t - first) * n_regimes + k) * n_regimes + m) * nodes + node
                    store(places, slot, position(reached, next_low, next_density))


@inlined
def _accumulate(inputs: Inputs, nodes: int, first: int, last: int, table: Table) -> None:
    """Add to each period, last first, the log-likelihood of the periods after it."""
    values, places = pointer(table.values, 0), pointer(table.places, 0)
    n_regimes = inputs.n_regimes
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
                    store(places, slot, branch + log_transition_at(inputs, t + 1, k, m))
            for k in range(n_regimes):
                future = load(places, slots + k * n_regimes * nodes)
                for m in range(1, n_regimes):
                    future = log_add(future, load(places, slots + (k * n_regimes + m) * nodes))
                here = (t * n_regimes + k) * nodes + node
                store(values, here, load(values, here) - level + future)


@inlined
def fill_cubic(inputs: Inputs, nodes: int, shock: Shock, table: Table) -> None:
    """The backward pass, on a multiple of `WIDTH` nodes."""
    for last in range(inputs.end, inputs.start, -BLOCK):
        first = max(last - BLOCK, inputs.start)
        _prepare(inputs, nodes, first, last, shock, table)
        _accumulate(inputs, nodes, first, min(last, inputs.end - 1), table)
