"""Pilot chains in which each series is a singleton in every regime at once.

A series may have a second mode in which it differs from the others in two regimes, yet gain nothing
by leaving them in only one, as in `pilot_chains`. These pilots find that mode, and give
`joint_reallocation` a surrogate and a new-atom proposal there. Few series have one, so the pilots
that gain least log-likelihood are stopped in stages.
"""

import copy
from typing import Any

import numpy as np

from pymc_msgarch.kernels.adaptation.pilot_chains import with_own_atoms
from pymc_msgarch.kernels.adaptation.surrogate_fit import (
    Evaluations,
    fit_new_atoms,
    fit_surrogate,
    no_evaluations,
    record,
    regime_moments,
)
from pymc_msgarch.kernels.moves.location_hmc import move_locations
from pymc_msgarch.kernels.moves.new_atoms import NewAtoms
from pymc_msgarch.kernels.moves.series_hmc import move_series
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.surrogate import Surrogate
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.pseudo_marginal.workspace_setup import make_workspace
from pymc_msgarch.kernels.state import State

Singletons = dict[str, Any]

_STAGE = 8  # rounds between stages
_FIT_PERIOD = 4  # rounds
_FEWEST = 3
# Attempts on a series rise from none to the most as its pilot's log-likelihood gain spans these.
_LEAST_GAIN, _MOST_GAIN = 2.0, 6.0
_ATTEMPTS, _MOST_ATTEMPTS = 6.0, 16.0  # at most, in a sweep: for one series, and for all


def new_singletons(work: Workspace) -> Singletons:
    """A pilot for every series, starting at its present parameters."""
    state, n_series = work.state, len(work.state.members)
    surrogate = Surrogate(*(part[:1].copy() for part in work.surrogate))
    return {
        "rounds": 0,
        "active": np.arange(n_series),
        "state": with_own_atoms(state, state.cluster)._asdict(),
        "durations": np.full((1, n_series), 0.4),
        "lengths": np.full(2, 0.6),
        "moments": surrogate.moments.copy(),
        "evaluations": no_evaluations(1, n_series, work.layout)._asdict(),
        "surrogate": surrogate._asdict(),
    }


def _refit(work: Workspace, singletons: Singletons) -> None:
    evaluations, n_regimes = Evaluations(**singletons["evaluations"]), work.layout.n_regimes
    surrogate = fit_surrogate(evaluations, singletons["moments"], work.panel, work.layout)
    gains = np.tile(surrogate.constant - work.surrogate.constant[0], (n_regimes, 1))
    new_atoms = fit_new_atoms(evaluations, [0] * n_regimes, gains, work.prior, work.layout)
    singletons["surrogate"], singletons["new_atoms"] = surrogate._asdict(), new_atoms._asdict()


def _retire(singletons: Singletons) -> None:
    active = singletons["active"]
    gains = singletons["new_atoms"]["gain"][0, active]
    ranks = np.argsort(np.argsort(-gains))
    singletons["active"] = active[(ranks < max(len(active) // 2, _FEWEST)) | (gains > _LEAST_GAIN)]


def advance_singletons(
    work: Workspace, singletons: Singletons, gain: float, rng: np.random.Generator
) -> None:
    """One round for the active pilots, under the main chain's common rows and shock parameters."""
    state, active = State(**singletons["state"]), singletons["active"]
    state.common_rows[:] = work.state.common_rows
    state.shock[:] = work.state.shock
    surrogate, evaluations = (
        Surrogate(**singletons["surrogate"]),
        Evaluations(**singletons["evaluations"]),
    )
    nodes = work.estimates.nodes
    view = make_workspace(work.panel, state, work.prior, work.layout, surrogate, nodes)
    refresh(view, active, rng)
    move_series(view, active, singletons["durations"], gain, rng)
    record(view, active, 0, evaluations)
    for k in range(work.layout.n_regimes):
        own = np.zeros(state.atoms.shape[:2], np.int64)
        own[k, active] = 1
        move_locations(view, own, False, singletons["lengths"], gain, rng)
        record(view, active, 0, evaluations)
    singletons["moments"] += 0.2 * (regime_moments(work.panel, state) - singletons["moments"])
    singletons["rounds"] += 1
    if singletons["rounds"] >= _STAGE and singletons["rounds"] % _FIT_PERIOD == 0:
        _refit(work, singletons)
    if singletons["rounds"] > _STAGE and singletons["rounds"] % _STAGE == 0:
        _retire(singletons)


def with_singleton_surrogates(
    work: Workspace, singletons: Singletons
) -> tuple[Workspace, NewAtoms, Floats]:
    """The workspace with the pilots' surrogates, their new-atom proposal, and attempts a series."""
    new_atoms, surrogate = NewAtoms(**singletons["new_atoms"]), copy.deepcopy(work.surrogate)
    # That is the variant which `choose_variant` gives a series that is alone in every regime.
    variants = 1 + work.surrogate.moments[0, :, :, 1].argmin(axis=1)
    for own, pilot in zip(surrogate, Surrogate(**singletons["surrogate"]), strict=True):
        own[variants, np.arange(len(variants))] = pilot[0]
    priority = (np.nan_to_num(new_atoms.gain[0]) - _LEAST_GAIN) / (_MOST_GAIN - _LEAST_GAIN)
    attempts = _ATTEMPTS * priority.clip(0.0, 1.0)
    attempts /= max(attempts.sum() / _MOST_ATTEMPTS, 1.0)
    return work._replace(surrogate=surrogate, few=1), new_atoms, attempts
