"""How many attempts each move of the partitions makes in a sweep, and on which series."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.adaptation.attempts import (
    MEMORY,
    extra_attempts,
    no_flows,
    share_outside_largest,
)
from pymc_msgarch.kernels.adaptation.relabelling import swap_learned
from pymc_msgarch.kernels.adaptation.tuning import Learned
from pymc_msgarch.kernels.gibbs.atoms import update_atoms, update_empty_atoms
from pymc_msgarch.kernels.gibbs.label_swaps import swap_labels
from pymc_msgarch.kernels.gibbs.sticks import update_sticks
from pymc_msgarch.kernels.model.coordinates import natural_parameters
from pymc_msgarch.kernels.moves.atom_walk import atom_walk
from pymc_msgarch.kernels.moves.given_paths import move_given_paths
from pymc_msgarch.kernels.moves.reallocation import reallocate
from pymc_msgarch.kernels.moves.regime_swap import reflect_regime, swap_regimes
from pymc_msgarch.kernels.moves.regrouping import regroup
from pymc_msgarch.kernels.moves.split_merge import split_or_merge
from pymc_msgarch.kernels.numerics.jit import Floats, Ints
from pymc_msgarch.kernels.numerics.variates import draw_category
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.surrogate import flat_surrogate
from pymc_msgarch.kernels.pseudo_marginal.variants import LARGE
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import Free


class _Attempts(NamedTuple):
    """Limits on a regime's attempts in one sweep."""

    reallocated_each: float  # series that change cluster in a round of reallocation
    periods_each: int
    least: float
    most: int


_PROPOSALS = 8
# As many as the cycle has; under priors of their own, no other move changes labels.
_GROUP_ROUNDS = 2
# A group forms around a series that is alone, and dissolves more easily than it forms. So in some
# sweeps of tuning the log prior favours new clusters.
_BONUS, _BONUS_SWEEPS = 5.0, frozenset([*range(30, 50), *range(70, 85), *range(105, 115)])
_BIRTH_PREFERENCE = 20.0  # for a series that is sure to have an atom of its own
# Rounds of `given_paths` are shared between regimes by their reallocation rates. If a rate is high,
# all are repeated on fresh paths.
_ROUNDS, _LEAST_MOVED, _OFTEN_MOVED = 20, 0.01, 0.08
# Long series seldom change cluster at a fixed path. Below this rate some sweeps skip the rounds.
_WORTHWHILE = 0.018
_ATOM_ACCEPTANCE, _LONGEST_STEP = 0.3, 2.0
_BIRTH_DEATH_ATTEMPTS, _MOST_SMALL_PAIRS = 2, 12  # attempts in each regime
# Clusters that trade many members overlap, and their sizes drift slowly unless they split, merge
# and regroup. A surrogate's cost is free of the series' length, so long ones afford more attempts.
_SPLITS = _Attempts(reallocated_each=0.35, periods_each=75, least=1, most=9)
_REGROUPINGS = _Attempts(reallocated_each=1.5, periods_each=150, least=0.25, most=5)
_MOST_WHILE_TUNING = 2
_LEAST_CHANCE = 0.05  # of each kind of reallocation, and of the rounds given the paths
# Regime swaps succeed only on small panels, so attempts fall with series times periods.
_SWAPS_TIMES_CELLS, _MOST_SWAPS = 3000, 6


def without_screening(work: Workspace) -> Workspace:
    """The workspace with constant surrogates."""
    return work._replace(surrogate=flat_surrogate(work.surrogate))


def try_reallocation(
    work: Workspace, free: Free, learned: Learned, gain: float, rng: np.random.Generator
) -> float:
    if not free.cluster:
        return np.nan
    update_sticks(work.state, work.prior, free, rng)
    # Kind 0 screens proposals on the surrogate; kind k + 1 makes one in regime k without it.
    rates = learned["reallocated"]
    kind = draw_category(rates**2 + _LEAST_CHANCE * (rates**2).sum(), rng)
    work, proposals = (without_screening(work), 1) if kind else (work, _PROPOSALS)
    extra = extra_attempts(learned["flows"])
    attempts = (1.0 + extra + rng.random(len(extra))).astype(int)
    chosen = np.concatenate(
        [rng.permutation(np.flatnonzero(attempts > done)) for done in range(attempts.max())]
    )
    before = work.state.cluster.copy()
    bonus = _BONUS if gain and learned["sweeps"] in _BONUS_SWEEPS else 0.0
    flows = np.zeros_like(learned["flows"])
    moved = reallocate(work, chosen, bool(free.atoms.all()), proposals, kind - 1, bonus, flows, rng)
    update_empty_atoms(work.state, work.prior, free, rng)
    rates[kind] += gain * ((moved.sum() + 0.1) / len(chosen) - rates[kind])
    if gain and not bonus and learned["sweeps"] >= min(_BONUS_SWEEPS):
        learned["flows"] = MEMORY * learned["flows"] + flows
    learned["moved_by_regime"] += gain * (
        (before != work.state.cluster).sum(axis=0) - learned["moved_by_regime"]
    )
    return float(moved.sum() / len(chosen))


def reallocate_groups(
    work: Workspace,
    free: Free,
    groups: list[tuple[Ints, Floats]],
    rng: np.random.Generator,
) -> float:
    """Reallocate groups of series, each under the stick logits that give its own label prior."""
    free_atoms, moved = bool(free.atoms.all()), 0
    flows = no_flows(*work.state.cluster.shape)
    for series, sticks in groups * _GROUP_ROUNDS:
        view = work._replace(state=work.state._replace(sticks=sticks))
        moved += reallocate(
            view, rng.permutation(series), free_atoms, _PROPOSALS, -1, 0.0, flows, rng
        ).sum()
    update_empty_atoms(work.state, work.prior, free, rng)
    return moved / (_GROUP_ROUNDS * len(work.state.cluster))


