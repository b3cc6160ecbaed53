"""The shifts of the transition probabilities and of the variance, as tensors."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import rvs_in_graph
from pytensor.gradient import disconnected_grad

from pymc_msgarch.distributions.base import Tensor, as_floats
from pymc_msgarch.distributions.shape_checks import present_shape
from pymc_msgarch.inputs.shifts import check_shift

_PRIOR_DRAWS = 20


def check_values(name: str, shift: Any) -> None:
    """Refuse a shift that is not finite, or a negative variance, now or under its prior."""
    if isinstance(shift, pt.TensorVariable):
        try:
            draws = _PRIOR_DRAWS if rvs_in_graph(shift) else 1
            shift = pm.draw(shift, draws, random_seed=0, mode="FAST_COMPILE")
        except Exception:  # a flat prior, or free inputs; PyTensor's errors share no base class
            return
    check_shift(name, np.asarray(shift, np.float64))


def as_transition_shift(shift: Any, transition: Tensor, steps: Any) -> Tensor:
    """A checked tensor of the shape (..., time, regime, next_regime)."""
    shape, regimes = present_shape(shift), present_shape(transition)[-1:]
    periods = steps if isinstance(steps, int | np.integer) else None
    fits = len(shape) >= 3 and periods in (None, shape[-3])
    if (
        as_floats(shift).ndim < 3
        or (shape and not fits)
        or (regimes and {*shape[-2:]} - {1, *regimes})
    ):
        raise ValueError(
            "transition_shift must have the shape (..., time, regime, next_regime), with any "
            f"series first and {periods or 'all the'} periods; got {shape}."
        )
    check_values("transition_shift", shift)
    return as_floats(shift)


def as_variance_shift(shift: Any, n_periods: tuple[int, ...]) -> Tensor:
    """A checked tensor with time last. `n_periods` is empty if that is not known yet."""
    shape = present_shape(shift)
    if shape and n_periods and shape[-1] not in (1, *n_periods):
        raise ValueError(
            f"variance_shift must have its {n_periods[0]} periods on the last axis; got {shape}."
        )
    check_values("variance_shift", shift)
    return pt.atleast_1d(as_floats(shift))


def shifted_transition(transition: Tensor, shift: Tensor) -> Tensor:
    """Each period's matrix, (..., time, regime, next_regime)."""
    factors = pt.exp(shift - disconnected_grad(shift.max(axis=-1, keepdims=True)))
    weights = transition[..., None, :, :] * factors
    return weights / weights.sum(axis=-1, keepdims=True)
