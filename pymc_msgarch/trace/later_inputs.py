"""The regression mean and the multiplier in periods after a fit, lined up with its series."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.inputs.halts import without_halts
from pymc_msgarch.inputs.series import check_multiplier
from pymc_msgarch.inputs.shifts import SHIFTS, check_shift
from pymc_msgarch.kernels.model.lags import lagged_mean
from pymc_msgarch.kernels.multiplier.market import Market
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.trace.fit import Fit, Later, by_draw
from pymc_msgarch.trace.future_dates import typed

_DRAW_DIMS = ("chain", "draw")


def align_mean(fit: Fit, mean: Any, time: pd.Index) -> xr.DataArray:
    """The regression mean over `time`, with any of the dims chain, draw and series before it."""
    if "mean" not in fit:
        if mean is not None:
            raise ValueError("mean= was given, but the model was fitted without regressors.")
        mean = 0.0
    elif mean is None:
        raise ValueError(
            f"The model has regressors, so pass mean=: their contribution in each of the "
            f"{len(time)} new periods."
        )
    array = aligned("mean", mean, fit.series, time, fit)
    if not np.isfinite(array.values).all():
        raise ValueError("mean must be finite.")
    return array


def align_shifts(fit: Fit, time: pd.Index, **given: Any) -> dict[str, xr.DataArray]:
    """By name, the user's shifts over `time`, labelled as by `align_mean`."""
    found = {}
    for name, core in SHIFTS.items():
        if name not in fit and given.get(name) is not None:
            raise ValueError(f"{name}= was given, but the model was fitted without one.")
        if name in fit and given.get(name) is None:
            raise ValueError(
                f"The model has a {name}, so pass {name}=: its value in each of the {len(time)} "
                "new periods."
            )
        if name in fit:
            array = aligned(name, given[name], fit.series, time, fit)
            check_shift(name, array.values)
            if {array.sizes[dim] for dim in core} - {1, len(fit.regimes)}:
                raise ValueError(
                    f"{name} must end with the axes {core}, of {len(fit.regimes)} each."
                )
            spread = {dim: np.arange(len(fit.regimes)) % array.sizes[dim] for dim in core}
            found[name] = array.isel(spread).assign_coords(dict.fromkeys(core, fit.regimes.values))
    return found


def followed_by(fit: Fit, centred: Floats, shifts: dict[str, xr.DataArray]) -> Fit:
    """The fit with its `later` periods, if its shifts need them. `centred` is as in `Later`."""
    shape = (fit.n_draws, len(fit.series), centred.shape[-1])
    later = Later(
        np.broadcast_to(centred, shape), {n: by_draw(x, *shape) for n, x in shifts.items()}
    )
    return replace(fit, later=later) if fit.shifted else fit


def later_lags(fit: Fit, returns: Floats) -> Floats | float:
    """(D, N, H) what any lags add to the mean of these (N, H) later returns."""
    if not fit.lags:
        return 0.0
    recent = np.hstack([fit.returns[:, -fit.lags[0].shape[-1] :], returns])
    return lagged_mean(recent, *fit.lags)[..., -returns.shape[1] :]


def given_multiplier(fit: Fit, multiplier: Any, time: pd.Index, observed: Any = True) -> Floats:
    """(N, T) the user's multiplier over `time`; ones if the fit has none, or the market's."""
    shape = (len(fit.series), len(time))
    if "multiplier" not in fit or fit.market:
        if multiplier is not None:
            own = "builds its own from the market" if fit.market else "was fitted without one"
            raise ValueError(f"multiplier= was given, but the model {own}.")
        return np.broadcast_to(1.0, shape)
    if multiplier is None:
        raise ValueError(
            f"The model has a multiplier of your own, so pass multiplier=: its value in each of "
            f"the {len(time)} new periods."
        )
    array = aligned("multiplier", by_label(multiplier, fit.series, time), fit.series, time, fit)
    return positive_multiplier(array, fit.series, observed)


def by_label(multiplier: Any, series: pd.Index, time: pd.Index) -> Any:
    """A pandas multiplier's rows and columns for these periods and series; it may hold others."""
    if not isinstance(multiplier, pd.Series | pd.DataFrame):
        return multiplier
    if isinstance(multiplier, pd.DataFrame):
        multiplier = multiplier.loc[:, multiplier.columns.map(str).isin(series.map(str))]
    index = typed(multiplier.index)
    if index.equals(pd.RangeIndex(len(time))):
        return multiplier
    if not index.is_unique or (places := index.get_indexer(typed(time))).min() < 0:
        raise ValueError(
            f"multiplier needs one row for each period from {time[0]} to {time[-1]}. To match by "
            "position, pass an array."
        )
    return multiplier.iloc[places].reset_index(drop=True)


