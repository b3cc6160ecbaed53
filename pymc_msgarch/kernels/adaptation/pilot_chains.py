"""Pilot chains, which train the surrogates' variants while tuning.

To move a series into or out of a cluster of its own, its likelihood must be approximated in both
states, and the main chain sees only one. A pilot is a copy of the state in which every series
shares its clusters (variant 0), or is a singleton in regime `k` (variant `k + 1`). Pilots never
change the main chain.
"""

import copy
from typing import Any

import numpy as np

from pymc_msgarch.kernels.adaptation.surrogate_fit import Evaluations, record, regime_moments
from pymc_msgarch.kernels.moves.location_hmc import move_locations
from pymc_msgarch.kernels.moves.series_hmc import move_series
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.surrogate import Surrogate
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.pseudo_marginal.workspace_setup import make_workspace
from pymc_msgarch.kernels.state import State

PILOT_PERIOD = 2  # sweeps
_SYNC_PERIOD = 10  # rounds between restarts from the main chain
_SMALL_GROUP = 5


def _cluster_sizes(state: State) -> np.ndarray:
    """The size of each series' cluster, (N, K)."""
    return np.stack([np.bincount(labels)[labels] for labels in state.cluster.T], axis=1)


def shares_cluster(state: State) -> np.ndarray:
    """Whether each series shares its cluster, (N, K)."""
    return _cluster_sizes(state) > 1


def with_own_atoms(state: State, labels: np.ndarray) -> State:
    """A copy in which each series has the atoms of `labels` to itself, and so can move alone."""
    n_series, n_regimes = labels.shape
    atoms = state.atoms[np.arange(n_regimes), labels].swapaxes(0, 1).copy()
    cluster = np.repeat(np.arange(n_series)[:, None], n_regimes, axis=1)
    return copy.deepcopy(state)._replace(atoms=atoms, cluster=cluster)


def _new_pilot(state: State, variant: int, old: State | None) -> State:
    """The state, rearranged for a variant. The singletons' regime continues from `old`."""
    sizes = _cluster_sizes(state)
    # A singleton that is put into the largest cluster also leaves its small ones in other regimes.
    leaving = (sizes == 1).any(axis=1, keepdims=True) & (sizes <= _SMALL_GROUP)
    largest = np.array([np.bincount(labels).argmax() for labels in state.cluster.T])
    labels = np.where(leaving, largest, state.cluster) if variant == 0 else state.cluster
    pilot, moved = with_own_atoms(state, labels), labels != state.cluster
    pilot.members[moved] = pilot.atoms.swapaxes(0, 1)[moved]
    if variant > 0 and old is not None:
        k = variant - 1
        pilot.atoms[k], pilot.members[:, k] = old.atoms[k], old.members[:, k]
    return pilot


def advance_pilots(
    work: Workspace, learned: dict[str, Any], gain: float, rng: np.random.Generator
) -> None:
    """One round of moves for every pilot chain."""
    state, layout, evaluations = work.state, work.layout, Evaluations(**learned["evaluations"])
    everyone, pilots = np.arange(len(state.members)), learned["pilots"]
    rounds = learned["sweeps"] // PILOT_PERIOD
    fresh = rounds % _SYNC_PERIOD == 0 or rounds < _SYNC_PERIOD
    for variant in range(layout.n_regimes + 1):
        if len(pilots) == variant:
            pilots.append({})
        saved = pilots[variant]
        if fresh:
            old = State(**saved["state"]) if saved else None
            saved["state"] = _new_pilot(state, variant, old)._asdict()
            alone = ~shares_cluster(state).all(axis=1)
            saved["chosen"] = everyone if variant else everyone[alone]
        pilot, chosen = State(**saved["state"]), saved["chosen"]
        surrogate = Surrogate(*(part[variant : variant + 1] for part in work.surrogate))
        view = make_workspace(
            work.panel, pilot, work.prior, layout, surrogate, work.estimates.nodes
        )
        if fresh:
            refresh(view, chosen, rng)
            saved["log_likelihood"], saved["score"] = view.estimates[:2]
        view = view._replace(
            estimates=view.estimates._replace(
                log_likelihood=saved["log_likelihood"], score=saved["score"]
            )
        )
        for _ in range(1 if variant else 2 * PILOT_PERIOD):
            move_series(view, chosen, learned["durations"][variant : variant + 1], gain, rng)
            record(view, chosen, variant, evaluations)
        if variant:
            learned["moments"][variant] += 0.2 * (
                regime_moments(work.panel, pilot) - learned["moments"][variant]
            )
            own = np.zeros(pilot.atoms.shape[:2], np.int64)
            own[variant - 1] = 1
            for _ in range(2):
                move_locations(view, own, False, learned["lengths"]["pilots"], gain, rng)
                record(view, chosen, variant, evaluations)
