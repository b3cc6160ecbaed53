"""The probability of one regime path's moves after its start."""

import math

import numpy as np

from pymc_msgarch.kernels.model.periods import future_inputs, move_at, shifts_of
from pymc_msgarch.kernels.numerics.jit import Floats, Paths, kernel
from pymc_msgarch.kernels.numerics.lanes import pointer
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.state import Panel


@shared
def log_moves(panel: Panel, i: int, transition: Floats, path: Paths, slopes: Floats) -> float:
    """The log probability for series `i`. Its derivatives in `log(transition)` go to `slopes`.

    Without shifts those are the counts of the moves.
    """
    n_regimes, total = len(transition), 0.0
    inputs = future_inputs(n_regimes, None, pointer(transition, 0), shifts_of(panel.shifts, i))
    for k in range(n_regimes):
        for m in range(n_regimes):
            slopes[k, m] = 0.0
    for t in range(panel.start[i] + 1, len(path)):
        slopes[path[t - 1], path[t]] += 1.0
        if inputs.shifts.n_factors:
            total += math.log(move_at(inputs, t, path[t - 1], path[t]))
            for m in range(n_regimes):
                slopes[path[t - 1], m] -= move_at(inputs, t, path[t - 1], m)
    for k in range(0 if inputs.shifts.n_factors else n_regimes):
        for m in range(n_regimes):
            total += slopes[k, m] * math.log(transition[k, m]) if slopes[k, m] else 0.0
    return total


@kernel
def log_path_prior(panel: Panel, transition: Floats, paths: Paths) -> Floats:
    """The same for every series, under (N, K, K) probabilities."""
    totals, slopes = np.empty(len(paths)), np.empty(transition.shape[1:])
    for i in range(len(paths)):
        totals[i] = log_moves(panel, i, transition[i], paths[i], slopes)
    return totals
