"""A series changes cluster, taking its parameters with it and with its path integrated out.

At fixed whitened coordinates, a short Metropolis chain on the surrogate posterior proposes existing
clusters and new ones. Only if that chain moves is the likelihood estimated, and the result accepted
on the change in the surrogate's error (delayed acceptance; Christen and Fox, 2005). Atoms without
members are integrated out, and must be drawn again afterwards.

Series go in batches, so that their estimates can be drawn at once. Proposals see only the clusters
of the series outside the batch, and any other cluster must hold the series alone, before and after.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.coordinates import fill_row
from pymc_msgarch.kernels.moves.new_atoms import draw_new_atom, log_new_atom_ratio
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.references import refer
from pymc_msgarch.kernels.numerics.variates import accept, draw_category
from pymc_msgarch.kernels.pseudo_marginal.estimates import (
    adopt,
    await_estimates,
    estimated_change,
    request,
)
from pymc_msgarch.kernels.pseudo_marginal.laplace import (
    log_density,
    make_laplace,
    surrogate_value,
    unwhiten,
    whiten,
)
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

_NEW_SHARE = 0.4  # of proposals
_ALSO_SHARE = 0.25  # the chance that each further regime changes in the same proposal
_COPY_SHARE = 0.3  # of proposals, which take another series' labels in every regime
_LARGEST_BATCH = 16
ALONE, LARGEST, OTHER, N_PLACES = range(4)  # the kinds of cluster that a series can be in


class _LabelProposal(NamedTuple):
    """The proposal of one series' labels, given those of the others."""

    outside: Ints  # (N,) one for the series outside the batch
    counts: Ints  # (K, H) of those
    weights: Floats  # (K, H) the stick-breaking weights
    totals: Floats  # (K, 2) sums of `_proposal_weight` over the occupied labels and the empty ones
    new_atoms: bool  # whether empty atoms are integrated out, rather than fixed by the user
    regime: int  # the only one that may change, or -1 for all
    bonus: float  # added to a new cluster's log prior; zero unless tuning


@inner
def _proposal_weight(count: int, weight: float) -> float:
    return math.sqrt(count) if count else weight


@inner
def _log_odds(work: Workspace, series: int, k: int, proposals: _LabelProposal) -> float:
    """Prior over proposal density of the series' label in regime `k`, and of its atom if alone."""
    h = work.state.cluster[series, k]
    count, weight = proposals.counts[k, h], proposals.weights[k, h]
    if count:
        return math.log(weight * proposals.totals[k, 0] / ((1 - _NEW_SHARE) * math.sqrt(count)))
    odds = math.log(proposals.totals[k, 1] / _NEW_SHARE) + proposals.bonus
    if not proposals.new_atoms:
        return odds
    return odds - log_new_atom_ratio(work, k, series, work.state.atoms[k, h])


