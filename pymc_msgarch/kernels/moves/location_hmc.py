"""Hamiltonian Monte Carlo on the locations: the moves `joint_hmc` and `atom_hmc`.

Each series' non-centred coordinates follow the locations linearly, which preserves volume, and its
path is integrated out. As in `series_hmc`, a *guided* trajectory is one *segment* of leapfrog steps
on the surrogates, corrected at both ends by one importance sample a series.

Where a regime's terms range widely the surrogates' errors can exceed the true gradient. So an
*unguided* trajectory uses only estimated scores, in several shorter segments. The samples between
segments have the same law in both directions, and cancel from the ratio. Each kind has its own
tuned length, and the one that moves further for its cost is chosen more often.
"""

import numpy as np

from pymc_msgarch.kernels.moves.location_boundaries import drift, make_boundaries
from pymc_msgarch.kernels.moves.location_geometry import (
    block_variants,
    follow,
    is_angle,
    make_geometry,
    set_locations,
)
from pymc_msgarch.kernels.moves.locations import (
    Block,
    first_of_atom,
    flag_companions,
    location_cell,
    log_location_prior,
    make_block,
)
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.references import refer
from pymc_msgarch.kernels.numerics.triangular import dot, solve
from pymc_msgarch.kernels.numerics.variates import accept
from pymc_msgarch.kernels.pseudo_marginal.estimates import adopt, await_estimates, request
from pymc_msgarch.kernels.pseudo_marginal.laplace import (
    log_density,
    noncentred_vector,
    point_at,
)
from pymc_msgarch.kernels.pseudo_marginal.series_vector import (
    MEAN,
    ROW,
    allowed,
    flatten,
    prior_shapes,
    read_vector,
)
from pymc_msgarch.kernels.pseudo_marginal.surrogate import surrogate_at
from pymc_msgarch.kernels.pseudo_marginal.workspace import CURRENT, PROPOSED, Workspace

_DURATION, _MOST_SEGMENTS = 1.5, 4  # a duration of pi / 2 would draw a normal independently
_GUIDED_STEPS, _UNGUIDED_STEPS = 5, 3  # leapfrog steps in a segment
# Estimated scores err about as much as the surrogates, so only this share of the gap is applied.
_GRADIENT_WEIGHT = 0.6
# Unguided and guided. A longer guided trajectory costs no more, so it can afford more rejections.
_TARGET_ACCEPTANCE = (0.5, 0.35)
_SHORTEST, _LONGEST = 0.2, 2.0  # length of a segment
# Some trajectories are this much shorter, for states in which no ordinary one is accepted.
_SHORT_SHARE, _SHORT_FACTOR = 0.1, 0.25
_LEAST_SHARE = 0.15  # for either kind: of trajectories while tuning, and of the cost afterwards
_BROAD_SHARE = 0.6  # see `block_variants`
_COMPANION_SHARE = 0.7  # see `flag_companions`
_INSIDE = -1  # a point within a segment, where the likelihood is not estimated


@inner
def _evaluate(
    work: Workspace,
    block: Block,
    variants: Ints,
    response: Floats,
    position: Floats,
    intercepts: Floats,
    side: int,
    guided: bool,
    rng: np.random.Generator,
) -> tuple[float, Floats]:
    """The log target, unless `_INSIDE`, and the force with the locations at `position`.

    Non-centred coordinates are `intercepts + position @ response`; `CURRENT` sets the intercepts.
    """
    state, prior, layout, estimates = work.state, work.prior, work.layout, work.estimates
    set_locations(work, block, position)
    total, force, stretch = 0.0, np.empty(len(position)), np.ones(len(position))
    for c in range(len(position)):
        j = block.entry[c]
        step = 1e-6 * (prior.base_sd if layout.kind[j] == MEAN else 1.0)
        here, joint = log_location_prior(work, block, c, 0.0)
        there, joint_there = log_location_prior(work, block, c, step)
        force[c] = (there - here + joint_there - joint) / step
        here += joint if joint != 0.0 and first_of_atom(block, layout, c) else 0.0
        if is_angle(layout.kind[j]):
            stretch[c] = 2.0 / np.sin(position[c])
            force[c] = (force[c] - 0.5 * np.cos(position[c])) * stretch[c]
        total += here + np.log(stretch[c])

    if side == _INSIDE and not guided:
        return total, force
    # The surrogates' force acts for one leapfrog step, and its correction for a whole segment.
    gradient_weight, weight = (
        (_GRADIENT_WEIGHT * _GUIDED_STEPS, 1) if guided else (1.0, _UNGUIDED_STEPS)
    )
    # At a proposal the series are visited twice: to request their estimates, and to use them.
    n_series, size = len(block.series), len(layout.kind)
    for visit in range(-n_series if side == PROPOSED else 0, n_series):
        n = visit % n_series
        i, slots = block.series[n], block.slots[block.series[n]]
        shapes, base = prior_shapes(state, i, prior, layout), read_vector(state, i, layout)
        z = noncentred_vector(base, shapes, layout) if side == CURRENT else intercepts[n].copy()
        for m in range(size):
            carried = 0.0
            for j in range(size):
                carried += position[slots[j]] * response[n, j, m] if slots[j] >= 0 else 0.0
            if side == CURRENT:
                intercepts[n, m] = z[m] - carried
            else:
                z[m] += carried
        point = point_at(z, shapes, base, 0.0, layout)
        if visit < 0 and allowed(point.vector, prior, layout):
            request(work, i, point.vector, False, rng)
            continue
        await_estimates(work)
        if visit < 0:
            return -np.inf, force
        gradient = surrogate_at(work.surrogate, (variants[n], i), point.flat, layout)[1]
        if side != _INSIDE:
            total += log_density(shapes, point, layout) + estimates.log_likelihood[side, i]
            for j in range(size):
                gradient[j] += gradient_weight * (estimates.score[side, i, j] - gradient[j])
        for j in range(size):
            if slots[j] >= 0:
                moves, density = follow(layout.kind[j], point, shapes, j)
                slope = (moves * gradient[j] + density) * stretch[slots[j]]
                for m in range(size):
                    by_z = point.stretch[m] * gradient[m] + point.prior_slope[m]
                    slope += response[n, j, m] * by_z
                force[slots[j]] += weight * slope
    return total, force


