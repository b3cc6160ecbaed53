"""Hamiltonian moves on atoms, common rows and degrees of freedom, which carry their series along.

Each series' prior scores follow the centres linearly, which keeps volume, and its path is
integrated out. As in `series_moves`, the trajectory follows the surrogates, and is kicked by what
they miss at each end. That is one *stride*, and costs one bundle for each series.

Where a regime's terms range widely the surrogates' errors can exceed the true force. So a
trajectory may also go *unguided*, on the bundles' scores alone, in several shorter strides. The
bundles between strides are drawn alike in both directions, and cancel. Each way has its own tuned
stride, and the one that goes further for a bundle is chosen more often.
"""

import numpy as np

from pymc_msgarch.kernels.moves.location_boundaries import drift, make_boundaries
from pymc_msgarch.kernels.moves.location_geometry import (
    follow,
    is_angle,
    make_geometry,
    set_locations,
)
from pymc_msgarch.kernels.moves.locations import (
    Block,
    location_cell,
    log_location_prior,
    make_block,
)
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.references import refer
from pymc_msgarch.kernels.numerics.triangular import dot, solve
from pymc_msgarch.kernels.numerics.variates import accept
from pymc_msgarch.kernels.pseudo_marginal.estimates import adopt, estimate
from pymc_msgarch.kernels.pseudo_marginal.laplace import (
    choose_variant,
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

_DURATION, _MOST_SEGMENTS = 1.5, 4  # a quarter turn would give an independent draw of a normal
_GUIDED_STEPS, _UNGUIDED_STEPS = 5, 3  # in a stride
# The bundles' scores are about as noisy as the surrogates are wrong, so a kick splits the gap.
_GRADIENT_WEIGHT = 0.6
_TARGET_ACCEPTANCE = 0.5
_SHORTEST, _LONGEST = 0.2, 2.0  # of a stride
# Some trajectories are this much shorter, for states in which no ordinary one is accepted.
_SHORT_SHARE, _SHORT_FACTOR = 0.1, 0.25
_LEAST_SHARE = 0.15  # for either way: of trajectories while tuning, and of bundles afterwards
_INSIDE = -1  # a point within a stride, where there are no bundles


@inner
def _visit(
    work: Workspace,
    block: Block,
    response: Floats,
    position: Floats,
    intercepts: Floats,
    side: int,
    guided: bool,
    rng: np.random.Generator,
) -> tuple[float, Floats]:
    """The log target, unless `_INSIDE`, and the force with the centres at `position`.

    A series' prior scores are `intercepts + position @ response`; `CURRENT` finds the intercepts.
    """
    state, prior, layout, estimates = work.state, work.prior, work.layout, work.estimates
    set_locations(work, block, position)
    total, force, stretch = 0.0, np.empty(len(position)), np.ones(len(position))
    for c in range(len(position)):
        j = block.entry[c]
        location = location_cell(state, layout, j, block.label[c])[0]
        step = 1e-6 * (prior.base_sd if layout.kind[j] == MEAN else 1.0)
        here = log_location_prior(location, j, prior, layout)
        force[c] = (log_location_prior(location + step, j, prior, layout) - here) / step
        if is_angle(layout.kind[j]):
            stretch[c] = 2.0 / np.sin(position[c])
            force[c] = (force[c] - 0.5 * np.cos(position[c])) * stretch[c]
        total += here + np.log(stretch[c])

    if side == _INSIDE and not guided:
        return total, force
    # The surrogates' force acts for a leap, and what they miss for a whole stride.
    gradient_weight, weight = (
        (_GRADIENT_WEIGHT * _GUIDED_STEPS, 1) if guided else (1.0, _UNGUIDED_STEPS)
    )
    for n, i in enumerate(block.series):
        slots, size = block.slots[i], len(layout.kind)
        shapes, base = prior_shapes(state, i, prior, layout), read_vector(state, i, layout)
        scores = (
            noncentred_vector(base, shapes, layout) if side == CURRENT else intercepts[n].copy()
        )
        for m in range(size):
            carried = 0.0
            for j in range(size):
                carried += position[slots[j]] * response[n, j, m] if slots[j] >= 0 else 0.0
            if side == CURRENT:
                intercepts[n, m] = scores[m] - carried
            else:
                scores[m] += carried
        point = point_at(scores, shapes, base, 0.0, layout)
        gradient = surrogate_at(work.surrogate, (choose_variant(work, i), i), point.flat, layout)[1]
        if side == PROPOSED:
            if not allowed(point.vector, prior, layout):
                return -np.inf, force
            estimate(work, i, point.vector, False, rng)
        if side != _INSIDE:
            total += log_density(shapes, point, layout) + estimates.log_likelihood[side, i]
            for j in range(size):
                gradient[j] += gradient_weight * (estimates.score[side, i, j] - gradient[j])
        for j in range(size):
            if slots[j] >= 0:
                moves, density = follow(layout.kind[j], point, shapes, j)
                push = (moves * gradient[j] + density) * stretch[slots[j]]
                for m in range(size):
                    by_score = point.stretch[m] * gradient[m] + point.prior_slope[m]
                    push += response[n, j, m] * by_score
                force[slots[j]] += weight * push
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
    """Make one move; returns whether it was accepted, and the chance of that."""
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
    (lower, response), log_ratio = make_geometry(work, block), 0.5 * dot(momentum, momentum)
    intercepts, boundaries = (
        np.empty(response.shape[:2]),
        make_boundaries(work, block, response, position),
    )
    for n in range(last + 1):
        side = CURRENT if n == 0 else _INSIDE if n % n_steps else PROPOSED
        target, force = _visit(work, block, response, position, intercepts, side, guided, rng)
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
    n_moves, n_accepted, single = 0, 0, np.zeros(chosen.shape, np.int64)
    for cell in range(1 if together else chosen.size):
        k, h = divmod(cell, chosen.shape[1])
        if together or chosen[k, h]:
            single[k, h] = 1
            block = make_block(work.state, work.layout, chosen if together else single, together)
            single[k, h] = 0
            if len(block.entry) > 0:
                way = int(rng.random() < guided_share)
                short = rng.random() < _SHORT_SHARE
                accepted, chance = _trajectory(work, block, lengths[way], way == 1, short, rng)
                n_moves, n_accepted = n_moves + 1, n_accepted + accepted
                if gain > 0.0 and not short:
                    change = np.exp(gain * (chance - _TARGET_ACCEPTANCE))
                    lengths[way] = min(max(lengths[way] * change, _SHORTEST), _LONGEST)
    return n_accepted / n_moves if n_moves else np.nan


def _guided_share(lengths: Floats, tuning: bool) -> float:
    """Favours the way with the longer squared jump for a bundle."""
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
    unguided: bool = False,
) -> float:
    """Move the atoms flagged in `chosen` (K, H); returns the share of moves accepted.

    They move `together` with the shared centres, or else one cluster at a time. The unguided
    and the guided `lengths` are tuned in place unless `gain` is zero.
    """
    share = 0.0 if unguided else _guided_share(lengths, gain > 0.0)
    return _move_blocks(work, chosen, together, lengths, share, gain, rng)
