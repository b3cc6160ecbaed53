"""Which variant of a series' surrogate serves a column, and that surrogate's value there.

The variant whose normal is nearest to the column's atoms serves it. So the choice depends on those
atoms alone, and not on who else shares them.
"""

import math

import numpy as np

from pymc_msgarch.kernels.model.recursion import expected_news
from pymc_msgarch.kernels.numerics.columns import columns
from pymc_msgarch.kernels.numerics.elementary import log
from pymc_msgarch.kernels.numerics.jit import Flags, Ints, inner
from pymc_msgarch.kernels.numerics.lanes import WIDTH, double, where
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.pseudo_marginal.surrogate import VISITING, ridge_terms
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, State

# In place of a variant, a column may ask for the nearest, or for a constant surrogate.
NEAREST, CONSTANT = -1, -2
# A series that its surrogates describe badly would be stuck, so this share of proposals ignore them.
UNSCREENED = 0.15
LARGE = 5  # members of a large cluster
# Nearness is a Student-t density, so that the closely fitted variant 0 also serves its outskirts.
# It is fitted to the most records, so another must be nearer by a margin.
_DOF, _MARGIN = 4.0, 3.0
_TRUSTED_DROP = 6.0  # beyond it the surrogate falls only logarithmically


def cluster_sizes(state: State) -> Ints:
    """(K, H) counts of members."""
    n_regimes, size, _ = state.atoms.shape
    cells = state.cluster + size * np.arange(n_regimes)
    return np.bincount(cells.ravel(), minlength=n_regimes * size).reshape(n_regimes, size)


def in_large_cluster(state: State) -> Flags:
    """Whether each series' cluster is large, or else the largest, (N, K).

    Beside a far larger cluster, it takes up to twice the usual number of members.
    """
    sizes = cluster_sizes(state)
    largest = sizes.max(axis=1)
    least = np.maximum(np.minimum(largest, LARGE), np.minimum(2 * largest / LARGE, 2 * LARGE))
    return sizes[np.arange(len(sizes)), state.cluster] >= least


@inner
def atom_distance(work: Workspace, variant: int, n: int, k: int) -> float:
    """The squared Mahalanobis distance of column `n`'s atom in regime `k` from a variant's."""
    i, n_terms, total = work.points.series[n], work.layout.n_terms, 0.0
    mean, lower = work.surrogate.atom_mean[variant, i, k], work.surrogate.atom_lower[variant, i, k]
    for p in range(n_terms):
        white = 0.0
        for m in range(p, n_terms):
            white += lower[m, p] * (work.points.locations[k * n_terms + m, n] - mean[m])
        total += white * white
    return total


@inner
def _nearness(work: Workspace, variant: int, n: int, k: int) -> float:
    spread = math.log(1.0 + atom_distance(work, variant, n, k) / _DOF)
    height = work.surrogate.atom_log_det[variant, work.points.series[n], k]
    return height - 0.5 * (_DOF + work.layout.n_terms) * spread


@shared
def nearest_variant(work: Workspace, n: int, shared_regimes: int) -> int:
    """The variant nearest to column `n`. In the regimes whose bits are set, none may differ."""
    own, i, best, most = work.surrogate.own, work.points.series[n], 0, _MARGIN
    usual = work.algebra.force[0, :, n]
    for k in range(own.shape[2] if len(own) > 1 else 0):
        usual[k] = _nearness(work, 0, n, k)
    for variant in range(1, len(own)):
        gain = 0.0
        for k in range(own.shape[2]):
            if variant == VISITING or own[variant, i, k]:
                barred = shared_regimes >> min(k, 62) & 1
                gain += -np.inf if barred else _nearness(work, variant, n, k) - usual[k]
        if gain > most:
            best, most = variant, gain
    return best


@shared
def gather_surrogates(work: Workspace, count: int) -> None:
    """Give each column its surrogate."""
    surrogate, points, algebra = work.surrogate, work.points, work.algebra
    for n in range(count):
        i, variant = points.series[n], points.variant[n]
        scale = 0.0 if variant == CONSTANT else 1.0
        variant = nearest_variant(work, n, 0) if variant == NEAREST else max(variant, 0)
        points.served[n], algebra.constant[n] = variant, scale * surrogate.constant[variant, i]
        for j in range(len(algebra.slope)):
            algebra.centre[j, n] = surrogate.centre[variant, i, j]
            algebra.slope[j, n] = scale * surrogate.slope[variant, i, j]
            for m in range(j + 1):
                algebra.curvature[j, m, n] = scale * surrogate.information[variant, i, j, m]
        for k in range(len(algebra.moments)):
            for m in range(3):
                algebra.moments[k, m, n] = surrogate.moments[variant, i, k, m]


@shared
def evaluate_surrogates(work: Workspace, count: int) -> None:
    """The surrogates' values and gradients at the flat vectors."""
    layout, points, algebra = work.layout, work.points, work.algebra
    flat, chain, gap, size = points.flat, algebra.chain, algebra.force[0], len(layout.kind)
    for first in range(0, count, WIDTH):
        at, value = columns(first), double(0.0)
        for j in range(size):
            gap[j, at], chain[0, j, at] = flat[j, at] - algebra.centre[j, at], 1.0
        for k in range(layout.n_regimes):
            j, own = k * layout.n_terms, algebra.moments[k]
            leverage = flat[j + LEVERAGE, at] if layout.n_terms > LEVERAGE else double(0.0)
            terms = (flat[j + GAMMA, at], flat[j + ALPHA, at], flat[j + BETA, at], leverage)
            intercept, decay = ridge_terms(*terms, (own[0, at], own[1, at], own[2, at]))
            gap[j + GAMMA, at] = log(intercept) - algebra.centre[j + GAMMA, at]
            gap[j + BETA, at] = log(decay) - algebra.centre[j + BETA, at]
            chain[0, j + GAMMA, at], chain[0, j + BETA, at] = 1.0 / intercept, -1.0 / decay
            chain[1, j + ALPHA, at], down = expected_news(own[0, at] / intercept)
            if layout.n_terms > LEVERAGE:
                chain[1, j + LEVERAGE, at] = down
        for j in range(size):
            product = double(0.0)
            for m in range(size):
                product += algebra.curvature[max(j, m), min(j, m), at] * gap[m, at]
            points.gradient[j, at] = algebra.slope[j, at] - product
            value += (algebra.slope[j, at] - 0.5 * product) * gap[j, at]
        for j in range(size - 1, -1, -1):  # backwards, so that gamma's own entry changes last
            through = (
                chain[1, j, at] * points.gradient[layout.regime[j] * layout.n_terms + GAMMA, at]
            )
            points.gradient[j, at] = chain[0, j, at] * points.gradient[j, at] + through
        far = -_TRUSTED_DROP * (1.0 + 2.0 * log(0.5 - 0.5 * value / _TRUSTED_DROP))
        points.surrogate_value[at] = (
            where(value < -_TRUSTED_DROP, far, value) + algebra.constant[at]
        )
