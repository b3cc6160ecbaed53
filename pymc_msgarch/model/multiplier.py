"""`panel_model(multiplier=...)`: checking it, estimating the market's, and recording either."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.compile.sharedvalue import SharedVariable

from pymc_msgarch.compat.roles import market_record
from pymc_msgarch.distributions.base import Tensor
from pymc_msgarch.inputs.series import check_multiplier, match_series
from pymc_msgarch.kernels.multiplier.estimation import estimate_market
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.model.hyperparameters import is_tensor, known_value, record_constant


class Multiplier(NamedTuple):
    values: Floats  # as they are now: (T,), or two axes that broadcast to (T, N)
    tensor: Tensor  # the user's, or None
    market: dict[str, xr.DataArray]

    def divide(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame / np.broadcast_to(self.values.reshape(len(self.values), -1), frame.shape)


def as_multiplier(given: Any, frame: pd.DataFrame, returns: Any) -> Multiplier:
    """Raises unless every return has a known, positive multiplier."""
    if isinstance(given, str):
        if given != "market":
            raise ValueError(f'multiplier must be "market", numbers or pm.Data, got {given!r}.')
        if is_tensor(returns):
            raise ValueError(
                'multiplier="market" is estimated from the returns, so they cannot be pm.Data.'
            )
        values, market = estimate_market(frame.to_numpy())
        return Multiplier(values, None, market_record(market, len(frame)))
    if isinstance(given, xr.DataArray):
        given = given.transpose("time", ...).to_pandas()
    if isinstance(given, pd.DataFrame):
        given = match_series(given.T, frame.columns, "multiplier").T
    if isinstance(given, pd.Series | pd.DataFrame):
        if len(absent := frame.index[~frame.index.isin(given.index)]) or not given.index.is_unique:
            fault = f"has no row for {absent[0]}" if len(absent) else "repeats a period"
            raise ValueError(f"multiplier {fault}. Its index must hold the periods of returns.")
        given = given.reindex(frame.index)
    if (known := known_value(given)) is None:
        raise ValueError("multiplier must be known: numbers or pm.Data, not a random variable.")
    values = np.array(known, dtype=np.float64, ndmin=1)
    if values.ndim > 2 or any(
        n not in (1, full) for n, full in zip(values.shape, frame.shape, strict=False)
    ):
        raise ValueError(
            f"multiplier must have the shape (time,), or broadcast to (time, series) = "
            f"{frame.shape}; got {values.shape}."
        )
    check_multiplier(values.reshape(len(values), -1).T, frame.notna().T, frame.columns)
    return Multiplier(values, given if is_tensor(given) else None, {})


def record_multiplier(model: Any, multiplier: Multiplier, frame: pd.DataFrame) -> Tensor:
    """Put it in the model with no more dims than it needs, and return it with time last."""
    values, tensor, market = multiplier
    for name, array in market.items():
        for dim, labels in array.indexes.items():
            model.add_coord(model.name_for(dim), labels.tolist())
        record_constant(model, name, array.values, tuple(map(model.name_for, array.dims)))
    kept = [n == full for n, full in zip(values.shape, frame.shape, strict=False)]
    dims = [dim for dim, keep in zip(("time", "series"), kept, strict=False) if keep]
    named, name = tuple(map(model.name_for, dims)) or None, model.name_for("multiplier")
    lean = tuple(slice(None) if keep else 0 for keep in kept)
    if tensor is None:
        record = record_constant if market else _record_data
        tensor = record(model, "multiplier", values[lean], named)
    elif model.root.named_vars.get(name) is tensor:
        if not all(kept) and tensor.ndim:
            raise ValueError("Give your pm.Data another name than 'multiplier', or all its axes.")
        model.root.named_vars_to_dims[name] = named or ()
    elif isinstance(tensor, SharedVariable) and all(kept):
        # A second name for the same storage: it follows `set_data`, and no draw repeats it.
        alias = tensor.clone()
        alias.name = name
        model.register_data_var(alias, dims=named)
    else:
        tensor = pm.Deterministic("multiplier", tensor[lean] if tensor.ndim else tensor, dims=named)
    return tensor[:, None] if dims == ["series"] else tensor.T


def _record_data(model: Any, name: str, values: Floats, dims: Any) -> Tensor:
    # pm.Data refuses NaN, which may stand where a return is missing.
    return (
        record_constant(model, name, values, dims)
        if np.isnan(values).any()
        else pm.Data(name, values, dims=dims)
    )
