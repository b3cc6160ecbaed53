"""Futures of one series, from the filter's law of the first unseen regime and variance."""

import math

import numpy as np

from pymc_msgarch.kernels.model.periods import future_inputs, term, transition_row, variance_from
from pymc_msgarch.kernels.model.recursion import next_variance, persistence
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, Paths, kernel
from pymc_msgarch.kernels.numerics.lanes import pointer
from pymc_msgarch.kernels.numerics.variates import draw_category
from pymc_msgarch.kernels.posterior.filter_forward import VARIANCE_CEILING
from pymc_msgarch.kernels.shocks.density import down_shares, draw_shock, shock_of
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, MU, Parameters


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
    regimes = np.empty((n_paths, horizon), np.int8)
    for path, draw in enumerate(draws):
        regime, point = divmod(draw_category(weights[draw].ravel(), rng), n_points)
        variance, shock = variances[draw, regime, point], shock_of(parameters.shocks[draw])
        terms, transition = parameters.terms[draw], parameters.transition[draw]
        inputs = future_inputs(n_regimes, pointer(terms, 0), transition.ravel())
        for t in range(horizon):
            residual = math.sqrt(variance) * draw_shock(rng, shock)
            returns[path, t] = term(inputs, regime, MU) + residual
            path_variances[path, t], regimes[path, t] = variance, regime
            regime = draw_category(transition_row(inputs, t + 1, regime), rng)
            variance = variance_from(inputs, t + 1, regime, residual, variance)
            variance = min(variance, VARIANCE_CEILING)
    return returns, path_variances, regimes


def expected_futures(
    parameters: Parameters, weights: Floats, variances: Floats, horizon: int
) -> tuple[Floats, Floats]:
    """Exact regime probabilities (D, horizon, K) and expected variances (D, horizon).

    The recursion is linear, so `E[h 1(s = k)]` follows it, with `gamma` weighted by `Pr(s = k)`.
    """
    gamma, alpha, beta, leverage = (
        parameters.terms[..., p] for p in (GAMMA, ALPHA, BETA, LEVERAGE)
    )
    share = down_shares(parameters.shocks)[:, None]
    probabilities, moments = [weights.sum(axis=-1)], [(weights * variances).sum(axis=-1)]
    for _ in range(horizon - 1):
        reached = np.einsum("dk,dkl->dl", probabilities[-1], parameters.transition)
        carried = np.einsum("dk,dkl->dl", moments[-1], parameters.transition)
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
