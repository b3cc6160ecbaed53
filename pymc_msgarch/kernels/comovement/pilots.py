"""A good start for the co-movement sampler, found before tuning.

With few series and many periods, the market can settle on one set of series or another, and no move
crosses between such modes. Pilot chains take in the periods gradually, which is annealing, and the
one that fits best is kept.
"""

from functools import partial

import numpy as np

from pymc_msgarch.kernels.comovement.factor_model import (
    FactorPrior,
    FactorState,
    Scores,
    make_scores,
)
from pymc_msgarch.kernels.comovement.groups import empty_groups
from pymc_msgarch.kernels.comovement.likelihood import state_log_likelihood
from pymc_msgarch.kernels.comovement.sweep import sweep_comovement
from pymc_msgarch.kernels.numerics.jit import Floats

_FIRST_PERIODS, _GROWTH, _SWEEPS_A_STAGE = 50, 1.3, 5
_PILOTS_TIMES_SERIES, _MOST_PILOTS = 300, 16


def best_pilot(
    scores: Scores, tables: Floats, start: FactorState, prior: FactorPrior, rng: np.random.Generator
) -> FactorState:
    """The end of the best pilot from `start`. Many series fix the market, and so get fewer."""
    data = np.where(scores.observed > 0, scores.values, np.nan)[:, : scores.n_periods]

    def pilot() -> FactorState:
        state, order = FactorState._make(x.copy() for x in start), rng.permutation(data.shape[1])
        size = float(_FIRST_PERIODS)
        while size < _GROWTH**2 * len(order):
            some, size = make_scores(data[:, order[: int(size)]]), size * _GROWTH
            for _ in range(_SWEEPS_A_STAGE):
                groups = empty_groups(some, tables, prior.log_levels)
                sweep_comovement(groups, some, state, prior, rng)
        return state

    count = min(_PILOTS_TIMES_SERIES // len(data), _MOST_PILOTS)
    return max(
        (pilot() for _ in range(count)), key=partial(state_log_likelihood, scores), default=start
    )
