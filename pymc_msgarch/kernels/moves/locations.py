"""Blocks of locations (atoms, common rows and the shocks' parameters), and their prior.

No series belongs to two blocks, so blocks are independent and move side by side. A location `x` in
(0, 1) is measured by its angle `2 arcsin(sqrt(x))`. A Beta prior's information about its mean is
nearly constant on that scale, so one mass matrix serves the whole interval.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.base_measure import base_slope, log_base_ratio
from pymc_msgarch.kernels.model.coordinates import common_shapes, log_atom, log_logit_beta
from pymc_msgarch.kernels.numerics.elementary import sigmoid
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.pseudo_marginal.points import get_atom, load
from pymc_msgarch.kernels.pseudo_marginal.series_vector import ROW, SHOCK, is_bounded
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.shocks.parameters import log_shock_prior

# A rough curvature for a uniform prior on the logit scale. It keeps steps short near a boundary.
LOGIT_INFORMATION = 0.6


class Blocks(NamedTuple):
    """M locations in B blocks, and the n columns that depend on them."""

    first: Ints  # (B + 1,) where each block's locations begin
    block: Ints  # (M,)
    entry: Ints  # (M,) each location's place in a series' vector
    column: Ints  # (M,) one of the columns that hold it
    slots: Ints  # (n, D) the location of each entry of each column, or -1 if that stays
    owner: Ints  # (n,) each column's block


@inner
def load_blocks(work: Workspace, owners: Ints, common: bool) -> Blocks:
    """Load the members of the clusters to which `owners` (K, H) gives a block, and not -1.

    With `common`, block 0 also has the locations that all series share.
    """
    layout, cluster, size = work.layout, work.state.cluster, len(work.layout.kind)
    series, owner, count, n_blocks = (
        np.empty(len(cluster), np.int64),
        np.empty(len(cluster), np.int64),
        0,
        0,
    )
    for i in range(len(cluster)):
        series[count], owner[count] = i, common - 1
        for k in range(len(owners)):
            owner[count] = max(owner[count], owners[k, cluster[i, k]])
        n_blocks, count = max(n_blocks, owner[count] + 1), count + (owner[count] >= 0)
    load(work, series[:count])
    first, slots = np.zeros(n_blocks + 1, np.int64), np.empty((count, size), np.int64)
    found, known = (
        np.empty((3, count * size), np.int64),
        np.zeros((size, owners.shape[1] + 1), np.int64),
    )
    for b in range(n_blocks):
        c = first[b]
        for n in range(count):
            for j in range(size if owner[n] == b else 0):
                h = -1 if layout.kind[j] >= ROW else cluster[series[n], layout.regime[j]]
                moves = common if h < 0 else owners[layout.regime[j], h] == b
                if moves and layout.location_moving[j] and not known[j, h]:
                    found[0, c], found[1, c], found[2, c] = b, j, n
                    known[j, h] = c = c + 1
                slots[n, j] = known[j, h] - 1
        first[b + 1] = c
    c = first[n_blocks]
    return Blocks(first, found[0, :c], found[1, :c], found[2, :c], slots, owner[:count])


@shared
def set_locations(work: Workspace, blocks: Blocks, position: Floats) -> None:
    """Put the columns under the locations at `position`, with angles where they are bounded."""
    values = np.empty(len(position))
    for c in range(len(position)):
        bounded = is_bounded(work.layout.kind[blocks.entry[c]])
        values[c] = 2.0 * math.log(math.tan(0.5 * position[c])) if bounded else position[c]
    for n in range(len(blocks.slots)):
        for j in range(blocks.slots.shape[1]):
            if blocks.slots[n, j] >= 0:
                work.points.locations[j, n] = values[blocks.slots[n, j]]


@inner
def logit_slope(work: Workspace, j: int, position: float) -> float:
    """The derivative of entry `j`'s location in its position."""
    return 2.0 / math.sin(position) if is_bounded(work.layout.kind[j]) else 1.0


@inner
def store_location(work: Workspace, j: int, n: int) -> None:
    """Copy a location from column `n` to the state."""
    state, k, index = work.state, work.layout.regime[j], work.layout.within[j]
    value = work.points.locations[j, n]
    if work.layout.kind[j] == SHOCK:
        state.shock[index] = value
    elif work.layout.kind[j] == ROW:
        state.common_rows[k, index] = value
    else:
        state.atoms[k, state.cluster[work.points.series[n], k], index] = value


@shared
def add_log_priors(work: Workspace, blocks: Blocks, position: Floats, totals: Floats) -> None:
    """After `set_locations`: add each block's log prior density of its `position`."""
    layout, atom, last = work.layout, np.empty(work.layout.n_terms), (-1, -1)
    for c in range(len(position)):
        j, n = blocks.entry[c], blocks.column[c]
        value, index = work.points.locations[j, n], layout.within[j]
        if layout.kind[j] == SHOCK:
            density = log_shock_prior(index, value)
        elif layout.kind[j] == ROW:
            density = log_logit_beta(value, *common_shapes(layout.n_regimes, index))
        else:
            density = log_atom(index, value, work.prior)
            if last != (n, layout.regime[j]):  # an atom's terms follow one another
                last = (n, layout.regime[j])
                density += log_base_ratio(get_atom(work, n, layout.regime[j], atom), work.prior)
        totals[blocks.block[c]] += density + math.log(logit_slope(work, j, position[c]))


@shared
def prior_forces(work: Workspace, blocks: Blocks, position: Floats, force: Floats) -> None:
    """After `set_locations`: the gradient of that density."""
    layout, atom = work.layout, np.empty(work.layout.n_terms)
    for c in range(len(position)):
        j, n = blocks.entry[c], blocks.column[c]
        value, index = work.points.locations[j, n], layout.within[j]
        if layout.kind[j] == SHOCK:
            slope = (log_shock_prior(index, value + 1e-6) - log_shock_prior(index, value)) * 1e6
        elif layout.kind[j] == ROW:
            a, b = common_shapes(layout.n_regimes, index)
            slope = a - (a + b) * sigmoid(value)
        else:
            slope = base_slope(get_atom(work, n, layout.regime[j], atom), index, work.prior)
        slope -= 0.5 * math.cos(position[c]) if is_bounded(layout.kind[j]) else 0.0
        force[c] = slope * logit_slope(work, j, position[c])
