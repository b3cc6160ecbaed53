"""The defaults that the paper leaves open. They scale with the data, so units do not matter."""

import math

from pymc_msgarch.kernels.model.cluster_prior import truncation_for_error

# The truncated prior is this close to the infinite one, in total variation, in each regime.
TRUNCATION_ERROR = 1e-3
# With a discount that bound needs thousands of components, which posteriors never come near.
MOST_COMPONENTS = 500

UNITLESS = {"precision": 300.0, "transition_precision": 100.0}


def scaled_defaults(mean: float, variance: float) -> dict[str, float]:
    """From the scaled returns' pooled mean and the median of their series' variances."""
    sd = math.sqrt(variance)
    return {"gamma_max": 2 * variance, "mean_spread": 0.02 * sd, "base_mean": mean, "base_sd": sd}


def default_truncation(n_series: int, concentration: float, discount: float) -> int:
    """The number of components."""
    return truncation_for_error(
        n_series, concentration, discount, TRUNCATION_ERROR, MOST_COMPONENTS
    )


def starting_terms(n_regimes: int) -> dict[str, list[float]]:
    """Where a bare `pm.sample` starts each regime's variance terms; gamma over `gamma_max`."""
    ranks = [(regime + 0.5) / n_regimes for regime in range(n_regimes)]
    return {
        "gamma": [0.05 * 10 ** (rank - 0.5) for rank in ranks],
        "alpha": [0.05] * n_regimes,
        "beta": [0.8] * n_regimes,
        "leverage": [0.05] * n_regimes,
    }
