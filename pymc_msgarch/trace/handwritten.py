"""Make the draws of a hand-written model, or fixed parameters, readable by the analysis."""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.compat.arviz import Trace, from_groups, get_group, group_names
from pymc_msgarch.compat.roles import (
    HIDDEN_SHIFT,
    TIED_MARK,
    UNIT_VARIABLE,
    marked,
    panel_record,
    refuse_tied,
)
from pymc_msgarch.inputs.dates import check_rising
from pymc_msgarch.inputs.series import as_float_frame, positive_by_series, refuse
from pymc_msgarch.inputs.shifts import SHIFTS
from pymc_msgarch.inputs.units import UNITS, recorded_unit

_BY_REGIME = ("series", "regime")
_DIMS = {
    "mu": _BY_REGIME,
    "gamma": _BY_REGIME,
    "alpha": _BY_REGIME,
    "beta": _BY_REGIME,
    "leverage": _BY_REGIME,
    "cluster": _BY_REGIME,
    "transition": ("series", "regime", "next_regime"),
    "dof": ("series",),
    "skew": ("series",),
    "mean": ("time", "series"),
    "multiplier": ("time", "series"),
    "variance_shift": ("time", "series"),
    "transition_shift": ("time", "series", "regime", "next_regime"),
    "lag_coefficients": ("series", "lag"),
    "lag_centre": ("series",),
}
# Without a model, a variable that is merely called "skew" is not taken for the likelihood's.
_NOT_BY_NAME = ("skew", "multiplier", *SHIFTS, "lag_coefficients", "lag_centre")
_NON_NEGATIVE = ("non-negative", lambda x: (x >= 0) & np.isfinite(x))
_SUPPORT: dict[str, tuple[str, Any]] = {
    **dict.fromkeys(
        ("mu", "mean", "transition_shift", "lag_coefficients", "lag_centre"),
        ("finite", np.isfinite),
    ),
    "variance_shift": _NON_NEGATIVE,
    "gamma": ("positive", lambda x: (x > 0) & np.isfinite(x)),
    "multiplier": ("positive", lambda x: ~(x <= 0) & ~np.isinf(x)),
    "alpha": _NON_NEGATIVE,
    "beta": _NON_NEGATIVE,
    "leverage": _NON_NEGATIVE,
    "cluster": ("a whole number from 0", lambda x: (x >= 0) & (x % 1 == 0)),
    "dof": ("above 2", lambda x: x > 2),
    "skew": ("between -1 and 1", lambda x: abs(x) < 1),
    "transition": (
        "rows of probabilities that sum to one",
        lambda x: (x >= 0) & (abs(x.sum(axis=-1, keepdims=True) - 1) < 1e-6),
    ),
}


