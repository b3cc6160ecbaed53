"""Everything that a move with the paths integrated out works on."""

from typing import NamedTuple

from pymc_msgarch.kernels.lookahead.importance_sample import ImportanceSample
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, Paths
from pymc_msgarch.kernels.pseudo_marginal.series_vector import Layout
from pymc_msgarch.kernels.pseudo_marginal.surrogate import Surrogate
from pymc_msgarch.kernels.state import Panel, Prior, State

CURRENT, PROPOSED = 0, 1
# The entries of a queue of requests, each on its own cache line. The first three count requests.
POSTED, CLAIMED, DONE, WORKSPACE, SERVING, CLOSED, QUEUE_LENGTH = range(0, 56, 8)


class Estimates(NamedTuple):
    """What is kept of each series' importance samples, at the `CURRENT` and `PROPOSED` points."""

    log_likelihood: Floats  # (2, N)
    score: Floats  # (2, N, D) on the flat scale
    log_weight_variance: Floats  # (N,) in the last sample
    vector: Floats  # (N, D) proposed
    paths: Paths  # (N, T) proposed
    nodes: Ints  # (N,); zero keeps a series' path fixed
    sample: ImportanceSample
    requests: Ints  # (N, 3) a ring of series, seed, and whether to keep the current path
    queue: Ints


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
    scored: bool = True  # whether estimates come with scores, which only HMC needs
