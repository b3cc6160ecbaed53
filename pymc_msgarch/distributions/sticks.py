"""Truncated Pitman-Yor sticks, and allocations to the components they weigh."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, Discrete

from pymc_msgarch.compat.pymc import default_transform, shape_of
from pymc_msgarch.distributions.base import (
    ClaimedVariable,
    Tensor,
    as_floats,
    as_whole_numbers,
    batch_shape,
    beta_logp,
    draw_beta,
    filled,
)
from pymc_msgarch.distributions.transforms import Logit, log_shares, log_stick_weights


class SticksRV(ClaimedVariable):
    name = "PitmanYorSticks"
    signature = "(),(),()->(h)"
    parameter_names = ("discount", "concentration", "truncation")
    _print_name = ("PitmanYorSticks", "\\operatorname{PitmanYorSticks}")

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> Any:
        return (dist_params[2].squeeze() - 1,)

    @classmethod
    def rng_fn(cls, rng: Any, discount: Any, concentration: Any, truncation: Any, size: Any) -> Any:
        position = np.arange(1, truncation.item())
        shape = (*batch_shape(size, discount.shape, concentration.shape), len(position))
        discount, concentration = discount[..., None], concentration[..., None]
        return draw_beta(rng, 1 - discount, concentration + discount * position, shape)


class PitmanYorSticks(Continuous):
    r"""The stick-breaking fractions of a Pitman-Yor process, truncated to H components.

    .. math:: V_h \sim \mathrm{Beta}(1 - \nu,\ \psi + \nu h), \qquad h = 1, \dots, H - 1

    The last axis holds these H - 1 fractions; the last component takes what they leave.

    Parameters
    ----------
    discount : tensor_like
        :math:`\nu`, in [0, 1). Zero gives the Dirichlet process.
    concentration : tensor_like
        :math:`\psi > -\nu`.
    truncation : int
        H, the number of components.

    See Also
    --------
    stick_weights, Allocation
    """

    rv_op = SticksRV()

    @classmethod
    def dist(cls, discount: Tensor, concentration: Tensor, truncation: int, **kwargs: Any) -> Any:
        if not isinstance(truncation, int | np.integer) or truncation < 1:
            raise ValueError(f"truncation must be a positive whole number, got {truncation!r}.")
        shape = kwargs.get("shape")
        length = shape[-1] if isinstance(shape, tuple | list) and shape else shape
        if length is not None:
            length = length.eval(mode="FAST_COMPILE") if hasattr(length, "eval") else length
            if length != truncation - 1:
                raise ValueError(
                    f"{truncation} components have {truncation - 1} sticks, "
                    f"but the last axis has length {length}."
                )
        parameters = [as_floats(discount), as_floats(concentration), np.int64(truncation)]
        return super().dist(parameters, **kwargs)

    @staticmethod
    def support_point(
        rv: Any, size: Any, discount: Any, concentration: Any, truncation: Any
    ) -> Any:
        a, b = _shapes(discount, concentration, truncation)
        return filled(a / (a + b), size, core_ndim=1)

    @staticmethod
    def logp(value: Any, discount: Any, concentration: Any, truncation: Any) -> Any:
        log_taken, log_left, inside = log_shares(value)
        each = beta_logp(log_taken, log_left, *_shapes(discount, concentration, truncation))
        return check_parameters(
            pt.switch(inside, each, -np.inf).sum(axis=-1),
            discount >= 0,
            discount < 1,
            concentration > -discount,
            msg="0 <= discount < 1, concentration > -discount",
        )


def _shapes(discount: Tensor, concentration: Tensor, truncation: Tensor) -> tuple[Tensor, Tensor]:
    discount, position = discount[..., None], pt.arange(1, truncation.squeeze())
    return 1 - discount, concentration[..., None] + discount * position


class _StickLogits(Logit):
    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return super().log_jac_det(value, *inputs).sum(axis=-1)


default_transform.register(SticksRV, lambda op, rv: _StickLogits())


def stick_weights(sticks: Tensor) -> Tensor:
    r"""The H weights that H - 1 sticks give, along the last axis. They sum to one.

    .. math:: W_h = V_h \prod_{j < h} (1 - V_j), \qquad V_H = 1
    """
    sticks = as_floats(sticks)
    return pt.exp(log_stick_weights(pt.log(sticks), pt.log1p(-sticks)))


class AllocationRV(ClaimedVariable):
    name = "Allocation"
    signature = "(h)->()"
    dtype = "int64"
    parameter_names = ("sticks",)
    _print_name = ("Allocation", "\\operatorname{Allocation}")

    @classmethod
    def rng_fn(cls, rng: Any, sticks: Any, size: Any) -> Any:
        uniform = rng.random(batch_shape(size, sticks.shape[:-1]))
        return (np.cumprod(1 - sticks, axis=-1) > uniform[..., None]).sum(axis=-1)


class Allocation(Discrete):
    """The component, from 0 to H - 1, drawn with the probabilities `stick_weights(sticks)`.

    Parameters
    ----------
    sticks : tensor_like
        Shape (..., H - 1). In a panel that is (regime, stick), and the allocations have the shape
        (series, regime).
    """

    rv_op = AllocationRV()

    @classmethod
    def dist(cls, sticks: Tensor, **kwargs: Any) -> Any:
        return super().dist([as_floats(sticks)], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, sticks: Any) -> Any:
        return pt.zeros(shape_of(rv), dtype="int64")

    @staticmethod
    def logp(value: Any, sticks: Any) -> Any:
        value = as_whole_numbers(value, "An allocation")
        log_taken, log_left, _ = log_shares(sticks)
        position, own = pt.arange(sticks.shape[-1]), value[..., None]
        each = pt.switch(position < own, log_left, pt.switch(pt.eq(position, own), log_taken, 0.0))
        inside = (value >= 0) & (value <= sticks.shape[-1])
        return check_parameters(
            pt.switch(inside, each.sum(axis=-1), -np.inf),
            sticks >= 0,
            sticks <= 1,
            msg="0 <= sticks <= 1",
        )