def make_trace(
    returns: Any,
    idata: Trace = None,
    *,
    model: Any = None,
    init_variance: Any = None,
    **parameters: Any,
) -> Trace:
    """A trace that the analysis functions read, from a hand-written model or from fixed values.

    Parameters
    ----------
    returns : DataFrame, Series or array
        Time first; NaN where missing.
    idata : optional
        The hand-written model's trace. Its sampler statistics are kept.
    model : pymc.Model, optional
        By default the enclosing one. Whatever its `MSGARCH` or `MarginalMSGARCH` variable was given
        is worked out for each draw, unless a keyword replaces it. With no model, the variables that
        have the names below are used, and a warning says what was assumed.
    init_variance : number or one number a series, optional
        By default the model's, or else each series' variance.
    **parameters
        `mu`, `gamma`, `alpha`, `beta` and optionally `leverage` and `cluster`, over
        (series, regime); `transition` over (series, regime, next_regime), unless there is one
        regime; optionally `dof` and `skew` over (series), and over (time, series) a regression
        `mean` and a known `multiplier`. The shifts are as in `panel_model`, and `lag_coefficients`
        and `lag_centre` as in `MSGARCH`.
        Each is a DataArray, whose `chain` and `draw` dims hold the draws, or a fixed number or
        array. Dims with these names are matched by name. Others are matched from the right, as
        NumPy broadcasts, so that a `(regime,)` vector is shared by all series. A `mean` with one
        unnamed dim runs over time.

    Examples
    --------
    >>> trace = make_trace(returns, idata, mu=0.0, transition=idata.posterior["stay_or_move"])
    >>> regime_probabilities(trace)
    """
    if unknown := sorted(set(parameters) - set(_DIMS)):
        raise TypeError(f"make_trace takes the parameters {list(_DIMS)}, not {unknown}.")
    observed = _label_returns(returns)
    given, used, process = _standard_variables(idata), None, {}
    if idata is not None and (model is not None or "pymc" in sys.modules):
        # Fixed parameters do not need PyMC, which is slow to import.
        from pymc_msgarch.trace.likelihood_inputs import likelihood_inputs

        wanted = {*_DIMS, "init_variance"} - {*parameters}
        wanted -= set() if init_variance is None else {"init_variance"}
        used = likelihood_inputs(model, get_group(idata, "posterior"), observed, wanted)
    if used is not None:
        init_variance = used.pop("init_variance", init_variance)
        process = _fixed_process(used.pop("process", ()))
        process |= {HIDDEN_SHIFT: xr.DataArray(1)} if used.pop(HIDDEN_SHIFT, False) else {}
        given = {"cluster": given.get("cluster"), **used}
    elif idata is not None:
        refuse_tied(marked(get_group(idata, "constant_data"), TIED_MARK))
        _say_what_is_assumed(given, parameters, init_variance)
        given = {name: value for name, value in given.items() if name not in _NOT_BY_NAME}
    given |= parameters
    arrays = {name: _name_dims(name, value) for name, value in given.items() if value is not None}
    n_regimes = max((array.sizes.get("regime", 1) for array in arrays.values()), default=1)
    if n_regimes == 1:
        arrays.setdefault("transition", xr.DataArray(1.0))
    if "lag_coefficients" in arrays:
        arrays.setdefault("lag_centre", xr.DataArray(0.0))
    if missing := [n for n in ("mu", "gamma", "alpha", "beta", "transition") if n not in arrays]:
        raise ValueError(f"make_trace needs {', '.join(missing)}, in the trace or as keywords.")

    if "draw" in arrays.get("multiplier", observed).dims:
        drawn = arrays["multiplier"]
        arrays["multiplier"] = drawn.isel(chain=0, draw=0, drop=True)
        if (abs(drawn - arrays["multiplier"]) > 0).any():
            raise ValueError("The multiplier is random, and the analysis needs a known one.")
    if "skew" in arrays and not np.isfinite(arrays.get("dof", np.inf)).all():
        raise ValueError("skew needs a finite dof: the skewed shocks are Hansen's skewed t.")
    coords: dict[str, Any] = {"chain": pd.RangeIndex(1), "draw": pd.RangeIndex(1)}
    for array in arrays.values():
        coords |= {dim: array.get_index(dim) for dim in ("chain", "draw") if dim in array.dims}
    coords |= {"regime": pd.RangeIndex(n_regimes), "next_regime": pd.RangeIndex(n_regimes)}
    coords |= {dim: observed.get_index(dim) for dim in ("series", "time")}
    coords["lag"] = pd.RangeIndex(
        1, 1 + arrays.get("lag_coefficients", observed).sizes.get("lag", 1)
    )
    known, divided = {}, observed
    if "multiplier" in arrays:
        known = {"multiplier": _complete("multiplier", arrays.pop("multiplier"), coords)}
        divided = observed / known["multiplier"]
        lost = (divided.isnull() & observed.notnull()).any("time")
        refuse(coords["series"], lost, "has a return with no multiplier")
    posterior = {name: _complete(name, array, coords) for name, array in arrays.items()}
    constants = {
        "init_variance": ("series", _init_variance(init_variance, divided)),
        **({UNIT_VARIABLE: list(UNITS).index(unit)} if (unit := recorded_unit(returns)) else {}),
        **known,
        **process,
        **panel_record([*posterior, *known, *process, "returns", "init_variance"]),
    }
    groups = {
        "posterior": xr.Dataset(posterior),
        "observed_data": observed.to_dataset(name="returns"),
        "constant_data": xr.Dataset(constants, coords={"series": coords["series"]}),
    }
    if idata is not None and "sample_stats" in group_names(idata):
        groups["sample_stats"] = get_group(idata, "sample_stats")
    return from_groups(groups)


def _standard_variables(idata: Trace) -> dict[str, Any]:
    if idata is None:
        return {}
    groups = [get_group(idata, name) for name in ("constant_data", "posterior")]
    return {name: group[name] for group in groups for name in _DIMS if name in group.data_vars}


