"""The forward pass of the filter, for one series.

Given the past, the pair (regime, variance) has a discrete law with one point for each path. The
filter carries 2 B weighted points a regime instead. A period does three things:

1. Weigh: multiply each point's weight by the density of the return under it.
2. Branch: give each point one child in every regime, with the variance that the recursion gives.
3. Merge: sort each regime's children into B bins of equal width in log variance, and replace those
   of a bin by the two points with the same weight, mean, variance and third moment. This is Gauss's
   quadrature rule, so weights stay positive, and the error falls as the fourth power of the width.

Bins are placed from the children alone, so nothing depends on later data. Bin b's two points are
b and B + b. B is a multiple of `WIDTH`, because points are handled in lanes.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_msgarch.kernels.model.periods import Inputs, inputs_of, term, transition_at, variance_from
from pymc_msgarch.kernels.numerics.elementary import exp, log
from pymc_msgarch.kernels.numerics.jit import Floats, inlined, kernel
from pymc_msgarch.kernels.numerics.lane_reductions import greatest, least, total
from pymc_msgarch.kernels.numerics.lanes import (
    WIDTH,
    double,
    load,
    pointer,
    single,
    store,
    where,
    words,
)
from pymc_msgarch.kernels.shocks.density import log_constant, log_kernel, shock_of
from pymc_msgarch.kernels.shocks.family import Shock
from pymc_msgarch.kernels.state import GAMMA, MU, Panel, Parameters

# Children lighter than this share of their regime do not widen the bins; they join the outer two.
_OUTLYING_SHARE = 1e-6
# Lighter points and smaller densities count as zero, so that their products never underflow.
_LEAST_WEIGHT, _LEAST_LOG_DENSITY = 1e-130, -350.0
# An explosive variance stops here, before its cube overflows. Its density is nil either way.
VARIANCE_CEILING = 1e90


class History(NamedTuple):
    """The points of every period. M is 2 B; a point that is not in use has weight zero."""

    variances: Floats  # (T + 1, K, M)
    predicted: Floats  # (T + 1, K, M) weights given the earlier returns
    filtered: Floats  # (T, K, M) weights given this period's return too
    bins: NDArray[np.uint32]  # (T, K, K M) for each next regime, the bin of every point's child


@kernel
def forward(
    panel: Panel, parameters: Parameters, row: int, history: History, log_density: Floats
) -> None:
    """Fill `history` from its first predicted points, which stand until the row's start."""
    inputs = inputs_of(panel, row, parameters.terms[row], parameters.transition[row])
    variances, predicted, filtered, bins = history
    n_regimes, n_points = variances.shape[1:]
    size = n_regimes * n_points
    children, child_weights = np.empty(size), np.empty(size)
    moments = np.empty((4, n_points // 2))
    shock = shock_of(parameters.shocks[row])
    constant = log_constant(shock)

    for t in range(len(log_density)):
        now, y = t * size, inputs.returns[t]
        if math.isnan(y):
            log_density[t] = np.nan
            for point in range(now, now + size, WIDTH):
                store(filtered, point, load(predicted, point))
        else:
            log_density[t] = constant + _weigh(inputs, t, shock, variances, predicted, filtered)
        if t < inputs.start:
            for point in range(now, now + size, WIDTH):
                store(predicted, point + size, load(predicted, point))
                store(variances, point + size, load(variances, point))
            continue

        for regime in range(n_regimes):
            branch(inputs, t, regime, variances, children)
            low, high = _weigh_children(inputs, t, regime, filtered, children, child_weights)
            child_bins = pointer(bins, (t * n_regimes + regime) * size)
            _find_bins(children, low, high, n_points // 2, child_bins)
            _add_moments(children, child_weights, child_bins, low, moments)
            floor = term(inputs, regime, GAMMA)
            _merge(moments, low, floor, variances, predicted, now + size + regime * n_points)


@inlined
def _weigh(
    inputs: Inputs, t: int, shock: Shock, variances: Floats, predicted: Floats, filtered: Floats
) -> float:
    """Apply Bayes' rule; return the return's log density, less the shock's constant."""
    n_regimes, n_points = variances.shape[1:]
    y, now, peak = inputs.returns[t], t * n_regimes * n_points, double(-np.inf)
    for regime in range(n_regimes):
        residual = double(y - term(inputs, regime, MU))
        for point in range(now + regime * n_points, now + (regime + 1) * n_points, WIDTH):
            fit = log_kernel(residual, 1.0 / load(variances, point), shock)
            fit = where(load(predicted, point) > 0.0, fit, -np.inf)
            store(filtered, point, fit)
            peak = max(fit, peak)
    shift = greatest(peak)

    evidence = double(0.0)
    for point in range(now, now + n_regimes * n_points, WIDTH):
        fit = load(filtered, point) - shift
        density = where(fit > _LEAST_LOG_DENSITY, exp(max(fit, _LEAST_LOG_DENSITY)), 0.0)
        weight = load(predicted, point) * density / math.sqrt(load(variances, point))
        store(filtered, point, weight)
        evidence = evidence + weight
    normaliser = 1.0 / total(evidence)
    for point in range(now, now + n_regimes * n_points, WIDTH):
        store(filtered, point, load(filtered, point) * normaliser)
    return shift - math.log(normaliser)


@inlined
def branch(inputs: Inputs, t: int, regime: int, variances: Floats, children: Floats) -> None:
    """The variance in `regime` that follows each of period `t`'s points."""
    n_regimes, n_points = variances.shape[1:]
    for parent in range(n_regimes):
        residual = inputs.returns[t] - term(inputs, parent, MU)
        for point in range(parent * n_points, (parent + 1) * n_points, WIDTH):
            variance = load(variances, t * n_regimes * n_points + point)
            child = variance_from(inputs, t + 1, regime, residual, variance)
            store(children, point, min(child, VARIANCE_CEILING))


@inlined
def _weigh_children(
    inputs: Inputs, t: int, regime: int, filtered: Floats, children: Floats, child_weights: Floats
) -> tuple[float, float]:
    """Fill `child_weights`; return the range of the children that carry weight."""
    n_regimes, n_points = filtered.shape[1:]
    now, mass = t * n_regimes * n_points, double(0.0)
    for parent in range(n_regimes):
        move = transition_at(inputs, t + 1, parent, regime)
        for point in range(parent * n_points, (parent + 1) * n_points, WIDTH):
            weight = load(filtered, now + point) * move
            weight = where(weight > _LEAST_WEIGHT, weight, 0.0)
            store(child_weights, point, weight)
            mass = mass + weight
    threshold = _OUTLYING_SHARE * total(mass)

    low, high = double(VARIANCE_CEILING), double(0.0)
    for point in range(0, len(children), WIDTH):
        counts, child = load(child_weights, point) >= threshold, load(children, point)
        low, high = min(where(counts, child, low), low), max(where(counts, child, high), high)
    return least(low), greatest(high)


@inlined
def _find_bins(children: Floats, low: float, high: float, n_bins: int, found: Any) -> None:
    """The bin of each child. A rough logarithm will do, since it only moves the edges."""
    bins_per_log = n_bins / (math.log(high / low) + 1e-4)
    for point in range(0, len(children), WIDTH):
        relative = single(min(max(load(children, point) * (1.0 / low), 1.0), 1e38))
        position = min(max(log(relative) * bins_per_log, 0.0), n_bins - 0.5)
        store(found, point, words(position))


@inlined
def _add_moments(
    children: Floats, child_weights: Floats, child_bins: Any, origin: float, moments: Floats
) -> None:
    for offset in range(0, moments.size, WIDTH):
        store(moments, offset, 0.0)
    for child in range(len(children)):
        weight, excess, found = child_weights[child], children[child] - origin, child_bins[child]
        for power in range(4):
            moments[power, found] += weight
            weight *= excess


@inlined
def _merge(
    moments: Floats, origin: float, floor: float, variances: Floats, weights: Floats, first: int
) -> None:
    """Write each bin's two points. They are the roots of its second orthogonal polynomial."""
    n_bins = moments.shape[1]
    for offset in range(0, n_bins, WIDTH):
        mass = load(moments, offset)
        per_mass = 1.0 / max(mass, _LEAST_WEIGHT)
        mean = load(moments, n_bins + offset) * per_mass
        second = load(moments, 2 * n_bins + offset) * per_mass
        spread = second - mean * mean
        third = load(moments, 3 * n_bins + offset) * per_mass - mean * (second + 2.0 * spread)

        # A spread this small is mostly rounding error, and one point does as well as two.
        two = spread > 1e-9 * second + 1e-20 * origin * origin
        spread = where(two, spread, 1.0)
        lean = where(two, 0.5 * third / spread, 0.0)
        far = abs(lean) + math.sqrt(lean * lean + spread)
        near = spread / far
        up, down = where(lean > 0.0, far, near), where(lean > 0.0, near, far)
        share = mass / (up + down)

        lower, upper = first + offset, first + n_bins + offset
        store(weights, lower, where(two, share * up, mass))
        store(weights, upper, where(two, share * down, 0.0))
        store(variances, lower, max(origin + mean - where(two, down, 0.0), floor))
        store(variances, upper, max(origin + mean + where(two, up, 0.0), floor))


@kernel
def summarise(weights: Floats, variances: Floats, probabilities: Floats, variance: Floats) -> None:
    """Each period's regime probabilities (T, K) and expected variance (T,)."""
    n_regimes, n_points = weights.shape[1:]
    for t in range(len(variance)):
        expected = double(0.0)
        for regime in range(n_regimes):
            mass, first = double(0.0), (t * n_regimes + regime) * n_points
            for point in range(first, first + n_points, WIDTH):
                mass = mass + load(weights, point)
                expected = expected + load(weights, point) * load(variances, point)
            probabilities[t, regime] = min(total(mass), 1.0)
        variance[t] = total(expected)
