"""The base measure of an atom's variance terms: uniform as in the paper, or else one of two kinds.

In the first each term, over its upper bound, is Beta. In the second, *by level*, `alpha` over
`1 - beta` is Beta instead, so the persistence `alpha + beta` is below one, and the odds of `gamma`
are `1 - alpha - beta` times a log-normal level. Row `GAMMA` of the shapes then holds the mean and
the sd of that level's log.
"""

import math

import numpy as np

from pymc_msgarch.kernels.model.coordinates import log_logit_beta, log_normal
from pymc_msgarch.kernels.numerics.elementary import sigmoid, softplus
from pymc_msgarch.kernels.numerics.jit import Floats, inner, kernel
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.numerics.variates import logit_beta_variate
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, MU, Prior


@shared
def log_base_ratio(atom: Floats, prior: Prior) -> float:
    """The log density of an atom's variance terms over the uniform one, which `log_atom` gives."""
    total, shapes = 0.0, prior.base_shapes
    for p in range(GAMMA, len(atom) if len(shapes) else 0):
        logit, a, b = atom[p], shapes[p, 0], shapes[p, 1]
        if prior.by_level and p in (GAMMA, ALPHA):
            room = sigmoid(-atom[BETA]) - sigmoid(atom[ALPHA])
            if not room > 0.0:
                return -np.inf
            if p == GAMMA:
                total += (
                    log_normal(logit, a + math.log(room), b) + softplus(logit) + softplus(-logit)
                )
                continue
            logit, total = -softplus(-logit) - math.log(room), total + softplus(atom[BETA])
        total += log_logit_beta(logit, a, b) + softplus(logit) + softplus(-logit)
    return total


@kernel
def log_base_ratios(atoms: Floats, prior: Prior) -> Floats:
    """The same for (count, P) atoms."""
    ratios = np.empty(len(atoms))
    for h in range(len(atoms)):
        ratios[h] = log_base_ratio(atoms[h], prior)
    return ratios


@inner
def base_slope(atom: Floats, p: int, prior: Prior) -> float:
    """The derivative of an atom's whole log density in its term `p`."""
    if p == MU:
        return (prior.base_mean - atom[MU]) / prior.base_sd**2
    shapes, x = prior.base_shapes, sigmoid(atom[p])
    a, b = (shapes[p, 0], shapes[p, 1]) if len(shapes) else (1.0, 1.0)
    if not prior.by_level or p > BETA:
        return a - (a + b) * x
    room = sigmoid(-atom[BETA]) - sigmoid(atom[ALPHA])
    pull = (atom[GAMMA] - shapes[GAMMA, 0] - math.log(room)) / shapes[GAMMA, 1] ** 2
    if p == GAMMA:
        return -pull
    crowding = (pull + shapes[ALPHA, 1] - 1.0) * x * (1.0 - x) / room
    rest = 1.0 if p == ALPHA else b + 1.0 - shapes[ALPHA, 0] - shapes[ALPHA, 1]
    return a - (a + rest) * x - crowding


@inner
def draw_base_term(term: int, prior: Prior, rng: np.random.Generator) -> float:
    """One term of an atom. By level, `join_terms` must follow."""
    if term == MU:
        return prior.base_mean + prior.base_sd * rng.standard_normal()
    if len(prior.base_shapes):
        a, b = prior.base_shapes[term, 0], prior.base_shapes[term, 1]
        if prior.by_level and term == GAMMA:
            return a + b * rng.standard_normal()
        return logit_beta_variate(a, b, rng)
    uniform = rng.random() + 2.0**-54  # never zero
    return math.log(uniform / (1.0 - uniform)) if uniform < 1.0 else 54.0 * math.log(2.0)


@inner
def join_terms(atom: Floats, prior: Prior) -> None:
    """Turn the independent draws of `draw_base_term` into an atom."""
    if prior.by_level:
        atom[GAMMA] -= softplus(atom[ALPHA]) + softplus(atom[BETA])
        log_alpha = -softplus(-atom[ALPHA]) - softplus(atom[BETA])
        atom[ALPHA] = log_alpha - math.log1p(-math.exp(log_alpha))


@inner
def draw_base_atom(atom: Floats, prior: Prior, rng: np.random.Generator) -> None:
    """Fill in a whole atom."""
    for p in range(len(atom)):
        atom[p] = draw_base_term(p, prior, rng)
    join_terms(atom, prior)


@kernel
def draw_base_atoms(count: int, n_terms: int, prior: Prior, rng: np.random.Generator) -> Floats:
    """(count, P) independent atoms."""
    atoms = np.empty((count, n_terms))
    for h in range(count):
        draw_base_atom(atoms[h], prior, rng)
    return atoms
