"""Forward simulation of regime paths, and of returns given them."""

import math

import numpy as np

from pymc_msgarch.kernels.model.periods import (
    future_inputs,
    shifts_of,
    term,
    transition_row,
    variance_from,
)
from pymc_msgarch.kernels.numerics.jit import Flags, Floats, Ints, Paths, kernel
from pymc_msgarch.kernels.numerics.variates import draw_category
from pymc_msgarch.kernels.shocks.density import draw_shock, shock_of
from pymc_msgarch.kernels.state import MU, Shifts


@kernel
def draw_paths(
    transition: Floats, start: Ints, n_periods: int, shifts: Shifts, rng: np.random.Generator
) -> Paths:
    """One path a series: uniform up to and including its `start`, and Markov after it."""
    n_series, n_regimes, _ = transition.shape
    paths = np.empty((n_series, n_periods), np.int8)
    row = np.empty(n_regimes)
    for i in range(n_series):
        inputs = future_inputs(n_regimes, None, transition[i].ravel(), shifts_of(shifts, i))
        for t in range(n_periods):
            if t > start[i]:
                paths[i, t] = draw_category(transition_row(inputs, t, paths[i, t - 1], row), rng)
            else:
                paths[i, t] = int(rng.random() * n_regimes)
    return paths


@kernel
def draw_returns(
    terms: Floats,
    shocks: Floats,
    paths: Paths,
    init_variance: Floats,
    observed: Flags,
    shifts: Shifts,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Returns, NaN where not `observed`, and their variances, NaN before a series' start."""
    returns, variances = np.empty(paths.shape), np.empty(paths.shape)
    for i in range(paths.shape[0]):
        variance, started, shock = init_variance[i], False, shock_of(shocks[i])
        inputs = future_inputs(terms.shape[1], terms[i].ravel(), None, shifts_of(shifts, i))
        residual = np.nan
        for t in range(paths.shape[1]):
            returns[i, t] = variances[i, t] = np.nan
            started = started or observed[i, t]
            if not started:
                continue
            variances[i, t] = variance = variance_from(inputs, t, paths[i, t], residual, variance)
            residual = np.nan
            if observed[i, t]:
                residual = math.sqrt(variance) * draw_shock(rng, shock)
                returns[i, t] = term(inputs, paths[i, t], MU) + residual
    return returns, variances
