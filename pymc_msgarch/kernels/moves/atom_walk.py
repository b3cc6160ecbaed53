"""A random-walk proposal for an atom, on the surrogate scale, which straightens its ridge."""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.base_measure import log_base_ratio
from pymc_msgarch.kernels.model.coordinates import log_atom
from pymc_msgarch.kernels.numerics.elementary import sigmoid
from pymc_msgarch.kernels.numerics.jit import Floats, inner
from pymc_msgarch.kernels.numerics.triangular import factor, solve_transposed
from pymc_msgarch.kernels.pseudo_marginal.surrogate import Surrogate, ridge_terms
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, MU, N_TERMS, Prior

# A uniform prior's information: on the log intercept or log decay rate, and on a term in (0, 1).
_LOG_INFORMATION, _TERM_INFORMATION = 2.0, 12.0
# A term at its boundary would get every step rejected, so each is held fixed with this chance.
_HOLD_CHANCE = 0.35


class AtomWalk(NamedTuple):
    """The shape and length of one regime's steps."""

    information: Floats  # (P, P) in an average series
    moments: Floats  # (3,)
    length: float


def atom_walk(surrogate: Surrogate, k: int, n_terms: int, length: float) -> AtomWalk:
    """Steps for regime `k`, shaped by the series' surrogates."""
    own = slice(k * n_terms, (k + 1) * n_terms)
    information = surrogate.information[0, :, own, own].mean(axis=0)
    return AtomWalk(information, surrogate.moments[0, :, k].mean(axis=0), float(length))


@inner
def _draw_step(size: int, steps: AtomWalk, prior: Prior, rng: np.random.Generator) -> Floats:
    n_terms = len(steps.information)
    lower, step = np.zeros((n_terms, n_terms)), np.zeros(n_terms)
    length = steps.length * math.exp(0.5 * rng.standard_normal())
    for p in range(n_terms):
        step[p] = length * rng.standard_normal() * (rng.random() > _HOLD_CHANCE)
        for m in range(p + 1):
            lower[p, m] = size * steps.information[p, m] * (step[p] != 0.0 and step[m] != 0.0)
        bounded = _LOG_INFORMATION if p in (GAMMA, BETA) else _TERM_INFORMATION
        lower[p, p] += prior.base_sd**-2 if p == MU else bounded
    factor(lower)
    solve_transposed(lower, step)
    return step


@inner
def step_atom(
    atom: Floats, size: int, steps: AtomWalk, prior: Prior, rng: np.random.Generator
) -> float:
    """Move an atom with `size` members, in place; returns log(prior ratio * Jacobian)."""
    step, terms = _draw_step(size, steps, prior, rng), np.zeros(N_TERMS)
    for p in range(MU + 1, len(atom)):
        terms[p] = sigmoid(atom[p])
    intercept, decay = ridge_terms(
        terms[GAMMA], terms[ALPHA], terms[BETA], terms[LEVERAGE], steps.moments
    )
    for p in range(ALPHA, len(atom), LEVERAGE - ALPHA):
        terms[p] += step[p]
    rest = ridge_terms(0.0, terms[ALPHA], terms[BETA], terms[LEVERAGE], steps.moments)[0]
    terms[GAMMA] = intercept * math.exp(step[GAMMA]) - rest
    terms[BETA] -= decay * math.expm1(step[BETA])
    for p in range(MU + 1, len(atom)):
        if not 0.0 < terms[p] < 1.0:
            return -np.inf
    log_ratio = log_atom(MU, atom[MU] + step[MU], prior) - log_atom(MU, atom[MU], prior)
    log_ratio -= log_base_ratio(atom, prior)
    atom[MU] += step[MU]
    for p in range(MU + 1, len(atom)):
        atom[p] = math.log(terms[p] / (1.0 - terms[p]))
    return log_ratio + log_base_ratio(atom, prior) + step[GAMMA] + step[BETA]
