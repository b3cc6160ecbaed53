"""The arrays of a look-ahead table, and the span of variances that it covers in each period."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_msgarch.kernels.model.periods import Inputs, rounded_size, term, variance_in
from pymc_msgarch.kernels.model.recursion import expected_news, news
from pymc_msgarch.kernels.numerics.elementary import log
from pymc_msgarch.kernels.numerics.jit import inlined
from pymc_msgarch.kernels.numerics.lane_lookup import PAGE
from pymc_msgarch.kernels.numerics.lanes import WIDTH, load, pointer, store
from pymc_msgarch.kernels.state import MU

BLOCK = 32  # periods prepared at a time: short loops keep the processor busier than one long body
LEAST_FIT = -5e4  # of a log density, so that float32 keeps some digits
_LEAST_VARIANCE, _MOST_VARIANCE = 1e-25, 1e25

# Staying in the most volatile regime for ever reaches variances that no plausible path does. The
# grid stops at this multiple of the least variance plus the recent mean square. Series that need
# more than sixteen nodes often have outliers that only such paths explain, so those reach further.
_REACH, _FAR_REACH = 6.0, 40.0
_MEMORY = 0.85


class Table(NamedTuple):
    """One series' table."""

    values: NDArray[np.float32]  # (T, K, nodes), flat
    low: NDArray[np.float32]  # (T,) the least log variance
    density: NDArray[np.float32]  # (T,) one over the span of log variances
    places: NDArray[np.float32]  # (block, K, K, nodes), flat: next variances' positions
    parameters: NDArray[np.float32]  # room for `periods.rounded`


def empty_table(n_periods: int, n_regimes: int, most_nodes: int) -> Table:
    """Arrays for tables of up to `most_nodes` nodes, padded for reads past the end."""
    most_nodes = max(most_nodes, WIDTH)
    return Table(
        np.empty(n_periods * n_regimes * most_nodes + PAGE, np.float32),
        np.ones(n_periods + WIDTH, np.float32),
        np.ones(n_periods + WIDTH, np.float32),
        np.empty(BLOCK * n_regimes * n_regimes * most_nodes, np.float32),
        np.ones(rounded_size(n_periods, n_regimes), np.float32),
    )


@inlined
def position(variance: Any, low: Any, density: Any) -> Any:
    """Where variances lie in a period's span, from zero to one."""
    return min(max((log(variance) - low) * density, 0.0), 1.0)


@inlined
def place_grids(inputs: Inputs, nodes: int, table: Table) -> None:
    """Set each period's span from the least and greatest variance that a path can have there."""
    low, high = pointer(table.low, 0), pointer(table.density, 0)
    n_regimes, y, start, end = inputs.n_regimes, inputs.returns, inputs.start, inputs.end
    least = most = recent = variance = inputs.init_variance
    reach = _FAR_REACH if nodes > WIDTH else _REACH
    for t in range(start, end):
        observed = t > start and not np.isnan(y[t - 1])
        if observed:
            small, small_down = large, large_down = news(y[t - 1] - term(inputs, 0, MU))
            for k in range(1, n_regimes):
                square, down = news(y[t - 1] - term(inputs, k, MU))
                small, small_down = min(small, square), min(small_down, down)
                large, large_down = max(large, square), max(large_down, down)
        else:
            small, small_down = expected_news(least)
            large, large_down = expected_news(most)
        next_least, next_most = _MOST_VARIANCE, _LEAST_VARIANCE
        for k in range(n_regimes):
            next_least = min(next_least, variance_in(inputs, t, k, small, small_down, least))
            next_most = max(next_most, variance_in(inputs, t, k, large, large_down, most))
        recent = _MEMORY * recent + (1.0 - _MEMORY) * large
        least, most = max(next_least, _LEAST_VARIANCE), min(next_most, _MOST_VARIANCE)
        low[t], high[t] = least, min(most, reach * (least + max(recent, variance)))
    for t in range(start, end, WIDTH):
        log_low = log(load(low, t))
        store(table.density, t, 1.0 / max(log(load(high, t)) - log_low, 1e-2))
        store(low, t, log_low)
