"""Split one cluster in two or merge two, carrying the members, with their paths integrated out.

Two series are picked. If they share a cluster it splits, and otherwise their clusters merge. A split
draws a weight `w` and a gap, and puts the new atoms either side of the old so that their weighted
mean is unchanged (Richardson and Green, 1997). It is screened on the surrogates with the other
members' sides summed out. Only if it passes are the sides and the bundles drawn, and a second
acceptance corrects for the surrogates' errors and for the labels' exact prior.

Sticks and empty atoms are integrated out, and must be drawn again afterwards.
"""

import math

import numpy as np

from pymc_msgarch.kernels.centre_geometry import add_information
from pymc_msgarch.kernels.centres import LOGIT_INFORMATION
from pymc_msgarch.kernels.coordinates import log_atom
from pymc_msgarch.kernels.elementary import log_beta, sigmoid, softplus
from pymc_msgarch.kernels.frames import guess, locate, log_density, make_frame, place
from pymc_msgarch.kernels.integrated import adopt, estimate
from pymc_msgarch.kernels.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.references import refer
from pymc_msgarch.kernels.scene import CURRENT, Scene
from pymc_msgarch.kernels.state import MU
from pymc_msgarch.kernels.sticks import count_members, log_allocation_prior
from pymc_msgarch.kernels.triangular import dot, factor, multiply_transposed, solve_transposed
from pymc_msgarch.kernels.variates import accept, draw_category

# A layer is one of the three atoms in play.
_FIRST, _SECOND, _MERGED = range(3)
_SAMPLED_MEMBERS = 6
_GAP = 1.3  # typical gap, in standard errors of one member's view of the atom


@inner
def _members(labels: Ints, first: int, second: int) -> Ints:
    """The two picked series, then all others in their clusters."""
    members, count = np.empty(len(labels), np.int64), 2
    members[0], members[1] = first, second
    for i in range(len(labels)):
        if i != first and i != second and labels[i] in (labels[first], labels[second]):
            members[count], count = i, count + 1
    return members[:count]


@inner
def _set_atom(scene: Scene, k: int, label: int, natural: Floats) -> float:
    """Store an atom given on the natural scale, and return its log prior density there."""
    for p in range(len(natural)):
        value = natural[p]
        scene.state.atoms[k, label, p] = value if p == MU else np.log(value / (1.0 - value))
    return log_atom(MU, natural[MU], scene.prior)


@inner
def _gap_precision(scene: Scene, k: int, members: Ints, merged: Floats) -> tuple[Floats, float]:
    """Factor of the gap's precision in logits, and its log determinant on the natural scale.

    The members must be on the merged atom. It depends on nothing that differs after a split.
    """
    layout, n_terms = scene.layout, scene.layout.n_terms
    slots = np.empty(len(layout.kind), np.int64)
    for j in range(len(slots)):
        slots[j] = j - k * n_terms if k * n_terms <= j < (k + 1) * n_terms else -1
    metric, sampled = np.zeros((n_terms, n_terms)), members[:_SAMPLED_MEMBERS]
    for i in sampled:
        add_information(make_frame(scene, i, k), slots, layout, metric)
    log_det = 0.0
    for p in range(n_terms):
        for m in range(p + 1):
            metric[p, m] /= len(sampled) * _GAP**2
        metric[p, p] += scene.prior.base_sd**-2 if p == MU else LOGIT_INFORMATION
        log_det -= 0.0 if p == MU else np.log(merged[p] * (1.0 - merged[p]))
    return metric, log_det + factor(metric)


@inner
def _label_odds(scene: Scene, k: int, counts: Ints, label: int, size: int) -> Floats:
    """Log probabilities of each label for the second cluster, given the merged `counts`."""
    discount, concentration = scene.prior.discount[k], scene.prior.concentration[k]
    odds, total, last_used = np.empty(len(counts)), -np.inf, 0
    for h in range(len(counts)):
        last_used = h if counts[h] else last_used
    for h in range(len(counts)):
        odds[h] = -np.inf
        if counts[h] == 0 and h <= last_used + 8:
            counts[label], counts[h] = size - size // 2, size // 2
            odds[h] = log_allocation_prior(counts, discount, concentration)
            counts[label], counts[h] = size, 0
            total = odds[h] + softplus(total - odds[h])
    for h in range(len(counts)):
        odds[h] -= total
    return odds


