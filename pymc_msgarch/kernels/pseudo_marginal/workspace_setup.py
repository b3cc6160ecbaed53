"""Putting a `Workspace` together."""

import numba
import numpy as np
from numba import types

from pymc_msgarch.kernels.lookahead.importance_sample import empty_sample
from pymc_msgarch.kernels.numerics.indirect_calls import address
from pymc_msgarch.kernels.numerics.jit import Ints
from pymc_msgarch.kernels.numerics.references import Reference
from pymc_msgarch.kernels.pseudo_marginal.estimates import draw_estimate
from pymc_msgarch.kernels.pseudo_marginal.laplace import build_laplace
from pymc_msgarch.kernels.pseudo_marginal.series_vector import Layout
from pymc_msgarch.kernels.pseudo_marginal.surrogate import Surrogate
from pymc_msgarch.kernels.pseudo_marginal.workspace import QUEUE_LENGTH, Estimates, Workspace
from pymc_msgarch.kernels.state import Panel, Prior, State

_ADDRESSES: dict[object, tuple[int, int]] = {}


def _kinds(value: object) -> object:
    """All that decides a value's Numba type, and far quicker to find."""
    if isinstance(value, tuple):
        return tuple(map(_kinds, value))
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return type(value)


def make_workspace(
    panel: Panel,
    state: State,
    prior: Prior,
    layout: Layout,
    surrogate: Surrogate,
    nodes: Ints,
    queue: Ints | None = None,
) -> Workspace:
    """A workspace whose estimates are still to be filled by `refresh`.

    With another's `queue`, it is served by the same threads.
    """
    (n_series, n_periods), size = state.paths.shape, len(layout.kind)
    estimates = Estimates(
        np.zeros((2, n_series)),
        np.zeros((2, n_series, size)),
        np.zeros(n_series),
        np.zeros((n_series, size)),
        np.empty_like(state.paths),
        nodes,
        empty_sample(n_periods, layout.n_regimes, int(nodes.max())),
        np.zeros((n_series, 3), np.int64),
        np.zeros(QUEUE_LENGTH, np.int64) if queue is None else queue,
    )
    parts = (panel, state, prior, layout, surrogate, estimates)
    if (kinds := _kinds(parts)) not in _ADDRESSES:
        series = (Reference(numba.typeof(Workspace(*parts, 0, 0))), types.int64)
        _ADDRESSES[kinds] = (
            address(build_laplace, (*series, types.int64)),
            address(draw_estimate, (*series, Reference(numba.typeof(estimates.sample)))),
        )
    return Workspace(*parts, *_ADDRESSES[kinds])
