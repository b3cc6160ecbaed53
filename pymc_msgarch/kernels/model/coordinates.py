"""From a `State` to natural parameters, and the prior density of a `State`.

Densities are those of the stored coordinates, so they include the Jacobians of the logits.
"""

import math

import numpy as np

from pymc_msgarch.kernels.model.recursion import persistence
from pymc_msgarch.kernels.numerics.elementary import log_beta, sigmoid, softplus
from pymc_msgarch.kernels.numerics.jit import Flags, Floats, inner, kernel
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.shocks.density import down_share, shock_of
from pymc_msgarch.kernels.shocks.parameters import fill_shock
from pymc_msgarch.kernels.state import (
    ALPHA,
    BETA,
    BY_MEAN,
    BY_VOLATILITY,
    GAMMA,
    LEVERAGE,
    MU,
    N_TERMS,
    Parameters,
    Prior,
    State,
)


@inner
def fill_terms(members: Floats, terms: Floats) -> None:
    """One series' (K, P) coordinates into its (K, 5) natural terms."""
    for k in range(members.shape[0]):
        terms[k, MU] = members[k, MU]
        terms[k, LEVERAGE] = 0.0
        for p in range(1, members.shape[1]):
            terms[k, p] = sigmoid(members[k, p])


@inner
def fill_row(logits: Floats, row: Floats) -> None:
    """Stick-breaking logits into the probabilities they stand for, one more than the logits."""
    rest = 1.0
    for m in range(len(logits)):
        row[m] = rest * sigmoid(logits[m])
        rest *= sigmoid(-logits[m])
    row[len(logits)] = rest


@inner
def fill_transition(rows: Floats, min_stay: float, transition: Floats) -> None:
    """One series' (K, K - 1) logits into its transition matrix."""
    for k in range(len(rows)):
        fill_row(rows[k], transition[k])
        for m in range(len(rows)):
            transition[k, m] *= 1.0 - min_stay
        transition[k, k] += min_stay


@kernel
def natural_parameters(state: State, prior: Prior) -> Parameters:
    """The likelihood's parameters at a state."""
    n_series, n_regimes, _ = state.members.shape
    terms = np.empty((n_series, n_regimes, N_TERMS))
    transition = np.empty((n_series, n_regimes, n_regimes))
    shocks = np.empty((n_series, len(state.shock)))
    for i in range(n_series):
        fill_terms(state.members[i], terms[i])
        fill_transition(state.rows[i], prior.min_stay, transition[i])
        fill_shock(state.shock, shocks[i])
    return Parameters(terms, transition, shocks)


@shared
def _down_share(shock: Floats) -> float:
    values = np.empty(len(shock))
    fill_shock(shock, values)
    return down_share(shock_of(values))


@inner
def leverage_share(shock: Floats, prior: Prior) -> float:
    """The weight of leverage in the condition for stationarity, if that is imposed."""
    return _down_share(shock) if prior.stationary and len(shock) > 1 else 0.5


@inner
def admissible(members: Floats, shock: Floats, prior: Prior) -> bool:
    """Whether one series' (K, P) coordinates obey the regime order and stationarity."""
    share = leverage_share(shock, prior)
    for k in range(members.shape[0]):
        if k > 0 and prior.order == BY_MEAN and not members[k, MU] < members[k - 1, MU]:
            return False
        if k > 0 and prior.order == BY_VOLATILITY and not members[k, GAMMA] > members[k - 1, GAMMA]:
            return False
        if prior.stationary:
            alpha, beta = sigmoid(members[k, ALPHA]), sigmoid(members[k, BETA])
            leverage = sigmoid(members[k, LEVERAGE]) if members.shape[1] > LEVERAGE else 0.0
            if not persistence(alpha, beta, leverage, share) < 1:
                return False
    return True


@kernel
def each_admissible(members: Floats, shock: Floats, prior: Prior) -> Flags:
    """Whether each series' coordinates are `admissible`."""
    obeyed = np.empty(len(members), np.bool_)
    for i in range(len(members)):
        obeyed[i] = admissible(members[i], shock, prior)
    return obeyed


@shared
def all_admissible(members: Floats, shock: Floats, prior: Prior) -> bool:
    """Whether all of them are."""
    obeyed = True
    for i in range(len(members)):
        obeyed &= admissible(members[i], shock, prior)
    return obeyed


@inner
def log_normal(x: float, mean: float, sd: float) -> float:
    """Normal log density."""
    return -0.5 * ((x - mean) / sd) ** 2 - math.log(sd * math.sqrt(2.0 * math.pi))


@inner
def log_logit_beta(logit: float, a: float, b: float) -> float:
    """Log density of the logit of a Beta(a, b) variable."""
    return -a * softplus(-logit) - b * softplus(logit) - log_beta(a, b)


@inner
def member_shapes(atom: float, prior: Prior) -> tuple[float, float]:
    """Beta shapes of a series' variance term, given the logit of its atom's."""
    return prior.precision * sigmoid(atom), prior.precision * sigmoid(-atom)


@inner
def log_member(term: int, value: float, atom: float, prior: Prior) -> float:
    """Log density of one of a series' terms given its atom's."""
    if term == MU:
        return log_normal(value, atom, prior.mean_spread)
    a, b = member_shapes(atom, prior)
    return log_logit_beta(value, a, b)


@inner
def log_atom(term: int, atom: float, prior: Prior) -> float:
    """Log density of one of an atom's terms under the paper's base measure."""
    if term == MU:
        return log_normal(atom, prior.base_mean, prior.base_sd)
    return -softplus(-atom) - softplus(atom)


@inner
def row_shapes(common: Floats, m: int, precision: float) -> tuple[float, float]:
    """Beta shapes of stick `m` of a Dirichlet row whose mean has the logits `common`."""
    rest = precision
    for earlier in range(m):
        rest *= sigmoid(-common[earlier])
    return rest * sigmoid(common[m]), rest * sigmoid(-common[m])


@inner
def common_shapes(n_regimes: int, m: int) -> tuple[float, float]:
    """Beta shapes of stick `m` of a common row, which is Dirichlet(1/K, ..., 1/K)."""
    return 1.0 / n_regimes, (n_regimes - 1.0 - m) / n_regimes
