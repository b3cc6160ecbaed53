"""Independent proposals of a series' labels, given those of the series outside its batch."""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.moves.new_atoms import draw_new_atom, log_new_atom_ratio
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner
from pymc_msgarch.kernels.numerics.variates import draw_category
from pymc_msgarch.kernels.pseudo_marginal.points import set_atom
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

# A proposal copies another series' labels with chance `_COPY_SHARE`. Otherwise each label is new
# with chance `_NEW_SHARE`, or else a cluster's, in proportion to the square root of its size.
_COPY_SHARE, _NEW_SHARE = 0.25, 0.5


class Others(NamedTuple):
    """The clusters of the series outside a batch, on which its proposals depend."""

    series: Ints  # those outside the batch
    counts: Ints  # (K, H) of those
    weights: Floats  # (K, H) the stick-breaking weights
    chances: Floats  # (K, H + 1) of proposing each label, or none
    new_atoms: bool  # whether empty atoms are integrated out, rather than fixed by the user


@inner
def see_others(work: Workspace, batch: Ints, weights: Floats, new_atoms: bool) -> Others:
    """The proposals for this batch of distinct series."""
    cluster, (n_regimes, size) = work.state.cluster, weights.shape
    series, counts, n_others = (
        np.zeros(len(cluster), np.int64),
        np.zeros(weights.shape, np.int64),
        0,
    )
    for i in batch:
        series[i] = -1
    for i in range(len(cluster)):
        if series[i] == 0:
            series[n_others], n_others = i, n_others + 1
            for k in range(n_regimes):
                counts[k, cluster[i, k]] += 1
    chances = np.empty((n_regimes, size + 1))
    for k in range(n_regimes):
        old = new = 0.0
        for h in range(size):
            chances[k, h] = math.sqrt(counts[k, h]) if counts[k, h] else weights[k, h]
            old, new = (old + chances[k, h], new) if counts[k, h] else (old, new + chances[k, h])
        for h in range(size):
            chances[k, h] *= (1.0 - _NEW_SHARE) / old if counts[k, h] else _NEW_SHARE / new
        chances[k, size] = (1.0 - _NEW_SHARE) * (old == 0.0) + _NEW_SHARE * (new == 0.0)
    return Others(series[:n_others], counts, weights, chances, new_atoms)


@inner
def is_new(others: Others, k: int, label: int) -> bool:
    """Whether a series with this label brings its own atom."""
    return others.new_atoms and others.counts[k, label] == 0


@inner
def propose_labels(work: Workspace, others: Others, n: int, regimes: Ints, labels: Ints) -> bool:
    """Redraw the flagged regimes' `labels`, and column `n`'s atoms there; False if that fails."""
    copied, rng = work.rng.random() < _COPY_SHARE, work.rng
    if copied and len(others.series) == 0:
        return False
    model = others.series[int(rng.random() * len(others.series))] if copied else 0
    for k in range(len(labels)):
        if regimes[k]:
            h = work.state.cluster[model, k] if copied else draw_category(others.chances[k], rng)
            if h == others.counts.shape[1]:
                return False
            labels[k] = h
            if is_new(others, k, h):
                draw_new_atom(work, n, k)
            else:
                set_atom(work, n, k, work.state.atoms[k, h])
    return True


@inner
def log_odds(work: Workspace, others: Others, n: int, regimes: Ints, labels: Ints) -> float:
    """The log prior of the labels and column `n`'s new atoms, less their log proposal density."""
    prior, chance, total = 1.0, 1.0 - _COPY_SHARE, 0.0
    for k in range(len(labels)):
        if regimes[k]:
            prior, chance = (
                prior * others.weights[k, labels[k]],
                chance * others.chances[k, labels[k]],
            )
            total -= log_new_atom_ratio(work, n, k) if is_new(others, k, labels[k]) else 0.0
    for i in others.series:
        alike = True
        for k in range(len(labels)):
            alike &= work.state.cluster[i, k] == labels[k] or not regimes[k]
        chance += _COPY_SHARE / len(others.series) if alike else 0.0
    return total + math.log(prior / chance)
