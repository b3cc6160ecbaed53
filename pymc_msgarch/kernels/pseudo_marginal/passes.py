"""What `exact` and `sampled` share: reading a column's parameters, and storing its score."""

import math

import numpy as np

from pymc_msgarch.kernels.lookahead.path_scores import count_row
from pymc_msgarch.kernels.model.coordinates import fill_transition
from pymc_msgarch.kernels.numerics.jit import Floats, inner
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.pseudo_marginal.series_vector import ROW, SHOCK
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.shocks.density import GAUSSIAN, shock_of
from pymc_msgarch.kernels.shocks.family import Shock
from pymc_msgarch.kernels.shocks.parameters import natural_shock
from pymc_msgarch.kernels.state import N_TERMS


@inner
def is_needed(work: Workspace, n: int) -> bool:
    """Whether column `n` is wanted, and possible under the prior."""
    return work.points.wanted[n] > 0 and work.points.log_prior[n] > -np.inf


@inner
def term_of(work: Workspace, n: int, k: int, p: int) -> float:
    """A natural term of column `n`."""
    return work.points.flat[k * work.layout.n_terms + p, n] if p < work.layout.n_terms else 0.0


@shared
def find_transition(work: Workspace, n: int, transition: Floats) -> None:
    """Fill in the transition matrix of column `n`."""
    n_regimes, first = work.layout.n_regimes, work.layout.n_regimes * work.layout.n_terms
    rows = np.empty((n_regimes, n_regimes - 1))
    for k in range(n_regimes):
        for m in range(n_regimes - 1):
            rows[k, m] = work.points.vector[first + k * (n_regimes - 1) + m, n]
    fill_transition(rows, work.prior.min_stay, transition)


@inner
def shock_in(work: Workspace, n: int) -> Shock:
    """The law of the shocks in column `n`."""
    if work.layout.kind[-1] != SHOCK:
        return GAUSSIAN
    values = np.empty(len(work.state.shock))
    for index in range(len(values)):
        values[index] = natural_shock(index, work.points.vector[index - len(values), n])[0]
    return shock_of(values)


@shared
def set_score(work: Workspace, n: int, sums: Floats, transition: Floats) -> None:
    """Store a column's flat score, from `sums` in the order of `lookahead.path_scores`."""
    layout, points, min_stay = work.layout, work.points, work.prior.min_stay
    for j in range(len(layout.kind)):
        k, index, score = layout.regime[j], layout.within[j], 0.0
        if layout.kind[j] == ROW:
            root_odds = math.exp(0.5 * min(max(points.vector[j, n], -60.0), 60.0))
            for m in range(index, layout.n_regimes):
                factor = 1.0 / root_odds if m == index else -root_odds
                if m == k and min_stay > 0.0:
                    factor *= 1.0 - min_stay / transition[k, k]
                score += factor * sums[count_row(layout.n_regimes, k, m)]
        elif layout.kind[j] == SHOCK:
            score = sums[N_TERMS * layout.n_regimes + index]
            score *= natural_shock(index, points.vector[j, n])[1]
        else:
            score = sums[N_TERMS * k + index]
        points.score[j, n] = score if math.isfinite(score) else 0.0
