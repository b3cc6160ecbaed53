"""A Metropolis move between a group's correlation and its members' loadings on the market.

A large group's factor can do part of the market's work, and given the market neither can move far.
So this move integrates the market out. It proposes another correlation, and keeps each member's
total and idiosyncratic variance. The other series' loadings move against the members', by a random
power, which keeps the covariances between the two.
"""

import numpy as np

from pymc_msgarch.kernels.comovement.factor_model import (
    CORRELATIONS,
    OUTSIDERS,
    FactorPrior,
    FactorState,
    Scores,
)
from pymc_msgarch.kernels.comovement.likelihood import state_log_likelihood
from pymc_msgarch.kernels.numerics.variates import accept

_TRIES, _LEAST_SHARE = 2, 0.25  # smaller groups do not trade with the market


def _log_density(scores: Scores, state: FactorState, prior: FactorPrior) -> float:
    """In the loadings, the residual variances and the levels."""
    variances = -2 * (prior.shape + 1) * np.log(state.sd) - prior.scale / state.sd**2
    own = variances - 0.5 * (state.loading / prior.loading_sd) ** 2
    return own.sum() + prior.log_levels[state.level].sum() + state_log_likelihood(scores, state)


def _moved(state: FactorState, label: int, level: int, power: float) -> tuple[FactorState, float]:
    """The proposal and its log Jacobian, which is NaN if a variance would be negative."""
    members, levels = state.group == label, state.level.copy()
    ratio = (1 - CORRELATIONS[levels[label]]) / (1 - CORRELATIONS[level])
    levels[label], old, total = level, state.loading, state.loading**2 + state.sd**2
    own = np.sign(old[members]) * np.sqrt((total - ratio * state.sd**2)[members])
    factor = (old[members] @ old[members] / (own @ own)) ** (0.5 * power)
    loading = factor * old
    loading[members] = own
    sd = np.sqrt(total - loading**2)
    log_jacobian = np.log(ratio * old[members] / own).sum() + (~members).sum() * np.log(factor)
    return state._replace(loading=loading, sd=sd, level=levels), log_jacobian + 0 * sd.sum()


@np.errstate(invalid="ignore")
def move_along_ridge(
    scores: Scores, state: FactorState, prior: FactorPrior, rng: np.random.Generator
) -> None:
    """A few attempts, in place, on groups that hold much of the panel."""
    sizes, n_series, current = np.bincount(state.group), len(state.group), None
    large = np.flatnonzero((sizes > _LEAST_SHARE * n_series) & (sizes <= n_series - OUTSIDERS))
    for label in rng.choice(large, _TRIES) if len(large) else ():
        old, log_ratio = state.level[label], 0.0
        level = old + round(rng.normal(0.0, rng.choice([2.0, 10.0])))
        if rng.random() < 0.3:
            level = rng.choice(len(CORRELATIONS), p=np.exp(prior.log_levels))
            log_ratio = prior.log_levels[old] - prior.log_levels[level]
        if level == old or not 0 <= level < len(CORRELATIONS):
            continue
        proposal, log_jacobian = _moved(state, label, level, rng.random())
        if np.isnan(log_jacobian):
            continue
        current = _log_density(scores, state, prior) if current is None else current
        density = _log_density(scores, proposal, prior)
        if accept(density - current + log_ratio + log_jacobian, rng):
            state.loading[:], state.sd[:], state.level[:] = (
                proposal.loading,
                proposal.sd,
                proposal.level,
            )
            current = density
