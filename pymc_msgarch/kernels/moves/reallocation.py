"""A series changes cluster, taking its parameters with it and with its path integrated out.

At fixed whitened coordinates, a short Metropolis chain on the surrogate posterior proposes existing
clusters and new ones. Only if that chain moves is the likelihood estimated, and the result accepted
on the change in the surrogate's error (delayed acceptance; Christen and Fox, 2005). Atoms without
members are integrated out, and must be drawn again afterwards.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.coordinates import fill_row
from pymc_msgarch.kernels.moves.new_atoms import NewAtoms, draw_new_atom, log_new_atom_ratio
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.references import refer
from pymc_msgarch.kernels.numerics.variates import accept, draw_category
from pymc_msgarch.kernels.pseudo_marginal.estimates import adopt, estimate
from pymc_msgarch.kernels.pseudo_marginal.laplace import (
    log_density,
    make_laplace,
    surrogate_value,
    unwhiten,
    whiten,
)
from pymc_msgarch.kernels.pseudo_marginal.workspace import CURRENT, Workspace

_NEW_SHARE = 0.4  # of proposals
_ALSO_SHARE = 0.25  # the chance that each further regime changes in the same proposal


class _LabelProposal(NamedTuple):
    """The proposal of one series' labels, given those of the others."""

    counts: Ints  # (K, H) without this series
    weights: Floats  # (K, H) the stick-breaking weights
    totals: Floats  # (K, 2) sums of `_proposal_weight` over the occupied labels and the empty ones
    new_atoms: bool  # whether empty atoms are integrated out, rather than fixed by the user
    regime: int  # the only one that may change, or -1 for all


@inner
def _proposal_weight(count: int, weight: float) -> float:
    return math.sqrt(count) if count else weight


@inner
def _log_odds(
    work: Workspace, series: int, k: int, proposals: _LabelProposal, new_atoms: NewAtoms
) -> float:
    """Prior over proposal density of the series' label in regime `k`, and of its atom if alone."""
    h = work.state.cluster[series, k]
    count, weight = proposals.counts[k, h], proposals.weights[k, h]
    if count:
        return math.log(weight * proposals.totals[k, 0] / ((1 - _NEW_SHARE) * math.sqrt(count)))
    odds = math.log(proposals.totals[k, 1] / _NEW_SHARE)
    if not proposals.new_atoms:
        return odds
    return odds - log_new_atom_ratio(new_atoms, k, series, work.prior, work.state.atoms[k, h])


@inner
def _propose(
    work: Workspace,
    series: int,
    k: int,
    proposals: _LabelProposal,
    new_atoms: NewAtoms,
    rng: np.random.Generator,
) -> bool:
    """Put the series on a proposed label in regime `k`; False if nothing changed."""
    alone, old = rng.random() < _NEW_SHARE, work.state.cluster[series, k]
    weights = np.zeros(proposals.counts.shape[1])
    for h in range(len(weights)):
        if (proposals.counts[k, h] == 0) == alone:
            weights[h] = _proposal_weight(proposals.counts[k, h], proposals.weights[k, h])
    new = draw_category(weights, rng)
    if new < 0:
        return False
    work.state.cluster[series, k] = new
    if not (alone and proposals.new_atoms):
        return new != old
    draw_new_atom(new_atoms, k, series, work.prior, work.state.atoms[k, new], rng)
    return True


@inner
def _remember(work: Workspace, series: int) -> tuple[Ints, Floats]:
    labels, atoms = work.state.cluster[series].copy(), work.state.members[series].copy()
    for k in range(len(labels)):
        for p in range(atoms.shape[1]):
            atoms[k, p] = work.state.atoms[k, labels[k], p]
    return labels, atoms


@inner
def _restore(work: Workspace, series: int, memory: tuple[Ints, Floats]) -> None:
    labels, atoms = memory
    for k in range(len(labels)):
        work.state.cluster[series, k] = labels[k]
        for p in range(atoms.shape[1]):
            work.state.atoms[k, labels[k], p] = atoms[k, p]


@inner
def _reallocate_series(
    work: Workspace,
    i: int,
    proposals: _LabelProposal,
    new_atoms: NewAtoms,
    n_proposals: int,
    rng: np.random.Generator,
) -> bool:
    layout, n_regimes = work.layout, work.layout.n_regimes
    first = kept = _remember(work, i)
    whitened = vector = np.empty(0)
    target = first_value = kept_value = 0.0
    moved = False
    # Round zero evaluates the current state.
    for n in range(n_proposals + 1):
        changed, sure = False, int(rng.random() * n_regimes)
        for k in range(n_regimes if n else 0):
            if k == proposals.regime or (
                proposals.regime < 0 and (k == sure or rng.random() < _ALSO_SHARE)
            ):
                changed |= _propose(work, i, k, proposals, new_atoms, rng)
        if n and not changed:
            continue
        laplace = make_laplace(work, i)
        whitened = whitened if n else whiten(laplace, layout)
        point = unwhiten(laplace, whitened, layout)
        new_value = surrogate_value(work, laplace, point)
        new_target = new_value + log_density(laplace.shapes, point, layout)
        for k in range(n_regimes):
            new_target += _log_odds(work, i, k, proposals, new_atoms)
        if n == 0:
            target, first_value = new_target, new_value
        elif accept(new_target - target, rng):
            kept, vector, target, kept_value = (
                _remember(work, i),
                point.vector,
                new_target,
                new_value,
            )
            moved = True
        else:
            _restore(work, i, kept)
    if moved:
        error = estimate(work, i, vector, False, rng) - kept_value
        if accept(error - (work.estimates.log_likelihood[CURRENT, i] - first_value), rng):
            adopt(work, i)
            return True
        _restore(work, i, first)
    return False


@kernel
def reallocate(
    workspace: Workspace,
    chosen: Ints,
    new_atoms: NewAtoms,
    free_atoms: bool,
    n_proposals: int,
    regime: int,
    rng: np.random.Generator,
) -> int:
    """Attempt to reallocate each chosen series, in `regime` or all (-1); counts those moved."""
    work = refer(workspace)
    cluster, (n_regimes, n_atoms, _) = work.state.cluster, work.state.atoms.shape
    weights = np.empty((n_regimes, n_atoms))
    for k in range(n_regimes):
        fill_row(work.state.sticks[k], weights[k])
    counts, n_moved = np.zeros((n_regimes, n_atoms), np.int64), 0
    for i in range(len(cluster)):
        for k in range(n_regimes):
            counts[k, cluster[i, k]] += 1
    for i in chosen:
        totals = np.zeros((n_regimes, 2))
        for k in range(n_regimes):
            counts[k, cluster[i, k]] -= 1
            for h in range(n_atoms):
                totals[k, int(counts[k, h] == 0)] += _proposal_weight(counts[k, h], weights[k, h])
        proposals = _LabelProposal(counts, weights, totals, free_atoms, regime)
        n_moved += _reallocate_series(work, i, proposals, new_atoms, n_proposals, rng)
        for k in range(n_regimes):
            counts[k, cluster[i, k]] += 1
    return n_moved
