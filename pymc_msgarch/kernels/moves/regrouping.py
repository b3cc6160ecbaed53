"""Divide the members of two clusters afresh, with their paths integrated out.

Two clusters that overlap can share their members in many proportions, and the atoms must shift with
the proportion. One series at a time, that is a slow random walk. Here the weighted mean of the two
atoms stays fixed, while the weight and the gap between them move with the members' sides summed
out. Two picked series keep their sides, so that neither cluster empties.

Delayed acceptance (Christen and Fox, 2005) has three stages. A random walk runs on the members'
quadratics about the fixed mean atom. Its end is tested on the surrogates. Then the sides are drawn,
the likelihoods estimated, and the exact target decides. Old and new sides share their uniform
variates, so that few members change side.
"""

import math

import numpy as np

from pymc_msgarch.kernels.moves.cluster_pairs import (
    FIRST,
    MERGED,
    SECOND,
    Pair,
    adopt_sides,
    evaluate,
    expand,
    load_pair,
    log_error_ratio,
    sum_out_sides,
)
from pymc_msgarch.kernels.moves.locations import LOGIT_INFORMATION
from pymc_msgarch.kernels.moves.move import VALUES, Move, Tuning, mean_rate, partitions_free
from pymc_msgarch.kernels.moves.split_decision import draw_weight, log_labels_prior
from pymc_msgarch.kernels.moves.split_gap import gap_unit, quadratic_terms
from pymc_msgarch.kernels.moves.split_merge import pick_pairs
from pymc_msgarch.kernels.numerics.elementary import log_beta, sigmoid, softplus
from pymc_msgarch.kernels.numerics.jit import Floats, inner, kernel
from pymc_msgarch.kernels.numerics.triangular import factor, solve_transposed
from pymc_msgarch.kernels.numerics.variates import accept
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import MU

_ATTEMPTS = 3  # in each regime
_STEPS = 101  # odd, so that the two alternating kinds of step form a reversible palindrome
_LEAST_MEMBERS = 2  # of either cluster; a lone series is left to reallocation


@inner
def _quadratic_fit(
    slopes: Floats, informations: Floats, mean: Floats, weight: float, gap: Floats
) -> float:
    """The members' quadratic log-likelihood of a weight and a gap, with the sides summed out."""
    for p in range(MU + 1, len(gap)):
        first = mean[p] - weight * gap[p] * gap_unit(mean, p)
        if not (0.0 < first < 1.0 and 0.0 < first + gap[p] * gap_unit(mean, p) < 1.0):
            return -np.inf
    total, log_first, log_second = 0.0, math.log1p(-weight), math.log(weight)
    for n in range(len(slopes)):
        slope, curvature = quadratic_terms(slopes[n], informations[n], gap)
        first = -weight * (slope + weight * curvature)
        second = (1.0 - weight) * (slope - (1.0 - weight) * curvature)
        if n < 2:
            total += second if n else first
        else:
            total += first + log_first + softplus(second + log_second - first - log_first)
    return total


