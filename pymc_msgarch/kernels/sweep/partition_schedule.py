"""How many offers each move of the partitions makes in a sweep, and to which series and regimes."""

from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.adaptation.singleton_pilots import lend
from pymc_msgarch.kernels.adaptation.tuning import Learned
from pymc_msgarch.kernels.gibbs.atoms import update_atoms, update_empty_atoms
from pymc_msgarch.kernels.gibbs.label_swaps import swap_labels
from pymc_msgarch.kernels.gibbs.sticks import update_sticks
from pymc_msgarch.kernels.model.coordinates import natural_parameters
from pymc_msgarch.kernels.moves.atom_walk import atom_steps
from pymc_msgarch.kernels.moves.given_paths import move_given_paths
from pymc_msgarch.kernels.moves.new_atoms import Births, keenness
from pymc_msgarch.kernels.moves.reallocation import reallocate
from pymc_msgarch.kernels.moves.regime_swap import exchange_regimes
from pymc_msgarch.kernels.moves.regrouping import regroup
from pymc_msgarch.kernels.moves.split_merge import split_or_merge
from pymc_msgarch.kernels.numerics.jit import Floats, Ints
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.surrogate import muted
from pymc_msgarch.kernels.pseudo_marginal.workspace import Scene
from pymc_msgarch.kernels.state import Free


class _Ration(NamedTuple):
    """Limits on a regime's attempts in one sweep."""

    churn_each: float  # series that change cluster in a round of reallocation
    periods_each: int
    least: float
    most: int


_OFFERS, _LEAP_OFFERS = 6, 24
_EXTRA_VISITS = 0.5  # for the average series; the keen ones get most
# Rounds given the paths go to the regimes whose partitions they move, and a lively one gets a
# second helping on fresh paths.
_ROUNDS, _LEAST_MOVED, _LIVELY = 20, 0.01, 0.08
# Long series seldom change cluster at a fixed path. Below this rate some sweeps skip the rounds.
_WORTHWHILE = 0.018
_ATOM_ACCEPTANCE, _LONGEST_STEP = 0.3, 2.0
_BREAKAWAYS = 2  # attempts in each regime
# Clusters that trade many members overlap, and their sizes drift slowly unless they split, merge
# and regroup. Screening costs the same for any length of series, so long ones afford more attempts.
_SPLITS = _Ration(churn_each=0.35, periods_each=75, least=1, most=4)
_REGROUPINGS = _Ration(churn_each=1.5, periods_each=150, least=0.25, most=7)
_MOST_WHILE_TUNING = 2
_LEAST_CHANCE = 0.05  # of each kind of reallocation, and of the rounds given the paths
# Only on small panels can regimes change roles, so attempts are rationed by the number of cells.
_EXCHANGES_TIMES_CELLS, _MOST_EXCHANGES = 3000, 6


def _pick(weights: np.ndarray, rng: np.random.Generator) -> int:
    return int(np.argmax(weights / rng.exponential(size=len(weights))))


def without_screening(scene: Scene) -> Scene:
    """The scene with surrogates that know nothing."""
    return scene._replace(surrogate=muted(scene.surrogate))


def try_reallocation(
    scene: Scene, free: Free, learned: Learned, gain: float, rng: np.random.Generator
) -> float:
    if not free.cluster:
        return np.nan
    update_sticks(scene.state, scene.prior, free, rng)
    # Kind 0 is screened, and kind k + 1 makes one unscreened offer in regime k.
    rates, births = learned["reallocated"], Births(**learned["births"])
    kind = _pick(rates**2 + _LEAST_CHANCE * (rates**2).sum(), rng)
    scene, offers = (without_screening(scene), 1) if kind else (scene, _OFFERS)
    weights = keenness(births).sum(axis=0)
    visits = 1.0 + _EXTRA_VISITS * weights / weights.mean() + rng.random(len(weights))
    chosen = np.repeat(np.arange(len(weights)), visits.astype(int))
    before = scene.state.cluster.copy()
    moved = reallocate(scene, chosen, births, bool(free.atoms.all()), offers, kind - 1, rng)
    update_empty_atoms(scene.state, scene.prior, free, rng)
    rates[kind] += gain * ((moved + 0.1) / len(chosen) - rates[kind])
    learned["churn"] += gain * ((before != scene.state.cluster).sum(axis=0) - learned["churn"])
    return moved / len(chosen)


def reallocate_groups(
    scene: Scene,
    free: Free,
    learned: Learned,
    groups: list[tuple[Ints, Floats]],
    rng: np.random.Generator,
) -> float:
    """Reallocate groups of series, each under the stick logits that give its own label prior."""
    births, free_atoms, moved = Births(**learned["births"]), bool(free.atoms.all()), 0
    for series, sticks in groups:
        view = scene._replace(state=scene.state._replace(sticks=sticks))
        moved += reallocate(view, series, births, free_atoms, _OFFERS, -1, rng)
    update_empty_atoms(scene.state, scene.prior, free, rng)
    return moved / len(scene.state.cluster)


