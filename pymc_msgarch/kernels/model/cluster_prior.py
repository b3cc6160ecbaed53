"""What the Pitman-Yor prior says about the number of clusters.

Everything follows from the urn: with n series seated in m clusters, the next one opens a new
cluster with probability (concentration + discount * m) / (concentration + n).

Arguments are taken as valid; `analysis.cluster_prior` checks them.
"""

import numpy as np
from scipy.optimize import brentq

from pymc_msgarch.kernels.numerics.jit import Floats


def count_distribution(
    n_series: int, concentration: Floats | float, discount: Floats | float
) -> Floats:
    """(..., n_series) probabilities of 1, 2, ... clusters; the two parameters broadcast."""
    concentration, discount = (
        value[..., None] for value in np.broadcast_arrays(concentration, discount)
    )
    probability = np.zeros((*concentration.shape[:-1], n_series))
    probability[..., 0] = 1.0
    for seated in range(1, n_series):
        counts = np.arange(1, seated + 1)
        opened = probability[..., :seated] * (concentration + discount * counts)
        probability[..., :seated] *= (seated - discount * counts) / (concentration + seated)
        probability[..., 1 : seated + 1] += opened / (concentration + seated)
    return probability


def expected_count(n_series: int, concentration: float, discount: float) -> float:
    """The mean count. The urn is linear in the count, so the mean obeys it too."""
    mean = 1.0
    for seated in range(1, n_series):
        mean += (concentration + discount * mean) / (concentration + seated)
    return mean


def concentration_for_count(n_series: int, mean: float, discount: float) -> float:
    """The concentration that gives a mean count strictly between 1 and `n_series`."""

    def excess(log_shifted: float) -> float:
        return expected_count(n_series, np.exp(log_shifted) - discount, discount) - mean

    return float(np.exp(brentq(excess, -100.0, 100.0, xtol=1e-13)) - discount)


def truncation_error(
    n_series: int, concentration: float, discount: float, truncation: int
) -> float:
    """The expected number of series on the last of `truncation` components, capped at one.

    That component stands for the whole tail. The truncated and the infinite prior agree unless a
    series falls in it, so this bounds their distance in total variation.
    """
    return float(min(1.0, n_series * _tail_weights(concentration, discount, truncation)[-1]))


def truncation_for_error(
    n_series: int, concentration: float, discount: float, error: float, limit: int
) -> int:
    """The fewest components whose `truncation_error` is at most `error`, or else `limit`.

    With a discount the tail shrinks only as a power of the truncation, so the limit can bind.
    """
    enough = n_series * _tail_weights(concentration, discount, limit) <= error
    return int(enough.argmax()) + 1 if enough.any() else limit


def _tail_weights(concentration: float, discount: float, length: int) -> Floats:
    """The expected weight left after 0, 1, ..., length - 1 sticks."""
    rest = concentration + discount * np.arange(1, length)
    return np.concatenate([[1.0], np.cumprod(rest / (rest + 1 - discount))])
