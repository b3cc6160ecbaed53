"""Split one cluster in two or merge two, carrying the members, with their paths integrated out.

Two series are picked. If they share a cluster it splits, and otherwise their clusters merge. A
split draws a weight `w` and a gap, and puts the new atoms either side of the old so that their
weighted mean is unchanged (Richardson and Green, 1997). It is screened on the surrogates with the
other members' sides summed out. Only if it passes are the sides and the bundles drawn, and a second
acceptance corrects for the surrogates' errors and for the labels' exact prior.

A small group that would be better off far from a large cluster is seldom found that way. So in a
*breakaway* the old atom stays put, the weight is small, and the second series founds the new
cluster with an atom from `births`.

Sticks and empty atoms are integrated out, and must be drawn again afterwards.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.births import Births, draw_birth, log_birth_ratio
from pymc_msgarch.kernels.coordinates import log_atom
from pymc_msgarch.kernels.elementary import log_beta, sigmoid, softplus
from pymc_msgarch.kernels.frames import guess, locate, log_density, make_frame, place
from pymc_msgarch.kernels.integrated import adopt, estimate
from pymc_msgarch.kernels.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.references import refer
from pymc_msgarch.kernels.scene import CURRENT, Scene
from pymc_msgarch.kernels.split_gap import draw_gap, fit_gap, log_gap_density, view_atom
from pymc_msgarch.kernels.state import MU
from pymc_msgarch.kernels.sticks import count_members, log_allocation_prior
from pymc_msgarch.kernels.variates import accept, draw_category

# A layer is one of the three atoms in play.
_FIRST, _SECOND, _MERGED = range(3)
_TYPICAL_BREAKAWAY = 4.0  # members


class _Members(NamedTuple):
    """The n series in play, each at a fixed offset, under the atom of each layer."""

    series: Ints  # (n,)
    breakaway: bool
    small: tuple[bool, bool, bool]  # whether each layer counts as a small cluster
    offsets: Floats  # (n, D)
    vectors: Floats  # (3, n, D)
    guesses: Floats  # (3, n) surrogate log-likelihoods
    fits: Floats  # (3, n) the same, plus the log prior
    slopes: Floats  # (n, P) their views of the merged atom
    informations: Floats  # (n, P, P)


@inner
def _in_play(labels: Ints, first: int, second: int) -> Ints:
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
def _weigh(scene: Scene, k: int, members: _Members, n: int, layer: int, present: bool) -> None:
    """Fill in a member under the atom it is on; its `present` one also gives its offset."""
    frame = make_frame(scene, members.series[n], k, members.small[layer])
    if present:
        for j, value in enumerate(locate(frame, scene.layout)):
            members.offsets[n, j] = value
    site = place(frame, members.offsets[n], scene.layout)
    members.guesses[layer, n] = value = guess(scene, frame, site)
    members.fits[layer, n] = value + log_density(frame.shapes, site, scene.layout)
    for j in range(len(site.vector)):
        members.vectors[layer, n, j] = site.vector[j]
    if layer == _MERGED and not members.breakaway:
        view_atom(scene, frame, k, members.slopes[n], members.informations[n])


@inner
def _label_odds(scene: Scene, k: int, counts: Ints, label: int, moved: int) -> Floats:
    """Log probabilities of each label for a cluster of `moved`, given the merged `counts`."""
    size = counts[label]
    discount, concentration = scene.prior.discount[k], scene.prior.concentration[k]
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
    scene: Scene,
    members: _Members,
    atoms: Floats,
    weight: float,
    splitting: bool,
    rng: np.random.Generator,
) -> float:
    """The gap's log density on the natural scale, NaN if there is none. A split draws it."""
    proposal = fit_gap(members.slopes, members.informations, weight, scene.prior.base_sd)
    gap, log_units = draw_gap(proposal, rng), 0.0
    for p in range(len(gap)):
        unit = 1.0 if p == MU else atoms[_MERGED, p] * (1.0 - atoms[_MERGED, p])
        log_units += np.log(unit)
        if not splitting:
            gap[p] = (atoms[_SECOND, p] - atoms[_FIRST, p]) / unit
            continue
        first = atoms[_FIRST, p] = atoms[_MERGED, p] - weight * gap[p] * unit
        second = atoms[_SECOND, p] = first + gap[p] * unit
        if p != MU and not (0.0 < first < 1.0 and 0.0 < second < 1.0):
            return np.nan
    return log_gap_density(proposal, gap) - log_units


@inner
def _found_atom(
    scene: Scene,
    births: Births,
    k: int,
    founder: int,
    natural: Floats,
    splitting: bool,
    rng: np.random.Generator,
) -> float:
    """The log density of a breakaway's atom on the natural scale. A split draws it."""
    atom = np.empty(len(natural))
    draw_birth(births, k, founder, scene.prior, atom, rng)
    for p in range(len(atom)):
        if splitting:
            natural[p] = atom[p] if p == MU else sigmoid(atom[p])
        atom[p] = natural[p] if p == MU else np.log(natural[p] / (1.0 - natural[p]))
    return log_atom(MU, atom[MU], scene.prior) + log_birth_ratio(
        births, k, founder, scene.prior, atom
    )


@inner
def _screening_odds(fits: Floats, stay: int, weight: float) -> tuple[float, Floats]:
    """The members' log odds of split against merged, and their chances of the second side."""
    odds, second_shares = 0.0, np.empty(fits.shape[1])
    for n in range(len(second_shares)):
        if n < 2:
            odds, second_shares[n] = odds + fits[_SECOND if n else stay, n], n
        else:
            first, second = fits[stay, n] + np.log1p(-weight), fits[_SECOND, n] + np.log(weight)
            odds += max(first, second) + softplus(-abs(first - second))
            second_shares[n] = sigmoid(second - first)
        odds -= fits[_MERGED, n]
    return odds, second_shares