def try_leaps(
    scene: Scene, free: Free, learned: Learned, gain: float, rng: np.random.Generator
) -> float:
    if not (free.cluster and free.atoms.all() and "births" in learned.get("hermits", ())):
        return np.nan
    scene, births, visits = lend(scene, learned["hermits"])
    chosen = np.repeat(np.arange(len(visits)), (visits + rng.random(len(visits))).astype(int))
    if not len(chosen):
        return np.nan
    update_sticks(scene.state, scene.prior, free, rng)
    moved = reallocate(scene, chosen, births, True, _LEAP_OFFERS, -1, rng)
    update_empty_atoms(scene.state, scene.prior, free, rng)
    return moved / len(chosen)


def _partitions_free(free: Free) -> bool:
    return bool(free.cluster and free.sticks and (free.atoms & free.members).all())


def _ration(
    ration: _Ration, scene: Scene, churn: float, gain: float, rng: np.random.Generator
) -> int:
    affordable = scene.state.paths.shape[1] / ration.periods_each
    most = _MOST_WHILE_TUNING if gain else ration.most
    return int(max(min(churn / ration.churn_each, affordable, most), ration.least) + rng.random())


def try_split_merge(
    scene: Scene, free: Free, learned: Learned, gain: float, rng: np.random.Generator
) -> float:
    state, prior = scene.state, scene.prior
    if not _partitions_free(free) or len(state.members) < 2:
        return np.nan
    births, accepted = Births(**learned["births"]), []
    for k, weights in enumerate(keenness(births)):
        splits = _ration(_SPLITS, scene, learned["churn"][k], gain, rng)
        for breakaway in (False,) * splits + (True,) * _BREAKAWAYS:
            second = _pick(weights if breakaway else np.ones(len(weights)), rng)
            accepted.append(split_or_merge(scene, k, second, breakaway, births, rng))
    swap_labels(state, prior, free, rng)
    update_atoms(state, prior, free, rng)
    return sum(accepted) / len(accepted)


def try_regrouping(
    scene: Scene, free: Free, learned: Learned, gain: float, rng: np.random.Generator
) -> float:
    if not _partitions_free(free) or len(scene.state.members) < 2:
        return np.nan
    rations = [_ration(_REGROUPINGS, scene, churn, gain, rng) for churn in learned["churn"]]
    results = [regroup(scene, k, rng) for k, ration in enumerate(rations) for _ in range(ration)]
    update_sticks(scene.state, scene.prior, free, rng)
    return np.nan if np.isnan(results).all() else float(np.nanmean(results))


def try_exchanges(
    scene: Scene, free: Free, learned: Learned, gain: float, rng: np.random.Generator
) -> float:
    blocks = (_partitions_free(free), free.rows, free.common_rows, free.paths)
    if len(scene.state.atoms) < 2 or not all(blocks):
        return np.nan
    ration = min(_EXCHANGES_TIMES_CELLS / scene.state.paths.size, _MOST_EXCHANGES)
    accepted = [exchange_regimes(scene, free, rng) for _ in range(int(ration + rng.random()))]
    return sum(accepted) / len(accepted) if accepted else np.nan


def try_given_paths(
    scene: Scene, free: Free, learned: Learned, gain: float, rng: np.random.Generator
) -> float:
    panel, state, prior = scene.panel, scene.state, scene.prior
    if not _partitions_free(free):
        return np.nan
    lengths, moved = (learned["given_paths"][name] for name in ("lengths", "moved"))
    if rng.random() > _LEAST_CHANCE + ((moved - _LEAST_MOVED).sum() / _WORTHWHILE) ** 2:
        return np.nan
    shares, rates = moved / moved.sum(), []
    for repeat in range(2 if moved.max() > _LIVELY else 1):
        if repeat:
            refresh(scene, np.arange(len(state.members)), rng)
        for k, rounds in enumerate(np.ceil(_ROUNDS * shares).astype(int)):
            steps = atom_steps(scene.surrogate, k, scene.layout.n_terms, lengths[k])
            parameters = natural_parameters(state, prior)
            labels, atoms = move_given_paths(panel, parameters, state, prior, k, steps, rounds, rng)
            lengths[k] = min(lengths[k] * np.exp(gain * (atoms - _ATOM_ACCEPTANCE)), _LONGEST_STEP)
            moved[k] += gain * (labels + _LEAST_MOVED - moved[k])
            rates.append(atoms)
    return sum(rates) / len(rates)
