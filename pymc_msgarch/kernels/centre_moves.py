"""Hamiltonian moves on atoms, common rows and degrees of freedom, which carry their series along.

Each series' prior scores follow the centres linearly, which keeps volume, and its path is integrated
out. As in `series_moves`, the trajectory follows the surrogates, with a half kick at each end for
what they miss.
"""

import numpy as np

from pymc_msgarch.kernels.centre_geometry import follow, is_angle, make_geometry, set_centres
from pymc_msgarch.kernels.centres import Block, centre_cell, log_centre_prior, make_block
from pymc_msgarch.kernels.frames import log_density, prior_scores, site_at
from pymc_msgarch.kernels.integrated import adopt, estimate
from pymc_msgarch.kernels.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.references import refer
from pymc_msgarch.kernels.scene import CURRENT, PROPOSED, Scene
from pymc_msgarch.kernels.series_vector import (
    MEAN,
    ROW,
    Layout,
    allowed,
    flatten,
    prior_shapes,
    read_vector,
)
from pymc_msgarch.kernels.surrogate import choose_variant, surrogate_at
from pymc_msgarch.kernels.triangular import dot, solve, solve_transposed
from pymc_msgarch.kernels.variates import accept

_LEAPS = 6
_TARGET_ACCEPTANCE = 0.55
_SHORTEST, _LONGEST = 0.02, 2.0
_MOST_BOUNCES = 10
_INSIDE = -1  # a point of the trajectory that is neither `CURRENT` nor `PROPOSED`


@inner
def _visit(
    scene: Scene,
    block: Block,
    response: Floats,
    position: Floats,
    intercepts: Floats,
    side: int,
    rng: np.random.Generator,
) -> tuple[float, Floats]:
    """The force with the centres at `position`, and at either end of the trajectory the log target.

    A series' prior scores are `intercepts + position @ response`; the current side finds the former.
    """
    state, prior, layout, estimates = scene.state, scene.prior, scene.layout, scene.estimates
    set_centres(scene, block, position)
    total, force, stretch = 0.0, np.empty(len(position)), np.ones(len(position))
    for c in range(len(position)):
        j = block.entry[c]
        centre = centre_cell(state, layout, j, block.label[c])[0]
        step = 1e-6 * (prior.base_sd if layout.kind[j] == MEAN else 1.0)
        here = log_centre_prior(centre, j, prior, layout)
        force[c] = (log_centre_prior(centre + step, j, prior, layout) - here) / step
        if is_angle(layout.kind[j]):
            stretch[c] = 2.0 / np.sin(position[c])
            force[c] = (force[c] - 0.5 * np.cos(position[c])) * stretch[c]
        total += here + np.log(stretch[c])

    for n, i in enumerate(block.series):
        slots, size = block.slots[i], len(layout.kind)
        shapes, base = prior_shapes(state, i, prior, layout), read_vector(state, i, layout)
        scores = prior_scores(base, shapes, layout) if side == CURRENT else intercepts[n].copy()
        for m in range(size):
            carried = 0.0
            for j in range(size):
                carried += position[slots[j]] * response[n, j, m] if slots[j] >= 0 else 0.0
            if side == CURRENT:
                intercepts[n, m] = scores[m] - carried
            else:
                scores[m] += carried
        site = site_at(scores, shapes, base, 0.0, layout)
        row = (choose_variant(scene.surrogate, i, state.cluster, -1), i)
        pull = surrogate_at(scene.surrogate, row, site.flat, layout)[1]
        if side == PROPOSED:
            if not allowed(site.vector, prior, layout):
                return -np.inf, force
            estimate(scene, i, site.vector, False, rng)
        if side != _INSIDE:
            total += log_density(shapes, site, layout) + estimates.log_likelihood[side, i]
            # An end's kick lasts half a leap, but that for the missed force half the trajectory.
            for j in range(size):
                pull[j] += _LEAPS * (estimates.score[side, i, j] - pull[j])
        for j in range(size):
            if slots[j] >= 0:
                moves, density = follow(layout.kind[j], site, shapes, j)
                force[slots[j]] += (moves * pull[j] + density) * stretch[slots[j]]
                for m in range(size):
                    by_score = site.stretch[m] * pull[m] + site.prior_slope[m]
                    force[slots[j]] += response[n, j, m] * by_score
    return total, force


