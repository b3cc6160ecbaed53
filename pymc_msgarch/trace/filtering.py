"""Run the filter over a fit's draws, one series at a time so that memory stays bounded."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.posterior.filter import DEFAULT_BINS, Beliefs, Filtered, run_filter
from pymc_msgarch.kernels.state import MU, Parameters
from pymc_msgarch.trace.fit import Fit
from pymc_msgarch.trace.shifts import panel_of, refuse_hidden_shift

DEFAULT_DRAWS, FORECAST_DRAWS = 200, 64

_CELLS_AT_ONCE = 250_000


def filter_draws(
    fit: Fit, series: int, extract: Callable[[Filtered, slice], Floats], **options: Any
) -> Floats:
    """Filter one series under every draw, and stack what `extract` takes from each batch.

    `extract` gets the results with one row a draw, and which draws those are. `options` go to
    `run_filter`. Densities are those of the returns; variances are before the multiplier.
    """
    hindsight = options.get("smooth", False)
    if not (hindsight or fit.later):
        refuse_hidden_shift(fit)
    step = max(1, _CELLS_AT_ONCE // len(fit.time))
    parts = []
    for first in range(0, fit.n_draws, step):
        draws = slice(first, first + step)
        parameters = Parameters(
            *(x[draws, series] for x in (fit.terms, fit.transition, fit.shocks))
        )
        result = run_filter(panel_of(fit, series, draws, hindsight), parameters, **options)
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


def one_step_forecasts(fit: Fit, n_bins: int = DEFAULT_BINS) -> Floats:
    """(3, N, T) each return's predictive mean and sd, and the distribution function at it."""

    def of_series(series: int) -> Floats:
        def extract(result: Filtered, draws: slice) -> Floats:
            mean, variance = return_moments(result.predicted, fit.terms[draws, series])
            g = fit.multiplier[series]
            return np.stack([g * mean + fit.mean[draws, series], g * g * variance, result.pit], 1)

        found = filter_draws(fit, series, extract, pit=True, n_bins=n_bins)
        mean, variance, pit = found.mean(axis=0)
        return np.stack([mean, np.sqrt(variance + found[:, 0].var(axis=0)), pit])

    return np.stack([of_series(series) for series in range(len(fit.series))], axis=1)
