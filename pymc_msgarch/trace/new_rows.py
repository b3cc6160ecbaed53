"""Returns that come after a fit: line them up with it, and carry its posterior through them."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.compat.arviz import Trace, from_groups, get_group
from pymc_msgarch.compat.roles import COMOVEMENT, COPULA, EXTENDED, group_of, market_record
from pymc_msgarch.inputs.dates import check_rising
from pymc_msgarch.inputs.series import as_float_frame
from pymc_msgarch.inputs.units import recorded_unit
from pymc_msgarch.kernels.comovement.copula import normal_scores
from pymc_msgarch.trace.copula import copula_group, read_copula
from pymc_msgarch.trace.filtering import FORECAST_DRAWS, one_step_forecasts
from pymc_msgarch.trace.fit import Fit, read_fit
from pymc_msgarch.trace.future_dates import continue_time, typed
from pymc_msgarch.trace.later_inputs import (
    align_mean,
    align_shifts,
    later_multiplier,
    matching_names,
)

_UNIT_RATIO = 20.0  # percent against decimals is 100; a crisis multiplies volatility by under 10


def with_new_returns(
    idata: Trace,
    new_returns: Any,
    *,
    mean: Any = None,
    multiplier: Any = None,
    transition_shift: Any = None,
    variance_shift: Any = None,
    panel: str | None = None,
) -> Trace:
    """A copy of the trace whose data go on with `new_returns`, without a refit.

    The parameter draws and `init_variance` stay as they were. Regime probabilities and volatility
    then cover the new rows, and `forecast` starts after the last of them. Any co-movement keeps
    its groups and weights, and its correlations take in the new rows.

    Parameters
    ----------
    idata
        From `sample`, `pm.sample` or `make_trace`.
    new_returns : DataFrame, Series or array
        Time first, NaN where missing, in the fit's units. Columns are matched by name, and dates
        must follow the fit's. An array is matched by position, and its dates are continued. A
        missing or unknown column is an error.
    mean, multiplier, transition_shift, variance_shift : optional
        Their values in the new periods, for a model that needs them, as in `forecast`.
    panel
        The panel's name, if the trace holds several. The copy holds that panel alone, unnamed,
        without stored paths.
    """
    fit = read_fit(idata, panel=panel, forecasting=True)
    frame = align_returns(fit, new_returns)
    inputs = {"mean": align_mean(fit, mean, frame.index)} | align_shifts(
        fit, frame.index, transition_shift=transition_shift, variance_shift=variance_shift
    )
    time = typed(fit.time).append(frame.index).rename("time")
    posterior = fit.posterior.drop_dims("time", errors="ignore")
    constants = fit.constants.drop_dims("time")
    for name in (name for name in inputs if name in fit):
        constants, earlier = constants.drop_vars(name, errors="ignore"), fit.variable(name)
        if "time" not in earlier.dims:
            earlier = earlier.expand_dims(time=fit.time)
        parts = xr.broadcast(earlier, inputs[name], exclude=["time"])
        joined = xr.concat([part.drop_vars("time") for part in parts], "time")
        (posterior if "draw" in joined.dims else constants)[name] = joined.assign_coords(time=time)
    if "coupling" in fit:  # the new periods have no draws of the common regime
        path = fit.variable("common_regime").drop_vars("time")
        padded = path.pad(time=(0, len(frame)), constant_values=-1).assign_coords(time=time)
        (posterior if "draw" in padded.dims else constants)["common_regime"] = padded
    later, market = later_multiplier(fit, frame, multiplier)
    if "multiplier" in fit:
        posterior = posterior.drop_vars("multiplier", errors="ignore")
        whole = np.hstack([fit.multiplier, later])
        constants["multiplier"] = xr.DataArray(whole, {"series": fit.series, "time": time})
    constants = constants.assign(market_record(market, len(time)) if market else {})
    values = np.hstack([fit.returns, frame.to_numpy().T])
    observed = xr.Dataset(
        {"returns": (("series", "time"), values)}, {"series": fit.series, "time": time}
    )
    observed.attrs[EXTENDED] = 1
    groups = {"posterior": posterior, "observed_data": observed, "constant_data": constants}
    return from_groups(groups | _carried_comovement(idata, fit, from_groups(groups)))


def _carried_comovement(idata: Trace, fit: Fit, extended: Trace) -> dict[str, xr.Dataset]:
    copula, before = read_copula(idata, fit), copula_group(idata, fit)
    if copula is None or before is None:
        return {}
    longer = read_fit(extended, max_draws=FORECAST_DRAWS, warn=False)
    _, sd, pit = one_step_forecasts(longer)
    scores = np.vstack([copula.scores, normal_scores(pit.T[len(fit.time) :])])
    after = replace(copula, scores=scores).as_group(longer, sd, before)
    after["prior_n_groups"] = before["prior_n_groups"]
    return {COMOVEMENT: get_group(idata, group_of(COMOVEMENT, fit.prefix)), COPULA: after}


def as_frame(returns: Any) -> pd.DataFrame:
    """Returns as floats, time first, with no repeated name and no infinite value."""
    if isinstance(returns, xr.DataArray):
        returns = returns.transpose("time", ...).to_pandas()
    return as_float_frame(returns)


def align_returns(fit: Fit, new_returns: Any) -> pd.DataFrame:
    """New rows with the fit's columns in its order, checked to come after its last period."""
    frame = as_frame(new_returns)
    if len(frame) == 0:
        raise ValueError("new_returns has no rows.")
    labelled = isinstance(new_returns, pd.DataFrame | pd.Series | xr.DataArray)
    if not labelled or (isinstance(new_returns, pd.Series) and new_returns.name is None):
        if frame.shape[1] != len(fit.series):
            raise ValueError(
                f"new_returns has {frame.shape[1]} columns, and the fit {len(fit.series)} series. "
                "Time comes first."
            )
        frame.columns = fit.series
    if not labelled:
        frame.index = continue_time(fit.time, len(frame))
    else:
        frame.index = _later_time(typed(fit.time), typed(frame.index))
    frame = frame[matching_names(fit.series, frame.columns, "new_returns")]
    warn_of_other_units(fit, frame)
    if fit.unit and (unit := recorded_unit(new_returns)) not in (None, fit.unit):
        warnings.warn(
            f"The new returns were read as {unit}, and the fit's as {fit.unit}.", stacklevel=3
        )
    return frame.set_axis(fit.series, axis=1)


