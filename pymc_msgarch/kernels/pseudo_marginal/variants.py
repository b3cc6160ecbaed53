"""Which variant of a series' surrogate serves a column, and that surrogate's value there.

The variant whose normal is nearest to the column's atoms serves it. So the choice depends on those
atoms alone, and not on who else shares them.
"""

from typing import Any

import numpy as np

from pymc_msgarch.kernels.model.recursion import expected_news
from pymc_msgarch.kernels.numerics.columns import columns
from pymc_msgarch.kernels.numerics.elementary import log
from pymc_msgarch.kernels.numerics.jit import Flags, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.lanes import WIDTH, double, where
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.pseudo_marginal.surrogate import ridge_terms
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE

# In place of a variant, a column may ask for the nearest, or for a constant surrogate.
NEAREST, CONSTANT = -1, -2
# A series that its surrogates describe badly would be stuck, so this share of moves ignore them.
UNSCREENED = 0.15
LARGE = 5  # members of a large cluster
# Nearness is a Student-t density, whose heavy tails let the narrow variant 0 serve outlying atoms.
# Variant 0 is fitted to the most records, so another must be nearer by a margin.
_DOF, _MARGIN = 4.0, 3.0
_TRUSTED_DROP = 6.0  # this far below its central value, a surrogate starts to fall logarithmically


@kernel
def cluster_sizes(work: Workspace) -> tuple[Ints, Flags]:
    """The counts of members (K, H), and whether each series' cluster is large or largest (N, K).

    Beside a far larger cluster, it takes up to twice the usual number of members to count as large.
    """
    cluster = work.state.cluster
    sizes, large = np.zeros(work.state.atoms.shape[:2], np.int64), np.empty(cluster.shape, np.bool_)
    for k in range(len(sizes)):
        largest = 0
        for i in range(len(cluster)):
            sizes[k, cluster[i, k]] += 1
            largest = max(largest, sizes[k, cluster[i, k]])
        least = max(min(largest, LARGE), min(2 * largest // LARGE, 2 * LARGE))
        for i in range(len(cluster)):
            large[i, k] = sizes[k, cluster[i, k]] >= least
    return sizes, large


@inner
def atom_distances(work: Workspace, n: int, k: int, at: Any) -> Any:
    """The squared Mahalanobis distances of column `n`'s atom in regime `k` from some variants'."""
    surrogate, i, n_terms, total = (
        work.surrogate,
        work.points.series[n],
        work.layout.n_terms,
        double(0),
    )
    for p in range(n_terms):
        white = double(0.0)
        for m in range(p, n_terms):
            gap = work.points.locations[k * n_terms + m, n] - surrogate.atom_mean[i, k, m, at]
            white += surrogate.atom_lower[i, k, m, p, at] * gap
        total += white * white
    return total


@shared
def nearest_variant(work: Workspace, n: int, shared_regimes: int) -> int:
    """The variant nearest to column `n`, of those that own no regime in the bit mask."""
    own, i, best = work.surrogate.own, work.points.series[n], 0
    both, power = np.zeros((2, work.surrogate.share.shape[2])), 0.5 * (_DOF + work.layout.n_terms)
    gains, nearness = both[0], both[1]
    for k in range(own.shape[2]):
        for first in range(0, len(own), WIDTH):
            at = columns(first)
            spread = log(1.0 + atom_distances(work, n, k, at) * (1.0 / _DOF))
            nearness[at] = work.surrogate.atom_log_det[i, k, at] - power * spread
        usual = np.inf if shared_regimes >> min(k, 62) & 1 else nearness[0]
        for variant in range(1, len(own)):
            if own[variant, i, k]:
                gains[variant] += nearness[variant] - usual
    gains[0] = _MARGIN
    for variant in range(len(own)):
        best = variant if gains[variant] > gains[best] else best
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