@inner
def _attempt(
    scene: Scene, k: int, series: Ints, breakaway: bool, births: Births, rng: np.random.Generator
) -> bool:
    """Returns whether the move is accepted; if not, the caller restores labels and atoms."""
    state, prior = scene.state, scene.prior
    size, length, n_terms = len(series), len(scene.layout.kind), scene.layout.n_terms
    label, other = state.cluster[series[0], k], state.cluster[series[1], k]
    splitting = label == other
    counts = count_members(state.cluster[:, k], state.atoms.shape[1])
    n_second, sides = 0 if splitting else counts[other], np.empty(size, np.int64)
    # `weight` is the second cluster's share; given the sides it is Beta.
    shape = max(size / _TYPICAL_BREAKAWAY, 1.0) if breakaway else 1.0
    weight = rng.beta(
        1.0 if splitting else float(n_second), shape if splitting else float(size - n_second)
    )
    few, stay = scene.few + 0.5, _MERGED if breakaway else _FIRST
    members = _Members(
        series,
        breakaway,
        ((1.0 - weight) * size < few, breakaway or weight * size < few, size < few),
        np.empty((size, length)),
        np.empty((3, size, length)),
        np.empty((3, size)),
        np.empty((3, size)),
        np.empty((size, n_terms)),
        np.zeros((size, n_terms, n_terms)),
    )
    for n, i in enumerate(series):
        sides[n] = _MERGED if splitting else stay if state.cluster[i, k] == label else _SECOND
        _weigh(scene, k, members, n, sides[n], True)
        state.cluster[i, k] = label
    counts[other], counts[label] = 0, size

    atoms = np.empty((3, n_terms))
    for p in range(n_terms):
        for layer, h in ((_FIRST, label), (_SECOND, other)):
            atoms[layer, p] = state.atoms[k, h, p] if p == MU else sigmoid(state.atoms[k, h, p])
        pull = 0.0 if breakaway else weight
        atoms[_MERGED, p] = atoms[_FIRST, p] + pull * (atoms[_SECOND, p] - atoms[_FIRST, p])

    # Log odds of split against merged, under a Dirichlet process with this rate of new clusters.
    odds = log_rate = math.log(prior.concentration[k] + prior.discount[k] + 1.0)
    odds -= math.log(shape) + (shape - 1.0) * math.log1p(-weight)
    for layer in (_MERGED, _FIRST, _SECOND):
        odds += _set_atom(scene, k, label, atoms[layer]) * (-1 if layer == _MERGED else 1)
        for n in range(0 if breakaway and layer == _FIRST else size):
            if sides[n] != layer:
                _weigh(scene, k, members, n, layer, False)
        if layer == _MERGED and breakaway:
            odds -= _found_atom(scene, births, k, series[1], atoms[_SECOND], splitting, rng)
        elif layer == _MERGED:
            odds -= _place_atoms(scene, members, atoms, weight, splitting, rng)
        if math.isnan(odds):
            return False
    fit_odds, second_shares = _screening_odds(members.fits, stay, weight)
    if not accept((odds + fit_odds) * (1 if splitting else -1), rng):
        return False

    label_odds = _label_odds(scene, k, counts, label, 1 if breakaway else size // 2)
    if splitting:
        other = draw_category(label_odds.copy(), len(label_odds), rng)
        for n in range(size):
            sides[n] = _SECOND if rng.random() < second_shares[n] else stay
            n_second += sides[n] == _SECOND
    discount, concentration = prior.discount[k], prior.concentration[k]
    odds = -log_allocation_prior(counts, discount, concentration) - label_odds[other] - log_rate
    counts[label], counts[other] = size - n_second, n_second
    odds += log_allocation_prior(counts, discount, concentration)
    odds -= log_beta(float(n_second), float(size - n_second))
    log_ratio = odds if splitting else -odds
    if not math.isfinite(log_ratio):
        return False
    vectors, guesses = members.vectors, members.guesses
    for n, i in enumerate(series):
        old, new = (_MERGED, sides[n]) if splitting else (sides[n], _MERGED)
        if new != old:
            log_ratio += estimate(scene, i, vectors[new, n], False, rng) - guesses[new, n]
            log_ratio -= scene.estimates.log_likelihood[CURRENT, i] - guesses[old, n]
    if not accept(log_ratio, rng):
        return False

    _set_atom(scene, k, label, atoms[_FIRST if splitting else _MERGED])
    if splitting:
        _set_atom(scene, k, other, atoms[_SECOND])
    for n, i in enumerate(series):
        state.cluster[i, k] = other if splitting and sides[n] == _SECOND else label
        if sides[n] != _MERGED:
            adopt(scene, i)
    return True


@kernel
def split_or_merge(
    whole: Scene, k: int, second: int, breakaway: bool, births: Births, rng: np.random.Generator
) -> bool:
    """One attempt in regime `k`, on a `second` series picked without regard to the state."""
    scene = refer(whole)
    state = scene.state
    labels = state.cluster[:, k].copy()
    first = (second + 1 + int(rng.random() * (len(labels) - 1))) % len(labels)
    members = _in_play(labels, first, second)
    atom = state.atoms[k, labels[first]].copy()
    if _attempt(scene, k, members, breakaway, births, rng):
        return True
    for i in members:
        state.cluster[i, k] = labels[i]
    for p in range(len(atom)):
        state.atoms[k, labels[first], p] = atom[p]
    return False