def warn_of_other_units(fit: Fit, frame: pd.DataFrame) -> None:
    """Warn when returns are far larger or smaller than the fit's, as prices or decimals are."""
    old, new = (np.abs(x[np.isfinite(x) & (x != 0)]) for x in (fit.returns, frame.to_numpy()))
    if min(len(old), len(new)) < 5:
        return
    ratio = np.median(new) / np.median(old)
    if not 1 / _UNIT_RATIO < ratio < _UNIT_RATIO:
        warnings.warn(
            f"The new returns are typically {ratio:.3g} times the size of the fitted ones. "
            "Are they prices, or in other units (percent against decimals)?",
            stacklevel=4,
        )


def _later_time(fitted: pd.Index, time: pd.Index) -> pd.Index:
    check_rising(time, "new_returns")
    if not (time.is_monotonic_increasing and time.is_unique) and time.inferred_type != "string":
        raise ValueError("The dates of new_returns must increase, with none repeated.")
    try:
        # Text labels have no order, so they need only be new.
        both_text = time.inferred_type == fitted.inferred_type == "string"
        overlaps = time.isin(fitted).any() if both_text else time[0] <= fitted[-1]
    except TypeError as error:
        raise ValueError(
            f"The index of new_returns ({time.dtype}) cannot follow the fit's ({fitted.dtype})."
        ) from error
    if isinstance(time, pd.DatetimeIndex) and time.tz is not None:
        time = time.tz_convert(fitted.tz)
    if overlaps:
        raise ValueError(
            f"new_returns starts at {time[0]} and overlaps the fit, which ends at {fitted[-1]}. "
            "Pass only the later rows."
        )
    check_rising(fitted.append(time), "new_returns")
    if fitted.dtype.kind in "Miuf" and len(fitted) > 1:
        longest = (fitted[1:] - fitted[:-1]).max()
        if time[0] - fitted[-1] > 1.5 * longest:
            warnings.warn(
                f"The fit ends at {fitted[-1]} and new_returns starts at {time[0]}, which is taken "
                "to be the next period. Add rows of NaN for any periods in between.",
                stacklevel=4,
            )
    return time.rename("time")
