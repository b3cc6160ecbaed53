"""Futures of one series, from the filter's law of the first unseen regime and variance."""

import math

import numpy as np

from pymc_msgarch.kernels.model.periods import (
    future_inputs,
    term,
    transition_row,
    unshifted,
    variance_from,
)
from pymc_msgarch.kernels.model.recursion import next_variance, persistence
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, Paths, kernel
from pymc_msgarch.kernels.numerics.lanes import pointer
from pymc_msgarch.kernels.numerics.variates import draw_category
from pymc_msgarch.kernels.posterior.filter_forward import VARIANCE_CEILING
from pymc_msgarch.kernels.shocks.density import down_shares, draw_shock, shock_of
from pymc_msgarch.kernels.state import (
    ALPHA,
    BETA,
    GAMMA,
    LEVERAGE,
    MU,
    NO_SHIFTS,
    Parameters,
    Shifts,
)


@kernel
def draw_futures(
    parameters: Parameters,
    weights: Floats,
    variances: Floats,
    draws: Ints,
    horizon: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Paths]:
    """Returns, variances and regimes, each (paths, horizon), with one path for each of `draws`.

    `weights` and `variances` are (D, K, M). A variance stops at the filter's ceiling.
    """
    n_paths, (_, n_regimes, n_points) = len(draws), weights.shape
    returns, path_variances = np.empty((n_paths, horizon)), np.empty((n_paths, horizon))
    regimes, row = np.empty((n_paths, horizon), np.int8), np.empty(n_regimes)
    for path, draw in enumerate(draws):
        regime, point = divmod(draw_category(weights[draw].ravel(), rng), n_points)
        variance, shock = variances[draw, regime, point], shock_of(parameters.shocks[draw])
        terms, transition = parameters.terms[draw], parameters.transition[draw]
        inputs = future_inputs(n_regimes, pointer(terms, 0), transition.ravel(), unshifted())
        for t in range(horizon):
            residual = math.sqrt(variance) * draw_shock(rng, shock)
            returns[path, t] = term(inputs, regime, MU) + residual
            path_variances[path, t], regimes[path, t] = variance, regime
            regime = draw_category(transition_row(inputs, t + 1, regime, row), rng)
            variance = variance_from(inputs, t + 1, regime, residual, variance)
            variance = min(variance, VARIANCE_CEILING)
    return returns, path_variances, regimes


def in_period(parameters: Parameters, shifts: Shifts, t: int) -> Parameters:
    """The parameters that would give period `t` without its shifts. Their rows are the same."""
    terms, transition, shocks = parameters
    if shifts.transition.size:
        transition = transition * shifts.transition[:, t]
        transition /= transition.sum(axis=-1, keepdims=True)
    if shifts.variance.size:
        terms = terms.copy()
        terms[..., GAMMA] += shifts.variance[:, t, None]
    return Parameters(terms, transition, shocks)


def expected_futures(
    parameters: Parameters,
    weights: Floats,
    variances: Floats,
    horizon: int,
    shifts: Shifts = NO_SHIFTS,
) -> tuple[Floats, Floats]:
    """Exact regime probabilities (D, horizon, K) and expected variances (D, horizon).

    The recursion is linear, so `E[h 1(s = k)]` follows it, with `gamma` weighted by `Pr(s = k)`.
    """
    share = down_shares(parameters.shocks)[:, None]
    probabilities, moments = [weights.sum(axis=-1)], [(weights * variances).sum(axis=-1)]
    for t in range(1, horizon):
        terms, transition, _ = in_period(parameters, shifts, t)
        gamma, alpha, beta, leverage = (terms[..., p] for p in (GAMMA, ALPHA, BETA, LEVERAGE))
        reached = np.einsum("dk,dkl->dl", probabilities[-1], transition)
        carried = np.einsum("dk,dkl->dl", moments[-1], transition)
        moment = next_variance(
            gamma * reached, alpha, beta, leverage, carried, share * carried, carried
        )
        probabilities.append(reached)
        moments.append(np.minimum(moment, VARIANCE_CEILING))
    return np.stack(probabilities, axis=1), np.stack(moments, axis=1).sum(axis=-1)


def variance_growth(terms: Floats, transition: Floats, shocks: Floats) -> Floats:
    """The long-run factor by which the expected variance grows in a period; below one it settles.

    One regime may have `alpha + beta > 1` and the whole still settle, if that regime is brief.
    """
    share = down_shares(shocks)[..., None]
    carried = persistence(terms[..., ALPHA], terms[..., BETA], terms[..., LEVERAGE], share)
    return np.abs(np.linalg.eigvals(transition * carried[..., None, :])).max(axis=-1)
