"""Divide the members of two clusters afresh, with their paths integrated out.

Two clusters that overlap can share their members in many proportions, and the atoms must shift with
the proportion. One series at a time, that is a slow random walk. Here the weighted mean of the two
atoms stays fixed, while the weight and the gap between them move with the members' sides summed
out. Two picked series keep their sides, so that neither cluster empties.

Delayed acceptance (Christen and Fox, 2005) has three stages. A random walk runs on the members'
quadratics about the fixed mean atom. Its end is tested on the surrogates. Then the sides are drawn,
the likelihoods estimated, and the exact target decides. Old and new sides share their uniform
variates, so that few members change side.

Sticks are integrated out, and must be drawn again afterwards.
"""

import math

import numpy as np

from pymc_msgarch.kernels.gibbs.sticks import count_members, log_allocation_prior
from pymc_msgarch.kernels.moves.cluster_pairs import (
    FIRST,
    MERGED,
    SECOND,
    Members,
    evaluate_member,
    fix_variants,
    new_members,
    pair_members,
    read_atoms,
    set_atom,
    sum_out_sides,
    undo_attempt,
)
from pymc_msgarch.kernels.moves.locations import LOGIT_INFORMATION
from pymc_msgarch.kernels.moves.split_gap import gap_unit
from pymc_msgarch.kernels.numerics.elementary import log_beta, sigmoid, softplus
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.references import refer
from pymc_msgarch.kernels.numerics.triangular import factor, solve_transposed
from pymc_msgarch.kernels.numerics.variates import accept
from pymc_msgarch.kernels.pseudo_marginal.estimates import adopt, await_estimates, request
from pymc_msgarch.kernels.pseudo_marginal.workspace import CURRENT, PROPOSED, Workspace
from pymc_msgarch.kernels.state import MU

_STEPS = 201  # odd, so that the two alternating kinds of step form a reversible palindrome
_WEIGHT_STEP = 0.8  # in logits
# A pair more unequal than this is left to reallocation, which need not evaluate the large cluster.
_LEAST_SHARE = 0.05
_LEAST_CHANCE = 1e-12  # of a member's present side; below it, rounding would decide the next


@inner
def _quadratic_fit(members: Members, mean: Floats, weight: float, gap: Floats) -> float:
    """The members' quadratic log-likelihood of a weight and a gap, with the sides summed out."""
    for p in range(len(gap)):
        first = mean[p] * (1.0 - weight * gap[p] * (1.0 - mean[p]))
        second = first + gap[p] * mean[p] * (1.0 - mean[p])
        if p != MU and not (0.0 < first < 1.0 and 0.0 < second < 1.0):
            return -np.inf
    total, log_first, log_second = 0.0, math.log1p(-weight), math.log(weight)
    for n in range(len(members.series)):
        slope = curvature = 0.0
        for p in range(len(gap)):
            slope += members.slopes[n, p] * gap[p]
            for m in range(p + 1):
                curvature += (0.5 + 0.5 * (m < p)) * gap[p] * members.informations[n, p, m] * gap[m]
        first = -weight * (slope + weight * curvature)
        second = (1.0 - weight) * (slope - (1.0 - weight) * curvature)
        if n < 2:
            total += second if n else first
        else:
            total += first + log_first + softplus(second + log_second - first - log_first)
    return total


