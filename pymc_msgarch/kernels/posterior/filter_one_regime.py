"""The filter with one regime, where the past fixes the variance and so one point is exact."""

import math

import numpy as np

from pymc_msgarch.kernels.model.recursion import expected_news, news, next_variance
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, kernel
from pymc_msgarch.kernels.posterior.filter_forward import VARIANCE_CEILING
from pymc_msgarch.kernels.shocks.density import log_constant, log_kernel, read_tail, shock_of
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, MU


@kernel
def recurse(
    returns: Floats, terms: Floats, shocks: Floats, starts: Ints, first: Floats
) -> tuple[Floats, Floats]:
    """The (N, T + 1) variances, which stand at `first` until `starts`; and the log densities."""
    n_rows, n_periods = returns.shape
    variances, log_density = np.empty((n_rows, n_periods + 1)), np.empty((n_rows, n_periods))
    for row in range(n_rows):
        own, shock = terms[row, 0], shock_of(shocks[row])
        variances[row, 0] = variance = first[row]
        constant = log_constant(shock)
        for t in range(n_periods):
            residual = returns[row, t] - own[MU]
            fit = log_kernel(residual, 1.0 / variance, shock)
            log_density[row, t] = constant + fit - 0.5 * math.log(variance)
            if t >= starts[row]:
                square, down = expected_news(variance) if math.isnan(residual) else news(residual)
                variance = next_variance(
                    own[GAMMA], own[ALPHA], own[BETA], own[LEVERAGE], square, down, variance
                )
                variance = min(variance, VARIANCE_CEILING)
            variances[row, t + 1] = variance
    return variances, log_density


@kernel
def transform(residuals: Floats, variances: Floats, log_density: Floats, table: Floats) -> Floats:
    """One row's distribution function at its returns, as in `filter_pit`."""
    pit = np.empty(len(residuals))
    for t, residual in enumerate(residuals):
        pit[t] = np.nan
        if not math.isnan(residual):
            size = math.sqrt(variances[t]) + abs(residual)
            ratio = size * read_tail(table, residual < 0.0, abs(residual) / size)
            tail = min(math.exp(log_density[t]) * ratio, 1.0)
            pit[t] = tail if residual < 0.0 else 1.0 - tail
    return pit
