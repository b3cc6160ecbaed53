"""The move `split_merge`: one cluster splits in two or two merge, carrying their members.

A split draws a weight and a gap, and puts the new atoms either side of the old so that their
weighted mean is unchanged (Richardson and Green, 1997). Births and deaths are tried too.
"""

import math

import numpy as np

from pymc_msgarch.kernels.gibbs.atoms import update_occupied_atoms
from pymc_msgarch.kernels.gibbs.label_swaps import swap_labels
from pymc_msgarch.kernels.moves.birth_death import birth_or_death, founder_weights
from pymc_msgarch.kernels.moves.cluster_pairs import (
    FIRST,
    MERGED,
    SECOND,
    evaluate,
    expand,
    load_pair,
)
from pymc_msgarch.kernels.moves.move import VALUES, Move, Tuning, mean_rate, partitions_free
from pymc_msgarch.kernels.moves.split_decision import draw_weight, is_merged, split_or_merge
from pymc_msgarch.kernels.moves.split_gap import draw_gap, fit_gap, gap_unit, log_gap_density
from pymc_msgarch.kernels.numerics.jit import kernel
from pymc_msgarch.kernels.pseudo_marginal.variants import LARGE
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import MU

# Attempts in each regime. Splits grow with the number of series, since large clusters overlap.
# Births grow with the periods: they are accepted less often, and most cost no pass over the data.
_LEAST_SPLITS, _SERIES_A_SPLIT, _PERIODS_A_BIRTH, _MOST_ATTEMPTS = 4, 8, 80, 16


@kernel
def attempt_split(work: Workspace, k: int, first: int, second: int) -> bool:
    """One attempt in regime `k`. The two series must be as likely to be picked after as before."""
    pair = load_pair(work, k, first, second)
    atoms, count, n_terms = pair.atoms, len(pair.sides), work.layout.n_terms
    weight = draw_weight(work, pair, 1.0)
    slopes, informations = np.empty((count, n_terms)), np.empty((count, n_terms, n_terms))
    log_odds = -expand(work, pair, weight, slopes, informations)
    proposal = fit_gap(slopes, informations, weight, work.prior.base_sd)
    gap = draw_gap(proposal, work.rng)
    for p in range(n_terms):
        unit = gap_unit(atoms[MERGED], p)
        if is_merged(pair):
            atoms[FIRST, p] -= weight * gap[p] * unit
            atoms[SECOND, p] = atoms[FIRST, p] + gap[p] * unit
        gap[p], log_odds = (atoms[SECOND, p] - atoms[FIRST, p]) / unit, log_odds + math.log(unit)
        if p != MU and not (0.0 < atoms[FIRST, p] < 1.0 and 0.0 < atoms[SECOND, p] < 1.0):
            return False
    log_odds += evaluate(work, pair, FIRST) + evaluate(work, pair, SECOND)
    log_odds -= log_gap_density(proposal, gap)
    return split_or_merge(work, pair, FIRST, weight, log_odds, count // 2)


def _pick_pairs(seconds: np.ndarray, size: int, rng: np.random.Generator) -> list[list[int]]:
    """A pair [first, second] for each of `seconds`, with a different random first below `size`."""
    others = (seconds + 1 + (rng.random(len(seconds)) * (size - 1)).astype(int)) % size
    return np.array([others, seconds]).T.tolist()


def _small_splits(work: Workspace, k: int) -> list[float]:
    """Attempts among small clusters. None may make a large one, so its reverse is as likely."""
    labels, results = work.state.cluster[:, k], []
    small = np.flatnonzero(np.bincount(labels)[labels] < LARGE).tolist()
    seconds = np.arange(len(small) if len(small) > 1 else 0)
    for first, second in _pick_pairs(
        work.rng.permutation(seconds)[: _MOST_ATTEMPTS // 2], len(small), work.rng
    ):
        i, j = small[first], small[second]
        if np.count_nonzero((labels == labels[i]) | (labels == labels[j])) < LARGE:
            results.append(attempt_split(work, k, i, j))
    return results


def _run(work: Workspace, tuning: Tuning, gain: float) -> float:
    n_series, rng, results = len(work.state.members), work.rng, []
    if not partitions_free(work.free) or n_series < 2:
        return np.nan
    splits = min(_LEAST_SPLITS + n_series // _SERIES_A_SPLIT, _MOST_ATTEMPTS)
    births = min(1 + work.state.paths.shape[1] // _PERIODS_A_BIRTH, _MOST_ATTEMPTS)
    for k, weights in enumerate(founder_weights(work.surrogate).cumsum(axis=1)):
        for pair in _pick_pairs((rng.random(splits) * n_series).astype(int), n_series, rng):
            results.append(attempt_split(work, k, *pair))
        for pair in _pick_pairs(
            weights.searchsorted(weights[-1] * rng.random(births)), n_series, rng
        ):
            results.append(birth_or_death(work, k, *pair))
        results += _small_splits(work, k)
    swap_labels(work.state, work.prior, work.free, rng)
    update_occupied_atoms(work.state, work.prior, work.free, rng)
    return mean_rate(results)


SPLIT_MERGE = Move(_run, VALUES)
