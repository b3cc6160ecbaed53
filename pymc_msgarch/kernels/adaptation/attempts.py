"""How many reallocations each series attempts.

A fit is as slow as its slowest series, and that is usually one that stays long in each of two
clusters. One series' attempts are cheap, so tuning measures how each moves between *places*
(alone, in the largest cluster, in another), and gives many attempts to the few that need them.
"""

import numpy as np

from pymc_msgarch.kernels.moves.reallocation import LARGEST, N_PLACES
from pymc_msgarch.kernels.numerics.jit import Floats

# A place that a series has seldom left is assumed to hold it for long: half an exit in this many.
_PRIOR_EXITS, _PRIOR_ATTEMPTS = 0.5, 25.0
_ATTEMPTS_A_TIME = 2.0  # extra attempts a round, for each unit of weighted time above one
_BUDGET, _MOST_EXTRA = 1.5, 60.0  # extra attempts in a round: on average, and for one series
MEMORY = 0.996  # of the flows, from one round to the next


def no_flows(n_series: int, n_regimes: int) -> Floats:
    """For each series and regime: expected moves between places; on the diagonal, attempts made."""
    return np.zeros((n_series, n_regimes, N_PLACES, N_PLACES))


def share_outside_largest(flows: Floats) -> Floats:
    """The share of its attempts that each series has made from outside the largest cluster."""
    attempts = np.trace(flows, 0, -2, -1)
    return (attempts - flows[..., LARGEST, LARGEST]) / (attempts + 1.0)


def extra_attempts(flows: Floats) -> Floats:
    """Each series' attempts in a round beyond the first, (N,).

    Being in a place is taken as a two-state Markov chain. Its autocorrelation time, weighted by its
    variance, is what it adds to the Monte Carlo variance of the series' parameters.
    """
    stays = np.diagonal(flows, 0, -2, -1)
    exits, entries = flows.sum(axis=-1) - stays, flows.sum(axis=-2) - stays
    leaving = (exits + _PRIOR_EXITS) / (stays + _PRIOR_ATTEMPTS)
    entering = entries / (stays.sum(axis=-1, keepdims=True) - stays + _PRIOR_ATTEMPTS)
    need = (leaving * entering / (leaving + entering) ** 3).max(axis=(1, 2))
    wanted = np.clip(_ATTEMPTS_A_TIME * (need - 1.0), 0.0, _MOST_EXTRA)
    return wanted * _BUDGET / max(wanted.mean(), _BUDGET)
