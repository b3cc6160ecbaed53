"""Choosing a Pitman-Yor prior by the number of clusters that it expects."""

import pandas as pd

from pymc_msgarch.inputs.arguments import check_counts, check_number
from pymc_msgarch.kernels.model import cluster_prior

_LARGEST_TRUNCATION = 1_000_000


def cluster_count_prior(
    n_series: int, concentration: float = 10.0, discount: float = 0.0
) -> pd.Series:
    r"""The prior distribution of the number of clusters among `n_series` series.

    With :math:`n` series in :math:`m` clusters, the next opens a new one with probability
    :math:`(\psi + \nu m) / (\psi + n)`, for concentration :math:`\psi` and discount :math:`\nu`.
    This is the process itself, without truncation and without the tilt that ordering regimes adds.

    Returns
    -------
    Series
        Probabilities, indexed by the counts 1 to `n_series`.
    """
    _check_process(n_series, concentration, discount)
    probability = cluster_prior.count_distribution(n_series, concentration, discount)
    return pd.Series(probability, pd.RangeIndex(1, n_series + 1, name="n_clusters"), name="prior")


def expected_clusters(n_series: int, concentration: float = 10.0, discount: float = 0.0) -> float:
    r"""The prior mean of the number of clusters among :math:`N` series.

    It is :math:`\sum_{n=0}^{N-1} \psi / (\psi + n)` without a discount, and otherwise
    :math:`\frac{\psi}{\nu} \left(\frac{(\psi + \nu)_N}{(\psi)_N} - 1\right)` in rising factorials.
    """
    _check_process(n_series, concentration, discount)
    return cluster_prior.expected_count(n_series, concentration, discount)


def concentration_for(n_series: int, n_clusters: float, discount: float = 0.0) -> float:
    """The concentration under which `n_series` series form `n_clusters` clusters on average.

    The inverse of `expected_clusters`. With a discount, the result can be negative.
    """
    _check_process(n_series, 1.0, discount)
    check_number("n_clusters", n_clusters, above=1, below=n_series)
    return cluster_prior.concentration_for_count(n_series, n_clusters, discount)


def truncation_for(
    n_series: int, concentration: float = 10.0, discount: float = 0.0, error: float = 1e-3
) -> int:
    r"""The fewest components :math:`H` that keep a truncated prior within `error` of the process.

    The two agree unless a series falls on the last component, so their distance in total variation
    is at most :math:`N \prod_{h=1}^{H-1} \frac{\psi + \nu h}{\psi + \nu h + 1 - \nu}`.
    """
    _check_process(n_series, concentration, discount)
    check_number("error", error, above=0, below=1)
    process = (n_series, concentration, discount)
    truncation = cluster_prior.truncation_for_error(*process, error, _LARGEST_TRUNCATION)
    if cluster_prior.truncation_error(*process, truncation) > error:
        raise ValueError(
            f"An error of {error} needs more than {_LARGEST_TRUNCATION:,} components with discount "
            f"{discount} and concentration {concentration}. Lower these, or allow a larger error."
        )
    return truncation


def _check_process(n_series: int, concentration: float, discount: float) -> None:
    check_counts(n_series=n_series)
    check_number("discount", discount, at_least=0, below=1)
    check_number("concentration", concentration, above=-discount)
