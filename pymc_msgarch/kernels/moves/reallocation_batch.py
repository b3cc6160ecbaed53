"""A batch of series try other clusters, each taking its parameters with it.

Each series draws several candidates for its labels, and picks one by multiple-try Metropolis (Liu,
Liang and Wong, 2000) on the surrogate posterior, at fixed whitened coordinates. Only then is the
likelihood found, and the pick accepted on the change in the surrogate's error (delayed acceptance;
Christen and Fox, 2005).

Proposals see only the clusters of the series outside the batch. Any other cluster must hold the
series alone, before and after.
"""

import math

import numpy as np

from pymc_msgarch.kernels.moves.label_proposals import (
    Others,
    is_new,
    log_odds,
    propose_labels,
    see_others,
)
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.numerics.variates import accept, draw_category
from pymc_msgarch.kernels.pseudo_marginal.estimates import estimate
from pymc_msgarch.kernels.pseudo_marginal.laplace import transport, whiten
from pymc_msgarch.kernels.pseudo_marginal.points import (
    adopt,
    copy_column,
    error_change,
    get_atom,
    load,
)
from pymc_msgarch.kernels.pseudo_marginal.variants import CONSTANT, UNSCREENED
from pymc_msgarch.kernels.pseudo_marginal.workspace import CANDIDATES, Workspace

_ALSO_SHARE = 0.4  # the chance that each further regime may change in the same attempt
ALONE, LARGEST, OTHER, N_PLACES = range(4)  # the kinds of cluster that a series can be in


@inner
def _draw_candidates(
    work: Workspace, others: Others, b: int, first: int, regimes: Ints, labels: Ints, copies: Floats
) -> int:
    """Put column `b`'s distinct candidates in the columns from `first` on; returns their end."""
    n, copies[b] = first, 1.0
    for _ in range(CANDIDATES):
        copy_column(work, b, n)
        for k in range(len(regimes)):
            labels[n, k] = labels[b, k]
        if not propose_labels(work, others, n, regimes, labels[n]):
            continue
        twin, copies[n] = n, 0.0
        for m in range(first - 1, n):
            earlier, same = b if m < first else m, True
            for k in range(len(regimes)):
                own = regimes[k] and is_new(others, k, labels[n, k])
                same &= labels[earlier, k] == labels[n, k] and not own
            twin = earlier if same else twin
        copies[twin] += 1.0
        n += twin == n
    return n


@inner
def _pick(current: float, weights: Floats, rng: np.random.Generator) -> int:
    """Pick a candidate by weight, and test it against the `current` weight; -1 if rejected."""
    chosen, rest = draw_category(weights, rng), 0.0
    for c in range(len(weights)):
        rest += weights[c] if c != chosen and weights[c] > 0.0 else 0.0
    return (
        chosen if chosen >= 0 and rng.random() * (rest + current) < rest + weights[chosen] else -1
    )


@inner
def _meets_batch(work: Workspace, others: Others, batch: Ints, b: int, k: int, label: int) -> bool:
    """Whether a label is that of a cluster which only other series of the batch hold."""
    meets = False
    for i in batch:
        meets |= i != batch[b] and work.state.cluster[i, k] == label
    return meets and others.counts[k, label] == 0


@inner
def _place(counts: Ints, label: int) -> int:
    place = LARGEST
    for count in counts:
        place = OTHER if count > counts[label] else place
    return place if counts[label] else ALONE


@shared
def reallocate_batch(
    work: Workspace, batch: Ints, weights: Floats, new_atoms: bool, flows: Floats
) -> int:
    """One attempt for each of some distinct series; counts those that move, and adds to `flows`."""
    points, state, rng, size = work.points, work.state, work.rng, load(work, batch)
    others, n_regimes = see_others(work, batch, weights, new_atoms), work.layout.n_regimes
    regimes = np.empty((size, n_regimes), np.int64)
    labels = np.empty((len(points.series), n_regimes), np.int64)
    for b in range(size):
        sure = int(rng.random() * n_regimes)
        for k in range(n_regimes):
            regimes[b, k] = k == sure or rng.random() < _ALSO_SHARE
            labels[b, k] = state.cluster[batch[b], k]
        if rng.random() < UNSCREENED:
            points.variant[b] = CONSTANT
    whiten(work, size)
    first, odds, picks = (
        np.empty(size + 1, np.int64),
        np.empty(len(labels)),
        np.empty(size, np.int64),
    )
    first[0] = size
    for b in range(size):
        first[b + 1] = _draw_candidates(work, others, b, first[b], regimes[b], labels, odds)
    transport(work, first[size])
    for b in range(size):
        current = points.fit[b] + log_odds(work, others, b, regimes[b], labels[b])
        for n in range(first[b], first[b + 1]):
            gain = points.fit[n] + log_odds(work, others, n, regimes[b], labels[n]) - current
            odds[n], points.wanted[n] = odds[n] * math.exp(min(gain, 600.0)), 0
        chosen, points.wanted[b] = _pick(odds[b], odds[first[b] : first[b + 1]], rng), 0
        picks[b] = b if chosen < 0 else first[b] + chosen
        points.wanted[picks[b]] = chosen >= 0
    estimate(work, first[size], False, False)

    n_moved, atom = 0, np.empty(work.layout.n_terms)
    for b in range(size):
        n, log_ratio = picks[b], error_change(work, picks[b])
        for k in range(n_regimes):
            for label in (labels[b, k], labels[n, k]):
                barred = regimes[b, k] and _meets_batch(work, others, batch, b, k, label)
                log_ratio = -np.inf if barred else log_ratio
        for k in range(n_regimes):
            old, new = (
                _place(others.counts[k], labels[b, k]),
                _place(others.counts[k], labels[n, k]),
            )
            flows[k, batch[b], old, old] += 1.0
            if new != old and log_ratio > -np.inf:
                flows[k, batch[b], old, new] += math.exp(min(log_ratio, 0.0))
        if accept(log_ratio, rng):
            for k in range(n_regimes):
                state.cluster[batch[b], k] = labels[n, k]
                for p, term in enumerate(get_atom(work, n, k, atom)):
                    state.atoms[k, labels[n, k], p] = term
            adopt(work, n)
            n_moved += 1
    return n_moved
