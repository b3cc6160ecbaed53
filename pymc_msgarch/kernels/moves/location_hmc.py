"""The moves `joint_hmc` and `atom_hmc`: which locations move together, and by what trajectories.

Where a regime's terms range widely, the surrogates' errors can exceed the true gradient. So guided
and unguided trajectories (see `location_trajectory`) each have a tuned length, and the kind that
moves further for its cost is chosen more often.
"""

import numpy as np

from pymc_msgarch.kernels.moves import series_hmc
from pymc_msgarch.kernels.moves.location_trajectory import move_blocks
from pymc_msgarch.kernels.moves.move import SCORES, Move, Tuning, mean_rate, tuned_length
from pymc_msgarch.kernels.numerics.jit import Flags, Ints, kernel
from pymc_msgarch.kernels.pseudo_marginal.variants import LARGE, cluster_sizes
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

_DURATION, _MOST_SEGMENTS = 1.5, 4  # a duration of pi / 2 would draw a normal independently
# For unguided and guided trajectories. A longer guided one costs no more, so it may fail more.
_TARGET_ACCEPTANCE = (0.5, 0.35)
_LEAST_SHARE = 0.15  # each kind's least share of trajectories while tuning, and of the cost after
_SHORT_SHARE = 0.1  # of trajectories are short, to leave states where long ones always fail
_JOINT_TRAJECTORIES = 2  # under half are accepted, and all series' terms mix only as fast as these
_DOMINANT = 0.75  # share of the series, above which `atom_hmc` would only repeat the joint move
_COMPANION_SHARE = 0.7  # see `_blocks_of`
# Small clusters have the widest posteriors and the cheapest moves, so those are repeated. The
# budget counts moves of small clusters' members, for each series of the panel.
_REPEATS_BUDGET, _MOST_REPEATS = 0.6, 3


def first_tuning(work: Workspace) -> Tuning:
    """The length of an unguided and of a guided segment."""
    return {"lengths": np.full(2, 0.6)}


def _move_locations(
    work: Workspace, owners: Ints, common: bool, large: Flags, tuning: Tuning, gain: float
) -> float:
    """One trajectory for each block of `load_blocks`. `large` is from `cluster_sizes`."""
    lengths, (choice, rounding, shortening) = tuning["lengths"], work.rng.random(3)
    unguided_length, guided_length = lengths.tolist()
    cost = min(max(_DURATION / unguided_length, 1.0), _MOST_SEGMENTS)
    share = 1.0 / (1.0 + (cost * (unguided_length / guided_length) ** 2) ** 2)
    share = min(max(share, _LEAST_SHARE), 1.0 - _LEAST_SHARE)
    guided = int(choice < (share if gain else share / (share + (1.0 - share) / cost)))
    if shortening < _SHORT_SHARE:
        return move_blocks(work, owners, common, large, 0.25 * lengths[guided], 1 - guided)[0]
    segments = 0 if guided else int(cost + rounding)
    rate, chance = move_blocks(work, owners, common, large, lengths[guided], segments)
    if gain and chance == chance:
        lengths[guided] = tuned_length(lengths[guided], chance - _TARGET_ACCEPTANCE[guided], gain)
    return rate


def _move_jointly(work: Workspace, tuning: Tuning, gain: float) -> float:
    """The large clusters' atoms, the common rows and the shocks' parameters, as one block."""
    sizes, large = cluster_sizes(work)
    owners, turns = (sizes >= LARGE) - 1, range(_JOINT_TRAJECTORIES)
    return mean_rate([_move_locations(work, owners, True, large, tuning, gain) for _ in turns])


@kernel
def _blocks_of(cluster: Ints, sizes: Ints, most: float, k: int, companions: bool) -> Ints:
    """A block for each cluster of regime `k` with up to `most` members, for `load_blocks`.

    A small one's `companions` are the other regimes' clusters that lie within it. One regime's
    terms can make up for another's, along a ridge that single atoms cross slowly.
    """
    owners, n_blocks = np.empty(sizes.shape, np.int64), 0
    for m in range(len(sizes)):
        for h in range(sizes.shape[1]):
            chosen = m == k and 0 < sizes[m, h] <= most
            owners[m, h], n_blocks = n_blocks if chosen else -1, n_blocks + chosen
    for i in range(len(cluster) if companions else 0):
        for m in range(len(sizes) if sizes[k, cluster[i, k]] < LARGE else 0):
            within = 0
            for j in range(len(cluster)):
                within += cluster[j, m] == cluster[i, m] and cluster[j, k] == cluster[i, k]
            if within == sizes[m, cluster[i, m]]:
                owners[m, cluster[i, m]] = owners[k, cluster[i, k]]
    return owners


def _move_atoms(work: Workspace, tuning: Tuning, gain: float) -> float:
    """Each atom on its own; then the small clusters' members and atoms again, in turn."""
    cluster, (sizes, large) = work.state.cluster, cluster_sizes(work)

    def move_each(most: float) -> float:
        rates = []
        for k in range(len(sizes)):
            owners = _blocks_of(cluster, sizes, most, k, work.rng.random() < _COMPANION_SHARE)
            rates.append(_move_locations(work, owners, False, large, tuning, gain))
        return mean_rate(rates)

    rate = move_each(max(_DOMINANT * len(cluster), LARGE - 1.0))
    small = sizes[np.arange(len(sizes)), cluster] < LARGE
    members = np.flatnonzero(small.any(axis=1))
    affordable = _REPEATS_BUDGET * len(cluster) / np.count_nonzero(small) if len(members) else 0
    for _ in range(min(int(affordable), _MOST_REPEATS)):
        series_hmc.move_series(work, members, tuning["durations"], gain)
        move_each(LARGE - 1.0)
    return rate


JOINT_HMC = Move(_move_jointly, SCORES, first_tuning)
ATOM_HMC = Move(
    _move_atoms, SCORES, lambda work: first_tuning(work) | series_hmc.first_tuning(work)
)
