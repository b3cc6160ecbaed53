"""The panel's degrees of freedom given the paths, by slice sampling `log(dof - 2)`."""

import math

import numpy as np

from pymc_msgarch.kernels.model.coordinates import log_dof_prior, natural_parameters
from pymc_msgarch.kernels.model.likelihood import log_likelihood
from pymc_msgarch.kernels.numerics.jit import Paths, inner, kernel
from pymc_msgarch.kernels.numerics.slice_sampling import slice_draw
from pymc_msgarch.kernels.state import Free, Panel, Parameters, Prior, State


@inner
def _log_conditional(log_excess: float, given: tuple[Panel, Parameters, Paths]) -> float:
    panel, parameters, paths = given
    for i in range(len(paths)):
        parameters.dof[i] = 2.0 + math.exp(log_excess)
    likelihoods, total = log_likelihood(panel, parameters, paths), log_dof_prior(log_excess)
    for i in range(len(paths)):
        total += likelihoods[i]
    return total


@kernel
def update_dof(
    panel: Panel, state: State, prior: Prior, free: Free, rng: np.random.Generator
) -> None:
    """Update the degrees of freedom, if the shocks have any to learn."""
    current = state.log_excess_dof[0]
    if not free.dof or current == np.inf:
        return
    given = (panel, natural_parameters(state, prior), state.paths)
    width = 2.0 / math.sqrt(1.0 + state.paths.size / 500.0)
    state.log_excess_dof[0] = slice_draw(_log_conditional, given, current, width, rng)
