"""The model for one series, written out plainly, and its posterior by listing every path.

Nothing here uses the package. `terms` is (regime, 5): mu, gamma, alpha, beta and leverage.
`transition` may have a leading axis of periods, and `added` is a shift of each period's variance.
"""

import itertools

import numpy as np
from scipy import special, stats


def first_observation(returns):
    observed = np.flatnonzero(~np.isnan(returns))
    return observed[0] if observed.size else len(returns)


def plain_variances(returns, terms, path, init_variance, added=None):
    """The variance of each period, NaN before the first observation. `path` is (..., time)."""
    path = np.asarray(path)
    variances = np.full(path.shape, np.nan)
    variance = square = init_variance
    falls = 0.5
    for t in range(first_observation(returns), len(returns)):
        mu, gamma, alpha, beta, leverage = np.moveaxis(terms[path[..., t]], -1, 0)
        variance = gamma + (alpha + leverage * falls) * square + beta * variance
        variance = variance if added is None else variance + added[t]
        variances[..., t] = variance
        if np.isnan(returns[t]):
            square, falls = variance, 0.5
        else:
            square, falls = (returns[t] - mu) ** 2, returns[t] < mu
    return variances


def shock_log_density(residual, variance, dof=np.inf):
    if np.isinf(dof):
        return stats.norm.logpdf(residual, scale=np.sqrt(variance))
    return stats.t.logpdf(residual, dof, scale=np.sqrt(variance * (dof - 2) / dof))


def plain_log_likelihood(returns, terms, path, init_variance, dof=np.inf, added=None):
    """log p(returns | path), for one path or for (..., time) of them."""
    variances = plain_variances(returns, terms, path, init_variance, added)
    densities = shock_log_density(returns - terms[path, 0], variances, dof)
    return densities[..., ~np.isnan(returns)].sum(axis=-1)


def plain_path_log_prior(path, transition, start=0):
    """log p(path): uniform up to and including `start`, and Markov after it."""
    path = np.asarray(path)
    n_periods, size = path.shape[-1], np.shape(transition)[-1]
    with np.errstate(divide="ignore"):
        logs = np.broadcast_to(np.log(transition), (n_periods, size, size))
    moves = logs[np.arange(start + 1, n_periods), path[..., start:-1], path[..., start + 1 :]]
    return moves.sum(axis=-1) - min(start + 1, n_periods) * np.log(size)


def shifted(transition, shift):
    """The transition matrix of each period."""
    return special.softmax(np.log(transition) + shift, axis=-1)


def log_joint_of_paths(returns, terms, transition, init_variance, dof=np.inf, added=None):
    """Every path, the last period changing fastest, and log p(returns, path) for each."""
    paths = np.array(list(itertools.product(range(len(terms)), repeat=len(returns))), np.int8)
    likelihood = plain_log_likelihood(returns, terms, paths, init_variance, dof, added)
    return paths, likelihood + plain_path_log_prior(paths, transition, first_observation(returns))


def log_marginal(*case, **options):
    """log p(returns), the paths summed out."""
    return special.logsumexp(log_joint_of_paths(*case, **options)[1])


def path_posterior(*case, **options):
    """Every path, and its probability given the returns."""
    paths, log_joint = log_joint_of_paths(*case, **options)
    return paths, special.softmax(log_joint)


def path_index(paths, n_regimes):
    """The row of each of (..., time) paths in the listing."""
    return paths.astype(np.int64) @ n_regimes ** np.arange(paths.shape[-1])[::-1]
