"""What the integrated moves learn while tuning, and when.

All that is learned sits in one dict of arrays and numbers, so that a checkpoint can hold it.
"""

import copy
from typing import Any

import numpy as np

from pymc_msgarch.kernels.adaptation.attempts import no_flows
from pymc_msgarch.kernels.adaptation.evaluations import (
    Evaluations,
    no_evaluations,
    record,
)
from pymc_msgarch.kernels.adaptation.pilot_chains import advance_pilots
from pymc_msgarch.kernels.adaptation.pilot_starts import PROBES, probe, start_pilots
from pymc_msgarch.kernels.adaptation.surrogate_fit import refit, regime_moments
from pymc_msgarch.kernels.lookahead.update import first_grid, tune_grid
from pymc_msgarch.kernels.pseudo_marginal.series_vector import Layout
from pymc_msgarch.kernels.pseudo_marginal.surrogate import Surrogate
from pymc_msgarch.kernels.pseudo_marginal.variants import (
    APART,
    VISITING,
    blank_surrogate,
    in_large_cluster,
)
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.pseudo_marginal.workspace_setup import make_workspace
from pymc_msgarch.kernels.state import Panel, Prior, State

Learned = dict[str, Any]

SETTLING, _PILOT_PERIOD = 16, 2  # sweeps before the pilots start, and between their rounds
# A pilot's chance to run in a round rises with its mass, understated while records are few.
_LEAST_CHANCE, _OPTIMISM = 0.03, 200.0
_VISITING_CHANCE = 0.3  # whatever its mass, since the groups change


def current_workspace(
    panel: Panel, state: State, prior: Prior, layout: Layout, learned: Learned
) -> Workspace:
    """A workspace with the present surrogates. Its estimates still need a `refresh`."""
    nodes = learned["grid"]["nodes"] * learned["paths_move"]
    surrogate = Surrogate(**learned["surrogate"])
    return make_workspace(panel, state, prior, layout, surrogate, nodes)


def begin(
    panel: Panel,
    state: State,
    prior: Prior,
    layout: Layout,
    paths_move: bool,
    rng: np.random.Generator,
) -> Learned:
    """The initial tuning, with surrogates fitted to random points around the start."""
    n_series, n_regimes, _ = state.members.shape
    surrogate = blank_surrogate(n_series, layout)
    shape = surrogate.constant.shape
    learned: Learned = {
        "sweeps": 0,
        "paths_move": bool(paths_move) and n_regimes > 1,
        "grid": first_grid(n_series),
        "durations": np.full(shape, 0.4),
        "lengths": {move: np.full(2, 0.6) for move in ("joint_hmc", "atom_hmc", "pilots")},
        "reallocated": np.full(n_regimes + 1, 0.05),
        "flows": no_flows(n_series, n_regimes),
        "moved_by_regime": np.zeros(n_regimes),
        "given_paths": {"lengths": np.full(n_regimes, 0.7), "moved": np.full(n_regimes, 0.05)},
        "moments": np.tile(regime_moments(panel, state), (shape[0], 1, 1, 1)),
        "surrogate": surrogate._asdict(),
        "evaluations": no_evaluations(shape[0], n_series, layout)._asdict(),
        "fitted": np.zeros(shape, np.int64),
    }
    evaluations, everyone = Evaluations(**learned["evaluations"]), np.arange(n_series)
    work = current_workspace(panel, copy.deepcopy(state), prior, layout, learned)
    for _ in range(PROBES):
        probe(state, work, rng)
        for variant in range(shape[0]):
            record(work, np.full(n_series, variant), everyone, evaluations)
    _refit(work, learned)
    return learned


def _refit(work: Workspace, learned: Learned) -> None:
    evaluations = Evaluations(**learned["evaluations"])
    refit(work, evaluations, learned["moments"], evaluations.counts != learned["fitted"])
    learned["fitted"][:] = evaluations.counts


def record_main_chain(work: Workspace, learned: Learned) -> None:
    """File the main chain's latest estimates, which must have scores."""
    shares = in_large_cluster(work.state).all(axis=1)
    variants, everyone = np.where(shares, 0, APART), np.arange(len(shares))
    record(work, variants, everyone, Evaluations(**learned["evaluations"]))


def _run_pilots(work: Workspace, learned: Learned, gain: float, rng: np.random.Generator) -> None:
    if "pilots" not in learned:
        start_pilots(work, learned, rng)
        _refit(work, learned)
    hope = work.surrogate.log_mass + _OPTIMISM / np.maximum(learned["fitted"], PROBES)
    chosen = rng.random(hope.shape) < np.exp(0.5 * hope).clip(_LEAST_CHANCE)
    chosen[0], chosen[APART] = ~in_large_cluster(work.state).all(axis=1), False
    chosen[VISITING] |= rng.random(hope.shape[1]) < _VISITING_CHANCE
    advance_pilots(work, learned, chosen, gain, rng)


def learn(work: Workspace, learned: Learned, gain: float, rng: np.random.Generator) -> None:
    """End a tuning sweep: advance the pilot chains, and refit the surrogates when that is due."""
    sweeps = learned["sweeps"]
    if learned["paths_move"]:
        tune_grid(
            learned["grid"], work.estimates.log_weight_variance, np.arange(len(work.state.members))
        )
    if sweeps >= SETTLING and sweeps % _PILOT_PERIOD == 0:
        _run_pilots(work, learned, gain, rng)
    if sweeps % (1 + sweeps // 20) == 0:
        moments = learned["moments"][: APART + 1]
        moments += 0.2 * (regime_moments(work.panel, work.state) - moments)
        _refit(work, learned)
    learned["sweeps"] += 1


def finish(learned: Learned) -> None:
    """Drop what only tuning needs."""
    for name in ("evaluations", "fitted", "pilots", "moments"):
        learned.pop(name, None)
