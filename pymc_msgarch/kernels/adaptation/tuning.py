"""The schedule of tuning: when the series are explored, and the surrogates refitted.

All that is learned sits in one dict of arrays and numbers, so that a checkpoint can hold it. Its
entry "moves" has each move's own `Tuning`.
"""

import copy
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from pymc_msgarch.kernels.adaptation.climbs import PROBES
from pymc_msgarch.kernels.adaptation.evaluations import Evaluations, no_evaluations, record_chain
from pymc_msgarch.kernels.adaptation.exploration import explore
from pymc_msgarch.kernels.adaptation.surrogate_fit import refit, regime_moments
from pymc_msgarch.kernels.lookahead.update import first_grid, tune_grid
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.series_vector import make_layout
from pymc_msgarch.kernels.pseudo_marginal.surrogate import APART, Surrogate, blank_surrogate
from pymc_msgarch.kernels.pseudo_marginal.variants import cluster_sizes
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace, make_workspace
from pymc_msgarch.kernels.state import MU, Free, Panel, Prior, State

Learned = dict[str, Any]

# The series are explored after these sweeps, using the atoms of the last `_REMEMBERED` sweeps.
_EXPLORATIONS, _REMEMBERED = (30, 80, 400), 20


def current_workspace(
    panel: Panel, state: State, prior: Prior, free: Free, learned: Learned, rng: np.random.Generator
) -> Workspace:
    """A workspace with the present surrogates. Its estimates still need a `refresh`."""
    surrogate, nodes = Surrogate(**learned["surrogate"]), learned["grid"]["nodes"]
    return make_workspace(panel, state, prior, free, surrogate, nodes, rng)


def _probe(centre: State, work: Workspace) -> None:
    """Put the series at random points near those of the state `centre`, and estimate there."""
    state, rng, sds = work.state, work.rng, np.sqrt(work.panel.init_variance)[:, None, None]
    spreads = np.where(np.arange(work.layout.n_terms) == MU, 0.02 * sds, 0.1)
    state.members[:] = rng.normal(centre.members, spreads)
    state.rows[:] = rng.normal(centre.rows, 0.2)
    state.shock[:] = centre.shock + rng.normal(0.0, 0.1, centre.shock.shape)
    refresh(work)


def begin(
    panel: Panel, state: State, prior: Prior, free: Free, rng: np.random.Generator
) -> Learned:
    """The initial tuning, with surrogates fitted to random points around the start."""
    n_series, layout = len(state.members), make_layout(state, free)
    surrogate = blank_surrogate(n_series, layout)
    shape = surrogate.constant.shape
    learned: Learned = {
        "sweeps": 0,
        "moves": {},
        "grid": first_grid(n_series),
        "moments": np.tile(regime_moments(panel, state), (shape[0], 1, 1, 1)),
        "seen": {
            "atoms": np.zeros((layout.n_regimes, _REMEMBERED, n_series, layout.n_terms)),
            "large": np.zeros((layout.n_regimes, _REMEMBERED, n_series), bool),
        },
        "surrogate": surrogate._asdict(),
        "evaluations": no_evaluations(shape[0], n_series, layout)._asdict(),
        "fitted": np.zeros(shape, np.int64),
    }
    evaluations = Evaluations(**learned["evaluations"])
    work = current_workspace(panel, copy.deepcopy(state), prior, free, learned, rng)
    for _ in range(PROBES):
        _probe(state, work)
        record_chain(work, np.zeros(n_series, np.int64), np.ones(n_series, bool), evaluations)
    evaluations.counts[:] = evaluations.counts[0]
    evaluations.records[:, :, :PROBES] = evaluations.records[0, :, :PROBES]
    _refit(work, learned)
    return learned


def _refit(work: Workspace, learned: Learned) -> None:
    evaluations = Evaluations(**learned["evaluations"])
    refit(work, evaluations, learned["moments"], evaluations.counts != learned["fitted"])
    learned["fitted"][:] = evaluations.counts


def record_main_chain(work: Workspace, learned: Learned) -> None:
    """Record the chain's latest estimates for fitting the surrogates. They must have scores."""
    apart, evaluations = ~cluster_sizes(work)[1].all(axis=1), Evaluations(**learned["evaluations"])
    served = work.points.served[: len(apart)]
    record_chain(work, APART * apart, np.ones_like(apart), evaluations)
    record_chain(work, served, apart & (served > APART), evaluations)


def learn(work: Workspace, learned: Learned) -> None:
    """End a tuning sweep: explore the series, and refit the surrogates, when those are due."""
    sweeps, state, free, seen = learned["sweeps"], work.state, work.free, learned["seen"]
    if work.hidden:
        everyone = np.arange(len(state.members))
        tune_grid(learned["grid"], work.estimates.log_weight_variance, everyone)
    atoms = np.take_along_axis(state.atoms, state.cluster.T[..., None], axis=1)
    for name, latest in (("atoms", atoms), ("large", cluster_sizes(work)[1].T)):
        seen[name][:, :-1], seen[name][:, -1] = seen[name][:, 1:], latest
    exploring = sweeps in _EXPLORATIONS and (free.members & free.atoms & free.linked).all()
    if exploring:
        with threadpool_limits(1):  # so that the rounding does not depend on the cores
            explore(work, learned)
    if exploring or sweeps % (1 + sweeps // 20) == 0:
        moments = learned["moments"][: APART + 1]
        moments += 0.2 * (regime_moments(work.panel, state) - moments)
        _refit(work, learned)
    learned["sweeps"] += 1


def finish(learned: Learned) -> None:
    """Drop what only tuning needs."""
    for name in ("evaluations", "fitted", "seen", "moments"):
        learned.pop(name, None)
