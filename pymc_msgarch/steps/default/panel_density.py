"""The part of a panel's log density that depends on its hyperparameters."""

import math

import numpy as np

from pymc_msgarch.kernels.gibbs.hyperparameters import (
    log_atoms_prior,
    log_partition_prior,
    log_series_prior,
)
from pymc_msgarch.kernels.model.coordinates import natural_parameters
from pymc_msgarch.kernels.model.likelihood import log_likelihood
from pymc_msgarch.kernels.model.path_prior import log_path_prior
from pymc_msgarch.kernels.state import GAMMA, MU, Panel, Prior, State
from pymc_msgarch.steps.binding.hierarchy import Binding
from pymc_msgarch.steps.binding.structure import ATOMS


def log_cluster_density(binding: Binding, state: State, prior: Prior) -> float:
    """The occupied atoms and the allocations."""
    known, free, log_unit = binding.structure.known, binding.free, math.log(binding.unit)
    total = 0.0
    for term in (MU, GAMMA):
        if ATOMS[term] in known:
            total += log_atoms_prior(state, prior, free, term, log_unit)
    if "cluster" in known and binding.structure.weights is None:
        total += log_partition_prior(state, prior, free, "sticks" in known)
    return total


def log_panel_density(binding: Binding, panel: Panel, state: State, prior: Prior) -> float:
    """The panel's log density, less free sticks, free empty atoms, and what no setting touches."""
    log_unit, parameters = math.log(binding.unit), natural_parameters(state, prior)
    total = log_series_prior(state, prior, binding.free, log_unit)
    total += log_cluster_density(binding, state, prior)
    if "states" in binding.structure.known:
        total += log_path_prior(panel, parameters.transition, state.paths).sum()
    n_observed = np.count_nonzero(~np.isnan(panel.returns))
    return total + log_likelihood(panel, parameters, state.paths).sum() - n_observed * log_unit
