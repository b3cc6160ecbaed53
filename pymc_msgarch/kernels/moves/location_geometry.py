"""The mass matrices of `location_hmc`, and how the series respond when their locations move.

To keep the move reversible, both are evaluated at the surrogates' expansion points and not at the
current state, and a move that would change the surrogates' variants is rejected.
"""

import math

import numpy as np

from pymc_msgarch.kernels.moves.locations import (
    LOGIT_INFORMATION,
    Blocks,
    logit_slope,
    set_locations,
)
from pymc_msgarch.kernels.numerics.jit import Flags, Floats, Ints
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.numerics.triangular import factor
from pymc_msgarch.kernels.pseudo_marginal.laplace import approximate, linearise
from pymc_msgarch.kernels.pseudo_marginal.series_vector import MEAN, ROW, TERM, is_bounded
from pymc_msgarch.kernels.pseudo_marginal.surrogate import APART
from pymc_msgarch.kernels.pseudo_marginal.variants import LARGE, nearest_variant
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

_LEAST_ANGLE = 0.02


@shared
def choose_variants(
    work: Workspace, blocks: Blocks, large: Flags, broad: bool, variants: Ints
) -> None:
    """Choose each column's variant. Only in a block of few series may it depend on the position.

    There a series takes the nearest variant, or `APART` if `broad`. In a larger block it takes
    `APART` if one of its small clusters moves, or else the nearest that owns no moving regime.
    """
    sizes, log_mass = np.zeros(len(blocks.first), np.int64), work.surrogate.log_mass
    for n in range(len(blocks.owner)):
        sizes[blocks.owner[n]] += 1
    for n in range(len(blocks.owner)):
        i, few = work.points.series[n], sizes[blocks.owner[n]] < LARGE
        moving, apart = 0, few and broad
        for j in range(blocks.slots.shape[1]):
            if not few and blocks.slots[n, j] >= 0 and work.layout.kind[j] < ROW:
                moving |= 1 << min(work.layout.regime[j], 62)
                apart |= not large[i, work.layout.regime[j]]
        apart = apart and log_mass[APART, i] > -np.inf
        variants[n] = APART if apart else nearest_variant(work, n, moving)


@shared
def find_geometry(work: Workspace, blocks: Blocks, lower: Floats, stretch: Floats) -> None:
    """Fill in the series' `response`, and the slopes of the logits to which it refers.

    A block's rows of `lower` get the Cholesky factor of its information. The columns are moved.
    """
    layout, slots = work.layout, blocks.slots
    origins, counts = np.zeros(len(stretch)), np.zeros(len(stretch))
    for n in range(len(slots)):
        point = work.surrogate.expansion_point[work.points.variant[n], work.points.series[n]]
        for j in range(len(point)):
            if slots[n, j] >= 0:
                origins[slots[n, j]] += point[j]
                counts[slots[n, j]] += 1.0
    for c in range(len(origins)):
        kind, origin = layout.kind[blocks.entry[c]], origins[c] / counts[c]
        origin = 2.0 * math.asin(math.sqrt(min(origin, 1.0))) if kind == TERM else origin
        bounded = min(max(origin, _LEAST_ANGLE), math.pi - _LEAST_ANGLE)
        origins[c] = bounded if is_bounded(kind) else origin
        stretch[c] = logit_slope(work, blocks.entry[c], origins[c])
        own = work.prior.base_sd**-2 if kind == MEAN else LOGIT_INFORMATION
        lower[c, c - blocks.first[blocks.block[c]]] = own * stretch[c] ** 2
    set_locations(work, blocks, origins)
    approximate(work, len(slots))
    linearise(work, len(slots))
    for n in range(len(slots)):
        for j in range(slots.shape[1]):
            for m in range(j + 1):
                c, d = max(slots[n, j], slots[n, m]), min(slots[n, j], slots[n, m])
                if d >= 0:
                    net = stretch[c] * work.algebra.information[j, m, n] * stretch[d]
                    lower[c, d - blocks.first[blocks.owner[n]]] += net
    for b in range(len(blocks.first) - 1):
        factor(lower[blocks.first[b] : blocks.first[b + 1]])
