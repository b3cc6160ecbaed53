"""Reflecting boundaries for `location_hmc`, which spare it rejections (Neal, 2011).

Angles lie in (0, pi), and a pilot chain's `beta` within its range. The order of a series' means is
a linear constraint too, since they follow the locations linearly. A reflection preserves volume and
energy, and is reversible.
"""

from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.moves.location_geometry import is_angle
from pymc_msgarch.kernels.moves.locations import Block
from pymc_msgarch.kernels.numerics.jit import Floats, inner
from pymc_msgarch.kernels.numerics.triangular import dot, solve, solve_transposed
from pymc_msgarch.kernels.pseudo_marginal.series_vector import TERM
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import BETA, BY_MEAN, MU

_MOST_REFLECTIONS = 20


class Boundaries(NamedTuple):
    """The position must keep `normals @ position + levels` positive."""

    normals: Floats  # (W, M)
    levels: Floats  # (W,)


@inner
def make_boundaries(
    work: Workspace, block: Block, response: Floats, position: Floats
) -> Boundaries:
    """The boundaries for the present state, whose locations are at `position`."""
    layout, members, spread = work.layout, work.state.members, work.prior.mean_spread
    most = 2 * len(position) + len(block.series) * layout.n_regimes
    normals, levels, count = np.zeros((most, len(position))), np.zeros(most), 0
    for c in range(len(position)):
        j, low, high = block.entry[c], 0.0, 1.0
        if layout.kind[j] == TERM and layout.within[j] == BETA:
            allowed = work.surrogate.beta_range[0, block.series[0], layout.regime[j]]
            low, high = allowed[0], allowed[1]
        if is_angle(layout.kind[j]):
            normals[count, c], levels[count] = 1.0, -2.0 * np.arcsin(np.sqrt(low))
            normals[count + 1, c], levels[count + 1] = -1.0, 2.0 * np.arcsin(np.sqrt(high))
            count += 2
    for n, i in enumerate(block.series):
        for k in range(1, layout.n_regimes if work.prior.order == BY_MEAN else 1):
            for regime, sign in ((k - 1, 1.0), (k, -1.0)):
                mean = regime * layout.n_terms + MU
                for j, slot in enumerate(block.slots[i]):
                    if slot >= 0 and layout.moving[mean]:
                        normals[count, slot] += sign * ((j == mean) + spread * response[n, j, mean])
            levels[count] = members[i, k - 1, MU] - members[i, k, MU]
            levels[count] -= dot(normals[count], position)
            count += 1
    return Boundaries(normals[:count], levels[:count])


@inner
def drift(
    boundaries: Boundaries, lower: Floats, position: Floats, momentum: Floats, time: float
) -> bool:
    """A leapfrog position update with reflections; False if it diverges or reflects too often."""
    for _ in range(_MOST_REFLECTIONS):
        velocity, hit, free_time = momentum.copy(), -1, time
        solve_transposed(lower, velocity)
        for boundary in range(len(boundaries.levels)):
            speed = -dot(boundaries.normals[boundary], velocity)
            until = (
                dot(boundaries.normals[boundary], position) + boundaries.levels[boundary]
            ) / speed
            if speed > 0.0 and until < free_time:
                hit, free_time = boundary, until
        for c in range(len(position)):
            position[c] += free_time * velocity[c]
        if hit < 0:
            return np.isfinite(dot(position, position))
        normal, time = boundaries.normals[hit].copy(), time - free_time
        solve(lower, normal)
        rebound = 2.0 * dot(normal, momentum) / dot(normal, normal)
        for c in range(len(position)):
            momentum[c] -= rebound * normal[c]
    return False
