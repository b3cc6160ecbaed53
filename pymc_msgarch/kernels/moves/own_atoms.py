"""The prior density of a series' terms in an existing cluster, or alone in a new one.

The second is an integral over the new atom, with no closed form. So one atom is drawn near the
terms, and its importance weight stands for the integral (as in algorithm 8 of Neal, 2000). A series
that is already alone uses its present atom, which keeps a move exact.
"""

import math

import numpy as np
from scipy.special import betaln, expit, log_expit

from pymc_msgarch.kernels.model.base_measure import log_base_ratio
from pymc_msgarch.kernels.model.coordinates import (
    admissible,
    log_atom,
    log_logit_beta,
    log_member,
    row_shapes,
)
from pymc_msgarch.kernels.numerics.elementary import sigmoid, softplus
from pymc_msgarch.kernels.numerics.jit import Flags, Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.variates import logit_beta_variate
from pymc_msgarch.kernels.pseudo_marginal.estimates import estimate
from pymc_msgarch.kernels.pseudo_marginal.points import load
from pymc_msgarch.kernels.pseudo_marginal.scales import flatten
from pymc_msgarch.kernels.pseudo_marginal.series_vector import ROW, Layout
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import MU, Prior


@inner
def _gamma_law(logit: float, precision: float) -> tuple[float, float]:
    """Given a lone member, `precision` times its atom is roughly Gamma; the shape and log rate."""
    far = softplus(softplus(-logit) - math.log(4.0 * precision))
    return precision * sigmoid(logit) + 1.2, math.log1p(0.8 * far)


@inner
def _log_alone(work: Workspace, terms: Floats, atom: Floats, draw: bool) -> float:
    prior = work.prior
    if draw:
        atom[MU] = terms[MU] + prior.mean_spread * work.rng.standard_normal()
    total = log_atom(MU, atom[MU], prior)  # its proposal cancels the member's density
    for p in range(MU + 1, len(atom)):
        a, left = _gamma_law(terms[p], prior.precision)
        b, right = _gamma_law(-terms[p], prior.precision)
        if draw:
            atom[p] = logit_beta_variate(a, b, work.rng) - left + right
        total += log_member(p, terms[p], atom[p], prior) + log_atom(p, atom[p], prior)
        total -= log_logit_beta(atom[p] + left - right, a, b)
    return total + log_base_ratio(atom, prior)


@kernel
def log_alone(work: Workspace, terms: Floats, atoms: Floats, draw: Flags) -> Floats:
    """The log weights (K, n) of (K, n, P) terms with their atoms, which are drawn where flagged."""
    logs = np.empty(draw.shape)
    for k in range(len(terms)):
        for n in range(terms.shape[1]):
            value = _log_alone(work, terms[k, n], atoms[k, n], draw[k, n])
            logs[k, n] = value if value == value else -np.inf
    return logs


def draw_alone(work: Workspace, terms: Floats) -> tuple[Floats, Floats]:
    """An atom for each of the (K, n, P) terms, and its `log_alone`."""
    atoms = np.empty_like(terms)
    return atoms, log_alone(work, terms, atoms, np.ones(terms.shape[:2], bool))


def log_members(terms: Floats, atoms: Floats, prior: Prior) -> Floats:
    """The log prior (K, n, H) of (K, n, P) terms under each of (K, H, P) atoms."""
    logits, means = terms[..., MU + 1 :], atoms[..., MU + 1 :].mT
    a, b = prior.precision * expit(means), prior.precision * expit(-means)
    logs = log_expit(logits) @ a + log_expit(-logits) @ b - betaln(a, b).sum(axis=1)[:, None]
    gaps = (terms[..., MU, None] - atoms[:, None, :, MU]) / prior.mean_spread
    return logs - 0.5 * gaps**2 - math.log(math.sqrt(2.0 * math.pi) * prior.mean_spread)


def terms_by_regime(vectors: Floats, layout: Layout) -> Floats:
    """The (K, n, P) terms among (n, M) moving entries."""
    terms = vectors[:, : layout.n_regimes * layout.n_terms]
    return terms.reshape(len(terms), layout.n_regimes, layout.n_terms).swapaxes(0, 1).copy()


@kernel
def estimate_at(work: Workspace, series: Ints, vectors: Floats, known: int, scored: bool) -> None:
    """Put these moving entries (n, M) in the columns, and find their likelihoods.

    The first `known` keep their present estimates. `log_prior` has only the rows and constraints.
    """
    state, layout, points = work.state, work.layout, work.points
    terms = np.empty((layout.n_regimes, layout.n_terms))
    for n in range(load(work, series)):
        total = 0.0
        for j, value in enumerate(vectors[n]):
            k, index, points.vector[j, n] = layout.regime[j], layout.within[j], value
            if layout.kind[j] != ROW:
                terms[k, index] = value
            elif layout.linked[j]:
                a, b = row_shapes(state.common_rows[k], index, work.prior.transition_precision)
                total += log_logit_beta(value, a, b)
            total += 0.0 * value  # NaN unless finite
        possible = total == total and admissible(terms, state.shock, work.prior)
        points.log_prior[n], points.wanted[n] = total if possible else -np.inf, n >= known
    flatten(work, len(series))
    estimate(work, len(series), scored, False)
    for n in range(known):
        points.log_likelihood[n] = work.estimates.log_likelihood[series[n]]
