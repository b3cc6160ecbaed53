"""The shocks' parameters given the paths, by slice sampling (Neal, 2003) one at a time."""

import math

import numpy as np

from pymc_msgarch.kernels.model.coordinates import all_admissible, natural_parameters
from pymc_msgarch.kernels.model.likelihood import log_likelihood
from pymc_msgarch.kernels.numerics.jit import inner, kernel
from pymc_msgarch.kernels.numerics.slice_sampling import slice_draw
from pymc_msgarch.kernels.shocks.parameters import log_shock_prior
from pymc_msgarch.kernels.state import Free, Panel, Prior, State


@inner
def _log_conditional(coordinate: float, given: tuple[int, Panel, State, Prior]) -> float:
    index, panel, state, prior = given
    state.shock[index] = coordinate
    if not all_admissible(state.members, state.shock, prior):
        return -np.inf
    total, parameters = log_shock_prior(index, coordinate), natural_parameters(state, prior)
    for value in log_likelihood(panel, parameters, state.paths):
        total += value
    return total


@kernel
def update_shock(
    panel: Panel, state: State, prior: Prior, free: Free, rng: np.random.Generator
) -> None:
    """Update those that are free."""
    width = 2.0 / math.sqrt(1.0 + state.paths.size / 500.0)
    for index, current in enumerate(state.shock):
        if free.shock[index] and current < np.inf:
            given = (index, panel, state, prior)
            state.shock[index] = slice_draw(_log_conditional, given, current, width, rng)
