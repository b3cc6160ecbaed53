"""The inputs that may be tensors as well as tables: the returns and their regression mean."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_msgarch.distributions.base import Tensor
from pymc_msgarch.model.hyperparameters import is_tensor, known_value
from pymc_msgarch.steps.binding.graph import INTERPRETED


def as_frame_of(returns: Any, model: Any) -> Any:
    """The current values of `pm.Data` returns, labelled by its dims. Others pass through."""
    if not is_tensor(returns):
        return returns
    values = known_value(returns)
    if values is None or returns.ndim != 2 or model is None:
        raise ValueError(
            "As a tensor, returns must be the model's pm.Data of shape (time, series)."
        )
    dims = model.root.named_vars_to_dims.get(returns.name, (None, None))
    index, columns = (model.coords.get(dim) for dim in dims)
    return pd.DataFrame(values, index=index and list(index), columns=columns and list(columns))


def first_observed(returns: Tensor) -> Tensor:
    """The number of periods before each row's first observation."""
    library = pt if is_tensor(returns) else np
    return (library.cumsum(~library.isnan(returns), axis=1) < 1).sum(axis=1)


def check_labels(name: str, values: Any, frame: pd.DataFrame) -> None:
    """Refuse a pandas input whose periods or series are not those of the returns."""
    if isinstance(values, pd.Series | pd.DataFrame):
        same_series = isinstance(values, pd.Series) or values.columns.equals(frame.columns)
        if not (same_series and values.index.equals(frame.index)):
            raise ValueError(f"{name} must have the same labels as returns, in the same order.")


def record_mean(model: Any, mean: Any, frame: pd.DataFrame) -> Tensor:
    """Record the mean with no more dims than it needs, and return it with time last."""
    if mean is None:
        return None
    check_labels("mean", mean, frame)
    if not is_tensor(mean):
        mean = np.asarray(mean, dtype=np.float64)
    shape = tuple(map(int, mean.shape.eval(mode=INTERPRETED))) if is_tensor(mean) else mean.shape
    lengths = dict(zip(("time", "series"), shape, strict=False))
    if len(shape) > 2 or any(
        n not in (1, full) for n, full in zip(shape, frame.shape, strict=False)
    ):
        raise ValueError(
            f"mean must have the shape (time,), or broadcast to (time, series) = {frame.shape}; "
            f"got {shape}."
        )
    dims = [dim for dim in ("series", "time") if lengths.get(dim, 1) > 1]
    lean = mean[tuple(slice(None) if n > 1 else 0 for n in shape)].T if shape else mean
    named_dims = tuple(map(model.name_for, dims))
    if not is_tensor(mean):
        if not np.isfinite(mean).all():
            raise ValueError("mean must be finite.")
        lean = pm.Data("mean", np.array(lean), dims=named_dims or None)
    else:
        lean = pm.Deterministic("mean", lean, dims=named_dims or None)
    return lean[:, None] if dims == ["series"] else lean
