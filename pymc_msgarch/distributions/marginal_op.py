"""The likelihood with the paths summed out as a PyTensor Op, with its gradient.

Both Ops take returns (N, T), terms (N, K, 5), transition (N, K, K), shocks (N, S) and
init_variance (N,). Then come each period's own transition matrices (N, T, K, K), under which
`transition` must be all ones, and shifts of the variance (N, T). Either may have no series.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.rewriting.basic import register_specialize

from pymc_msgarch.compat.pymc import PortableOp, register_numba
from pymc_msgarch.distributions.base import Tensor, as_floats
from pymc_msgarch.distributions.likelihood_op import weighted_scores
from pymc_msgarch.kernels.marginal.gradient import log_marginal_gradient
from pymc_msgarch.kernels.marginal.likelihood import log_marginal
from pymc_msgarch.kernels.numerics.jit import Floats, inner, kernel
from pymc_msgarch.kernels.state import Panel, Parameters, Shifts, first_observations

_INPUTS = "(n,t),(n,k,p),(n,k,k),(n,s),(n),(a,b,c,c),(d,e)"


@inner
def _checked(
    returns: Any, terms: Any, transition: Any, shocks: Any, first: Any, by_period: Any, shift: Any
) -> Any:
    """Copies, since the kernels are compiled for writable arrays in C order only."""
    (n_series, n_periods), n_regimes = returns.shape, terms.shape[1]
    if len(terms) != n_series or len(shocks) != n_series or len(first) != n_series:
        raise ValueError("The parameters and the returns differ in their number of series.")
    if transition.shape != (n_series, n_regimes, n_regimes):
        raise ValueError("transition must have one row and one column for each regime.")
    if by_period.size and by_period.shape != (n_series, n_periods, n_regimes, n_regimes):
        raise ValueError("transition_shift must have a matrix for each period.")
    if shift.size and shift.shape != returns.shape:
        raise ValueError("variance_shift must have a value for each period.")
    constant = returns.copy(), terms.copy(), transition.copy(), shocks.copy(), first.copy()
    return (*constant, by_period.copy(), shift.copy())


@inner
def _arguments(inputs: Any) -> tuple[Panel, Parameters]:
    returns, terms, transition, shocks, init_variance, by_period, shift = inputs
    panel = Panel(returns, init_variance, first_observations(returns), Shifts(by_period, shift))
    return panel, Parameters(terms, transition, shocks)


@kernel
def marginal_value(inputs: Any, nodes: int) -> Floats:
    """What `MarginalLikelihood` computes, from a tuple of writable arrays in C order."""
    panel, parameters = _arguments(inputs)
    return log_marginal(panel, parameters, nodes)


@kernel
def _value_and_gradient(inputs: Any, nodes: int) -> Any:
    panel, parameters = _arguments(inputs)
    found = log_marginal_gradient(panel, parameters, nodes)
    value, d_terms, d_transition, d_shocks, d_variance, d_returns, d_by_period, d_shift = found
    d_by_period = d_by_period if inputs[5].size else inputs[5]
    d_shift = d_shift if inputs[6].size else inputs[6]
    return value, d_returns, d_terms, d_transition, d_shocks, d_variance, d_by_period, d_shift


class _GridOp(PortableOp):
    __props__ = ("nodes",)

    def __init__(self, nodes: int) -> None:
        self.nodes = nodes

    def _inputs_and_value(self, inputs: Any) -> tuple[list[Tensor], Tensor]:
        tensors = [as_floats(tensor) for tensor in inputs]
        if [tensor.ndim for tensor in tensors] != [2, 3, 3, 2, 1, 4, 2]:
            raise TypeError("The likelihood takes arrays with exactly one batch axis.")
        return tensors, pt.tensor(dtype="float64", shape=tensors[0].type.shape[:1])


class MarginalLikelihood(_GridOp):
    """log p(returns) for each series."""

    gufunc_signature = f"{_INPUTS}->(n)"

    def make_node(self, *inputs: Tensor) -> Any:
        tensors, value = self._inputs_and_value(inputs)
        return Apply(self, tensors, [value])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = marginal_value(_checked(*inputs), self.nodes)

    def output_shapes(self, input_shapes: list[Any]) -> list[Any]:
        return [input_shapes[0][:1]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        _, *scores = MarginalLikelihoodGradient(self.nodes)(*inputs)
        return weighted_scores(scores, cotangents[0])


class MarginalLikelihoodGradient(_GridOp):
    """Each series' log-likelihood, then its derivatives in each input."""

    gufunc_signature = f"{_INPUTS}->(n),{_INPUTS}"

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
    def run(
        y: Any, terms: Any, moves: Any, shocks: Any, first: Any, by_period: Any, shift: Any
    ) -> Any:
        # A bare constant would have Numba compile the kernels again for that one value.
        return function(_checked(y, terms, moves, shocks, first, by_period, shift), np.int64(nodes))

    return run


register_numba(MarginalLikelihood, lambda op: _numba_version(marginal_value, op.nodes))
register_numba(MarginalLikelihoodGradient, lambda op: _numba_version(_value_and_gradient, op.nodes))
