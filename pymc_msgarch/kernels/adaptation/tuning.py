"""How the surrogates are learned while tuning, and when.

All that is learned sits in one dict of arrays and numbers, so that a checkpoint can hold it. Its
entry "moves" has each move's own `Tuning`.
"""

import copy
from typing import Any

import numpy as np

from pymc_msgarch.kernels.adaptation.evaluations import Evaluations, no_evaluations, record
from pymc_msgarch.kernels.adaptation.pilot_chains import advance_pilots
from pymc_msgarch.kernels.adaptation.pilot_starts import PROBES, probe, start_pilots
from pymc_msgarch.kernels.adaptation.surrogate_fit import refit, regime_moments
from pymc_msgarch.kernels.lookahead.update import first_grid, tune_grid
from pymc_msgarch.kernels.pseudo_marginal.series_vector import make_layout
from pymc_msgarch.kernels.pseudo_marginal.surrogate import (
    APART,
    VISITING,
    Surrogate,
    blank_surrogate,
)
from pymc_msgarch.kernels.pseudo_marginal.variants import cluster_sizes
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace, make_workspace
from pymc_msgarch.kernels.state import Free, Panel, Prior, State

Learned = dict[str, Any]

SETTLING, _PILOT_PERIOD = 16, 2  # sweeps before the pilots start, and between their rounds
# A pilot's chance to run in a round rises with its mass, understated while records are few.
_LEAST_CHANCE, _OPTIMISM = 0.03, 200.0
_VISITING_CHANCE = 0.3  # whatever its mass, since the groups change


def current_workspace(
    panel: Panel, state: State, prior: Prior, free: Free, learned: Learned, rng: np.random.Generator
) -> Workspace:
    """A workspace with the present surrogates. Its estimates still need a `refresh`."""
    surrogate, nodes = Surrogate(**learned["surrogate"]), learned["grid"]["nodes"]
    return make_workspace(panel, state, prior, free, surrogate, nodes, rng)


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
        "surrogate": surrogate._asdict(),
        "evaluations": no_evaluations(shape[0], n_series, layout)._asdict(),
        "fitted": np.zeros(shape, np.int64),
    }
    evaluations, everyone = Evaluations(**learned["evaluations"]), np.arange(n_series)
    work = current_workspace(panel, copy.deepcopy(state), prior, free, learned, rng)
    for _ in range(PROBES):
        probe(state, work)
        record(work, everyone, (0 * everyone, everyone), evaluations)
    evaluations.counts[:] = evaluations.counts[0]
    evaluations.records[:, :, :PROBES] = evaluations.records[0, :, :PROBES]
    _refit(work, learned)
    return learned


def _refit(work: Workspace, learned: Learned) -> None:
    evaluations = Evaluations(**learned["evaluations"])
    refit(work, evaluations, learned["moments"], evaluations.counts != learned["fitted"])
    learned["fitted"][:] = evaluations.counts


def record_main_chain(work: Workspace, learned: Learned) -> None:
    """File the main chain's latest estimates, which must have scores."""
    shares = cluster_sizes(work)[1].all(axis=1)
    variants, everyone = np.where(shares, 0, APART), np.arange(len(shares))
    record(work, everyone, (variants, everyone), Evaluations(**learned["evaluations"]))


def _run_pilots(work: Workspace, learned: Learned, gain: float) -> None:
    if "pilots" not in learned:
        start_pilots(work, learned)
        _refit(work, learned)
    hope = work.surrogate.log_mass + _OPTIMISM / np.maximum(learned["fitted"], PROBES)
    chosen = work.rng.random(hope.shape) < np.exp(0.5 * hope).clip(_LEAST_CHANCE)
    chosen[0], chosen[APART] = ~cluster_sizes(work)[1].all(axis=1), False
    chosen[VISITING] |= work.rng.random(hope.shape[1]) < _VISITING_CHANCE
    advance_pilots(work, learned, chosen, gain)


def learn(work: Workspace, learned: Learned, gain: float) -> None:
    """End a tuning sweep: advance the pilot chains, and refit the surrogates when that is due."""
    sweeps = learned["sweeps"]
    if work.hidden:
        tune_grid(
            learned["grid"], work.estimates.log_weight_variance, np.arange(len(work.state.members))
        )
    if sweeps >= SETTLING and sweeps % _PILOT_PERIOD == 0:
        _run_pilots(work, learned, gain)
    if sweeps % (1 + sweeps // 20) == 0:
        moments = learned["moments"][: APART + 1]
        moments += 0.2 * (regime_moments(work.panel, work.state) - moments)
        _refit(work, learned)
    learned["sweeps"] += 1


def finish(learned: Learned) -> None:
    """Drop what only tuning needs."""
    for name in ("evaluations", "fitted", "pilots", "moments"):
        learned.pop(name, None)