def _partitions_free(free: Free) -> bool:
    return bool(free.cluster and free.sticks and (free.atoms & free.members).all())


def _count_attempts(
    attempts: _Attempts, work: Workspace, reallocated: float, gain: float, rng: np.random.Generator
) -> int:
    affordable = work.state.paths.shape[1] / attempts.periods_each
    most = _MOST_WHILE_TUNING if gain else attempts.most
    return int(
        max(min(reallocated / attempts.reallocated_each, affordable, most), attempts.least)
        + rng.random()
    )


def _small_pairs(
    work: Workspace, flows: Floats, k: int, rng: np.random.Generator
) -> Iterator[tuple[int, int]]:
    """Pairs of series that are often outside the largest cluster, and that are now in small ones.

    A split or merge keeps the size of the pair's clusters together, so it may decide the attempt.
    """
    outside, labels = share_outside_largest(flows) ** 2 + 1e-9, work.state.cluster[:, k]
    for _ in range(min(len(labels) // 2, _MOST_SMALL_PAIRS)):
        first, second = (draw_category(outside, rng) for _ in range(2))
        together = (labels == labels[first]) | (labels == labels[second])
        if first != second and together.sum() < LARGE:
            yield first, second


def try_split_merge(
    work: Workspace, free: Free, learned: Learned, gain: float, rng: np.random.Generator
) -> float:
    state, prior = work.state, work.prior
    if not _partitions_free(free) or len(state.members) < 2:
        return np.nan
    alone = (np.exp(work.surrogate.log_mass)[..., None] * work.surrogate.own).sum(axis=0)
    accepted = []
    for k, weights in enumerate(1.0 + _BIRTH_PREFERENCE * np.sqrt(alone.T.copy())):
        splits = _count_attempts(_SPLITS, work, learned["moved_by_regime"][k], gain, rng)
        for birth_death in (False,) * splits + (True,) * _BIRTH_DEATH_ATTEMPTS:
            second = draw_category(weights if birth_death else np.ones(len(weights)), rng)
            first = (second + rng.integers(1, len(weights))) % len(weights)
            accepted.append(split_or_merge(work, k, first, second, birth_death, rng))
        for first, second in _small_pairs(work, learned["flows"][:, k], k, rng):
            accepted.append(split_or_merge(work, k, first, second, False, rng))
    swap_labels(state, prior, free, rng)
    update_atoms(state, prior, free, rng)
    return sum(accepted) / len(accepted)


def try_regrouping(
    work: Workspace, free: Free, learned: Learned, gain: float, rng: np.random.Generator
) -> float:
    if not _partitions_free(free) or len(work.state.members) < 2:
        return np.nan
    counts = [
        _count_attempts(_REGROUPINGS, work, reallocated, gain, rng)
        for reallocated in learned["moved_by_regime"]
    ]
    results = [regroup(work, k, rng) for k, attempts in enumerate(counts) for _ in range(attempts)]
    update_sticks(work.state, work.prior, free, rng)
    return np.nan if np.isnan(results).all() else float(np.nanmean(results))


def try_regime_swap(
    work: Workspace, free: Free, learned: Learned, gain: float, rng: np.random.Generator
) -> float:
    blocks = (_partitions_free(free), free.rows, free.common_rows, free.paths)
    if len(work.state.atoms) < 2 or not all(blocks):
        return np.nan
    attempts = min(_SWAPS_TIMES_CELLS / work.state.paths.size, _MOST_SWAPS)
    n_series = len(work.state.members)
    swapped = [swap_regimes(work, free, rng) for _ in range(int(attempts + rng.random()))]
    # A reflection while tuning would mix both labellings in the surrogates' records.
    reflected = np.nan if gain else reflect_regime(work, free, rng)
    if not gain and len(work.state.atoms) == 2 and (swapped.count(n_series) + (reflected > 0)) % 2:
        swap_learned(learned, work.layout)
    results = [*(count > 0 for count in swapped), reflected]
    return np.nan if np.isnan(results).all() else float(np.nanmean(results))


def try_given_paths(
    work: Workspace, free: Free, learned: Learned, gain: float, rng: np.random.Generator
) -> float:
    panel, state, prior = work.panel, work.state, work.prior
    if not _partitions_free(free):
        return np.nan
    lengths, moved = (learned["given_paths"][name] for name in ("lengths", "moved"))
    if rng.random() > _LEAST_CHANCE + ((moved - _LEAST_MOVED).sum() / _WORTHWHILE) ** 2:
        return np.nan
    shares, rates = moved / moved.sum(), []
    for repeat in range(2 if moved.max() > _OFTEN_MOVED else 1):
        if repeat:
            refresh(work, np.arange(len(state.members)), rng)
        for k, rounds in enumerate(np.ceil(_ROUNDS * shares).astype(int)):
            steps = atom_walk(work.surrogate, k, work.layout.n_terms, lengths[k])
            parameters = natural_parameters(state, prior)
            labels, atoms = move_given_paths(panel, parameters, state, prior, k, steps, rounds, rng)
            lengths[k] = min(lengths[k] * np.exp(gain * (atoms - _ATOM_ACCEPTANCE)), _LONGEST_STEP)
            moved[k] += gain * (labels + _LEAST_MOVED - moved[k])
            rates.append(atoms)
    return sum(rates) / len(rates)
