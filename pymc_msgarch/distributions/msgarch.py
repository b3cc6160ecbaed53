"""Markov-switching GARCH returns, given the path of regimes."""

import inspect
import warnings
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous

from pymc_msgarch.compat.pymc import drawing_predictions, shape_of
from pymc_msgarch.distributions import extensions
from pymc_msgarch.distributions.axes import check_axes
from pymc_msgarch.distributions.base import (
    Tensor,
    as_floats,
    as_whole_numbers,
    batch_shape,
    filled,
    flattened,
    keeping_gaps,
    without_padding,
)
from pymc_msgarch.distributions.likelihood_op import PathLikelihood
from pymc_msgarch.distributions.shape_checks import check_observed, present_shape
from pymc_msgarch.kernels.model.constraints import (
    ORDERS,
    check_regimes,
    is_stationary,
    order_margins,
)
from pymc_msgarch.kernels.model.lags import with_lags
from pymc_msgarch.kernels.model.simulation import draw_returns
from pymc_msgarch.kernels.state import TERMS, UNORDERED, make_shifts

RANGES = "gamma, alpha, beta, alpha + leverage >= 0, init_variance > 0, dof > 2"
_CORE_AXES = {
    **dict.fromkeys(TERMS, ("regime",)),
    **dict.fromkeys(("dof", "skew", "init_variance"), ()),
    "states": ("time",),
    "transition": ("regime", "regime"),
}


class MSGARCHRV(extensions.Extensible):
    name = "MSGARCH"
    signature = "(k),(k),(k),(k),(k),(t),(),(),(t),(),()->(t)"
    parameter_names: tuple[str, ...] = (
        *TERMS,
        "states",
        "init_variance",
        "dof",
        "mean",
        "order",
        "stationary",
    )
    _print_name = ("MSGARCH", "\\operatorname{MSGARCH}")

    def extended(self) -> extensions.Extensible:
        return ExtendedMSGARCHRV()

    @classmethod
    def rng_fn(cls, rng: Any, *arguments: Any) -> Any:
        if drawing_predictions():
            warnings.warn(
                "These predictions start afresh from init_variance, not from the end of the fitted "
                "returns. To continue the series, use pymc_msgarch.forecast.",
                stacklevel=1,
            )
        terms = np.stack(np.broadcast_arrays(*arguments[:5]), axis=-1)
        states, init_variance, dof, mean, _, _, *extra, size = arguments[5:]
        skew, multiplier, shift, lags, centre = extra + list(extensions.DEFAULTS[len(extra) :])
        bad_skew = np.any((abs(skew) >= 1) | ((skew != 0) & np.isinf(dof)))
        if bad_skew or np.any(multiplier <= 0) or np.any(shift < 0):
            raise ValueError(f"MSGARCH needs {extensions.RANGES}.")
        shocks = np.stack(np.broadcast_arrays(dof, skew), axis=-1)[..., : 1 + skew.any()]
        if not np.all((states >= 0) & (states < terms.shape[-2])):
            raise ValueError(f"states must lie between 0 and {terms.shape[-2] - 1}.")
        _, gamma, alpha, beta, leverage = np.moveaxis(terms, -1, 0)
        if not all(map(np.all, in_range(gamma, alpha, beta, leverage, init_variance, dof))):
            raise ValueError(f"MSGARCH needs {RANGES}.")
        shapes = terms.shape[:-2], states.shape[:-1], init_variance.shape, shocks.shape[:-1]
        by_period = (values.shape[:-1] for values in (mean, multiplier, shift, lags))
        batch = batch_shape(size, *shapes, *by_period, centre.shape)
        paths = flattened(states, batch, states.shape[-1:], np.int8)
        returns, _ = draw_returns(
            flattened(terms, batch, terms.shape[-2:]),
            flattened(shocks, batch, shocks.shape[-1:]),
            paths,
            flattened(init_variance, batch, ()),
            np.ones(paths.shape, dtype=bool),
            make_shifts(
                variance=flattened(shift, batch, states.shape[-1:]) if shift.any() else None
            ),
            rng,
        )
        returns = returns.reshape(*batch, states.shape[-1]) * multiplier + mean
        return with_lags(returns, lags, centre) if lags.any() else returns


