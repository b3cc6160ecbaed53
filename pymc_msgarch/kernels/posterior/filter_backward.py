"""The backward pass of the filter: the points' weights given all of a series' returns.

Let `revision` be a point's smoothed weight over its predicted weight. Then

    smoothed[t](k, h) = filtered[t](k, h) * sum_l transition[k, l] * revision[t+1](l, child)

A child was merged into its bin's two points, so its revision is read off the line through theirs.
"""

import numpy as np

from pymc_msgarch.kernels.model.periods import inputs_of, transition_at
from pymc_msgarch.kernels.numerics.jit import Floats, inlined, kernel
from pymc_msgarch.kernels.numerics.lane_reductions import total
from pymc_msgarch.kernels.numerics.lanes import WIDTH, double, load, store, where
from pymc_msgarch.kernels.posterior.filter_forward import History, branch
from pymc_msgarch.kernels.state import Panel, Parameters


@kernel
def backward(
    panel: Panel, parameters: Parameters, row: int, history: History, smoothed: Floats
) -> None:
    """Fill `smoothed` (T, K, M) from the history of a forward pass."""
    inputs = inputs_of(panel, row, parameters.terms[row], parameters.transition[row])
    variances, predicted, filtered, bins = history
    n_regimes, n_points = variances.shape[1:]
    size = n_regimes * n_points
    children, revisions = np.empty(size), np.empty(size)
    lines = np.empty((3, n_points // 2))

    for t in range(len(smoothed) - 1, -1, -1):
        now = t * size
        no_news = t < inputs.start or t == len(smoothed) - 1
        for point in range(0, size, WIDTH):
            store(revisions, point, 1.0 if no_news else 0.0)
        for regime in range(0 if no_news else n_regimes):
            _fit_lines(variances, predicted, smoothed, now + size + regime * n_points, lines)
            branch(inputs, t, regime, variances, children)
            for parent in range(n_regimes):
                move = transition_at(inputs, t + 1, parent, regime)
                for point in range(
                    np.uint64(parent * n_points), np.uint64((parent + 1) * n_points)
                ):
                    found = bins[t, regime, point]
                    value = lines[0, found] + lines[1, found] * (children[point] - lines[2, found])
                    revisions[point] += move * max(value, 0.0)

        mass = double(0.0)
        for point in range(0, size, WIDTH):
            mass = mass + load(filtered, now + point) * load(revisions, point)
        normaliser = 1.0 / total(mass)
        for point in range(0, size, WIDTH):
            weight = load(filtered, now + point) * load(revisions, point)
            store(smoothed, now + point, weight * normaliser)


@inlined
def _fit_lines(
    variances: Floats, predicted: Floats, smoothed: Floats, first: int, lines: Floats
) -> None:
    """For each bin: the revision at its lower point, the slope, and that point's variance."""
    n_bins = lines.shape[1]
    for offset in range(0, n_bins, WIDTH):
        lower, upper = first + offset, first + n_bins + offset
        at_lower = load(smoothed, lower) / max(load(predicted, lower), 1e-300)
        at_upper = load(smoothed, upper) / max(load(predicted, upper), 1e-300)
        distance = load(variances, upper) - load(variances, lower)
        two = (load(predicted, upper) > 0.0) & (distance > 0.0)
        store(lines, offset, at_lower)
        store(lines, n_bins + offset, where(two, (at_upper - at_lower) / distance, 0.0))
        store(lines, 2 * n_bins + offset, load(variances, lower))
