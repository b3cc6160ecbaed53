"""The moves `joint_hmc` and `atom_hmc`: which locations move together, and by what trajectories.

Where a regime's terms range widely, the surrogates' errors can exceed the true gradient. So guided
and unguided trajectories (see `location_trajectory`) each have a tuned length, and the kind that
moves further for its cost is chosen more often.
"""

import numpy as np

from pymc_msgarch.kernels.moves import series_hmc
from pymc_msgarch.kernels.moves.location_trajectory import move_blocks
from pymc_msgarch.kernels.moves.move import SCORES, Move, Tuning, mean_rate, tuned_length
from pymc_msgarch.kernels.numerics.jit import Flags, Ints
from pymc_msgarch.kernels.pseudo_marginal.variants import LARGE, cluster_sizes, in_large_cluster
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

_DURATION, _MOST_SEGMENTS = 1.5, 4  # a duration of pi / 2 would draw a normal independently
# Unguided and guided. A longer guided trajectory costs no more, so it can afford more rejections.
_TARGET_ACCEPTANCE = (0.5, 0.35)
_LEAST_SHARE = 0.15  # for either kind: of trajectories while tuning, and of the cost afterwards
_SHORT_SHARE = 0.1  # of trajectories, for states in which no ordinary one is accepted
_JOINT_TRAJECTORIES = 2  # under half are accepted, and every series' terms wait on them
_DOMINANT = 0.75  # share of the series, above which `atom_hmc` would only repeat the joint move
# Small clusters roam furthest and cost least. So their moves are repeated, within a budget of this
# many for each series of the panel.
_REPEATS_BUDGET, _MOST_REPEATS = 0.6, 3


def first_tuning(work: Workspace) -> Tuning:
    """The length of an unguided and of a guided segment."""
    return {"lengths": np.full(2, 0.6)}


def move_locations(
    work: Workspace, owners: Ints, common: bool, large: Flags, tuning: Tuning, gain: float
) -> float:
    """One trajectory for each block of `load_blocks`. `large` is from `in_large_cluster`."""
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
    owners, large = (cluster_sizes(work.state) >= LARGE) - 1, in_large_cluster(work.state)
    turns = range(_JOINT_TRAJECTORIES)
    return mean_rate([move_locations(work, owners, True, large, tuning, gain) for _ in turns])


def _blocks_of(cluster: Ints, sizes: Ints, chosen: Flags, k: int) -> tuple[Ints, Ints]:
    """A block for each chosen cluster of regime `k`, without and with its companions.

    Those are the other regimes' clusters that lie within a small one. One regime's terms can make
    up for another's, along a ridge that single atoms cross slowly.
    """
    alone = np.full(sizes.shape, -1)
    alone[k, chosen[k]] = np.arange(np.count_nonzero(chosen[k]))
    joined, same = alone.copy(), cluster[sizes[k, cluster[:, k]] < LARGE]
    within = ((same[:, None] == same) & (same[:, None, k] == same[:, k])[..., None]).sum(axis=1)
    rows, regimes = np.nonzero(within == sizes[np.arange(len(sizes)), same])
    joined[regimes, same[rows, regimes]] = alone[k, same[rows, k]]
    return alone, joined


def _move_atoms(work: Workspace, tuning: Tuning, gain: float) -> float:
    """Each atom on its own; then the small clusters' members and atoms again, in turn."""
    cluster, sizes, large = (
        work.state.cluster,
        cluster_sizes(work.state),
        in_large_cluster(work.state),
    )
    small = (sizes > 0) & (sizes < LARGE)
    chosen = small | ((sizes > 0) & (sizes <= _DOMINANT * len(cluster)))

    def move_each(choices: list[tuple[Ints, Ints]]) -> float:
        owners = [blocks[work.rng.random() < 0.7] for blocks in choices]
        return mean_rate([move_locations(work, own, False, large, tuning, gain) for own in owners])

    def blocks(flags: Flags) -> list[tuple[Ints, Ints]]:
        return [_blocks_of(cluster, sizes, flags, k) for k in np.flatnonzero(flags.any(axis=1))]

    rate, repeated = move_each(blocks(chosen)), blocks(small)
    members = np.flatnonzero(small[np.arange(len(small)), cluster].any(axis=1))
    affordable = _REPEATS_BUDGET * len(cluster) / sizes[small].sum() if repeated else 0
    for _ in range(min(int(affordable), _MOST_REPEATS)):
        series_hmc.move_series(work, members, tuning, gain)
        move_each(repeated)
    return rate


JOINT_HMC = Move(_move_jointly, SCORES, first_tuning)
ATOM_HMC = Move(
    _move_atoms, SCORES, lambda work: first_tuning(work) | series_hmc.first_tuning(work)
)
