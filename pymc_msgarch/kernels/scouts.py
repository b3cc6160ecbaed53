"""Where each series would go with company, or alone in one regime, learned while tuning.

A series can only jump between having company and being alone if its likelihood is known in both
places, and the chain itself sees just one. So *scouts* run beside it: copies of the state in which
every series has company (variant 0), or every series is alone in regime `k` (variant `k + 1`). They
feed the surrogates and never touch the chain.
"""

import copy
from typing import Any

import numpy as np

from pymc_msgarch.kernels.centre_moves import move_centres
from pymc_msgarch.kernels.integrated import refresh
from pymc_msgarch.kernels.scene import Scene
from pymc_msgarch.kernels.series_moves import move_series
from pymc_msgarch.kernels.staging import make_scene
from pymc_msgarch.kernels.state import State
from pymc_msgarch.kernels.surrogate import Surrogate
from pymc_msgarch.kernels.surrogate_fit import History, measure_anchors, record

SCOUT_PERIOD = 2  # sweeps
_SYNC_PERIOD = 10  # scouting rounds
_SMALL_GROUP = 5


def _company_sizes(state: State) -> np.ndarray:
    """The size of each series' cluster, (N, K)."""
    return np.stack([np.bincount(labels)[labels] for labels in state.cluster.T], axis=1)


def accompanied(state: State) -> np.ndarray:
    """Whether each series shares its cluster, (N, K)."""
    return _company_sizes(state) > 1


def _new_scout(state: State, variant: int, old: State | None) -> State:
    """The chain's state, rearranged for a variant. Series that are forced to differ keep `old`."""
    n_series, n_regimes, _ = state.members.shape
    sizes, regimes = _company_sizes(state), np.arange(n_regimes)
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


def send_scouts(
    scene: Scene, learned: dict[str, Any], gain: float, rng: np.random.Generator
) -> None:
    """One round of moves for every scout."""
    state, layout, history = scene.state, scene.layout, History(**learned["history"])
    everyone, scouts = np.arange(len(state.members)), learned["scouts"]
    rounds = learned["sweeps"] // SCOUT_PERIOD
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
        surrogate = Surrogate(*(part[variant : variant + 1] for part in scene.surrogate))
        view = make_scene(scene.panel, scout, scene.prior, layout, surrogate, scene.estimates.nodes)
        if fresh:
            refresh(view, chosen, rng)
            saved["log_likelihood"], saved["score"] = view.estimates[:2]
        view = view._replace(
            estimates=view.estimates._replace(
                log_likelihood=saved["log_likelihood"], score=saved["score"]
            )
        )
        for _ in range(1 if variant else 2 * SCOUT_PERIOD):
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
