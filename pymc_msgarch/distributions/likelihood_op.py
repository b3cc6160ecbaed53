"""The likelihood given the paths as a PyTensor Op, with its gradient.

Both Ops take returns (N, T), terms (N, K, 5), shocks (N, S), init_variance (N,), shifts of the
variance (N, T) or (0, 0), and paths (N, T).
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph.basic import Apply

from pymc_msgarch.compat.pymc import PortableOp, register_numba
from pymc_msgarch.distributions.base import Tensor, as_floats
from pymc_msgarch.kernels.model.likelihood import log_likelihood, log_likelihood_gradient
from pymc_msgarch.kernels.numerics.jit import Floats, Paths, inner, kernel
from pymc_msgarch.kernels.state import Panel, Parameters, Shifts, first_observations


@inner
def _arguments(inputs: Any) -> tuple[Panel, Parameters, Paths]:
    returns, terms, shocks, init_variance, shift, paths = inputs
    shifts = Shifts(np.empty((0, 0, 0, 0)), shift)
    panel = Panel(returns, init_variance, first_observations(returns), shifts)
    return panel, Parameters(terms, np.empty((0, 0, 0)), shocks), paths


@kernel
def _value(inputs: Any) -> Floats:
    return log_likelihood(*_arguments(inputs))


@kernel
def _gradient(inputs: Any) -> Any:
    panel, parameters, paths = _arguments(inputs)
    _, d_terms, d_shocks, d_variance, d_returns, d_shift = log_likelihood_gradient(
        panel, parameters, paths
    )
    return d_returns, d_terms, d_shocks, d_variance, d_shift[: len(panel.shifts.variance)]


@inner
def _checked(returns: Any, terms: Any, shocks: Any, variance: Any, shift: Any, paths: Any) -> Any:
    """Copies, since the kernels are compiled for writable arrays in C order only."""
    n_series = len(returns)
    if paths.shape != returns.shape or (shift.size and shift.shape != returns.shape):
        raise ValueError("The states and the returns differ in shape.")
    if len(terms) != n_series or len(shocks) != n_series or len(variance) != n_series:
        raise ValueError("The parameters and the returns differ in their number of series.")
    return returns.copy(), terms.copy(), shocks.copy(), variance.copy(), shift.copy(), paths.copy()


def _inputs(*inputs: Tensor) -> list[Tensor]:
    *floats, paths = inputs
    tensors = [*map(as_floats, floats), pt.as_tensor(paths).astype("int8")]
    if [tensor.ndim for tensor in tensors] != [2, 3, 2, 1, 2, 2]:
        raise TypeError("The likelihood takes arrays with exactly one batch axis.")
    return tensors


def weighted_scores(scores: Any, weights: Tensor) -> list[Tensor]:
    """Each series' derivatives times its weight. An input that is not in use has no series."""
    return [
        score if score.type.shape[0] == 0 else score * pt.shape_padright(weights, score.ndim - 1)
        for score in scores
    ]


class PathLikelihood(PortableOp):
    """log p(returns | paths) for each series. The paths must lie in 0..K-1."""

    gufunc_signature = "(n,t),(n,k,p),(n,s),(n),(a,b),(n,t)->(n)"

    def make_node(self, *inputs: Tensor) -> Any:
        tensors = _inputs(*inputs)
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=tensors[0].type.shape[:1])])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = _value(_checked(*inputs))

    def output_shapes(self, input_shapes: list[Any]) -> list[Any]:
        return [input_shapes[0][:1]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        weighted = weighted_scores(PathLikelihoodGradient()(*inputs), cotangents[0])
        return [*weighted, grad_undefined(self, 5, inputs[5])]


class PathLikelihoodGradient(PortableOp):
    """Each series' derivatives in its returns, terms, shocks, init_variance and shifts."""

    gufunc_signature = "(n,t),(n,k,p),(n,s),(n),(a,b),(n,t)->(n,t),(n,k,p),(n,s),(n),(a,b)"

    def make_node(self, *inputs: Tensor) -> Any:
        tensors = _inputs(*inputs)
        return Apply(self, tensors, [tensor.type() for tensor in tensors[:5]])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        for output, score in zip(outputs, _gradient(_checked(*inputs)), strict=True):
            output[0] = score

    def output_shapes(self, input_shapes: list[Any]) -> list[Any]:
        return list(input_shapes[:5])


def _numba_value(returns: Any, terms: Any, shocks: Any, first: Any, shift: Any, paths: Any) -> Any:
    return _value(_checked(returns, terms, shocks, first, shift, paths))


def _numba_gradient(
    returns: Any, terms: Any, shocks: Any, first: Any, shift: Any, paths: Any
) -> Any:
    return _gradient(_checked(returns, terms, shocks, first, shift, paths))


register_numba(PathLikelihood, lambda op: _numba_value)
register_numba(PathLikelihoodGradient, lambda op: _numba_gradient)
