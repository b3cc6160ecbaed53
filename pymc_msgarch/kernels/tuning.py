"""What the integrated moves learn while tuning, and the scouts they learn it from.

A series can only jump between having company and being alone if its likelihood is known in both
places, and the chain itself sees just one. So while tuning, *scouts* run beside it: copies of the
state in which every series has company (variant 0), or every series is alone in regime `k` (variant
`k + 1`). They feed the surrogates and never touch the chain.

All that is learned sits in one dict of arrays and numbers, so that a checkpoint can hold it.
"""

import copy
from typing import Any

import numpy as np

from pymc_msgarch.kernels.centre_moves import move_centres
from pymc_msgarch.kernels.hermits import new_hermits, roam
from pymc_msgarch.kernels.integrated import refresh
from pymc_msgarch.kernels.lookahead import first_grid, tune_grid
from pymc_msgarch.kernels.scene import Scene
from pymc_msgarch.kernels.series_moves import move_series
from pymc_msgarch.kernels.series_vector import Layout
from pymc_msgarch.kernels.staging import make_scene
from pymc_msgarch.kernels.state import MU, Panel, Prior, State
from pymc_msgarch.kernels.surrogate import Surrogate, blank_surrogate
from pymc_msgarch.kernels.surrogate_fit import (
    History,
    empty_history,
    fit_births,
    fit_surrogate,
    measure_anchors,
    record,
)

Learned = dict[str, Any]

_FIRST_PROBES = 16
_SCOUT_PERIOD = 2  # sweeps
_SYNC_PERIOD = 10  # scouting rounds
_SMALL_GROUP = 5
_SETTLING = 10  # sweeps before the hermits set out


def current_scene(
    panel: Panel, state: State, prior: Prior, layout: Layout, learned: Learned
) -> Scene:
    """A scene with the present surrogates. Its estimates still need a `refresh`."""
    nodes = learned["grid"]["nodes"] * learned["paths_move"]
    surrogate = Surrogate(**learned["surrogate"])
    return make_scene(panel, state, prior, layout, surrogate, nodes)


def company_sizes(state: State) -> np.ndarray:
    """The size of each series' cluster, (N, K)."""
    return np.stack([np.bincount(labels)[labels] for labels in state.cluster.T], axis=1)


def accompanied(state: State) -> np.ndarray:
    """Whether each series shares its cluster, (N, K)."""
    return company_sizes(state) > 1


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


def _new_scout(state: State, variant: int, old: State | None) -> State:
    """The chain's state, rearranged for a variant. Series that are forced to differ keep `old`."""
    n_series, n_regimes, _ = state.members.shape
    sizes, regimes = company_sizes(state), np.arange(n_regimes)
    # A series that is made to rejoin the others would not stay in a small group elsewhere.
    leaving = (sizes == 1).any(axis=1, keepdims=True) & (sizes <= _SMALL_GROUP)
    largest = np.array([np.bincount(labels).argmax() for labels in state.cluster.T])
    labels = np.where(leaving, largest, state.cluster) if variant == 0 else state.cluster
    # Each series gets its own copy of its atoms, so that any of them can move alone.
    atoms = state.atoms[regimes, labels].swapaxes(0, 1).copy()
    members = np.where((labels == state.cluster)[..., None], state.members, atoms.swapaxes(0, 1))
    if variant > 0 and old is not None:
        k = variant - 1
        atoms[k], members[:, k] = old.atoms[k], old.members[:, k]
    cluster = np.repeat(np.arange(n_series)[:, None], n_regimes, axis=1)
    copied = copy.deepcopy(state)
    return copied._replace(members=np.ascontiguousarray(members), atoms=atoms, cluster=cluster)


def _scout(scene: Scene, learned: Learned, gain: float, rng: np.random.Generator) -> None:
    """One round of moves for every scout."""
    state, layout, history = scene.state, scene.layout, History(**learned["history"])
    everyone, scouts = np.arange(len(state.members)), learned["scouts"]
    rounds = learned["sweeps"] // _SCOUT_PERIOD
    fresh = rounds % _SYNC_PERIOD == 0 or rounds < _SYNC_PERIOD
    for variant in range(layout.n_regimes + 1):
        if len(scouts) == variant:
            scouts.append({})
        saved = scouts[variant]
        if fresh:
            old = State(**saved["state"]) if saved else None
            saved["state"] = _new_scout(state, variant, old)._asdict()
            alone = ~accompanied(state).all(axis=1)
            saved["chosen"] = everyone if variant else everyone[alone]
        scout, chosen = State(**saved["state"]), saved["chosen"]
        view = current_scene(scene.panel, scout, scene.prior, layout, learned)
        view = view._replace(
            surrogate=Surrogate(*(a[variant : variant + 1] for a in view.surrogate))
        )
        if fresh:
            refresh(view, chosen, rng)
            saved["log_likelihood"], saved["score"] = view.estimates[:2]
        view = view._replace(
            estimates=view.estimates._replace(
                log_likelihood=saved["log_likelihood"], score=saved["score"]
            )
        )
        for _ in range(1 if variant else 2 * _SCOUT_PERIOD):
            move_series(view, chosen, learned["durations"][variant : variant + 1], gain, rng)
            record(view, chosen, variant, history)
        if variant:
            learned["anchors"][variant] += 0.2 * (
                measure_anchors(scene.panel, scout) - learned["anchors"][variant]
            )
            own = np.zeros(scout.atoms.shape[:2], np.int64)
            own[variant - 1] = 1
            for _ in range(2):
                move_centres(view, own, False, learned["strides"]["scouts"], gain, rng)
                record(view, chosen, variant, history)


def learn(scene: Scene, learned: Learned, gain: float, rng: np.random.Generator) -> None:
    """Close a tuning sweep: run the scouts, and refit when enough is new."""
    sweeps = learned["sweeps"]
    if learned["paths_move"]:
        tune_grid(learned["grid"], scene.estimates.roughness, np.arange(len(scene.state.members)))
    if sweeps % _SCOUT_PERIOD == 0:
        _scout(scene, learned, gain, rng)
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
