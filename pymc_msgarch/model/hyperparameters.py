"""Checking the hyperparameters, filling in their defaults, and recording them in the model."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import rvs_in_graph

from pymc_msgarch.distributions.base import Tensor
from pymc_msgarch.inputs.arguments import check_number
from pymc_msgarch.inputs.series import positive_by_series, refuse
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.model import defaults
from pymc_msgarch.steps.binding.graph import INTERPRETED

_BOUNDS: dict[str, dict[str, float]] = {
    "discount": {"at_least": 0, "below": 1},
    "concentration": {},
    "mean_spread": {"above": 0},
    "precision": {"above": 0},
    "gamma_max": {"above": 0},
    "base_mean": {},
    "base_sd": {"above": 0},
    "transition_precision": {"above": 0},
    "min_stay": {"at_least": 0, "below": 1},
    "dof": {"above": 2},
    "skew": {"above": -1, "below": 1},
}
_BY_REGIME = ("discount", "concentration")


def is_tensor(value: Any) -> bool:
    """Whether a value is symbolic: `pm.Data`, a random variable, or an expression of them."""
    return isinstance(value, pt.TensorVariable)


def known_value(value: Any) -> Any:
    """The current value of a number or a tensor, or None if it is random."""
    if not is_tensor(value):
        return value
    return None if rvs_in_graph(value) else value.eval(mode=INTERPRETED)


def by_series(name: str, value: Any, series: pd.Index) -> Any:
    """One positive number a series, as an array or as the user's `pm.Data`."""
    known = known_value(value)
    if known is None:
        raise ValueError(f"{name} must be numbers or pm.Data, not a random variable.")
    checked = positive_by_series(name, known, series)
    if is_tensor(value):
        return value if value.ndim else pt.full(len(series), value)
    return checked


def series_variances(frame: pd.DataFrame, wanted: str) -> Floats:
    """Each series' variance, as the basis of a default."""
    refuse(frame.columns, frame.count() < 2, f"has too few periods to estimate {wanted}")
    return frame.var(ddof=0).to_numpy()


def with_defaults(given: dict[str, Any], scaled: pd.DataFrame) -> dict[str, Any]:
    """The hyperparameters with each None replaced, given the returns over their scales."""
    filled = defaults.UNITLESS | {name: value for name, value in given.items() if value is not None}
    if missing := [name for name in given if name not in filled]:
        variances = scaled.loc[:, scaled.count() > 1].var(ddof=0)
        if variances.empty:
            raise ValueError(
                f"returns has too few periods to estimate {', '.join(missing)}. Pass them yourself."
            )
        filled = defaults.scaled_defaults(np.nanmean(scaled), variances.median()) | filled
    return filled


def check_hyperparameters(hyperparameters: dict[str, Any], n_regimes: int) -> None:
    """Refuse shapes and values that the model does not allow."""
    known = {name: known_value(value) for name, value in hyperparameters.items()}
    for name, value in hyperparameters.items():
        shapes = [(), (n_regimes,)] if name in _BY_REGIME else [()]
        if known[name] is None:
            shape = tuple(value.shape.eval(mode=INTERPRETED)) if value.ndim else ()
        else:
            shape = np.shape(known[name])
        if shape not in shapes:
            either = ", or one a regime" if name in _BY_REGIME else ""
            raise ValueError(f"{name} must be one number{either}, got the shape {shape}.")
        for number in () if known[name] is None else np.ravel(known[name]).tolist():
            check_number(name, number, **_BOUNDS[name])
    if known.get("concentration") is not None:
        discount = 1.0 if known["discount"] is None else known["discount"]
        if np.any(np.add(known["concentration"], discount) <= 0):
            raise ValueError(
                f"concentration must be above -discount, got {known['concentration']}."
            )


def choose_truncation(n_series: int, concentration: Any, discount: Any) -> int:
    """The default truncation, for a high quantile of whichever hyperparameter is random."""
    high = []
    for value in (concentration, discount):
        known = known_value(value)
        if known is None:
            try:
                draws = pm.draw(value, 400, random_seed=0, mode="FAST_COMPILE")
            except NotImplementedError as error:
                raise ValueError(f"{value} has no prior draws, so pass truncation=.") from error
            known = np.quantile(draws, 0.99, axis=0)
        high.append(float(np.max(known)))
    return defaults.default_truncation(n_series, *high)


def record(model: Any, name: str, value: Any, dims: tuple[str, ...] = ()) -> Tensor:
    """Put a setting in the model under its standard name, so that the trace holds it.

    A number becomes `pm.Data`. The user's own tensor stays what it is.
    """
    if not is_tensor(value):
        value = np.asarray(value, dtype=np.float64)
        return pm.Data(name, value, dims=dims[: value.ndim] or None)
    if model.root.named_vars.get(model.name_for(name)) is value:
        return value
    return pm.Deterministic(name, value, dims=dims[: value.ndim] or None)


def record_constant(model: Any, name: str, value: Any, dims: tuple[str, ...] | None = None) -> Any:
    """Record a setting that the model's structure rests on, so `pm.set_data` must not change it."""
    constant = pt.constant(np.asarray(value), name=model.name_for(name))
    model.register_data_var(constant, dims=dims or None)
    return constant
