"""The log densities that depend on hyperparameters, and non-centred maps for moving them."""

import math

import numpy as np

from pymc_msgarch.kernels.gibbs.sticks import count_members, log_allocation_prior
from pymc_msgarch.kernels.model.base_measure import log_base_ratio
from pymc_msgarch.kernels.model.coordinates import (
    admissible,
    log_atom,
    log_logit_beta,
    log_member,
    row_shapes,
)
from pymc_msgarch.kernels.model.noncentred import carry
from pymc_msgarch.kernels.numerics.elementary import sigmoid, softplus
from pymc_msgarch.kernels.numerics.jit import inner, kernel
from pymc_msgarch.kernels.state import GAMMA, MU, Free, Prior, State


@kernel
def log_series_prior(state: State, prior: Prior, free: Free, log_unit: float) -> float:
    """Log density of the series' terms and rows, with the means counted in the user's units."""
    n_series, n_regimes, n_terms = state.members.shape
    total = -log_unit * n_series * n_regimes if free.linked[MU] else 0.0
    for i in range(n_series):
        if not admissible(state.members[i], state.shock, prior):
            return -np.inf
        for k in range(n_regimes):
            for p in range(n_terms):
                if free.linked[p]:
                    atom = state.atoms[k, state.cluster[i, k], p]
                    total += log_member(p, state.members[i, k, p], atom, prior)
            for m in range(n_regimes - 1 if free.rows_linked else 0):
                a, b = row_shapes(state.common_rows[k], m, prior.transition_precision)
                total += log_logit_beta(state.rows[i, k, m], a, b)
    return total


@kernel
def log_atoms_prior(state: State, prior: Prior, free: Free, term: int, log_unit: float) -> float:
    """Log density of one term's atoms. If they are free, the empty ones are integrated out."""
    total = 0.0
    for k in range(len(state.atoms)):
        counts = count_members(state.cluster[:, k], state.atoms.shape[1])
        for h in range(len(counts)):
            if counts[h] or not free.atoms[term]:
                total += log_atom(term, state.atoms[k, h, term], prior)
                total += log_base_ratio(state.atoms[k, h], prior) if term == GAMMA else 0.0
                total -= log_unit if term == MU else 0.0
    return total


@kernel
def log_partition_prior(state: State, prior: Prior, free: Free, own_sticks: bool) -> float:
    """Log density of the allocations, and of Pitman-Yor sticks; free ones are integrated out."""
    total = 0.0
    for k in range(len(state.sticks)):
        counts = count_members(state.cluster[:, k], state.atoms.shape[1])
        discount, concentration = prior.discount[k], prior.concentration[k]
        if free.sticks:
            total += log_allocation_prior(counts, discount, concentration)
            continue
        later = len(state.cluster)
        for h in range(state.sticks.shape[1]):
            logit, later = state.sticks[k, h], later - counts[h]
            total -= counts[h] * softplus(-logit) + later * softplus(logit)
            if own_sticks:
                total += log_logit_beta(logit, 1.0 - discount, concentration + discount * (h + 1))
    return total


@kernel
def carry_series(state: State, old: Prior, new: Prior, free: Free, unit_ratio: float) -> float:
    """Keep each free term's and row's non-centred coordinate; returns the log Jacobian.

    The state is in the units of `new`, which are `unit_ratio` times those of `old`.
    """
    n_series, n_regimes, n_terms = state.members.shape
    stretch, total = new.mean_spread * unit_ratio / old.mean_spread, 0.0
    for i in range(n_series):
        for k in range(n_regimes):
            terms, atoms = state.members[i, k], state.atoms[k, state.cluster[i, k]]
            if free.members[MU]:
                terms[MU] = atoms[MU] + stretch * (terms[MU] - atoms[MU])
                total += math.log(stretch)
            for p in range(1, n_terms if new.precision != old.precision else 0):
                if free.members[p]:
                    a, b, r = sigmoid(atoms[p]), sigmoid(-atoms[p]), old.precision
                    terms[p], log_slope = carry(
                        terms[p], r * a, r * b, new.precision * a, new.precision * b
                    )
                    total += log_slope
            if free.rows and new.transition_precision != old.transition_precision:
                for m in range(n_regimes - 1):
                    a, b = row_shapes(state.common_rows[k], m, old.transition_precision)
                    new_a, new_b = row_shapes(state.common_rows[k], m, new.transition_precision)
                    state.rows[i, k, m], log_slope = carry(state.rows[i, k, m], a, b, new_a, new_b)
                    total += log_slope
    return total


@inner
def _scaled_logit(logit: float, factor: float) -> tuple[float, float]:
    """The logit of `factor * sigmoid(logit)` and the log Jacobian, which is -inf if beyond one."""
    rest = 1.0 - factor + factor * sigmoid(-logit)
    if not rest > 0.0:
        return logit, -np.inf
    return math.log(factor) - softplus(-logit) - math.log(rest), -softplus(logit) - math.log(rest)


@kernel
def hold_gamma(state: State, free: Free, unit_ratio: float) -> float:
    """Keep gamma and its occupied atoms as they were before the unit grew; the log Jacobian."""
    factor, total = unit_ratio**-2, 0.0
    for k in range(len(state.atoms)):
        for i in range(len(state.members) if free.members[GAMMA] else 0):
            terms = state.members[i, k]
            terms[GAMMA], log_slope = _scaled_logit(terms[GAMMA], factor)
            total += log_slope
        counts = count_members(state.cluster[:, k], state.atoms.shape[1])
        for h in range(len(counts) if free.atoms[GAMMA] else 0):
            if counts[h]:
                terms = state.atoms[k, h]
                terms[GAMMA], log_slope = _scaled_logit(terms[GAMMA], factor)
                total += log_slope
    return total
