"""The allocations, by slice sampling (Walker, 2007; the paper's eq. 30 and appendix A.6).

Each series draws `U ~ Uniform(0, W[own component])`. Given `U`, its component is one of the few
with `W[h] > U`, in proportion to the density of its terms about that component's atom.
"""

import math

import numpy as np

from pymc_msgarch.kernels.numerics.elementary import sigmoid, softplus
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.variates import draw_from_logs, exponential_variate
from pymc_msgarch.kernels.state import MU, Free, Prior, State


@inner
def _extend_weights(sticks: Floats, h: int, log_rest: float, log_weights: Floats) -> float:
    """Break stick `h` off what remains, and return the log of what then remains."""
    if h == len(sticks):
        log_weights[h] = log_rest
        return -np.inf
    shared = softplus(-abs(sticks[h]))
    log_weights[h] = log_rest + min(sticks[h], 0.0) - shared
    return log_rest - max(sticks[h], 0.0) - shared


@kernel
def draw_slices(
    sticks: Floats, labels: Ints, rng: np.random.Generator
) -> tuple[Floats, Ints, Floats]:
    """Each member's `log U`, the components that reach the least of them, and their `log W`."""
    log_weights, log_slices = np.empty(len(sticks) + 1), np.empty(len(labels))
    broken, log_rest, least = np.int64(0), 0.0, 0.0
    for i in range(len(labels)):
        while broken <= labels[i]:
            log_rest = _extend_weights(sticks, broken, log_rest, log_weights)
            broken += 1
        log_slices[i] = log_weights[labels[i]] - exponential_variate(rng)
        least = min(least, log_slices[i])
    # No later weight can exceed what remains of the stick: this is the paper's N*.
    while broken <= len(sticks) and log_rest >= least:
        log_rest = _extend_weights(sticks, broken, log_rest, log_weights)
        broken += 1
    components, n = np.empty(broken, np.int64), 0
    for h in range(broken):
        if log_weights[h] >= least:
            components[n], log_weights[n] = h, log_weights[h]
            n += 1
    return log_slices, components[:n], log_weights[:n]


@inner
def _linear_densities(atoms: Floats, components: Ints, prior: Prior, free: Free) -> Floats:
    """For each component, the log density of a series' variance terms as a linear function.

    Up to a term free of the atom, Beta(a, r - a) has the log density `a * logit - log B(a, r - a)`.
    Column 0 holds the sum of the intercepts, and the other columns the slopes.
    """
    table = np.zeros((len(components), atoms.shape[1]))
    for j in range(len(components)):
        for p in range(1, atoms.shape[1]):
            if free.linked[p]:
                atom = atoms[components[j], p]
                a, b = prior.precision * sigmoid(atom), prior.precision * sigmoid(-atom)
                table[j, p] = a
                table[j, 0] -= math.lgamma(a) + math.lgamma(b)
    return table


@kernel
def update_allocations(state: State, prior: Prior, free: Free, rng: np.random.Generator) -> float:
    """Draw the slice variables, then the allocations. Returns the share that changed."""
    if not free.cluster:
        return 0.0
    n_series, n_regimes, n_terms = state.members.shape
    mean_weight = 0.5 / prior.mean_spread**2 if free.linked[MU] else 0.0
    labels, changed = np.empty(n_series, np.int64), 0
    candidates, log_densities = (
        np.empty(state.atoms.shape[1], np.int64),
        np.empty(state.atoms.shape[1]),
    )
    for k in range(n_regimes):
        for i in range(n_series):
            labels[i] = state.cluster[i, k]
        log_slices, components, log_weights = draw_slices(state.sticks[k], labels, rng)
        table = _linear_densities(state.atoms[k], components, prior, free)
        for i in range(n_series):
            n = np.int64(0)
            for j in range(len(components)):
                if log_weights[j] >= log_slices[i]:
                    distance = state.members[i, k, MU] - state.atoms[k, components[j], MU]
                    log_density = table[j, 0] - mean_weight * distance * distance
                    for p in range(1, n_terms):
                        log_density += table[j, p] * state.members[i, k, p]
                    candidates[n], log_densities[n] = components[j], log_density
                    n += 1
            if n > 1:
                state.cluster[i, k] = candidates[draw_from_logs(log_densities[:n], rng)]
                changed += state.cluster[i, k] != labels[i]
    return changed / (n_series * n_regimes)
