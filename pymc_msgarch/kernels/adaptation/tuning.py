"""What the integrated moves learn while tuning, and when.

All that is learned sits in one dict of arrays and numbers, so that a checkpoint can hold it.
"""

from typing import Any

import numpy as np

from pymc_msgarch.kernels.adaptation.evaluations import (
    NEAREST,
    Evaluations,
    copy_first_variant,
    no_evaluations,
    record,
)
from pymc_msgarch.kernels.adaptation.pilot_chains import (
    advance_pilots,
    in_large_cluster,
    new_pilots,
)
from pymc_msgarch.kernels.adaptation.surrogate_fit import refit, regime_moments
from pymc_msgarch.kernels.lookahead.update import first_grid, tune_grid
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.series_vector import Layout
from pymc_msgarch.kernels.pseudo_marginal.surrogate import Surrogate
from pymc_msgarch.kernels.pseudo_marginal.variants import blank_surrogate
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.pseudo_marginal.workspace_setup import make_workspace
from pymc_msgarch.kernels.state import MU, Panel, Prior, State

Learned = dict[str, Any]

_FIRST_PROBES = 16
_SETTLING, _PILOT_PERIOD = 12, 2  # sweeps before the pilots' first round, and between rounds
# Every pilot runs in the first rounds, and later with a chance that rises with its mass.
_FULL_ROUNDS, _LEAST_CHANCE = 8, 0.08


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
    n_series, n_regimes, n_terms = state.members.shape
    surrogate = blank_surrogate(n_series, layout)
    shape = surrogate.constant.shape
    learned: Learned = {
        "sweeps": 0,
        "paths_move": bool(paths_move) and n_regimes > 1,
        "grid": first_grid(n_series),
        "durations": np.full(shape, 0.4),
        "lengths": {move: np.full(2, 0.6) for move in ("joint_hmc", "atom_hmc", "pilots")},
        "reallocated": np.full(n_regimes + 1, 0.05),
        "moved_by_series": np.full(n_series, 0.05),
        "moved_by_regime": np.zeros(n_regimes),
        "given_paths": {"lengths": np.full(n_regimes, 0.7), "moved": np.full(n_regimes, 0.05)},
        "moments": np.tile(regime_moments(panel, state), (shape[0], 1, 1, 1)),
        "surrogate": surrogate._asdict(),
        "evaluations": no_evaluations(*shape, layout)._asdict(),
        "fitted": np.zeros(shape, np.int64),
    }
    evaluations, everyone = Evaluations(**learned["evaluations"]), np.arange(n_series)
    sds = np.sqrt(panel.init_variance)[:, None, None]
    spreads = np.where(np.arange(n_terms) == MU, 0.02 * sds, 0.1)
    for _ in range(_FIRST_PROBES):
        probe = state._replace(
            members=rng.normal(state.members, spreads),
            rows=rng.normal(state.rows, 0.2),
            shock=state.shock + rng.normal(0.0, 0.1, state.shock.shape),
            paths=state.paths.copy(),
        )
        work = current_workspace(panel, probe, prior, layout, learned)
        refresh(work, everyone, rng)
        record(work, 0 * everyone, everyone, evaluations)
    copy_first_variant(evaluations, _FIRST_PROBES)
    _refit(work, learned)
    return learned


def _refit(work: Workspace, learned: Learned) -> None:
    evaluations = Evaluations(**learned["evaluations"])
    refit(work, evaluations, learned["moments"], evaluations.counts != learned["fitted"])
    learned["fitted"][:] = evaluations.counts


def record_main_chain(work: Workspace, learned: Learned) -> None:
    """File the main chain's latest estimates, which must have scores."""
    shares = in_large_cluster(work.state).all(axis=1) | ("pilots" not in learned)
    variants, everyone = np.where(shares, 0, NEAREST), np.arange(len(shares))
    record(work, variants, everyone, Evaluations(**learned["evaluations"]))


def _run_pilots(work: Workspace, learned: Learned, gain: float, rng: np.random.Generator) -> None:
    if "pilots" not in learned:
        copy_first_variant(Evaluations(**learned["evaluations"]), _FIRST_PROBES)
        learned["moments"][1:], learned["fitted"][:] = learned["moments"][0], 0
        _refit(work, learned)
        learned["pilots"] = new_pilots(work)._asdict()
    chances = np.exp(0.5 * work.surrogate.log_mass).clip(_LEAST_CHANCE)
    chosen = rng.random(chances.shape) < chances
    chosen |= learned["sweeps"] < _SETTLING + _FULL_ROUNDS * _PILOT_PERIOD
    chosen[0] = ~in_large_cluster(work.state).all(axis=1)
    advance_pilots(work, learned, chosen, gain, rng)


def learn(work: Workspace, learned: Learned, gain: float, rng: np.random.Generator) -> None:
    """End a tuning sweep: advance the pilot chains, and refit the surrogates when that is due."""
    sweeps = learned["sweeps"]
    if learned["paths_move"]:
        tune_grid(
            learned["grid"], work.estimates.log_weight_variance, np.arange(len(work.state.members))
        )
    if sweeps >= _SETTLING and sweeps % _PILOT_PERIOD == 0:
        _run_pilots(work, learned, gain, rng)
    if sweeps % (1 + sweeps // 20) == 0:
        moments = learned["moments"][0]
        moments += 0.2 * (regime_moments(work.panel, work.state) - moments)
        _refit(work, learned)
    learned["sweeps"] += 1


def finish(learned: Learned) -> None:
    """Drop what only tuning needs."""
    for name in ("evaluations", "fitted", "pilots", "moments"):
        learned.pop(name, None)
