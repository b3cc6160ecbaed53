"""The unconstrained coordinates of bounded variables: those that `kernels.state.State` holds.

A Beta variable with a small shape has logits in the thousands, far beyond where the variable
itself rounds to 0 or 1. So densities are computed from the logit whenever there is one, and the
variable is reported as the nearest float inside its range.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from pymc_msgarch.compat.pymc import unconstrained_value
from pymc_msgarch.distributions.base import GREATEST, LEAST, Tensor, without_padding


class Logit(Transform):
    """The logit of a variable's share of its upper bound, which is one unless overridden."""

    name = "logit"

    def upper(self, *parameters: Tensor) -> Tensor:
        """The bound, given the distribution's parameters."""
        return 1.0

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return pt.log(value) - pt.log(self.upper(*inputs[2:]) - value)

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        share = pt.minimum(pt.maximum(pt.sigmoid(value), LEAST), GREATEST)
        return share * self.upper(*inputs[2:])

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return pt.log(self.upper(*inputs[2:])) - pt.softplus(-value) - pt.softplus(value)


def log_shares(value: Tensor, upper: Tensor = 1.0) -> tuple[Tensor, Tensor, Tensor]:
    """For `x = value / upper`: `log(x)`, `log(1 - x)`, and whether `x` lies inside (0, 1)."""
    logit = unconstrained_value(without_padding(value), Logit.name)
    if logit is not None:
        return -pt.softplus(-logit), -pt.softplus(logit), pt.ones_like(logit, dtype="bool")
    share = value / upper
    return pt.log(share), pt.log1p(-share), (share > 0) & (share < 1)


class RowLogits(Transform):
    """Stick-breaking logits z of each row of a transition matrix, less its least stay probability.

    `p[0] = sigmoid(z[0])`, `p[1] = (1 - p[0]) sigmoid(z[1])`, and the last entry takes the rest.
    """

    name = "rowlogit"

    def min_stay(self, *parameters: Tensor) -> Tensor:
        """The least stay probability, given the distribution's parameters."""
        return pt.constant(0.0, dtype="float64")

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        rows = free_rows(pt.as_tensor(value), self.min_stay(*inputs[2:]))
        # NaN makes the steps refuse a start that is no transition matrix.
        rows = pt.switch(is_stochastic(rows)[..., None], pt.maximum(rows, LEAST), np.nan)
        return pt.log(rows[..., :-1]) - pt.log(pt.cumsum(rows[..., :0:-1], axis=-1)[..., ::-1])

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        value = pt.as_tensor(value)
        stay = self.min_stay(*inputs[2:])[..., None, None]
        # Sigmoids, unlike softplus, stay quick when PyTensor interprets the graph.
        one = pt.ones_like(value.sum(axis=-1, keepdims=True))
        left = pt.exp(pt.cumsum(pt.log(pt.maximum(pt.sigmoid(-value), LEAST)), axis=-1))
        rows = pt.concatenate([one, left], axis=-1) * pt.concatenate([pt.sigmoid(value), one], -1)
        rows = pt.maximum(rows, LEAST)
        return stay * _identity(rows) + (1 - stay) * rows

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        n_logits = value.shape[-2] * value.shape[-1]
        shrinkage = n_logits * pt.log1p(-self.min_stay(*inputs[2:]))
        return _log_entries(value).sum(axis=(-2, -1)) + shrinkage


def log_rows(value: Tensor, min_stay: Tensor) -> tuple[Tensor, Tensor]:
    """The logs of `free_rows`, and whether each matrix lies in the support."""
    logits = unconstrained_value(value, RowLogits.name)
    if logits is not None:
        return _log_entries(logits), pt.constant(np.True_)
    rows = free_rows(value, min_stay)
    return pt.log(rows), is_stochastic(rows).all(axis=-1) & (rows > 0).all(axis=(-2, -1))


def free_rows(transition: Tensor, min_stay: Tensor) -> Tensor:
    """Q, where `transition = min_stay * identity + (1 - min_stay) * Q`."""
    stay = min_stay[..., None, None]
    return (transition - stay * _identity(transition)) / (1 - stay)


def is_stochastic(rows: Tensor) -> Tensor:
    """Whether each row holds probabilities that sum to one, up to rounding."""
    return (rows > -1e-12).all(axis=-1) & (abs(rows.sum(axis=-1) - 1) < 1e-6)


def log_stick_weights(log_taken: Tensor, log_left: Tensor) -> Tensor:
    """Log weights from the logs of each stick and of its complement; the last takes the rest."""
    zero = pt.zeros_like(log_taken.sum(axis=-1, keepdims=True))
    before = pt.concatenate([zero, pt.cumsum(log_left, axis=-1)], axis=-1)
    return before + pt.concatenate([log_taken, zero], axis=-1)


def _log_entries(logits: Tensor) -> Tensor:
    return log_stick_weights(-pt.softplus(-logits), -pt.softplus(logits))


def _identity(matrices: Tensor) -> Tensor:
    regimes = pt.arange(matrices.shape[-1])
    return pt.eq(regimes[:, None], regimes)


class LogExcess(Transform):
    """`log(dof - 2)`."""

    name = "logexcess"

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return pt.log(value - 2.0)

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        return 2.0 + pt.exp(value)

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return value


class Artanh(Transform):
    """For the skew."""

    name = "artanh"

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return pt.arctanh(value)

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        return pt.tanh(value)

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return 2.0 * (np.log(2.0) - value - pt.softplus(-2.0 * value))
