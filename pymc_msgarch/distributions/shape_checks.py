"""Plain errors for the commonest mistakes of shape, such as time on the wrong axis."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from pymc_msgarch.distributions.base import Tensor
from pymc_msgarch.inputs.dates import check_rising

# Each parameter, with what its last axes count. Any others count series.
WithAxes = dict[str, tuple[Tensor, tuple[str, ...]]]

_FEW_PERIODS = 20  # up to here, equal numbers of series and periods may well be meant
_NO_COVARIATES = (
    "Parameters that change with time are not supported: their leading axes count series. A "
    "covariate enters through mean=, variance_shift= or transition_shift=."
)


def present_shape(value: Any) -> tuple[int, ...]:
    """The shape that an array or a tensor has now; empty if it cannot be worked out."""
    if not isinstance(value, pt.TensorVariable):
        return np.shape(value)
    if None not in value.type.shape:
        return tuple(value.type.shape)
    try:
        return tuple(map(int, value.shape.eval(mode="FAST_COMPILE")))
    except Exception:  # a graph with free inputs; PyTensor's errors share no base class
        return ()


def check_observed(name: str, observed: Any, parameters: WithAxes) -> None:
    """Refuse data, or parameters, whose series are not along the leading axes."""
    shape = present_shape(observed)
    transposed = f"{name!r} takes time on the last axis, so pass observed=returns.T."
    if isinstance(observed, pd.DataFrame) and isinstance(
        observed.index, pd.DatetimeIndex | pd.PeriodIndex
    ):
        raise ValueError(f"The observed table has its dates down the rows. {transposed}")
    if isinstance(observed, pd.Series | pd.DataFrame):
        check_rising(observed.axes[-1], name)
    if len(shape) == 2 and shape[0] > max(shape[1], _FEW_PERIODS):
        warnings.warn(
            f"The data look transposed: {shape[0]} series of {shape[1]} periods. {transposed}",
            stacklevel=4,
        )
    for parameter, (value, core) in parameters.items():
        whole = present_shape(value)
        batch = whole[: max(len(whole) - len(core), 0)]
        fits = len(batch) < len(shape) and all(
            length in (1, full) for length, full in zip(batch[::-1], shape[-2::-1], strict=False)
        )
        if shape and not fits and shape[-1] in batch and shape[-1] > 1:
            raise ValueError(f"{parameter} has an axis as long as the data. {_NO_COVARIATES}")
        if shape and not fits:
            raise ValueError(
                f"{parameter} has the shape {whole}, which does not fit data of shape {shape}. "
                f"{layout(parameter, core)}"
            )


def layout(parameter: str, core: tuple[str, ...]) -> str:
    """A sentence on the axes that a parameter takes."""
    if core:
        return f"It runs over (series, {', '.join(core)}); the first of these may be left out."
    return f"It is one number, or one a series: {parameter} cannot differ by regime."


def check_not_by_period(transition: Tensor, steps: Any) -> None:
    """For a path whose shape the user has not stated."""
    batch = present_shape(transition)[:-2]
    if isinstance(steps, int | np.integer) and steps > _FEW_PERIODS and steps in batch:
        raise ValueError(
            f"transition has an axis as long as the path. {_NO_COVARIATES} If there are as many "
            "series as periods, state the path's shape=."
        )
