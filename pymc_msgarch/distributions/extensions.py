"""The optional parameters, which both likelihoods take after their others.

A variable keeps the shortest Op that holds them, since checkpoints recognise a model by its graph.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_msgarch.distributions.base import NamedVariable, Tensor, as_floats, without_padding
from pymc_msgarch.distributions.shifts import as_variance_shift
from pymc_msgarch.kernels.shocks import skewed_t

NAMES, SIGNATURE = ("skew", "multiplier"), ",(),(g)->"
MORE_NAMES, MORE_SIGNATURE = ("variance_shift", "lag_coefficients", "lag_centre"), ",(v),(p),()->"
DEFAULTS = (np.zeros(()), np.ones(1), np.zeros(1), np.zeros(1), np.zeros(()))
RANGES = "|skew| < 1 and dof finite with a skew, multiplier > 0, variance_shift >= 0"


class Extensible(NamedVariable):
    """An Op that hands a call with more parameters to a subclass that takes them."""

    def extended(self) -> "Extensible":
        """An instance of that subclass."""
        raise NotImplementedError

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if len(arguments) > len(self.parameter_names):
            return self.extended()(*arguments, **options)
        return super().__call__(*arguments, **options)


def extension_inputs(
    dof: Tensor, n_periods: tuple[int, ...], all_of_them: bool = False, **given: Tensor
) -> list[Tensor]:
    """What `dist` appends to the parameters. `n_periods` is empty if that is not known."""
    if given["skew"] is not None and dof is None:
        raise ValueError("skew needs dof: the skewed shocks are Hansen's skewed t.")
    if given["lag_centre"] is not None and given["lag_coefficients"] is None:
        raise ValueError("lag_centre has no effect without lag_coefficients.")
    if given["variance_shift"] is not None:
        given["variance_shift"] = as_variance_shift(given["variance_shift"], n_periods)
    tensors = []
    for name, default in zip((*NAMES, *MORE_NAMES), DEFAULTS, strict=True):
        tensor = as_floats(default.item() if given[name] is None else given[name])
        tensors.append(pt.atleast_1d(tensor) if default.ndim else tensor)
    if all_of_them or any(given[name] is not None for name in MORE_NAMES):
        return tensors
    return tensors[: len(NAMES)] if any(given[name] is not None for name in NAMES) else []


def is_constant(tensor: Tensor, value: float) -> bool:
    """Whether a parameter has been left at this value."""
    tensor = without_padding(tensor)
    return isinstance(tensor, pt.TensorConstant) and bool((tensor.data == value).all())


def _in_use(extensions: Sequence[Tensor], index: int) -> bool:
    return index < len(extensions) and not is_constant(extensions[index], DEFAULTS[index].item())


def _lagged_mean(value: Tensor, coefficients: Tensor, centre: Tensor) -> Tensor:
    """As in `kernels.model.lags`."""
    deviations = pt.switch(pt.isnan(value), centre[..., None], value) - centre[..., None]
    earlier = pt.arange(value.shape[-1])[:, None] - 1 - pt.arange(coefficients.shape[-1])
    lagged = pt.take(deviations, pt.maximum(earlier, 0), axis=deviations.ndim - 1) * (earlier >= 0)
    return (lagged * coefficients[..., None, :]).sum(axis=-1)


def extended(
    value: Tensor, mean: Tensor, dof: Tensor, extensions: Sequence[Tensor]
) -> tuple[Tensor, Tensor, Tensor, Tensor, list[Tensor]]:
    """What the kernels take: returns, (..., S) shocks and the variance's shift, or None.

    Then come the log Jacobian, and what must hold.
    """
    returns, shocks, shift, log_jacobian, conditions = value - mean, dof[..., None], None, 0.0, []
    if _in_use(extensions, 3):
        returns = returns - _lagged_mean(value, *extensions[3:5])
    if _in_use(extensions, 0):
        shocks = pt.stack(pt.broadcast_arrays(dof, extensions[0]), axis=-1)
        conditions += [abs(extensions[0]) < 1, dof < np.inf]
    if _in_use(extensions, 1):
        multiplier = pt.switch(pt.isnan(returns), 1.0, extensions[1])
        returns, log_jacobian = returns / multiplier, -pt.log(multiplier).sum(axis=-1)
        conditions += [multiplier > 0]
    if _in_use(extensions, 2):
        shift, returns = pt.second(returns, extensions[2]), pt.second(extensions[2], returns)
        conditions += [extensions[2] >= 0]
    return returns, shocks, shift, log_jacobian, conditions


def down_share(dof: Tensor, extensions: Sequence[Tensor]) -> Tensor:
    """`E[z^2; z < 0]`, with an axis for the regimes."""
    if not _in_use(extensions, 0):
        return 0.5
    peak = pt.exp(pt.gammaln(0.5 * (dof + 1)) - pt.gammaln(0.5 * dof)) / pt.sqrt(np.pi * (dof - 2))
    return skewed_t.down_share(dof, extensions[0], peak)[..., None]
