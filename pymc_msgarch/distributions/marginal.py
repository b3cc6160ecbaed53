"""Markov-switching GARCH returns, with the path of regimes summed out."""

from numbers import Integral
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.shape_utils import convert_shape

from pymc_msgarch.distributions import extensions
from pymc_msgarch.distributions.base import (
    Tensor,
    as_floats,
    as_whole_numbers,
    batch_shape,
    filled,
)
from pymc_msgarch.distributions.marginal_op import MarginalLikelihood
from pymc_msgarch.distributions.markov_path import draw_batch_of_paths
from pymc_msgarch.distributions.msgarch import MSGARCHRV, RANGES, Returns, constant_option, in_range
from pymc_msgarch.distributions.shifts import as_transition_shift, shifted_transition
from pymc_msgarch.distributions.transforms import is_stochastic
from pymc_msgarch.kernels.marginal.likelihood import DEFAULT_NODES
from pymc_msgarch.kernels.numerics.lanes import WIDTH
from pymc_msgarch.kernels.state import TERMS, UNORDERED

MOST_NODES = 4096


class MarginalMSGARCHRV(extensions.Extensible):
    name = "marginal_msgarch"
    signature = "(k),(k),(k),(k),(k),(j,j),(),(),(m),(),()->(t)"
    parameter_names: tuple[str, ...] = (
        *TERMS,
        "transition",
        "init_variance",
        "dof",
        "mean",
        "nodes",
        "steps",
    )
    _print_name = ("MarginalMSGARCH", "\\operatorname{MarginalMSGARCH}")

    def extended(self) -> extensions.Extensible:
        return ExtendedMarginalMSGARCHRV()

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> Any:
        return (dist_params[self.parameter_names.index("steps")].squeeze(),)

    @classmethod
    def rng_fn(cls, rng: Any, *arguments: Any) -> Any:
        transition, init_variance, dof, mean, _, steps, *extra, size = arguments[5:]
        extra, shift = extra[:5], extra[5] if extra[5:] else None
        shapes = [values.shape[:-1] for values in (*arguments[:5], mean)]
        shapes += [
            x.shape[: x.ndim - own.ndim] for x, own in zip(extra, extensions.DEFAULTS, strict=False)
        ]
        shapes += [] if shift is None else [shift.shape[:-3]]
        batch = batch_shape(size, *shapes, transition.shape[:-2], init_variance.shape, dof.shape)
        states = draw_batch_of_paths(transition, np.int64(0), steps.item(), shift, batch, rng)
        terms = [np.broadcast_to(term, (*batch, transition.shape[-1])) for term in arguments[:5]]
        given = (*terms, states, init_variance, dof, mean, UNORDERED, 0, *extra)
        return MSGARCHRV.rng_fn(rng, *given, batch)


class ExtendedMarginalMSGARCHRV(MarginalMSGARCHRV):
    signature = MarginalMSGARCHRV.signature.replace("->", extensions.SIGNATURE)
    parameter_names = (*MarginalMSGARCHRV.parameter_names, *extensions.NAMES)

    def extended(self) -> extensions.Extensible:
        return ShiftedMarginalMSGARCHRV()


class ShiftedMarginalMSGARCHRV(ExtendedMarginalMSGARCHRV):
    signature = ExtendedMarginalMSGARCHRV.signature.replace(
        "->", extensions.MORE_SIGNATURE
    ).replace("->", ",(s,i,i)->")
    parameter_names = (
        *ExtendedMarginalMSGARCHRV.parameter_names,
        *extensions.MORE_NAMES,
        "transition_shift",
    )


