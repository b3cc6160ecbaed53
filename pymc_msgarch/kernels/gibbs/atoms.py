"""The atoms given their members (the paper's Theta*; appendix A.3, eqs. 35-37).

The mean is conjugate. A variance term `x` whose `n` members have logits summing to `z` has

    log f(x) = r x z - n [lgamma(r x) + lgamma(r (1 - x))],    0 < x < 1

The paper keeps only the first term; the whole is slice sampled here, times the base measure if
that is not uniform. An atom with no members comes
from the base measure.
"""

import math

import numpy as np

from pymc_msgarch.kernels.gibbs.sticks import count_members
from pymc_msgarch.kernels.model.base_measure import draw_base_term, join_terms, log_base_ratio
from pymc_msgarch.kernels.numerics.elementary import sigmoid
from pymc_msgarch.kernels.numerics.jit import Floats, inner, kernel
from pymc_msgarch.kernels.numerics.slice_sampling import slice_draw
from pymc_msgarch.kernels.state import GAMMA, MU, Free, Prior, State


@inner
def _draw_mean_atom(n: int, total: float, prior: Prior, rng: np.random.Generator) -> float:
    precision = 1.0 / prior.base_sd**2 + n / prior.mean_spread**2
    mean = (prior.base_mean / prior.base_sd**2 + total / prior.mean_spread**2) / precision
    return mean + rng.standard_normal() / math.sqrt(precision)


@inner
def _log_conditional(logit: float, given: tuple[Floats, int, int, float, Prior]) -> float:
    atom, term, n, total, prior = given
    atom[term], precision = logit, prior.precision
    a, b = precision * sigmoid(logit), precision * sigmoid(-logit)
    # The two differ by a constant; each avoids cancellation on its own side.
    linear = a * total if total < 0.0 else -b * total
    return (
        linear
        - n * (math.lgamma(a) + math.lgamma(b))
        + math.log(a * b)
        + log_base_ratio(atom, prior)
    )


@inner
def _draw_variance_atom(
    atom: Floats, term: int, n: int, total: float, prior: Prior, rng: np.random.Generator
) -> float:
    centre = sigmoid(total / n)
    width = 4.0 / math.sqrt(n * (1.0 + prior.precision * centre * (1.0 - centre)))
    return slice_draw(_log_conditional, (atom, term, n, total, prior), atom[term], width, rng)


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
                    state.atoms[k, h, p] = draw_base_term(p, prior, rng)
                elif p == MU:
                    state.atoms[k, h, p] = _draw_mean_atom(counts[h], totals[h, p], prior, rng)
                else:
                    state.atoms[k, h, p] = _draw_variance_atom(
                        state.atoms[k, h], p, counts[h], totals[h, p], prior, rng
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
                    state.atoms[k, h, p] = draw_base_term(p, prior, rng)
            if not counts[h] and free.atoms[GAMMA]:
                join_terms(state.atoms[k, h], prior)


def update_atoms(state: State, prior: Prior, free: Free, rng: np.random.Generator) -> None:
    """Update every atom."""
    update_occupied_atoms(state, prior, free, rng)
    update_empty_atoms(state, prior, free, rng)
