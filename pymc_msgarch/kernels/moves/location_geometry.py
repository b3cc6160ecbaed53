"""What the series know about the centres of their priors, and how they give way when those move.

Where a series' data hold it more tightly than its prior does, its prior score must fall as its
centre rises. `Geometry` has that response to first order, and the information that is left for the
centres. A move may not depend on where it starts, so both are taken with the centres where the
series' surrogates are at home.

A centre `x` in (0, 1) is measured by the angle `2 arcsin(sqrt(x))`. A Beta prior's information
about its mean is nearly constant on that scale, so one geometry serves from one boundary to the
other.
"""

from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.noncentred import mean_derivatives
from pymc_msgarch.kernels.moves.locations import LOGIT_INFORMATION, Block, centre_cell
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner
from pymc_msgarch.kernels.numerics.triangular import dot, factor, solve, solve_transposed
from pymc_msgarch.kernels.pseudo_marginal.laplace import Frame, Site, choose_variant, make_frame
from pymc_msgarch.kernels.pseudo_marginal.series_vector import (
    MEAN,
    ROW,
    TERM,
    Layout,
    flatten,
    unflatten,
)
from pymc_msgarch.kernels.pseudo_marginal.workspace import Scene

_LEAST_ANGLE = 0.02


class Geometry(NamedTuple):
    """For the M centres and the n series of a block."""

    lower: Floats  # (M, M) Cholesky factor of the information
    response: Floats  # (n, D, D) change of each prior score (last axis) with each entry's centre


@inner
def is_angle(kind: int) -> bool:
    """Whether an entry's centre is bounded."""
    return kind in (TERM, ROW)


@inner
def set_centres(scene: Scene, block: Block, position: Floats) -> None:
    """Store the block's centres, given as angles where they are bounded."""
    for c in range(len(position)):
        j = block.entry[c]
        value = unflatten(ROW, position[c]) if is_angle(scene.layout.kind[j]) else position[c]
        centre_cell(scene.state, scene.layout, j, block.label[c])[0] = value


@inner
def follow(kind: int, site: Site, shapes: Floats, j: int) -> tuple[float, float]:
    """At a fixed prior score, how an entry's flat value and log density change with its centre.

    The centre is a logit here, if it is bounded.
    """
    if not is_angle(kind):
        return 1.0, 0.0
    moves, density = mean_derivatives(site.vector[j], site.scores[j], shapes[j, 0], shapes[j, 1])
    return moves * flatten(kind, site.vector[j])[1], density


@inner
def add_information(frame: Frame, slots: Ints, layout: Layout, metric: Floats) -> Floats:
    """Add to a lower triangle one series' net information on its centres' logits.

    Returns minus its response to them.
    """
    size, information = len(slots), frame.information
    reach, absorbed = np.empty(size), np.zeros((size, size))
    for j in range(size):
        if slots[j] < 0:
            continue
        reach[j] = follow(layout.kind[j], frame.near_mode, frame.shapes, j)[0]
        for m in range(size):
            absorbed[j, m] = frame.near_mode.stretch[m] * information[m, j] * reach[j]
        solve(frame.lower, absorbed[j])
        for m in range(j + 1):
            if slots[m] >= 0:
                net = reach[j] * information[j, m] * reach[m] - dot(absorbed[j], absorbed[m])
                metric[max(slots[j], slots[m]), min(slots[j], slots[m])] += net
    for j in range(size):
        solve_transposed(frame.lower, absorbed[j])
    return absorbed


@inner
def _homes(scene: Scene, block: Block) -> Floats:
    layout, n_centres = scene.layout, len(block.entry)
    homes, counts = np.zeros(n_centres), np.zeros(n_centres)
    for i in block.series:
        variant = choose_variant(scene, i)
        for j in range(len(layout.kind)):
            if block.slots[i, j] >= 0:
                homes[block.slots[i, j]] += scene.surrogate.home[variant, i, j]
                counts[block.slots[i, j]] += 1.0
    for c in range(n_centres):
        kind, home = layout.kind[block.entry[c]], homes[c] / counts[c]
        home = 2.0 * np.arcsin(np.sqrt(min(home, 1.0))) if kind == TERM else home
        homes[c] = min(max(home, _LEAST_ANGLE), np.pi - _LEAST_ANGLE) if is_angle(kind) else home
    return homes


@inner
def make_geometry(scene: Scene, block: Block) -> Geometry:
    """Leaves the block's centres changed."""
    layout, homes, size = scene.layout, _homes(scene, block), len(scene.layout.kind)
    set_centres(scene, block, homes)
    metric, stretch = np.zeros((len(homes), len(homes))), np.empty(len(homes))
    for c in range(len(homes)):
        kind = layout.kind[block.entry[c]]
        stretch[c] = 2.0 / np.sin(homes[c]) if is_angle(kind) else 1.0
        metric[c, c] = scene.prior.base_sd**-2 if kind == MEAN else LOGIT_INFORMATION
    response = np.empty((len(block.series), size, size))
    for n, i in enumerate(block.series):
        absorbed = add_information(make_frame(scene, i), block.slots[i], layout, metric)
        for j in range(size):
            for m in range(size):
                response[n, j, m] = -absorbed[j, m] * stretch[block.slots[i, j]]
    for c in range(len(homes)):
        for m in range(c + 1):
            metric[c, m] *= stretch[c] * stretch[m]
    factor(metric)
    return Geometry(metric, response)