class MarginalMSGARCH(Returns):
    r"""Markov-switching GARCH(1, 1) returns with the regimes summed out, time on the last axis.

    .. math:: p(y) = \sum_s \frac{1}{K} \prod_{t > 1} P_{s_{t-1} s_t} \; p(y \mid s)

    with :math:`p(y \mid s)` as in `MSGARCH`. There is one log density a series, and no discrete
    variable, so NUTS, nutpie and `find_MAP` apply. The sum is tabulated on a grid of variances, and
    the gradient is exactly that of the tabulated value. `marginal_error` measures its error.

    Parameters
    ----------
    mu, gamma, alpha, beta : tensor_like
        Shape (..., regime).
    transition : tensor_like
        P, with the shape (..., regime, next_regime). Rows sum to one, and may hold zeros.
    init_variance : tensor_like
        Shape (...): both :math:`h` and :math:`e^2` before the first observation.
    steps : int, optional
        The number of periods. By default the last entry of `shape`, `dims` or `observed`.
    leverage, dof, skew, mean, multiplier, variance_shift, lag_coefficients, lag_centre : optional
        As in `MSGARCH`. NaN marks a missing return there and here.
    transition_shift : tensor_like, optional
        As in `MarkovPath`.
    nodes : int
        Nodes a period and regime, a multiple of 16. Doubling them doubles the time, and divides a
        small error by about 30.

    Notes
    -----
    The likelihood is the same under any relabelling of the regimes: order one parameter in the
    prior. It is zero where the variance strays from the data's by a factor of 1e100.

    Like `MSGARCH`, it runs on PyTensor's C and Numba backends, and not on JAX. It has no second
    derivative, so `find_hessian` does not apply. The derivative with respect to a transition
    probability of zero can overflow, so each period's contribution is capped at about 1e200.
    """

    rv_op = MarginalMSGARCHRV()

    @classmethod
    def dist(
        cls,
        mu: Tensor,
        gamma: Tensor,
        alpha: Tensor,
        beta: Tensor,
        transition: Tensor,
        init_variance: Tensor,
        steps: Tensor = None,
        *,
        leverage: Tensor = None,
        dof: Tensor = None,
        skew: Tensor = None,
        mean: Tensor = None,
        multiplier: Tensor = None,
        variance_shift: Tensor = None,
        lag_coefficients: Tensor = None,
        lag_centre: Tensor = None,
        transition_shift: Tensor = None,
        nodes: int = DEFAULT_NODES,
        **kwargs: Any,
    ) -> Any:
        if not isinstance(nodes, Integral) or not WIDTH <= nodes <= MOST_NODES or nodes % WIDTH:
            raise ValueError(
                f"nodes must be a multiple of {WIDTH}, at most {MOST_NODES}, got {nodes!r}."
            )
        if steps is None:
            shape = convert_shape(kwargs.get("shape"))
            if not shape:
                raise TypeError("MarginalMSGARCH needs steps=, or a shape or dims ending in time.")
            steps = shape[-1]
        given = (mu, gamma, alpha, beta, 0.0 if leverage is None else leverage)
        terms, transition = [pt.atleast_1d(as_floats(x)) for x in given], as_floats(transition)
        _check_regimes(terms, transition)
        optional = extensions.extension_inputs(
            dof,
            (steps,) if isinstance(steps, Integral) else (),
            transition_shift is not None,
            skew=skew,
            multiplier=multiplier,
            variance_shift=variance_shift,
            lag_coefficients=lag_coefficients,
            lag_centre=lag_centre,
        )
        if transition_shift is not None:
            optional.append(as_transition_shift(transition_shift, transition, steps))
        elif len(optional) > len(extensions.NAMES):
            optional.append(as_floats(np.zeros((1, 1, 1))))
        parameters = [
            *terms,
            transition,
            as_floats(init_variance),
            as_floats(np.inf if dof is None else dof),
            pt.atleast_1d(as_floats(0.0 if mean is None else mean)),
            np.int64(nodes),
            as_whole_numbers(steps, "steps").astype("int64"),
            *optional,
        ]
        return super().dist(parameters, **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, *parameters: Any) -> Any:
        mu, *_, mean = parameters[:9]
        return filled(mean + mu.mean(axis=-1, keepdims=True), rv.shape)

    @staticmethod
    def logp(value: Any, *parameters: Any) -> Any:
        _, gamma, alpha, beta, leverage, transition, init_variance, dof, mean, nodes = parameters[
            :10
        ]
        *_, log_jacobian, conditions = extensions.extended(value, mean, dof, parameters[11:])
        inputs, batch = likelihood_inputs(value, parameters)
        likelihood = MarginalLikelihood(constant_option(nodes))(*inputs)
        return check_parameters(
            likelihood.reshape(batch, ndim=len(batch)) + log_jacobian,
            *in_range(gamma, alpha, beta, leverage, init_variance, dof),
            is_stochastic(transition),
            *conditions,
            msg=f"{RANGES}, {extensions.RANGES}, rows of transition sum to one",
        )


def likelihood_inputs(value: Tensor, parameters: Any) -> tuple[list[Tensor], tuple[Tensor, ...]]:
    """The Op's inputs, with one batch axis, and the batch shape that they came from."""
    transition, init_variance, dof, mean = parameters[5:9]
    # The transition matrix gives the number of regimes, when all terms are shared.
    *terms, _ = pt.broadcast_arrays(*parameters[:5], transition[..., 0])
    stacked = pt.stack(terms, axis=-1)
    returns, shocks, shift, _, _ = extensions.extended(value, mean, dof, parameters[11:])
    by_period = None
    if len(parameters) == len(
        ShiftedMarginalMSGARCHRV.parameter_names
    ) and not extensions.is_constant(parameters[-1], 0.0):
        by_period, transition = (
            shifted_transition(transition, parameters[-1]),
            pt.ones_like(transition),
        )
        returns = pt.second(by_period[..., :1, 0, 0].sum(axis=-1, keepdims=True), returns)
    batch = pt.broadcast_shape(returns[..., 0], stacked[..., 0, 0], init_variance, shocks[..., 0])

    def by_series(tensor: Tensor, core_ndim: int) -> Tensor:
        core = tuple(tensor.shape)[tensor.ndim - core_ndim :]
        tensor = pt.broadcast_to(tensor, (*batch, *core))
        return tensor if len(batch) == 1 else tensor.reshape((-1, *core))

    tensors = (returns, stacked, transition, shocks, init_variance, by_period, shift)
    return [
        as_floats(np.zeros((0,) * (ndim + 1))) if x is None else by_series(x, ndim)
        for x, ndim in zip(tensors, (1, 2, 2, 1, 0, 3, 1), strict=True)
    ], batch


def _check_regimes(terms: list[Tensor], transition: Tensor) -> None:
    """Refuse shapes already known to disagree; the Op checks the rest when it runs."""
    sizes = set(transition.type.shape[-2:]) - {None}
    if transition.ndim < 2 or len(sizes) > 1:
        raise ValueError("transition must have the shape (..., regime, next_regime).")
    for name, term in zip(TERMS, terms, strict=True):
        if sizes and term.type.shape[-1] not in {None, 1, *sizes}:
            raise ValueError(
                f"{name} has {term.type.shape[-1]} regimes on its last axis, and transition "
                f"{min(sizes)}."
            )
