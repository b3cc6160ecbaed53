"""Forward filtering and backward sampling (Chib, 1996), where each period has its own density."""

import math

import numpy as np

from pymc_msgarch.kernels.model.periods import future_inputs, move_at, shifts_of
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, Paths, kernel
from pymc_msgarch.kernels.numerics.lanes import pointer
from pymc_msgarch.kernels.numerics.variates import draw_from_logs
from pymc_msgarch.kernels.state import Shifts


@kernel
def draw_hidden_paths(
    log_densities: Floats, transition: Floats, start: Ints, shifts: Shifts, rng: np.random.Generator
) -> Paths:
    """Exact draws of N paths, given each period's (N, T, K) log density in each regime."""
    n_series, n_periods, n_regimes = log_densities.shape
    paths, forward = np.empty((n_series, n_periods), np.int8), np.empty((n_periods, n_regimes))
    logs = np.empty(n_regimes)
    for i in range(n_series):
        inputs = future_inputs(n_regimes, None, pointer(transition[i], 0), shifts_of(shifts, i))
        for t in range(n_periods):
            for m in range(n_regimes):
                reached = -np.inf if t > start[i] else 0.0
                for k in range(n_regimes if t > start[i] else 0):
                    through = forward[t - 1, k] + math.log(move_at(inputs, t, k, m))
                    reached = np.logaddexp(reached, through)
                forward[t, m] = reached + log_densities[i, t, m]
        for t in range(n_periods - 1, -1, -1):
            for k in range(n_regimes):
                follows = start[i] <= t < n_periods - 1
                move = move_at(inputs, t + 1, k, paths[i, t + 1]) if follows else 1.0
                logs[k] = forward[t, k] + math.log(move)
            paths[i, t] = draw_from_logs(logs, rng)
    return paths
