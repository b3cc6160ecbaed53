"""The skew and the multiplier, which both likelihoods take after their other parameters.

A variable without them keeps the shorter Op, since checkpoints recognise a model by its graph.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_msgarch.distributions.base import NamedVariable, Tensor, as_floats, without_padding
from pymc_msgarch.kernels.shocks import skewed_t

NAMES, SIGNATURE = ("skew", "multiplier"), ",(),(g)->"
RANGES = "|skew| < 1 and dof finite with a skew, multiplier > 0"


class Extensible(NamedVariable):
    """An Op that hands a call with the extensions to a subclass that takes them."""

    def extended(self) -> "Extensible":
        """An instance of that subclass."""
        raise NotImplementedError

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if len(arguments) == len(self.parameter_names) + len(NAMES):
            return self.extended()(*arguments, **options)
        return super().__call__(*arguments, **options)


def extension_inputs(skew: Tensor, multiplier: Tensor, dof: Tensor) -> list[Tensor]:
    """What `dist` appends to the parameters."""
    if skew is not None and dof is None:
        raise ValueError("skew needs dof: the skewed shocks are Hansen's skewed t.")
    if skew is None and multiplier is None:
        return []
    multiplier = pt.atleast_1d(as_floats(1.0 if multiplier is None else multiplier))
    return [as_floats(0.0 if skew is None else skew), multiplier]


def is_constant(tensor: Tensor, value: float) -> bool:
    """Whether a parameter has been left at this value."""
    tensor = without_padding(tensor)
    return isinstance(tensor, pt.TensorConstant) and bool((tensor.data == value).all())


def extended(
    returns: Tensor, dof: Tensor, extensions: Sequence[Tensor]
) -> tuple[Tensor, Tensor, Tensor, list[Tensor]]:
    """The returns over the multiplier, (..., S) shocks, the log Jacobian, and what must hold."""
    shocks, log_jacobian, conditions = dof[..., None], 0.0, []
    if extensions and not is_constant(skew := extensions[0], 0.0):
        shocks = pt.stack(pt.broadcast_arrays(dof, skew), axis=-1)
        conditions += [abs(skew) < 1, dof < np.inf]
    if extensions and not is_constant(extensions[1], 1.0):
        multiplier = pt.switch(pt.isnan(returns), 1.0, extensions[1])
        returns, log_jacobian = returns / multiplier, -pt.log(multiplier).sum(axis=-1)
        conditions += [multiplier > 0]
    return returns, shocks, log_jacobian, conditions


def down_share(dof: Tensor, extensions: Sequence[Tensor]) -> Tensor:
    """`E[z^2; z < 0]`, with an axis for the regimes."""
    if not extensions or is_constant(extensions[0], 0.0):
        return 0.5
    peak = pt.exp(pt.gammaln(0.5 * (dof + 1)) - pt.gammaln(0.5 * dof)) / pt.sqrt(np.pi * (dof - 2))
    return skewed_t.down_share(dof, extensions[0], peak)[..., None]
