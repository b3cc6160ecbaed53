"""What a hand-written model's likelihood was given, worked out for each posterior draw."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import xarray as xr
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from pymc_msgarch.compat.roles import HIDDEN_SHIFT, refuse_tied
from pymc_msgarch.distributions.base import Tensor
from pymc_msgarch.distributions.clustered import ClusteredBetaRV, ClusteredNormalRV
from pymc_msgarch.distributions.marginal import MarginalMSGARCHRV
from pymc_msgarch.distributions.markov_path import MarkovPathRV
from pymc_msgarch.distributions.msgarch import MSGARCHRV
from pymc_msgarch.inputs.shifts import SHIFTS
from pymc_msgarch.kernels.state import TERMS
from pymc_msgarch.steps.binding.graph import INTERPRETED, is_a, parameters_of, random_parents
from pymc_msgarch.steps.binding.structure import tied_paths
from pymc_msgarch.steps.mixture.marks import process_of

_CORE_DIMS = {
    **dict.fromkeys((*TERMS, "cluster"), ("regime",)),
    "transition": ("regime", "next_regime"),
    "mean": ("time",),
    "multiplier": ("time",),
    **{name: ("time", *core) for name, core in SHIFTS.items()},
    "lag_coefficients": ("lag",),
    "lag_centre": (),
    "dof": (),
    "skew": (),
    "init_variance": (),
}
_UNUSED = {"leverage": 0.0, "mean": 0.0, "dof": np.inf, "skew": 0.0, "multiplier": 1.0}
_UNUSED |= dict.fromkeys((*SHIFTS, "lag_coefficients", "lag_centre"), 0.0)


def likelihood_inputs(
    model: Any, posterior: xr.Dataset, observed: xr.DataArray, wanted: set[str]
) -> dict[str, Any] | None:
    """The `wanted` inputs in use; None if no model is given and no enclosing one is the trace's."""
    if model is None:
        model = pm.Model.get_context(error_if_none=False)
        if model is None or not any(rv.name in posterior for rv in model.root.free_RVs):
            return None
        if not _likelihoods(model):
            return None
    rv = _likelihood_of(model := model.root, observed)
    given = parameters_of(rv)
    parents = random_parents(model, given.values())
    refuse_tied([path.name for path in tied_paths(model) if path in parents])
    if "states" in given and is_a(given["states"], MarkovPathRV):
        given |= parameters_of(given["states"])
    for term in TERMS:
        if is_a(given[term], (ClusteredNormalRV, ClusteredBetaRV)):
            given["cluster"] = parameters_of(given[term])["cluster"]

    dims = model.named_vars_to_dims.get(rv.name, ())
    labels = model.coords.get(dims[0]) if len(dims) == 2 else None
    labels = labels if set(labels or ()) == set(observed.get_index("series")) else None
    inputs: dict[str, Any] = {}
    for name in (name for name in _CORE_DIMS if name in wanted and name in given):
        values = _draws_of(model, name, given[name], posterior)
        if name in _UNUSED and (values == _UNUSED[name]).all():
            continue
        if labels and values.sizes.get("series") == len(labels):
            values = values.assign_coords(series=list(labels))
        inputs[name] = _fixed_variance(values) if name == "init_variance" else values
    behind_shifts = random_parents(model, [given[name] for name in SHIFTS if name in inputs])
    inputs[HIDDEN_SHIFT] = any(
        is_a(rv, MarkovPathRV) and rv in model.free_RVs for rv in behind_shifts
    )
    if "cluster" in inputs:
        inputs["process"] = process_of(given["cluster"])
    return inputs


def _likelihoods(model: Any) -> list[Tensor]:
    return [rv for rv in model.root.observed_RVs if is_a(rv, (MSGARCHRV, MarginalMSGARCHRV))]


def _likelihood_of(model: Any, observed: xr.DataArray) -> Tensor:
    """The variable that observed these returns, or else the only one."""

    def matches(rv: Tensor) -> bool:
        data = np.atleast_2d(model.rvs_to_values[rv].eval(mode=INTERPRETED))
        return data.shape == observed.shape and np.allclose(data, observed, equal_nan=True)

    candidates = _likelihoods(model)
    if len(matching := [rv for rv in candidates if matches(rv)]) == 1:
        return matching[0]
    if len(candidates) != 1:
        raise ValueError(
            "make_trace needs one MSGARCH or MarginalMSGARCH variable that observed these returns, "
            f"and the model has {[rv.name for rv in candidates]}. Pass the returns of one of them, "
            "or give the parameters as keywords, outside the model."
        )
    warnings.warn(
        f"These returns are not those that {candidates[0].name!r} observed, in its order.",
        stacklevel=4,
    )
    return candidates[0]


def _draws_of(model: Any, name: str, expression: Tensor, posterior: xr.Dataset) -> xr.DataArray:
    core = _CORE_DIMS[name]
    if expression.ndim > len(core) + 1:
        raise ValueError(f"The likelihood's {name} has several batch axes; make_trace takes one.")
    dims = ("series", *core)[len(core) + 1 - expression.ndim :]

    stored = [variable for variable in model.unobserved_RVs if variable.name in posterior]
    used = set(ancestors([expression], blockers=[*stored, *model.basic_RVs]))
    inputs = {variable: variable.type() for variable in stored if variable in used}
    known = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs if rv in used} | inputs
    if expression in known:
        expression = known[expression]
    elif known:
        expression = graph_replace(expression, known)
    if absent := sorted(rv.name for rv in random_parents(model, [expression])):
        raise ValueError(f"The likelihood's {name} depends on {absent}, which the trace lacks.")
    evaluate = pytensor.function(
        list(inputs.values()), expression, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    if not inputs:
        return xr.DataArray(evaluate(), dims=dims)
    coords = {dim: posterior.get_index(dim) for dim in ("chain", "draw")}
    columns = [posterior[v.name].transpose(*coords, ...).values.astype(v.dtype) for v in inputs]
    shape = columns[0].shape[:2]
    values = np.array([evaluate(*(column[at] for column in columns)) for at in np.ndindex(shape)])
    return xr.DataArray(values.reshape(*shape, *values.shape[1:]), coords, (*coords, *dims))


def _fixed_variance(values: xr.DataArray) -> np.ndarray | pd.Series:
    if "draw" in values.dims:
        raise ValueError("The model's init_variance is random. Pass a fixed init_variance=.")
    return values.to_series() if "series" in values.indexes else values.values
