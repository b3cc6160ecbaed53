"""Forward simulation of regime paths, and of returns given them."""

import math

import numpy as np

from pymc_msgarch.kernels.model.recursion import expected_news, news, next_variance
from pymc_msgarch.kernels.numerics.jit import Flags, Floats, Ints, Paths, kernel
from pymc_msgarch.kernels.numerics.variates import draw_category
from pymc_msgarch.kernels.shocks.density import draw_shock, shock_of
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, MU


@kernel
def draw_paths(transition: Floats, start: Ints, n_periods: int, rng: np.random.Generator) -> Paths:
    """One path a series: uniform up to and including its `start`, and Markov after it."""
    n_series, n_regimes, _ = transition.shape
    paths = np.empty((n_series, n_periods), np.int8)
    for i in range(n_series):
        for t in range(n_periods):
            if t > start[i]:
                paths[i, t] = draw_category(transition[i, paths[i, t - 1]], rng)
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
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Returns, NaN where not `observed`, and their variances, NaN before a series' start."""
    returns, variances = np.empty(paths.shape), np.empty(paths.shape)
    for i in range(paths.shape[0]):
        variance, started, shock = init_variance[i], False, shock_of(shocks[i])
        square, down_square = expected_news(variance)
        for t in range(paths.shape[1]):
            returns[i, t] = variances[i, t] = np.nan
            started = started or observed[i, t]
            if not started:
                continue
            own = terms[i, paths[i, t]]
            variance = next_variance(
                own[GAMMA], own[ALPHA], own[BETA], own[LEVERAGE], square, down_square, variance
            )
            variances[i, t] = variance
            if observed[i, t]:
                residual = math.sqrt(variance) * draw_shock(rng, shock)
                returns[i, t] = own[MU] + residual
                square, down_square = news(residual)
            else:
                square, down_square = expected_news(variance)
    return returns, variances
