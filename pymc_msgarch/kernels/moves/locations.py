"""The *locations* of the series' priors: atoms, common rows and the shocks' shared parameters."""

from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.base_measure import log_base_ratio
from pymc_msgarch.kernels.model.coordinates import (
    common_shapes,
    log_atom,
    log_logit_beta,
)
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner
from pymc_msgarch.kernels.pseudo_marginal.series_vector import ROW, SHOCK, Layout
from pymc_msgarch.kernels.pseudo_marginal.variants import LARGE
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.shocks.parameters import log_shock_prior
from pymc_msgarch.kernels.state import State

# Stands for the curvature of a uniform prior on the logit scale, and for that of a boundary.
LOGIT_INFORMATION = 0.6


class Block(NamedTuple):
    """The locations that one move changes."""

    entry: Ints  # (M,) each location's place in a series' vector
    label: Ints  # (M,) its cluster, or -1 if all series share it
    slots: Ints  # (N, D) the location of each entry of each series, or -1 if not in the block
    series: Ints  # those with any such entry


@inner
def make_block(state: State, layout: Layout, chosen: Ints, shared: bool) -> Block:
    """The atoms flagged in `chosen` (K, H), with the shared locations if `shared`."""
    n_series, size = len(state.cluster), len(layout.kind)
    entry, label = np.empty(n_series * size, np.int64), np.empty(n_series * size, np.int64)
    slots, series = np.empty((n_series, size), np.int64), np.empty(n_series, np.int64)
    known, n_locations, n_moved = np.zeros((size, chosen.shape[1] + 1), np.int64), 0, 0
    for i in range(n_series):
        moved = False
        for j in range(size):
            k, slots[i, j] = layout.regime[j], -1
            h = -1 if layout.kind[j] >= ROW else state.cluster[i, k]
            if layout.location_moving[j] and (shared if h < 0 else chosen[k, h] > 0):
                if known[j, h] == 0:
                    entry[n_locations], label[n_locations] = j, h
                    known[j, h] = n_locations = n_locations + 1
                slots[i, j], moved = known[j, h] - 1, True
        if moved:
            series[n_moved], n_moved = i, n_moved + 1
    return Block(entry[:n_locations], label[:n_locations], slots, series[:n_moved])


@inner
def flag_companions(cluster: Ints, chosen: Ints, k: int, flags: Ints) -> None:
    """Add to the flagged cluster of regime `k` its members' other ones, if chosen and small.

    One regime's terms can make up for another's, along a ridge that single atoms cross slowly.
    """
    for i in range(len(cluster)):
        for m in range(cluster.shape[1] if flags[k, cluster[i, k]] else 0):
            if chosen[m, cluster[i, m]] and not flags[m, cluster[i, m]]:
                flags[m, cluster[i, m]], count = 1, 0
                for other in range(len(cluster)):
                    moves = 0
                    for regime in range(cluster.shape[1]):
                        moves |= flags[regime, cluster[other, regime]]
                    count += moves
                flags[m, cluster[i, m]] = count < LARGE


@inner
def location_cell(state: State, layout: Layout, j: int, label: int) -> Floats:
    """A view of the state whose first element is this location."""
    if layout.kind[j] == SHOCK:
        return state.shock[layout.within[j] :]
    if layout.kind[j] == ROW:
        return state.common_rows[layout.regime[j], layout.within[j] :]
    return state.atoms[layout.regime[j], label, layout.within[j] :]


@inner
def log_location_prior(work: Workspace, block: Block, c: int, shift: float) -> tuple[float, float]:
    """The log prior of location `c` plus `shift`: its own part, and its atom's `log_base_ratio`."""
    layout, j, prior = work.layout, block.entry[c], work.prior
    value = location_cell(work.state, layout, j, block.label[c])[0] + shift
    if layout.kind[j] == SHOCK:
        return log_shock_prior(layout.within[j], value), 0.0
    if layout.kind[j] == ROW:
        a, b = common_shapes(layout.n_regimes, layout.within[j])
        return log_logit_beta(value, a, b), 0.0
    atom = work.state.atoms[layout.regime[j], block.label[c]].copy()
    atom[layout.within[j]] = value
    return log_atom(layout.within[j], value, prior), log_base_ratio(atom, prior)


@inner
def first_of_atom(block: Block, layout: Layout, c: int) -> bool:
    """Whether no earlier location belongs to the same atom."""
    first, regime = True, layout.regime[block.entry[c]]
    for m in range(c):
        first &= block.label[m] != block.label[c] or layout.regime[block.entry[m]] != regime
    return first
