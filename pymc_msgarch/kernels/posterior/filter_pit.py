"""The probability integral transform of each return under the filter's predictive mixture.

That takes the shock's distribution function at every point, which Numba lacks for Student's t and
SciPy computes too slowly. So the tail beyond z is the density times Mills' ratio, which is smooth
and is read from a table. The filter has already found the densities.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from pymc_msgarch.kernels.numerics.jit import Floats, kernel
from pymc_msgarch.kernels.numerics.lane_reductions import sqrt
from pymc_msgarch.kernels.numerics.lanes import WIDTH, load, store
from pymc_msgarch.kernels.posterior.filter_forward import History
from pymc_msgarch.kernels.shocks.density import log_density
from pymc_msgarch.kernels.state import MU

_INTERVALS = 1024  # evenly spaced in z / (1 + z)


@lru_cache(maxsize=4096)
def mills_table(dof: float) -> Floats:
    """Tail probability over density, divided by 1 + z, which keeps it bounded."""
    position = np.minimum(np.arange(_INTERVALS + 2) / _INTERVALS, 1.0 - 1e-9)
    z = position / (1.0 - position)
    if dof == np.inf:
        return math.sqrt(0.5 * math.pi) * special.erfcx(z / math.sqrt(2.0)) / (1.0 + z)
    tail = special.stdtr(dof, -z * math.sqrt(dof / (dof - 2.0)))
    density = np.exp(log_density(z * z, 1.0, dof))
    return tail / np.maximum(density, 1e-300) / (1.0 + z)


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
                sd = sqrt(load(variances, first + point))
                store(positions, point, _INTERVALS * abs(residual) / (sd + abs(residual)))
                store(factors, point, load(filtered, first + point) * (sd + abs(residual)))
            mass, tail = 0.0, 0.0
            for point in range(n_points):
                below = min(np.uint32(positions[point]), np.uint32(_INTERVALS))
                rise = table[below + np.uint32(1)] - table[below]
                tail += factors[point] * (table[below] + (positions[point] - below) * rise)
                mass += predicted[t, regime, point]
            value += density * tail if residual < 0.0 else mass - density * tail
        pit[t] = min(max(value, 0.0), 1.0)
