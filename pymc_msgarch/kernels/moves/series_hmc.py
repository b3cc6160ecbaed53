"""Hamiltonian Monte Carlo (Neal, 2011) on each series' own parameters, in whitened coordinates.

Leapfrog steps follow the cheap surrogate posterior. The half steps at the two ends also add the gap
between the likelihood's score and the surrogate's gradient. This splitting is reversible, preserves
volume, and costs one likelihood a series.
"""

import numpy as np

from pymc_msgarch.kernels.moves.move import SCORES, Move, Tuning, tuned_length
from pymc_msgarch.kernels.numerics.jit import Ints
from pymc_msgarch.kernels.pseudo_marginal.estimates import estimate, score_trust
from pymc_msgarch.kernels.pseudo_marginal.laplace import unwhiten, whiten, whitened_force
from pymc_msgarch.kernels.pseudo_marginal.points import adopt_all, load
from pymc_msgarch.kernels.pseudo_marginal.scales import weigh
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

_STEPS, _TARGET_ACCEPTANCE = 4, 0.6
# A series far from where its surrogate was fitted would be stuck. So some trajectories are short,
# and trust the score in full.
_SHORT_SHARE, _SHORT_DURATION = 0.1, 0.4


def first_tuning(work: Workspace) -> Tuning:
    """A trajectory's duration, for each variant and series."""
    return {"durations": np.full(work.surrogate.constant.shape, _SHORT_DURATION)}


def move_series(work: Workspace, series: Ints, tuning: Tuning, gain: float) -> float:
    """One trajectory for each of these series."""
    points, rng, count = work.points, work.rng, load(work, series)
    whiten(work, count)
    position, gradient = points.whitened[:, :count], points.gradient[:, :count]
    rows, short = (points.served[:count], series), rng.random(count) < _SHORT_SHARE
    durations, trust = tuning["durations"][rows], np.where(short, 1.0, score_trust(work))
    step = np.where(short, _SHORT_DURATION, durations) * rng.lognormal(0.0, 0.4, count) / _STEPS
    momentum = rng.standard_normal(position.shape) * work.layout.moving[:, None]
    log_target = points.log_prior[:count] + work.estimates.log_likelihood[series]
    energy = 0.5 * (momentum**2).sum(axis=0) - log_target

    def kick(time: np.ndarray) -> np.ndarray:
        whitened_force(work, count)
        return time * work.algebra.force[0, :, :count]

    gradient += _STEPS * trust * (work.estimates.score[:, series] - gradient)
    for time in (0.5 * step, *[step] * (_STEPS - 1)):
        momentum += kick(time)
        position += step * momentum
        unwhiten(work, count)
    weigh(work, count)
    estimate(work, count, True, False)
    gradient += _STEPS * trust * (points.score[:, :count] - gradient)
    momentum += kick(0.5 * step)

    log_target = points.log_prior[:count] + points.log_likelihood[:count]
    accepted = 0.5 * (momentum**2).sum(axis=0) - log_target - energy < rng.exponential(size=count)
    adopt_all(work, np.flatnonzero(accepted))
    if gain:
        surplus = (accepted - _TARGET_ACCEPTANCE) * ~short
        tuning["durations"][rows] = tuned_length(durations, surplus, gain)
    return np.count_nonzero(accepted) / max(count, 1)


def _run(work: Workspace, tuning: Tuning, gain: float) -> float:
    return move_series(work, np.arange(len(work.state.members)), tuning, gain)


SERIES_HMC = Move(_run, SCORES, first_tuning)
