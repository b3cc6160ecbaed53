"""The mass matrix of `location_hmc`, and how the series respond when their locations move.

Where a series' data outweigh its prior, its non-centred coordinate must fall as its location rises.
`Geometry` has that response to first order, and the locations' information net of it. To keep the
move reversible, both are evaluated at the surrogates' expansion points, not at the current state,
and a move that would change the surrogates' variants is rejected.

A location `x` in (0, 1) is measured by the angle `2 arcsin(sqrt(x))`. A Beta prior's information
about its mean is nearly constant on that scale, so one mass matrix serves the whole interval.
"""

from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.noncentred import mean_derivatives
from pymc_msgarch.kernels.moves.locations import LOGIT_INFORMATION, Block, location_cell
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner
from pymc_msgarch.kernels.numerics.triangular import dot, factor, solve, solve_transposed
from pymc_msgarch.kernels.pseudo_marginal.laplace import (
    Laplace,
    SeriesPoint,
    laplace_for,
)
from pymc_msgarch.kernels.pseudo_marginal.series_vector import (
    MEAN,
    ROW,
    TERM,
    Layout,
    flatten,
    unflatten,
)
from pymc_msgarch.kernels.pseudo_marginal.variants import (
    APART,
    LARGE,
    in_large_cluster,
    nearest_variant,
)
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

_LEAST_ANGLE = 0.02


class Geometry(NamedTuple):
    """For the M locations and the n series of a block."""

    lower: Floats  # (M, M) Cholesky factor of the information
    response: Floats  # (n, D, D) slope of each non-centred coordinate (last axis) in each location


@inner
def is_angle(kind: int) -> bool:
    """Whether an entry's location is bounded."""
    return kind in (TERM, ROW)


@inner
def set_locations(work: Workspace, block: Block, position: Floats) -> None:
    """Store the block's locations, given as angles where they are bounded."""
    for c in range(len(position)):
        j = block.entry[c]
        value = unflatten(ROW, position[c]) if is_angle(work.layout.kind[j]) else position[c]
        location_cell(work.state, work.layout, j, block.label[c])[0] = value


@inner
def follow(kind: int, point: SeriesPoint, shapes: Floats, j: int) -> tuple[float, float]:
    """Derivatives of an entry's flat value and log density in its location, a logit if bounded.

    The non-centred coordinate is held fixed.
    """
    if not is_angle(kind):
        return 1.0, 0.0
    moves, density = mean_derivatives(
        point.vector[j], point.noncentred[j], shapes[j, 0], shapes[j, 1]
    )
    return moves * flatten(kind, point.vector[j])[1], density


@inner
def add_information(laplace: Laplace, slots: Ints, layout: Layout, metric: Floats) -> Floats:
    """Add to a lower triangle one series' net information on its locations' logits.

    Returns minus its response to them.
    """
    size, information = len(slots), laplace.information
    reach, absorbed = np.empty(size), np.zeros((size, size))
    for j in range(size):
        if slots[j] < 0:
            continue
        reach[j] = follow(layout.kind[j], laplace.near_mode, laplace.shapes, j)[0]
        for m in range(size):
            absorbed[j, m] = laplace.near_mode.stretch[m] * information[m, j] * reach[j]
        solve(laplace.lower, absorbed[j])
        for m in range(j + 1):
            if slots[m] >= 0:
                net = reach[j] * information[j, m] * reach[m] - dot(absorbed[j], absorbed[m])
                metric[max(slots[j], slots[m]), min(slots[j], slots[m])] += net
    for j in range(size):
        solve_transposed(laplace.lower, absorbed[j])
    return absorbed


@inner
def block_variants(work: Workspace, block: Block, broad: bool) -> Ints:
    """The variant of each series of the block. Only a block of few series may change them.

    Such a block's members take the nearest variant, or if `broad`, one that spans all their small
    clusters. Other blocks' members take that one wherever a small cluster of theirs moves.
    """
    variants, few = np.empty(len(block.series), np.int64), len(block.series) < LARGE
    log_mass, n_terms = work.surrogate.log_mass, work.layout.n_terms
    large = np.empty((0, 0), np.bool_) if few else in_large_cluster(work.state)
    for n, i in enumerate(block.series):
        variants[n] = nearest_variant(work, i, block.slots[i, :0] if few else block.slots[i])
        apart = few and broad
        for j in range(large.shape[1] * n_terms):
            apart |= block.slots[i, j] >= 0 and not large[i, j // n_terms]
        if apart and len(log_mass) > APART and log_mass[APART, i] > -np.inf:
            variants[n] = APART
    return variants


@inner
def _expansion_points(work: Workspace, block: Block, variants: Ints) -> Floats:
    layout, n_locations = work.layout, len(block.entry)
    origins, counts = np.zeros(n_locations), np.zeros(n_locations)
    for n, i in enumerate(block.series):
        variant = variants[n]
        for j in range(len(layout.kind)):
            if block.slots[i, j] >= 0:
                origins[block.slots[i, j]] += work.surrogate.expansion_point[variant, i, j]
                counts[block.slots[i, j]] += 1.0
    for c in range(n_locations):
        kind, expansion_point = layout.kind[block.entry[c]], origins[c] / counts[c]
        expansion_point = (
            2.0 * np.arcsin(np.sqrt(min(expansion_point, 1.0))) if kind == TERM else expansion_point
        )
        origins[c] = (
            min(max(expansion_point, _LEAST_ANGLE), np.pi - _LEAST_ANGLE)
            if is_angle(kind)
            else expansion_point
        )
    return origins


@inner
def make_geometry(work: Workspace, block: Block, variants: Ints) -> Geometry:
    """The block's geometry. This overwrites its locations in the state."""
    layout, origins, size = (
        work.layout,
        _expansion_points(work, block, variants),
        len(work.layout.kind),
    )
    set_locations(work, block, origins)
    metric, stretch = np.zeros((len(origins), len(origins))), np.empty(len(origins))
    for c in range(len(origins)):
        kind = layout.kind[block.entry[c]]
        stretch[c] = 2.0 / np.sin(origins[c]) if is_angle(kind) else 1.0
        metric[c, c] = work.prior.base_sd**-2 if kind == MEAN else LOGIT_INFORMATION
    response = np.empty((len(block.series), size, size))
    for n, i in enumerate(block.series):
        absorbed = add_information(
            laplace_for(work, i, variants[n]), block.slots[i], layout, metric
        )
        for j in range(size):
            for m in range(size):
                response[n, j, m] = -absorbed[j, m] * stretch[block.slots[i, j]]
    for c in range(len(origins)):
        for m in range(c + 1):
            metric[c, m] *= stretch[c] * stretch[m]
    factor(metric)
    return Geometry(metric, response)
