"""One Hamiltonian trajectory (Neal, 2011) for each block of locations.

Each series' non-centred coordinates follow the locations linearly, which preserves volume. As in
`series_hmc`, a *guided* trajectory is one *segment* of leapfrog steps on the surrogates, corrected
by the likelihood's score at both ends. An *unguided* one uses only scores, at the ends of several
shorter segments. The importance samples between segments have the same law in both directions, and
cancel from the ratio.
"""

import math

import numpy as np

from pymc_msgarch.kernels.moves.location_boundaries import drift, find_boundaries
from pymc_msgarch.kernels.moves.location_geometry import choose_variants, find_geometry
from pymc_msgarch.kernels.moves.locations import (
    Blocks,
    add_log_priors,
    load_blocks,
    logit_slope,
    prior_forces,
    set_locations,
    store_location,
)
from pymc_msgarch.kernels.numerics.jit import Flags, Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.numerics.triangular import solve
from pymc_msgarch.kernels.numerics.variates import accept
from pymc_msgarch.kernels.pseudo_marginal.estimates import estimate, score_trust
from pymc_msgarch.kernels.pseudo_marginal.laplace import location_forces, respond
from pymc_msgarch.kernels.pseudo_marginal.points import adopt
from pymc_msgarch.kernels.pseudo_marginal.scales import find_noncentred, place, set_priors, weigh
from pymc_msgarch.kernels.pseudo_marginal.series_vector import is_bounded
from pymc_msgarch.kernels.pseudo_marginal.variants import evaluate_surrogates
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

_STEPS = 6  # in a segment
_BROAD_SHARE = 0.6  # see `choose_variants`


@shared
def _place_members(work: Workspace, blocks: Blocks, position: Floats, shift: Floats) -> None:
    """Move the locations to `position`, and the members by their response to this `shift`."""
    count, shifts = len(blocks.slots), work.algebra.force[0]
    for n in range(count):
        for j in range(len(shifts)):
            shifts[j, n] = shift[blocks.slots[n, j]] if blocks.slots[n, j] >= 0 else 0.0
    respond(work, count, shifts)
    set_locations(work, blocks, position)
    set_priors(work, count)
    place(work, count)
    evaluate_surrogates(work, count)


@shared
def _find_forces(
    work: Workspace,
    blocks: Blocks,
    position: Floats,
    stretch: Floats,
    trust: float,
    weight: float,
    force: Floats,
) -> None:
    """The prior's force plus `weight` times the members', whose scores get this `trust`."""
    points, parts, slopes = work.points, work.algebra.force, np.empty(len(position))
    prior_forces(work, blocks, position, force)
    if weight == 0.0:
        return
    for j in range(len(points.score) if trust else 0):
        for n in range(len(blocks.slots)):
            points.gradient[j, n] += trust * (points.score[j, n] - points.gradient[j, n])
    location_forces(work, len(blocks.slots))
    for c in range(len(position)):
        slopes[c] = logit_slope(work, blocks.entry[c], position[c])
    for n in range(len(blocks.slots)):
        for j in range(len(points.score)):
            c = blocks.slots[n, j]
            if c >= 0:
                force[c] += weight * (slopes[c] * parts[0, j, n] + stretch[c] * parts[1, j, n])


@inner
def _log_targets(work: Workspace, blocks: Blocks, position: Floats) -> Floats:
    totals = np.zeros(len(blocks.first) - 1)
    add_log_priors(work, blocks, position, totals)
    for n in range(len(blocks.owner)):
        totals[blocks.owner[n]] += work.points.log_prior[n] + work.points.log_likelihood[n]
    return totals


@inner
def _start(work: Workspace, blocks: Blocks, lower: Floats, stretch: Floats) -> Floats:
    """Find the geometry, and leave the columns at the current state; returns its position."""
    points, count, position = work.points, len(blocks.owner), np.empty(len(stretch))
    for c in range(len(position)):
        value = points.locations[blocks.entry[c], blocks.column[c]]
        bounded = is_bounded(work.layout.kind[blocks.entry[c]])
        position[c] = 2.0 * math.atan(math.exp(0.5 * value)) if bounded else value
    set_priors(work, count)
    find_noncentred(work, count, points.whitened)
    find_geometry(work, blocks, lower, stretch)
    for n in range(count):
        points.log_likelihood[n] = work.estimates.log_likelihood[points.series[n]]
        for j in range(len(points.score)):
            points.noncentred[j, n] = points.whitened[j, n]
            points.score[j, n] = work.estimates.score[j, points.series[n]]
    _place_members(work, blocks, position, np.zeros(len(position)))
    weigh(work, count)
    return position


