"""The proposal for the gap between the two atoms of a split.

Each member's log-likelihood for its atom is taken as a quadratic around the merged atom. A few
rounds of expectation-maximisation, begun from the two picked series, find the gap that best fits
the members as a mixture. The proposal is a Student-t around it. It depends only on the merged atom
and the mixture's weight, so a merge can compute the density of its reverse.

Gaps are in logits, linearised at the merged atom.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.moves.locations import LOGIT_INFORMATION
from pymc_msgarch.kernels.numerics.jit import Floats, inner
from pymc_msgarch.kernels.numerics.triangular import (
    dot,
    factor,
    multiply_transposed,
    solve,
    solve_transposed,
)
from pymc_msgarch.kernels.numerics.variates import log_gamma_variate
from pymc_msgarch.kernels.state import MU

_ROUNDS = 5
_DOF = 6.0
_INFLATION = 2.0  # of the variance, since the members' sides are not known


class GapProposal(NamedTuple):
    """A multivariate Student-t."""

    mean: Floats
    lower: Floats  # Cholesky factor of the inverse scale matrix
    log_det: float


@inner
def gap_unit(merged: Floats, p: int) -> float:
    """What a gap of one in term `p` comes to on the natural scale."""
    return 1.0 if p == MU else merged[p] * (1.0 - merged[p])


@inner
def _second_share(slope: Floats, information: Floats, gap: Floats, weight: float) -> float:
    fall = -dot(slope, gap)
    for p in range(len(gap)):
        for m in range(p + 1):
            fall += (0.5 - weight) * (1 + (m < p)) * gap[p] * information[p, m] * gap[m]
    return weight / (weight + (1.0 - weight) * math.exp(fall))


@inner
def fit_gap(slopes: Floats, informations: Floats, weight: float, base_sd: float) -> GapProposal:
    """Fit to the members' quadratics. Member 0 is held to the first atom, and 1 to the second."""
    n_terms = slopes.shape[1]
    gap, lower, log_det = np.zeros(n_terms), np.empty((n_terms, n_terms)), 0.0
    for done in range(_ROUNDS):
        total, lower = np.zeros(n_terms), np.zeros((n_terms, n_terms))
        for n in range(len(slopes) if done else 2):
            share = float(n) if n < 2 else _second_share(slopes[n], informations[n], gap, weight)
            reach = share * (1.0 - weight) ** 2 + (1.0 - share) * weight**2
            for p in range(n_terms):
                total[p] += (share - weight) * slopes[n, p] / _INFLATION
                for m in range(p + 1):
                    lower[p, m] += reach * informations[n, p, m] / _INFLATION
        for p in range(n_terms):
            lower[p, p] += base_sd**-2 if p == MU else LOGIT_INFORMATION
        log_det, gap = factor(lower), total
        solve(lower, gap)
        solve_transposed(lower, gap)
    return GapProposal(gap, lower, log_det)


@inner
def draw_gap(proposal: GapProposal, rng: np.random.Generator) -> Floats:
    """One gap."""
    gap = np.empty(len(proposal.mean))
    scale = math.sqrt(0.5 * _DOF) * math.exp(-0.5 * log_gamma_variate(0.5 * _DOF, rng))
    for p in range(len(gap)):
        gap[p] = scale * rng.standard_normal()
    solve_transposed(proposal.lower, gap)
    for p in range(len(gap)):
        gap[p] += proposal.mean[p]
    return gap


@inner
def log_gap_density(proposal: GapProposal, gap: Floats) -> float:
    """The log density of `draw_gap`."""
    white, size = gap.copy(), len(gap)
    for p in range(size):
        white[p] -= proposal.mean[p]
    multiply_transposed(proposal.lower, white)
    power = 0.5 * (_DOF + size)
    constant = math.lgamma(power) - math.lgamma(0.5 * _DOF) - 0.5 * size * math.log(_DOF * math.pi)
    return constant + proposal.log_det - power * math.log1p(dot(white, white) / _DOF)
