"""Move clusters along the ridge on which `gamma` and `beta` keep their mean variance.

The ridge is long and curved, and the linearisation in `location_hmc` holds only near its middle, so
a cluster that reaches either end would stay there. Here an atom's effective intercept and decay
rate (see `surrogate`) are scaled by one random factor, and members keep their whitened coordinates.
Acceptance is delayed (Christen and Fox, 2005): the surrogates screen each proposal first.
"""

import numpy as np
from scipy.special import expit, logit

from pymc_msgarch.kernels.model.base_measure import log_base_ratios
from pymc_msgarch.kernels.moves.move import VALUES, Move, Tuning, mean_rate
from pymc_msgarch.kernels.numerics.jit import Floats, Ints
from pymc_msgarch.kernels.pseudo_marginal.estimates import estimate
from pymc_msgarch.kernels.pseudo_marginal.laplace import transport, whiten
from pymc_msgarch.kernels.pseudo_marginal.points import adopt_all, load
from pymc_msgarch.kernels.pseudo_marginal.surrogate import ridge_terms
from pymc_msgarch.kernels.pseudo_marginal.variants import CONSTANT, LARGE, NEAREST, UNSCREENED
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE

_SHORTEST, _LONGEST = 0.15, 1.5  # range of the step's sd in the log decay rate, for one member


def _jump(atoms: Floats, moments: Floats, log_growth: Floats) -> Floats:
    """The (n, P) atoms moved along their ridges; NaN where that leaves the range."""
    terms, moved = expit(atoms).T, atoms.copy()
    leverage = terms[LEVERAGE] if len(terms) > LEVERAGE else 0.0
    intercept, decay = ridge_terms(terms[GAMMA], terms[ALPHA], terms[BETA], leverage, moments)
    moved[:, GAMMA] = logit(terms[GAMMA] + intercept * np.expm1(log_growth))
    moved[:, BETA] = logit(terms[BETA] - decay * np.expm1(log_growth))
    return moved


def _move_regime(work: Workspace, k: int) -> float:
    state, points, rng, n_terms = work.state, work.points, work.rng, work.layout.n_terms
    labels, group, sizes = np.unique(state.cluster[:, k], return_inverse=True, return_counts=True)
    count, atoms = load(work, np.arange(len(group))), state.atoms[k, labels]

    def totals(values: Floats | Ints) -> Floats:
        return np.bincount(group, values[:count])

    unscreened = (rng.random(len(labels)) < UNSCREENED) & (sizes <= 2 * LARGE)
    points.variant[:count] = np.where(unscreened, CONSTANT, NEAREST)[group]
    whiten(work, count)
    before = totals(points.fit) + log_base_ratios(atoms, work.prior)

    moments = np.array([totals(moment) for moment in work.surrogate.moments[0, :, k].T]) / sizes
    log_growth = rng.normal(0.0, _SHORTEST * (_LONGEST / _SHORTEST) ** rng.random(len(labels)))
    log_growth /= np.cbrt(sizes)
    moved = _jump(atoms, moments, log_growth)
    points.locations[k * n_terms : (k + 1) * n_terms, :count] = moved[group].T
    transport(work, count)
    after = totals(points.fit) + log_base_ratios(moved, work.prior)
    first, second = rng.exponential(size=(2, len(labels)))
    passed = after - before + 2.0 * log_growth + first > 0.0

    points.wanted[:count] = passed[group]
    estimate(work, count, False, False)
    change = totals(points.log_likelihood - points.surrogate_value - points.error)
    accepted = change + second > 0.0
    state.atoms[k, labels[accepted]] = moved[accepted]
    adopt_all(work, np.flatnonzero(accepted[group]))
    return np.count_nonzero(accepted) / len(labels)


def _run(work: Workspace, tuning: Tuning, gain: float) -> float:
    if not work.layout.location_moving[[GAMMA, BETA]].all():
        return np.nan
    return mean_rate([_move_regime(work, k) for k in range(work.layout.n_regimes)])


GAMMA_BETA = Move(_run, VALUES)