@inner
def _decide(work: Workspace, blocks: Blocks, large: Flags, broad: bool, log_ratios: Floats) -> int:
    """Accept or reject each block; counts those accepted."""
    variants, taken = np.empty(len(blocks.owner), np.int64), np.zeros(len(log_ratios), np.int64)
    choose_variants(work, blocks, large, broad, variants)
    for n in range(len(variants)):
        log_ratios[blocks.owner[n]] += 0.0 if variants[n] == work.points.variant[n] else -np.inf
    n_taken = 0
    for b in range(len(taken)):
        taken[b] = accept(log_ratios[b], work.rng)
        n_taken += taken[b]
    for c in range(len(blocks.entry)):
        if taken[blocks.block[c]]:
            store_location(work, blocks.entry[c], blocks.column[c])
    for n in range(len(variants)):
        if taken[blocks.owner[n]]:
            adopt(work, n)
    return n_taken


@kernel
def move_blocks(
    work: Workspace, owners: Ints, common: bool, large: Flags, length: float, segments: int
) -> tuple[float, float]:
    """Move the blocks of `load_blocks` by this many unguided `segments`; zero means one guided.

    Returns the share accepted, and the mean acceptance probability at unchanged variants.
    """
    blocks, rng = load_blocks(work, owners, common), work.rng
    size, count, n_blocks, widest = len(blocks.entry), len(blocks.owner), len(blocks.first) - 1, 0
    if size == 0:
        return np.nan, np.nan
    times, broad = np.empty(n_blocks), rng.random() < _BROAD_SHARE
    for b in range(n_blocks):
        widest = max(widest, blocks.first[b + 1] - blocks.first[b])
        times[b] = length * (0.5 + rng.random()) / _STEPS
    lower, stretch = np.zeros((size, widest)), np.empty(size)
    walls = np.zeros((2 * size + count * work.layout.n_regimes, widest + 1))
    first_wall = np.zeros(n_blocks + 1, np.int64)
    choose_variants(work, blocks, large, broad, work.points.variant)
    position = _start(work, blocks, lower, stretch)
    find_boundaries(work, blocks, position, stretch, walls, first_wall)

    log_ratios, last = _log_targets(work, blocks, position), max(segments, 1) * _STEPS
    momentum, force, shift = np.empty(size), np.empty(size), np.empty(size)
    for c in range(size):
        momentum[c] = rng.standard_normal()
        log_ratios[blocks.block[c]] -= 0.5 * momentum[c] ** 2
    for step in range(last + 1):
        # Scores are known only at a segment's ends, so they get the weight of all its steps.
        at_end = step % _STEPS == 0
        trust = at_end * (1.0 if segments else _STEPS * score_trust(work))
        weight = at_end * float(_STEPS) if segments else 1.0
        _find_forces(work, blocks, position, stretch, trust, weight, force)
        for b in range(n_blocks):
            own = slice(blocks.first[b], blocks.first[b + 1])
            solve(lower[own], force[own])
            for c in range(own.start, own.stop):
                momentum[c] += force[c] * times[b] * (1.0 if 0 < step < last else 0.5)
                shift[c] = position[c]
            bounds = walls[first_wall[b] : first_wall[b + 1]]
            if step < last and not drift(
                bounds, lower[own], position[own], momentum[own], times[b]
            ):
                log_ratios[b] = np.nan
        if step == last:
            break
        for c in range(size):
            shift[c] = (position[c] - shift[c]) * stretch[c]
        _place_members(work, blocks, position, shift)
        if (step + 1) % _STEPS == 0:
            weigh(work, count)
            for n in range(count):  # an impossible point makes its block's ratio NaN
                log_ratios[blocks.owner[n]] += 0.0 * work.points.log_prior[n]
            for n in range(count):
                work.points.wanted[n] = not math.isnan(log_ratios[blocks.owner[n]])
            estimate(work, count, True, False)
            for n in range(count):
                log_ratios[blocks.owner[n]] += 0.0 * work.points.log_likelihood[n]

    targets, chance = _log_targets(work, blocks, position), 0.0
    for c in range(size):
        targets[blocks.block[c]] -= 0.5 * momentum[c] ** 2
    for b in range(n_blocks):
        log_ratios[b] = targets[b] - log_ratios[b]
        chance += math.exp(min(log_ratios[b], 0.0)) if log_ratios[b] > -np.inf else 0.0
    return _decide(work, blocks, large, broad, log_ratios) / n_blocks, chance / n_blocks