class ExtendedMSGARCHRV(MSGARCHRV):
    signature = MSGARCHRV.signature.replace("->", extensions.SIGNATURE)
    parameter_names = (*MSGARCHRV.parameter_names, *extensions.NAMES)

    def extended(self) -> extensions.Extensible:
        return ShiftedMSGARCHRV()


class ShiftedMSGARCHRV(ExtendedMSGARCHRV):
    signature = ExtendedMSGARCHRV.signature.replace("->", extensions.MORE_SIGNATURE)
    parameter_names = (*ExtendedMSGARCHRV.parameter_names, *extensions.MORE_NAMES)


def in_range(gamma: Any, alpha: Any, beta: Any, leverage: Any, variance: Any, dof: Any) -> Any:
    """The conditions that `RANGES` spells out."""
    return gamma >= 0, alpha >= 0, beta >= 0, alpha + leverage >= 0, variance > 0, dof > 2


class Returns(Continuous):
    """Base of the two likelihoods, whose data may have gaps and run along the last axis."""

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Any:
        given = dict(zip(inspect.signature(cls.dist).parameters, args, strict=False)) | kwargs
        parameters = {key: (given[key], axes) for key, axes in _CORE_AXES.items() if key in given}
        # `panel_model` states the size, and has checked its own table.
        if observed is not None and "size" not in kwargs:
            check_observed(name, observed, parameters)
        check_axes(parameters, kwargs.get("dims"))
        return super().__new__(cls, name, *args, observed=keeping_gaps(observed), **kwargs)