@inner
def _attempt(scene: Scene, k: int, members: Ints, rng: np.random.Generator) -> bool:
    """Returns whether the move is accepted; if not, the caller restores labels and atoms."""
    state, layout, prior = scene.state, scene.layout, scene.prior
    size, n_terms = len(members), layout.n_terms
    label, other = state.cluster[members[0], k], state.cluster[members[1], k]
    splitting = label == other
    counts = count_members(state.cluster[:, k], state.atoms.shape[1])
    n_second = 0 if splitting else counts[other]
    sides, offsets = np.empty(size, np.int64), np.empty((size, len(layout.kind)))
    atoms = np.empty((3, n_terms))
    for n, i in enumerate(members):
        sides[n] = _FIRST if state.cluster[i, k] == label else _SECOND
        for j, value in enumerate(locate(make_frame(scene, i, k), layout)):
            offsets[n, j] = value
        state.cluster[i, k] = label
    counts[other], counts[label] = 0, size
    label_odds = _label_odds(scene, k, counts, label, size)

    # The three atoms. `weight` is the second cluster's share; given the sides it is Beta.
    weight = rng.random() if splitting else rng.beta(float(n_second), float(size - n_second))
    for p in range(n_terms):
        for layer, h in ((_FIRST, label), (_SECOND, other)):
            atoms[layer, p] = state.atoms[k, h, p] if p == MU else sigmoid(state.atoms[k, h, p])
        atoms[_MERGED, p] = atoms[_FIRST, p] + weight * (atoms[_SECOND, p] - atoms[_FIRST, p])
    _set_atom(scene, k, label, atoms[_MERGED])
    lower, log_det = _gap_precision(scene, k, members, atoms[_MERGED])
    gap, units = np.empty(n_terms), np.empty(n_terms)
    for p in range(n_terms):
        units[p] = 1.0 if p == MU else atoms[_MERGED, p] * (1.0 - atoms[_MERGED, p])
        gap[p] = rng.standard_normal() if splitting else atoms[_SECOND, p] - atoms[_FIRST, p]
    if splitting:
        solve_transposed(lower, gap)
        for p in range(n_terms):
            atoms[_FIRST, p] -= weight * gap[p] * units[p]
            atoms[_SECOND, p] += (1.0 - weight) * gap[p] * units[p]
            for layer in (_FIRST, _SECOND):
                if p != MU and not 0.0 < atoms[layer, p] < 1.0:
                    return False
    else:
        for p in range(n_terms):
            gap[p] /= units[p]
    multiply_transposed(lower, gap)
    log_gap = log_det - 0.5 * dot(gap, gap) - 0.5 * n_terms * math.log(2.0 * math.pi)

    # Each member under each atom, at its fixed offset.
    vectors, guesses = np.empty((3, size, len(layout.kind))), np.empty((3, size))
    fits, log_priors = np.empty((3, size)), np.empty(3)
    for layer in range(3):
        log_priors[layer] = _set_atom(scene, k, label, atoms[layer])
        for n, i in enumerate(members):
            frame = make_frame(scene, i, k)
            site = place(frame, offsets[n], layout)
            guesses[layer, n] = guess(scene, frame, site)
            fits[layer, n] = guesses[layer, n] + log_density(frame.shapes, site, layout)
            for j in range(len(site.vector)):
                vectors[layer, n, j] = site.vector[j]

    # Log odds of split against merged, under a Dirichlet process with this rate of new clusters.
    log_rate = math.log(prior.concentration[k] + prior.discount[k] + 1.0)
    odds = log_rate + log_priors[_FIRST] + log_priors[_SECOND] - log_priors[_MERGED] - log_gap
    second_shares = np.empty(size)
    for n in range(size):
        first, second = fits[_FIRST, n], fits[_SECOND, n]
        if n < 2:
            odds, second_shares[n] = odds + fits[n, n], n
        else:
            first, second = first + np.log1p(-weight), second + np.log(weight)
            odds += max(first, second) + softplus(-abs(first - second))
            second_shares[n] = sigmoid(second - first)
        odds -= fits[_MERGED, n]
    if not accept(odds if splitting else -odds, rng):
        return False

    if splitting:
        other = draw_category(label_odds.copy(), len(label_odds), rng)
        for n in range(size):
            sides[n] = _SECOND if rng.random() < second_shares[n] else _FIRST
            n_second += sides[n]
    discount, concentration = prior.discount[k], prior.concentration[k]
    odds = -log_allocation_prior(counts, discount, concentration) - label_odds[other] - log_rate
    counts[label], counts[other] = size - n_second, n_second
    odds += log_allocation_prior(counts, discount, concentration)
    odds -= log_beta(float(n_second), float(size - n_second))
    log_ratio = odds if splitting else -odds
    if not math.isfinite(log_ratio):
        return False
    for n, i in enumerate(members):
        old, new = (_MERGED, sides[n]) if splitting else (sides[n], _MERGED)
        log_ratio += estimate(scene, i, vectors[new, n], False, rng) - guesses[new, n]
        log_ratio -= scene.estimates.log_likelihood[CURRENT, i] - guesses[old, n]
    if not accept(log_ratio, rng):
        return False

    if splitting:
        _set_atom(scene, k, label, atoms[_FIRST])
        _set_atom(scene, k, other, atoms[_SECOND])
    for n, i in enumerate(members):
        state.cluster[i, k] = other if splitting and sides[n] == _SECOND else label
        adopt(scene, i)
    return True


@kernel
def split_or_merge(whole: Scene, k: int, rng: np.random.Generator) -> bool:
    """One attempt in regime `k`, which needs at least two series."""
    scene = refer(whole)
    state = scene.state
    labels = state.cluster[:, k].copy()
    first, second = int(rng.random() * len(labels)), int(rng.random() * (len(labels) - 1))
    members = _members(labels, first, second + (second >= first))
    atom = state.atoms[k, labels[first]].copy()
    if _attempt(scene, k, members, rng):
        return True
    for i in members:
        state.cluster[i, k] = labels[i]
    for p in range(len(atom)):
        state.atoms[k, labels[first], p] = atom[p]
    return False