@inner
def _trajectory(
    work: Workspace,
    block: Block,
    length: float,
    guided: bool,
    short: bool,
    rng: np.random.Generator,
) -> tuple[bool, float]:
    """Make one move; returns whether it was accepted, and its acceptance probability."""
    layout, n_locations = work.layout, len(block.entry)
    n_segments = 1 if guided else min(int(_DURATION / length + rng.random()), _MOST_SEGMENTS)
    n_steps = _GUIDED_STEPS if guided else _UNGUIDED_STEPS
    last, step_size = max(n_segments, 1) * n_steps, length * rng.uniform(0.5, 1.5) / n_steps
    if short:
        last, step_size = n_steps, step_size * _SHORT_FACTOR
    start, position, momentum = np.empty(n_locations), np.empty(n_locations), np.empty(n_locations)
    for c in range(n_locations):
        start[c] = location_cell(work.state, layout, block.entry[c], block.label[c])[0]
        bounded = is_angle(layout.kind[block.entry[c]])
        position[c] = flatten(ROW, start[c])[0] if bounded else start[c]
        momentum[c] = rng.standard_normal()
    broad = rng.random() < _BROAD_SHARE
    variants, log_ratio = block_variants(work, block, broad), 0.5 * dot(momentum, momentum)
    lower, response = make_geometry(work, block, variants)
    intercepts, boundaries = (
        np.empty(response.shape[:2]),
        make_boundaries(work, block, response, position),
    )
    for n in range(last + 1):
        side = CURRENT if n == 0 else _INSIDE if n % n_steps else PROPOSED
        target, force = _evaluate(
            work, block, variants, response, position, intercepts, side, guided, rng
        )
        log_ratio += -target if n == 0 else target if n == last else 0.0
        solve(lower, force)
        for c in range(n_locations):
            momentum[c] += force[c] * (step_size if 0 < n < last else 0.5 * step_size)
        lost = side == PROPOSED and not target > -np.inf
        if lost or (n < last and not drift(boundaries, lower, position, momentum, step_size)):
            log_ratio = -np.inf
            break
    log_ratio -= 0.5 * dot(momentum, momentum)
    chance = np.exp(min(log_ratio, 0.0)) if log_ratio > -np.inf else 0.0
    for n, variant in enumerate(block_variants(work, block, broad)):
        log_ratio = log_ratio if variant == variants[n] else -np.inf
    if accept(log_ratio, rng):
        for i in block.series:
            adopt(work, i)
        return True, chance
    for c in range(n_locations):
        location_cell(work.state, layout, block.entry[c], block.label[c])[0] = start[c]
    return False, chance


@kernel
def _move_blocks(
    workspace: Workspace,
    chosen: Ints,
    together: bool,
    lengths: Floats,
    guided_share: float,
    gain: float,
    rng: np.random.Generator,
) -> float:
    work = refer(workspace)
    n_moves, n_accepted = 0, 0
    for cell in range(1 if together else chosen.size):
        k, h = divmod(cell, chosen.shape[1])
        if together or chosen[k, h]:
            flags = np.zeros(chosen.shape, np.int64)
            flags[k, h] = 1
            if not together and rng.random() < _COMPANION_SHARE:
                flag_companions(work.state.cluster, chosen, k, flags)
            block = make_block(work.state, work.layout, chosen if together else flags, together)
            if len(block.entry) > 0:
                kind = int(rng.random() < guided_share)
                short = rng.random() < _SHORT_SHARE
                accepted, chance = _trajectory(work, block, lengths[kind], kind == 1, short, rng)
                n_moves, n_accepted = n_moves + 1, n_accepted + accepted
                if gain > 0.0 and not short:
                    change = np.exp(gain * (chance - _TARGET_ACCEPTANCE[kind]))
                    lengths[kind] = min(max(lengths[kind] * change, _SHORTEST), _LONGEST)
    return n_accepted / n_moves if n_moves else np.nan


def _guided_share(lengths: Floats, tuning: bool) -> float:
    """Favours the kind of trajectory with the larger squared jump for each importance sample."""
    cost = min(max(_DURATION / lengths[0], 1.0), _MOST_SEGMENTS)
    share = 1.0 / (1.0 + (cost * (lengths[0] / lengths[1]) ** 2) ** 2)
    share = min(max(share, _LEAST_SHARE), 1.0 - _LEAST_SHARE)
    return share if tuning else share / (share + (1.0 - share) / cost)


def move_locations(
    work: Workspace,
    chosen: Ints,
    together: bool,
    lengths: Floats,
    gain: float,
    rng: np.random.Generator,
) -> float:
    """Move the atoms flagged in `chosen` (K, H); returns the share of moves accepted.

    They move `together` with the shared locations, or else one cluster at a time. The unguided and
    the guided `lengths` are tuned in place unless `gain` is zero.
    """
    share = _guided_share(lengths, gain > 0.0)
    return _move_blocks(work, chosen, together, lengths, share, gain, rng)
