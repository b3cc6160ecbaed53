"""Many cheap moves of one regime's allocations, atoms and members, with the paths held fixed.

A pass over the panel given its paths costs a hundredth of one that integrates them out. So where
the data say little about a regime, and its partition and atoms mix slowly, it pays to alternate the
two many times between draws of the paths. Acceptance uses the exact likelihood.

Members keep their non-centred coordinates, which are updated last. Given the sticks and atoms the
series are independent, and given the allocations so are the clusters, so one pass decides a move
for each.
"""

import math

import numpy as np

from pymc_msgarch.kernels.gibbs.sticks import count_members, draw_sticks
from pymc_msgarch.kernels.model.base_measure import draw_base_atom
from pymc_msgarch.kernels.model.coordinates import fill_row
from pymc_msgarch.kernels.moves.atom_walk import AtomWalk, atom_walk, step_atom
from pymc_msgarch.kernels.moves.move import (
    NOTHING,
    Move,
    Tuning,
    mean_rate,
    partitions_free,
    tuned_length,
)
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.numerics.variates import accept, draw_category
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.exact import likelihood_given_paths
from pymc_msgarch.kernels.pseudo_marginal.points import load, set_atom
from pymc_msgarch.kernels.pseudo_marginal.scales import find_noncentred, place, set_priors, weigh
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

# A round proposes labels once and atoms twice. Regimes whose labels change more get more rounds.
# Above a rate of `_OFTEN` the move is repeated on fresh paths; below `_SELDOM` it may be skipped.
_ROUNDS, _OFTEN, _SELDOM, _LEAST_CHANCE = 20, 0.08, 0.018, 0.05
_MEMBER_STEPS, _TARGET_ACCEPTANCE = 8, 0.3


@shared
def _evaluate(work: Workspace, targets: Floats) -> None:
    """Each column's log posterior, of its non-centred coordinates."""
    set_priors(work, len(targets))
    place(work, len(targets))
    weigh(work, len(targets))
    likelihood_given_paths(work, len(targets), False)
    for i in range(len(targets)):
        targets[i] = work.points.log_prior[i] + work.points.log_likelihood[i]


@shared
def _decide(
    work: Workspace, k: int, labels: Ints, atoms: Floats, groups: Ints, odds: Floats, fits: Floats
) -> float:
    """Accept or reject these labels and atoms for each group; returns the share of series moved.

    `odds` has the rest of each group's log ratio, and `fits` the series' present log posteriors.
    """
    state, targets, n_terms, moved = work.state, np.empty(len(fits)), atoms.shape[1], 0
    for i in range(len(fits)):
        set_atom(work, i, k, atoms[labels[i]])
    _evaluate(work, targets)
    for i in range(len(fits)):
        odds[groups[i]] += targets[i] - fits[i]
    for i in range(len(fits)):
        if math.isfinite(odds[groups[i]]):
            odds[groups[i]] = np.inf if accept(odds[groups[i]], work.rng) else -np.inf
        if odds[groups[i]] == np.inf:
            fits[i], state.cluster[i, k], moved = targets[i], labels[i], moved + 1
            for p in range(n_terms):
                j = k * n_terms + p
                state.atoms[k, labels[i], p] = atoms[labels[i], p]
                state.members[i, k, p] = work.points.vector[j, i]
                work.points.whitened[j, i] = work.points.noncentred[j, i]
    return moved / len(fits)


@inner
def _move_labels(work: Workspace, k: int, everyone: Ints, fits: Floats) -> float:
    """Draw the sticks, and propose another label for each series by weight."""
    state, prior, atoms = work.state, work.prior, work.state.atoms[k]
    counts = count_members(state.cluster[:, k], len(atoms))
    labels, odds, weights = np.empty(len(fits), np.int64), np.empty(len(fits)), np.empty(len(atoms))
    draw_sticks(counts, prior.discount[k], prior.concentration[k], state.sticks[k], work.rng)
    fill_row(state.sticks[k], weights)
    for i in range(len(fits)):
        old = state.cluster[i, k]
        own, weights[old] = weights[old], 0.0
        new, weights[old] = draw_category(weights, work.rng), own
        new = labels[i] = old if new < 0 else new
        odds[i] = math.log((1.0 - weights[old]) / (1.0 - weights[new]))
        if counts[new] == 0:  # empty atoms are integrated out, so draw this one now
            draw_base_atom(atoms[new], prior, work.rng)
            counts[new] = 1
    return _decide(work, k, labels, atoms, everyone, odds, fits)


