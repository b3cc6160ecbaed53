"""The probability integral transform of each return under the filter's predictive mixture.

The tail beyond z is the density times Mills' ratio, and the filter has already found the densities.
"""

import math

import numpy as np

from pymc_msgarch.kernels.numerics.jit import Floats, kernel
from pymc_msgarch.kernels.numerics.lanes import WIDTH, load, store
from pymc_msgarch.kernels.posterior.filter_forward import History
from pymc_msgarch.kernels.shocks.density import read_tail
from pymc_msgarch.kernels.state import MU


@kernel
def transform(
    returns: Floats,
    terms: Floats,
    history: History,
    log_densities: Floats,
    table: Floats,
    pit: Floats,
) -> None:
    """Fill `pit` (T,), with NaN where the return is missing."""
    variances, predicted, filtered, _ = history
    n_regimes, n_points = variances.shape[1:]
    positions, factors = np.empty(n_points), np.empty(n_points)
    for t in range(len(returns)):
        pit[t] = np.nan
        if math.isnan(returns[t]):
            continue
        value, density = 0.0, math.exp(log_densities[t])
        for regime in range(n_regimes):
            residual = returns[t] - terms[regime, MU]
            first = (t * n_regimes + regime) * n_points
            for point in range(0, n_points, WIDTH):
                sd = math.sqrt(load(variances, first + point))
                store(positions, point, abs(residual) / (sd + abs(residual)))
                store(factors, point, load(filtered, first + point) * (sd + abs(residual)))
            mass, tail = 0.0, 0.0
            for point in range(n_points):
                tail += factors[point] * read_tail(table, residual < 0.0, positions[point])
                mass += predicted[t, regime, point]
            value += density * tail if residual < 0.0 else mass - density * tail
        pit[t] = min(max(value, 0.0), 1.0)
