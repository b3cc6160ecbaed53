"""Run the filter over a fit's draws, one series at a time so that memory stays bounded."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_msgarch.analysis.trace.fit import Fit
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.posterior.filter import Beliefs, Filtered, run_filter
from pymc_msgarch.kernels.state import MU, Parameters

DEFAULT_DRAWS = 200

_CELLS_AT_ONCE = 250_000


def filter_draws(
    fit: Fit, series: int, extract: Callable[[Filtered, slice], Floats], **options: Any
) -> Floats:
    """Filter one series under every draw, and stack what `extract` takes from each batch.

    `extract` gets the results with one row a draw, and which draws those are. `options` go to
    `run_filter`. Densities are those of the returns; variances are before the multiplier.
    """
    step = max(1, _CELLS_AT_ONCE // len(fit.time))
    parts = []
    for first in range(0, fit.n_draws, step):
        draws = slice(first, first + step)
        parameters = Parameters(
            *(x[draws, series] for x in (fit.terms, fit.transition, fit.shocks))
        )
        result = run_filter(fit.panel(series, draws), parameters, **options)
        result.log_density[:] -= np.log(fit.multiplier[series])
        parts.append(extract(result, draws))
    return np.concatenate(parts)


def return_moments(beliefs: Beliefs, terms: Floats) -> tuple[Floats, Floats]:
    """Mean and variance, each (N, T), of a return drawn from the believed regime and variance."""
    regime_means = terms[..., MU, None]
    mean = (beliefs.probabilities @ regime_means)[..., 0]
    variance = beliefs.variance.copy()
    for regime in range(terms.shape[1]):
        variance += beliefs.probabilities[..., regime] * (regime_means[:, regime] - mean) ** 2
    return mean, variance