@inner
def _walk(
    members: Members, atoms: Floats, weight: float, base_sd: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Move the two `atoms` in place; returns the new weight, and the change in `_quadratic_fit`.

    The steps are in the weight's logit and the *spread*, `gap * sqrt(weight * (1 - weight))`, which
    the data fix far better than the gap. The gap is in logits, linearised at the mean.
    """
    mean, n_terms = atoms[MERGED], atoms.shape[1]
    lower, units, spread = np.zeros((n_terms, n_terms)), np.empty(n_terms), np.empty(n_terms)
    for p in range(n_terms):
        units[p] = gap_unit(mean, p)
        spread[p] = (atoms[SECOND, p] - atoms[FIRST, p]) / units[p] * math.sqrt(weight - weight**2)
        lower[p, p] = base_sd**-2 if p == MU else len(mean) * LOGIT_INFORMATION
        for n in range(len(members.series)):
            for m in range(p + 1):
                lower[p, m] += members.informations[n, p, m]
    factor(lower)
    logit, step, gap = math.log(weight / (1.0 - weight)), np.zeros(n_terms), np.empty(n_terms)
    target = first_fit = kept_fit = 0.0
    # Step zero evaluates the current state.
    for n in range(_STEPS + 1):
        for p in range(n_terms):
            step[p] = rng.standard_normal() if n % 2 else 0.0
        solve_transposed(lower, step)
        new_logit = logit + (_WEIGHT_STEP * rng.standard_normal() if n and n % 2 == 0 else 0.0)
        share = sigmoid(new_logit)
        variance = share * (1.0 - share)
        for p in range(n_terms):
            gap[p] = (spread[p] + step[p]) / math.sqrt(variance)
        fit = _quadratic_fit(members, mean, share, gap)
        new_target = fit + (1.0 - 0.5 * n_terms) * np.log(variance)
        if n == 0:
            target, first_fit, kept_fit = new_target, fit, fit
        elif accept(new_target - target, rng):
            logit, weight, target, kept_fit = new_logit, share, new_target, fit
            for p in range(n_terms):
                spread[p] += step[p]
                atoms[FIRST, p] = mean[p] - weight * gap[p] * units[p]
                atoms[SECOND, p] = atoms[FIRST, p] + gap[p] * units[p]
    return weight, kept_fit - first_fit


@inner
def _log_labels(work: Workspace, k: int, counts: Ints, label: int, other: int) -> float:
    """The labels' exact log prior, less the part that the earlier stages have counted."""
    exact = log_allocation_prior(counts, work.prior.discount[k], work.prior.concentration[k])
    return exact - log_beta(float(counts[label]), float(counts[other]))


@inner
def _pair_target(
    work: Workspace, k: int, members: Members, atoms: Floats, weight: float, known: Ints
) -> tuple[float, Floats]:
    """The surrogate log posterior with the sides summed out, and the probabilities of the second.

    `known` names, for each member, a candidate that is already evaluated.
    """
    total, label = 0.0, work.state.cluster[members.series[0], k]
    for which in range(MERGED):
        total += set_atom(work, k, label, atoms[which])
        for n in range(len(members.series)):
            if which != known[n]:
                evaluate_member(work, k, members, n, which, np.bool_(False))
    fit, second_shares = sum_out_sides(members.fits, np.int64(FIRST), weight)
    return total + fit, second_shares


@inner
def _attempt(work: Workspace, k: int, series: Ints, rng: np.random.Generator) -> bool:
    """Returns whether the move is accepted; if not, the caller restores labels and atoms."""
    state, size = work.state, len(series)
    label, other = state.cluster[series[0], k], state.cluster[series[1], k]
    counts = count_members(state.cluster[:, k], state.atoms.shape[1])
    if min(counts[label], counts[other]) < _LEAST_SHARE * size:
        return False
    weight = rng.beta(float(counts[other]), float(counts[label]))
    atoms = read_atoms(work, k, label, other, weight)
    old, log_ratio = new_members(work, series, np.bool_(False)), 0.0
    fix_variants(work, k, old, atoms[MERGED])
    sides = np.empty(size, np.int64)
    for n, i in enumerate(series):
        sides[n] = FIRST + (state.cluster[i, k] == other)
        evaluate_member(work, k, old, n, sides[n], np.bool_(True))
        log_ratio -= work.estimates.log_likelihood[CURRENT, i] - old.surrogate_values[sides[n], n]
        state.cluster[i, k] = label
    set_atom(work, k, label, atoms[MERGED])
    for n in range(size):
        evaluate_member(work, k, old, n, np.int64(MERGED), np.bool_(False))
    before, old_shares = _pair_target(work, k, old, atoms, weight, sides)

    weight, first_stage = _walk(old, atoms, weight, work.prior.base_sd, rng)
    new = new_members(work, series, np.bool_(False))
    for n in range(size):
        new.variants[n] = old.variants[n]
        for j in range(new.whitened.shape[1]):
            new.whitened[n, j] = old.whitened[n, j]
    after, second_shares = _pair_target(work, k, new, atoms, weight, np.full(size, MERGED))
    if not accept(after - before - first_stage, rng):
        return False

    log_ratio -= _log_labels(work, k, counts, label, other)
    counts[label] = counts[other] = 0
    for n, i in enumerate(series):
        low, high = (0.0, old_shares[n]) if sides[n] == SECOND else (old_shares[n], 1.0)
        if not high - low > _LEAST_CHANCE:
            return False
        sides[n] = FIRST + (low + (high - low) * rng.random() < second_shares[n])
        state.cluster[i, k] = other if sides[n] == SECOND else label
        counts[state.cluster[i, k]] += 1
    if min(counts[label], counts[other]) < _LEAST_SHARE * size:
        return False
    for n, i in enumerate(series):
        request(work, i, new.vectors[sides[n], n], False, rng)
    await_estimates(work)
    for n, i in enumerate(series):
        log_ratio += work.estimates.log_likelihood[PROPOSED, i] - new.surrogate_values[sides[n], n]
    if not accept(log_ratio + _log_labels(work, k, counts, label, other), rng):
        return False
    set_atom(work, k, label, atoms[FIRST])
    set_atom(work, k, other, atoms[SECOND])
    for i in series:
        adopt(work, i)
    return True


@kernel
def regroup(workspace: Workspace, k: int, rng: np.random.Generator) -> float:
    """One attempt in regime `k`: whether it is accepted, or NaN if the pair shares a cluster."""
    work = refer(workspace)
    labels = work.state.cluster[:, k].copy()
    second = int(rng.random() * len(labels))
    first = (second + 1 + int(rng.random() * (len(labels) - 1))) % len(labels)
    if labels[first] == labels[second]:
        return np.nan
    atom = work.state.atoms[k, labels[first]].copy()
    if _attempt(work, k, pair_members(labels, first, second), rng):
        return 1.0
    undo_attempt(work, k, labels, labels[first], atom)
    return 0.0