@inner
def _walk(
    work: Workspace, atoms: Floats, slopes: Floats, informations: Floats, weight: float
) -> tuple[float, float]:
    """Move the two `atoms` in place; returns the new weight, and the change in `_quadratic_fit`.

    The steps are in the weight's logit and the *spread*, `gap * sqrt(weight * (1 - weight))`, which
    the data fix far better than the gap. The gap is in logits, linearised at the mean.
    """
    mean, n_terms, rng = atoms[MERGED], atoms.shape[1], work.rng
    lower, spread, gap = np.zeros((n_terms, n_terms)), np.empty(n_terms), np.empty(n_terms)
    for p in range(n_terms):
        gap[p] = (atoms[SECOND, p] - atoms[FIRST, p]) / gap_unit(mean, p)
        spread[p] = gap[p] * math.sqrt(weight - weight**2)
        lower[p, p] = work.prior.base_sd**-2 if p == MU else n_terms * LOGIT_INFORMATION
        for n in range(len(slopes)):
            for m in range(p + 1):
                lower[p, m] += informations[n, p, m]
    factor(lower)
    first_fit = fit = _quadratic_fit(slopes, informations, mean, weight, gap)
    step = np.empty(n_terms)
    for n in range(_STEPS):
        for p in range(n_terms):
            step[p] = 0.0 if n % 2 else rng.standard_normal()
        solve_transposed(lower, step)
        share = sigmoid(math.log(weight / (1.0 - weight)) + n % 2 * rng.standard_normal())
        for p in range(n_terms):
            gap[p] = (spread[p] + step[p]) / math.sqrt(share - share**2)
        new_fit = _quadratic_fit(slopes, informations, mean, share, gap)
        log_jacobian = (1.0 - 0.5 * n_terms) * math.log((share - share**2) / (weight - weight**2))
        if accept(new_fit - fit + log_jacobian, rng):
            weight, fit = share, new_fit
            for p in range(n_terms):
                spread[p] += step[p]
                atoms[FIRST, p] = mean[p] - weight * gap[p] * gap_unit(mean, p)
                atoms[SECOND, p] = atoms[FIRST, p] + gap[p] * gap_unit(mean, p)
    return weight, fit - first_fit


@inner
def _log_posterior(work: Workspace, pair: Pair, weight: float, second_shares: Floats) -> float:
    total = evaluate(work, pair, FIRST) + evaluate(work, pair, SECOND)
    return total + sum_out_sides(pair, FIRST, weight, second_shares)


@inner
def _log_labels(work: Workspace, pair: Pair, n_second: int) -> float:
    """The labels' exact log prior, less the part that the earlier stages have counted."""
    exact = log_labels_prior(work, pair, pair.labels[SECOND], n_second)
    return exact - log_beta(n_second, len(pair.sides) - n_second)


@kernel
def regroup(work: Workspace, k: int, first: int, second: int) -> float:
    """One attempt in regime `k`: whether it is accepted, or NaN if the pair does not suit."""
    pair = load_pair(work, k, first, second)
    size, n_terms, n_before = len(pair.sides), work.layout.n_terms, pair.counts[pair.labels[SECOND]]
    if min(n_before, size - n_before) < _LEAST_MEMBERS:
        return np.nan
    slopes, informations = np.empty((size, n_terms)), np.empty((size, n_terms, n_terms))
    weight, old_shares, shares = draw_weight(work, pair, 1.0), np.empty(size), np.empty(size)
    expand(work, pair, weight, slopes, informations)
    before = _log_posterior(work, pair, weight, old_shares)
    weight, first_stage = _walk(work, pair.atoms, slopes, informations, weight)
    if not accept(_log_posterior(work, pair, weight, shares) - before - first_stage, work.rng):
        return 0.0

    sides, n_second = np.empty(size, np.int64), 0
    for n in range(size):
        low, high = (0.0, old_shares[n]) if pair.sides[n] == SECOND else (old_shares[n], 1.0)
        if not high - low > 1e-12:  # rounding would decide the next side
            return 0.0
        sides[n] = SECOND if low + (high - low) * work.rng.random() < shares[n] else FIRST
        n_second += sides[n] == SECOND
    if min(n_second, size - n_second) < _LEAST_MEMBERS:
        return 0.0
    log_ratio = _log_labels(work, pair, n_second) - _log_labels(work, pair, n_before)
    if not accept(log_ratio + log_error_ratio(work, pair, sides), work.rng):
        return 0.0
    adopt_sides(work, pair, sides)
    return 1.0


def _run(work: Workspace, tuning: Tuning, gain: float) -> float:
    (n_series, n_regimes), rng = work.state.cluster.shape, work.rng
    if not partitions_free(work.free) or n_series < 2:
        return np.nan
    pairs = pick_pairs((rng.random(_ATTEMPTS * n_regimes) * n_series).astype(int), n_series, rng)
    results = [regroup(work, n % n_regimes, *pair) for n, pair in enumerate(pairs)]
    return mean_rate(results)


REGROUPING = Move(_run, VALUES)