@inner
def _move_atoms(work: Workspace, k: int, steps: AtomWalk, fits: Floats) -> float:
    labels, atoms = work.state.cluster[:, k].copy(), work.state.atoms[k].copy()
    counts, odds = count_members(labels, len(atoms)), np.empty(len(atoms))
    for h in range(len(atoms)):
        odds[h] = step_atom(atoms[h], counts[h], steps, work.prior, work.rng) if counts[h] else 0.0
    return _decide(work, k, labels, atoms, labels, odds, fits)


@inner
def _move_members(work: Workspace, k: int, everyone: Ints, fits: Floats) -> None:
    """A Crank-Nicolson proposal (Cotter et al., 2013), reversible for the standard normal."""
    odds, n_terms, rng = np.zeros(len(fits)), work.layout.n_terms, work.rng
    for i in range(len(fits)):
        angle = 0.6 * math.exp(0.5 * rng.standard_normal())
        for j in range(k * n_terms, (k + 1) * n_terms):
            old = work.points.whitened[j, i]
            new = math.cos(angle) * old + math.sin(angle) * rng.standard_normal()
            work.points.noncentred[j, i], odds[i] = new, odds[i] + 0.5 * (new * new - old * old)
    _decide(work, k, work.state.cluster[:, k].copy(), work.state.atoms[k], everyone, odds, fits)


@kernel
def _move_regime(
    work: Workspace, k: int, everyone: Ints, steps: AtomWalk, rounds: int
) -> tuple[float, float]:
    """Returns the shares of labels and atoms accepted. `whitened` keeps the present coordinates."""
    fits, labels, atoms = np.empty(load(work, everyone)), 0.0, 0.0
    set_priors(work, len(fits))
    find_noncentred(work, len(fits), work.points.noncentred)
    find_noncentred(work, len(fits), work.points.whitened)
    _evaluate(work, fits)
    for _ in range(rounds):
        labels += _move_labels(work, k, everyone, fits) / rounds
        for _ in range(2):
            atoms += 0.5 * _move_atoms(work, k, steps, fits) / rounds
    for _ in range(_MEMBER_STEPS):
        _move_members(work, k, everyone, fits)
    return labels, atoms


def first_tuning(work: Workspace) -> Tuning:
    """The length of the atoms' steps, and the share of labels that change in a round."""
    n_regimes = work.layout.n_regimes
    return {"by_regime": {"lengths": np.full(n_regimes, 0.7), "moved": np.full(n_regimes, 0.04)}}


def _run(work: Workspace, tuning: Tuning, gain: float) -> float:
    lengths, moved = (tuning["by_regime"][name] for name in ("lengths", "moved"))
    if not partitions_free(work.free):
        return np.nan
    if work.rng.random() > _LEAST_CHANCE + (moved.sum() / _SELDOM) ** 2:
        return np.nan
    weights, everyone, rates = moved + 0.5 * _SELDOM, np.arange(len(work.state.members)), []
    for repeat in range(2 if work.hidden and weights.max() > _OFTEN else 1):
        if repeat:
            refresh(work, scored=False)
        for k, rounds in enumerate(np.ceil(_ROUNDS * weights / weights.sum()).astype(int)):
            steps = atom_walk(work.surrogate, k, work.layout.n_terms, lengths[k])
            labels, atoms = _move_regime(work, k, everyone, steps, rounds)
            if gain:
                lengths[k] = tuned_length(lengths[k], atoms - _TARGET_ACCEPTANCE, gain)
                moved[k] += gain * (labels - moved[k])
            rates.append(atoms)
    return mean_rate(rates)


GIVEN_PATHS = Move(_run, NOTHING, first_tuning)
