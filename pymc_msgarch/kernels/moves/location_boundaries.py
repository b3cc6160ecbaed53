"""Reflecting boundaries for `location_hmc`, which spare it rejections (Neal, 2011).

Angles lie in (0, pi). The order of a series' means is a linear constraint too, since they follow
the locations linearly. A reflection preserves volume and energy, and is reversible.
"""

import math

import numpy as np

from pymc_msgarch.kernels.moves.locations import Blocks
from pymc_msgarch.kernels.numerics.jit import Floats, Ints
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.numerics.triangular import dot, solve, solve_transposed
from pymc_msgarch.kernels.pseudo_marginal.series_vector import is_bounded
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import BY_MEAN, MU

_MOST_REFLECTIONS = 20


@shared
def find_boundaries(
    work: Workspace, blocks: Blocks, position: Floats, stretch: Floats, walls: Floats, first: Ints
) -> None:
    """Fill in `walls`, and where each block's rows of it begin. The state is at `position`.

    A row holds a normal and lastly a level, and `normal @ position + level` must stay positive.
    """
    layout, points, row = work.layout, work.points, 0
    for b in range(len(first) - 1):
        start, end = blocks.first[b], blocks.first[b + 1]
        for c in range(start, end):
            if is_bounded(layout.kind[blocks.entry[c]]):
                walls[row, c - start], walls[row + 1, c - start] = 1.0, -1.0
                walls[row, -1], walls[row + 1, -1] = 0.0, math.pi
                row += 2
        for n in range(len(blocks.owner) if work.prior.order == BY_MEAN else 0):
            for k in range(1, layout.n_regimes if blocks.owner[n] == b else 1):
                above, below = (k - 1) * layout.n_terms + MU, k * layout.n_terms + MU
                for j in range(len(layout.kind)):
                    c, response = blocks.slots[n, j], work.algebra.response[j]
                    if c >= 0:
                        carried = stretch[c] * (response[above, n] - response[below, n])
                        own = (j == above) - (j == below)
                        walls[row, c - start] = own + work.prior.mean_spread * carried
                means = work.state.members[points.series[n]]
                gap = means[k - 1, MU] - means[k, MU]
                walls[row, -1], row = gap - dot(position[start:end], walls[row]), row + 1
        first[b + 1] = row


@shared
def drift(walls: Floats, lower: Floats, position: Floats, momentum: Floats, time: float) -> bool:
    """One block's leapfrog position update; False if it diverges or reflects too often."""
    vector = np.empty(len(position))
    for _ in range(_MOST_REFLECTIONS):
        hit, free_time = -1, time
        for c in range(len(position)):
            vector[c] = momentum[c]
        solve_transposed(lower, vector)
        for row in range(len(walls)):
            speed = -dot(vector, walls[row])
            until = (dot(position, walls[row]) + walls[row, -1]) / speed if speed > 0.0 else np.inf
            if until < free_time:
                hit, free_time = row, until
        for c in range(len(position)):
            position[c] += free_time * vector[c]
        if hit < 0:
            return math.isfinite(dot(position, position))
        for c in range(len(position)):
            vector[c] = walls[hit, c]
        solve(lower, vector)
        rebound, time = 2.0 * dot(vector, momentum) / dot(vector, vector), time - free_time
        for c in range(len(position)):
            momentum[c] -= rebound * vector[c]
    return False
