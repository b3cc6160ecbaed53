"""The move `reallocation`: every series tries other clusters; see `reallocation_batch`.

The series that mixes worst is usually one that seldom switches between two likely clusters. So
tuning counts each series' *flows*, its moves between three *places* (alone, in the largest cluster,
in another). The few series that switch slowly get many more attempts, which costs little.
"""

import numpy as np

from pymc_msgarch.kernels.gibbs.atoms import update_empty_atoms
from pymc_msgarch.kernels.gibbs.sticks import update_sticks
from pymc_msgarch.kernels.model.coordinates import fill_row
from pymc_msgarch.kernels.moves.move import VALUES, Move, Tuning
from pymc_msgarch.kernels.moves.reallocation_batch import N_PLACES, reallocate_batch
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, kernel
from pymc_msgarch.kernels.numerics.lanes import WIDTH
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

# With few attempts from a place, assume that it is hard to leave: the prior counts as half an exit
# in this many attempts.
_PRIOR_ATTEMPTS = 25.0
_BUDGET, _MOST_EXTRA = 1.5, 60.0  # extra attempts in a round: on average, and for one series
_MEMORY = 0.996  # of the flows, from one round to the next
_SETTLING = 60  # rounds of tuning before flows are counted


def first_tuning(work: Workspace) -> Tuning:
    """`flows` holds expected moves between places, and on its diagonal the attempts made."""
    n_series, n_regimes = work.state.cluster.shape
    return {
        "rounds": 0,
        "extra": np.zeros(n_series),
        "by_regime": {"flows": np.zeros((n_regimes, n_series, N_PLACES, N_PLACES))},
    }


def extra_attempts(flows: Floats) -> Floats:
    """Each series' attempts in a round beyond the first, (N,).

    Being in a place is taken as a two-state Markov chain. Its autocorrelation time, weighted by its
    variance, is what it adds to the Monte Carlo variance of the series' parameters.
    """
    stays = np.diagonal(flows, 0, -2, -1)
    exits, entries = flows.sum(axis=-1) - stays, flows.sum(axis=-2) - stays
    leaving = (exits + 0.5) / (stays + _PRIOR_ATTEMPTS)
    entering = entries / (stays.sum(axis=-1, keepdims=True) - stays + _PRIOR_ATTEMPTS)
    need = (leaving * entering / (leaving + entering) ** 3).max(axis=(0, 2))
    wanted = np.minimum(2.0 * np.maximum(need - 1.0, 0.0), _MOST_EXTRA)
    return wanted * _BUDGET / max(wanted.sum() / len(wanted), _BUDGET)


@kernel
def reallocate(work: Workspace, attempts: Ints, sticks: Floats, flows: Floats) -> float:
    """Make each series' `attempts` in random batches, given the sticks; returns the share moved."""
    n_series, new_atoms, moved, made = len(attempts), True, 0, 0
    weights = np.empty((len(sticks), sticks.shape[1] + 1))
    for k in range(len(sticks)):
        fill_row(sticks[k], weights[k])
    for free in work.free.atoms:
        new_atoms &= free
    # A series cannot leave a cluster that only its batch holds, so batches are a small share.
    waiting, size = np.empty(n_series, np.int64), min((n_series + 3) // 4, WIDTH)
    while True:
        count = 0
        for i in range(n_series):
            if attempts[i] > 0:
                place, attempts[i] = int(work.rng.random() * (count + 1)), attempts[i] - 1
                waiting[count], waiting[place], count = waiting[place], i, count + 1
        if count == 0:
            return moved / made
        for first in range(0, count, size):
            batch = waiting[first : min(first + size, count)]
            moved += reallocate_batch(work, batch, weights, new_atoms, flows)
        made += count


def _run(work: Workspace, tuning: Tuning, gain: float) -> float:
    if not work.free.cluster:
        return np.nan
    flows = tuning["by_regime"]["flows"]
    update_sticks(work.state, work.prior, work.free, work.rng)
    attempts = (1.0 + tuning["extra"] + work.rng.random(flows.shape[1])).astype(np.int64)
    rate = reallocate(work, attempts, work.state.sticks, seen := np.zeros_like(flows))
    if gain and tuning["rounds"] >= _SETTLING:
        flows[:] = _MEMORY * flows + seen
        tuning["extra"] = extra_attempts(flows)
    tuning["rounds"] += gain > 0
    return rate


def reallocate_groups(work: Workspace, groups: list[tuple[Ints, Floats]]) -> float:
    """Reallocate groups of series, each under the stick logits that give its own label prior."""
    n_series, flows, rate = len(work.state.cluster), first_tuning(work)["by_regime"]["flows"], 0.0
    for series, sticks in groups:
        attempts = 2 * np.bincount(series, minlength=n_series)  # as in the default cycle
        rate += reallocate(work, attempts, sticks, flows) * len(series) / n_series
    update_empty_atoms(work.state, work.prior, work.free, work.rng)
    return rate


REALLOCATION = Move(_run, VALUES, first_tuning)
