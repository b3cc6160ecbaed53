"""Split one cluster in two or merge two, carrying the members, with their paths integrated out.

Two series are picked (Jain and Neal, 2004). If they share a cluster it splits, and otherwise their
clusters merge. A split draws a weight and a gap, and puts the new atoms either side of the old so
that their weighted mean is unchanged (Richardson and Green, 1997). Acceptance is delayed: the first
stage uses the surrogates, with the other members' sides summed out. The second draws the sides,
estimates the likelihoods, and corrects for the surrogates' errors and the labels' exact prior.

That seldom finds a small group far from a large cluster. So in a *birth-death* move the old atom
stays fixed, the weight is small, and the new atom comes from the second series' `new_atoms`.

Sticks and empty atoms are integrated out, and must be drawn again afterwards.
"""

import math

import numpy as np

from pymc_msgarch.kernels.gibbs.sticks import count_members, log_allocation_prior
from pymc_msgarch.kernels.model.base_measure import log_base_ratio
from pymc_msgarch.kernels.model.coordinates import log_atom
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
from pymc_msgarch.kernels.moves.new_atoms import draw_new_atom, log_new_atom_ratio
from pymc_msgarch.kernels.moves.split_gap import draw_gap, fit_gap, gap_unit, log_gap_density
from pymc_msgarch.kernels.numerics.elementary import log_beta, sigmoid, softplus
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.references import refer
from pymc_msgarch.kernels.numerics.variates import accept, draw_from_logs
from pymc_msgarch.kernels.pseudo_marginal.estimates import (
    adopt,
    await_estimates,
    estimated_change,
    request,
)
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import MU

_TYPICAL_BIRTH = 4.0  # members


@inner
def _label_odds(work: Workspace, k: int, counts: Ints, label: int, moved: int) -> Floats:
    """Log probabilities of each label for a cluster of `moved`, given the merged `counts`."""
    size = counts[label]
    discount, concentration = work.prior.discount[k], work.prior.concentration[k]
    odds, total, last_used = np.empty(len(counts)), -np.inf, 0
    for h in range(len(counts)):
        last_used = h if counts[h] else last_used
    for h in range(len(counts)):
        odds[h] = -np.inf
        if counts[h] == 0 and h <= last_used + 8:
            counts[label], counts[h] = size - moved, moved
            odds[h] = log_allocation_prior(counts, discount, concentration)
            counts[label], counts[h] = size, 0
            total = odds[h] + softplus(total - odds[h])
    for h in range(len(counts)):
        odds[h] -= total
    return odds


@inner
def _place_atoms(
    work: Workspace,
    members: Members,
    atoms: Floats,
    weight: float,
    splitting: bool,
    rng: np.random.Generator,
) -> float:
    """The gap's log density on the natural scale, NaN if there is none. A split draws it."""
    proposal = fit_gap(members.slopes, members.informations, weight, work.prior.base_sd)
    gap, log_units = draw_gap(proposal, rng), 0.0
    for p in range(len(gap)):
        unit = gap_unit(atoms[MERGED], p)
        log_units += np.log(unit)
        if not splitting:
            gap[p] = (atoms[SECOND, p] - atoms[FIRST, p]) / unit
            continue
        first = atoms[FIRST, p] = atoms[MERGED, p] - weight * gap[p] * unit
        second = atoms[SECOND, p] = first + gap[p] * unit
        if p != MU and not (0.0 < first < 1.0 and 0.0 < second < 1.0):
            return np.nan
    return log_gap_density(proposal, gap) - log_units


@inner
def _birth_atom(
    work: Workspace,
    k: int,
    second: int,
    natural: Floats,
    splitting: bool,
    rng: np.random.Generator,
) -> float:
    """The log density of a birth's atom on the natural scale. It is drawn if `splitting`."""
    atom = np.empty(len(natural))
    draw_new_atom(work, k, second, atom, rng)
    for p in range(len(atom)):
        if splitting:
            natural[p] = atom[p] if p == MU else sigmoid(atom[p])
        atom[p] = natural[p] if p == MU else np.log(natural[p] / (1.0 - natural[p]))
    log_base = log_atom(MU, atom[MU], work.prior) + log_base_ratio(atom, work.prior)
    return log_base + log_new_atom_ratio(work, k, second, atom)


