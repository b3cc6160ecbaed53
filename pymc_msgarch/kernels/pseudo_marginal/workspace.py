"""Everything that a default move works on.

A move loads series into the columns of `Points`, changes them there, asks for their likelihoods,
and adopts those that it accepts. Each operation takes the first `count` columns, sixteen at a time.
"""

from functools import lru_cache
from threading import get_ident
from typing import Any, NamedTuple

import numpy as np

from pymc_msgarch.kernels.lookahead.importance_sample import ImportanceSample, empty_sample
from pymc_msgarch.kernels.lookahead.update import MOST_NODES
from pymc_msgarch.kernels.model.batches import Batch, empty_batch
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, Paths
from pymc_msgarch.kernels.numerics.lanes import WIDTH
from pymc_msgarch.kernels.numerics.references import Pinned
from pymc_msgarch.kernels.pseudo_marginal.series_vector import Layout, make_layout
from pymc_msgarch.kernels.pseudo_marginal.surrogate import Surrogate
from pymc_msgarch.kernels.state import Free, Panel, Prior, State

CANDIDATES = 8  # there are columns for this many proposals for each of `WIDTH` series
# The entries of the threads' queue, each on its own cache line; see `sampled`.
POSTED, CLAIMED, DONE, JOB, SERVING, CLOSED, _QUEUE_LENGTH = range(0, 56, 8)


class Points(NamedTuple):
    """Values of series' vectors, one in each of C columns. Unless marked, arrays are (D, C)."""

    series: Ints  # (C,)
    variant: Ints  # (C,) of the surrogate, or a rule for choosing it; see `variants`
    served: Ints  # (C,) the variant that was chosen
    wanted: Ints  # (C,) whether to estimate the likelihood
    locations: Floats
    # The vector on each of its scales; see `scales` and `laplace`.
    vector: Floats
    flat: Floats
    noncentred: Floats
    whitened: Floats
    # Gradients on the flat scale, of the surrogate and of the log-likelihood.
    gradient: Floats
    score: Floats
    # Each of these is (C,).
    log_prior: Floats  # of the non-centred coordinates; minus infinity if a constraint is broken
    surrogate_value: Floats
    fit: Floats  # the surrogate log posterior of the whitened coordinates
    error: Floats  # the log-likelihood minus the surrogate, at the series' current point
    log_likelihood: Floats


class Algebra(NamedTuple):
    """What the operations on `Points` hand to one another. Unless marked, arrays are (D, C)."""

    slope: Floats  # the column's `Surrogate`, as are the next four
    centre: Floats
    curvature: Floats  # (D, D, C)
    moments: Floats  # (K, 3, C)
    constant: Floats  # (C,)
    chain: Floats  # (2, D, C) d surrogate scale / d flat: of the entry, and of its regime's gamma
    shapes: Floats  # (6, D, C) the prior's Beta shapes, then `noncentred.standardising`
    stretch: Floats  # (2, D, C) d vector / d noncentred, and d flat / d vector
    prior_slope: Floats  # d log prior / d noncentred
    mode: Floats
    lower: Floats  # (D, D, C) Cholesky factor of the precision, with its diagonal inverted
    log_det: Floats  # (C,)
    information: Floats  # (D, D, C) on the flat scale; after `linearise`, on the locations
    response: Floats  # (D, D, C) d noncentred (second axis) / d location
    force: Floats  # (2, D, C) results of `whitened_force` and `location_forces`


class Estimates(NamedTuple):
    """The likelihood at each series' current point, and the means to find it elsewhere."""

    log_likelihood: Floats  # (N,)
    score: Floats  # (D, N)
    flat: Floats  # (D, N)
    log_weight_variance: Floats  # (N,) in the last sample that was scored or kept a path
    nodes: Ints  # (N,) of the look-ahead
    paths: Paths  # (C, T) drawn from each column's importance sample
    seeds: Ints  # (C,)
    queue: Ints
    sample: ImportanceSample
    batch: Batch


class Workspace(NamedTuple):
    """A chain's state, with the data, the surrogates and the likelihoods."""

    panel: Panel
    state: State
    prior: Prior
    free: Free
    layout: Layout
    surrogate: Surrogate
    points: Points
    algebra: Algebra
    estimates: Estimates
    hidden: bool  # whether there are paths to integrate out; if not, likelihoods are exact
    rng: np.random.Generator


@lru_cache(maxsize=4)
def _columns(thread: int, width: int, size: int, n_regimes: int, n_terms: int) -> tuple[Any, Any]:
    """Columns hold nothing between moves, so a thread's workspaces share them."""
    numbers = np.zeros((4, width), np.int64)
    points = Points._make([*numbers, *np.zeros((7, size, width)), *np.zeros((5, width))])
    one, two, square = (size,), (2, size), (size, size)
    shapes = [one, one, square, (n_regimes, 3), (), two, (6, size), two, one, one]
    shapes += [square, (), square, square, two]
    return Pinned(points), Pinned(Algebra._make(np.zeros((*shape, width)) for shape in shapes))


def make_workspace(
    panel: Panel,
    state: State,
    prior: Prior,
    free: Free,
    surrogate: Surrogate,
    nodes: Ints,
    rng: np.random.Generator,
    queue: Ints | None = None,
) -> Any:
    """A pinned `Workspace`, whose estimates are still to be filled by `refresh`.

    With another's `queue`, it is served by the same threads.
    """
    layout, (n_series, n_periods) = make_layout(state, free), state.paths.shape
    n_regimes, hidden = layout.n_regimes, bool(free.paths) and layout.n_regimes > 1
    # An odd multiple of `WIDTH` spreads the rows over the processor's cache.
    width = WIDTH * (max(n_series // WIDTH + 1, CANDIDATES + 1) | 1)
    points, algebra = _columns(get_ident(), width, len(layout.kind), n_regimes, layout.n_terms)
    estimates = Estimates(
        np.zeros(n_series),
        np.zeros((len(layout.kind), n_series)),
        np.zeros((len(layout.kind), n_series)),
        np.zeros(n_series),
        nodes,
        np.empty((width, n_periods), np.int8),
        np.zeros_like(points.series),
        np.zeros(_QUEUE_LENGTH, np.int64) if queue is None else queue,
        empty_sample(n_periods, n_regimes, MOST_NODES),
        empty_batch(panel, n_regimes),
    )
    given = (panel, state, prior, free, layout, surrogate)
    return Pinned(Workspace(*given, points, algebra, estimates, hidden, rng))
