"""Hamiltonian moves on atoms, common rows and degrees of freedom, which carry their series along.

Each series keeps its offset in its frame, and its path is integrated out. As in `series_moves`, the
trajectory follows the surrogates, with a half kick at each end for what they miss.
"""

import numpy as np

from pymc_msgarch.kernels.centre_forces import add_force, add_information
from pymc_msgarch.kernels.centres import (
    LOGIT_INFORMATION,
    Block,
    centre_cell,
    log_centre_prior,
    make_block,
)
from pymc_msgarch.kernels.frames import locate, log_density, make_frame, place
from pymc_msgarch.kernels.integrated import adopt, estimate
from pymc_msgarch.kernels.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.references import refer
from pymc_msgarch.kernels.scene import CURRENT, PROPOSED, Scene
from pymc_msgarch.kernels.series_vector import MEAN, ROW, TERM, allowed, unflatten
from pymc_msgarch.kernels.surrogate import surrogate_at
from pymc_msgarch.kernels.triangular import dot, factor, solve, solve_transposed
from pymc_msgarch.kernels.variates import accept

_LEAPS = 4
_TARGET_ACCEPTANCE = 0.55
_SHORTEST, _LONGEST = 0.02, 2.0
_INSIDE = -1  # a point of the trajectory that is neither `CURRENT` nor `PROPOSED`


@inner
def _set_centres(scene: Scene, block: Block, values: Floats) -> None:
    for c in range(len(values)):
        centre_cell(scene.state, scene.layout, block.entry[c], block.label[c])[0] = values[c]


@inner
def _mass_factor(scene: Scene, block: Block) -> Floats:
    """Cholesky factor of the centres' information. Leaves the centres changed.

    The mass must not depend on what moves, so it is taken where the series' surrogates are at home.
    """
    layout, n_centres = scene.layout, len(block.entry)
    homes, counts = np.zeros(n_centres), np.zeros(n_centres)
    for i in block.series:
        for j in range(len(layout.kind)):
            alone = len(block.series) == 1 and layout.kind[j] < ROW
            variant = min(layout.regime[j] + 1, len(scene.surrogate.home) - 1) if alone else 0
            if block.slots[i, j] >= 0:
                homes[block.slots[i, j]] += scene.surrogate.home[variant, i, j, 0]
                counts[block.slots[i, j]] += 1.0
    metric = np.zeros((n_centres, n_centres))
    for c in range(n_centres):
        kind, home = layout.kind[block.entry[c]], homes[c] / counts[c]
        if kind == TERM or kind == ROW:  # noqa: SIM109
            home = min(max(home, 1e-6), (1.0 if kind == TERM else np.pi) - 1e-3)
        homes[c] = unflatten(kind, home)
        metric[c, c] = scene.prior.base_sd**-2 if kind == MEAN else LOGIT_INFORMATION
    _set_centres(scene, block, homes)
    for i in block.series:
        add_information(make_frame(scene, i), block.slots[i], layout, metric)
    factor(metric)
    return metric


@inner
def _visit(
    scene: Scene,
    block: Block,
    values: Floats,
    offsets: Floats,
    side: int,
    missed_weight: float,
    rng: np.random.Generator,
) -> tuple[float, Floats]:
    """The force with the centres at `values`, and at either end of the trajectory the log target.

    The current side records the series' offsets, and later points place the series at those.
    """
    prior, layout, estimates = scene.prior, scene.layout, scene.estimates
    _set_centres(scene, block, values)
    total, force = 0.0, np.empty(len(values))
    for c in range(len(values)):
        j = block.entry[c]
        step = 1e-6 * (prior.base_sd if layout.kind[j] == MEAN else 1.0)
        here = log_centre_prior(values[c], j, prior, layout)
        force[c] = (log_centre_prior(values[c] + step, j, prior, layout) - here) / step
        total += here
    for i in block.series:
        frame = make_frame(scene, i)
        if side == CURRENT:
            for j, value in enumerate(locate(frame, layout)):
                offsets[i, j] = value
        site = place(frame, offsets[i], layout)
        score = surrogate_at(scene.surrogate, frame.row, site.flat, layout)[1]
        if side == PROPOSED:
            if not allowed(site.vector, prior, layout):
                return -np.inf, force
            estimate(scene, i, site.vector, False, rng)
        if side != _INSIDE:
            total += log_density(frame, site, layout) + estimates.log_likelihood[side, i]
            for j in range(len(score)):
                score[j] += missed_weight * (estimates.score[side, i, j] - score[j])
        add_force(frame, site, score, block.slots[i], layout, force)
    return total, force


@inner
def _trajectory(scene: Scene, block: Block, duration: float, rng: np.random.Generator) -> bool:
    n_centres, offsets, leap = len(block.entry), np.empty(block.slots.shape), duration / _LEAPS
    start, momentum = np.empty(n_centres), np.empty(n_centres)
    for c in range(n_centres):
        start[c] = centre_cell(scene.state, scene.layout, block.entry[c], block.label[c])[0]
        momentum[c] = rng.standard_normal()
    lower, values, log_ratio = (
        _mass_factor(scene, block),
        start.copy(),
        0.5 * dot(momentum, momentum),
    )
    for n in range(_LEAPS + 1):
        side = CURRENT if n == 0 else PROPOSED if n == _LEAPS else _INSIDE
        # An end's kick lasts half a leap, and that for the missed force half the trajectory.
        target, force = _visit(scene, block, values, offsets, side, _LEAPS, rng)
        log_ratio += 0.0 if side == _INSIDE else target if side == PROPOSED else -target
        solve(lower, force)
        for c in range(n_centres):
            momentum[c] += force[c] * (leap if side == _INSIDE else 0.5 * leap)
        if side != PROPOSED:
            velocity = momentum.copy()
            solve_transposed(lower, velocity)
            for c in range(n_centres):
                values[c] += leap * velocity[c]
    if accept(log_ratio - 0.5 * dot(momentum, momentum), rng):
        for i in block.series:
            adopt(scene, i)
        return True
    _set_centres(scene, block, start)
    return False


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
                accepted = _trajectory(scene, block, duration[0] * rng.uniform(0.5, 1.5), rng)
                n_moves, n_accepted = n_moves + 1, n_accepted + accepted
                if gain > 0.0:
                    change = np.exp(gain * (accepted - _TARGET_ACCEPTANCE))
                    duration[0] = min(max(duration[0] * change, _SHORTEST), _LONGEST)
    return n_accepted / n_moves if n_moves else np.nan
