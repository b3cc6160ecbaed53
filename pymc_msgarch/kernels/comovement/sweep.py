"""One sweep of the co-movement groups' sampler."""

import numpy as np

from pymc_msgarch.kernels.comovement.factor_model import (
    CORRELATIONS,
    FactorPrior,
    FactorState,
    Scores,
)
from pymc_msgarch.kernels.comovement.groups import Groups
from pymc_msgarch.kernels.comovement.labels import draw_labels
from pymc_msgarch.kernels.comovement.loadings import fill_groups, update_levels, update_loadings
from pymc_msgarch.kernels.comovement.partition_moves import move_partition
from pymc_msgarch.kernels.comovement.ridge import move_along_ridge
from pymc_msgarch.kernels.gibbs.sticks import draw_sticks

_MOVES_A_SERIES, _SPLIT_SHARE, _LOADING_STEP = 4, 0.8, 1.2
_LARGE_GROUP = 80


def sweep_comovement(
    groups: Groups, scores: Scores, state: FactorState, prior: FactorPrior, rng: np.random.Generator
) -> tuple[float, bool]:
    """Returns the split-merge acceptance rate, and whether the new labels fitted the truncation."""
    used, before = np.unique(state.group, return_inverse=True)
    slots, size, process = before.copy(), len(state.level), (prior.discount, prior.concentration)
    rho = CORRELATIONS[state.level[used]]
    market = update_loadings(groups, scores, state, prior, slots, rho, rng)
    rate, fitted, learned = np.nan, True, len(state.sticks) > 0
    if learned:
        kept = state.loading.copy(), state.sd.copy()
        n_moves, given = _MOVES_A_SERIES * len(slots), (state, market, _LOADING_STEP)
        rate = move_partition(
            groups, scores, prior, slots, n_moves, _SPLIT_SHARE, _LARGE_GROUP, given, rng
        )
        labels, fitted = draw_labels(groups.size[: len(slots)], *process, size - 1, rng)
        if fitted:
            state.group[:] = labels[slots]
        else:
            slots, (state.loading[:], state.sd[:]) = before, kept
            fill_groups(groups, scores, state, slots, market)
    state.level[:] = rng.choice(len(CORRELATIONS), size, p=np.exp(prior.log_levels))
    state.level[state.group] = update_levels(groups, scores, state, prior, slots, rng)[slots]
    move_along_ridge(scores, state, prior, rng)
    if learned:
        draw_sticks(np.bincount(state.group, minlength=size), *process, state.sticks, rng)
    # The other moves are symmetric in the market's sign, so it may be set afterwards.
    state.loading[:] *= -1.0 if state.loading.sum() < 0 else 1.0
    return rate, fitted
