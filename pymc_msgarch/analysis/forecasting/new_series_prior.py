"""The parameters of one more series, drawn from a fitted hierarchy."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from pymc_msgarch.kernels.model.constraints import is_stationary, order_margins
from pymc_msgarch.kernels.numerics.jit import Flags, Floats, Ints
from pymc_msgarch.kernels.numerics.variates import log_gamma_variates
from pymc_msgarch.kernels.shocks.density import down_shares
from pymc_msgarch.kernels.state import GAMMA, MU, TERMS, Parameters
from pymc_msgarch.trace.fit import Fit

_LEAST = 1e-300  # Beta shapes and gamma must stay above zero


class Candidates(NamedTuple):
    """C draws of a new series."""

    draw: Ints  # (C,) the draw of the hierarchy that each comes from
    cluster: Ints  # (C, K) in that draw's labels
    parameters: Parameters
    admissible: Flags  # (C,) whether it obeys the regime order and stationarity


def draw_candidates(fit: Fit, scale: float, count: int, rng: np.random.Generator) -> Candidates:
    """Draw from the prior of a series with this scale, sharing `count` evenly among the draws."""
    draw = (np.arange(count) * fit.n_draws + rng.integers(fit.n_draws)) // count
    regimes = np.arange(len(fit.regimes))

    def setting(name: str) -> Floats:
        return fit.draws(name)[draw, None]

    cluster = _draw_clusters(fit.draws("sticks"), draw, rng)
    terms = np.zeros((*cluster.shape, len(TERMS)))
    for index, name in enumerate(TERMS):
        if name not in fit:
            continue
        atoms = fit.draws(f"{name}_atom")[draw[:, None], regimes, cluster]
        if index == MU:
            terms[..., MU] = scale * rng.normal(atoms, setting("mean_spread"))
            continue
        share = atoms / setting("gamma_max") if index == GAMMA else atoms
        shapes = np.maximum(setting("precision") * np.array([share, 1 - share]), _LEAST)
        terms[..., index] = rng.beta(*shapes)
    terms[..., GAMMA] = np.maximum(terms[..., GAMMA], _LEAST) * setting("gamma_max") * scale**2

    transition = np.ones((count, 1, 1))
    if len(regimes) > 1:
        common = fit.draws("common_transition")[draw]
        shapes = setting("transition_precision")[..., None] * common
        rows = softmax(log_gamma_variates(shapes, shapes.shape, rng), axis=-1)
        stay = setting("min_stay")[..., None]
        transition = stay * np.eye(len(regimes)) + (1 - stay) * rows
    parameters = Parameters(terms, transition, fit.shocks[draw, 0])
    return Candidates(draw, cluster, parameters, _admissible(fit, terms, parameters.shocks))


def _draw_clusters(sticks: Floats, draw: Ints, rng: np.random.Generator) -> Ints:
    left = np.cumprod(1 - sticks, axis=-1)  # the weight of all later components
    uniform = rng.random((len(draw), sticks.shape[1]))
    cluster = np.zeros(uniform.shape, np.int64)
    for stick in range(sticks.shape[-1]):
        cluster += uniform < left[draw, :, stick]
    return cluster


def _admissible(fit: Fit, terms: Floats, shocks: Floats) -> Flags:
    admissible = (order_margins(terms, fit.variable("order_by").item()) >= 0).all(axis=1)
    if fit.variable("stationary").item():
        admissible &= is_stationary(terms, down_shares(shocks)[:, None]).all(axis=1)
    return admissible