class MSGARCH(Returns):
    r"""Markov-switching GARCH(1, 1) returns given their regimes, with time on the last axis.

    With :math:`k = s_t` the current regime,

    .. math::

        y_t &= m_t + g_t (\mu_k + e_t), \qquad e_t = \sqrt{h_t}\, z_t \\
        h_t &= \gamma_k + (\alpha_k + \lambda_k 1[e_{t-1} < 0])\, e_{t-1}^2 + \beta_k h_{t-1}

    There is one log density a series. NaN marks a missing return: the recursion starts at the
    first observation, and a later gap adds nothing and stands in with its expected square.

    Parameters
    ----------
    mu, gamma, alpha, beta : tensor_like
        Shape (..., regime).
    states : tensor_like of int
        Shape (..., time), usually a `MarkovPath`.
    init_variance : tensor_like
        Shape (...): both :math:`h` and :math:`e^2` before the first observation.
    leverage : tensor_like, optional
        :math:`\lambda`, with the shape (..., regime).
    dof : tensor_like, optional
        Shape (...), so one for all regimes. The shocks :math:`z` are then Student's t with unit
        variance, else normal.
    skew : tensor_like, optional
        Shape (...), between -1 and 1. With `dof`, the shocks are then Hansen's skewed t.
    mean, multiplier : tensor_like, optional
        :math:`m` and the positive :math:`g`, broadcast against (..., time).
    variance_shift : tensor_like, optional
        Added to :math:`h_t` in every regime; not negative, and broadcast against (..., time).
    lag_coefficients, lag_centre : tensor_like, optional
        Shapes (..., lag) and (...). :math:`m_t` gains each coefficient times an earlier return less
        the centre, which is zero by default and stands in for a missing return. Draws recurse.
    order_by : {None, "mean", "volatility"}
        Give zero density unless `mu` falls, or `gamma` rises, with the regime.
    stationary : bool
        Give zero density unless :math:`\alpha + \beta + \lambda E[z^2; z < 0] < 1` in every regime;
        without skew that expectation is a half. Random draws ignore this and `order_by`.
    """

    rv_op = MSGARCHRV()

    @classmethod
    def dist(
        cls,
        mu: Tensor,
        gamma: Tensor,
        alpha: Tensor,
        beta: Tensor,
        states: Tensor,
        init_variance: Tensor,
        *,
        leverage: Tensor = None,
        dof: Tensor = None,
        skew: Tensor = None,
        mean: Tensor = None,
        multiplier: Tensor = None,
        variance_shift: Tensor = None,
        lag_coefficients: Tensor = None,
        lag_centre: Tensor = None,
        order_by: str | None = None,
        stationary: bool = False,
        **kwargs: Any,
    ) -> Any:
        check_regimes(order_by)
        states = as_whole_numbers(states, "states")
        if states.ndim == 0:
            raise ValueError("states must have the shape (..., time).")
        terms = (mu, gamma, alpha, beta, 0.0 if leverage is None else leverage)
        parameters = [
            *(pt.atleast_1d(as_floats(term)) for term in terms),
            states,
            as_floats(init_variance),
            as_floats(np.inf if dof is None else dof),
            pt.atleast_1d(as_floats(0.0 if mean is None else mean)),
            np.int64(ORDERS[order_by]),
            np.int64(bool(stationary)),
            *extensions.extension_inputs(
                dof,
                present_shape(states)[-1:] if variance_shift is not None else (),
                skew=skew,
                multiplier=multiplier,
                variance_shift=variance_shift,
                lag_coefficients=lag_coefficients,
                lag_centre=lag_centre,
            ),
        ]
        return super().dist(parameters, **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, *parameters: Any) -> Any:
        mu, *_, mean = parameters[:9]
        return filled(mean + mu.mean(axis=-1, keepdims=True), pt.stack(shape_of(rv)))

    @staticmethod
    def logp(value: Any, *parameters: Any) -> Any:
        _, gamma, alpha, beta, leverage, states, init_variance, dof, mean = parameters[:9]
        order, stationary = map(constant_option, parameters[9:11])
        terms = pt.stack(pt.broadcast_arrays(*parameters[:5]), axis=-1)
        n_regimes, extra = terms.shape[-2], parameters[11:]
        returns, shocks, shift, log_jacobian, conditions = extensions.extended(
            value, mean, dof, extra
        )
        batch = returns[..., 0] + terms[..., 0, 0] + states[..., 0] + init_variance + shocks[..., 0]

        def by_series(tensor: Tensor, core_ndim: int) -> Tensor:
            core = tuple(tensor.shape)[tensor.ndim - core_ndim :]
            tensor = pt.second(pt.shape_padright(batch, core_ndim), tensor)
            return tensor if batch.ndim == 1 else tensor.reshape((batch.size, *core))

        likelihood = PathLikelihood()(
            by_series(returns, 1),
            by_series(terms, 2),
            by_series(shocks, 1),
            by_series(init_variance, 0),
            np.zeros((0, 0)) if shift is None else by_series(shift, 1),
            by_series(pt.clip(states, 0, n_regimes - 1), 1),
        )
        possible = ((states >= 0) & (states < n_regimes)).all(axis=-1)
        possible &= _admissible(terms, order, stationary, extensions.down_share(dof, extra))
        likelihood = likelihood if batch.ndim == 1 else likelihood.reshape(tuple(batch.shape))
        return check_parameters(
            pt.switch(possible, likelihood + log_jacobian, -np.inf),
            *in_range(gamma, alpha, beta, leverage, init_variance, dof),
            *conditions,
            msg=f"{RANGES}, {extensions.RANGES}",
        )


def constant_option(option: Tensor) -> int:
    """The value of the Op's `order` or `stationary` input."""
    return int(without_padding(option).data.item())


def _admissible(terms: Tensor, order: int, stationary: int, down_share: Tensor) -> Tensor:
    admissible = pt.constant(np.True_)
    if order != UNORDERED:
        # Ties pass: distinct logits far out in a tail give the same float.
        admissible &= (order_margins(terms, order) >= 0).all(axis=-1)
    if stationary:
        admissible &= is_stationary(terms, down_share).all(axis=-1)
    return admissible
