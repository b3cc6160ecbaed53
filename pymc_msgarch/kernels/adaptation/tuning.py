"""What the integrated moves learn while tuning, and when.

All that is learned sits in one dict of arrays and numbers, so that a checkpoint can hold it.
"""

from typing import Any

import numpy as np

from pymc_msgarch.kernels.adaptation.pilot_chains import SCOUT_PERIOD, send_scouts
from pymc_msgarch.kernels.adaptation.singleton_pilots import new_hermits, roam
from pymc_msgarch.kernels.adaptation.surrogate_fit import (
    History,
    empty_history,
    fit_births,
    fit_surrogate,
    measure_anchors,
    record,
)
from pymc_msgarch.kernels.lookahead.update import first_grid, tune_grid
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.series_vector import Layout
from pymc_msgarch.kernels.pseudo_marginal.surrogate import Surrogate, blank_surrogate
from pymc_msgarch.kernels.pseudo_marginal.workspace import Scene
from pymc_msgarch.kernels.pseudo_marginal.workspace_setup import make_scene
from pymc_msgarch.kernels.state import MU, Panel, Prior, State

Learned = dict[str, Any]

_FIRST_PROBES = 16
_SETTLING = 10  # sweeps before the hermits set out


def current_scene(
    panel: Panel, state: State, prior: Prior, layout: Layout, learned: Learned
) -> Scene:
    """A scene with the present surrogates. Its estimates still need a `refresh`."""
    nodes = learned["grid"]["nodes"] * learned["paths_move"]
    surrogate = Surrogate(**learned["surrogate"])
    return make_scene(panel, state, prior, layout, surrogate, nodes)


def begin(
    panel: Panel,
    state: State,
    prior: Prior,
    layout: Layout,
    paths_move: bool,
    rng: np.random.Generator,
) -> Learned:
    """First guesses, from probes scattered around the start."""
    n_series, n_regimes, n_terms = state.members.shape
    anchors = np.tile(measure_anchors(panel, state), (n_regimes + 1, 1, 1, 1))
    learned: Learned = {
        "sweeps": 0,
        "paths_move": bool(paths_move),
        "grid": first_grid(n_series),
        "durations": np.full((n_regimes + 1, n_series), 0.4),
        "strides": {move: np.full(2, 0.6) for move in ("centres", "clusters", "scouts")},
        "reallocated": np.full(n_regimes + 1, 0.05),
        "churn": np.zeros(n_regimes),
        "given_paths": {"lengths": np.full(n_regimes, 0.7), "moved": np.full(n_regimes, 0.05)},
        "anchors": anchors,
        "surrogate": blank_surrogate(n_series, layout)._asdict(),
        "history": empty_history(n_regimes + 1, n_series, layout)._asdict(),
        "scouts": [],
    }
    history, everyone = History(**learned["history"]), np.arange(n_series)
    sds = np.sqrt(panel.init_variance)[:, None, None]
    spreads = np.where(np.arange(n_terms) == MU, 0.02 * sds, 0.1)
    for _ in range(_FIRST_PROBES):
        probe = state._replace(
            members=rng.normal(state.members, spreads),
            rows=rng.normal(state.rows, 0.2),
            log_excess_dof=state.log_excess_dof + rng.normal(0.0, 0.1),
            paths=state.paths.copy(),
        )
        scene = current_scene(panel, probe, prior, layout, learned)
        refresh(scene, everyone, rng)
        for variant in range(n_regimes + 1):
            record(scene, everyone, variant, history)
    _refit(panel, prior, layout, learned)
    return learned


def _refit(panel: Panel, prior: Prior, layout: Layout, learned: Learned) -> None:
    history = History(**learned["history"])
    surrogate = fit_surrogate(history, learned["anchors"], panel, layout)
    learned["surrogate"] = surrogate._asdict()
    variants, gains = range(1, layout.n_regimes + 1), surrogate.height[1:] - surrogate.height[0]
    learned["births"] = fit_births(history, variants, gains, prior, layout)._asdict()


def learn(scene: Scene, learned: Learned, gain: float, rng: np.random.Generator) -> None:
    """Close a tuning sweep: run the scouts, and refit when enough is new."""
    sweeps = learned["sweeps"]
    if learned["paths_move"]:
        tune_grid(learned["grid"], scene.estimates.roughness, np.arange(len(scene.state.members)))
    if sweeps % SCOUT_PERIOD == 0:
        send_scouts(scene, learned, gain, rng)
    elif sweeps >= _SETTLING and scene.layout.n_regimes > 1:
        if "hermits" not in learned:
            learned["hermits"] = new_hermits(scene)
        roam(scene, learned["hermits"], gain, rng)
    if sweeps % (1 + sweeps // 20) == 0:
        anchors = learned["anchors"][0]
        anchors += 0.2 * (measure_anchors(scene.panel, scene.state) - anchors)
        _refit(scene.panel, scene.prior, scene.layout, learned)
    learned["sweeps"] += 1


def finish(learned: Learned) -> None:
    """Drop what only tuning needs."""
    for name in ("history", "scouts", "anchors"):
        learned.pop(name, None)
    for name in ("history", "state", "anchors"):
        learned.get("hermits", {}).pop(name, None)