@inner
def _attempt(
    work: Workspace,
    k: int,
    series: Ints,
    birth_death: bool,
    rng: np.random.Generator,
) -> bool:
    """Returns whether the move is accepted; if not, the caller restores labels and atoms."""
    state, prior = work.state, work.prior
    size = len(series)
    label, other = state.cluster[series[0], k], state.cluster[series[1], k]
    splitting = label == other
    counts = count_members(state.cluster[:, k], state.atoms.shape[1])
    n_second, sides = 0 if splitting else counts[other], np.empty(size, np.int64)
    # `weight` is the second cluster's share; given the sides it is Beta.
    shape = max(size / _TYPICAL_BIRTH, 1.0) if birth_death else 1.0
    weight = rng.beta(
        1.0 if splitting else float(n_second), shape if splitting else float(size - n_second)
    )
    members, stay = new_members(work, series, birth_death), MERGED if birth_death else FIRST
    atoms = read_atoms(work, k, label, other, 0.0 if birth_death else weight)
    if not birth_death:
        fix_variants(work, k, members, atoms[MERGED])
    for n, i in enumerate(series):
        sides[n] = MERGED if splitting else stay if state.cluster[i, k] == label else SECOND
        evaluate_member(work, k, members, n, sides[n], True)
        state.cluster[i, k] = label
    counts[other], counts[label] = 0, size

    # Log odds of split against merged, under a Dirichlet process with this rate of new clusters.
    odds = log_rate = math.log(prior.concentration[k] + prior.discount[k] + 1.0)
    odds -= math.log(shape) + (shape - 1.0) * math.log1p(-weight)
    for which in (MERGED, FIRST, SECOND):
        odds += set_atom(work, k, label, atoms[which]) * (-1 if which == MERGED else 1)
        for n in range(0 if birth_death and which == FIRST else size):
            if sides[n] != which:
                evaluate_member(work, k, members, n, which, False)
        if which == MERGED and birth_death:
            odds -= _birth_atom(work, k, series[1], atoms[SECOND], splitting, rng)
        elif which == MERGED:
            odds -= _place_atoms(work, members, atoms, weight, splitting, rng)
        if math.isnan(odds):
            return False
    split_fit, second_shares = sum_out_sides(members.fits, stay, weight)
    for n in range(size):
        odds -= members.fits[MERGED, n]
    if not accept((odds + split_fit) * (1 if splitting else -1), rng):
        return False

    label_odds = _label_odds(work, k, counts, label, 1 if birth_death else size // 2)
    if splitting:
        other = draw_from_logs(label_odds, rng)
        for n in range(size):
            sides[n] = SECOND if rng.random() < second_shares[n] else stay
            n_second += sides[n] == SECOND
    discount, concentration = prior.discount[k], prior.concentration[k]
    odds = -log_allocation_prior(counts, discount, concentration) - label_odds[other] - log_rate
    counts[label], counts[other] = size - n_second, n_second
    odds += log_allocation_prior(counts, discount, concentration)
    odds -= log_beta(float(n_second), float(size - n_second))
    log_ratio = odds if splitting else -odds
    if not math.isfinite(log_ratio):
        return False
    vectors, surrogate_values = members.vectors, members.surrogate_values
    for n, i in enumerate(series):
        old, new = (MERGED, sides[n]) if splitting else (sides[n], MERGED)
        if new != old:
            request(work, i, vectors[new, n], False, rng)
            log_ratio += surrogate_values[old, n] - surrogate_values[new, n]
    await_estimates(work)
    for n, i in enumerate(series):
        log_ratio += estimated_change(work, i) if sides[n] != MERGED else 0.0
    if not accept(log_ratio, rng):
        return False

    set_atom(work, k, label, atoms[FIRST if splitting else MERGED])
    if splitting:
        set_atom(work, k, other, atoms[SECOND])
    for n, i in enumerate(series):
        state.cluster[i, k] = other if splitting and sides[n] == SECOND else label
        if sides[n] != MERGED:
            adopt(work, i)
    return True


@kernel
def split_or_merge(
    workspace: Workspace,
    k: int,
    first: int,
    second: int,
    birth_death: bool,
    rng: np.random.Generator,
) -> bool:
    """One attempt in regime `k`, on two series that are as likely to be picked afterwards."""
    work = refer(workspace)
    state = work.state
    labels = state.cluster[:, k].copy()
    members = pair_members(labels, first, second)
    atom = state.atoms[k, labels[first]].copy()
    if _attempt(work, k, members, birth_death, rng):
        return True
    undo_attempt(work, k, labels, labels[first], atom)
    return False
