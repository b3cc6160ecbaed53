"""The filter with one regime, where the past fixes the variance and so one point is exact."""

import math

import numpy as np

from pymc_msgarch.kernels.model.periods import inputs_of, term, variance_from
from pymc_msgarch.kernels.numerics.jit import Floats, kernel
from pymc_msgarch.kernels.posterior.filter_forward import VARIANCE_CEILING
from pymc_msgarch.kernels.shocks.density import log_constant, log_kernel, read_tail, shock_of
from pymc_msgarch.kernels.state import MU, Panel, Parameters


@kernel
def recurse(panel: Panel, parameters: Parameters, first: Floats) -> tuple[Floats, Floats]:
    """The (N, T + 1) variances, which stand at `first` until the start; and the log densities."""
    n_rows, n_periods = panel.returns.shape
    variances, log_density = np.empty((n_rows, n_periods + 1)), np.empty((n_rows, n_periods))
    for row in range(n_rows):
        inputs = inputs_of(panel, row, parameters.terms[row], parameters.transition[row])
        shock = shock_of(parameters.shocks[row])
        variances[row, 0] = variance = first[row]
        constant = log_constant(shock)
        for t in range(n_periods):
            residual = inputs.returns[t] - term(inputs, 0, MU)
            fit = log_kernel(residual, 1.0 / variance, shock)
            log_density[row, t] = constant + fit - 0.5 * math.log(variance)
            if t >= inputs.start:
                variance = variance_from(inputs, t + 1, 0, residual, variance)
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
