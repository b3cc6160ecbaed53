"""What the integrated moves learn while tuning, and when.

All that is learned sits in one dict of arrays and numbers, so that a checkpoint can hold it.
"""

from typing import Any

import numpy as np

from pymc_msgarch.kernels.adaptation.pilot_chains import PILOT_PERIOD, advance_pilots
from pymc_msgarch.kernels.adaptation.singleton_pilots import advance_singletons, new_singletons
from pymc_msgarch.kernels.adaptation.surrogate_fit import (
    Evaluations,
    fit_new_atoms,
    fit_surrogate,
    no_evaluations,
    record,
    regime_moments,
)
from pymc_msgarch.kernels.lookahead.update import first_grid, tune_grid
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.series_vector import Layout
from pymc_msgarch.kernels.pseudo_marginal.surrogate import Surrogate, blank_surrogate
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.pseudo_marginal.workspace_setup import make_workspace
from pymc_msgarch.kernels.state import MU, Panel, Prior, State

Learned = dict[str, Any]

_FIRST_PROBES = 16
_SETTLING = 10  # sweeps before the singleton pilots start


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
    moments = np.tile(regime_moments(panel, state), (n_regimes + 1, 1, 1, 1))
    learned: Learned = {
        "sweeps": 0,
        "paths_move": bool(paths_move),
        "grid": first_grid(n_series),
        "durations": np.full((n_regimes + 1, n_series), 0.4),
        "lengths": {move: np.full(2, 0.6) for move in ("joint_hmc", "atom_hmc", "pilots")},
        "reallocated": np.full(n_regimes + 1, 0.05),
        "moved_by_regime": np.zeros(n_regimes),
        "given_paths": {"lengths": np.full(n_regimes, 0.7), "moved": np.full(n_regimes, 0.05)},
        "moments": moments,
        "surrogate": blank_surrogate(n_series, layout)._asdict(),
        "evaluations": no_evaluations(n_regimes + 1, n_series, layout)._asdict(),
        "pilots": [],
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
        for variant in range(n_regimes + 1):
            record(work, everyone, variant, evaluations)
    _refit(panel, prior, layout, learned)
    return learned


def _refit(panel: Panel, prior: Prior, layout: Layout, learned: Learned) -> None:
    evaluations = Evaluations(**learned["evaluations"])
    surrogate = fit_surrogate(evaluations, learned["moments"], panel, layout)
    learned["surrogate"] = surrogate._asdict()
    variants, gains = range(1, layout.n_regimes + 1), surrogate.constant[1:] - surrogate.constant[0]
    learned["new_atoms"] = fit_new_atoms(evaluations, variants, gains, prior, layout)._asdict()


def learn(work: Workspace, learned: Learned, gain: float, rng: np.random.Generator) -> None:
    """End a tuning sweep: advance the pilot chains, and refit the surrogates when that is due."""
    sweeps = learned["sweeps"]
    if learned["paths_move"]:
        tune_grid(
            learned["grid"], work.estimates.log_weight_variance, np.arange(len(work.state.members))
        )
    if sweeps % PILOT_PERIOD == 0:
        advance_pilots(work, learned, gain, rng)
    elif sweeps >= _SETTLING and work.layout.n_regimes > 1:
        if "singletons" not in learned:
            learned["singletons"] = new_singletons(work)
        advance_singletons(work, learned["singletons"], gain, rng)
    if sweeps % (1 + sweeps // 20) == 0:
        moments = learned["moments"][0]
        moments += 0.2 * (regime_moments(work.panel, work.state) - moments)
        _refit(work.panel, work.prior, work.layout, learned)
    learned["sweeps"] += 1


def finish(learned: Learned) -> None:
    """Drop what only tuning needs."""
    for name in ("evaluations", "pilots", "moments"):
        learned.pop(name, None)
    for name in ("evaluations", "state", "moments"):
        learned.get("singletons", {}).pop(name, None)