def _fixed_process(values: Any) -> dict[str, xr.DataArray]:
    named = zip(("discount", "concentration"), values, strict=False)
    return {n: xr.DataArray(x, dims=["regime"] * x.ndim) for n, x in named if np.isfinite(x).all()}


def _say_what_is_assumed(found: dict[str, Any], given: dict[str, Any], variance: Any) -> None:
    defaults = {"dof": "normal shocks", "leverage": "no leverage", "mean": "no regression mean"}
    defaults |= {name: f"no {name}" for name in _NOT_BY_NAME if name in found}
    assumed = [
        f"that {name!r} is the likelihood's {name}"
        if name in found and name not in _NOT_BY_NAME
        else default
        for name, default in defaults.items()
        if name not in given
    ]
    if assumed:
        assumed += ["each series' variance as init_variance"] * (variance is None)
        warnings.warn(
            f"make_trace has no model to read, so it assumed {', '.join(assumed)}. Pass model=, "
            "or give dof, leverage and mean, and any skew or multiplier, as keywords (None for one "
            "that is not used).",
            stacklevel=3,
        )


def _label_returns(returns: Any) -> xr.DataArray:
    frame = as_float_frame(returns)
    check_rising(frame.index)
    refuse(frame.columns, frame.count() == 0, "has no returns at all")
    coords = {"series": frame.columns.rename("series"), "time": frame.index.rename("time")}
    return xr.DataArray(frame.to_numpy().T.copy(), dims=("series", "time"), coords=coords)


def _init_variance(given: Any, observed: xr.DataArray) -> np.ndarray:
    if given is None:
        given = np.nanvar(observed.values, axis=1)
    elif np.shape(given) == (1,) and not isinstance(given, pd.Series):
        given = given[0]
    return positive_by_series("init_variance", given, observed.get_index("series"))


def _name_dims(name: str, value: Any) -> xr.DataArray:
    """Give the standard names to the dims that lack them."""
    array = value if isinstance(value, xr.DataArray) else xr.DataArray(np.asarray(value))
    if isinstance(value, pd.Series | pd.DataFrame):
        array = xr.DataArray(value.rename_axis(index=None))
    unnamed = [dim for dim in array.dims if dim not in ("chain", "draw", *_DIMS[name])]
    free = [dim for dim in _DIMS[name] if dim not in array.dims]
    if len(unnamed) > len(free) or {"series", "regime", "time"} & set(unnamed):
        raise ValueError(f"{name} has dims {array.dims}, which do not fit {_DIMS[name]}.")
    if name == "transition_shift" and len(unnamed) < len(free) and "series" in free:
        free.remove("series")
    names = free if "time" in _DIMS[name] else free[len(free) - len(unnamed) :]
    return array.rename(dict(zip(unnamed, names, strict=False)))


def _complete(name: str, array: xr.DataArray, coords: dict[str, Any]) -> xr.DataArray:
    """Check one parameter, and broadcast it to all of its dims."""
    dims = ["chain", "draw", *_DIMS[name]]
    if name in ("mean", "multiplier", "dof", "skew", *SHIFTS):
        dims = dims[:2] * (name != "multiplier")
        dims += [dim for dim in ("series", "time") if dim in array.dims]
        dims += SHIFTS.get(name, ())
    for dim in map(str, array.dims):
        size = array.sizes[dim]
        if size not in (1, len(coords[dim])):
            raise ValueError(f"{name} has {size} entries along {dim}; expected {len(coords[dim])}.")
    if array.sizes.get("series", 1) > 1:
        labels = array.get_index("series")
        if set(labels) == set(coords["series"]):
            array = array.sel(series=coords["series"].rename("series"))
        elif not labels.equals(pd.RangeIndex(len(labels))):
            raise ValueError(f"The series of {name}, {list(labels)}, are not those of the returns.")
    array = array.expand_dims([dim for dim in dims if dim not in array.dims]).transpose(*dims)
    values = np.broadcast_to(array.values, [len(coords[dim]) for dim in dims])
    requirement, holds = _SUPPORT[name]
    if not (valid := holds(values)).all():
        where = dict(zip(dims, np.argwhere(~valid)[0], strict=True))
        whose = f" of series {coords['series'][where['series']]!r}" if "series" in where else ""
        raise ValueError(f"{name}{whose} must be {requirement}.")
    values = values.astype(np.int64 if name == "cluster" else np.float64)
    return xr.DataArray(values, dims=dims, coords={dim: coords[dim].rename(dim) for dim in dims})
