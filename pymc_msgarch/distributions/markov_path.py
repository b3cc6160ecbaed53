"""The path of regimes."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete
from pymc.distributions.shape_utils import convert_shape

from pymc_msgarch.compat.pymc import shape_of
from pymc_msgarch.distributions.base import (
    ClaimedVariable,
    Tensor,
    as_floats,
    as_whole_numbers,
    batch_shape,
    flattened,
)
from pymc_msgarch.distributions.shape_checks import check_not_by_period
from pymc_msgarch.distributions.shifts import as_transition_shift, shifted_transition
from pymc_msgarch.distributions.transforms import is_stochastic
from pymc_msgarch.kernels.model.constraints import MOST_REGIMES
from pymc_msgarch.kernels.model.simulation import draw_paths
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, Paths
from pymc_msgarch.kernels.state import Shifts, make_shifts


class MarkovPathRV(ClaimedVariable):
    name = "MarkovPath"
    signature = "(k,k),(),()->(t)"
    dtype = "int8"
    parameter_names: tuple[str, ...] = ("transition", "start", "steps")
    _print_name = ("MarkovPath", "\\operatorname{MarkovPath}")

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> Any:
        return (dist_params[2].squeeze(),)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if len(arguments) > len(self.parameter_names):
            return ShiftedMarkovPathRV()(*arguments, **options)
        return super().__call__(*arguments, **options)

    @classmethod
    def rng_fn(cls, rng: Any, transition: Any, start: Any, steps: Any, *rest: Any) -> Any:
        *shift, size = rest
        batch = batch_shape(
            size, transition.shape[:-2], start.shape, *(x.shape[:-3] for x in shift)
        )
        return draw_batch_of_paths(
            transition, start, steps.item(), next(iter(shift), None), batch, rng
        )


class ShiftedMarkovPathRV(MarkovPathRV):
    signature = MarkovPathRV.signature.replace("->", ",(s,j,j)->")
    parameter_names = (*MarkovPathRV.parameter_names, "transition_shift")


def flat_chains(
    transition: Any, start: Any, steps: int, shift: Any, batch: tuple[int, ...]
) -> tuple[Floats, Ints, Shifts]:
    """A path's parameters with one batch axis, as the kernels take them. `shift` may be None."""
    check_transition(transition)
    core = transition.shape[-2:]
    shifts = make_shifts(None if shift is None else flattened(shift, batch, (steps, *core)))
    return flattened(transition, batch, core), flattened(start, batch, (), np.int64), shifts


def draw_batch_of_paths(
    transition: Any, start: Any, steps: int, shift: Any, batch: tuple[int, ...], rng: Any
) -> Paths:
    """Draws from the prior, of the shape (*batch, steps)."""
    moves, starts, shifts = flat_chains(transition, start, steps, shift, batch)
    return draw_paths(moves, starts, steps, shifts, rng).reshape(*batch, steps)


def log_moves(value: Tensor, transition: Tensor, start: Tensor, shift: Tensor) -> Tensor:
    """The log probability of each move of a shifted path, (..., time - 1)."""
    regimes = pt.arange(transition.shape[-1])
    counted = pt.arange(value.shape[-1] - 1) >= start[..., None]
    left = pt.eq(value[..., :-1, None], regimes) & counted[..., None]
    made = left[..., None] & pt.eq(value[..., 1:, None, None], regimes)
    matrices = shifted_transition(transition, shift[..., 1:, :, :])
    return pt.log(pt.switch(made, matrices, 1.0)).sum(axis=(-2, -1))


def check_transition(transition: np.ndarray) -> None:
    """Refuse anything but square matrices of probabilities whose rows sum to one."""
    if transition.shape[-1] != transition.shape[-2] or transition.shape[-1] > MOST_REGIMES:
        raise ValueError(f"transition must be square, with at most {MOST_REGIMES} regimes.")
    if not (np.all(transition >= 0) and np.all(np.abs(transition.sum(axis=-1) - 1) < 1e-6)):
        raise ValueError("Each row of transition must hold probabilities that sum to one.")


class MarkovPath(Discrete):
    r"""A Markov chain of regimes, counted from 0 and stored as int8, with time on the last axis.

    .. math:: \Pr(s_t = l \mid s_{t-1} = k) = P_{kl}

    Parameters
    ----------
    transition : tensor_like
        P, with the shape (..., regime, next_regime). Rows sum to one.
    steps : int, optional
        The number of periods. By default the last entry of `shape` or `dims`.
    start : tensor_like of int
        The period of each series' first observation. The regimes up to and including it are
        independent and uniform, so a series that starts late is like one cut to its own span.
    transition_shift : tensor_like, optional
        Shape (..., time, regime, next_regime). Entry t is added to the log probabilities of the
        move into period t, and each row is scaled to sum to one again.
    """

    rv_op = MarkovPathRV()

    @classmethod
    def dist(
        cls,
        transition: Tensor,
        steps: Tensor = None,
        *,
        start: Tensor = 0,
        transition_shift: Tensor = None,
        **kwargs: Any,
    ) -> Any:
        if steps is None:
            shape = convert_shape(kwargs.get("shape"))
            if shape is None:
                raise TypeError("MarkovPath needs steps=, or a shape or dims that end with time.")
            steps = shape[-1]
        transition = as_floats(transition)
        if transition.ndim < 2:
            raise ValueError("transition must have the shape (..., regime, next_regime).")
        if kwargs.get("shape") is None and kwargs.get("size") is None:
            check_not_by_period(transition, steps)
        whole = [as_whole_numbers(start, "start"), as_whole_numbers(steps, "steps")]
        parameters = [transition, *(value.astype("int64") for value in whole)]
        if transition_shift is not None:
            parameters.append(as_transition_shift(transition_shift, transition, steps))
        return super().dist(parameters, **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, *parameters: Any) -> Any:
        return pt.zeros(shape_of(rv), dtype="int8")

    @staticmethod
    def logp(value: Any, transition: Any, start: Any, steps: Any, *shift: Any) -> Any:
        value = as_whole_numbers(value, "A path")
        n_regimes, n_periods = transition.shape[-1], value.shape[-1]
        regimes = pt.arange(n_regimes)[:, None]
        counted = pt.arange(n_periods - 1) >= start[..., None, None]
        left = pt.eq(value[..., None, :-1], regimes) & counted
        entered = pt.eq(value[..., None, 1:], regimes)
        counts = (left[..., :, None, :] & entered[..., None, :, :]).sum(axis=-1)
        # A zero entry that is never used must leave the value and the gradient finite.
        moves = (counts * pt.log(pt.switch(counts > 0, transition, 1.0))).sum(axis=(-2, -1))
        if shift:
            moves = log_moves(value, transition, start, *shift).sum(axis=-1)
        uniform = pt.minimum(start + 1, n_periods) * pt.log(as_floats(n_regimes))
        inside = ((value >= 0) & (value < n_regimes)).all(axis=-1)
        return check_parameters(
            pt.switch(inside, moves - uniform, -np.inf),
            is_stochastic(transition),
            start >= 0,
            msg="rows of transition sum to one, start >= 0",
        )
