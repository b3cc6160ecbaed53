"""Where each series would go if it were alone in every regime, learned while tuning.

A series may have a second mode in which it differs from the others in two regimes at once, and gain
nothing by leaving them in either. The `scouts` change one regime, and stop short of it.
A *hermit* is a copy of a series whose atoms are all its own. It gives a surrogate and a proposal
for new atoms, with which the series can leap to that mode and back.

Few series have such a mode, so the hermits with least to gain are retired in stages.
"""

import copy
from typing import Any

import numpy as np

from pymc_msgarch.kernels.adaptation.pilot_chains import with_own_atoms
from pymc_msgarch.kernels.adaptation.surrogate_fit import (
    History,
    empty_history,
    fit_births,
    fit_surrogate,
    measure_anchors,
    record,
)
from pymc_msgarch.kernels.moves.location_hmc import move_centres
from pymc_msgarch.kernels.moves.new_atoms import Births
from pymc_msgarch.kernels.moves.series_hmc import move_series
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.surrogate import Surrogate
from pymc_msgarch.kernels.pseudo_marginal.workspace import Scene
from pymc_msgarch.kernels.pseudo_marginal.workspace_setup import make_scene
from pymc_msgarch.kernels.state import State

Hermits = dict[str, Any]

_STAGE = 8  # rounds between retirements
_FIT_PERIOD = 4  # rounds
_FEWEST = 3
# A hermit's log-likelihood must be this far above the series' own in company to be worth a visit.
_LEAST_GAIN, _MOST_GAIN = 2.0, 6.0
_VISITS, _MOST_VISITS = 6.0, 16.0  # in a sweep: for the keenest series, and for all together


def new_hermits(scene: Scene) -> Hermits:
    """A hermit for every series, starting where the series is."""
    state, n_series = scene.state, len(scene.state.members)
    surrogate = Surrogate(*(part[:1].copy() for part in scene.surrogate))
    return {
        "rounds": 0,
        "active": np.arange(n_series),
        "state": with_own_atoms(state, state.cluster)._asdict(),
        "durations": np.full((1, n_series), 0.4),
        "strides": np.full(2, 0.6),
        "anchors": surrogate.anchors.copy(),
        "history": empty_history(1, n_series, scene.layout)._asdict(),
        "surrogate": surrogate._asdict(),
    }


def _refit(scene: Scene, hermits: Hermits) -> None:
    history, n_regimes = History(**hermits["history"]), scene.layout.n_regimes
    surrogate = fit_surrogate(history, hermits["anchors"], scene.panel, scene.layout)
    gains = np.tile(surrogate.height - scene.surrogate.height[0], (n_regimes, 1))
    births = fit_births(history, [0] * n_regimes, gains, scene.prior, scene.layout)
    hermits["surrogate"], hermits["births"] = surrogate._asdict(), births._asdict()


def _retire(hermits: Hermits) -> None:
    active = hermits["active"]
    gains = hermits["births"]["gain"][0, active]
    ranks = np.argsort(np.argsort(-gains))
    hermits["active"] = active[(ranks < max(len(active) // 2, _FEWEST)) | (gains > _LEAST_GAIN)]


def roam(scene: Scene, hermits: Hermits, gain: float, rng: np.random.Generator) -> None:
    """One round of moves for the active hermits, under the chain's present shared centres."""
    state, active = State(**hermits["state"]), hermits["active"]
    state.common_rows[:] = scene.state.common_rows
    state.log_excess_dof[:] = scene.state.log_excess_dof
    surrogate, history = Surrogate(**hermits["surrogate"]), History(**hermits["history"])
    nodes = scene.estimates.nodes
    view = make_scene(scene.panel, state, scene.prior, scene.layout, surrogate, nodes)
    refresh(view, active, rng)
    move_series(view, active, hermits["durations"], gain, rng)
    record(view, active, 0, history)
    for k in range(scene.layout.n_regimes):
        own = np.zeros(state.atoms.shape[:2], np.int64)
        own[k, active] = 1
        move_centres(view, own, False, hermits["strides"], gain, rng)
        record(view, active, 0, history)
    hermits["anchors"] += 0.2 * (measure_anchors(scene.panel, state) - hermits["anchors"])
    hermits["rounds"] += 1
    if hermits["rounds"] >= _STAGE and hermits["rounds"] % _FIT_PERIOD == 0:
        _refit(scene, hermits)
    if hermits["rounds"] > _STAGE and hermits["rounds"] % _STAGE == 0:
        _retire(hermits)


def lend(scene: Scene, hermits: Hermits) -> tuple[Scene, Births, Floats]:
    """The scene with the hermits' surrogates, their births, and each series' visits a sweep."""
    births, surrogate = Births(**hermits["births"]), copy.deepcopy(scene.surrogate)
    # That is the variant which `choose_variant` gives a series that is alone in every regime.
    variants = 1 + scene.surrogate.anchors[0, :, :, 1].argmin(axis=1)
    for own, lent in zip(surrogate, Surrogate(**hermits["surrogate"]), strict=True):
        own[variants, np.arange(len(variants))] = lent[0]
    promise = (np.nan_to_num(births.gain[0]) - _LEAST_GAIN) / (_MOST_GAIN - _LEAST_GAIN)
    visits = _VISITS * promise.clip(0.0, 1.0)
    visits /= max(visits.sum() / _MOST_VISITS, 1.0)
    return scene._replace(surrogate=surrogate, few=1), births, visits
