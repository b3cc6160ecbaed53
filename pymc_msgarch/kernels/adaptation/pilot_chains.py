"""Pilot chains, which train the surrogates' variants while tuning, and never change the main chain.

To move a series between two states its likelihood must be approximated in both, and the main chain
sees only one. So each series has a pilot for each variant, in which its own atoms move within the
variant's range of `beta`. Confining them makes every chain visit each part of the ridge, whatever
its start. A round takes some of the pilots, and runs them as the series of one panel.
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_msgarch.kernels.adaptation.evaluations import Evaluations, in_batches, record
from pymc_msgarch.kernels.adaptation.surrogate_fit import regime_moments
from pymc_msgarch.kernels.model.coordinates import each_admissible
from pymc_msgarch.kernels.moves import location_hmc
from pymc_msgarch.kernels.moves.series_hmc import move_series
from pymc_msgarch.kernels.numerics.jit import Flags, Floats, Ints, Paths
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.surrogate import NORMALS, VISITING, Surrogate
from pymc_msgarch.kernels.pseudo_marginal.variants import cluster_sizes
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace, make_workspace
from pymc_msgarch.kernels.state import some_series

_MOVES_A_ROUND = 2
_SYNC_CHANCE = 0.25  # that a pilot's shared regimes restart from the main chain


class Pilots(NamedTuple):
    """The state of each variant's and series' pilot."""

    members: Floats  # (V, N, K, P)
    atoms: Floats  # (V, N, K, P)
    rows: Floats  # (V, N, K, K - 1)
    paths: Paths  # (V, N, T)


def moving_terms(work: Workspace) -> Flags:
    """Which of a series' (K, P) members are free."""
    return work.layout.moving[: work.state.members[0].size].reshape(work.state.members[0].shape)


def sharing(work: Workspace) -> tuple[Floats, Floats]:
    """Each series' members and atoms (N, K, P), if it left its small clusters for the largest."""
    state = work.state
    sizes, stays = cluster_sizes(work)
    largest = sizes.argmax(axis=1)
    atoms = state.atoms[np.arange(len(largest)), np.where(stays, state.cluster, largest)]
    return np.where(stays[..., None] | ~moving_terms(work), state.members, atoms), atoms


def _other_group(work: Workspace) -> tuple[Floats, Flags]:
    """Each series' atoms (N, K, P) in a large group that is unlike its own; and if it has one.

    A group counts the series that share any of its small clusters, and must have two.
    """
    state, rng = work.state, work.rng
    same = state.cluster[:, None] == state.cluster
    sizes = (same.all(axis=-1) | (same & ~cluster_sizes(work)[1]).any(axis=-1)).sum(axis=1)
    merit = (~same).sum(axis=-1) ** 2 * sizes * (sizes > 1)
    labels = state.cluster[(merit + rng.random(merit.shape)).argmax(axis=1)]
    return state.atoms[np.arange(labels.shape[1]), labels], merit.any(axis=1)


def admissible_rows(work: Workspace, members: Floats) -> Flags:
    """Whether each of (..., K, P) members obeys the constraints."""
    rows = np.ascontiguousarray(members).reshape(-1, *members.shape[-2:])
    return each_admissible(rows, work.state.shock, work.prior).reshape(members.shape[:-2])


def pilot_workspace(
    work: Workspace, learned: dict[str, Any], which: tuple[Ints, Ints]
) -> Workspace:
    """Some pilots as a panel, in which each has all its atoms to itself and so can move alone."""
    pilots, series = Pilots(**learned["pilots"]), which[1]
    state = work.state._replace(
        members=pilots.members[which],
        atoms=pilots.atoms[which].swapaxes(0, 1).copy(),
        cluster=np.repeat(np.arange(len(series))[:, None], work.layout.n_regimes, axis=1),
        rows=pilots.rows[which],
        shock=work.state.shock.copy(),
        paths=pilots.paths[which],
    )
    panel = some_series(work.panel, series)
    surrogate = Surrogate._make(
        part if name in NORMALS else part[which][None]  # a single variant needs no normals
        for name, part in work.surrogate._asdict().items()
    )
    nodes, queue = work.estimates.nodes[series], work.estimates.queue
    return make_workspace(panel, state, work.prior, work.free, surrogate, nodes, work.rng, queue)


def store_pilots(view: Workspace, learned: dict[str, Any], which: tuple[Ints, Ints]) -> None:
    """Keep the state that a `pilot_workspace` has reached."""
    pilots, state = Pilots(**learned["pilots"]), view.state
    pilots.members[which], pilots.atoms[which] = state.members, state.atoms.swapaxes(0, 1)
    pilots.rows[which], pilots.paths[which] = state.rows, state.paths


def advance_pilots(work: Workspace, learned: dict[str, Any], chosen: Flags, gain: float) -> None:
    """One round for the pilots flagged in `chosen` (V, N)."""
    pilots, (members, atoms), rng = Pilots(**learned["pilots"]), sharing(work), work.rng
    own, synced = work.surrogate.own[..., None], chosen & (rng.random(chosen.shape) < _SYNC_CHANCE)
    members, atoms = np.where(own, pilots.members, members), np.where(own, pilots.atoms, atoms)
    atoms[VISITING], found = _other_group(work)
    members[VISITING] = np.where(moving_terms(work), atoms[VISITING], work.state.members)
    synced[VISITING] = chosen[VISITING] = chosen[VISITING] & found
    synced[synced] = admissible_rows(work, members[synced])
    pilots.members[synced], pilots.atoms[synced] = members[synced], atoms[synced]
    evaluations, moments = Evaluations(**learned["evaluations"]), learned["moments"]
    tuning = learned["moves"].setdefault("pilots", location_hmc.first_tuning(work))
    durations = learned["moves"]["series_hmc"]["durations"]
    for which in in_batches(chosen):
        view, everyone = pilot_workspace(work, learned, which), np.arange(len(which[1]))
        own = view.surrogate.own[0]
        alone = own.any(axis=1) & work.layout.location_moving[: members[0, 0].size].any()
        owners = np.where(own & alone[:, None], alone.cumsum()[:, None] - 1, -1).T.copy()
        own_durations = durations[which][None]
        refresh(view)
        for _ in range(_MOVES_A_ROUND):
            for series in (everyone, everyone[~alone]):
                move_series(view, series, own_durations, gain)
                record(view, series, which, evaluations)
            location_hmc.move_locations(view, owners, False, own, tuning, gain)
            record(view, everyone[alone], which, evaluations)
        durations[which] = own_durations[0]
        moments[which] += 0.2 * (regime_moments(view.panel, view.state) - moments[which])
        store_pilots(view, learned, which)