@inner
def _drift(
    layout: Layout, block: Block, lower: Floats, position: Floats, momentum: Floats, time: float
) -> bool:
    """Move freely, bouncing off the angles' limits; False if that does not come to an end."""
    for _ in range(_MOST_BOUNCES):
        velocity, wall, free_time = momentum.copy(), -1, time
        solve_transposed(lower, velocity)
        for c in range(len(position)):
            until = ((np.pi if velocity[c] > 0.0 else 0.0) - position[c]) / velocity[c]
            if is_angle(layout.kind[block.entry[c]]) and until < free_time:
                wall, free_time = c, until
        for c in range(len(position)):
            position[c] += free_time * velocity[c]
        if wall < 0:
            return np.isfinite(dot(position, position))
        normal, time = np.zeros(len(position)), time - free_time
        normal[wall] = 1.0
        solve(lower, normal)
        rebound = 2.0 * dot(normal, momentum) / dot(normal, normal)
        for c in range(len(position)):
            momentum[c] -= rebound * normal[c]
    return False


@inner
def _trajectory(
    scene: Scene, block: Block, duration: float, rng: np.random.Generator
) -> tuple[bool, float]:
    """Make one move; returns whether it was accepted, and the chance of that."""
    layout, n_centres, leap = scene.layout, len(block.entry), duration / _LEAPS
    start, position, momentum = np.empty(n_centres), np.empty(n_centres), np.empty(n_centres)
    for c in range(n_centres):
        start[c] = centre_cell(scene.state, layout, block.entry[c], block.label[c])[0]
        bounded = is_angle(layout.kind[block.entry[c]])
        position[c] = flatten(ROW, start[c])[0] if bounded else start[c]
        momentum[c] = rng.standard_normal()
    (lower, response), log_ratio = make_geometry(scene, block), 0.5 * dot(momentum, momentum)
    intercepts = np.empty(response.shape[:2])
    for n in range(_LEAPS + 1):
        side = CURRENT if n == 0 else PROPOSED if n == _LEAPS else _INSIDE
        target, force = _visit(scene, block, response, position, intercepts, side, rng)
        log_ratio += 0.0 if side == _INSIDE else target if side == PROPOSED else -target
        solve(lower, force)
        for c in range(n_centres):
            momentum[c] += force[c] * (leap if side == _INSIDE else 0.5 * leap)
        if side != PROPOSED and not _drift(layout, block, lower, position, momentum, leap):
            log_ratio = -np.inf
            break
    log_ratio -= 0.5 * dot(momentum, momentum)
    chance = np.exp(min(log_ratio, 0.0)) if log_ratio > -np.inf else 0.0
    if accept(log_ratio, rng):
        for i in block.series:
            adopt(scene, i)
        return True, chance
    for c in range(n_centres):
        centre_cell(scene.state, layout, block.entry[c], block.label[c])[0] = start[c]
    return False, chance


@kernel
def move_centres(
    whole: Scene,
    chosen: Ints,
    together: bool,
    duration: Floats,
    gain: float,
    rng: np.random.Generator,
) -> float:
    """Move the atoms flagged in `chosen` (K, H); returns the share of moves accepted.

    They move `together` with the shared centres, or else one cluster at a time. `duration[0]` is
    tuned in place unless `gain` is zero.
    """
    scene = refer(whole)
    n_moves, n_accepted, single = 0, 0, np.zeros(chosen.shape, np.int64)
    for cell in range(1 if together else chosen.size):
        k, h = divmod(cell, chosen.shape[1])
        if together or chosen[k, h]:
            single[k, h] = 1
            block = make_block(scene.state, scene.layout, chosen if together else single, together)
            single[k, h] = 0
            if len(block.entry) > 0:
                accepted, chance = _trajectory(
                    scene, block, duration[0] * rng.uniform(0.5, 1.5), rng
                )
                n_moves, n_accepted = n_moves + 1, n_accepted + accepted
                if gain > 0.0:
                    change = np.exp(gain * (chance - _TARGET_ACCEPTANCE))
                    duration[0] = min(max(duration[0] * change, _SHORTEST), _LONGEST)
    return n_accepted / n_moves if n_moves else np.nan
