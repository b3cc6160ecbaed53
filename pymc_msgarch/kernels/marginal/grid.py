"""Where the marginal likelihood's nodes lie, and how that depends on the parameters.

Each period and regime has its own grid, from the least to the greatest variance that any path
reaches there. Nodes are evenly spaced in

    u = asinh((log h - centre) / _BREADTH)

where `exp(centre)` is the series' typical variance. So they are dense where paths really go, and a
regime that explodes or decays if it lasts for ever costs only a few of them.

These kernels take a series trimmed by `with_origin`: period 0 is a missing return whose variance is
`init_variance`, which makes the start an ordinary step of the recursion. The step out of period t
leads into the panel's period `start + t`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.periods import Inputs, term, variance_from
from pymc_msgarch.kernels.model.recursion import (
    expected_news,
    news,
    persistence,
    residual_slope,
    term_slopes,
)
from pymc_msgarch.kernels.numerics.elementary import exp, log
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inlined, inner
from pymc_msgarch.kernels.numerics.lanes import WIDTH, double, load, where
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, MU

LEAST, MOST = 0, 1

_BREADTH = 1.5
_MARGIN = 1.0001  # keeps a grid's ends apart when all paths share one variance
_REACH = 1e12  # a grid stops at this multiple of its least plus the typical variance
_EXTREME = 1e100  # a least variance this far from the typical one counts as an overflow
_CAPPED = -1
_LANE = np.arange(WIDTH, dtype=np.float64)


class Grids(NamedTuple):
    """The grids of one series."""

    centre: float
    variance: Floats  # (T, K, 2) at the two ends
    warped: Floats  # (T, K, 2) the same, as u
    source: Ints  # (T, K, 2) the last period's regime that each end comes from


@inner
def with_origin(inputs: Inputs) -> Floats:
    """The returns from the first observed to the last, after one missing value."""
    trimmed = np.empty(max(inputs.end - inputs.start, 0) + 1)
    trimmed[0] = np.nan
    for t in range(inputs.start, inputs.end):
        trimmed[t - inputs.start + 1] = inputs.returns[t]
    return trimmed


@inner
def location_and_size(y: Floats, init_variance: float) -> tuple[int, float, float]:
    """The count, mean and mean absolute deviation, `init_variance` being one more deviation."""
    count, summed, deviations = 0, 0.0, math.sqrt(init_variance)
    for value in y:
        if not np.isnan(value):
            count, summed = count + 1, summed + value
    mean = summed / max(count, 1)
    for value in y:
        if not np.isnan(value):
            deviations += abs(value - mean)
    return count, mean, deviations / (count + 1)


@inlined
def carry_over(inputs: Inputs, regime: int, residual: float) -> float:
    """The derivative of `variance_from` in the variance."""
    alpha, beta = term(inputs, regime, ALPHA), term(inputs, regime, BETA)
    return persistence(alpha, beta, term(inputs, regime, LEVERAGE)) if np.isnan(residual) else beta


@inlined
def advance_adjoint(
    inputs: Inputs, regime: int, residual: float, adjoint: float, weighted: float, d_terms: Floats
) -> float:
    """The adjoint of `variance_from` in its terms; returns that in the residual.

    `adjoint` is the derivative in the next variance and `weighted` that times the last variance,
    each summed over nodes.
    """
    (square, down_square), d_residual = expected_news(weighted), 0.0
    if not np.isnan(residual):
        square, down_square = adjoint * news(residual)[0], adjoint * news(residual)[1]
        alpha, leverage = term(inputs, regime, ALPHA), term(inputs, regime, LEVERAGE)
        d_residual = residual_slope(alpha, leverage, residual)
    for p, slope in enumerate(term_slopes(square, down_square, weighted, adjoint)):
        d_terms[regime, GAMMA + p] += slope
    return adjoint * d_residual


@inner
def place_grids(y: Floats, inputs: Inputs) -> tuple[Grids, bool]:
    """The grids, and whether the variance stays within floating-point range."""
    n_regimes, init_variance = inputs.n_regimes, inputs.init_variance
    typical = location_and_size(y, init_variance)[2] ** 2
    shape = (len(y), n_regimes, 2)
    grids = Grids(math.log(typical), np.empty(shape), np.empty(shape), np.empty(shape, np.int64))
    for t in range(len(y)):
        for regime in range(n_regimes):
            least = most = init_variance
            lowest = highest = 0
            for last in range(n_regimes if t > 0 else 0):
                residual, period = y[t - 1] - term(inputs, last, MU), inputs.start + t - 1
                low, high = grids.variance[t - 1, last, LEAST], grids.variance[t - 1, last, MOST]
                low = variance_from(inputs, period, regime, residual, low)
                high = variance_from(inputs, period, regime, residual, high)
                if last == 0 or low < least:
                    least, lowest = low, last
                if last == 0 or high > most:
                    most, highest = high, last
            if not typical / _EXTREME < least < typical * _EXTREME:
                return grids, False
            most *= _MARGIN
            if most > _REACH * (least + typical):
                most, highest = _REACH * (least + typical), _CAPPED
            grids.variance[t, regime, LEAST], grids.variance[t, regime, MOST] = least, most
            grids.source[t, regime, LEAST], grids.source[t, regime, MOST] = lowest, highest
            for end in (LEAST, MOST):
                distance = math.log(grids.variance[t, regime, end]) - grids.centre
                grids.warped[t, regime, end] = math.asinh(distance / _BREADTH)
    return grids, True


@inner
def grids_adjoint(
    y: Floats,
    inputs: Inputs,
    grids: Grids,
    d_warped: Floats,
    d_terms: Floats,
    d_y: Floats,
    d_shift: Floats,
) -> float:
    """The adjoint of `place_grids` at a fixed centre; returns the derivative in `init_variance`."""
    d_variance = np.zeros(grids.variance.shape)
    d_init_variance = 0.0
    for t in range(len(y) - 1, -1, -1):
        for regime in range(inputs.n_regimes):
            for end in (MOST, LEAST):
                variance, last = grids.variance[t, regime, end], grids.source[t, regime, end]
                distance = math.log(variance) - grids.centre
                slope = 1.0 / (variance * math.sqrt(_BREADTH**2 + distance**2))
                adjoint = d_variance[t, regime, end] + d_warped[t, regime, end] * slope
                if last == _CAPPED:
                    d_variance[t, regime, LEAST] += _REACH * adjoint
                    continue
                if end == MOST:
                    adjoint *= _MARGIN
                if t == 0:
                    d_init_variance += adjoint
                    continue
                residual = y[t - 1] - term(inputs, last, MU)
                weighted = adjoint * grids.variance[t - 1, last, end]
                d_residual = advance_adjoint(inputs, regime, residual, adjoint, weighted, d_terms)
                d_y[t - 1] += d_residual
                d_shift[t - 1] += adjoint
                d_terms[last, MU] -= d_residual
                d_variance[t - 1, last, end] += adjoint * carry_over(inputs, regime, residual)
    return d_init_variance


@inlined
def span(grids: Grids, t: int, regime: int) -> tuple[float, float]:
    """Where a grid starts, and its length, in u."""
    low = grids.warped[t, regime, LEAST]
    return low, grids.warped[t, regime, MOST] - low


@inlined
def node_fractions(node: int, nodes: int) -> Any:
    """How far along their grid the `WIDTH` nodes from `node` lie."""
    return (load(_LANE, 0) + double(node)) * (1.0 / (nodes - 1))


@inlined
def unwarp(warped: Any, centre: float) -> tuple[Any, Any]:
    """The variance at `u`, and its derivative."""
    rising = exp(warped)
    falling = 1.0 / rising
    variance = exp(centre + (0.5 * _BREADTH) * (rising - falling))
    return variance, variance * (0.5 * _BREADTH) * (rising + falling)


@inlined
def warp(log_variance: Any, centre: float) -> tuple[Any, Any]:
    """`u` at a log variance, and its derivative."""
    z = (log_variance - centre) * (1.0 / _BREADTH)
    root = math.sqrt(1.0 + z * z)
    size = log(abs(z) + root)
    return where(z < 0.0, -size, size), (1.0 / _BREADTH) / root
