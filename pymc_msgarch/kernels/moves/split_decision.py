"""Accepting a split or a merge, once its atoms and its weight are proposed.

Acceptance is delayed (Christen and Fox, 2005). The first stage uses the surrogates, with the sides
summed out, under a Dirichlet process. The second draws the sides, finds the likelihoods, and
corrects for the surrogates' errors and the labels' exact prior.
"""

import math

import numpy as np

from pymc_msgarch.kernels.gibbs.sticks import log_allocation_prior
from pymc_msgarch.kernels.moves.cluster_pairs import (
    FIRST,
    MERGED,
    SECOND,
    Pair,
    adopt_sides,
    log_error_ratio,
    sum_out_sides,
)
from pymc_msgarch.kernels.numerics.elementary import log_beta
from pymc_msgarch.kernels.numerics.jit import Floats, inner
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.numerics.variates import accept, draw_category, log_gamma_variate
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

_LABELS_AHEAD = 8  # a new label is at most this far beyond the last one in use


@inner
def is_merged(pair: Pair) -> bool:
    """Whether the picked series now share a cluster."""
    return pair.sides[0] == MERGED


@shared
def draw_weight(work: Workspace, pair: Pair, shape: float) -> float:
    """The second cluster's share: Beta(1, shape) for a split, and given the sides otherwise."""
    first, second = float(pair.counts[pair.labels[FIRST]]), float(pair.counts[pair.labels[SECOND]])
    first, second = (shape, 1.0) if is_merged(pair) else (first, second)
    odds = log_gamma_variate(first, work.rng) - log_gamma_variate(second, work.rng)
    return 1.0 / (1.0 + math.exp(odds))


@shared
def log_labels_prior(work: Workspace, pair: Pair, label: int, n_second: int) -> float:
    """The labels' log prior if this many members have `label`, and the rest the first one."""
    counts, prior = pair.counts, work.prior
    counts[pair.labels[SECOND]], counts[pair.labels[FIRST]] = 0, len(pair.sides) - n_second
    counts[label] += n_second
    total = log_allocation_prior(counts, prior.discount[pair.k], prior.concentration[pair.k])
    counts[label], counts[pair.labels[FIRST]] = 0, len(pair.sides)
    return total


@inner
def _label_chances(work: Workspace, pair: Pair, likely_size: int) -> Floats:
    """The proposal of a new cluster's label, in the merged state."""
    merged, last_used, total = log_labels_prior(work, pair, pair.labels[FIRST], 0), 0, 0.0
    chances = np.zeros(len(pair.counts))
    for h in range(len(chances)):
        last_used = h if pair.counts[h] else last_used
    for h in range(min(len(chances), last_used + 1 + _LABELS_AHEAD)):
        if pair.counts[h] == 0:
            gain = log_labels_prior(work, pair, h, likely_size) - merged
            chances[h] = math.exp(gain - log_beta(likely_size, len(pair.sides) - likely_size))
            total += chances[h]
    for h in range(len(chances)):
        chances[h] /= total
    return chances


@shared
def split_or_merge(
    work: Workspace, pair: Pair, stay: int, weight: float, log_odds: float, likely_size: int
) -> bool:
    """Go between the merged cluster and two, of which the first has the candidate `stay`.

    `log_odds` is the log ratio of split to merged, without the split's `fits` or the labels' prior.
    """
    size, splitting, rng = len(pair.sides), is_merged(pair), work.rng
    sign, second_shares = 1.0 if splitting else -1.0, np.empty(size)
    log_rate = math.log(work.prior.concentration[pair.k] + work.prior.discount[pair.k] + 1.0)
    if not accept(
        sign * (log_odds + log_rate + sum_out_sides(pair, stay, weight, second_shares)), rng
    ):
        return False

    chances, sides, n_second = _label_chances(work, pair, likely_size), np.empty(size, np.int64), 0
    label = draw_category(chances, rng) if splitting else pair.labels[SECOND]
    if label < 0 or not chances[label] > 0.0:
        return False
    for n in range(size):
        second = rng.random() < second_shares[n] if splitting else pair.sides[n] == SECOND
        n_second, work.points.wanted[n] = n_second + second, second or stay != MERGED
        sides[n] = (SECOND if second else stay) if splitting else MERGED
    odds = log_labels_prior(work, pair, label, n_second) - log_beta(n_second, size - n_second)
    odds -= (
        log_labels_prior(work, pair, pair.labels[FIRST], 0) + math.log(chances[label]) + log_rate
    )
    if not accept(sign * odds + log_error_ratio(work, pair, sides), rng):
        return False
    pair.labels[SECOND] = label
    adopt_sides(work, pair, sides)
    return True
