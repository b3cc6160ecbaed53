"""A series changes cluster, taking its parameters with it and with its path integrated out.

The series keeps its offset while a short Metropolis chain on the surrogate posterior offers it the
other series' clusters, and new ones of its own. Only if that chain ends elsewhere is a bundle
drawn, and the move accepted on the surrogate's error (delayed acceptance; Christen and Fox, 2005).

Atoms without members are integrated out, and must be drawn again afterwards.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.coordinates import fill_row
from pymc_msgarch.kernels.moves.new_atoms import Births, draw_birth, log_birth_ratio
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.references import refer
from pymc_msgarch.kernels.numerics.variates import accept
from pymc_msgarch.kernels.pseudo_marginal.estimates import adopt, estimate
from pymc_msgarch.kernels.pseudo_marginal.laplace import (
    guess,
    locate,
    log_density,
    make_frame,
    place,
)
from pymc_msgarch.kernels.pseudo_marginal.workspace import CURRENT, Scene

_BIRTH_SHARE = 0.4  # of offers
_ALSO_SHARE = 0.25  # the chance that each further regime changes in the same offer


class _Offers(NamedTuple):
    """How one series is offered labels, given where all the others are."""

    counts: Ints  # (K, H) the others
    weights: Floats  # (K, H) the sticks'
    totals: Floats  # (K, 2) sums of `_appeal` over the occupied labels and the empty ones
    births: bool  # whether empty atoms are integrated out, rather than fixed by the user
    regime: int  # the only one offered, or -1 for all


@inner
def _appeal(count: int, weight: float) -> float:
    return math.sqrt(count) if count else weight


@inner
def _log_odds(scene: Scene, series: int, k: int, offers: _Offers, births: Births) -> float:
    """Prior over proposal density of the series' label in regime `k`, and of its atom if alone."""
    h = scene.state.cluster[series, k]
    count, weight = offers.counts[k, h], offers.weights[k, h]
    if count:
        return math.log(weight * offers.totals[k, 0] / ((1 - _BIRTH_SHARE) * math.sqrt(count)))
    odds = math.log(offers.totals[k, 1] / _BIRTH_SHARE)
    if not offers.births:
        return odds
    return odds - log_birth_ratio(births, k, series, scene.prior, scene.state.atoms[k, h])


@inner
def _offer(
    scene: Scene, series: int, k: int, offers: _Offers, births: Births, rng: np.random.Generator
) -> bool:
    """Put the series on a proposed label in regime `k`; False if nothing changed."""
    alone, old = rng.random() < _BIRTH_SHARE, scene.state.cluster[series, k]
    mark, new = rng.random() * offers.totals[k, int(alone)], -1
    for h in range(offers.counts.shape[1]):
        if (offers.counts[k, h] == 0) == alone and mark >= 0.0:
            new, mark = h, mark - _appeal(offers.counts[k, h], offers.weights[k, h])
    if new < 0:
        return False
    scene.state.cluster[series, k] = new
    if not (alone and offers.births):
        return new != old
    draw_birth(births, k, series, scene.prior, scene.state.atoms[k, new], rng)
    return True


@inner
def _remember(scene: Scene, series: int) -> tuple[Ints, Floats]:
    labels, atoms = scene.state.cluster[series].copy(), scene.state.members[series].copy()
    for k in range(len(labels)):
        for p in range(atoms.shape[1]):
            atoms[k, p] = scene.state.atoms[k, labels[k], p]
    return labels, atoms


@inner
def _restore(scene: Scene, series: int, memory: tuple[Ints, Floats]) -> None:
    labels, atoms = memory
    for k in range(len(labels)):
        scene.state.cluster[series, k] = labels[k]
        for p in range(atoms.shape[1]):
            scene.state.atoms[k, labels[k], p] = atoms[k, p]


@inner
def _reallocate_series(
    scene: Scene, i: int, offers: _Offers, births: Births, n_offers: int, rng: np.random.Generator
) -> bool:
    layout, n_regimes = scene.layout, scene.layout.n_regimes
    first = kept = _remember(scene, i)
    offset = vector = np.empty(0)
    target = first_guess = kept_guess = 0.0
    moved = False
    # Round zero makes no offer, and scores the series where it is.
    for n in range(n_offers + 1):
        changed, sure = False, int(rng.random() * n_regimes)
        for k in range(n_regimes if n else 0):
            if k == offers.regime or (
                offers.regime < 0 and (k == sure or rng.random() < _ALSO_SHARE)
            ):
                changed |= _offer(scene, i, k, offers, births, rng)
        if n and not changed:
            continue
        frame = make_frame(scene, i)
        offset = offset if n else locate(frame, layout)
        site = place(frame, offset, layout)
        new_guess = guess(scene, frame, site)
        new_target = new_guess + log_density(frame.shapes, site, layout)
        for k in range(n_regimes):
            new_target += _log_odds(scene, i, k, offers, births)
        if n == 0:
            target, first_guess = new_target, new_guess
        elif accept(new_target - target, rng):
            kept, vector, target, kept_guess = (
                _remember(scene, i),
                site.vector,
                new_target,
                new_guess,
            )
            moved = True
        else:
            _restore(scene, i, kept)
    if moved:
        error = estimate(scene, i, vector, False, rng) - kept_guess
        if accept(error - (scene.estimates.log_likelihood[CURRENT, i] - first_guess), rng):
            adopt(scene, i)
            return True
        _restore(scene, i, first)
    return False


@kernel
def reallocate(
    whole: Scene,
    chosen: Ints,
    births: Births,
    free_atoms: bool,
    n_offers: int,
    regime: int,
    rng: np.random.Generator,
) -> int:
    """Offer each chosen series other clusters, in `regime` or all (-1); counts those moved."""
    scene = refer(whole)
    cluster, (n_regimes, n_atoms, _) = scene.state.cluster, scene.state.atoms.shape
    weights = np.empty((n_regimes, n_atoms))
    for k in range(n_regimes):
        fill_row(scene.state.sticks[k], weights[k])
    counts, n_moved = np.zeros((n_regimes, n_atoms), np.int64), 0
    for i in range(len(cluster)):
        for k in range(n_regimes):
            counts[k, cluster[i, k]] += 1
    for i in chosen:
        totals = np.zeros((n_regimes, 2))
        for k in range(n_regimes):
            counts[k, cluster[i, k]] -= 1
            for h in range(n_atoms):
                totals[k, int(counts[k, h] == 0)] += _appeal(counts[k, h], weights[k, h])
        offers = _Offers(counts, weights, totals, free_atoms, regime)
        n_moved += _reallocate_series(scene, i, offers, births, n_offers, rng)
        for k in range(n_regimes):
            counts[k, cluster[i, k]] += 1
    return n_moved
