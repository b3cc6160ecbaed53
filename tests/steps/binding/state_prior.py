"""The prior density of a whole `State`, from the pieces that the kernels use."""

import numpy as np

from pymc_msgarch.kernels.model.coordinates import (
    admissible,
    common_shapes,
    log_atom,
    log_logit_beta,
    log_member,
    row_shapes,
)
from pymc_msgarch.kernels.numerics.elementary import softplus
from pymc_msgarch.kernels.shocks.parameters import log_shock_prior


def log_prior(state, prior):
    """Log density of everything but the paths and the data, with every block free."""
    n_series, n_regimes, n_terms = state.members.shape
    n_sticks = state.sticks.shape[1]
    total = sum(log_shock_prior(s, x) for s, x in enumerate(state.shock) if x < np.inf)
    for k in range(n_regimes):
        discount = prior.discount[k]
        for h in range(n_sticks):
            b = prior.concentration[k] + discount * (h + 1)
            total += log_logit_beta(state.sticks[k, h], 1.0 - discount, b)
        for h in range(n_sticks + 1):
            for p in range(n_terms):
                total += log_atom(p, state.atoms[k, h, p], prior)
        for m in range(n_regimes - 1):
            a, b = common_shapes(n_regimes, m)
            total += log_logit_beta(state.common_rows[k, m], a, b)
            a, b = row_shapes(state.common_rows[k], m, prior.transition_precision)
            for i in range(n_series):
                total += log_logit_beta(state.rows[i, k, m], a, b)
        for i in range(n_series):
            if not admissible(state.members[i], state.shock, prior):
                return -np.inf
            own = state.cluster[i, k]
            for h in range(min(own + 1, n_sticks)):
                total -= softplus(-state.sticks[k, h] if h == own else state.sticks[k, h])
            for p in range(n_terms):
                total += log_member(p, state.members[i, k, p], state.atoms[k, own, p], prior)
    return total
