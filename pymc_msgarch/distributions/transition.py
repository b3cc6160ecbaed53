"""Transition matrices: each series' own, and the common one they scatter around."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous
from scipy.special import softmax

from pymc_msgarch.compat.pymc import default_transform
from pymc_msgarch.distributions.base import (
    LEAST,
    ClaimedVariable,
    Tensor,
    as_floats,
    batch_shape,
    filled,
)
from pymc_msgarch.distributions.transforms import RowLogits, is_stochastic, log_rows
from pymc_msgarch.kernels.numerics.variates import log_gamma_variates

_STARTING_STAY = 0.8


class CommonTransitionRV(ClaimedVariable):
    name = "CommonTransition"
    signature = "()->(k,k)"
    parameter_names = ("n_regimes",)
    _print_name = ("TransitionMatrix", "\\operatorname{TransitionMatrix}")

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> Any:
        return (dist_params[0].squeeze(),) * 2

    @classmethod
    def rng_fn(cls, rng: Any, n_regimes: Any, size: Any) -> Any:
        n_regimes = n_regimes.item()
        return _draw_rows(rng, 1 / n_regimes, (*batch_shape(size), n_regimes, n_regimes))


class SeriesTransitionRV(ClaimedVariable):
    name = "SeriesTransition"
    signature = "(k,k),(),()->(k,k)"
    parameter_names = ("common", "precision", "min_stay")
    _print_name = ("TransitionMatrix", "\\operatorname{TransitionMatrix}")

    @classmethod
    def rng_fn(cls, rng: Any, common: Any, precision: Any, min_stay: Any, size: Any) -> Any:
        batch = batch_shape(size, common.shape[:-2], precision.shape, min_stay.shape)
        rows = _draw_rows(rng, precision[..., None, None] * common, (*batch, *common.shape[-2:]))
        stay = min_stay[..., None, None]
        return stay * np.eye(common.shape[-1]) + (1 - stay) * rows


def _draw_rows(rng: np.random.Generator, shapes: Any, size: tuple[int, ...]) -> Any:
    return np.maximum(softmax(log_gamma_variates(shapes, size, rng), axis=-1), LEAST)


class TransitionMatrix(Continuous):
    r"""A matrix (regime, next_regime) whose rows are Dirichlet and sum to one.

    With `n_regimes` it is the common matrix R, and with `common` a series' own matrix P:

    .. math::

        R_k \sim \mathrm{Dirichlet}(1/K, \dots, 1/K), \qquad
        P = m I + (1 - m) Q, \quad Q_k \sim \mathrm{Dirichlet}(\phi R_k)

    Parameters
    ----------
    n_regimes : int, optional
        K.
    common : tensor_like, optional
        R.
    precision : tensor_like, optional
        :math:`\phi`, needed with `common`.
    min_stay : tensor_like, optional
        :math:`m`, in [0, 1): the least probability of staying in a regime.
    """

    @classmethod
    def dist(
        cls,
        *,
        n_regimes: int | None = None,
        common: Tensor = None,
        precision: Tensor = None,
        min_stay: Tensor = None,
        **kwargs: Any,
    ) -> Any:
        if n_regimes is None and common is not None and precision is not None:
            parameters = (common, precision, 0.0 if min_stay is None else min_stay)
            return _SeriesTransition.dist([as_floats(value) for value in parameters], **kwargs)
        if n_regimes is None or any(value is not None for value in (common, precision, min_stay)):
            raise TypeError("TransitionMatrix takes either n_regimes=, or common= and precision=.")
        if not isinstance(n_regimes, int | np.integer) or n_regimes < 1:
            raise ValueError(f"n_regimes must be a positive whole number, got {n_regimes!r}.")
        return _CommonTransition.dist([np.int64(n_regimes)], **kwargs)


def _rows_logp(value: Tensor, shapes: Tensor, min_stay: Tensor) -> Tensor:
    logs, inside = log_rows(value, min_stay)
    entries = ((shapes - 1) * logs - pt.gammaln(shapes)).sum(axis=(-2, -1))
    n_regimes = value.shape[-1]
    stretch = -n_regimes * (n_regimes - 1) * pt.log1p(-min_stay)
    return pt.switch(
        inside, entries + pt.gammaln(shapes.sum(axis=-1)).sum(axis=-1) + stretch, -np.inf
    )


class _CommonTransition(Continuous):
    rv_op = CommonTransitionRV()

    @staticmethod
    def support_point(rv: Any, size: Any, n_regimes: Any) -> Any:
        n_regimes = n_regimes.squeeze()
        rows = _STARTING_STAY * pt.eye(n_regimes) + (1 - _STARTING_STAY) / as_floats(n_regimes)
        return filled(rows, size, core_ndim=2)

    @staticmethod
    def logp(value: Any, n_regimes: Any) -> Any:
        n_regimes = n_regimes.squeeze()
        return _rows_logp(value, pt.ones((n_regimes, n_regimes)) / n_regimes, as_floats(0.0))


class _SeriesTransition(Continuous):
    rv_op = SeriesTransitionRV()

    @staticmethod
    def support_point(rv: Any, size: Any, common: Any, precision: Any, min_stay: Any) -> Any:
        stay = pt.second(precision, min_stay)[..., None, None]
        return filled(stay * pt.eye(common.shape[-1]) + (1 - stay) * common, size, core_ndim=2)

    @staticmethod
    def logp(value: Any, common: Any, precision: Any, min_stay: Any) -> Any:
        return check_parameters(
            _rows_logp(value, precision[..., None, None] * common, min_stay),
            is_stochastic(common),
            precision > 0,
            min_stay >= 0,
            min_stay < 1,
            msg="rows of common sum to one, precision > 0, 0 <= min_stay < 1",
        )


class _SeriesRowLogits(RowLogits):
    def min_stay(self, *parameters: Tensor) -> Tensor:
        return parameters[2]


default_transform.register(CommonTransitionRV, lambda op, rv: RowLogits())
default_transform.register(SeriesTransitionRV, lambda op, rv: _SeriesRowLogits())
