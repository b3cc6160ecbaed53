"""Hamiltonian moves on one series' parameters, with its path integrated out.

The true gradient is dear and the surrogate's is cheap, so the trajectory follows the surrogate
posterior in short leapfrog steps, and the difference between the two gradients gives one half kick
at each end. That is reversible and keeps volume, and it costs one bundle.
"""

import math

import numpy as np

from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.references import refer
from pymc_msgarch.kernels.numerics.triangular import dot
from pymc_msgarch.kernels.numerics.variates import accept
from pymc_msgarch.kernels.pseudo_marginal.estimates import adopt, estimate
from pymc_msgarch.kernels.pseudo_marginal.laplace import (
    Frame,
    Site,
    locate,
    log_density,
    make_frame,
    offset_gradient,
    place,
)
from pymc_msgarch.kernels.pseudo_marginal.series_vector import allowed
from pymc_msgarch.kernels.pseudo_marginal.surrogate import surrogate_at
from pymc_msgarch.kernels.pseudo_marginal.workspace import CURRENT, PROPOSED, Scene

_LEAPS = 6
# A bundle's score is noisier than the surrogate is wrong, so only this share of the gap is used.
_HEED = 0.5
# A series far from its surrogate's home would be stuck, so some short trajectories use it all.
_CAREFUL_SHARE, _CAREFUL_DURATION = 0.1, 0.4
_TARGET_ACCEPTANCE = 0.6
_SHORTEST, _LONGEST = 0.02, 1.5


@inner
def _add(x: Floats, factor: float, y: Floats) -> None:
    for j in range(len(x)):
        x[j] += factor * y[j]


@inner
def _missed_force(scene: Scene, frame: Frame, site: Site, score: Floats, heed: float) -> Floats:
    missed = surrogate_at(scene.surrogate, frame.row, site.flat, scene.layout)[1]
    for j in range(len(score)):
        missed[j] = heed * (score[j] - missed[j])
    return offset_gradient(frame, site, missed, 0.0)


@inner
def _trajectory(
    scene: Scene, frame: Frame, duration: float, heed: float, rng: np.random.Generator
) -> bool:
    layout, estimates, series = scene.layout, scene.estimates, frame.row[1]
    offset, momentum = locate(frame, layout), np.empty(len(layout.kind))
    site, leap = place(frame, offset, layout), duration / _LEAPS
    for j in range(len(momentum)):
        momentum[j] = rng.standard_normal() * layout.moving[j]
    before = estimates.log_likelihood[CURRENT, series]
    before += log_density(frame.shapes, site, layout) - 0.5 * dot(momentum, momentum)

    kick = _missed_force(scene, frame, site, estimates.score[CURRENT, series], heed)
    _add(momentum, 0.5 * duration, kick)
    for n in range(_LEAPS + 1):
        if n > 0:
            _add(offset, leap, momentum)
            site = place(frame, offset, layout)
        pull = surrogate_at(scene.surrogate, frame.row, site.flat, layout)[1]
        force = offset_gradient(frame, site, pull, 1.0)
        _add(momentum, leap if 0 < n < _LEAPS else 0.5 * leap, force)
    if not allowed(site.vector, scene.prior, layout):
        return False
    after = estimate(scene, series, site.vector, False, rng)
    kick = _missed_force(scene, frame, site, estimates.score[PROPOSED, series], heed)
    _add(momentum, 0.5 * duration, kick)

    after += log_density(frame.shapes, site, layout) - 0.5 * dot(momentum, momentum)
    return accept(after - before, rng)


@kernel
def move_series(
    whole: Scene, chosen: Ints, durations: Floats, gain: float, rng: np.random.Generator
) -> int:
    """One trajectory for each chosen series; counts those accepted.

    `durations` is (V, N), one for each surrogate, and is tuned in place unless `gain` is zero.
    """
    scene = refer(whole)
    n_accepted = 0
    for i in chosen:
        frame = make_frame(scene, i)
        careful, jitter = rng.random() < _CAREFUL_SHARE, math.exp(0.4 * rng.standard_normal())
        duration, heed = (_CAREFUL_DURATION, 1.0) if careful else (durations[frame.row], _HEED)
        accepted = _trajectory(scene, frame, duration * jitter, heed, rng)
        if accepted:
            adopt(scene, i)
            n_accepted += 1
        if gain > 0.0 and not careful:
            duration *= math.exp(gain * (accepted - _TARGET_ACCEPTANCE))
            durations[frame.row] = min(max(duration, _SHORTEST), _LONGEST)
    return n_accepted
