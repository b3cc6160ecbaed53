"""The static Gaussian factor model of the normal scores, and the arrays that its kernels share.

    x[i, t] = a[i] f[t] + s[i] e[i, t]
    e[i, t] = sqrt(rho[c]) z[c, t] + sqrt(1 - rho[c]) eps[i, t],    c = group[i]

The market `f`, the groups' factors `z` and `eps` are standard normal. `rho` lies on a grid whose
first level is zero: the members of such a group are merely not grouped with anything.

Two series at least must stay outside any correlated group, or that group's factor could stand in
for the market. The loadings sum to zero or more, which fixes the market's sign.
"""

from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.numerics.jit import Floats, Ints
from pymc_msgarch.kernels.numerics.lanes import WIDTH

OUTSIDERS = 2
# Steps of 0.01, then ever finer ones towards one, for series that are nearly identical.
CORRELATIONS = np.concatenate([[0.0], np.arange(5, 90) / 100, 1 - np.geomspace(0.1, 1e-5, 80)])


class Scores(NamedTuple):
    """The data, padded with missing periods to a multiple of `WIDTH`."""

    values: Floats  # (N, T), zero where missing
    observed: Floats  # (N, T), one or zero
    counts: Ints  # (N,) observed periods
    n_periods: int  # before padding
    affinity: Floats  # (N, N) positive weights with which split-merge picks each series' partner


class FactorState(NamedTuple):
    """One point of the chain, updated in place."""

    loading: Floats  # (N,) a
    sd: Floats  # (N,) s
    group: Ints  # (N,) labels below H - 1
    level: Ints  # (H,) each component's place in `CORRELATIONS`
    sticks: Floats  # (H - 1,) logits; empty if the groups are given


class FactorPrior(NamedTuple):
    discount: float
    concentration: float
    loading_sd: float
    shape: float  # of the inverse gamma prior of s^2
    scale: float
    log_levels: Floats  # prior probabilities of `CORRELATIONS`


def default_level_prior() -> Floats:
    """Half on zero, and the rest uniform over the span of the other levels."""
    widths = np.gradient(CORRELATIONS[1:])
    return np.concatenate([[0.5], 0.5 * widths / widths.sum()])


def make_scores(scores: Floats) -> Scores:
    """From (N, T) scores with NaN where missing."""
    padded = np.pad(scores, ((0, 0), (0, -scores.shape[1] % WIDTH)), constant_values=np.nan)
    observed = np.ascontiguousarray(~np.isnan(padded))
    values = np.ascontiguousarray(np.nan_to_num(padded))
    _, residual = principal_component(values)
    affinity = 0.002 + np.maximum(residual, 0.0) ** 2
    np.fill_diagonal(affinity, 0.0)
    return Scores(values, 1.0 * observed, observed.sum(axis=1), scores.shape[1], affinity)


def principal_component(values: Floats) -> tuple[Floats, Floats]:
    """Rough loadings, and the correlations that they leave, from scores with zeros at the gaps."""
    norms = np.sqrt((values**2).sum(axis=1, keepdims=True)) + 1e-12
    correlation = (values / norms) @ (values / norms).T
    sizes, axes = np.linalg.eigh(correlation)
    loading = (
        0.9 * np.sqrt(max(sizes[-1], 0.0)) * axes[:, -1] * (1 if axes[:, -1].sum() > 0 else -1)
    )
    left = np.sqrt(1 - loading**2)
    return loading, (correlation - np.outer(loading, loading)) / np.outer(left, left)


def mean_correlations(loading: Floats, group: Ints, correlation: Floats) -> Floats:
    """The posterior mean of the scores' correlation matrix.

    All arguments are (D, N): standardised loadings, labels, and the `rho` of each series' group.
    """
    mean = loading.T @ loading / len(loading)
    for a, labels, rho in zip(loading, group, correlation, strict=True):
        first, second = np.nonzero(labels[:, None] == labels)
        share, sd = rho[first] / len(loading), np.sqrt(1 - a**2)
        mean[first, second] += share * sd[first] * sd[second]
    np.fill_diagonal(mean, 1.0)
    return mean
