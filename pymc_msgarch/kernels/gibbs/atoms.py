"""The atoms given their members (the paper's Theta*; appendix A.3, eqs. 35-37).

The mean is conjugate. A variance term `x` whose `n` members have logits summing to `z` has

    log f(x) = r x z - n [lgamma(r x) + lgamma(r (1 - x))],    0 < x < 1

The paper keeps only the first term; the whole is slice sampled here. An atom with no members comes
from the base measure.
"""

import math

import numpy as np

from pymc_msgarch.kernels.gibbs.sticks import count_members
from pymc_msgarch.kernels.numerics.elementary import sigmoid
from pymc_msgarch.kernels.numerics.jit import inner, kernel
from pymc_msgarch.kernels.numerics.slice_sampling import slice_draw
from pymc_msgarch.kernels.state import MU, Free, Prior, State


@inner
def draw_base_atom(term: int, prior: Prior, rng: np.random.Generator) -> float:
    """One term of an atom from the base measure."""
    if term == MU:
        return prior.base_mean + prior.base_sd * rng.standard_normal()
    uniform = rng.random() + 2.0**-54  # never zero
    return math.log(uniform / (1.0 - uniform)) if uniform < 1.0 else 54.0 * math.log(2.0)


@inner
def _draw_mean_atom(n: int, total: float, prior: Prior, rng: np.random.Generator) -> float:
    precision = 1.0 / prior.base_sd**2 + n / prior.mean_spread**2
    mean = (prior.base_mean / prior.base_sd**2 + total / prior.mean_spread**2) / precision
    return mean + rng.standard_normal() / math.sqrt(precision)


@inner
def _log_conditional(logit: float, given: tuple[int, float, float]) -> float:
    n, total, precision = given
    a, b = precision * sigmoid(logit), precision * sigmoid(-logit)
    # The two differ by a constant; each avoids cancellation on its own side.
    linear = a * total if total < 0.0 else -b * total
    return linear - n * (math.lgamma(a) + math.lgamma(b)) + math.log(a * b)


@inner
def _draw_variance_atom(
    current: float, n: int, total: float, precision: float, rng: np.random.Generator
) -> float:
    centre = sigmoid(total / n)
    width = 4.0 / math.sqrt(n * (1.0 + precision * centre * (1.0 - centre)))
    return slice_draw(_log_conditional, (n, total, precision), current, width, rng)


@kernel
def update_occupied_atoms(state: State, prior: Prior, free: Free, rng: np.random.Generator) -> None:
    """Update the atoms that have members."""
    n_regimes, size, n_terms = state.atoms.shape
    for k in range(n_regimes):
        counts = count_members(state.cluster[:, k], size)
        totals = np.zeros((size, n_terms))
        for i in range(len(state.members)):
            for p in range(n_terms):
                totals[state.cluster[i, k], p] += state.members[i, k, p]
        for h in range(size):
            for p in range(n_terms if counts[h] else 0):
                if not free.atoms[p]:
                    continue
                if not free.linked[p]:
                    state.atoms[k, h, p] = draw_base_atom(p, prior, rng)
                elif p == MU:
                    state.atoms[k, h, p] = _draw_mean_atom(counts[h], totals[h, p], prior, rng)
                else:
                    state.atoms[k, h, p] = _draw_variance_atom(
                        state.atoms[k, h, p], counts[h], totals[h, p], prior.precision, rng
                    )


@kernel
def update_empty_atoms(state: State, prior: Prior, free: Free, rng: np.random.Generator) -> None:
    """Draw the atoms that have no members from the base measure."""
    n_regimes, size, n_terms = state.atoms.shape
    for k in range(n_regimes):
        counts = count_members(state.cluster[:, k], size)
        for h in range(size):
            for p in range(0 if counts[h] else n_terms):
                if free.atoms[p]:
                    state.atoms[k, h, p] = draw_base_atom(p, prior, rng)


@kernel
def update_atoms(state: State, prior: Prior, free: Free, rng: np.random.Generator) -> None:
    """Update every atom."""
    update_occupied_atoms(state, prior, free, rng)
    update_empty_atoms(state, prior, free, rng)
