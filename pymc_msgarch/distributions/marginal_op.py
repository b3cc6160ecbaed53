"""The likelihood with the paths summed out as a PyTensor Op, with its gradient.

Both Ops take returns (N, T), terms (N, K, 5), transition (N, K, K), shocks (N, S) and
init_variance (N,).
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.rewriting.basic import register_specialize

from pymc_msgarch.compat.pymc import PortableOp, register_numba
from pymc_msgarch.distributions.base import Tensor, as_floats
from pymc_msgarch.kernels.marginal.gradient import log_marginal_gradient
from pymc_msgarch.kernels.marginal.likelihood import log_marginal
from pymc_msgarch.kernels.numerics.jit import Floats, inner, kernel
from pymc_msgarch.kernels.state import Panel, Parameters, first_observations


@inner
def _checked(returns: Any, terms: Any, transition: Any, shocks: Any, init_variance: Any) -> Any:
    """Copies, since the kernels are compiled for writable arrays in C order only."""
    n_series, n_regimes = len(returns), terms.shape[1]
    if len(terms) != n_series or len(shocks) != n_series or len(init_variance) != n_series:
        raise ValueError("The parameters and the returns differ in their number of series.")
    if transition.shape != (n_series, n_regimes, n_regimes):
        raise ValueError("transition must have one row and one column for each regime.")
    return returns.copy(), terms.copy(), transition.copy(), shocks.copy(), init_variance.copy()


@inner
def _arguments(inputs: Any) -> tuple[Panel, Parameters]:
    returns, terms, transition, shocks, init_variance = inputs
    panel = Panel(returns, init_variance, first_observations(returns))
    return panel, Parameters(terms, transition, shocks)


@kernel
def marginal_value(inputs: Any, nodes: int) -> Floats:
    """What `MarginalLikelihood` computes, from a tuple of writable arrays in C order."""
    panel, parameters = _arguments(inputs)
    return log_marginal(panel, parameters, nodes)


@kernel
def _value_and_gradient(inputs: Any, nodes: int) -> Any:
    panel, parameters = _arguments(inputs)
    value, d_terms, d_transition, d_shocks, d_variance, d_returns = log_marginal_gradient(
        panel, parameters, nodes
    )
    return value, d_returns, d_terms, d_transition, d_shocks, d_variance


class _GridOp(PortableOp):
    __props__ = ("nodes",)

    def __init__(self, nodes: int) -> None:
        self.nodes = nodes

    def _inputs_and_value(self, inputs: Any) -> tuple[list[Tensor], Tensor]:
        tensors = [as_floats(tensor) for tensor in inputs]
        if [tensor.ndim for tensor in tensors] != [2, 3, 3, 2, 1]:
            raise TypeError("The likelihood takes arrays with exactly one batch axis.")
        return tensors, pt.tensor(dtype="float64", shape=tensors[0].type.shape[:1])


class MarginalLikelihood(_GridOp):
    """log p(returns) for each series."""

    gufunc_signature = "(n,t),(n,k,p),(n,k,k),(n,s),(n)->(n)"

    def make_node(self, *inputs: Tensor) -> Any:
        tensors, value = self._inputs_and_value(inputs)
        return Apply(self, tensors, [value])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = marginal_value(_checked(*inputs), self.nodes)

    def output_shapes(self, input_shapes: list[Any]) -> list[Any]:
        return [input_shapes[0][:1]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        _, *scores = MarginalLikelihoodGradient(self.nodes)(*inputs)
        return [score * pt.shape_padright(cotangents[0], score.ndim - 1) for score in scores]


class MarginalLikelihoodGradient(_GridOp):
    """Each series' log-likelihood, then its derivatives in each input."""

    gufunc_signature = "(n,t),(n,k,p),(n,k,k),(n,s),(n)->(n),(n,t),(n,k,p),(n,k,k),(n,s),(n)"

    def make_node(self, *inputs: Tensor) -> Any:
        tensors, value = self._inputs_and_value(inputs)
        return Apply(self, tensors, [value, *(tensor.type() for tensor in tensors)])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        results = _value_and_gradient(_checked(*inputs), self.nodes)
        for output, result in zip(outputs, results, strict=True):
            output[0] = result

    def output_shapes(self, input_shapes: list[Any]) -> list[Any]:
        return [input_shapes[0][:1], *input_shapes]


@register_specialize
@node_rewriter([MarginalLikelihood])
def share_marginal_table(fgraph: Any, node: Any) -> list[Tensor] | None:
    """Where the gradient is computed too, take the value from it and fill the table once."""
    gradient = MarginalLikelihoodGradient(node.op.nodes)
    for client, _ in fgraph.clients[node.inputs[1]]:
        if client.op == gradient and client.inputs == node.inputs:
            return client.outputs[:1]
    return None


def _numba_version(function: Any, nodes: int) -> Any:
    def run(returns: Any, terms: Any, transition: Any, shocks: Any, init_variance: Any) -> Any:
        # A bare constant would have Numba compile the kernels again for that one value.
        return function(
            _checked(returns, terms, transition, shocks, init_variance), np.int64(nodes)
        )

    return run


register_numba(MarginalLikelihood, lambda op: _numba_version(marginal_value, op.nodes))
register_numba(MarginalLikelihoodGradient, lambda op: _numba_version(_value_and_gradient, op.nodes))
