"""Move a cluster along the ridge on which `gamma` and `beta` keep its mean variance.

The ridge is long and curved, and the linearisation in `location_hmc` holds only near its middle, so
a cluster that reaches either end would stay there. Here the atom's effective intercept and decay
rate (see `surrogate`) are scaled by one random factor, and members keep their whitened coordinates.
Acceptance is delayed, as in `reallocation`.
"""

import numpy as np

from pymc_msgarch.kernels.model.base_measure import log_base_ratio
from pymc_msgarch.kernels.numerics.elementary import sigmoid
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.references import refer
from pymc_msgarch.kernels.numerics.variates import accept
from pymc_msgarch.kernels.pseudo_marginal.estimates import (
    adopt,
    await_estimates,
    estimated_change,
    request,
)
from pymc_msgarch.kernels.pseudo_marginal.laplace import (
    log_density,
    make_laplace,
    surrogate_value,
    unwhiten,
    whiten,
)
from pymc_msgarch.kernels.pseudo_marginal.surrogate import effective_intercept
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE

_PROPOSALS = 2
_SHORTEST, _LONGEST = 0.15, 1.5  # sd of a jump in the log decay rate


@inner
def _jump(atom: Floats, moments: Floats, rng: np.random.Generator) -> float:
    """Move the atom; returns the log Jacobian on the natural scale, NaN if out of range."""
    leverage = sigmoid(atom[LEVERAGE]) if len(atom) > LEVERAGE else 0.0
    rest, turnover = effective_intercept(0.0, sigmoid(atom[ALPHA]), leverage, moments), moments[1]
    log_growth = _SHORTEST * (_LONGEST / _SHORTEST) ** rng.random() * rng.standard_normal()
    gamma = (sigmoid(atom[GAMMA]) + rest) * np.exp(log_growth) - rest
    slack = (sigmoid(-atom[BETA]) + turnover) * np.exp(log_growth) - turnover
    if not (0.0 < gamma < 1.0 and 0.0 < slack < 1.0):
        return np.nan
    atom[GAMMA], atom[BETA] = np.log(gamma / (1.0 - gamma)), np.log((1.0 - slack) / slack)
    return 2.0 * log_growth


@inner
def _attempt(
    work: Workspace, k: int, atom: Floats, members: Ints, rng: np.random.Generator
) -> bool:
    layout, size, moments = work.layout, len(members), np.zeros(3)
    for i in members:
        for j in range(3):
            moments[j] += work.surrogate.moments[0, i, k, j] / size
    whitened = np.empty((size, len(layout.kind)))
    first, kept = (atom[GAMMA], atom[BETA]), (atom[GAMMA], atom[BETA])
    kept_vectors, target, first_value, kept_value = whitened, 0.0, 0.0, 0.0
    # Round zero evaluates the current state.
    for proposal in range(_PROPOSALS + 1):
        log_jacobian = _jump(atom, moments, rng) if proposal else 0.0
        if np.isnan(log_jacobian):
            continue
        vectors, new_value, new_target = np.empty(whitened.shape), 0.0, 0.0
        for n, i in enumerate(members):
            laplace = make_laplace(work, i)
            if proposal == 0:
                for j, value in enumerate(whiten(laplace, layout)):
                    whitened[n, j] = value
            point = unwhiten(laplace, whitened[n], layout)
            new_value += surrogate_value(work, laplace, point)
            new_target += log_density(laplace.shapes, point, layout)
            for j, value in enumerate(point.vector):
                vectors[n, j] = value
        new_target += new_value + log_base_ratio(atom, work.prior)
        if proposal == 0:
            target, first_value = new_target, new_value
        elif accept(new_target - target + log_jacobian, rng):
            kept, kept_vectors = (atom[GAMMA], atom[BETA]), vectors
            target, kept_value = new_target, new_value
        atom[GAMMA], atom[BETA] = kept
    if kept == first:
        return False
    log_ratio = first_value - kept_value
    for n, i in enumerate(members):
        request(work, i, kept_vectors[n], False, rng)
    await_estimates(work)
    for i in members:
        log_ratio += estimated_change(work, i)
    if not accept(log_ratio, rng):
        atom[GAMMA], atom[BETA] = first
        return False
    for i in members:
        adopt(work, i)
    return True


@kernel
def move_gamma_beta(workspace: Workspace, k: int, members: Ints, rng: np.random.Generator) -> bool:
    """One attempt on the cluster of regime `k` that has exactly these members."""
    work = refer(workspace)
    return _attempt(work, k, work.state.atoms[k, work.state.cluster[members[0], k]], members, rng)