def positive_multiplier(array: xr.DataArray, series: pd.Index, observed: Any) -> Floats:
    """An aligned multiplier as (N, T). It may be NaN where no return is `observed`."""
    if set(_DRAW_DIMS) & set(array.dims):
        raise ValueError("multiplier must be known, and so cannot have chains and draws.")
    values = np.broadcast_to(array.values, (len(series), array.sizes["time"]))
    check_multiplier(values, observed, series)
    return values


def later_multiplier(
    fit: Fit, frame: pd.DataFrame, multiplier: Any
) -> tuple[Floats, Market | None]:
    """The (N, T) multiplier of aligned new rows, and the market's state after them."""
    given = given_multiplier(fit, multiplier, frame.index, frame.notna().to_numpy().T)
    if fit.market is None:
        return given, None
    returns = without_halts(np.vstack([fit.returns.T, frame.to_numpy()]), len(fit.time))
    values, market = fit.market.through(returns[len(fit.time) :])
    return values.T, market


def aligned(name: str, value: Any, series: pd.Index, time: pd.Index, fit: Fit) -> xr.DataArray:
    """Labelled, checked against the series and periods, and with time last."""
    if isinstance(value, pd.Series) and any(
        isinstance(x, str) and x in series for x in value.index
    ):
        raise ValueError(
            f"A Series given as {name} runs over time. Pass a table of time by series."
        )
    array, core = _labelled(name, value), SHIFTS.get(name, ())
    if absent := [dim for dim in core if dim not in array.dims]:
        raise ValueError(f"{name} lacks the dim {absent[0]}.")
    if unknown := set(array.dims) - {*_DRAW_DIMS, "series", "time", *core}:
        raise ValueError(f"{name} may have the dims chain, draw, series and time, not {unknown}.")
    if name in SHIFTS and array.sizes.get("series") == 1 and "series" not in array.indexes:
        array = array.squeeze("series")
    if "time" not in array.dims:
        array = array.expand_dims(time=len(time))
    for dim, labels in (("time", time), ("series", series)):
        if array.sizes.get(dim, len(labels)) != len(labels):
            raise ValueError(
                f"{name} has {array.sizes[dim]} entries along {dim}, not {len(labels)}."
            )
    if isinstance(dates := array.get_index("time"), pd.DatetimeIndex) and not dates.equals(time):
        raise ValueError(f"The dates of {name} are not the new periods, {time[0]} to {time[-1]}.")
    if "series" in array.indexes:
        array = array.sel(series=matching_names(series, array.get_index("series"), name))
    if set(_DRAW_DIMS) & set(array.dims):
        try:
            array = array.sel(chain=fit.chains, draw=fit.chain_draws)
        except KeyError as error:
            raise ValueError(f"{name} must have the chains and draws of the trace.") from error
    dims = [dim for dim in (*_DRAW_DIMS, "series", "time") if dim in array.dims]
    known = {"chain": fit.chains, "draw": fit.chain_draws, "series": series, "time": time}
    values = array.transpose(*dims, *core).values.astype(np.float64)
    return xr.DataArray(
        values, dims=[*dims, *core], coords={dim: known[dim].rename(dim) for dim in dims}
    )


def mean_by_draw(fit: Fit, mean: xr.DataArray) -> np.ndarray:
    """An aligned mean as a read-only (D, N, T) view."""
    return by_draw(mean, fit.n_draws, len(fit.series), mean.sizes["time"])


def _labelled(name: str, value: Any) -> xr.DataArray:
    if isinstance(value, xr.DataArray):
        return value.rename({dim: str(dim).rpartition("::")[2] for dim in value.dims})
    core = SHIFTS.get(name, ())
    if not 0 <= (leading := np.ndim(value) - len(core)) <= 2:
        axes = "".join(f", {dim}" for dim in core)
        raise ValueError(
            f"{name} must be (time{axes}) or (time, series{axes}); for draws, use a DataArray."
        )
    dims = (*("time", "series")[:leading], *core)
    if isinstance(value, pd.Series | pd.DataFrame):
        return xr.DataArray(
            value.to_numpy(), dims=dims, coords=[axis.rename(None) for axis in value.axes]
        )
    return xr.DataArray(np.asarray(value), dims=dims)


def matching_names(series: pd.Index, given: pd.Index, what: str) -> list[Any]:
    """The given names in the fit's order. They are compared as text, as a saved fit holds them."""
    by_text = {str(name): name for name in given}
    if missing := [name for name in series if str(name) not in by_text]:
        raise ValueError(f"{what} lacks the series {missing}. Use NaN for one with no new data.")
    if unknown := sorted(set(by_text) - {str(name) for name in series}):
        raise ValueError(f"The series {unknown} of {what} are not in the fit; see assign_series.")
    return [by_text[str(name)] for name in series]
