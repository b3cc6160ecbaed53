"""Everything that a move with the paths integrated out works on."""

from typing import NamedTuple

from pymc_msgarch.kernels.lookahead.importance_sample import ImportanceSample
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, Paths
from pymc_msgarch.kernels.pseudo_marginal.series_vector import Layout
from pymc_msgarch.kernels.pseudo_marginal.surrogate import Surrogate
from pymc_msgarch.kernels.state import Panel, Prior, State

CURRENT, PROPOSED = 0, 1


class Estimates(NamedTuple):
    """What is kept of each series' importance samples, at the `CURRENT` and `PROPOSED` points."""

    log_likelihood: Floats  # (2, N)
    score: Floats  # (2, N, D) on the flat scale
    log_weight_variance: Floats  # (N,) in the last sample
    vector: Floats  # (N, D) proposed
    paths: Paths  # (N, T) proposed
    nodes: Ints  # (N,); zero keeps a series' path fixed
    sample: ImportanceSample


class Workspace(NamedTuple):
    """A chain's state, with the data, the surrogates and the likelihood estimates."""

    panel: Panel
    state: State
    prior: Prior
    layout: Layout
    surrogate: Surrogate
    estimates: Estimates
    laplace_address: int  # see `numerics.indirect_calls`
    estimate_address: int
    few: int = 1  # members of clusters up to this size use the singleton variants
