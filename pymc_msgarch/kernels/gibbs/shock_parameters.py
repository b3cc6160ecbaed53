"""The shocks' parameters given the paths, by slice sampling (Neal, 2003) one at a time."""

import math

import numpy as np

from pymc_msgarch.kernels.model.coordinates import natural_parameters
from pymc_msgarch.kernels.model.likelihood import log_likelihood
from pymc_msgarch.kernels.numerics.jit import Paths, inner, kernel
from pymc_msgarch.kernels.numerics.slice_sampling import slice_draw
from pymc_msgarch.kernels.shocks.parameters import log_shock_prior, natural_shock
from pymc_msgarch.kernels.state import Free, Panel, Parameters, Prior, State


@inner
def _log_conditional(coordinate: float, given: tuple[int, Panel, Parameters, Paths]) -> float:
    index, panel, parameters, paths = given
    for i in range(len(paths)):
        parameters.shocks[i, index] = natural_shock(index, coordinate)[0]
    total = log_shock_prior(index, coordinate)
    for value in log_likelihood(panel, parameters, paths):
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
            given = (index, panel, natural_parameters(state, prior), state.paths)
            state.shock[index] = slice_draw(_log_conditional, given, current, width, rng)