@inner
def _propose(
    work: Workspace,
    series: int,
    k: int,
    proposals: _LabelProposal,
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
    draw_new_atom(work, k, series, work.state.atoms[k, new], rng)
    return True


@inner
def _unlike(cluster: Ints, series: int, outside: Ints) -> Floats:
    """One for each series outside the batch whose labels differ from this one's, else zero."""
    unlike = np.zeros(len(cluster))
    for other in range(len(cluster)):
        for k in range(cluster.shape[1]):
            if cluster[other, k] != cluster[series, k]:
                unlike[other] = outside[other]
    return unlike


@inner
def _log_copy_odds(cluster: Ints, series: int, proposals: _LabelProposal) -> float:
    """Turns `_log_odds` into those for copying the labels of a series that is `_unlike`."""
    alike = unlike = odds = 0.0
    for other, differs in enumerate(_unlike(cluster, series, proposals.outside)):
        alike, unlike = alike + proposals.outside[other] - differs, unlike + differs
    for k in range(cluster.shape[1]):
        odds += 0.5 * np.log(proposals.counts[k, cluster[series, k]])
    return odds - np.log(alike * unlike) if alike * unlike > 0 else np.nan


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
def _screen(
    work: Workspace, i: int, proposals: _LabelProposal, n_proposals: int, rng: np.random.Generator
) -> float:
    """Run the chain on the surrogate, and request an estimate where it ends.

    Returns the surrogate's fall from the start to there, or NaN if the chain never moved.
    """
    layout, n_regimes, kept = work.layout, work.layout.n_regimes, _remember(work, i)
    whitened = vector = np.empty(0)
    cluster = work.state.cluster
    target = first_value = kept_value = 0.0
    # Round zero evaluates the current state.
    for n in range(n_proposals + 1):
        changed, sure, copy_odds = False, int(rng.random() * n_regimes), 0.0
        if n and n_regimes > 1 and proposals.regime < 0 and rng.random() < _COPY_SHARE:
            copy_odds = _log_copy_odds(cluster, i, proposals)
            if np.isnan(copy_odds):  # no copy could lead back
                continue
            other, changed = draw_category(_unlike(cluster, i, proposals.outside), rng), True
            for k in range(n_regimes):
                cluster[i, k] = cluster[other, k]
            copy_odds = _log_copy_odds(cluster, i, proposals) - copy_odds
        for k in range(n_regimes if n and not changed else 0):
            if k == proposals.regime or (
                proposals.regime < 0 and (k == sure or rng.random() < _ALSO_SHARE)
            ):
                changed |= _propose(work, i, k, proposals, rng)
        if n and not changed:
            continue
        laplace = make_laplace(work, i)
        whitened = whitened if n else whiten(laplace, layout)
        point = unwhiten(laplace, whitened, layout)
        new_value = surrogate_value(work, laplace, point)
        new_target = new_value + log_density(laplace.shapes, point, layout)
        for k in range(n_regimes):
            new_target += _log_odds(work, i, k, proposals)
        if n == 0:
            target, first_value = new_target, new_value
        elif accept(new_target - target + copy_odds, rng):
            kept, vector = _remember(work, i), point.vector
            target, kept_value = new_target, new_value
        else:
            _restore(work, i, kept)
    if len(vector) == 0:
        return np.nan
    request(work, i, vector, False, rng)
    return first_value - kept_value


@inner
def _meets_batch(cluster: Ints, i: int, labels: Ints, batch: Ints, counts: Ints) -> bool:
    """Whether these labels put series `i` in a cluster that only others of its batch hold."""
    meets = False
    for other in batch:
        for k in range(len(labels)):
            meets |= other != i and cluster[other, k] == labels[k] and counts[k, labels[k]] == 0
    return meets


@inner
def _place(counts: Ints, label: int) -> int:
    place = LARGEST
    for count in counts:
        place = OTHER if count > counts[label] else place
    return place if counts[label] else ALONE


@inner
def _reallocate_batch(
    work: Workspace,
    batch: Ints,
    proposals: _LabelProposal,
    n_proposals: int,
    n_moved: Ints,
    flows: Floats,
    rng: np.random.Generator,
) -> None:
    cluster, atoms, counts = work.state.cluster, work.state.atoms.ravel(), proposals.counts
    saved, falls = atoms.copy(), np.empty(len(batch))
    new_labels = np.empty((len(batch), cluster.shape[1]), np.int64)
    new_atoms = np.empty((len(batch), cluster.shape[1], work.layout.n_terms))
    for n, i in enumerate(batch):
        first = cluster[i].copy()
        falls[n] = _screen(work, i, proposals, n_proposals, rng)
        for k in range(len(first)):
            new_labels[n, k], cluster[i, k] = cluster[i, k], first[k]
            for p in range(work.layout.n_terms):
                new_atoms[n, k, p] = work.state.atoms[k, new_labels[n, k], p]
        for j in range(len(atoms)):
            atoms[j] = saved[j]
    await_estimates(work)
    for n, i in enumerate(batch):
        barred = _meets_batch(cluster, i, cluster[i], batch, counts)
        barred |= _meets_batch(cluster, i, new_labels[n], batch, counts)
        log_ratio = np.nan if barred else falls[n] + estimated_change(work, i)
        for k in range(len(counts)):
            old, new = _place(counts[k], cluster[i, k]), _place(counts[k], new_labels[n, k])
            flows[i, k, old, old] += 1.0
            if new != old and log_ratio > -np.inf:
                flows[i, k, old, new] += math.exp(min(log_ratio, 0.0))
        if not barred and accept(log_ratio, rng):
            _restore(work, i, (new_labels[n], new_atoms[n]))
            adopt(work, i)
            n_moved[i] += 1


@kernel
def reallocate(
    workspace: Workspace,
    chosen: Ints,
    free_atoms: bool,
    n_proposals: int,
    regime: int,
    bonus: float,
    flows: Floats,
    rng: np.random.Generator,
) -> Ints:
    """Attempt to reallocate each chosen series, in `regime` or all (-1).

    Returns each series' moves, and adds to the `flows` of `adaptation.attempts`.
    """
    work = refer(workspace)
    cluster, (n_regimes, n_atoms, _) = work.state.cluster, work.state.atoms.shape
    weights, n_moved = np.empty((n_regimes, n_atoms)), np.zeros(len(cluster), np.int64)
    for k in range(n_regimes):
        fill_row(work.state.sticks[k], weights[k])
    size, first = min(int(math.sqrt(len(cluster))), _LARGEST_BATCH), 0
    while first < len(chosen):
        last, outside = first, np.ones(len(cluster), np.int64)
        while last < min(first + size, len(chosen)) and outside[chosen[last]]:
            outside[chosen[last]], last = 0, last + 1
        counts, totals = np.zeros((n_regimes, n_atoms), np.int64), np.zeros((n_regimes, 2))
        for k in range(n_regimes):
            for i in range(len(cluster)):
                counts[k, cluster[i, k]] += outside[i]
            for h in range(n_atoms):
                totals[k, int(counts[k, h] == 0)] += _proposal_weight(counts[k, h], weights[k, h])
        proposals = _LabelProposal(outside, counts, weights, totals, free_atoms, regime, bonus)
        _reallocate_batch(work, chosen[first:last], proposals, n_proposals, n_moved, flows, rng)
        first = last
    return n_moved
