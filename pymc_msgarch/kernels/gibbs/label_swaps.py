"""Metropolis swaps of two components' labels, with the sticks integrated out.

The sticks favour large clusters on early labels, and moving one member at a time almost never
reorders them. A swap takes the atoms and members along, so only `sticks.log_allocation_prior`
changes. It picks an occupied label, then a partner at a symmetric random distance; the number of
occupied labels stays the same, so the proposal is symmetric.
"""

import math

import numpy as np

from pymc_msgarch.kernels.gibbs.sticks import count_members, draw_sticks, log_seating
from pymc_msgarch.kernels.numerics.jit import Ints, inner, kernel
from pymc_msgarch.kernels.numerics.variates import accept
from pymc_msgarch.kernels.state import Free, Prior, State

_TRIES_PER_CLUSTER = 4


@inner
def _log_swap_ratio(
    counts: Ints, low: int, high: int, later: int, discount: float, psi: float
) -> float:
    """The change in `log_allocation_prior`, given that `later` members lie beyond `low`."""
    shift, size = counts[low] - counts[high], len(counts)
    log_ratio, ratio = 0.0, 1.0
    for h in range(low, high):
        weight = psi + discount * (h + 1) + later
        ratio *= weight / (weight + shift)
        later -= counts[h + 1]
        if not 1e-100 < ratio < 1e100:
            log_ratio, ratio = log_ratio + math.log(ratio), 1.0
    if high == size - 1:
        for h, other in ((low, high), (high, low)):
            log_ratio += log_seating(counts[other], h, size, discount, psi)
            log_ratio -= log_seating(counts[h], h, size, discount, psi)
    return log_ratio + math.log(ratio)


@kernel
def draw_relabelling(
    counts: Ints, discount: float, concentration: float, rng: np.random.Generator
) -> tuple[Ints, float]:
    """Permute `counts` in place. Returns the old label now at each place, and the share accepted.

    The caller must move atoms and labels to match, and redraw the sticks.
    """
    size = len(counts)
    origin, occupied = np.empty(size, np.int64), np.empty(size, np.int64)
    n_occupied = accepted = 0
    for h in range(size):
        origin[h] = h
        if counts[h]:
            occupied[n_occupied] = h
            n_occupied += 1
    tries, log_size = _TRIES_PER_CLUSTER * n_occupied, math.log(size)
    for _ in range(tries):
        own = occupied[int(rng.random() * n_occupied)]
        distance = int(math.exp(rng.random() * log_size))
        partner = own + distance if rng.random() < 0.5 else own - distance
        if not 0 <= partner < size:
            continue
        low, high, later = min(own, partner), max(own, partner), np.int64(0)
        for j in range(n_occupied):
            later += counts[occupied[j]] * (occupied[j] > low)
        if accept(_log_swap_ratio(counts, low, high, later, discount, concentration), rng):
            accepted += 1
            counts[low], counts[high] = counts[high], counts[low]
            origin[low], origin[high] = origin[high], origin[low]
            for j in range(n_occupied):
                if occupied[j] == low or occupied[j] == high:
                    occupied[j] = low + high - occupied[j]
    return origin, accepted / max(tries, 1)


@kernel
def swap_labels(state: State, prior: Prior, free: Free, rng: np.random.Generator) -> float:
    """Relabel each regime's components and redraw its sticks. Returns the share accepted."""
    n_regimes, size, n_terms = state.atoms.shape
    movable = free.cluster and free.sticks
    for p in range(n_terms):
        movable = movable and (free.atoms[p] or not free.linked[p])
    if not movable:
        return 0.0
    accepted, destination, held = 0.0, np.empty(size, np.int64), np.empty(size)
    for k in range(n_regimes):
        counts = count_members(state.cluster[:, k], size)
        origin, share = draw_relabelling(counts, prior.discount[k], prior.concentration[k], rng)
        accepted += share / n_regimes
        for h in range(size):
            destination[origin[h]] = h
        for i in range(len(state.cluster)):
            state.cluster[i, k] = destination[state.cluster[i, k]]
        for p in range(n_terms):
            if free.atoms[p]:
                for h in range(size):
                    held[h] = state.atoms[k, h, p]
                for h in range(size):
                    state.atoms[k, h, p] = held[origin[h]]
        draw_sticks(counts, prior.discount[k], prior.concentration[k], state.sticks[k], rng)
    return accepted
